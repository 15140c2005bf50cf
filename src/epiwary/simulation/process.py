"""From a model and its measures to a jump process in whole individuals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from epiwary.compiler.jumps import UNIT, Process
from epiwary.compiler.system import zero_time
from epiwary.core.arrays import Array
from epiwary.core.errors import ComputationError, InputError, quoted
from epiwary.model.calculus import along
from epiwary.model.expr import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    add,
    apply,
    choose,
    contains,
    name,
    names_in,
    num,
    replace,
    substitute,
    walk,
)
from epiwary.model.model import Model
from epiwary.model.parts import Event
from epiwary.model.roles import net_gain
from epiwary.model.terms import per_head
from epiwary.simulation.batches import Arrays, Portable
from epiwary.simulation.measures import Measures
from epiwary.simulation.ode import events_of

CASES = "@cases"


def whole_people(model: Model, population: int) -> tuple[Array, list[str]]:
    """The starting state as counts that sum to `population`, by largest remainders; and a note if that empties a
    class."""
    shares = list(model._state.values())
    if min(shares) < 0 or not sum(shares):
        raise InputError("a simulation of individuals needs a starting state that is non-negative and not empty.")
    wanted = [share * population / sum(shares) for share in shares]
    counts = [int(x) for x in wanted]
    for i in sorted(range(len(counts)), key=lambda i: counts[i] - wanted[i])[: population - sum(counts)]:
        counts[i] += 1
    lost = [c for c, x, n in zip(model.compartments, wanted, counts, strict=True) if x and not n]
    return np.array(counts, dtype=float), [
        f"{c} starts empty: its share is less than one individual in {population:,}." for c in lost
    ]


@dataclass(frozen=True)
class Setting(Portable):
    """All that a batch of stochastic runs needs. The outputs are the state, the observables, the cases, and the
    measures' own."""

    model: Model
    texts: tuple[str, ...]
    times: Array
    start: Array
    unit: float
    seed: int

    @cached_property
    def measures(self) -> Measures:
        return Measures(self.model, self.texts)

    @cached_property
    def tallies(self) -> dict[str, Expr]:
        gains = [
            max(net_gain(flow, self.model.infected), Fraction(0)) * bool(flow.sources) for flow in self.model.flows
        ]
        return {CASES: add(*(num(gain) * Expr("flow", (), i) for i, gain in enumerate(gains)))} | self.measures.tallies

    @property
    def inputs(self) -> Array:
        return np.array([*self.model.parameters.values(), self.unit])

    @property
    def first_state(self) -> Array:
        return np.append(self.start, np.zeros(len(self.tallies)))

    def in_counts(self, roots: Sequence[Expr]) -> list[Expr]:
        return substitute(roots, {key: name(key) * UNIT for key in (*self.model.compartments, *self.tallies)})

    def _event(self, event: Event) -> Event:
        """Compartments that are set together are rounded together, so that a transfer loses nobody."""
        condition, *values = self.in_counts([event.condition, *(value for _, value in event.sets)])
        sets, running = [], [ZERO]
        for (key, _), value in zip(event.sets, values, strict=True):
            if key in self.model.compartments:
                running.append(running[-1] + apply("max", value / UNIT, ZERO))
                value = apply("floor", running[-1] + 0.5) - apply("floor", running[-2] + 0.5)
            sets.append((key, value))
        return Event(condition, tuple(sets), event.once, event.at_start)

    def _breaks(self) -> list[Expr]:
        tests = [
            node
            for node in walk(event.condition for event in events_of(self.model))
            if node.op in COMPARISONS and contains([node], "time")
        ]
        times = {test: zero_time(test.args[0] - test.args[1], self.model.compartments) for test in tests}
        if unknown := [test for test, time in times.items() if time is None]:
            raise InputError(
                f"the event condition {quoted(unknown[0])} cannot be timed exactly for individuals. "
                "Compare t with a fixed time, or list times with at = [...]."
            )
        return [time for time in times.values() if time is not None]

    def process(self, jumps: Sequence[Sequence[int]]) -> Process:
        """`jumps` lists the flows that make up each jump."""
        model, measures, integrands = self.model, self.measures, list(self.tallies.values())
        flows = [Expr("flow", (), i) for i in range(len(model.flows))]
        counted = [along(integrands, {flow: ONE}) for flow in flows]
        drifts = replace(integrands, dict.fromkeys(flows, ZERO))
        if contains([*drifts, *measures.peaks], "time") or any(x.op != "num" for row in counted for x in row):
            raise InputError(
                "for individuals, total() takes a flow or an expression in the state, and peak() one without t."
            )
        rows = []
        for each in jumps:
            moved = [
                sum((model.flows[i].changes.get(c, Fraction(0)) for i in each), Fraction(0)) for c in model.compartments
            ]
            if any(size.denominator > 1 for size in moved):
                raise InputError(f"{model._flow_label(each[0])}: individuals cannot move in fractions.")
            rows.append(
                tuple(map(float, moved + [sum(counted[i][k].value for i in each) for k in range(len(integrands))]))
            )
        outputs = [
            *map(name, model.compartments),
            *model._observables().values(),
            name(CASES),
            *map(name, measures.watched),
            *measures.finals,
        ]
        return Process(
            states=(*model.compartments, *self.tallies),
            people=len(model.compartments),
            inputs=(*model.parameters, UNIT.value),
            changes=tuple(rows),
            drifts=(*[ZERO] * len(model.compartments), *(x / UNIT for x in self.in_counts(drifts))),
            outputs=tuple(self.in_counts(outputs)),
            peaks=tuple(self.in_counts(measures.peaks)),
            events=tuple(map(self._event, events_of(model))),
            breaks=tuple(self._breaks()),
        )

    @cached_property
    def mixed(self) -> tuple[Process, tuple[Expr, ...]]:
        """The well-mixed process, and its rates. No flow takes more than there are."""
        model, rates = self.model, []
        for flow, plain, rate in zip(model.flows, model._rates, self.in_counts(model._rates), strict=True):
            divides = set(model.compartments) & set(
                names_in(*(node.args[1] for node in walk([plain]) if node.op == "div"))
            )
            needs = [
                apply(">=", name(c), num(n)) for c, n in flow.takes if divides or n != 1 or per_head(plain, c) is None
            ]
            rates.append(choose(apply("and", *needs), rate, ZERO) if needs else rate)
        return self.process([[i] for i in range(len(model.flows))]), tuple(rates)

    def seeds(self, first: int, count: int) -> Any:
        return np.random.default_rng([self.seed, first]).integers(1, 2**63, (count, 4))

    def summary(self, series: Array, ends: Array, more: Mapping[str, Any] | None = None) -> Arrays:
        """What is kept of some finished runs."""
        if ends[:, -1].any():
            raise ComputationError(
                f"the simulation failed at t = {ends[ends[:, -1] != 0][0, -2]:.6g}: a rate is negative, "
                "undefined or without bound. "
                "For individuals, write a flow that can run both ways as two flows."
            )
        measures, width = self.measures, len(self.model.compartments) + len(self.model._lets)
        recorded = measures.recorded(series[:, -2:], series[:, -1], ends[:, :-3].reshape(len(ends), -1, 2))
        infected = [self.model.compartments.index(c) for c in self.model.infected]
        return {
            "paths": series[:, :, :width],
            "cases": np.rint(series[:, -1, width] / self.unit),
            "extinct": ~series[:, -1, infected].any(axis=1),
            "measures": measures.at_end(self.model.parameters, recorded, self.times[-1], len(ends)),
            "events": ends[:, -3],
            **(more or {}),
        }


def table_of(process: Process) -> Array:
    """The changes, with a last row for no jump at all."""
    return np.array([*process.changes, [0.0] * len(process.states)])
