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
TOWN, TRUTH = ew.load("seir").set(N=100_000), {"beta": 0.5, "I": 10, "rho": 0.4, "R0": 2.5}
CASES = TRUTH["rho"] * -np.diff(ew.simulate(TOWN, 120, 121).state["S"])
GUESS, REPORTED = TOWN.set(beta=1).start(I=1), {"y": "rho*new(S -> E)"}


def solved(field: Any, start: list[float], times: Any, rtol: float, rates: Any) -> Any:
    """At epiwary's tolerances. LSODA is the fastest of the methods here, as some trial points are stiff."""
    run = solve_ivp(field, (0, times[-1]), start, "LSODA", times, args=rates, rtol=rtol, atol=start[0] * rtol**2)
    return run.y if run.success else np.full((len(start), len(times)), np.nan)


class School(Prediction):
    """SIR, with its sensitivity equations written out by hand."""

    def linearized(self, values: Any, seeds: Any, rtol: float = 1e-10) -> list[tuple[Any, Any]]:
        def field(t: float, y: Any, beta: float, gamma: float) -> list[float]:
            s, i, s_b, i_b, s_g, i_g = y.tolist()
            new, by_b, by_g = (
                beta * s * i / 763,
                (beta * (s_b * i + s * i_b) + s * i) / 763,
                beta * (s_g * i + s * i_g) / 763,
            )
            return [-new, new - gamma * i, -by_b, by_b - gamma * i_b, -by_g, by_g - gamma * i_g - i]

        runs = np.array([solved(field, [762, 1, 0, 0, 0, 0], self.times, rtol, x) for x in values.tolist()])
        return [(runs[:, 1], runs[:, [3, 5]].swapaxes(1, 2) * seeds[:, None])]


class Town(Prediction):
    """SEIR and the running total of its cases, likewise."""

    def linearized(self, values: Any, seeds: Any, rtol: float = 1e-10) -> list[tuple[Any, Any]]:
        def field(t: float, y: Any, beta: float) -> list[float]:
            (s, _, i, _), by_b, by_i = rows = y.reshape(3, 4).tolist()
            news = beta * s * i, beta * (by_b[0] * i + s * by_b[2]) + s * i, beta * (by_i[0] * i + s * by_i[2])
            slopes = []
            for new, (_, exposed, infectious, _) in zip(news, rows, strict=True):
                slopes += [-new / 1e5, new / 1e5 - exposed / 3, exposed / 3 - 0.2 * infectious, new / 1e5]
            return slopes

        starts = [[max(1e5 - i, 0), 0, i, 0, 0, 0, 0, 0, -1, 0, 1, 0] for i in values[:, 1].tolist()]
        runs = [
            solved(field, start, self.times, rtol, [beta])
            for start, beta in zip(starts, values[:, 0].tolist(), strict=True)
        ]
        (cases, by_b, by_i), rho = np.diff(runs)[:, 3::4].swapaxes(0, 1), values[:, 2:]
        return [(rho * cases, np.stack([rho * by_b, rho * by_i, cases], axis=2) * seeds[:, None])]


def likelihood_of(model: Any, data: Any, observe: dict[str, str], estimate: str, t0: Any) -> Any:
    spans, table = problem.read_unknowns(estimate), read_table(data, list(observe), Reading(t0=t0))
    model = problem.with_fractions(model, spans, list(observe.values()))
    return problem.likelihood_of(model, problem.series_of(model, table, observe, [], None, False, []), spans, "poisson")


def speed(title: str, by_hand: type[Prediction], repeats: int, *task: Any) -> None:
    ours, peer = likelihood_of(*task), likelihood_of(*task)
    vars(peer)["prediction"] = by_hand(peer.model, peer.series, peer.keys)
    searches = [estimation.starting_points(ours, 32, seed) for seed in range(repeats)]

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
        f"{title}: {repeats} fits, each from the same 32 starts, on one thread",
        ["", "s", "ratio", "log-likelihood"],
        rows,
    )


def coverage() -> None:
    rng, rows = np.random.default_rng(0), []
    noises = {
        "poisson": lambda: rng.poisson(CASES),
        "negbin": lambda: rng.negative_binomial(8, 8 / (8 + CASES)),
        "normal": lambda: rng.normal(CASES, 40),
    }
    for noise, draw in noises.items():
        hits, began = np.zeros(len(TRUTH)), time.perf_counter()
        for _ in range(SETS):
            data = {"t": np.arange(1, 121), "y": draw()}
            fit = ew.fit(GUESS, data, REPORTED, "beta,I,rho", t0=0, noise=noise)
            found = [*fit.estimates.values(), fit.R0]
            hits += [x.lower <= true <= x.upper for x, true in zip(found, TRUTH.values(), strict=True)]
        rows.append([noise, *(f"{x:.1%}" for x in hits / SETS), f"{(time.perf_counter() - began) / SETS:.2f}"])
    harness.report(f"Coverage of 95% intervals over {SETS} simulated data sets", ["noise", *TRUTH, "s a fit"], rows)


if __name__ == "__main__":
    school = ew.load(EXAMPLES / "school.toml"), EXAMPLES / "school.csv", {"in_bed": "I"}, "beta,gamma", "1978-01-21"
    speed("The school", School, 10, *school)
    counts = {"t": np.arange(1, 121), "y": np.random.default_rng(0).poisson(CASES)}
    speed("SEIR, 120 days", Town, 2, GUESS, counts, REPORTED, "beta,I,rho", 0)
    coverage()
