"""Measures: the one vocabulary in which sweeps, fits, sensitivity and optimisation say what they look at."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from epiwary.compiler.system import System
from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, at, quoted
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import Expr, add, contains, fold, name, names_in, num, rebuild, walk
from epiwary.model.model import Model
from epiwary.model.parser import FUNCTIONS, Names, Parser
from epiwary.model.reading import as_text
from epiwary.simulation.ode import Solution, solve, system_of

NUMBERS = ("R0", "R0_with_awareness")
_OVER_A_RUN = ("peak", "peak_time", "final")
_OF_FLOWS = ("total", "new", "rate")


class _MeasureParser(Parser):
    def __init__(self, text: str, model: Model) -> None:
        super().__init__(text, model._names)
        self.model = model

    def leaf(self, token: str) -> Expr:
        return Expr("number", (), token) if token in NUMBERS and not self.names.find(token) else super().leaf(token)

    def functions(self) -> list[str]:
        return [*FUNCTIONS, *_OVER_A_RUN, *_OF_FLOWS]

    def _side(self) -> str | None:
        """A compartment, "*" for any, or None for outside."""
        if self.next in ("->", ")"):
            return None
        return self.take("*") or Names(self.model.compartments).require(self.take(), "compartment")

    def _flows(self) -> Expr:
        source = self._side()
        self.expect("->")
        target = self._side()

        def fits(wanted: str | None, side: tuple[str, ...]) -> bool:
            return wanted == "*" or (wanted in side if wanted else not side)

        counted = [
            num(abs(flow.changes.get(target or "") or flow.changes.get(source or "") or Fraction(1)))
            * Expr("flow", (), i)
            for i, flow in enumerate(self.model.flows)
            if fits(source, flow.sources) and fits(target, flow.targets)
        ]
        if not counted:
            arrows = ", ".join(list(dict.fromkeys(flow.arrow for flow in self.model.flows))[:20])
            raise InputError(f"the model has no flow {source or ''} -> {target or ''}. Its flows are: {arrows}.")
        return add(*counted)

    def call(self, function: str) -> Expr:
        if function not in (*_OVER_A_RUN, *_OF_FLOWS):
            return super().call(function)
        arrow = function in _OF_FLOWS and "->" in self.tokens[self.position : self.position + 2]
        inside = self._flows() if arrow else self.nested(self.expression)
        self.expect(")")
        if contains([inside], *_OVER_A_RUN, "number", "new", *(["total"] if function in _OF_FLOWS else [])):
            raise InputError(
                f"{function}() cannot hold that measure. For a flow's size at each moment, write rate(S -> I)."
            )
        return inside if function == "rate" else Expr(function, (inside,))


def parse_measure(text: Any, model: Model) -> Expr:
    with at(f"measure {quoted(text)}"):
        return model._inline(
            [text if isinstance(text, Expr) else _MeasureParser(as_text(text, "a measure"), model).whole()]
        )[0]


class Measures:
    """Measures taken apart into what a run must record, and the arithmetic on that afterwards.

    `formulas` are in the parameters, the time, and names such as "@peak 0" for what is recorded.
    """

    def __init__(self, model: Model, texts: Sequence[Any]) -> None:
        self.model, self.texts = model, [str(text) for text in texts]
        self.tallies: dict[str, Expr] = {}  # each with its integrand, in which Expr("flow") is a flow's rate
        self.peaks: list[Expr] = []
        self.finals: list[Expr] = []
        parsed = [parse_measure(text, model) for text in texts]
        self.numbers = [node.value for node in walk(parsed) if node.op == "number"]
        self.formulas = fold(parsed, self._recorded)
        moving = {*model.compartments, *self.tallies, *(key for event in model._events for key, _ in event.sets)}
        self.formulas = self.with_rates(self.formulas)
        used = [key.removeprefix("@new ") for key in names_in(*self.formulas)]
        self.watched = [key for key in dict.fromkeys(used) if key in moving]

    def _recorded(self, node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("total", "new"):
            key = next((key for key, known in self.tallies.items() if known is args[0]), f"@tally {len(self.tallies)}")
            self.tallies[key] = args[0]
            return name(key if node.op == "total" else f"@new {key}")
        if node.op in _OVER_A_RUN:
            listed = self.finals if node.op == "final" else self.peaks
            (inside,) = self.with_rates(args)
            listed += [inside] * (inside not in listed)
            return name(f"@{node.op} {listed.index(inside)}")
        return name(f"@{node.value}") if node.op == "number" else rebuild(node, args)

    def with_rates(self, roots: Sequence[Expr]) -> list[Expr]:
        return fold(
            roots, lambda node, args: self.model._rates[node.value] if node.op == "flow" else rebuild(node, args)
        )

    @property
    def need_a_run(self) -> bool:
        return bool(self.watched or self.peaks or self.finals)

    def system(self, first: Sequence[Expr] = (), free_starts: Sequence[str] = (), endless: bool = False) -> System:
        """The outputs are `first`, then what the measures need."""
        tallies = dict(zip(self.tallies, self.with_rates(list(self.tallies.values())), strict=True))
        system = system_of(
            self.model, [*first, *map(name, self.watched), *self.finals], tallies, self.peaks, free_starts
        )
        counted_at_rest = endless or any(key in tallies for key in names_in(*self.finals))
        return replace(system, resting=len(tallies) if counted_at_rest else 0)

    def run(self, system: System, rows: Array, times: Array | None, rtol: float, **options: Any) -> Solution:
        """Up to the last of `times`, and on to rest for final(...). Without times, every measure is over the whole
        run."""
        if times is None:
            if any(key.startswith("@new") for key in names_in(*self.formulas)) or contains(self.formulas, "time"):
                raise InputError("new(...) and t need an end time. Pass --until.")
            return solve(system, rows, np.array([1.0]), rtol, settle=True, **options)
        return solve(system, rows, times, rtol, settle=bool(self.finals), peaks_until=times[-1], **options)

    def recorded(self, series: Array, final: Array, peaks: Array) -> dict[str, Array]:
        """What the formulas read, each (run, time) or (run, 1), from outputs that end with the measures' own."""
        start = series.shape[2] - len(self.finals) - len(self.watched)
        values = {key: series[:, :, start + i] for i, key in enumerate(self.watched)}
        values |= {f"@new {k}": np.diff(values[k], axis=1, prepend=0) for k in self.tallies if k in values}
        values |= {f"@final {i}": final[:, [start + len(self.watched) + i]] for i in range(len(self.finals))}
        return values | {
            f"@{key} {i}": peaks[:, [i], j]
            for i in range(len(self.peaks))
            for j, key in enumerate(("peak", "peak_time"))
        }

    def at_end(self, parameters: Mapping[str, Any], recorded: Mapping[str, Array], time: float, count: int) -> Array:
        """(run, measure), each at the last time."""
        values = evaluate(self.formulas, {**parameters, **{key: x[:, -1] for key, x in recorded.items()}}, time)
        return np.array([np.broadcast_to(value, count) for value in values], dtype=float).reshape(-1, count).T

    def of_solution(self, solution: Solution, parameters: Mapping[str, Any], times: Array | None) -> Array:
        series = solution.final[:, None] if times is None else solution.series[:, -2:]
        recorded = self.recorded(series, solution.final, solution.peaks)
        return self.at_end(parameters, recorded, math.nan if times is None else times[-1], len(series))
