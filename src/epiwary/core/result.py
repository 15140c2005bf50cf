"""What all results share: strict JSON, tables, and a form for the terminal and the notebook."""

from __future__ import annotations

import dataclasses
import html
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from epiwary.core.version import __version__

if TYPE_CHECKING:
    import pandas

RESULT_FORMAT = 1


class Result:
    """A frozen outcome of one computation. Subclasses give `_columns` and `__str__`."""

    notes: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        """The inputs, then every public field."""
        fields = {key: value for key, value in vars(self).items() if not key.startswith("_") and key != "notes"}
        inputs = fields.pop("model")._inputs() | dict(fields.pop("options", {}))
        return {"inputs": inputs, **fields}

    def _columns(self) -> Mapping[str, Any]:
        raise NotImplementedError

    def _files(self) -> list[str]:
        """The names of what was read to make it, which saving it must not overwrite."""
        options = vars(self).get("options", {})
        named = [options.get(key) for key in ("data", "network", "awareness_network")]
        return [vars(self)["model"]._origin, *(each for each in named if isinstance(each, str))]

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON: a number that is not finite becomes None."""
        head = {"epiwary": __version__, "format": RESULT_FORMAT, "result": type(self).__name__.lower()}
        return plain({**head, **self._content(), "notes": self.notes})

    def to_frame(self) -> pandas.DataFrame:
        import pandas

        return pandas.DataFrame(self._columns())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def plain(value: Any) -> Any:
    """`value` built from JSON's types alone."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, float | Fraction):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, str | int):
        return value
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value) if not f.name.startswith("_")}
    return str(value)


def columns_of(rows: Iterable[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Rows, not all with the same keys, as columns."""
    listed = list(rows)
    return {key: [row.get(key) for row in listed] for key in dict.fromkeys(k for row in listed for k in row)}


def join_columns(*parts: Mapping[str, Any]) -> dict[str, Any]:
    """Columns side by side. A user's name that repeats a heading gets an underscore, so nothing is lost."""
    joined: dict[str, Any] = {}
    for part in parts:
        for key, column in part.items():
            while key in joined:
                key += "_"
            joined[key] = column
    return joined


def show(value: Any, digits: int = 6) -> str:
    if value is None:
        return "-"
    if isinstance(value, complex):
        return show(value.real, digits) + (f"{value.imag:+.{digits}g}i" if value.imag else "")
    if isinstance(value, float | Fraction):
        return f"{float(value) + 0.0:.{digits}g}"
    return str(value)


def assignments(values: Mapping[str, Any], digits: int = 6) -> str:
    return ", ".join(f"{name} = {show(value, digits)}" for name, value in values.items())


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], most: int = 24) -> str:
    """Aligned columns; the middle of a long table is left out."""
    cells = [[show(cell) for cell in row] for row in rows]
    if len(cells) > most:
        cells = [*cells[: most // 2], ["..."] * len(header), *cells[-(most // 2) :]]
    lines = [list(header), *cells]
    widths = [max(len(line[i]) for line in lines) for i in range(len(header))]
    return "\n".join("  " + "  ".join(c.ljust(w) for c, w in zip(line, widths, strict=True)).rstrip() for line in lines)


def wrap(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 110, initial_indent=indent, subsequent_indent=indent, break_long_words=False)


def page(*blocks: str, notes: Iterable[str] = ()) -> str:
    """Blocks of text with a blank line between them, and the notes last."""
    remarks = "\n".join(wrap(f"Note: {note}") for note in notes)
    text = "\n\n".join(block for block in (*blocks, remarks) if block)
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)
