"""`sensitivity`: how much of a measure's variation each parameter explains."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiwary.analysis.sweep import Evaluator
from epiwary.core.arrays import Array
from epiwary.core.errors import ComputationError, InputError, quoted, whole_number
from epiwary.core.files import PathLike
from epiwary.core.result import Result, columns_of, page, table
from epiwary.model.model import Model, require_model
from epiwary.model.reading import as_list, as_spans, read_span
from epiwary.model.starts import variable_name
from epiwary.model.structure import warnings_about
from epiwary.simulation import ode
from epiwary.simulation.batches import Batch

_AROUND = 0.2  # the share by which a parameter without a range varies either way
_MOST_LOST = 0.05  # of the samples; past this the indices would describe another region
_WIDE = 0.1  # the half-width from which an interval says little
INDICES = {"first_order": "first order", "total": "total", "prcc": "partial rank correlation"}


@dataclass(frozen=True)
class Index:
    value: float
    lower: float
    upper: float


@dataclass(frozen=True, repr=False)
class Sensitivity(Result):
    model: Model
    options: Mapping[str, Any]
    ranges: Mapping[str, tuple[Any, ...]]
    runs: int
    indices: Mapping[str, Mapping[str, Mapping[str, Index]]]  # by measure, parameter and kind
    notes: tuple[str, ...]

    def _columns(self) -> Mapping[str, Any]:
        return columns_of(
            {"measure": text, "parameter": key, "index": kind, **vars(index)}
            for text, own in self.indices.items()
            for key, kinds in own.items()
            for kind, index in kinds.items()
        )

    def __str__(self) -> str:
        def row(key: str, kinds: Mapping[str, Index]) -> list[str]:
            low, high, *log = self.ranges[key]
            cells = [f"{x.value:z6.3f} ({x.lower:z.3f} to {x.upper:z.3f})" for x in kinds.values()]
            return [key, f"{low:.4g} to {high:.4g}{', log' * len(log)}", *cells]

        blocks = [
            f"{text}:\n" + table(["", "range", *INDICES.values()], [row(*each) for each in own.items()], 200)
            for text, own in self.indices.items()
        ]
        title = f"{self.model._label}: Sobol indices and rank correlations from {self.runs:,} runs, with 95% intervals"
        return page(title, *blocks, notes=self.notes)


def _ranges(model: Model, vary: Any, notes: list[str]) -> dict[str, tuple[Any, ...]]:
    if vary is None:
        vary = [key for key, p in model._parameters.items() if p.range] or [k for k, x in model.parameters.items() if x]
    ranges: dict[str, tuple[Any, ...]] = {}
    assumed = []
    for typed, span in as_spans(vary, "vary").items():
        key = variable_name(model, typed)
        value, declared = {**model.parameters, **model.initial}[key], getattr(model._parameters.get(key), "range", None)
        if span is None and not declared:
            if not value:
                raise InputError(f"{key} is 0 and has no range. Give one, as --vary {key}=0:1.")
            assumed.append(key)
        given = as_list(declared or (value * (1 - _AROUND), value * (1 + _AROUND)) if span is None else span, "a range")
        log = given[2:] == ["log"]
        ranges[key] = (*read_span(key, given[:2] if log else given), *["log"] * log)
        if log and ranges[key][0] <= 0:
            raise InputError(f"the range of {key}: a logarithmic range must lie above zero.")
    if not ranges:
        raise InputError("name what to vary, such as --vary beta=0.5:2.")
    if assumed:
        notes.append(
            f"no range is given for {', '.join(assumed)}; {_AROUND:.0%} either way is assumed. "
            "The indices depend on it."
        )
    return ranges


def _rank_correlations(x: Array, y: Array) -> list[Index]:
    """Of each column with y, given the other columns; the intervals are Fisher's."""
    from scipy.stats import rankdata

    precision = np.linalg.pinv(
        np.corrcoef(rankdata(np.column_stack([x, y]), axis=0).T) + 1e-12 * np.eye(x.shape[1] + 1)
    )
    values = np.clip(-precision[-1, :-1] / np.sqrt(np.diag(precision)[:-1] * precision[-1, -1]), -1 + 1e-15, 1 - 1e-15)
    half = 1.96 / np.sqrt(max(len(y) - x.shape[1] - 2, 1))
    return [Index(float(r), *np.tanh(np.arctanh(r) + np.array([-half, half])).tolist()) for r in values]


def _indices(problem: dict[str, Any], x: Array, y: Array, seed: int) -> dict[str, dict[str, Index]]:
    """`y` has a row for each base sample: SALib's A, the mixtures, then B."""
    from SALib.analyze import sobol

    with warnings.catch_warnings(action="ignore"):
        found = sobol.analyze(problem, y.ravel(), calc_second_order=False, num_resamples=200, seed=seed + 1)
    kinds = [
        [
            Index(float(s), float(s - half), float(s + half))
            for s, half in zip(found[key], found[f"{key}_conf"], strict=True)
        ]
        for key in ("S1", "ST")
    ]
    kinds.append(_rank_correlations(x[:, [0, -1]].reshape(-1, x.shape[2]), y[:, [0, -1]].ravel()))
    return {key: dict(zip(INDICES, own, strict=True)) for key, *own in zip(problem["names"], *kinds, strict=True)}


def sensitivity(
    model: Model,
    measures: Sequence[str],
    vary: Mapping[str, Any] | Sequence[str] | None = None,
    *,
    until: float | None = None,
    samples: int = 4096,
    seed: int = 0,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
) -> Sensitivity:
    """Sobol indices and partial rank correlations of each measure.

    `vary` maps names to (low, high) or (low, high, "log"); by default it is the parameters that have a range.
    `samples` is raised to a power of two, and costs two more runs each than there are names.
    """
    from SALib.sample import sobol

    notes, texts = list(warnings_about(require_model(model))), tuple(as_list(measures, "measures"))
    if not texts:
        raise InputError('say what to measure, such as --measure "peak(I)".')
    ranges, seed = _ranges(model, vary, notes), whole_number(seed, "seed", 0, 2**32 - 2)
    count = 1 << (whole_number(samples, "samples", 16, 2**20) - 1).bit_length()
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": [[0, 1]] * len(ranges)}
    columns = sobol.sample(problem, count, calc_second_order=False, seed=seed + 1)
    for column, (low, high, *log) in zip(columns.T, ranges.values(), strict=True):
        column[:] = low * (high / low) ** column if log else low + (high - low) * column
    times = None if until is None else ode.time_grid(until, 101)[-2:]
    evaluator = Evaluator(model, texts, tuple(ranges), times, tuned=len(columns) >= ode.TUNED_FROM)
    done = evaluator.in_batches(columns, Batch(threads, scheduler, checkpoint), "sampling")
    notes += evaluator.notes(done, columns)
    indices = {}
    for text, values in zip(map(str, texts), done["measures"].T, strict=True):
        y = values.reshape(count, -1)
        kept = np.isfinite(y).all(axis=1)
        if kept.mean() < 1 - _MOST_LOST:
            cause = " ".join(evaluator.notes(done, columns))
            raise ComputationError(
                f"{quoted(text)} has no finite value in {1 - kept.mean():.0%} of the samples. "
                f"{cause} Narrow the ranges, or pass --until."
            )
        notes += [f"{(~kept).sum():,} samples without a value of {text} are left out."] * (not kept.all())
        if np.ptp(y[kept]) <= 1e-8 * np.abs(y[kept]).max():
            notes.append(f"{text} does not change over these ranges, so it has no indices.")
            continue
        indices[text] = _indices(problem, columns.reshape(count, -1, len(ranges))[kept], y[kept], seed)
        if any(x.upper - x.value > _WIDE for own in indices[text].values() for x in own.values()):
            notes.append(f"the intervals for {text} are wide. Raise --samples.")
    options = {"until": until, "samples": count, "seed": seed}
    return Sensitivity(model, options, ranges, len(columns), indices, tuple(notes))
