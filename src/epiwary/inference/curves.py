"""The fitted model beside the data, over the held-back tail and on into a forecast, with bands."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.errors import InputError
from epiwary.formats.times import Clock
from epiwary.inference.fitted import Curve, HeldBack
from epiwary.inference.likelihood import Likelihood
from epiwary.inference.noise import FAMILIES
from epiwary.inference.observations import Observed
from epiwary.inference.prediction import Prediction

_DRAWS = 2_000  # of the unknowns
_NOISE_DRAWS = 1_000_000  # over all times of a series
_MOST_AHEAD = 10_000


def extended(series: Observed, length: float) -> Observed:
    """The series with empty values at its usual spacing, for `length` past its end."""
    steps = series.t - series.since if series.counted else np.diff(series.t, prepend=0)
    step = float(np.sort(steps[steps > 0])[(steps > 0).sum() // 2])
    if length / step > _MOST_AHEAD:
        raise InputError(f"--forecast reaches more than {_MOST_AHEAD:,} steps of the data ahead.")
    t = series.t[-1] + step * np.arange(1, np.ceil(length / step - 1e-9) + 1)
    since, values = np.append(series.since, t - step * series.counted), np.append(series.values, t * np.nan)
    return replace(series, since=since, t=np.append(series.t, t), values=values)


@np.errstate(all="ignore")
def curves(
    likelihood: Likelihood, whole: Sequence[Observed], top: Array, draws: Array | None, clock: Clock, seed: int
) -> dict[str, Curve]:
    """The bands hold the noise; with `draws` of the unknowns, their uncertainty too."""
    rng, family = np.random.default_rng([seed, 2]), FAMILIES[likelihood.noise]
    z = top[None] if draws is None else np.vstack([top, draws[:_DRAWS]])
    found = {}
    for i, means in enumerate(likelihood.means(z, Prediction(likelihood.model, whole, likelihood.keys))):
        series, spread = whole[i], likelihood.spread(z, i)
        usable = np.flatnonzero(np.isfinite(means).all(axis=1))
        chosen = np.resize(usable, max(_DRAWS, _NOISE_DRAWS // len(series.t)))
        band = np.full((2, len(series.t)), np.nan)
        if len(usable) > 0.99 * len(z):
            band = np.quantile(family.draw(rng, means[chosen], spread[chosen]), [0.025, 0.975], axis=0)
        fitted = np.arange(len(series.t)) < len(likelihood.series[i].t)
        found[series.column] = Curve(
            measure=series.measure,
            t=series.t,
            time=tuple(map(clock.label, series.t.tolist())),
            part=np.where(fitted, "fitted", np.where(np.isnan(series.values), "forecast", "held back")),
            observed=series.values,
            expected=means[0],
            lower=band[0],
            upper=band[1],
            residual=(series.values - means[0]) / np.sqrt(family.variance(means[0], spread[0])),
        )
    return found


def held_back(curve: Curve) -> HeldBack:
    tail = curve.part == "held back"
    errors = (curve.observed - curve.expected)[tail]
    inside = (curve.lower <= curve.observed) & (curve.observed <= curve.upper)
    return HeldBack(
        len(errors), float(np.abs(errors).mean()), float(np.sqrt((errors**2).mean())), int(inside[tail].sum())
    )
