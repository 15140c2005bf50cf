"""Observed series: columns of a table against time. Every row that is left out is named in a note."""

import itertools
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, at, quoted, unknown
from epiwary.formats.cells import Row, heading, is_missing, is_number, is_total, read_numbers, read_rows
from epiwary.formats.times import Clock, is_time, read_times, readings

_TIME_WORDS = re.compile(r"(t|time|days?|weeks?|months?|years?|date)( .*)?")


@dataclass(frozen=True)
class Reading:
    """How a table is to be read. The fields are options of `fit`."""

    time: str | None = None
    t0: Any = None
    window: tuple[Any, Any] = (None, None)
    where: Mapping[str, Any] = field(default_factory=dict)
    dates: str | None = None
    unit: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Table:
    """Rows in order of time. Those outside the window stay, since a count in it may begin at one of them."""

    source: str
    time: str
    clock: Clock
    t: Array  # in the model's time
    lines: Array
    inside: Array
    columns: Mapping[str, Array]
    notes: tuple[str, ...]


def lines_text(lines: Sequence[Any]) -> str:
    more = f" and {len(lines) - 6:,} more" if len(lines) > 6 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:6]))}{more}"


def _frame_rows(data: Any) -> list[Row]:
    import pandas

    try:
        frame = data if isinstance(data, pandas.DataFrame) else pandas.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"the data must be a file, a DataFrame or a dict of columns: {error}") from None
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [Row(1, list(frame.columns)), *(Row(i, row) for i, row in enumerate(cells, 2))]


def _header(rows: Sequence[Row], wanted: Sequence[str]) -> int:
    """The first row that has every wanted heading."""
    found = [{heading(cell) for cell in row.cells} - {""} for row in rows[:200]]
    hits = [sum(heading(key) in cells for key in wanted) for cells in found]
    best = max(range(len(found)), key=lambda i: (hits[i], len(found[i]) > 1 and hits[i] > 0, -i))
    if not hits[best]:
        best = max(range(len(found)), key=lambda i: (len(found[i]), -i))
        if all(is_time(cell) or is_missing(cell) for cell in rows[best].cells):
            raise InputError(
                f"the table has no headings. Add a first line that names the columns, such as t,{wanted[0]}."
            )
    for key in wanted:
        if heading(key) not in found[best]:
            raise unknown("column", key, [str(cell) for cell in rows[best].cells if cell != ""])
    return best


def _column(header: Row, key: str) -> int:
    places = [i for i, cell in enumerate(header.cells) if heading(cell) == heading(key)]
    exact = [i for i in places if header.cells[i] == key]
    if len(exact or places) > 1:
        raise InputError(f"line {header.line}: two columns are called {quoted(key)}. Rename one.")
    return (exact or places)[0]


def _time_column(header: Row, rows: Sequence[Row], taken: Sequence[int]) -> int:
    free = [i for i in range(len(header.cells)) if i not in taken]
    sample = rows[:40]
    dated = [i for i in free if 2 * sum(bool(readings(row.cell(i))) for row in sample) > len(sample)]
    named = [i for i in free if _TIME_WORDS.fullmatch(heading(header.cells[i]))]
    choices = [i for i in dated if i in named] or dated or named or free
    if len(choices) != 1:
        listed = ", ".join(quoted(header.cells[i], 30) for i in choices[:12])
        raise InputError(
            f"it is not clear which column holds the time{f' ({listed})' * bool(listed)}. Name it with --time."
        )
    return choices[0]


def _filtered(header: Row, rows: list[Row], where: Mapping[str, Any], notes: list[str]) -> list[Row]:
    for key, value in where.items():
        place = _column(header, key)
        kept = [row for row in rows if heading(row.cell(place)) == heading(value)]
        if not kept:
            raise unknown(f"value of {quoted(key)}:", value, dict.fromkeys(str(row.cell(place)) for row in rows))
        notes.append(f"{len(kept):,} of {len(rows):,} rows have {key} = {value}; the others are left out.")
        rows = kept
    return rows


def _data_rows(header: Row, rows: list[Row], time: int, places: Sequence[int], notes: list[str]) -> list[Row]:
    """Without units, repeated headings, remarks and totals. A count with a broken time is an error."""
    if not rows:
        raise InputError("there are no rows below the headings.")
    summing = [any(map(is_total, row.cells)) for row in rows]
    summing = summing if sum(summing) == 1 else [False] * len(rows)  # many such rows are a group, such as "all ages"
    timed = [is_time(row.cell(time)) and not total for row, total in zip(rows, summing, strict=True)]
    if not any(timed):
        example = f", such as {quoted(rows[0].cell(time))} in line {rows[0].line}"
        raise InputError(f"the column {quoted(header.cell(time))} holds no dates or numbers that can be read{example}.")
    last = len(rows) - 1 - timed[::-1].index(True)
    for i, row in enumerate(rows):
        cell, counts = row.cell(time), any(is_number(row.cell(place)) for place in places)
        remark = str(row.cells[0]).startswith("#") or (i > last and not str(cell)[:1].isdigit())
        if not timed[i] and counts and not remark and not summing[i] and not is_total(heading(cell).split(" ")[0]):
            raise InputError(
                f"line {row.line}: {quoted(cell)} is not a date or a number. Mend the line, or put # before it."
            )
        if timed[i] and any(cell != "" for cell in row.cells[len(header.cells) :]):
            raise InputError(
                f"line {row.line} has more cells than there are headings. "
                "Put quotes around a value that holds the separator."
            )
    if skipped := [row.line for row, good in zip(rows, timed, strict=True) if not good]:
        notes.append(f"left out as remarks or totals: {lines_text(skipped)}.")
    return list(itertools.compress(rows, timed))


def _require_distinct(header: Row, rows: Sequence[Row], times: Array, time: int) -> None:
    for i in np.flatnonzero(np.diff(times) == 0)[:1].tolist():
        a, b = rows[i], rows[i + 1]
        labels = [
            j for j in range(len(header.cells)) if j != time and a.cell(j) != b.cell(j) and not is_number(a.cell(j))
        ]
        example = f"{header.cells[labels[0]]}={a.cell(labels[0])}" if labels else "COLUMN=VALUE"
        raise InputError(
            f"lines {a.line} and {b.line} have the same time, {quoted(a.cell(time))}. Remove one, or choose one "
            f"group with --where {quoted(example)}."
        )


def _table(source: str, rows: list[Row], wanted: Sequence[str], how: Reading) -> Table:
    notes: list[str] = []
    first = _header(rows, [*wanted, *how.where, *filter(None, [how.time])])
    header, rows = rows[first], rows[first + 1 :]
    if first:
        notes.append(f"the headings are in line {header.line}; the lines above are taken as a title.")
    rows, places = _filtered(header, rows, how.where, notes), [_column(header, key) for key in wanted]
    time = _column(header, how.time) if how.time else _time_column(header, rows, places)
    rows = _data_rows(header, rows, time, places, notes)
    want_dates = any(readings(given) for given in (how.t0, *how.window) if given is not None)
    listed, clock = read_times(
        [(row.line, row.cell(time)) for row in rows], how.dates, how.unit, how.decimal, want_dates
    )
    order = np.argsort(listed, kind="stable")
    rows, times = [rows[i] for i in order], np.array(listed)[order]
    _require_distinct(header, rows, times, time)
    low, high = (
        limit if end is None else clock.read(end, flag)
        for end, flag, limit in zip(how.window, ("--from", "--to"), (-math.inf, math.inf), strict=True)
    )
    inside = (low <= times) & (times <= high)
    if not inside.any():
        raise InputError(
            f"no row lies in the window; the times run from {rows[0].cell(time)} to {rows[-1].cell(time)}."
        )
    if not inside.all():
        notes.append(f"{inside.sum():,} of {len(rows):,} rows lie in the window; the others are left out.")
    clock = replace(clock, origin=times[inside][0] if how.t0 is None else clock.read(how.t0, "--t0"))
    needed = np.flatnonzero(inside | np.append(inside[1:], False))  # a bad cell far outside the window does no harm
    columns = {key: np.full(len(rows), np.nan) for key in wanted}
    for key, place in zip(wanted, places, strict=True):
        with at(f"column {quoted(key)}"):
            columns[key][needed] = read_numbers([(rows[i].line, rows[i].cell(place)) for i in needed], how.decimal)
    t, lines = (times - clock.origin) / clock.unit, np.array([row.line for row in rows])
    return Table(source, str(header.cell(time)), clock, t, lines, inside, columns, tuple(notes))


def read_table(data: Any, wanted: Sequence[str], how: Reading) -> Table:
    """`data` is a CSV, TSV or xlsx file, a DataFrame, or a dict of columns."""
    is_file = isinstance(data, str | os.PathLike)
    source = os.fspath(data) if is_file else "the data"
    rows = read_rows(data, how.sheet, how.encoding) if is_file else _frame_rows(data)
    with at(source):
        return _table(source, rows, wanted, how)
