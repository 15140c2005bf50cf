"""Draws from the posterior by emcee, with all walkers of a step in one call to the compiled model.

The prior is flat in the likelihood's coordinates: uniform in the logarithm of each unknown within its bounds,
and uniform in the value itself very near zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.progress import Progress
from epiwary.inference.likelihood import Likelihood

_RTOL = 1e-8
_DRAWS = 4_000


@dataclass(frozen=True)
class Posterior:
    samples: Mapping[str, Array]
    summary: Mapping[str, Mapping[str, float]]  # the median, and the ends of the central 95%
    steps: int
    autocorrelation_time: float
    converged: bool


def _walkers(likelihood: Likelihood, top: Array, count: int, rng: np.random.Generator) -> Array:
    """From the normal approximation, drawn in towards the top wherever that is poor."""
    slope = likelihood.slope(top[None])
    covariance = np.linalg.inv(slope.curvature[0] + np.diag(1 + slope.gradient[0] ** 2))
    offsets = rng.multivariate_normal(np.zeros(len(top)), covariance, count, method="eigh", check_valid="ignore")
    low, high = likelihood.box
    for _ in range(40):
        z = np.clip(high - np.abs(high - low - np.abs(top + offsets - low)), low, high)  # reflected at the bounds
        poor = ~(likelihood(z, _RTOL) > slope.value[0] - 3 * len(top) - 5)
        if not poor.any():
            break
        offsets[poor] /= 2
    return z


def sample(likelihood: Likelihood, top: Array, seed: int, thorough: bool) -> tuple[Array, int, float, bool]:
    """Draws, the steps taken, their autocorrelation time, and whether the chain is long enough for that time."""
    import emcee

    def density(z: Array) -> Array:
        inside = ((z >= likelihood.box[0]) & (z <= likelihood.box[1])).all(axis=1)
        result = np.full(len(z), -np.inf)
        result[inside] = likelihood(z[inside], _RTOL, tuned=True)
        return result

    rng, count = np.random.default_rng([seed, 1]), 16 * max(4, (len(top) + 1) // 2)
    moves = [(emcee.moves.DEMove(), 0.6), (emcee.moves.DEMove(gamma0=0.15), 0.2), (emcee.moves.StretchMove(), 0.2)]
    sampler = emcee.EnsembleSampler(count, len(top), density, moves=moves, vectorize=True)
    state = emcee.State(_walkers(likelihood, top, count, rng), random_state=np.random.RandomState(seed).get_state())
    wanted, most = (50, 25_600) if thorough else (20, 3_200)  # 50 autocorrelation times is emcee's own advice
    with Progress("sampling", most) as progress, np.errstate(all="ignore"):
        while True:
            for _ in sampler.sample(state, iterations=sampler.iteration or 400, skip_initial_state_check=True):
                progress.update(sampler.iteration)
            state = sampler.get_last_sample()
            chain = sampler.get_chain(discard=sampler.iteration // 4)
            time = float(emcee.autocorr.integrated_time(chain, tol=0).max())
            if len(chain) > wanted * time or sampler.iteration >= most:
                break
    draws = rng.permutation(chain.reshape(-1, len(top)))[:_DRAWS]
    return draws, sampler.iteration, time, len(chain) > wanted * time


def summarized(samples: Mapping[str, Array]) -> dict[str, dict[str, float]]:
    return {
        key: dict(zip(("median", "lower", "upper"), np.nanquantile(x, [0.5, 0.025, 0.975]).tolist(), strict=True))
        for key, x in samples.items()
    }
