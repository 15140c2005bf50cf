"""The log-likelihood as a function of coordinates in which every unknown has a similar scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from epiwary.core.arrays import Array
from epiwary.inference.noise import FAMILIES, floored
from epiwary.inference.observations import Observed
from epiwary.inference.prediction import Prediction
from epiwary.model.model import Model
from epiwary.simulation.batches import Portable
from epiwary.simulation.ode import RTOL


@dataclass(frozen=True)
class Unknown:
    """Its coordinate is asinh(value/scale): a logarithm for most values, and yet it reaches zero."""

    label: str
    key: str  # the model's parameter; empty for the spread of the noise
    low: float
    guess: float
    high: float
    scale: float
    stated: tuple[bool, bool] = (True, True)  # whether each end is a real bound, not only the end of the search


class Slope(NamedTuple):
    """At several points: a function, its gradient, and a semidefinite stand-in for minus its Hessian."""

    value: Array
    gradient: Array
    curvature: Array


@dataclass(frozen=True)
class Likelihood(Portable):
    """The unknowns are parameters of the model, then each series' spread if the noise has one."""

    model: Model
    series: Sequence[Observed]
    noise: str
    unknowns: Sequence[Unknown]

    @cached_property
    def keys(self) -> list[str]:
        return [each.key for each in self.unknowns if each.key]

    @cached_property
    def prediction(self) -> Prediction:
        return Prediction(self.model, self.series, self.keys)

    @cached_property
    def scales(self) -> Array:
        return np.array([each.scale for each in self.unknowns])

    @cached_property
    def limits(self) -> Array:
        return np.array([[each.low, each.high] for each in self.unknowns]).T

    @cached_property
    def box(self) -> Array:
        return self.coordinates(self.limits)

    @property
    def count(self) -> int:
        return sum(len(each.t) for each in self.series)

    def coordinates(self, values: Any) -> Array:
        return np.arcsinh(np.asarray(values) / self.scales)

    def values(self, z: Array) -> Array:
        return np.clip(self.scales * np.sinh(z), *self.limits)

    def spread(self, z: Array, number: int) -> Array:
        """A column, with a row for each point."""
        return self.values(z)[:, [len(self.keys) + number]] if FAMILIES[self.noise].spread else np.ones((len(z), 1))

    def means(
        self, z: Array, prediction: Prediction | None = None, rtol: float = RTOL, tuned: bool = False
    ) -> list[Array]:
        means = (prediction or self.prediction).means(self.values(z)[:, : len(self.keys)], rtol, tuned)
        return [floored(mean) if FAMILIES[self.noise].counts else mean for mean in means]

    @np.errstate(all="ignore")
    def __call__(self, z: Array, rtol: float = RTOL, tuned: bool = False) -> Array:
        """Minus infinity where the model cannot be run."""
        total = np.zeros(len(z))
        for i, mean in enumerate(self.means(z, None, rtol, tuned)):
            total += FAMILIES[self.noise].density(self.series[i].values, mean, self.spread(z, i)).sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    @np.errstate(all="ignore")
    def slope(self, z: Array, rtol: float = RTOL) -> Slope:
        family, (count, size), own = FAMILIES[self.noise], z.shape, len(self.keys)
        value, gradient, curvature = np.zeros(count), np.zeros(z.shape), np.zeros((count, size, size))
        seeds = (self.scales * np.cosh(z))[:, :own]
        for i, (mean, slopes) in enumerate(self.prediction.linearized(self.values(z)[:, :own], seeds, rtol)):
            if family.counts:
                slopes = np.where((mean < floored(mean))[..., None], 0, slopes / mean[..., None])
                mean = floored(mean)
            terms = family.terms(self.series[i].values, mean, self.spread(z, i))
            value += family.density(self.series[i].values, mean, self.spread(z, i)).sum(axis=1)
            gradient[:, :own] += (terms.by_mean[:, None] @ slopes)[:, 0]
            curvature[:, :own, :own] += (slopes * terms.mean_weight[..., None]).swapaxes(1, 2) @ slopes
            if family.spread:  # its scale is far below its least value, so its coordinate is its logarithm
                gradient[:, own + i] = np.sum(terms.by_spread, axis=1)
                bend = np.abs(np.sum(terms.spread_weight, axis=1))
                curvature[:, own + i, own + i] = np.maximum(bend, np.abs(gradient[:, own + i]) / 2)
        good = np.isfinite(value) & np.isfinite(curvature).all(axis=(1, 2)) & np.isfinite(gradient).all(axis=1)
        gradient[~good], curvature[~good] = 0, 0
        return Slope(np.where(good, value, -np.inf), gradient, curvature)
