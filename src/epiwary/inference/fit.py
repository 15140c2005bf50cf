"""`fit`: maximum likelihood for one model, or for several on the same data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, overload

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, at, positive_number, quoted, unknown, whole_number
from epiwary.core.files import PathLike
from epiwary.formats.series import Reading, Table, read_table
from epiwary.inference import cautions, estimation, problem
from epiwary.inference.curves import curves, extended, held_back
from epiwary.inference.fitted import Fit, Ranking
from epiwary.inference.likelihood import Likelihood
from epiwary.inference.noise import FAMILIES, floored
from epiwary.inference.observations import Observed
from epiwary.inference.posterior import Posterior, sample, summarized
from epiwary.model.model import Model, require_model
from epiwary.model.reading import as_list, as_table, as_text
from epiwary.model.structure import warnings_about
from epiwary.simulation.batches import Batch


@dataclass(frozen=True)
class _Options:
    noise: str
    holdout: int
    forecast: float
    posterior: bool
    starts: int
    seed: int


def _heads(series: Sequence[Observed], holdout: int) -> list[Observed]:
    """Without the last `holdout` times."""
    times = np.unique(np.concatenate([each.t for each in series]))
    heads = [each.only(each.t <= times[max(len(times) - holdout, 1) - 1]) for each in series]
    if holdout >= max(len(times) - 1, 1) or not all(len(each.t) for each in heads):
        raise InputError(f"--holdout {holdout} leaves too little to fit: the data have {len(times)} times.")
    return heads


def _require_possible(likelihood: Likelihood, top: Array, table: Table) -> None:
    """A count where the model expects exactly none has no likelihood."""
    for series, (mean,) in zip(likelihood.series, likelihood.means(top[None]), strict=True):
        if FAMILIES[likelihood.noise].counts and (barred := (series.values > 0) & (mean <= floored(0 * mean))).any():
            raise InputError(
                f"{table.source}: column {quoted(series.column)} is {series.values[barred][0]:g} at "
                f"{table.clock.label(series.t[barred][0])}, where the model expects none at all. "
                "Start the model earlier "
                "with --t0, estimate a starting value, or pass --noise normal."
            )


def _fit(model: Model, table: Table, series: list[Observed], spans: problem.Spans, how: _Options, batch: Batch) -> Fit:
    whole = [extended(each, how.forecast) for each in series]
    likelihood = problem.likelihood_of(model, _heads(series, how.holdout), spans, how.noise)
    tops = estimation.maximize(likelihood, estimation.starting_points(likelihood, how.starts, how.seed), batch)
    _require_possible(likelihood, tops.z[0], table)
    tops, found, number = estimation.with_intervals(likelihood, tops)
    top, labels, own = tops.z[0], [each.label for each in likelihood.unknowns], len(likelihood.keys)
    ridge = cautions.tangled(likelihood, top)
    found = [replace(x, status="not identifiable") if key in ridge else x for key, x in zip(labels, found, strict=True)]
    estimates, noise = (dict(zip(labels[part], found[part], strict=True)) for part in (slice(own), slice(own, None)))
    notes = [*cautions.on_estimates(estimates | ({"R0": number} if number else {}), ridge)]
    notes += cautions.on_search(likelihood, tops)
    draws, posterior = None, None
    if how.posterior or how.holdout or how.forecast:
        draws, steps, time, converged = sample(likelihood, top, how.seed, how.posterior)
        if not converged:
            notes.append(
                f"the sampler had not mixed after {steps:,} steps, so what rests on it may be too narrow. "
                "Estimate fewer unknowns, or narrow their ranges."
            )
        if how.posterior:
            samples = dict(zip(labels, likelihood.values(draws).T, strict=True))
            if numbers := estimation.reproduction_number(likelihood, top):
                samples.setdefault("R0", numbers(draws))
            posterior = Posterior(samples, summarized(samples), steps, time, converged)
    shown = curves(likelihood, whole, top, draws, table.clock, how.seed)
    for i, (column, curve) in enumerate(shown.items()):
        residuals = curve.residual[curve.part == "fitted"]
        notes += cautions.on_residuals(likelihood, column, residuals, found[own + i] if noise else None)
        notes += [f"the model cannot be run to the end of {column}, so it has no band."] * bool(
            np.isnan(curve.lower).any()
        )
    tails = {key: held_back(curve) for key, curve in shown.items() if "held back" in curve.part}
    for column in (key for key, tail in tails.items() if 2 * tail.inside_band <= tail.count):
        notes.append(
            f"the band misses half or more of the held-back values of {column}: do not trust this model's forecast."
        )
    values = {key: float(f"{each.value:.10g}") for key, each in estimates.items()}
    starts = {key: values.pop(key) for key in model.compartments if key in values}
    fitted = model._with(values, starts)
    return Fit(
        model=fitted,
        options={"data": table.source, "time": table.time, "t0": table.clock.label(0), **asdict(how)},
        estimates=estimates,
        noise=noise,
        R0=number,
        log_likelihood=float(tops.value[0]),
        aic=2 * len(labels) - 2 * float(tops.value[0]),
        observations=likelihood.count,
        series=shown,
        held_back=tails,
        posterior=posterior,
        notes=(*warnings_about(fitted), *notes),
        _clock=table.clock,
        _sampled=draws is not None,
    )


@overload
def fit(model: Model, data: Any, observe: Mapping[str, str], estimate: Any, **options: Any) -> Fit: ...
@overload
def fit(model: Sequence[Model], data: Any, observe: Mapping[str, str], estimate: Any, **options: Any) -> Ranking: ...
def fit(  # type: ignore[misc]
    model: Model | Sequence[Model],
    data: Any,
    observe: Mapping[str, str],
    estimate: Any,
    *,
    noise: str = "poisson",
    time: str | None = None,
    t0: Any = None,
    window: tuple[Any, Any] = (None, None),
    where: Mapping[str, Any] | None = None,
    cumulative: Sequence[str] = (),
    weekly: bool = False,
    interval: float | str | None = None,
    dates: str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    holdout: int = 0,
    forecast: float | None = None,
    posterior: bool = False,
    starts: int = 32,
    seed: int = 0,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
) -> Fit | Ranking:
    """Estimate parameters and starting values from a file or a DataFrame (docs/fit.md).

    `observe` maps columns to measures. `estimate` lists names, or maps them to (low, high). With a list of
    models, each estimates the names that it has, and the result ranks them.
    """
    if str(noise) not in FAMILIES:
        raise unknown("noise", noise, FAMILIES)
    how = _Options(
        noise,
        whole_number(holdout, "holdout", 0, 10**9),
        positive_number(forecast, "forecast") if forecast else 0.0,
        bool(posterior),
        whole_number(starts, "starts", 1, 10**5),
        whole_number(seed, "seed", 0, 2**32 - 1),
    )
    observe = {str(key): as_text(text, "a measure") for key, text in as_table(observe, "observe").items()}
    several, spans = isinstance(model, list | tuple), problem.read_unknowns(estimate)
    listed: Any = model if several else [model]
    models = [problem.with_fractions(require_model(each), spans, list(observe.values())) for each in listed]
    if not observe or not models or len(as_list(window, "window")) != 2:
        raise InputError('give a model, observe = {"column": "measure"}, and any window as (first, last).')
    for key in spans:
        if not any(each._names.find(key) for each in models):
            raise InputError(f"--estimate: {unknown('name', key, [*models[0].parameters, *models[0].compartments])}")
    reading = Reading(time, t0, window, as_table(where, "where"), dates, unit, decimal, sheet, encoding)
    table, notes = read_table(data, list(observe), reading), list[str]()
    series = problem.series_of(models[0], table, observe, as_list(cumulative, "cumulative"), interval, weekly, notes)
    notes = [*table.notes, *notes, *problem.check_counts(series, table, noise)]
    fits = []
    for i, each in enumerate(models):
        folder = Path(checkpoint, f"model-{i + 1}") if checkpoint and several else checkpoint
        with at(each._origin * several):
            own = problem.read_unknowns({key: span for key, span in spans.items() if each._names.find(key)})
            fits.append(_fit(each, table, series, own, how, Batch(threads, scheduler, folder)))
    if several:
        return Ranking(tuple(sorted(fits, key=lambda each: each.aic)), tuple(notes))
    return replace(fits[0], notes=(*fits[0].notes, *notes))
