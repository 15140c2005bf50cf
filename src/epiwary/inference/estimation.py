"""The maximum of a likelihood from many starts, and each estimate with its interval and its standing."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from epiwary.analysis.frozen import autonomous
from epiwary.analysis.thresholds import Thresholds
from epiwary.core.arrays import Array
from epiwary.core.errors import ComputationError, InputError
from epiwary.inference.climb import Summits, climb
from epiwary.inference.likelihood import Likelihood
from epiwary.inference.profiles import Quantity, Walk, profile
from epiwary.simulation.batches import Arrays, Batch, slices

_CANDIDATES = 16  # drawn for each start
_SPREAD = 3.0  # of the candidates in each coordinate: a factor of 20 either way
_ROUGH_RTOL = 1e-7  # while the starts race; the best is then polished at full accuracy
_R0_SCALE = 1e-4


@dataclass(frozen=True)
class Estimate:
    """An end is None where the data set no limit. `status` is "identified", "on a bound", "one-sided",
    "not identifiable", or "undecided" if the profile could not be followed."""

    value: float
    lower: float | None
    upper: float | None
    status: str


def _candidates(likelihood: Likelihood, centre: Array, count: int, rng: np.random.Generator) -> Array:
    """Around `centre`, near and far; and some evenly over the ranges that are stated."""
    low, high = likelihood.box
    reach = _SPREAD * rng.choice([0.5, 1, 2, 3], (count, 1))
    around = rng.uniform(np.maximum(centre - reach, low), np.minimum(centre + reach, high))
    evenly = likelihood.coordinates(rng.uniform(likelihood.limits[0], likelihood.limits[1], around.shape))
    ranged = np.array([all(each.stated) for each in likelihood.unknowns]) & (rng.random((count, 1)) < 0.3)
    draws = np.where(ranged, evenly, around)
    draws[:, len(likelihood.keys) :] = centre[len(likelihood.keys) :]
    return draws


def _along_axes(likelihood: Likelihood, centre: Array) -> Array:
    """One parameter at a time, over many decades: a first guess in the wrong units is common."""
    shifts = np.eye(len(centre))[: len(likelihood.keys), None] * np.linspace(-14, 14, 40)[:, None]
    return np.unique(np.clip(centre + shifts.reshape(-1, len(centre)), *likelihood.box), axis=0)


def starting_points(likelihood: Likelihood, count: int, seed: int) -> Array:
    """The model's own values; and of many draws around those and around the best so far, the best and some fair
    ones."""
    rng = np.random.default_rng([seed, 0])
    own = likelihood.coordinates([each.guess for each in likelihood.unknowns])
    centre = np.clip(
        likelihood.coordinates([each.guess or 1e3 * each.scale for each in likelihood.unknowns]), *likelihood.box
    )
    draws, values = np.empty((0, len(own))), np.empty(0)
    for _ in range(2):
        new = np.vstack(
            [_along_axes(likelihood, centre), _candidates(likelihood, centre, count * _CANDIDATES // 2, rng)]
        )
        draws, values = np.vstack([draws, new]), np.append(values, likelihood(new, _ROUGH_RTOL))
        centre = draws[np.argmax(values)]
    ranks = np.argsort(-values, kind="stable")
    ranks = ranks[np.isfinite(values[ranks])]
    repeats = np.isclose(values[ranks], np.append(np.inf, values[ranks])[:-1], rtol=1e-3)  # a plateau counts once
    ranks = np.append(ranks[~repeats], ranks[repeats])
    chosen = np.append(ranks[: count // 2], rng.permutation(ranks[count // 2 : max(count, len(ranks) // 2)]))
    return rng.permutation(np.vstack([own, draws[chosen]])[:count])


def _climbed(likelihood: Likelihood, starts: Array) -> Arrays:
    return climb(lambda z, rows: likelihood.slope(z, _ROUGH_RTOL), starts, likelihood.box, 1e-4, True)._asdict()


def _polished(likelihood: Likelihood, z: Array, tops: Summits) -> Summits:
    best = climb(lambda z, rows: likelihood.slope(z), z[None], likelihood.box, 1e-11)
    below = tops._replace(value=np.minimum(tops.value, best.value[0]))
    return Summits(*map(np.concatenate, zip(best, below, strict=True)))


def maximize(likelihood: Likelihood, starts: Array, batch: Batch) -> Summits:
    """The best summit, polished; then where each start ended."""
    parts = list(batch.map("fitting", _climbed, likelihood, [starts[a:b] for a, b in slices(len(starts), 32)]))
    tops = Summits(*(np.concatenate([part[key] for part in parts]) for key in Summits._fields))
    if np.isfinite(tops.value).any():
        tops = _polished(likelihood, tops.z[np.argmax(tops.value)], tops)
    if not np.isfinite(tops.value[0]):
        raise ComputationError(
            "the model cannot be run over the data's times from any starting point. Try it with simulate, and give "
            "better first guesses with --set."
        )
    return tops


def reproduction_number(likelihood: Likelihood, z: Array) -> Callable[[Array], Array] | None:
    """R0 at points, with the rates as they are at time zero; None if the model has none at `z`."""
    keys = likelihood.keys
    try:
        thresholds = Thresholds(
            autonomous(likelihood.model.set(dict(zip(keys, likelihood.values(z), strict=False))), 0), keys
        )
        if not 0 <= (thresholds.value("R0") or math.nan) < math.inf:
            return None
    except (InputError, ComputationError):
        return None
    return lambda points: thresholds.values_at("R0", likelihood.values(points)[:, : len(keys)])


def _by_differences(function: Callable[[Array], Array], likelihood: Likelihood) -> Quantity:
    @np.errstate(all="ignore")
    def quantity(z: Array) -> tuple[Array, Array]:
        steps = np.where(z + 1e-6 > likelihood.box[1], -1e-6, 1e-6)
        trials = z[:, None] + np.vstack([np.zeros(z.shape[1]), np.eye(z.shape[1])]) * steps[:, None]
        found = np.arcsinh(function(trials.reshape(-1, z.shape[1])) / _R0_SCALE).reshape(len(z), -1)
        return found[:, 0], (found[:, 1:] - found[:, :1]) / steps

    return quantity


def _coordinate(i: int) -> Quantity:
    return lambda z: (z[:, i], np.eye(z.shape[1])[[i] * len(z)])


def _level(likelihood: Likelihood) -> float:
    """The root of the 95% threshold: chi-squared's, or F's where a normal variance is estimated (Bates and Watts)."""
    free = likelihood.count - len(likelihood.keys)
    if likelihood.noise != "normal" or free < 1:
        return float(special.ndtri(0.975))
    return math.sqrt(likelihood.count * math.log1p(special.stdtrit(free, 0.975) ** 2 / free))


def _estimate(
    likelihood: Likelihood, read: Callable[[Array], float], top: Array, walks: list[Walk], own: int | None
) -> Estimate:
    searched = ~np.array([each.stated if each.key else (True, True) for each in likelihood.unknowns]).T
    ends, limited = [], []
    for side, walk in enumerate(walks):
        z = top if walk.end is None else walk.end
        # An end that only the limits of the search make is no end.
        artificial = (searched & (np.abs(z - likelihood.box) < 1e-6) & (np.abs(top - z) > 1e-3)).any()
        at_own_end = own is not None and abs(z[own] - likelihood.box[side, own]) < 1e-6
        real = walk.end is not None and (likelihood.unknowns[own or 0].stated[side] if at_own_end else not artificial)
        ends.append(read(z) if real else None)
        limited.append(real and walk.outcome == "crossed")
    if any(walk.outcome == "failed" for walk in walks):
        status = "undecided"
    elif own is None and ends[0] is not None and ends[0] == ends[1]:
        status = "identified"  # it does not depend on the estimates
    elif not any(limited):
        status = "not identifiable"
    elif own is not None and (np.abs(top[own] - likelihood.box[:, own]) < 1e-3).any():
        status = "on a bound"
    else:
        status = "identified" if all(limited) else "one-sided"
    return Estimate(read(top), ends[0], ends[1], status)


def with_intervals(likelihood: Likelihood, tops: Summits) -> tuple[Summits, list[Estimate], Estimate | None]:
    """The summits, as a profile may find a higher one; an estimate for each unknown; and one for R0."""
    size = len(likelihood.unknowns)
    for _ in range(12):
        number = reproduction_number(likelihood, tops.z[0])
        quantities = [*map(_coordinate, range(size)), *([_by_differences(number, likelihood)] if number else [])]
        walks = profile(likelihood, quantities, tops, _level(likelihood))
        if isinstance(walks, list):
            break
        tops = _polished(likelihood, walks, Summits(*(each[1:] for each in tops)))
    else:
        raise ComputationError("the likelihood keeps rising along its profiles. Narrow the ranges, or estimate less.")

    def reader(i: int) -> Callable[[Array], float]:
        return lambda z: float(number(z[None])[0] if number and i == size else likelihood.values(z)[i])

    found = [
        _estimate(likelihood, reader(i), tops.z[0], walks[2 * i : 2 * i + 2], i if i < size else None)
        for i in range(len(quantities))
    ]
    return tops, found[:size], found[size] if number else None
