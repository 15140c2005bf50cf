"""Invasion numbers, R0 and R0_with_awareness (van den Driessche and Watmough 2002, Math. Biosci. 180:29)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from epiwary.analysis.equilibria import BUDGET, Steady, census
from epiwary.analysis.field import Field
from epiwary.analysis.linearization import boundary, stability_of
from epiwary.analysis.search import come_to_rest, is_equilibrium
from epiwary.core.arrays import Array
from epiwary.core.errors import InputError
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import ZERO, Expr, add, num
from epiwary.model.model import Model
from epiwary.model.roles import makes_aware, net_gain
from epiwary.model.structure import scale_of


class Invasion:
    """The next-generation matrix of a contagion. Its new cases are the flows that enter it from outside."""

    def __init__(self, field: Field, contagion: str) -> None:
        self.field, self.contagion, model = field, contagion, field.model
        self.names = getattr(model, contagion)
        self.members = np.array(field.indices(self.names))
        entering = [
            rate if net_gain(flow, self.names) > 0 else ZERO
            for flow, rate in zip(model.flows, model._rates, strict=True)
        ]
        gains = model._balance(entering)
        others = model._balance(
            [ZERO if new is not ZERO else rate for new, rate in zip(entering, model._rates, strict=True)]
        )
        self.new, self.moves = [gains[i] for i in self.members], [-others[i] for i in self.members]

    def numbers(self, points: Array) -> Array:
        """The spectral radius at each point; infinite where cases never leave, NaN where it is undefined."""
        field, size = self.field, len(self.members)
        if field.guarded:
            points = np.array([self._rare(point) for point in points])
        if formula := field.model._invasion.get(self.contagion):
            return field.compile(field.model._inline([formula]))(points)[:, 0]
        slopes = field.compile([*self.new, *self.moves], field.size).linearized(points)[1][:, :, self.members]
        new, moves = slopes[:, :size], slopes[:, size:]
        result = np.full(len(points), np.nan)
        defined = np.flatnonzero(np.isfinite(slopes).all(axis=(1, 2)))
        leaves = np.linalg.eigvals(moves[defined]).real.min(axis=1) > 1e-13 * np.abs(moves[defined]).max(axis=(1, 2))
        result[defined] = np.where(np.abs(new[defined]).any(axis=(1, 2)), np.inf, 0)
        good = defined[leaves]
        result[good] = np.abs(np.linalg.eigvals(np.linalg.solve(moves[good], new[good]))).max(axis=1)
        return result

    def _rare(self, point: Array) -> Array:
        if not np.isfinite(point).all():
            return point
        edge = boundary(self.field.face_of(point))
        group = next((g for g in edge.groups if g.contagion == self.contagion), None)
        return edge.rare_state(point, group)[1] if group else point


def without_awareness(model: Model) -> Model:
    """The model with the flows switched off that make someone aware without infecting or curing them."""
    kept = [flow for flow in model.flows if not makes_aware(flow, model)]
    if len(kept) == len(model.flows) or not kept:
        return model
    bare = model._once("unaware", lambda: model._rebuilt(flows=kept, claims=()))
    return bare._changed(_parameters=model._parameters, _starts=model._starts)


def returned(model: Model, state: Mapping[str, Expr], members: Sequence[str]) -> dict[str, Expr]:
    """The state with everyone in `members` put back where such people come from."""
    seeded = {c: x if c not in members else x + 1e-3 * scale_of(model) for c, x in model.initial.items()}
    rates = np.nan_to_num(np.array(evaluate(model._rates, {**model.parameters, **seeded}), dtype=float))
    inflows: dict[str, list[tuple[str, float, Fraction]]] = {c: [] for c in members}
    for flow, rate in zip(model.flows, rates, strict=True):
        for (source, taken), (target, given) in zip(flow.takes, flow.gives, strict=False):
            if target in inflows and (source in model.infected) <= (target in model.infected):
                inflows[target].append(
                    (source, max(rate, 0) + 1e-300 * (1 + 1e6 * model.initial[source]), taken / given)
                )
    parts = {c: [ZERO if c in members else x] for c, x in state.items()}
    for member in members:
        layer, seen = {member: Fraction(1)}, {member}
        origins: list[tuple[str, float, Fraction]] = []
        while layer and not origins:  # upstream, to the first compartments outside the set
            arrivals = [
                (source, rate, worth * ratio) for c, worth in layer.items() for source, rate, ratio in inflows[c]
            ]
            origins = [arrival for arrival in arrivals if arrival[0] not in members]
            layer = {source: worth for source, _, worth in arrivals if source in members and source not in seen}
            seen |= set(layer)
        shares = [Fraction(rate / sum(r for _, r, _ in origins)).limit_denominator(10**9) for _, rate, _ in origins]
        for (origin, _, worth), share in zip(origins, shares, strict=True):
            parts[origin].append(num(worth * share / sum(shares)) * state[member])
    return {c: add(*terms) for c, terms in parts.items()}


@dataclass(frozen=True)
class Base:
    """The disease-free state at which a reproduction number is taken."""

    field: Field
    empty: tuple[str, ...]
    steady: Steady | None = None  # an isolated equilibrium, or
    start: Mapping[str, Expr] | None = None  # the initial state, where the equilibria form a continuum, or
    why_not: str = ""  # neither

    def points(self, parameters: Array) -> Array:
        """The state at each row of parameters, followed from the one at the model's own values."""
        field = self.field
        points = np.hstack([np.zeros((len(parameters), field.size)), parameters])
        if self.start:
            points[:, : field.size] = field.compile(list(self.start.values()))(points)
            return points
        assert self.steady is not None
        points[:, : field.size] = self.steady.point[: field.size]
        return field.face_of(self.steady.point).polish(points)[0]


class Thresholds:
    """R0 and R0_with_awareness of a model."""

    def __init__(
        self, model: Model, varied: Sequence[str] = (), budget: float = BUDGET, field: Field | None = None
    ) -> None:
        if not model.infected:
            raise InputError('R0 needs the infected compartments. List them as infected = ["I"], or pass --infected.')
        self.model, self.varied, self.budget = model, varied, budget
        self.field = field or Field(model, varied)

    def _start(self, empty: Sequence[str]) -> dict[str, Expr]:
        state = returned(self.model, self.model._initial, self.model.infected)
        aware = [c for c in empty if c not in self.model.infected]
        return returned(self.model, state, aware) if aware else state

    def _seeded(self, field: Field, empty: Sequence[str], parameters: Array) -> Array:
        """The initial state without `empty`, and with a trace of every other class."""
        points = Base(field, (), start=self._start(empty)).points(parameters)
        full = field.closure.closures([[i for i, c in enumerate(field.model.compartments) if c not in empty]])[0]
        state = points[:, : field.size]
        even = np.isin(np.arange(field.size), list(full)) * state.sum(axis=1, keepdims=True)
        for weights in field.weights:
            even[:, np.flatnonzero(weights)] *= ((state @ weights) / (even @ weights + 1e-300))[:, None]
        state += 1e-6 * (even - state)  # a small step towards an even state with the same totals
        return points

    def _find(self, field: Field, empty: tuple[str, ...]) -> Base:
        found = census(field, empty, self.budget)
        if found.continua or (not found.points and len(empty) > len(self.model.infected)):
            return Base(field, empty, start=self._start(empty))
        if not found.points:
            return Base(field, empty, why_not="there is no disease-free equilibrium")
        full = field.closure.closures([[i for i, c in enumerate(field.model.compartments) if c not in empty]])[0]
        ranks = [_rank(field, each.point, full) for each in found.points]
        best = [each for each, rank in zip(found.points, ranks, strict=True) if rank == min(ranks)]
        if min(ranks) == 2 and len(empty) == len(self.model.infected) and self.model.aware:
            return Base(field, empty, why_not="without the disease, the other compartments do not settle")
        if len(best) > 1:
            rest = come_to_rest(field, self._seeded(field, empty, field.parameters[None]))[0]
            best.sort(key=lambda each: np.nan_to_num(np.abs(each.point - rest).sum()))
        return Base(field, empty, best[0])

    @cached_property
    def _unaware(self) -> Base:
        model, bare = self.model, without_awareness(self.model)
        nobody = tuple(dict.fromkeys(model.infected + model.aware))
        return self._find(self.field if bare is model else Field(bare, self.varied), nobody)

    @cached_property
    def _aware(self) -> Base:
        plain, infected = self._unaware, self.model.infected
        if plain.start and census(plain.field, plain.empty, self.budget).continua:
            return Base(self.field, infected, start=self._start(infected))
        return self._find(self.field, infected)

    def base(self, number: str) -> Base:
        return self._aware if self.model.aware and number != "R0" else self._unaware

    def value(self, number: str) -> float | None:
        base = self.base(number)
        if base.why_not:
            return None
        point = base.steady.point[None] if base.steady else base.points(base.field.parameters[None])
        value = float(Invasion(base.field, "infected").numbers(point)[0])
        return None if np.isnan(value) else value

    def values(self, number: str, parameters: Array) -> Array:
        """The number at each row of parameters (in the field's order), where another state may be the one that
        settles."""
        base = self.base(number)
        field = base.field
        points = np.full((len(parameters), len(field.inputs)), np.nan) if base.why_not else base.points(parameters)
        if not base.start:
            full = field.closure.closures([[i for i, c in enumerate(field.model.compartments) if c not in base.empty]])[
                0
            ]
            again = np.flatnonzero(~_settles_at(field, points, full))
            if len(again):
                rest = come_to_rest(field, self._seeded(field, base.empty, parameters[again]), 1e5)
                polished, done = field.face(full).polish(rest, 40)
                polished[:, : field.size] *= np.abs(polished[:, : field.size]) > 1e-12 * field.scale
                points[again] = np.where((done & (polished[:, : field.size] >= 0).all(axis=1))[:, None], polished, rest)
        return Invasion(field, "infected").numbers(points)

    def values_at(self, number: str, varied: Array) -> Array:
        """The same from the varied parameters alone."""
        rows = np.tile(self.field.parameters, (len(varied), 1))
        rows[:, : varied.shape[1]] = varied
        return self.values(number, rows)

    def elasticities(self) -> dict[str, float]:
        """d log R0 / d log p, by Richardson's central differences, good to about eight digits."""
        base, value = self.base("R0"), self.value("R0")
        if value is None or not 0 < value < np.inf:
            return {}
        names, h = base.field.inputs[base.field.size :], 1e-4
        result = {}
        for i, key in enumerate(names):
            rows = np.tile(base.field.parameters, (4, 1))
            rows[:, i] *= 1 + h * np.array([1, -1, 2, -2])
            a, b, c, d = Invasion(base.field, "infected").numbers(base.points(rows)) if rows[0, i] else np.zeros(4)
            result[key] = round(float((8 * (a - b) - (c - d)) / (12 * h * value)), 9) + 0.0
        return {key: result[key] for key in self.model.parameters}


def _rank(field: Field, point: Array, allowed: frozenset[int]) -> int:
    """0, 1 or 2 if the point is stable, marginal or unstable against the compartments in `allowed`."""
    face, jacobian = field.face_of(point), field.jacobian(point)
    edge, inner = boundary(face), face.within(jacobian)
    if not np.isfinite(inner).all():
        return 2
    growth = [
        rate
        for group, rate in zip(edge.groups, edge.growth(point, jacobian), strict=True)
        if group.members[0] in allowed
    ]
    return ("stable", "marginal", "unstable").index(stability_of(np.concatenate([np.linalg.eigvals(inner), growth])))


def _settles_at(field: Field, points: Array, allowed: frozenset[int]) -> Array:
    good = np.asarray(np.isfinite(points).all(axis=1) & (points[:, : field.size] >= 0).all(axis=1))
    good[good] = is_equilibrium(field, points[good])
    if field.guarded:
        good[good] = [_rank(field, point, allowed) == 0 for point in points[good]]
    elif good.any():
        inner = np.nan_to_num(field.face(allowed).within(field.jacobian(points[good])))
        good[good] = np.linalg.eigvals(inner).real.max(axis=1, initial=-1) < 0
    return good
