"""`sweep`: time courses or measures for many sets of parameters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiwary.analysis.frozen import autonomous
from epiwary.analysis.thresholds import Thresholds
from epiwary.compiler.lanes import Status
from epiwary.compiler.system import System
from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, quoted
from epiwary.core.files import PathLike
from epiwary.core.result import Result, join_columns, page, table
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import name
from epiwary.model.model import Model, require_model
from epiwary.model.reading import as_list, as_table
from epiwary.model.starts import variable_name, with_start_parameters
from epiwary.model.structure import warnings_about
from epiwary.simulation import ode
from epiwary.simulation.batches import Arrays, Batch, Portable, slices
from epiwary.simulation.measures import Measures

MOST_SETS = 50_000_000
_MOST_VALUES = 1_000_000_000  # 8 GB
_BAD_START, _UNDEFINED = -1, -2  # statuses of a set, beside the kernel's


@dataclass(frozen=True, repr=False)
class Sweep(Result):
    model: Model
    options: Mapping[str, Any]
    varied: Mapping[str, Array]
    t: Array | None
    values: Array | None  # (set, time, compartment)
    measures: Mapping[str, Array]
    failed: NDArray[np.bool_]
    notes: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        return super()._content() | {"compartments": self.model.compartments}

    def _columns(self) -> Mapping[str, Any]:
        per_set = join_columns(self.varied, self.measures, {"failed": self.failed})
        if self.values is None or self.t is None:
            return per_set
        courses = dict(zip(self.model.compartments, self.values.reshape(-1, self.values.shape[2]).T, strict=True))
        repeated = {key: np.repeat(column, len(self.t)) for key, column in per_set.items()}
        return join_columns(repeated, {"t": np.tile(self.t, len(self.failed))}, courses)

    def __str__(self) -> str:
        last = (
            {}
            if self.values is None
            else {f"{c} at the end": self.values[:, -1, i] for i, c in enumerate(self.model.compartments[:6])}
        )
        columns, count = join_columns(self.varied, self.measures or last), len(self.failed)
        shown = range(count) if count <= 25 else [*range(13), *range(count - 13, count)]
        rows = [[float(column[i]) for column in columns.values()] for i in shown]
        return page(f"{self.model._label}: {count:,} sets", table(list(columns), rows, 25), notes=self.notes)


@dataclass(frozen=True)
class Evaluator(Portable):
    """Measures, and time courses if `keep`, as a function of some parameters and starting values."""

    model: Model
    texts: tuple[Any, ...]
    varied: tuple[str, ...]
    times: Array | None
    rtol: float = ode.RTOL
    tuned: bool = False
    keep: bool = False

    @cached_property
    def measures(self) -> Measures:
        return Measures(self.model, self.texts)

    @cached_property
    def system(self) -> System:
        starts = [key for key in self.varied if key in self.model.compartments]
        return self.measures.system([*map(name, self.model.compartments)] * self.keep, starts, self.times is None)

    @cached_property
    def thresholds(self) -> Thresholds:
        return Thresholds(*with_start_parameters(autonomous(self.model, 0), self.varied))

    def __call__(self, columns: Array, into: Array | None = None) -> Arrays:
        """`columns` is (set, varied)."""
        model, measures, count = self.model, self.measures, len(columns)
        inputs: dict[str, Any] = dict(model.parameters)
        inputs |= {
            key if key in inputs else f"@start {key}": column
            for key, column in zip(self.varied, columns.T, strict=True)
        }
        result = {
            "status": np.zeros(count, dtype=np.int64),
            "reached": np.zeros(count),
            "method": np.zeros(count, dtype=np.int64),
        }

        def rows(names: Sequence[str]) -> Array:
            table = np.empty((count, len(names)))
            for i, key in enumerate(names):
                table[:, i] = inputs[key]
            return table

        bad = ~np.isfinite(columns).all(axis=1)
        for start in evaluate(self.system.starts, inputs):
            bad |= ~np.isfinite(start) | ((np.asarray(start) < 0) & (not model._allow_negative))
        for key in measures.numbers:
            inputs[f"@{key}"] = self.thresholds.values_at(key, np.nan_to_num(columns))
        if measures.need_a_run or self.keep:
            direct = into if len(self.system.outputs) == len(model.compartments) else None
            run = measures.run(
                self.system, rows(self.system.inputs), self.times, self.rtol, tuned=self.tuned, into=direct
            )
            result = {"status": run.status, "reached": run.reached, "method": run.method}
            result["measures"] = measures.of_solution(run, inputs, self.times)
            if self.keep:
                result["values"] = run.series[:, :, : len(model.compartments)]
                result["values"][bad] = np.nan
        else:
            result["measures"] = measures.at_end(inputs, {}, math.nan if self.times is None else self.times[-1], count)
        result["measures"][bad], result["status"][bad] = np.nan, _BAD_START
        result["status"][(result["status"] == 0) & np.isnan(result["measures"]).any(axis=1)] = _UNDEFINED
        return result

    def in_batches(self, columns: Array, batch: Batch, label: str) -> Arrays:
        count, size = len(columns), len(self.model.compartments)
        whole: Arrays = {
            "measures": np.empty((count, len(self.texts))),
            "status": np.empty(count, dtype=np.int8),
            "reached": np.empty(count),
        }
        whole["method"] = np.empty(count, dtype=np.int8)
        if self.keep and self.times is not None:
            if count * len(self.times) * size > _MOST_VALUES:
                raise InputError("these time courses need over 8 GB. Ask for measures, or for fewer points or sets.")
            whole["values"] = np.empty((count, len(self.times), size))
        in_place = self.keep and batch.scheduler is None and batch.checkpoint is None
        for number in self.measures.numbers:
            self.thresholds.base(number)  # once, before the threads start
        parts = slices(count, min(4096, max(512, count // 64)) if self.tuned else 32)
        tasks = [(columns[a:b], whole["values"][a:b] if in_place else None) for a, b in parts]
        for (a, b), done in zip(parts, batch.map(label, _evaluate, self, tasks), strict=True):
            for key, array in whole.items():
                if not np.may_share_memory(array, done[key]):
                    array[a:b] = done[key]
        return whole

    def notes(self, done: Arrays, columns: Array) -> list[str]:
        """Which sets failed and why, and which needed a method with a caveat."""
        notes = [
            f"in some sets {ode.METHOD_NOTES[m]}"
            for m in ode.METHOD_NOTES
            if (done["method"][done["status"] == 0] == m).any()
        ]
        if self.measures.numbers and autonomous(self.model, 0) is not self.model:
            notes.append("R0 is taken with the rates as they are at t = 0.")
        for status in np.unique(done["status"][done["status"] != Status.DONE]):
            sets = np.flatnonzero(done["status"] == status)
            reached = done["reached"][sets[0]]
            own = {
                _BAD_START: "a value is not finite, or a starting value is negative",
                _UNDEFINED: "a measure is undefined",
            }
            cause = own.get(status) or ode.failure(status, reached, self.times is None or reached >= self.times[-1])
            where = ", ".join(f"{key} = {x:.6g}" for key, x in zip(self.varied, columns[sets[0]], strict=True))
            notes.append(f"{len(sets):,} of {len(columns):,} sets failed. In the first ({where}) {cause}.")
        return notes


def _evaluate(evaluator: Evaluator, task: tuple[Array, Array | None]) -> Arrays:
    return evaluator(*task)


def _paired(model: Model, vary: Any) -> dict[str, Array]:
    columns = {}
    for typed, values in as_table(vary, "the values to vary").items():
        try:
            columns[variable_name(model, typed)] = np.atleast_1d(np.asarray(values, dtype=float))
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(f"the values of {typed} must be numbers, not {quoted(values)}.") from None
    lengths = {column.shape for column in columns.values()} - {(1,)} or {(1,)}
    if not columns or len(lengths) > 1 or len(shape := lengths.pop()) > 1 or not 0 < shape[0] <= MOST_SETS:
        given = ", ".join(f"{key} has {column.size}" for key, column in columns.items()) or "none was given"
        raise InputError(
            f"give each varied name a flat list of values, all of one length from 1 to {MOST_SETS:,}; {given}."
        )
    return {key: np.broadcast_to(column, shape) for key, column in columns.items()}


def sweep(
    model: Model,
    vary: Mapping[str, Any],
    until: float | None = None,
    points: int | None = None,
    *,
    measures: Sequence[str] = (),
    rtol: float | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
) -> Sweep:
    """Run the model for each set of the paired arrays in `vary`.

    Time courses are kept unless there are `measures` and no `points`. Without `until`, each run goes on until
    it rests.
    """
    varied, texts = _paired(require_model(model), vary), tuple(as_list(measures, "measures"))
    keep = points is not None or not texts
    if keep and until is None:
        raise InputError('say how long to run (--until), or what to measure (--measure "peak(I)").')
    times = None if until is None else ode.time_grid(until, 101 if points is None else points)
    columns = np.column_stack(list(varied.values()))
    kept = times if keep or times is None else times[-2:]
    evaluator = Evaluator(
        model, texts, tuple(varied), kept, ode.checked_rtol(rtol), len(columns) >= ode.TUNED_FROM, keep
    )
    done = evaluator.in_batches(columns, Batch(threads, scheduler, checkpoint), "sweeping")
    return Sweep(
        model=model,
        options={"until": until, "points": points, "rtol": evaluator.rtol},
        varied=dict(zip(varied, columns.T, strict=True)),
        t=times if keep else None,
        values=done.get("values"),
        measures=dict(zip(map(str, texts), done["measures"].T, strict=True)),
        failed=done["status"] != 0,
        notes=(*warnings_about(model), *evaluator.notes(done, columns)),
    )
