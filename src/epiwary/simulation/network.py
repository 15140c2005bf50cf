"""Exact runs on a network of one or two layers."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiwary.compiler import jit, network
from epiwary.compiler.jumps import UNIT, Process
from epiwary.core.errors import InputError
from epiwary.model.expr import Expr, name, names_in, replace
from epiwary.model.nodes import TOTAL, near, rules_of
from epiwary.model.structure import scale_of
from epiwary.simulation.batches import Arrays, Portable, check_stop, control
from epiwary.simulation.graphs import Graph
from epiwary.simulation.process import Setting, table_of

_MOST_FRAME_CELLS = 60_000_000
_MOST_STATES = 250  # a node's state is one byte


@dataclass(frozen=True)
class OnNetwork(Portable):
    setting: Setting
    layers: tuple[Graph, ...]
    own_degree: bool

    @cached_property
    def rules(self) -> tuple[Process, network.Contacts]:
        model, kinds = self.setting.model, self.setting.model.compartments
        if len(kinds) > _MOST_STATES or any(key in kinds for event in model._events for key, _ in event.sets):
            raise InputError(
                f"on a network, a model has at most {_MOST_STATES} compartments, and its events set parameters only."
            )
        rules, watched, rates = rules_of(model), dict[tuple[int, int], Expr](), []
        if not rules or (self.layers[1:] and not any(rule.spreads_awareness for rule in rules)):
            raise InputError(
                "no flow makes anyone aware, so a second layer would carry nothing." if rules else "every rate is zero."
            )
        for rule, rate in zip(rules, self.setting.in_counts([rule.rate for rule in rules]), strict=True):
            layer, used = (len(self.layers) - 1) * rule.spreads_awareness, names_in(rate)
            seen = {
                c: watched.setdefault((layer, i), Expr("seen", (), len(watched)))
                for i, c in enumerate(kinds)
                if near(c) in used
            }
            rates += replace([rate], {name(near(c)): x * Expr("norm", (), layer) for c, x in seen.items()})
        sources, targets = (tuple(kinds.index(getattr(rule, end)) for rule in rules) for end in ("source", "target"))
        rates = replace(rates, {TOTAL: UNIT * self.layers[0].size})
        contacts = network.Contacts(
            sources,
            targets,
            tuple(rates),
            tuple(watched),
            tuple(g.weights is not None for g in self.layers),
            self.own_degree,
        )
        return self.setting.process([rule.flows for rule in rules]), contacts


def run_on_network(shared: OnNetwork, task: tuple[int, int, bool]) -> Arrays:
    (first, last, _), setting, (process, contacts), layers = task, shared.setting, shared.rules, shared.layers
    machine, size, points = network.kernel(process, contacts), layers[0].size, len(setting.times)
    series, ends = np.empty((last - first, points, len(process.outputs))), np.zeros((last - first, process.end_width))
    strengths, total = [layer.strengths() for layer in layers], scale_of(setting.model)
    norms = np.array([total / each.mean() for each in strengths])
    filming = first == 0 and layers[0].side > 0 and points * size <= _MOST_FRAME_CELLS
    frames = np.zeros((points * filming, size), dtype=np.uint8)
    members = np.empty(network.BINS * size, dtype=np.int32)  # only the pages of bins in use are ever touched
    links = [
        array for g in layers for array in (g.begins, g.neighbours, np.zeros(1) if g.weights is None else g.weights)
    ]
    people = np.repeat(np.arange(process.people, dtype=np.uint8), setting.start.astype(int))
    fixed = setting.inputs, setting.first_state, table_of(process), np.append(setting.times, math.inf)
    rng = np.random.default_rng([setting.seed, first, 1])
    for i, seeds in enumerate(setting.seeds(first, last - first)):
        records = jit.aligned(size * contacts.record).reshape(size, -1)
        records.view(np.uint8)[:, 0] = rng.permutation(people)
        for k, each in enumerate(strengths if shared.own_degree else ()):
            records[:, 1 + len(contacts.watched) + k] = total / np.where(each > 0, each, np.inf)
        arrays = (
            *fixed[:2],
            seeds,
            *fixed[2:],
            series[i],
            ends[i],
            control(),
            jit.aligned(machine.workspace),
            records,
            members,
            frames,
            norms,
            *links,
        )
        machine.run(size, points, int(filming and i == 0), *map(jit.address, arrays))
        check_stop()
    return setting.summary(series, ends, {"frames": frames})
