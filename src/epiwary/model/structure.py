"""What follows from the shape of a model: conserved totals, faces that it cannot leave, and warnings."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.errors import quoted
from epiwary.model.evaluate import evaluate, evaluate_exactly
from epiwary.model.expr import Expr, add, name, num
from epiwary.model.model import Model
from epiwary.model.terms import per_head


@dataclass(frozen=True)
class Law:
    """A weighted sum of compartments that never changes."""

    weights: tuple[tuple[str, Fraction], ...]

    def of(self, state: Mapping[str, Expr] | None = None) -> Expr:
        return add(*(num(weight) * (state[c] if state else name(c)) for c, weight in self.weights))


def scale_of(model: Model) -> float:
    """The size of the population, against which small and large are judged."""
    return sum(abs(value) for value in model.initial.values()) or 1.0


def generic_values(model: Model, varied: Collection[str] = ()) -> dict[str, Fraction]:
    """The parameters, with those in `varied` moved off any special value."""
    shifts = np.random.default_rng(1).integers(1009, 1499, len(model._values))
    return {
        key: (value or Fraction(1)) * Fraction(int(shift), 997) if key in varied else value
        for (key, value), shift in zip(model._values.items(), shifts, strict=True)
    }


def _sample(
    model: Model, roots: Sequence[Expr], values: Mapping[str, Fraction], states: Array, time: Any = 0.0
) -> Array:
    """The expressions (rows) at many states (columns)."""
    point = {key: float(value) for key, value in values.items()} | dict(zip(model.compartments, states, strict=True))
    return np.array([np.broadcast_to(row, states.shape[1:]) for row in evaluate(roots, point, time)])


def _random_states(model: Model, count: int) -> Array:
    """States of many sizes, so that every branch of an if or a min is met."""
    rng = np.random.default_rng(2)
    spread = 10 ** rng.uniform(-5, 0.5, (len(model.compartments), count))
    return scale_of(model) * np.where(np.arange(count) % 2, spread, rng.uniform(0.05, 1, spread.shape) / len(spread))


def echelon(rows: Array) -> tuple[Array, list[int]]:
    """The reduced row echelon form of independent rows, and its pivot columns."""
    rows, pivots = rows.copy(), []
    for i in range(len(rows)):
        size = np.abs(rows[i:])
        column = int(np.argmax(size.max(axis=0) > 1e-7 * size.max()))
        best = i + int(np.argmax(size[:, column]))
        rows[[i, best]] = rows[[best, i]]
        rows[i] /= rows[i, column]
        rows -= np.outer(rows[:, column] * (np.arange(len(rows)) != i), rows[i])
        pivots.append(column)
    return rows, pivots


def conservation_laws(model: Model, varied: Collection[str] = (), field: Sequence[Expr] | None = None) -> list[Law]:
    """All linear laws at the model's parameters, and at any value of those in `varied`.

    They come from the rates and not only from the arrows, so births that match deaths count. Candidates are
    the null vectors of the field at random states; each is then confirmed in exact arithmetic.
    """
    field, values, n = field or model._field, generic_values(model, varied), len(model.compartments)
    states = _random_states(model, 2 * n + 40)
    slopes = _sample(model, field, values, states, np.linspace(0.1, 400, states.shape[1]))
    usable = np.flatnonzero(np.isfinite(slopes).all(axis=0))
    if len(usable) <= n:
        return []
    slopes = slopes[:, usable]
    basis, sizes, _ = np.linalg.svd(slopes / (np.abs(slopes).max(axis=0) + 1e-300), full_matrices=False)
    candidates = echelon(basis[:, sizes <= 1e-10 * sizes[0]].T)[0]
    if not len(candidates):
        return []
    exact = [
        evaluate_exactly(
            field, values | {c: Fraction(f"{x:.4g}") for c, x in zip(model.compartments, states[:, j], strict=True)}
        )
        for j in usable[:3]
    ]
    laws = []
    for row in candidates:
        weights = [Fraction(w).limit_denominator(10**5) for w in row]
        if all(not sum(w * (f or 0) for w, f in zip(weights, slope, strict=True)) for slope in exact):
            laws.append(Law(tuple((c, w) for c, w in zip(model.compartments, weights, strict=True) if w)))
    return laws


class Faces:
    """Which sets of compartments can be occupied while all the others stay empty."""

    def __init__(self, model: Model, varied: Collection[str] = (), field: Sequence[Expr] | None = None) -> None:
        self.model, self.field = model, field or model._field
        self.values = generic_values(model, varied)
        self.states = _random_states(model, 8)

    def closures(self, seeds: Iterable[Collection[int]]) -> list[frozenset[int]]:
        """For each seed, the compartments that fill up when those in it are occupied."""
        n = len(self.states)
        occupied = np.array([[i in seed for i in range(n)] for seed in seeds], dtype=bool).reshape(-1, n).T
        while True:
            states = (occupied[:, :, None] * self.states[:, None, :]).reshape(n, -1)
            slopes = _sample(self.model, self.field, self.values, states).reshape(n, occupied.shape[1], -1)
            grown = occupied | (np.abs(slopes) > 0).any(axis=2)
            if (grown == occupied).all():
                return [frozenset(np.flatnonzero(column).tolist()) for column in occupied.T]
            occupied = grown

    def all(self, most: int = 64) -> tuple[list[frozenset[int]], bool]:
        """The faces, smallest first, and whether those are all. The contagion-free ones are always among them."""
        names, everything = self.model.compartments, range(len(self.states))
        without = [(), self.model.infected, self.model.aware, self.model.infected + self.model.aware, names]
        found = set(self.closures([{i for i in everything if names[i] not in left} for left in without]))
        queue = sorted(found, key=lambda face: (len(face), sorted(face)))
        while queue and len(found) < most:
            face = queue.pop(0)
            for larger in self.closures([face | {i} for i in everything if i not in face][:most] or [face]):
                if larger not in found and len(found) < most:
                    found.add(larger)
                    queue.append(larger)
        return sorted(found, key=lambda face: (len(face), sorted(face))), not queue


def relaxing_total(model: Model) -> float | None:
    """The size that the whole population tends to, if its rate of change is a - b*N with b > 0."""
    states = _random_states(model, 12)
    slope, size = _sample(model, [add(*model._field)], model._values, states)[0], states.sum(axis=0)
    if not np.isfinite(slope).all():
        return None
    b, a = np.polyfit(size, slope, 1)
    fits = np.abs(a + b * size - slope).max() <= 1e-9 * np.abs(slope).max()
    return float(-a / b) if fits and b < 0 < a else None


def drains(model: Model) -> list[tuple[int, str]]:
    """The flows that go on taking from a compartment when it is empty, each with that compartment."""
    found = []
    states = _random_states(model, 12)
    for index, (flow, rate) in enumerate(zip(model.flows, model._rates, strict=True)):
        for source in flow.sources:
            if per_head(rate, source) is None:
                i = model.compartments.index(source)
                emptied = states * (np.arange(len(states)) != i)[:, None]
                own, net = _sample(
                    model, [rate, model._field[i]], generic_values(model, model._values), emptied, np.arange(12.0) * 9
                )
                if ((own > 0) & (net < 0)).any():
                    found.append((index, source))
    return found


def warnings_about(model: Model) -> tuple[str, ...]:
    """What a user should know about the model and its present values."""
    found = list(model._remarks)
    for index, source in model._once("drains", lambda: drains(model)):
        found.append(
            f"{model._flow_label(index)} drains {source} even when it is empty, so {source} can turn negative."
        )
    for condition, holds in zip(
        model._assume, evaluate_exactly(model._inline(model._assume), model._values), strict=True
    ):
        if not holds:
            found.append(f"these values are outside the model's assumption {quoted(model._text(condition), 200)}.")
    if negative := [
        key for key, value in model._values.items() if value < 0 and not (model._parameters[key].range or (0,))[0] < 0
    ]:
        found.append(f"the parameter {negative[0]} is negative.")
    return tuple(found)
