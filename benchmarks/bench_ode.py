"""An ensemble of ODE runs beside SciPy, libRoadRunner and heyoka.

blom-sir at the Fig. 4b rates, 4,096 sets of (aI, nu), 101 points to t = 100. The error is the largest
difference from heyoka at machine precision. epiwary runs at the loosest tolerance whose error is no larger
than heyoka's. Compiling is left out for every tool.
"""

from harness import FIG_4B, best_of, report  # isort: skip

import heyoka
import numpy as np
import roadrunner
from scipy.integrate import odeint

import epiwary as ew
from epiwary.formats.models import model_text

SETS, FEW = 4096, 64  # the slow peers run the first few sets
TIMES, START = np.linspace(0, 100, 101), [9.9, 0, 0.1, 0, 0]
RNG = np.random.default_rng(0)
AI, NU = RNG.uniform(0.1, 3, SETS), RNG.uniform(0.2, 2, SETS)
MODEL = ew.load("blom-sir").set(FIG_4B).start(SU=9.9, I=0.1)


def field(y: list, _: float, aI: float, nu: float) -> list:
    SU, SA, I, RA, RU = y
    return [
        1.0 - SU * I - aI * I * SU + 0.01 * SA - 0.1 * SU,
        aI * I * SU - SA * I - (nu + 0.11) * SA,
        (SU + SA - 5.1) * I,
        nu * SA + 5.0 * I + aI * I * RU - 0.11 * RA,
        0.01 * RA - aI * I * RU - 0.1 * RU,
    ]


def with_heyoka(tolerance: float, width: int) -> tuple[float, np.ndarray]:
    state = heyoka.make_vars("SU", "SA", "I", "RA", "RU")
    system = list(zip(state, field(state, 0, heyoka.par[0], heyoka.par[1]), strict=True))
    start, grid = (np.repeat(np.array(column, dtype=float)[:, None], width, 1) for column in (START, TIMES))
    solver = heyoka.taylor_adaptive_batch(system, start, tol=tolerance, fast_math=True)

    def run() -> np.ndarray:
        values = np.empty((SETS, len(TIMES), 5))
        for i in range(0, SETS, width):
            solver.set_time(0.0)
            solver.state[:], solver.pars[0], solver.pars[1] = start, AI[i : i + width], NU[i : i + width]
            values[i : i + width] = solver.propagate_grid(grid)[-1].transpose(2, 0, 1)
        return values

    return best_of(7, run)


def with_roadrunner() -> tuple[float, np.ndarray]:
    runner = roadrunner.RoadRunner(model_text(MODEL, "model.xml"))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-16

    def one(i: int) -> np.ndarray:
        runner.reset()
        runner["aI"], runner["nu"] = AI[i], NU[i]
        return np.array(runner.simulate(0, 100, 101, list(MODEL.compartments)))

    return best_of(3, lambda: np.array([one(i) for i in range(FEW)]))


def with_scipy() -> tuple[float, np.ndarray]:
    options = {"rtol": 1e-10, "atol": 1e-16, "mxstep": 10**5}
    return best_of(2, lambda: np.array([odeint(field, START, TIMES, (AI[i], NU[i]), **options) for i in range(FEW)]))


def with_epiwary(rtol: float | None, threads: int) -> tuple[float, np.ndarray]:
    return best_of(15, lambda: ew.sweep(MODEL, {"aI": AI, "nu": NU}, until=100, rtol=rtol, threads=threads).values)


def main() -> None:
    truth = with_heyoka(2.2e-16, 8)[1]

    def judged(timed: tuple[float, np.ndarray]) -> tuple[float, float]:
        return timed[0] / len(timed[1]) * 1e6, float(abs(timed[1] - truth[: len(timed[1])]).max())

    peer, width = min((judged(with_heyoka(1e-10, width)), width) for width in (4, 8, 16, 32))
    rtol = next(r for r in 10 ** np.arange(-5, -13, -0.25) if judged(with_epiwary(r, 2))[1] <= peer[1])
    rows = {
        f"heyoka, batches of {width}": peer,
        "SciPy odeint": judged(with_scipy()),
        "libRoadRunner": judged(with_roadrunner()),
        f"epiwary, rtol {rtol:.1e}": judged(with_epiwary(rtol, 1)),
        "the same on 2 threads": judged(with_epiwary(rtol, 2)),
        "epiwary, default rtol": judged(with_epiwary(None, 1)),
    }
    lines = [[tool, f"{us:.1f}", f"{error:.1e}", f"{peer[0] / us:.3g}"] for tool, (us, error) in rows.items()]
    report("ODE ensemble", ["tool", "µs a run", "error", "speed against heyoka"], lines)


if __name__ == "__main__":
    main()
