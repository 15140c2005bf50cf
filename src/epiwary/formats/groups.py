"""`stratify`: contact matrices and values by group, from files, tables or lists."""

import os
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, at, quoted
from epiwary.formats.cells import Row, is_missing, is_number, read_numbers, read_rows
from epiwary.formats.foreign import tidy
from epiwary.formats.series import heading
from epiwary.model.model import Model, require_model
from epiwary.model.parser import NUMBER
from epiwary.model.reading import as_list, as_table, read_constant
from epiwary.model.stratify import Groups, over_groups

_RECIPROCAL = 0.01  # the share of all contacts that may go unreturned


class Labelled(NamedTuple):
    labels: list[str] | None
    values: Array


def _text(cell: Any) -> str:
    """A label; a number as it would be written by hand."""
    return f"{float(cell):.15g}" if re.fullmatch(NUMBER, str(cell)) else str(cell)


def _filled(row: Row) -> int:
    return max(i for i, cell in enumerate(row.cells) if cell != "") + 1


def _numbers(rows: Sequence[Row], columns: range, decimal: str | None) -> Array:
    cells = [(row.line, row.cell(i)) for row in rows for i in columns]
    for line, cell in cells:
        if is_missing(cell):
            raise InputError(f"line {line}: a value is missing. Write 0 where there is none.")
    return np.array(read_numbers(cells, decimal)).reshape(len(rows), -1)


def _body(path: Any) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers, and those that hold them. Titles and remarks have no number in their last cell."""
    rows = [row for row in read_rows(path) if not str(row.cells[0]).startswith("#")]
    width = max(map(_filled, rows), default=0)
    full = [
        i for i, row in enumerate(rows) if any(map(is_number, row.cells[width > 1 :])) and _filled(row) >= min(2, width)
    ]
    if not full:
        raise InputError(f"{path}: the table holds no numbers.")
    return rows[: full[0]], rows[full[0] : full[-1] + 1]


def _matrix_file(path: Any, decimal: str | None) -> Labelled:
    above, rows = _body(path)
    with at(str(path)):
        width = max(map(_filled, rows))
        corner = rows[0].cell(0)
        if len(rows) > 1 and (
            not all(map(is_number, rows[0].cells[1:width]))
            or (not is_number(corner) and is_number(rows[1].cell(0)))
            or corner == ""
        ):
            above, rows = rows[:1], rows[1:]
        counting = [
            [_text(cell) for cell in rows[0].cells[:width]][-(len(rows) - 1) :]
            == [str(i + k) for i in range(len(rows) - 1)]
            for k in (0, 1)
        ]
        if len(rows) > 2 and any(counting):  # the columns are numbered
            above, rows = rows[:1], rows[1:]
        size, named = len(rows), not all(is_number(row.cell(0)) for row in rows)
        numbered = any([_text(row.cell(0)) for row in rows] == [str(i + k) for i in range(size)] for k in (0, 1))
        side = int(width == size + 1 and (named or numbered or bool(above)))
        if width - side != size:
            raise InputError(
                f"a contact matrix is square, but this has {size} rows of numbers and {width} columns. "
                "Remove any totals."
            )
        values = _numbers(rows, range(side, width), decimal)
    top = (
        [_text(cell) for cell in above[-1].cells[: _filled(above[-1])][-size:]]
        if above and _filled(above[-1]) >= size
        else None
    )
    left = [_text(row.cell(0)) for row in rows] if side else None
    if top and left and sorted(top) == sorted(left):
        values = values[:, [top.index(label) for label in left]]
    return Labelled(left or top, values)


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


def read_matrix(given: Any, decimal: str | None) -> Labelled:
    found = _matrix_file(given, decimal) if isinstance(given, str | os.PathLike) else _listed(given, 2)
    if (found.values < 0).any() or not found.values.any():
        raise InputError("contacts cannot be negative, or all zero.")
    return found


def read_vector(given: Any, decimal: str | None) -> Labelled:
    """A file has one row or one column of numbers, or labels and numbers. Text such as "1,2,3" is a list."""
    if isinstance(given, str) and "," in given and not os.path.isfile(given):
        given = [float(read_constant(part)) for part in given.split(",")]
    if not isinstance(given, str | os.PathLike):
        return _listed(given, 1)
    above, rows = _body(given)
    with at(str(given)):
        width = max(map(_filled, rows))
        if len(rows) == 1:
            labels = [*map(_text, above[-1].cells[:width])] if above and _filled(above[-1]) == width else None
            return Labelled(labels, _numbers(rows, range(width), decimal)[0])
        if width > 2:
            raise InputError(f"expected a label and a number in each line, not {width} columns.")
        labels = [_text(row.cell(0)) for row in rows] if width == 2 else None
        return Labelled(labels, _numbers(rows, range(width - 1, width), decimal)[:, 0])


def _in_order(found: Labelled, labels: list[str] | None, count: int) -> Array:
    """By its labels if they are the groups' own, or else by position."""
    if len(found.values) != count:
        raise InputError(f"there are {count} groups in the contact matrix, but {len(found.values)} here.")
    own, wanted = ([*map(heading, each or ())] for each in (found.labels, labels))
    if not own or len(set(own)) < count or set(own) != set(wanted):
        return found.values
    order = [own.index(label) for label in wanted]
    return found.values[np.ix_(*[order] * found.values.ndim)]


def _suffixes(labels: Sequence[str]) -> list[str]:
    words = {"+": "plus", "<": "under", ">": "over"}
    names = [re.sub(r"\W+", "_", re.sub("[+<>]", lambda m: words[m[0]], label)).strip("_") for label in labels]
    if len(set(names)) < len(names) or not all(names):
        raise InputError(f"the groups need different names, not {quoted(', '.join(labels))}. Give them with --groups.")
    return names


def _unreturned(matrix: Array, shares: Array) -> float:
    """The share of all contacts that one side reports and the other does not."""
    between = shares[:, None] * matrix
    return float(np.abs(between - between.T).sum() / (2 * between.sum()))


def _mixing(matrix: Array, shares: Array, what: str, per_contact: bool, remarks: list[str]) -> Array:
    if (gap := _unreturned(matrix, shares)) > _RECIPROCAL:
        turned = " Read the other way round it is: pass --transpose." * (_unreturned(matrix.T, shares) <= _RECIPROCAL)
        remarks.append(
            f"{what} is not reciprocal at these group sizes: {gap:.0%} of the contacts are not returned.{turned}"
        )
    return matrix if per_contact else matrix / (shares @ matrix.sum(axis=1))


def stratify(
    model: Model,
    contacts: Any,
    sizes: Any = None,
    *,
    groups: Sequence[str] | str | None = None,
    by_group: Mapping[str, Any] | None = None,
    awareness_contacts: Any = None,
    transpose: bool = False,
    per_contact: bool = False,
    decimal: str | None = None,
) -> Model:
    """The model over groups, with its compartments as totals (docs/groups.md).

    `contacts[i][j]` is the contacts that one person of group i has with group j. The matrix is divided by its mean
    number of contacts, unless the model's rates are `per_contact`. Each table may be a file.
    """
    require_model(model)
    with at("contacts"):
        labels, matrix = read_matrix(contacts, decimal)
    count, remarks = len(matrix), list[str]()
    with at("sizes"):
        found = Labelled(None, np.ones(count)) if sizes is None else read_vector(sizes, decimal)
        people, labels = _in_order(found, labels, count), labels or found.labels
        if people.min() <= 0:
            raise InputError("every group needs a size above zero.")
    given = [
        str(each).strip() for each in (groups.split(",") if isinstance(groups, str) else as_list(groups, "groups"))
    ]
    if given and len(given) != count:
        raise InputError(f"groups: there are {count} groups in the contact matrix, but {len(given)} names.")
    labels, weights = labels or given, people / people.sum()
    shares = [Fraction(f"{w:.15g}") if (simple := tidy(w)).denominator > 10**4 else simple for w in weights.tolist()]
    shares[int(np.argmax(weights))] += 1 - sum(shares)
    matrices = {"the contact matrix": matrix}
    if awareness_contacts is not None:
        with at("awareness contacts"):
            if not model.aware:
                raise InputError("the model has no aware compartments. Name them with --aware.")
            matrices["the awareness matrix"] = _in_order(read_matrix(awareness_contacts, decimal), labels, count)
    mixing = [_mixing(x.T if transpose else x, weights, what, per_contact, remarks) for what, x in matrices.items()]
    values = {}
    for typed, each in as_table(by_group, "by_group").items():
        with at(f"{typed} by group"):
            values[model._parameter(typed)] = [
                *map(tidy, _in_order(read_vector(each, decimal), labels, count).tolist())
            ]
    mean = float(weights @ (matrix.T if transpose else matrix).sum(axis=1))
    source = (
        f"{'Column i, row' if transpose else 'Row i, column'} j of the contact matrix is read as the contacts that one "
        f"person of group i has with group j. Their mean is {mean:.6g}, "
        + ("and the model's rates are per contact." if per_contact else "and the model's rates hold at that mean.")
    )
    names = _suffixes(given or labels or [str(i) for i in range(1, count + 1)])
    layout = Groups(names, shares, mixing[0], mixing[1] if mixing[1:] else None, values)
    return over_groups(model, layout, f"{model.source}{'. ' * bool(model.source)}{source}", remarks)
