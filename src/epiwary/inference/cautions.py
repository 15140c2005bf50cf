"""What a reader must know before trusting a fit, in words."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special

from epiwary.core.arrays import Array
from epiwary.core.errors import quoted
from epiwary.core.result import show
from epiwary.inference.climb import Summits
from epiwary.inference.estimation import Estimate
from epiwary.inference.likelihood import Likelihood
from epiwary.inference.profiles import IMPROVEMENT

_RARE = 0.01  # the chance of a false alarm
_FLAT = 1e-9  # an eigenvalue of the correlation-scaled information that is zero but for the solver's error


def tangled(likelihood: Likelihood, top: Array) -> list[str]:
    """The unknowns along which the fitted curves do not change at all."""
    own = len(likelihood.keys)
    information = likelihood.slope(top[None]).curvature[0, :own, :own]
    moving = np.flatnonzero(np.diag(information) > 0)
    size = np.sqrt(np.diag(information)[moving])
    values, vectors = np.linalg.eigh(information[np.ix_(moving, moving)] / np.outer(size, size))
    involved = np.abs(vectors[:, values < _FLAT]).max(axis=1, initial=0) > 0.02
    return [likelihood.unknowns[i].label for i in moving[involved]]


def on_estimates(estimates: Mapping[str, Estimate], ridge: list[str]) -> Iterator[str]:
    if ridge[1:]:
        yield (
            f"{', '.join(ridge[:-1])} and {ridge[-1]} are not identifiable one by one: "
            "the data determine only a combination of them. "
            "Fix one with --set, or observe another series."
        )
    for key, each in estimates.items():
        if each.status == "not identifiable" and not (ridge[1:] and key in ridge):
            yield f"{key} is not identifiable: the data limit it on neither side, and its value means nothing."
        elif each.status == "on a bound":
            yield (
                f"{key} sits on a bound, at {show(each.value)}: the best fit may lie beyond, "
                "and the intervals are rough."
            )
        elif each.status == "one-sided":
            yield f"the data limit {key} on one side only; the other end of its interval is a bound, or open."
        elif each.status == "undecided":
            yield f"the profile of {key} could not be followed to its end, so its interval is undecided."


def on_search(likelihood: Likelihood, tops: Summits) -> Iterator[str]:
    for each, z, top in zip(likelihood.unknowns, tops.z[0], likelihood.box[1], strict=True):
        if each.key and not each.stated[1] and z > top - 1e-3:
            yield (
                f"{each.label} has run off to the limit of the search. "
                "Give a better first guess with --set, or a range."
            )
    if not tops.converged[0]:
        yield "the search did not converge, so this may not be the maximum."
    if (reached := int((tops.value[1:] > tops.value[0] - 10 * IMPROVEMENT).sum())) < 2:
        yield (
            f"{reached} of {len(tops.value) - 1} starts reached this maximum, so a higher one may exist. "
            "Raise --starts."
        )
    if not likelihood.prediction.exact:
        yield (
            "the gradients are central differences, "
            "as the model is very large or has a jump that moves with the estimates."
        )


def on_residuals(likelihood: Likelihood, column: str, residuals: Array, spread: Estimate | None) -> Iterator[str]:
    """`residuals` are Pearson's."""
    count, name = len(residuals), f"column {quoted(column)}"
    free, squares = count * (1 - len(likelihood.keys) / likelihood.count), float(residuals @ residuals)
    if likelihood.noise == "poisson" and free > 0 and special.chdtrc(free, squares) < _RARE:
        yield (
            f"the counts in {name} are overdispersed for Poisson noise: they scatter {squares / free:.3g} times as "
            "much as it allows, so the intervals are too narrow. Try --noise negbin."
        )
    if likelihood.noise == "negbin" and spread and spread.upper is None:
        yield f"the counts in {name} scatter no more than Poisson noise explains."
    correlation = float(residuals[1:] @ residuals[:-1]) / (squares or 1)
    if correlation * np.sqrt(count) > special.ndtri(1 - _RARE) and squares > 0.1 * count:
        yield (
            f"the residuals of {name} come in runs (correlation {correlation:.2f} between neighbours): the model "
            "misses something, and the intervals and bands are too narrow."
        )
