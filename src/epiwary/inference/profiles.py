"""Profile-likelihood intervals for any function of the unknowns.

A point that maximises the log-likelihood less a penalty on (g - target)^2 lies exactly on the profile of g,
whatever the penalty's weight. So a parameter and R0 are profiled alike, and all ends advance together.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.progress import Progress
from epiwary.inference.climb import Summits, climb
from epiwary.inference.likelihood import Likelihood, Slope

Quantity = Callable[[Array], tuple[Array, Array]]  # its value and its gradient at each point

_ROUNDS, _LONGEST = 60, 3.0
_MATCH = 2e-4  # of the threshold's root: the end of an interval is good to about this share of its half-width
IMPROVEMENT = 1e-3


@dataclass
class Walk:
    """The search for one end of one interval. Positions are of the quantity times `sign`, so they rise."""

    quantity: Quantity
    sign: int
    z: Array  # the outermost point known to lie inside
    position: float
    height: float  # the root of twice the loss in log-likelihood
    stride: float
    drift: Array  # how z moves with the position
    outside: tuple[float, float] | None = None
    outcome: str = ""  # "crossed", "edge" (of the box) or "failed"
    end: Array | None = None
    slack: float = 1.0
    rounds: int = 0

    def __post_init__(self) -> None:
        self.unit = self.stride  # about the interval's half-width

    def target(self, level: float) -> float:
        if self.outside is None:
            return self.position + self.stride
        share = (level - self.height) / (self.outside[1] - self.height)
        stubborn = self.rounds % 3 == 2 and not 0.02 < share < 0.98 and self.outside[1] > 1.5 * level
        return self.position + (0.5 if stubborn else max(share, 1e-4)) * (self.outside[0] - self.position)

    def record(self, target: float, z: Array, position: float, height: float, level: float) -> None:
        wanted, moved = target - self.position, position - self.position
        self.rounds += 1
        if abs(height - level) < _MATCH * level:
            self.outcome, self.end = "crossed", z
        elif height > level:
            self.outside = (position if np.isfinite(height) and moved > 0 else target), min(height, 10 * level)
        elif moved < 0.05 * wanted and self.outside is None:
            self.slack /= 30  # either the box ends here, or the penalty was too soft
            self.outcome, self.end = ("edge", z) if self.slack < 1e-2 else ("", None)
        elif moved > 0:
            steepness = (height - self.height) / moved
            aimed = 1.05 * (level - height) / steepness if steepness > 0 else np.inf
            self.stride = min(aimed, 4 * wanted, _LONGEST)
            self.drift, self.z, self.position, self.height = (z - self.z) / moved, z, position, height
        if not self.outcome and self.outside and self.outside[0] - self.position < 1e-6 * self.unit:
            # The profile jumps. If the far side was only a poor summit, a short step from here passes it.
            retried, self.slack = self.slack < 0.5, self.slack / 3
            self.outcome, self.end = ("crossed", self.z) if retried else ("", None)
            self.outside, self.stride = None, 1e-2 * self.unit


def _begin(quantity: Quantity, sign: int, tops: Summits, covariance: Array, level: float) -> Walk:
    """From the outermost summit that is inside the interval."""
    heights = np.sqrt(2 * (tops.value[0] - tops.value))
    points, heights = tops.z[heights < level], heights[heights < level]
    values, gradients = quantity(points)
    positions = np.nan_to_num(sign * values, nan=-np.inf)
    variance = max(float(gradients[0] @ covariance @ gradients[0]), 1e-18)
    i = int(np.argmax(positions)) if positions.max() > positions[0] + 0.1 * np.sqrt(variance) else 0
    stride = min(0.5, level * np.sqrt(variance))
    drift = sign * covariance @ gradients[0] / variance * (i == 0)
    return Walk(quantity, sign, points[i], positions[i], heights[i], stride, drift)


@np.errstate(all="ignore")
def _advance(likelihood: Likelihood, walks: Sequence[Walk], top: float, level: float) -> Summits:
    targets = np.array([walk.target(level) for walk in walks])
    strides = targets - [walk.position for walk in walks]
    # Soft enough to slide along a curved constraint, and stiff enough to hold against the profile's slope.
    weights = 1 / np.array(
        [max(s * w.slack, 1e-7 * w.unit) * max(s, 0.02 * w.stride) / 400 for s, w in zip(strides, walks, strict=True)]
    )

    def positions(z: Array, rows: Array) -> tuple[Array, Array]:
        found = [walks[row].quantity(z[[i]]) for i, row in enumerate(rows)]
        signs = np.array([walks[row].sign for row in rows])
        return signs * np.concatenate([x for x, _ in found]), signs[:, None] * np.concatenate([g for _, g in found])

    def penalised(z: Array, rows: Array) -> Slope:
        own, (position, gradient) = likelihood.slope(z), positions(z, rows)
        miss, gradient, weight = position - targets[rows], np.nan_to_num(gradient), weights[rows]
        return Slope(
            np.nan_to_num(own.value - weight * miss**2 / 2, nan=-np.inf, neginf=-np.inf),
            own.gradient - np.nan_to_num(weight * miss)[:, None] * gradient,
            own.curvature + weight[:, None, None] * gradient[:, :, None] * gradient[:, None, :],
        )

    last = np.array([walk.z for walk in walks])
    ahead = np.clip(
        last + np.clip(strides[:, None] * [walk.drift for walk in walks], -_LONGEST, _LONGEST), *likelihood.box
    )
    rows = np.arange(len(walks))
    starts = np.where((penalised(ahead, rows).value > penalised(last, rows).value)[:, None], ahead, last)
    found = climb(penalised, starts, likelihood.box, 1e-5)
    values = likelihood(found.z)
    for walk, target, z, position, value in zip(
        walks, targets, found.z, positions(found.z, rows)[0], values, strict=True
    ):
        walk.record(target, z, position, float(np.sqrt(max(2 * (top - value), 0))), level)
    return Summits(found.z, values, found.converged)


def _is_free(walk: Walk, likelihood: Likelihood) -> bool:
    """Whether nothing explains why the walk went no further: no bound, and the quantity still has a slope."""
    assert walk.end is not None
    return bool(
        np.abs(walk.end - likelihood.box).min() > 1e-3 and np.abs(walk.quantity(walk.end[None])[1]).max() > 1e-3
    )


def profile(likelihood: Likelihood, quantities: Sequence[Quantity], tops: Summits, level: float) -> list[Walk] | Array:
    """The lower and the upper walk of each quantity; or a point that is better than the first of `tops`."""
    free = (tops.z[0] > likelihood.box[0]) & (tops.z[0] < likelihood.box[1])
    curvature = likelihood.slope(tops.z[:1]).curvature[0] * np.outer(free, free)
    covariance = np.linalg.inv(curvature + np.eye(len(free)))
    walks = [_begin(quantity, sign, tops, covariance, level) for quantity in quantities for sign in (-1, 1)]
    with Progress("finding intervals", len(walks)) as progress:
        for _ in range(_ROUNDS):
            if not (going := [walk for walk in walks if not walk.outcome]):
                break
            progress.update(len(walks) - len(going))
            found = _advance(likelihood, going, tops.value[0], level)
            if found.value.max() > tops.value[0] + IMPROVEMENT:
                return found.z[np.argmax(found.value)]
    for walk in walks:
        walk.outcome = (
            "failed" if not walk.outcome or (walk.outcome == "edge" and _is_free(walk, likelihood)) else walk.outcome
        )
    return walks
