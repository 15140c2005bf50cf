"""Maximising from many points in step, so that each round is one call to the compiled model.

The method is Levenberg and Marquardt's inside a box, with a secant correction to the curvature where the
residuals are large (Dennis, Gay and Welsch's idea). SciPy's optimisers take one point at a time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epiwary.core.arrays import Array
from epiwary.inference.likelihood import Slope

_LONGEST = 2.0  # in any coordinate: a factor of 7 in a parameter
_ROUNDS = 400
_NEAR = 5.0  # a summit this little below the best may still matter for an interval
_NOISE = 1e-6  # a change in the log-likelihood below this may be the solver's error


class Summits(NamedTuple):
    z: Array
    value: Array
    converged: Array


def _outer(a: Array, b: Array) -> Array:
    return a[:, :, None] * b[:, None, :]


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _step(z: Array, gradient: Array, curvature: Array, damping: Array, box: Array) -> tuple[Array, Array]:
    """The damped step, and the gain that a full Newton step promises. A coordinate pressed to a bound stays."""
    free = ~(((z <= box[0]) & (gradient <= 0)) | ((z >= box[1]) & (gradient >= 0)))
    gains = []
    for _ in range(2):
        sizes, axes = np.linalg.eigh(curvature * _outer(free, free))
        sizes = np.abs(sizes) + 1e-13 * np.abs(sizes).max(axis=1, keepdims=True) + 1e-9
        along = _times(axes.swapaxes(1, 2), gradient * free)
        gains.append((along**2 / sizes).sum(axis=1) / 2)
        step = _times(axes, along / np.maximum(sizes + damping[:, None], np.abs(along) / _LONGEST)) * free
        blocked = ((z <= box[0]) & (step < 0)) | ((z >= box[1]) & (step > 0))
        if not blocked.any():
            break
        free &= ~blocked
    return np.clip(z + step, *box) - z, gains[0]


@np.errstate(all="ignore")
def climb(
    function: Callable[[Array, Array], Slope], starts: Array, box: Array, tolerance: float, racing: bool = False
) -> Summits:
    """`function(z, rows)` is called with the points of the rows that still climb.

    If they are `racing` on one function, a row is given up after two steps at a pace that cannot bring it
    near the best.
    """
    z, rows = np.clip(starts, *box), np.arange(len(starts))
    value, gradient, curvature = function(z, rows)
    secant, trusted = np.zeros_like(curvature), np.zeros(len(z), dtype=bool)
    damping, converged = np.ones(len(z)), np.zeros(len(z), dtype=bool)
    rows = rows[np.isfinite(value)]
    slow = np.zeros(len(z), dtype=int)
    for _ in range(_ROUNDS):
        model = curvature[rows] + secant[rows] * trusted[rows, None, None]
        step, gain = _step(z[rows], gradient[rows], model, damping[rows], box)
        stuck = np.abs(step).max(axis=1, initial=0) < 1e-10
        converged[rows] = gain < np.where(stuck, 1e-2, 1e-4)
        going = (gain >= tolerance) & ~stuck & (slow[rows] < 2)
        rows, step, gain, model = rows[going], step[going], gain[going], model[going]
        if not len(rows):
            break
        new = function(z[rows] + step, rows)
        rise, linear = new.value - value[rows], (gradient[rows] * step).sum(axis=1)
        plain, extra = linear - (step * _times(curvature[rows], step)).sum(axis=1) / 2, _times(secant[rows], step)
        corrected = plain - (step * extra).sum(axis=1) / 2
        promised = np.where(trusted[rows], corrected, plain)
        # Near the top, values are too noisy to compare; the gradients at both ends still give the rise.
        by_slopes = (linear + (new.gradient * step).sum(axis=1)) / 2
        rise = np.where((np.abs(rise) < _NOISE) & (np.abs(by_slopes) < _NOISE), by_slopes, rise)
        better, ratio = rise > 0, np.nan_to_num(rise / np.abs(promised))
        refusal = np.maximum(4 * damping[rows], np.abs(linear) / (step**2).sum(axis=1))
        damping[rows] = np.where(
            better, damping[rows] * np.maximum(0.1, 1 - (2 * np.minimum(ratio, 1) - 1) ** 3), refusal
        )
        trusted[rows] = (np.abs(rise - corrected) < np.abs(rise - plain)) & (np.abs(rise) < 10)
        missed = gradient[rows] - new.gradient - _times(new.curvature, step) - extra
        length = (step**2).sum(axis=1)[:, None, None]
        both = _outer(missed, step) + _outer(step, missed)
        update = (both - (missed * step).sum(axis=1)[:, None, None] * _outer(step, step) / length) / length
        near = better & (rise < 10)
        secant[rows[near]] += update[near]
        secant[rows[better & ~near]] = 0
        moved = rows[better]
        z[moved] = np.clip(z[moved] + step[better], *box)
        value[moved], gradient[moved], curvature[moved] = (each[better] for each in new)
        slow[moved] = (slow[moved] + racing) * (value[moved] + _ROUNDS * rise[better] < value.max() - _NEAR)
    return Summits(z, value, converged)
