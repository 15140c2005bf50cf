"""Stochastic runs, and what they show together."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, whole_number
from epiwary.core.result import join_columns, page, table, wrap
from epiwary.model.structure import scale_of, warnings_about
from epiwary.simulation.batches import Batch, slices
from epiwary.simulation.exact import run_exactly
from epiwary.simulation.graphs import Graph, graph_of
from epiwary.simulation.measures import Measures
from epiwary.simulation.network import OnNetwork, run_on_network
from epiwary.simulation.process import Setting, whole_people
from epiwary.simulation.result import Simulation
from epiwary.simulation.tau import run_leaping

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_KEPT = 25_000_000  # numbers in the paths that are kept for quantiles


@dataclass(frozen=True)
class Probability:
    value: float
    lower: float
    upper: float

    @classmethod
    def of(cls, outcomes: NDArray[np.bool_]) -> "Probability":
        """With Wilson's 95% interval."""
        n, p, z = len(outcomes), float(outcomes.mean()), 1.959964
        middle, half = p + z * z / (2 * n), z * math.sqrt(p * (1 - p) / n + z * z / (4 * n * n))
        return cls(p, *(min(max((middle + sign * half) / (1 + z * z / n), 0), 1) for sign in (-1, 1)))

    def __str__(self) -> str:
        return f"{self.value:.3g} (95% interval {self.lower:.3g} to {self.upper:.3g})"


@dataclass(frozen=True, repr=False)
class Ensemble(Simulation):
    """`state` and `observables` are means over the runs; each of `measures` has a value per run."""

    runs: int
    events: int
    quantiles: Mapping[str, Mapping[str, Array]]
    extinction: Probability | None  # nobody is infected at the end
    major_outbreak: Probability | None
    paths: Mapping[str, Array]  # (run, time)
    frames: NDArray[np.uint8] | None  # on a lattice, the first run's compartments by (time, row, column)

    def _content(self) -> dict[str, Any]:
        return {key: value for key, value in super()._content().items() if key not in ("paths", "frames")}

    def _columns(self) -> Mapping[str, Any]:
        bands = {
            f"{key} {float(level):.1%}": x for key, levels in self.quantiles.items() for level, x in levels.items()
        }
        return join_columns(super()._columns(), bands if self.runs > 1 else {})

    def __str__(self) -> str:
        options = self.options
        title = f"{self.model._label} ({self.method}; {options['population']:,} individuals, seed {options['seed']})"
        lines = [f"{'The mean of ' * (self.runs > 1)}{self.runs:,} run{'s' * (self.runs > 1)}, {self.events:,} events."]
        if self.runs > 1 and self.extinction:
            lines += [
                f"Extinct by t = {self.t[-1]:g}: {self.extinction}",
                f"Major outbreak (over {options['major']:,} new cases): {self.major_outbreak}",
            ]
        rows = [[text, float(x.mean()), *np.quantile(x, LEVELS).tolist()] for text, x in self.measures.items()]
        spread = table(["measure", "mean", *(f"{level:.1%}" for level in LEVELS)], rows) if rows else ""
        return page(wrap(title), self._course(), "\n".join(lines), spread, notes=self.notes)


def _population(measures: Measures, given: Any, layers: tuple[Graph, ...]) -> int:
    model = measures.model
    if layers:
        if given is not None and given != layers[0].size:
            raise InputError(
                f"the network has {layers[0].size:,} nodes, which is the population. Leave --population out."
            )
        return layers[0].size
    size = scale_of(model)
    if given is None and (
        abs(size - round(size)) > 1e-9 * size
        or (size < 100 and any(x != round(x) for x in model.initial.values()))
        or size < 2
    ):
        raise InputError(
            f"the compartments sum to {size:g} and are not counts of people. "
            "Say how many there are with --population N."
        )
    return whole_number(round(size) if given is None else given, "the population", 1, 10**14)


def seed_of(seed: Any) -> int:
    return secrets.randbelow(10**9) if seed is None else whole_number(seed, "the seed", 0, 2**63)


def layers_of(seed: int, network: Any, awareness_network: Any = None, columns: str | None = None) -> tuple[Graph, ...]:
    if network is None:
        return ()
    rng = np.random.default_rng([seed, 0, 2])
    first = network if isinstance(network, Graph) else graph_of(network, rng, columns)
    return (first,) if awareness_network is None else (first, graph_of(awareness_network, rng, columns, first))


def simulate_individuals(
    measures: Measures,
    times: Array,
    method: str,
    population: Any,
    runs: Any,
    seed: int,
    major: Any,
    layers: tuple[Graph, ...],
    own_degree: bool,
    batch: Batch,
) -> Ensemble:
    model, runs, size = measures.model, whole_number(runs, "runs", 1, 10**8), _population(measures, population, layers)
    start, notes = whole_people(model, size)
    major = round(size ** (2 / 3)) if major is None else whole_number(major, "major", 0, 10**14)
    setting = Setting(model, tuple(measures.texts), times, start, scale_of(model) / size, seed)
    names = [*model.compartments, *model._lets]
    chunk = (
        max(1, min(runs // 8, 20_000 // size, 256))
        if layers
        else max(1, min(max(runs // 8, 32), 2048, 4_000_000 // (len(times) * len(names))))
    )
    tasks = [(a, b, runs >= 16) for a, b in slices(runs, chunk)]
    work: Any = run_on_network if layers else run_leaping if method == "tau" else run_exactly
    sums, parts, kept = np.zeros((len(times), len(names))), [], list[Array]()
    for part in batch.map("simulating", work, OnNetwork(setting, layers, own_degree) if layers else setting, tasks):
        paths = part.pop("paths")
        sums += paths.sum(axis=0)
        kept += [paths] * (len(kept) * paths.size < _MOST_KEPT)
        parts.append(part)
    whole = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    paths = np.concatenate(kept)
    if len(paths) < runs:
        notes.append(f"quantiles and paths are of the first {len(paths):,} runs; all else is of all runs.")
    if measures.finals and model.infected and not whole["extinct"].all():
        notes.append(
            f"final(...) is the value at t = {times[-1]:g}, when {(~whole['extinct']).sum():,} runs still had cases."
        )
    means, bands = dict(zip(names, sums.T / runs, strict=True)), np.quantile(paths, LEVELS, axis=0)
    graphs = dict(zip(("network", "awareness_network"), (layer.label for layer in layers), strict=False))
    return Ensemble(
        model=model,
        options={
            "until": times[-1],
            "points": len(times),
            "method": method,
            "population": size,
            "runs": runs,
            "seed": seed,
            "major": major,
            **graphs,
            "own_degree": own_degree,
        },
        t=times,
        state={c: means[c] for c in model.compartments},
        observables={key: means[key] for key in model._lets},
        measures=dict(zip(measures.texts, whole["measures"].T, strict=True)),
        method=f"exact, on {layers[0].label}" if layers else "tau-leaping" if method == "tau" else "exact",
        notes=(*warnings_about(model), *(note for layer in layers for note in layer.notes), *notes),
        runs=runs,
        events=int(whole["events"].sum()),
        quantiles={key: dict(zip(map(str, LEVELS), bands[:, :, i], strict=True)) for i, key in enumerate(names)},
        extinction=Probability.of(whole["extinct"]) if model.infected else None,
        major_outbreak=Probability.of(whole["cases"] > major) if model.infected else None,
        paths=dict(zip(names, paths.transpose(2, 0, 1), strict=True)),
        frames=whole["frames"].reshape(len(times), layers[0].side, -1) if len(whole.get("frames", ())) else None,
    )
