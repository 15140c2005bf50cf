"""One page for each paper: its model, its figures, and its results with verdicts."""

from collections.abc import Iterator
from pathlib import Path

import epiwary as ew
from epiwary.core.errors import InputError
from epiwary.core.files import PathLike, write_text
from epiwary.display.html import Page
from epiwary.display.report import add_check, add_model
from epiwary.display.style import styled
from epiwary.papers import blom, guo, memarbashi, sun
from epiwary.papers.paper import Paper

PAPERS = {"guo": guo.PAPER, "memarbashi": memarbashi.PAPER, "sun": sun.PAPER, "blom": blom.PAPER}
PRINTED = Path(__file__).parent / "printed"
_BUDGET = 3  # seconds for a claim


def _page(paper: Paper) -> tuple[Page, int]:
    page, refuted = Page(paper.title, f"{paper.authors}. Recomputed from the paper's equations."), 0
    add_model(page, ew.load(paper.models[0]))
    page.heading("Figures")
    with styled():
        for figure, caption in paper.figures():
            page.figure(figure, caption)
    for name in paper.models:
        if (printed := PRINTED / f"{name}.toml").exists():
            result = ew.check(ew.load(name), printed, budget=_BUDGET)
            refuted += sum(claim.verdict == "refuted" for claim in result.claims)
            page.heading(f"Printed results that need a correction: {name}")
            add_check(page, result)
        page.heading(f"Results, corrected where they need it: {name}")
        add_check(page, ew.check(ew.load(name), budget=_BUDGET))
    if paper.open_questions:
        page.heading("Questions that the paper leaves open")
        with styled():
            for figure, caption in paper.open_questions():
                page.figure(figure, caption)
    return page, refuted


def reproduce(which: str, folder: PathLike) -> Iterator[str]:
    """Write the pages, and give a line about each as it is done."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}.") from None
    for key in PAPERS if which == "all" else [which]:
        page, refuted = _page(PAPERS[key])
        write_text(Path(folder) / f"{key}.html", page.render())
        yield (
            f"{Path(folder) / f'{key}.html'}: {PAPERS[key].authors}; "
            f"{refuted} printed result{'s' * (refuted != 1)} refuted"
        )
