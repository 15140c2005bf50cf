"""Contact matrices and values by group, from files, tables or lists, with or without labels."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, at, quoted
from epiwary.formats.cells import Row, is_missing, is_number, is_total, read_numbers, read_rows
from epiwary.model.parser import NUMBER
from epiwary.model.reading import read_constant


class Labelled(NamedTuple):
    labels: list[str] | None
    values: Array


def _text(cell: Any) -> str:
    """A label; a number as it would be written by hand."""
    return f"{float(cell):.15g}" if re.fullmatch(NUMBER, str(cell)) else str(cell)


class _Block(NamedTuple):
    """The numbers of a file, with the labels above and beside them."""

    rows: list[Row]
    columns: list[int]
    top: list[str] | None
    left: list[str] | None

    def cells(self, row: Row) -> list[str]:
        return [_text(row.cell(j)) for j in self.columns]

    def under_first_row(self) -> "_Block":
        return self._replace(rows=self.rows[1:], top=self.cells(self.rows[0]), left=self.left and self.left[1:])

    def beside_first_column(self) -> "_Block":
        left = [_text(row.cell(self.columns[0])) for row in self.rows]
        return _Block(self.rows, self.columns[1:], self.top and self.top[1:], self.left or left)

    def numbers(self, decimal: str | None) -> Array:
        cells = [(row.line, row.cell(j)) for row in self.rows for j in self.columns]
        for line, cell in cells:
            if is_missing(cell):
                raise InputError(f"line {line}: a value is missing. Write 0 where there is none.")
        return np.array(read_numbers(cells, decimal)).reshape(len(self.rows), len(self.columns))


def _block(rows: list[Row]) -> _Block:
    """Titles, remarks and totals are passed over. A column that is mostly text holds labels or notes."""
    rows = [row for row in rows if not str(row.cells[0]).startswith("# ") and not any(map(is_total, row.cells[:1]))]
    counts = [sum(map(is_number, row.cells)) for row in rows]
    if not any(counts):
        raise InputError("the table holds no numbers.")
    full = [i for i, count in enumerate(counts) if 2 * count > max(counts) or count == max(counts)]
    width = min(sum(cell != "" for cell in rows[i].cells) for i in full)
    header = next(
        (i for i in range(full[0]) if sum(cell != "" for cell in rows[i].cells) >= max(width - 1, 2)), full[0] - 1
    )
    header -= header >= 0 and counts[header] > 0  # not headings, but a row with broken cells
    body, places = rows[header + 1 : full[-1] + 1], range(max(len(rows[i].cells) for i in full))
    wordy = [j for j in places if all(not is_number(row.cell(j)) for row in body)]
    above = rows[header].cells if header >= 0 else []
    above = [""] * (len(places) - len(above) == 1) + above  # R leaves out the corner
    columns = [j for j in places if j not in wordy and not any(map(is_total, above[j : j + 1]))]
    labels = [own for j in wordy if len(set(own := [_text(row.cell(j)) for row in body])) == len(body)]
    top = [_text(above[j]) for j in columns] if len(above) >= len(places) else None
    return _Block(body, columns, top, labels[0] if labels else None)


def _rise(labels: Sequence[str]) -> bool:
    """Whether numbers can be labels, such as 0, 1, 2 or the ages 0, 5, 10."""
    return all(label.isdecimal() for label in labels) and bool((np.diff([*map(float, labels)]) > 0).all())


def _matrix(block: _Block, decimal: str | None) -> Labelled:
    def side() -> list[str]:
        return [block.cells(row)[0] for row in block.rows]

    first = block.cells(block.rows[0])
    cornered = len(first) > 2 and not is_number(first[0]) and first[1:] == side()[1:] and _rise(first[1:])
    if cornered or (len(block.rows) == len(block.columns) + 1 and _rise(first)):
        block = block.under_first_row()
    if len(block.columns) == len(block.rows) + 1 and _rise(side()):
        block = block.beside_first_column()
    values, top, left = block.numbers(decimal), block.top, block.left
    if len(set(values.shape)) > 1:
        raise InputError(
            "a contact matrix is square, but this has {} rows and {} columns of numbers.".format(*values.shape)
        )
    if top and left and sorted(top) == sorted(left):
        values = values[:, [top.index(label) for label in left]]
    return Labelled(left or top, values)


def _vector(block: _Block, decimal: str | None) -> Labelled:
    if len(block.rows) == 1:
        return Labelled(block.top, block.numbers(decimal)[0])
    if len(block.columns) == 2:
        if not _rise([block.cells(row)[0] for row in block.rows]):
            raise InputError("it has two columns of numbers, and the first does not count the groups. Remove one.")
        block = block.beside_first_column()
    if len(block.columns) != 1:
        raise InputError(f"expected one number for each group, not {len(block.columns)} columns of them.")
    return Labelled(block.left, block.numbers(decimal)[:, 0])


def _listed(given: Any, dimensions: int) -> Labelled:
    keys = given.keys() if isinstance(given, Mapping) else getattr(given, "index", None)
    labels = None if keys is None or callable(keys) or getattr(keys, "start", None) == 0 else [*map(_text, keys)]
    if labels and hasattr(given, "columns") and set(given.columns) == set(given.index):
        given = given[list(given.index)]
    try:
        values = np.array(list(given.values()) if isinstance(given, Mapping) else given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != dimensions or len(set(values.shape)) != 1 or not values.size or not np.isfinite(values).all():
        raise InputError(
            f"expected a file or {'a square table' if dimensions == 2 else 'a list'} of finite numbers, "
            f"not {quoted(given)}."
        )
    return Labelled(labels, values)


def _read(given: Any, dimensions: int, decimal: str | None) -> Labelled:
    if not isinstance(given, str | os.PathLike):
        return _listed(given, dimensions)
    rows = read_rows(given)
    with at(str(given)):
        return (_matrix if dimensions == 2 else _vector)(_block(rows), decimal)


def read_matrix(given: Any, decimal: str | None) -> Labelled:
    found = _read(given, 2, decimal)
    if (found.values < 0).any() or not found.values.any():
        raise InputError("contacts cannot be negative, or all zero.")
    return found


def read_vector(given: Any, decimal: str | None) -> Labelled:
    """A file has one row or one column of numbers. Text such as "1,2,3" is a list."""
    if isinstance(given, str) and "," in given and not os.path.isfile(given):
        given = [float(read_constant(part)) for part in given.split(",")]
    return _read(given, 1, decimal)
