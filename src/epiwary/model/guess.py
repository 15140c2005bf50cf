"""Which compartments are infected, as far as a model's structure tells."""

import numpy as np

from epiwary.model.evaluate import evaluate
from epiwary.model.expr import names_in
from epiwary.model.model import Model
from epiwary.model.roles import net_gain
from epiwary.model.structure import generic_values, scale_of


def _drivers(model: Model, index: int, values: dict[str, float]) -> set[str]:
    """The compartments, other than its sources, that raise a flow's rate and without which it stops."""
    flow, rate = model.flows[index], model._rates[index]
    others = [key for key in names_in(rate) if key in model._starts and key not in flow.sources]
    nudges = 1 + 1e-3 * np.eye(len(others), len(others) + 1, 1)
    trial = values | {key: values[key] * row for key, row in zip(others, nudges, strict=True)}
    base, *nudged = np.broadcast_to(evaluate([rate], trial, 1.0)[0], len(others) + 1)
    raising = {key for key, x in zip(others, nudged, strict=True) if x - base > 1e-12 * abs(base)}

    def stops_without(absent: set[str]) -> bool:
        return abs(evaluate([rate], values | {key: 1e-30 * values[key] for key in absent}, 1.0)[0]) <= 1e-6 * abs(base)

    needed = {key for key in raising if stops_without({key}) or not stops_without(raising - {key})}
    return (needed or raising) if stops_without(raising) else set()


def _reached(start: set[str], links: list[tuple[str, str]]) -> set[str]:
    while more := {b for a, b in links if a in start} - start:
        start = start | more
    return start


def likely_infected(model: Model) -> list[str]:
    """Those on a path from a transmission to a compartment that drives one.

    A transmission is a flow that needs someone besides the one who moves. In a host that passes nothing on, only
    the first stage and those whose names begin with I can be told from the recovered.
    """
    size, scale = len(model.compartments), scale_of(model)
    values = {key: float(x) for key, x in generic_values(model, [k for k, x in model._values.items() if not x]).items()}
    # With nearly everyone in the flow's source, even a weak driver outweighs its own part in the population.
    values |= dict(zip(model.compartments, scale * np.random.default_rng(0).uniform(1e-6, 2e-6, size), strict=True))
    drivers = [_drivers(model, i, values | dict.fromkeys(flow.sources, scale)) for i, flow in enumerate(model.flows)]
    contacts = [
        i for i, flow in enumerate(model.flows) if drivers[i] and flow.targets and net_gain(flow, model.aware) <= 0
    ]
    spreading = [i for i in contacts if model.flows[i].sources] or [i for i in contacts if len(drivers[i]) < size]
    exposed = {c for i in spreading for c in model.flows[i].sources}
    links = []
    for i, flow in enumerate(model.flows):  # progression; and shedding, as into water
        origins = () if i in spreading else flow.sources or drivers[i]
        links += [(a, b) for a in origins for b in flow.targets if flow.sources or b not in exposed]
    onward = _reached({c for i in spreading for c in model.flows[i].targets}, links)
    upstream = _reached({c for i in spreading for c in drivers[i]}, [(b, a) for a, b in links])
    core = onward & upstream
    feeding = {c for i in spreading if core & set(model.flows[i].targets) for c in model.flows[i].sources}
    spilled = {
        c
        for i in spreading
        if not feeding & set(model.flows[i].sources) and drivers[i] <= core
        for c in model.flows[i].targets
    }
    spilled |= {c for c in _reached(spilled, links) if c[0] in "Ii"}
    return [c for c in model.compartments if c in core or (c in spilled - exposed and core)]
