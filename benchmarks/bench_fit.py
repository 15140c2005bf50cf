"""The fit's speed beside SciPy's solve_ivp, and how often its 95% intervals cover the truth."""

import time
from pathlib import Path
from typing import Any

import harness
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import epiwary as ew
from epiwary.formats.series import Reading, read_table
from epiwary.inference import estimation, problem
from epiwary.inference.prediction import Prediction
from epiwary.simulation.batches import Batch

EXAMPLES = Path(__file__).parent.parent / "examples"
SETS = 200


class BySciPy(Prediction):
    """The school's SIR with its sensitivity equations written out by hand, at the same tolerance.

    LSODA is the fastest of its methods here, as some trial points are stiff.
    """

    def linearized(self, values: Any, seeds: Any, rtol: float = 1e-10) -> list[tuple[Any, Any]]:
        def field(t: float, y: Any, beta: float, gamma: float) -> list[float]:
            s, i, s_beta, i_beta, s_gamma, i_gamma = y.tolist()
            new = beta * s * i / 763
            by_beta, by_gamma = (
                (beta * (s_beta * i + s * i_beta) + s * i) / 763,
                beta * (s_gamma * i + s * i_gamma) / 763,
            )
            return [
                -new,
                new - gamma * i,
                -by_beta,
                by_beta - gamma * i_beta,
                -by_gamma,
                by_gamma - gamma * i_gamma - i,
            ]

        start, options = [762, 1, 0, 0, 0, 0], {"rtol": rtol, "atol": 763 * rtol**2}
        runs = np.array(
            [solve_ivp(field, (0, 14), start, "LSODA", self.times, args=x, **options).y for x in values.tolist()]
        )
        return [(runs[:, 1], runs[:, [3, 5]].swapaxes(1, 2) * seeds[:, None])]


def school() -> Any:
    model, observe = ew.load(EXAMPLES / "school.toml"), {"in_bed": "I"}
    table = read_table(EXAMPLES / "school.csv", list(observe), Reading(t0="1978-01-21"))
    series = problem.series_of(model, table, observe, [], None, False, [])
    return problem.likelihood_of(model, series, problem.read_unknowns("beta,gamma"), "poisson")


def speed() -> None:
    ours, peer = school(), school()
    vars(peer)["prediction"] = BySciPy(peer.model, peer.series, peer.keys)
    searches = [estimation.starting_points(ours, 32, seed) for seed in range(10)]

    def climbed(likelihood: Any) -> float:
        return min(estimation.maximize(likelihood, starts, Batch(1)).value[0] for starts in searches)

    def loss(z: Any) -> tuple[float, Any]:
        slope = peer.slope(z[None], 1e-7)
        return -slope.value[0], -slope.gradient[0]

    def by_lbfgs() -> float:
        box = np.array([np.min(searches, axis=(0, 1)) - 2, np.max(searches, axis=(0, 1)) + 2]).T
        return -max(
            min(minimize(loss, z, jac=True, method="L-BFGS-B", bounds=box).fun for z in starts) for starts in searches
        )

    runs = {
        "epiwary, with compiling": harness.best_of(1, lambda: climbed(ours)),
        "epiwary": harness.best_of(5, lambda: climbed(ours)),
        "solve_ivp, same optimiser": harness.best_of(2, lambda: climbed(peer)),
        "solve_ivp, L-BFGS-B": harness.best_of(1, by_lbfgs),
    }
    rows = [[key, f"{t:.3f}", f"{t / runs['epiwary'][0]:.1f}", f"{best:.6f}"] for key, (t, best) in runs.items()]
    harness.report(
        "Ten school fits, each from the same 32 starts, one thread", ["", "s", "ratio", "log-likelihood"], rows
    )


def coverage() -> None:
    truth = {"beta": 0.5, "I": 10, "rho": 0.4, "R0": 2.5}
    model, rng, rows = ew.load("seir").set(N=100_000), np.random.default_rng(0), []
    mean = truth["rho"] * -np.diff(ew.simulate(model, 120, 121).state["S"])
    noises = {
        "poisson": lambda: rng.poisson(mean),
        "negbin": lambda: rng.negative_binomial(8, 8 / (8 + mean)),
        "normal": lambda: rng.normal(mean, 40),
    }
    for noise, draw in noises.items():
        hits, began = np.zeros(len(truth)), time.perf_counter()
        for _ in range(SETS):
            data = {"t": np.arange(1, 121), "y": draw()}
            fit = ew.fit(model.set(beta=1).start(I=1), data, {"y": "rho*new(S -> E)"}, "beta,I,rho", t0=0, noise=noise)
            found = [*fit.estimates.values(), fit.R0]
            hits += [x.lower <= true <= x.upper for x, true in zip(found, truth.values(), strict=True)]
        rows.append([noise, *(f"{x:.1%}" for x in hits / SETS), f"{(time.perf_counter() - began) / SETS:.2f}"])
    harness.report(f"Coverage of 95% intervals over {SETS} simulated data sets", ["noise", *truth, "s a fit"], rows)


if __name__ == "__main__":
    speed()
    coverage()
