"""From a table's column to observations: levels at a time, or counts over an interval."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, positive_number, quoted
from epiwary.formats.cells import heading
from epiwary.formats.series import Table, lines_text

_DECISIVE = 5.0  # the log-likelihood ratio from which the counts settle what a row after a gap covers
_BEGINNING = re.compile(r"\b(start|begin|commenc)|\bw/?[bc]\b")

Note = Callable[[str], None]


@dataclass(frozen=True)
class Observed:
    """Each value belongs to the interval from `since` to `t`; for a level the two are equal."""

    column: str
    measure: str
    since: Array
    t: Array
    values: Array
    differenced: bool = False  # whether the values are changes of the measure, as the column is a running total

    def only(self, chosen: Array) -> "Observed":
        return replace(self, since=self.since[chosen], t=self.t[chosen], values=self.values[chosen])

    @property
    def counted(self) -> bool:
        return bool((self.since < self.t).any())


def _roughness(t: Array, values: Array, widths: Array) -> float:
    """How far each rate lies from the line through its neighbours, on a log scale."""
    known = np.isfinite(values)
    x, counts = (t - widths / 2)[known], np.abs(values[known]) + 0.5
    y = np.log(counts / widths[known])
    between = y[:-2] + (y[2:] - y[:-2]) * (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return float(((y[1:-1] - between) ** 2 * np.minimum(counts[1:-1], 30)).sum()) + 1e-9


def _widths(t: Array, values: Array, lines: Array, interval: Any, note: Note) -> Array:
    """The length of time that each row's count covers."""
    if interval not in (None, "previous"):
        return np.full(len(t), positive_number(interval, '--interval, if it is not "previous",'))
    gaps = np.diff(t)
    if not len(gaps):
        return np.maximum(t, 1e-9)
    step, uneven = gaps.min(), np.ptp(gaps) > 1e-6 * gaps.min()
    back = np.append(t[0] if uneven and 0 < t[0] <= 1.5 * gaps.max() else gaps[0], gaps)
    holes = 1 + np.flatnonzero(gaps > 1.5 * step)
    if interval or not len(holes):
        return back
    own = np.full(len(t), step)
    evidence = len(t) / 2 * np.log(_roughness(t, values, back) / _roughness(t, values, own))
    on_a_grid = np.allclose(gaps / step, np.round(gaps / step), atol=0.15)
    if on_a_grid and abs(evidence) < _DECISIVE:
        raise InputError(
            f"line {lines[holes[0]]} follows a gap, so its count may cover the gap or one step alone. Pass "
            f"--interval previous (each count is since the row above) or --interval {step:g}."
        )
    alone = on_a_grid and evidence > 0
    meaning = f"one step of {step:g}" if alone else "the time since the row before"
    note(
        f"the rows are unevenly spaced ({lines_text(lines[holes].tolist())}). Each count is taken to cover {meaning}"
        f"{', which fits their sizes' * bool(on_a_grid)}; "
        f"--interval {'previous' if alone else f'{step:g}'} says otherwise."
    )
    return own if alone else back


def _increments(table: Table, series: Observed, note: Note) -> Observed:
    """A running total as its rises. A row below an earlier one is passed over, so no rise is negative."""
    known = np.isfinite(series.values)
    t, totals, lines = series.t[known], series.values[known], table.lines[known]
    fallen = totals < np.maximum.accumulate(totals)
    if 2 * fallen.sum() > len(t):
        raise InputError(
            f"line {lines[fallen][0]}: the running total falls, and most rows stay below an earlier one. "
            "Is it cumulative?"
        )
    if fallen.any():
        first = int(np.argmax(fallen))
        note(
            f"the running total falls at {table.clock.label(t[first])}, from {totals[first - 1]:,.10g} to "
            f"{totals[first]:,.10g}. Rows below an earlier total are passed over "
            f"({lines_text(lines[fallen].tolist())}), "
            "and the next rise covers their time too."
        )
    t, totals = t[~fallen], totals[~fallen]
    if len(t) and t[0] > 0 and table.inside[known][0] and table.inside[0]:
        note(f"its first total, {totals[0]:,.10g}, is taken to have built up since the model's start.")
        t, totals = np.append(0, t), np.append(0, totals)
    elif len(t) and table.inside[known][0]:
        note("its first total is only the base from which the rises are counted.")
    return replace(series, since=t[:-1], t=t[1:], values=np.diff(totals))


def _weekly(series: Observed, week: float, note: Note) -> Observed:
    """Counts summed over whole weeks, from the start of the first."""
    begin = series.since[0]
    number = np.floor((series.since - begin) / week + 1e-9).astype(int)
    covered, sums = np.bincount(number, series.t - series.since), np.bincount(number, series.values)
    ends = begin + week * np.arange(1, len(sums) + 1)
    overhang = np.bincount(number, series.t > ends[number] + 1e-9 * week)
    whole = np.isclose(covered, week) & (overhang == 0)
    if lost := int((~whole[number]).sum()):
        note(f"{lost} count{'s' * (lost > 1)} in weeks that are not complete {'are' if lost > 1 else 'is'} left out.")
    return replace(series, since=ends - week, t=ends, values=sums).only(whole)


def observed(table: Table, column: str, measure: str, kind: str, interval: Any, weekly: bool, note: Note) -> Observed:
    """`kind` is "level", "count" or "cumulative"."""
    t, values, inside = table.t, table.columns[column], table.inside
    if np.isnan(values[inside]).all():
        raise InputError("it has no values.")
    if empty := table.lines[inside & np.isnan(values)].tolist():
        note(f"it has no value in {lines_text(empty)}.")
    series = Observed(column, measure, t, t, values)
    if kind == "cumulative":
        series = _increments(table, series, note)
    elif kind == "count":
        near = np.flatnonzero(inside | np.append(inside[1:], False))
        widths = _widths(t[near], values[near], table.lines[near], interval, note)
        shift = widths * bool(_BEGINNING.search(heading(table.time)))
        if shift.any():
            note(f"each count is taken to begin at its time, as the heading {quoted(table.time)} says.")
            shift = widths = np.append(widths[1:], widths[-1])
        series = Observed(column, measure, t[near] - widths + shift, t[near] + shift, values[near])
        series = series.only(inside[near])
    series = series.only(np.isfinite(series.values) & (inside if kind == "level" else True))
    if early := int((series.since < -1e-9).sum()):
        note(
            f"{early} value{'s' * (early > 1)} from before the model's start {'are' if early > 1 else 'is'} left out. "
            f"To use {'them' if early > 1 else 'it'}, pass --t0 {table.clock.label(series.since[0])}."
        )
    series = series.only(series.since >= -1e-9)
    if weekly and series.counted:
        series = _weekly(series, 7 / table.clock.unit, note)
    if not len(series.t) or series.t[-1] <= 0:
        raise InputError("no value is left to fit after the model's start. Check --t0 and the window.")
    return replace(series, since=np.maximum(series.since, 0))
