"""Solving a System for many rows of inputs, each by the cheapest method that gets through."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiwary.compiler import jit, taylor
from epiwary.compiler.lanes import Status
from epiwary.compiler.ode import Options, end_width, kernel, suits_taylor
from epiwary.compiler.system import System, smoothed
from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, positive_number, whole_number
from epiwary.model.expr import ZERO, Expr, name
from epiwary.model.model import Model
from epiwary.model.parts import Event
from epiwary.model.reading import resolve
from epiwary.simulation.batches import check_stop, control

RTOL = 1e-10  # errors grow through troughs and cycles; this leaves about six digits in the hardest catalog cases
TUNED_FROM = 2_000  # runs; below this the time to tune the kernel is not won back
_MOST_STEPS, _MOST_STEPS_TO_SETTLE = 2e7, 3e5
_LOOSE = 1e-13  # the absolute tolerance of the last resort, as a share of the population

_MOST_TAYLOR_STEPS = 5e3  # the Taylor method cannot tell stiffness, so long runs go to a method that can

# The ladder of methods, and the outcomes of the rungs below that each one is tried for.
TAYLOR, EXPLICIT, IMPLICIT, ABSOLUTE, SMOOTHED = range(5)
_MENDS = {
    EXPLICIT: [Status.TOO_LONG, Status.STALLED],
    IMPLICIT: [Status.STIFF, Status.STALLED],
    ABSOLUTE: [Status.STALLED],
    SMOOTHED: [Status.SLIDING],
}
METHODS = ("Taylor", "Dormand-Prince 8(5,3)", "RODAS 4(3)", "RODAS 4(3)", "RODAS 4(3)")
METHOD_NOTES = {
    ABSOLUTE: (
        "relative accuracy could not be kept in every compartment; "
        f"values below {_LOOSE:g} of the population are rough."
    ),
    SMOOTHED: (
        "the state slides along a switch, which was followed by smoothing the switch over a relative width of 1e-7."
    ),
}


def system_of(
    model: Model,
    outputs: Sequence[Expr],
    tallies: Mapping[str, Expr] | None = None,
    peaks: Sequence[Expr] = (),
    free_starts: Sequence[str] = (),
) -> System:
    """The model's equations. Its inputs are the parameters, then the starting values in `free_starts`."""
    tallies = tallies or {}
    starts = model._initial
    if free_starts:
        typed = dict(zip(model._starts, model._inline(list(model._starts.values())), strict=True))
        starts = resolve(typed | {c: name(f"@start {c}") for c in free_starts}, "the starting values")
    return System(
        states=(*model.compartments, *tallies),
        field=(*model._field, *tallies.values()),
        starts=(*starts.values(), *[ZERO] * len(tallies)),
        inputs=(*model.parameters, *(f"@start {c}" for c in free_starts)),
        outputs=tuple(outputs),
        people=len(model.compartments),
        peaks=tuple(peaks),
        events=events_of(model),
    )


def events_of(model: Model) -> tuple[Event, ...]:
    def inlined(event: Event) -> Event:
        condition, *values = model._inline([event.condition, *(value for _, value in event.sets)])
        return Event(
            condition, tuple(zip([key for key, _ in event.sets], values, strict=True)), event.once, event.at_start
        )

    return model._once("events", lambda: tuple(map(inlined, model._events)))


def time_grid(until: Any, points: Any) -> Array:
    return np.linspace(0, positive_number(until, "until"), whole_number(points, "points", 2, 10**7))


def checked_rtol(rtol: Any) -> float:
    value = RTOL if rtol is None else positive_number(rtol, "rtol")
    if not 1e-15 <= value <= 1e-2:
        raise InputError(f"rtol must lie between 1e-15 and 0.01, not {value:g}.")
    return value


@dataclass(frozen=True)
class Solution:
    """Per run. What a failed run did not reach is NaN."""

    series: Array  # (run, time, output)
    final: Array  # (run, output), at rest if the runs were to settle
    peaks: Array  # (run, peak, 2): the value and its time
    steps: Array
    reached: Array
    status: NDArray[np.int64]
    method: NDArray[np.int64]


def failure(status: int, reached: float, settling: bool = False) -> str:
    if status == Status.TOO_LONG and settling:
        return f"it has not come to rest by t = {reached:.6g}: it may oscillate or grow for ever"
    if status == Status.TOO_LONG:
        return f"it needs more than {_MOST_STEPS:,.0f} steps, which end at t = {reached:.6g}"
    if status == Status.SLIDING:
        return f"a switch or an event fires again and again at t = {reached:.6g}"
    return f"at t = {reached:.6g} a rate stops being a finite number, or the solution grows without bound"


def solve(
    system: System,
    rows: Array,
    times: Array,
    rtol: float = RTOL,
    *,
    tuned: bool = False,
    atol: float = 0,
    settle: bool = False,
    peaks_until: float = math.inf,
    longest_step: float = math.inf,
    most_steps: float = _MOST_STEPS,
    into: Array | None = None,
) -> Solution:
    """Run from time zero. `times` rise, and end above zero. `atol` is a share of the population."""
    rows, width = np.ascontiguousarray(rows, dtype=float), len(system.outputs)
    assert rows.shape[1] == len(system.inputs)
    if system.timed:  # nothing tells of a smooth pulse ahead, so time itself is sampled
        longest_step = min(longest_step, times[-1] / max(100, len(times) / 4))
    options = Options(
        rtol, 0, min(most_steps, _MOST_STEPS_TO_SETTLE) if settle else most_steps, longest_step, settle, peaks_until
    )
    ended = np.append(times, math.inf)

    def run(rung: int, inputs: Array, series: Array | None = None) -> tuple[Array, Array]:
        stepper: str | int = (
            taylor.order_for(rtol) if rung == TAYLOR else "explicit" if rung == EXPLICIT else "implicit"
        )
        machine = kernel(smoothed(system) if rung == SMOOTHED else system, stepper, tuned and rung <= EXPLICIT)
        chosen = options._replace(atol=_LOOSE if rung >= ABSOLUTE else atol)
        if rung == TAYLOR:
            chosen = chosen._replace(most_steps=min(options.most_steps, _MOST_TAYLOR_STEPS))
        series = np.empty((len(inputs), len(times), width)) if series is None else series
        ends = np.full((len(inputs), end_width(system)), float(Status.STOPPED))
        tail = ended, series, ends, np.array(chosen, dtype=float), control(), jit.aligned(machine.workspace)
        machine.run(len(inputs), jit.address(inputs), len(times), *map(jit.address, tail))
        check_stop()
        return series, ends

    first = TAYLOR if tuned and suits_taylor(system) else EXPLICIT
    series, ends = run(first, rows, into)
    method = np.full(len(rows), first)
    for rung in range(first + 1, SMOOTHED + 1) if ends[:, -1].any() else ():
        again = np.flatnonzero(np.isin(ends[:, -1], _MENDS[rung]))
        if len(again):
            series[again], ends[again] = run(rung, rows[again])
            method[again] = rung
    status = ends[:, -1].astype(np.int64)
    for i in np.flatnonzero(status):
        series[i, times >= ends[i, -2]] = np.nan
        ends[i, : width if ends[i, -2] >= peaks_until else -3] = np.nan
    peaks = ends[:, width:-3].reshape(len(rows), len(system.peaks), 2)
    return Solution(series, ends[:, :width], peaks, ends[:, -3], ends[:, -2], status, method)
