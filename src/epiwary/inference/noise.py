"""How observations scatter around the model: each family's likelihood, with what a Newton step needs."""

from typing import NamedTuple

import numpy as np
from scipy import special

from epiwary.core.arrays import Array

_SMALLEST_MEAN = 1e-200


class Terms(NamedTuple):
    """Per observation. The spread is on a log scale; a weight stands in for minus the second derivative."""

    by_mean: Array
    mean_weight: Array
    by_spread: Array | float = 0.0
    spread_weight: Array | float = 0.0


class Poisson:
    spread = ""  # the name of the family's own parameter
    counts = True

    def density(self, y: Array, mean: Array, spread: Array) -> Array:
        """Its logarithm, constants included."""
        return y * np.log(mean) - mean - special.gammaln(y + 1)

    def terms(self, y: Array, mean: Array, spread: Array) -> Terms:
        """The derivatives are by the log of the mean."""
        return Terms(y - mean, _reaching(y, mean, y - mean, mean))

    def variance(self, mean: Array, spread: Array) -> Array:
        return mean

    def draw(self, rng: np.random.Generator, mean: Array, spread: Array) -> Array:
        return rng.poisson(np.minimum(mean, 1e18))

    def spreads(self, y: Array) -> tuple[float, float, float]:
        """The least, a first guess, and the most."""
        raise NotImplementedError


class NegativeBinomial(Poisson):
    """The variance is mean + mean^2/k."""

    spread = "k"

    def density(self, y: Array, mean: Array, k: Array) -> Array:
        some = np.where(y > 0, y, 1)
        choose = np.where(y > 0, -special.betaln(k, some) - np.log(some), 0)
        return choose - k * np.log1p(mean / k) + y * np.log(mean / (k + mean))

    def terms(self, y: Array, mean: Array, k: Array) -> Terms:
        by_mean = k * (y - mean) / (k + mean)
        by_k = k * (special.digamma(y + k) - special.digamma(k) - np.log1p(mean / k)) - by_mean
        bend = k * k * (_trigamma(y + k) - _trigamma(k)) + k * mean / (k + mean) + k * by_mean / (k + mean)
        weight = _reaching(y, mean, by_mean, k * mean * (k + y) / (k + mean) ** 2)
        return Terms(by_mean, weight, by_k, -bend - by_k)

    def variance(self, mean: Array, k: Array) -> Array:
        return mean + mean * mean / k

    def draw(self, rng: np.random.Generator, mean: Array, k: Array) -> Array:
        return super().draw(rng, rng.gamma(k, mean / k), k)

    def spreads(self, y: Array) -> tuple[float, float, float]:
        return 1e-3, 5.0, 1e6  # at the most it is Poisson, to the digits that the likelihood has


class Normal(Poisson):
    spread, counts = "sd", False

    def density(self, y: Array, mean: Array, sd: Array) -> Array:
        return -0.5 * ((y - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))

    def terms(self, y: Array, mean: Array, sd: Array) -> Terms:
        """The derivatives are by the mean itself."""
        z = (y - mean) / sd
        return Terms(z / sd, np.ones_like(z) / sd**2, z * z - 1, z * z + 1)

    def variance(self, mean: Array, sd: Array) -> Array:
        return np.ones_like(mean) * sd**2

    def draw(self, rng: np.random.Generator, mean: Array, sd: Array) -> Array:
        return rng.normal(mean, sd)

    def spreads(self, y: Array) -> tuple[float, float, float]:
        size = float(np.abs(y).max()) or 1.0
        return 1e-6 * size, float(y.std()) or size, 1e6 * size  # below the least, the solver's error would show


def _trigamma(x: Array) -> Array:
    """To four digits, which is enough for a weight; SciPy's is a hundred times slower."""
    far = x + 2
    return 1 / x**2 + 1 / (x + 1) ** 2 + (1 + (0.5 + (1 / 6 - 1 / (30 * far**2)) / far) / far) / far


def _reaching(y: Array, mean: Array, slope: Array, bend: Array) -> Array:
    """`bend`, raised where a Newton step in the log of the mean would overshoot the count."""
    gap = np.log(np.maximum(y, _SMALLEST_MEAN) / mean)
    return np.maximum(bend, np.abs(slope) / np.maximum(np.abs(gap), 1e-3))


def floored(mean: Array) -> Array:
    return np.maximum(mean, _SMALLEST_MEAN)


FAMILIES = {"poisson": Poisson(), "negbin": NegativeBinomial(), "normal": Normal()}
