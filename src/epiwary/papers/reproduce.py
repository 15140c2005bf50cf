"""One page for each paper: its model, its figures, and its results with verdicts."""

import functools
import multiprocessing
import signal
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
from epiwary.simulation.batches import cores

PAPERS = {"sun": sun.PAPER, "blom": blom.PAPER, "memarbashi": memarbashi.PAPER, "guo": guo.PAPER}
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


def _write(folder: Path, key: str) -> str:
    page, refuted = _page(PAPERS[key])
    write_text(path := folder / f"{key}.html", page.render())
    return f"{path}: {PAPERS[key].authors}; {refuted} printed result{'s' * (refuted != 1)} refuted"


def reproduce(which: str, folder: PathLike) -> Iterator[str]:
    """Write the pages, and give a line about each as it is done."""
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}.") from None
    write = functools.partial(_write, Path(folder))
    if which != "all":
        yield write(which)
        return
    processes = multiprocessing.get_context("spawn")  # Ctrl-C is left to this one, which then ends the others
    with processes.Pool(min(cores(), len(PAPERS)), signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        yield from pool.imap_unordered(write, PAPERS)
