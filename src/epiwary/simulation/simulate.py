"""`simulate`: one model over time, as equations or as individuals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epiwary.core.errors import ComputationError, InputError, unknown
from epiwary.core.files import PathLike
from epiwary.model.expr import name
from epiwary.model.model import Model, require_model
from epiwary.model.reading import as_list
from epiwary.model.structure import warnings_about
from epiwary.simulation import ode
from epiwary.simulation.batches import Arrays, Batch
from epiwary.simulation.measures import Measures
from epiwary.simulation.result import Simulation

_METHODS = ("ode", "exact", "tau")


def _integrate(measures: Measures, task: tuple[ode.Array, float]) -> Arrays:
    model, (times, rtol) = measures.model, task
    system = measures.system([*map(name, model.compartments), *model._observables().values()])
    solution = measures.run(system, np.array([list(model.parameters.values())]), times, rtol)
    return {**vars(solution), "measures": measures.of_solution(solution, model.parameters, times)}


def _deterministic(measures: Measures, times: ode.Array, rtol: float) -> Simulation:
    model = measures.model
    (run,) = Batch(1).map("simulating", _integrate, measures, [(times, rtol)])  # on a thread, so that Ctrl-C stops it
    notes = [*warnings_about(model), *filter(None, [ode.METHOD_NOTES.get(run["method"][0])])]
    if run["status"][0]:
        cause = ode.failure(run["status"][0], run["reached"][0], run["reached"][0] >= times[-1])
        if run["reached"][0] < times[-1]:
            raise ComputationError(" ".join([f"the simulation failed: {cause}.", *warnings_about(model)]))
        notes.append(f"final(...) has no value: {cause}.")
    columns = dict(zip([*model.compartments, *model._lets], run["series"][0].T, strict=False))
    state = {c: columns[c] for c in model.compartments}
    if (negative := [c for c, x in state.items() if x.min() < 0]) and min(model.initial.values()) >= 0:
        notes.append(
            f"{negative[0]} turns negative by t = {times[np.argmax(state[negative[0]] < 0)]:g}: "
            "the equations allow that."
        )
    if sunk := [
        c
        for c, x in state.items()
        if x[0] > 0 and x.min() < 1e-280 and x[np.argmin(x) :].max() > 1e-100 and x.min() > 0
    ]:
        notes.append(f"{sunk[0]} falls below the range of floats and returns, so the time of its return is too early.")
    options = {"until": times[-1], "points": len(times), "method": "ode", "rtol": rtol}
    values = dict(zip(measures.texts, run["measures"][0].tolist(), strict=True))
    observables = {key: columns[key] for key in model._lets}
    return Simulation(model, options, times, state, observables, values, ode.METHODS[run["method"][0]], tuple(notes))


def simulate(
    model: Model,
    until: float,
    points: int = 101,
    *,
    method: str | None = None,
    measures: Sequence[str] = (),
    rtol: float | None = None,
    population: int | None = None,
    runs: int = 1,
    seed: int | None = None,
    major: int | None = None,
    network: Any = None,
    awareness_network: Any = None,
    own_degree: bool = False,
    columns: str | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
) -> Simulation:
    """The time course from 0 to `until`, at `points` even times.

    `method` is "ode", "exact" or "tau"; it is "exact" by default if a population, runs or a network are given.
    A major outbreak has more than `major` new cases. `columns` says what an edge list holds, such as "t,i,j".
    """
    times, plan = ode.time_grid(until, points), Measures(require_model(model), as_list(measures, "measures"))
    if plan.numbers:
        raise InputError(f"{plan.numbers[0]} is no property of a run. Get it from analyze or sweep.")
    individuals = population is not None or runs != 1 or network is not None
    method = ("exact" if individuals else "ode") if method is None else method
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if network is None and (awareness_network is not None or own_degree):
        raise InputError("a second layer and --own-degree need --network.")
    if (method == "ode" and individuals) or (method == "tau" and network is not None):
        raise InputError("--population and --runs need --method exact or tau, and --network needs exact.")
    if method == "ode":
        return _deterministic(plan, times, ode.checked_rtol(rtol))
    from epiwary.simulation.ensemble import layers_of, seed_of, simulate_individuals

    if checkpoint is not None and seed is None:
        raise InputError("a checkpoint needs a fixed --seed, so that the runs can be resumed.")
    seed = seed_of(seed)
    layers = layers_of(seed, network, awareness_network, columns)
    return simulate_individuals(
        plan, times, method, population, runs, seed, major, layers, own_degree, Batch(threads, scheduler, checkpoint)
    )
