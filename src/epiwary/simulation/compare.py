"""`compare`: the mean field, the pair approximation and the network itself, side by side."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.errors import InputError
from epiwary.core.result import Result, join_columns, page, table, wrap
from epiwary.model.model import Model
from epiwary.model.pairs import pairs
from epiwary.model.structure import scale_of
from epiwary.simulation.ensemble import Ensemble, layers_of, seed_of
from epiwary.simulation.simulate import simulate


@dataclass(frozen=True, repr=False)
class Comparison(Result):
    model: Model
    network: Ensemble
    courses: Mapping[str, Mapping[str, Array]]  # by level of description, then by compartment
    distances: Mapping[str, Mapping[str, float]]  # the largest gap to the network's mean, as a share of the population
    notes: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        return {
            "inputs": self.model._inputs() | dict(self.network.options),
            "t": self.network.t,
            "courses": self.courses,
            "distances": self.distances,
        }

    def _columns(self) -> Mapping[str, Any]:
        return join_columns(
            {"t": self.network.t},
            {f"{c} {level}": x for level, course in self.courses.items() for c, x in course.items()},
        )

    def __str__(self) -> str:
        header = [
            "",
            *(f"{level} at the end" for level in self.courses),
            *(f"largest gap, {level}" for level in self.distances),
        ]
        rows = [
            [c, *(float(x[c][-1]) for x in self.courses.values()), *(f"{d[c]:.1%}" for d in self.distances.values())]
            for c in self.model.compartments
        ]
        gaps = " and ".join(f"the {level} by up to {max(d.values()):.1%}" for level, d in self.distances.items())
        summary = f"From the mean of the network runs, {gaps.replace(' by', ' differs by', 1)} of the population."
        return page(
            f"{self.model._label} ({self.network.method}, seed {self.network.options['seed']})",
            table(header, rows),
            wrap(summary),
            notes=self.notes,
        )


def compare(
    model: Model,
    until: float,
    points: int = 101,
    *,
    network: Any,
    runs: int = 10,
    seed: int | None = None,
    columns: str | None = None,
    **options: Any,
) -> Comparison:
    """Run all three from one start. The pairs use the network's mean degree; `options` are those of `simulate`."""
    if network is None:
        raise InputError("a comparison needs a network. Pass --network.")
    seed = seed_of(seed)
    (graph,) = layers_of(seed, network, columns=columns)
    run = simulate(model, until, points, network=graph, runs=runs, seed=seed, columns=columns, **options)
    assert isinstance(run, Ensemble)
    courses, notes = {"mean field": simulate(model, until, points).state}, list(run.notes)
    try:
        closed = simulate(pairs(model, round(len(graph.neighbours) / graph.size, 6)), until, points).observables
        courses["pairs"] = {c: closed[c] for c in model.compartments}
        if np.ptp(graph.strengths()) or options.get("awareness_network") is not None:
            notes.append(
                "the pairs assume one layer in which all nodes have the mean degree, which this network is not."
            )
    except InputError as error:
        notes.append(f"there is no pair approximation: {error}")
    distances = {
        level: {c: float(np.abs(x - run.state[c]).max()) / scale_of(model) for c, x in course.items()}
        for level, course in courses.items()
    }
    return Comparison(model, run, courses | {"network": run.state}, distances, tuple(notes))
