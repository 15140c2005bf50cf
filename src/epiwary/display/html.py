"""Self-contained HTML pages, put together from blocks. The template escapes all text."""

import base64
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from epiwary.core.result import show
from epiwary.core.version import __version__
from epiwary.display.style import rendered
from epiwary.display.typeset import mathml
from epiwary.model.expr import Expr


def math(*parts: Expr | str) -> Markup:
    return Markup(mathml(*parts))


class Page:
    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title, self.subtitle = title, subtitle
        self.blocks: list[tuple[str, Any]] = []

    def heading(self, text: str) -> None:
        self.blocks.append(("heading", text))

    def text(self, text: str, kind: str = "text") -> None:
        """`kind` is "text", "verdict", "note", or "code" for preformatted text."""
        if text:
            self.blocks.append((kind, text))

    def table(self, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> None:
        cells = [[cell if isinstance(cell, str) else show(cell) for cell in row] for row in rows]
        if cells:
            self.blocks.append(("table", (header, cells)))

    def figure(self, figure: Figure, caption: str) -> None:
        width = round(figure.get_figwidth() * 90)
        self.blocks.append(("figure", (base64.b64encode(rendered(figure, "svg")).decode(), caption, width)))

    def render(self) -> str:
        template = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
        return environment.from_string(template).render(page=self, version=__version__)
