"""The cost of a mix of levers, and how far it is from breaking each condition, for many mixes at once."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epiwary.analysis.sweep import Evaluator
from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, quoted
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import TIME, Expr, apply, contains, fold, name, names_in, num, rebuild
from epiwary.model.model import Model
from epiwary.model.parts import Event, Parameter
from epiwary.model.spelling import fresh
from epiwary.simulation import ode
from epiwary.simulation.batches import Batch
from epiwary.simulation.measures import parse_measure

_OF_THE_RUN = ("peak", "peak_time", "final", "total", "new", "flow")
_SIGNS = {"<": 1, "<=": 1, ">": -1, ">=": -1}


@dataclass(frozen=True)
class Condition:
    text: str
    left: Expr
    right: Expr
    sign: int  # 1 if the left side must be the smaller


def read_conditions(texts: Sequence[str], model: Model) -> list[Condition]:
    found = []
    for text in texts:
        whole = parse_measure(text, model)
        parts = whole.args if whole.op == "and" else [whole]
        if any(part.op not in _SIGNS for part in parts):
            raise InputError(f'the condition {quoted(text)} must compare a measure with < or >, as in "peak(I) < 0.1".')
        for i, part in enumerate(parts, 1):
            left, right, sign = *part.args, _SIGNS[part.op]
            swapped = (right, left, -sign) if left.op == "num" else (left, right, sign)
            found.append(Condition(text + f" (part {i})" * (len(parts) > 1), *swapped))
    return found


def with_phases(model: Model, starts: Sequence[float], later: Sequence[Mapping[str, Expr]]) -> Model:
    """The model with an event at the start of each later phase."""
    events = [Event(apply(">=", TIME, num(t)), tuple(sets.items())) for t, sets in zip(starts[1:], later, strict=True)]
    return model._rebuilt(events=[*model._events, *events]) if events else model


@dataclass(frozen=True)
class Campaign:
    """A mix has a value for each lever in each phase. Whatever a formula reads outside a measure of the whole
    run, it reads phase by phase: the cost is the average over time, and a condition must hold in every phase."""

    model: Model
    levers: tuple[str, ...]
    starts: tuple[float, ...]  # of the phases
    until: float | None
    cost: Expr
    conditions: Sequence[Condition]
    batch: Batch

    @cached_property
    def _taken_apart(self) -> tuple[list[Expr], dict[str, Expr], dict[str, Expr]]:
        """The formulas, and what they read of the run and of the thresholds."""
        parts: dict[Expr, str] = {}

        def step(node: Expr, args: list[Expr]) -> Expr:
            if node.op in (*_OF_THE_RUN, "number") or (node.op == "name" and node.value in self.model.compartments):
                return name(parts.setdefault(node, f"@{len(parts)}"))
            return rebuild(node, args)

        formulas = fold([self.cost, *(side for each in self.conditions for side in (each.left, each.right))], step)
        if contains(formulas, "time") and self.until is None:
            raise InputError("t needs an end time. Pass --until.")
        used = {key: node for node, key in parts.items() if key in names_in(*formulas)}
        numbers = {key: node for key, node in used.items() if node.op == "number"}
        return formulas, {key: node for key, node in used.items() if key not in numbers}, numbers

    @cached_property
    def runs(self) -> Evaluator:
        taken = set(self.model._names.declared)
        later = [{key: fresh(f"{key}_in_{i}", taken) for key in self.levers} for i in range(2, len(self.starts) + 1)]
        added = {own: Parameter(self.model._values[key]) for phase in later for key, own in phase.items()}
        model = self.model._rebuilt(parameters=self.model._parameters | added) if added else self.model
        model = with_phases(model, self.starts, [{key: name(own) for key, own in phase.items()} for phase in later])
        times = None if self.until is None else ode.time_grid(self.until, 101)[-2:]
        return Evaluator(model, tuple(self._taken_apart[1].values()), (*self.levers, *added), times, tuned=True)

    @cached_property
    def thresholds(self) -> Evaluator:
        return Evaluator(self.model, tuple(self._taken_apart[2].values()), self.levers, None)

    def sides(self, mixes: Array) -> Array:
        """(formula, mix, phase): the cost, then both sides of each condition."""
        formulas, of_runs, numbers = self._taken_apart
        table = mixes.reshape(len(mixes), len(self.starts), len(self.levers))
        known: dict[str, Any] = {
            **self.model.parameters,
            **dict(zip(self.levers, np.moveaxis(table, 2, 0), strict=True)),
        }
        for keys, evaluator, rows in (
            (of_runs, self.runs, mixes),
            (numbers, self.thresholds, table.reshape(-1, len(self.levers))),
        ):
            if keys:
                found = evaluator.in_batches(rows, self.batch, "")["measures"]
                known |= {key: x.reshape(len(mixes), -1) for key, x in zip(keys, found.T, strict=True)}
        return np.array([x + np.zeros(table.shape[:2]) for x in evaluate(formulas, known, self.until or math.nan)])

    @np.errstate(all="ignore")
    def __call__(self, mixes: Array) -> tuple[Array, Array]:
        """The costs, and (mix, condition, phase) the room left, relative to the limit; negative if it is broken."""
        sides = self.sides(mixes)
        shares = np.diff([*self.starts, self.until]) / self.until if self.until else np.ones(1)
        left, right = sides[1::2], sides[2::2]
        size = np.array([abs(float(c.right.value)) if c.right.op == "num" else np.nan for c in self.conditions])[
            :, None, None
        ]
        size = np.where(np.isnan(size), np.abs(right), size)
        signs = np.array([each.sign for each in self.conditions])[:, None, None]
        room = np.nan_to_num(signs * (right - left) / np.where(size > 0, size, 1), nan=-1e6, posinf=1e6, neginf=-1e6)
        return sides[0] @ shares, room.swapaxes(0, 1)
