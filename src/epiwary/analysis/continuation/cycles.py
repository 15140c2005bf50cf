"""Limit cycles by multiple shooting, with their Floquet multipliers.

The unknowns are the logarithms of the occupied compartments at evenly spaced times, the logarithm of the period,
and the varied parameter if there is one. Logarithms keep a cycle with a deep trough as easy as any other.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epiwary.analysis.continuation.branches import RANGE_ENDS, OnFace, Ranges, signed_least
from epiwary.analysis.continuation.curve import Curve, Node, Problem, correct, trace
from epiwary.analysis.continuation.normal_forms import hopf_mode
from epiwary.analysis.field import Face, Field
from epiwary.compiler.system import System, with_derivatives
from epiwary.core.arrays import Array
from epiwary.model.expr import contains, name
from epiwary.simulation.ode import solve

FOLD, DOUBLING, TORUS = range(3)  # the tests
SHRINKS = "it shrinks onto a Hopf point"
HOMOCLINIC = "it approaches a homoclinic orbit"
MOST_COMPARTMENTS = 40
_SMALL = 2e-3  # the first cycle's amplitude, in logarithms
_RTOL = 1e-11
_END = np.array([1.0])


@dataclass(frozen=True)
class Cycle:
    period: float
    state: Mapping[str, float]  # one point on it
    minimum: Mapping[str, float]
    maximum: Mapping[str, float]
    multipliers: tuple[complex, ...]  # without the one that is always 1
    stable: bool


def can_shoot(field: Field) -> str:
    """Why cycles of this model are not computed, if they are not."""
    if contains(field.model._field, "<", "<=", ">", ">=", "floor"):
        return "the rates jump"
    return f"the model has more than {MOST_COMPARTMENTS} compartments" * (field.size > MOST_COMPARTMENTS)


def _systems(field: Field, extra: int) -> tuple[System, System]:
    """The flow over a span of time, scaled to 1: with its extremes, and with its derivative in a given direction.

    Their inputs are a point, the span, and for the second a direction in the compartments and the varied parameter.
    """
    states = field.model.compartments
    starts, each = [f"@start {c}" for c in states], tuple(map(name, states))
    inputs = (*starts, *field.inputs[field.size :], "@span")
    flow = System(
        states,
        tuple(name("@span") * x for x in field.model._field),
        tuple(map(name, starts)),
        inputs,
        each,
        len(states),
    )
    direction = {key: name(f"@by {key}") for key in inputs[: field.size + extra]}
    varying = with_derivatives(replace(flow, inputs=(*inputs, *(x.value for x in direction.values()))), [direction])
    return replace(flow, peaks=(*each, *(-x for x in each))), varying


class Shooting(Problem):
    longest, first, tolerance, most_nodes = 0.12, 5 * _SMALL, 1e-7, 400
    noise = 1e-7

    def __init__(self, face: Face, base: Array, ranges: Ranges, segments: int = 12) -> None:
        self.face, self.field, self.segments = face, face.field, segments
        self.plain = OnFace(face, base, ranges, range(len(ranges)))
        self.count, self.extra, field = len(face.occupied), len(ranges), face.field
        self.cut, self.parameters = segments * self.count, self.extra
        self.reasons = [RANGE_ENDS] * 2 * self.extra + [SHRINKS]
        n = field.size
        self.bare, self.varying = field.model._once(
            ("shooting", field.inputs, self.extra), lambda: _systems(field, self.extra)
        )
        self.own = np.searchsorted(face.occupied, face.rows[face.rows < n])

    def points(self, u: Array) -> Array:
        points = np.tile(self.plain.base, (self.segments, 1))
        points[:, self.face.occupied] = np.exp(u[: self.cut].reshape(self.segments, -1))
        points[:, self.field.size : self.field.size + self.extra] = u[self.cut + 1 :]
        return points

    def swing(self, u: Array) -> Array:
        logs = u[: self.cut].reshape(self.segments, -1)
        return (logs - logs.mean(axis=0)).ravel() / np.sqrt(self.cut)

    def weights(self, u: Array) -> Array:
        each = 1 / np.sqrt(self.cut) / (1 + np.linalg.norm(self.swing(u)))
        return np.concatenate([np.full(self.cut, each), [0.5], self.plain.parameter_weights(u[self.cut + 1 :])])

    def margins(self, u: Array) -> Array:
        p, plain = u[self.cut + 1 :], self.plain
        return np.concatenate(
            [
                (p - plain.low) / plain.width,
                (plain.high - p) / plain.width,
                [np.linalg.norm(self.swing(u)) / _SMALL - 0.9],
            ]
        )

    def cap(self, node: Node) -> float:
        swing = self.swing(node.u)
        shrinking = -swing @ self.swing(node.tangent)
        return min(self.longest, 0.7 * swing @ swing / shrinking) if shrinking > 0 else self.longest

    def _flow(self, u: Array) -> tuple[Array, Array, Array]:
        """Each segment's start and end, and the slopes of the end's logarithm by the start's and by the parameter."""
        n, occupied, directions = self.field.size, self.face.occupied, self.count + self.extra
        points, width = self.points(u), len(self.field.inputs)
        rows = np.zeros((self.segments, directions, len(self.varying.inputs)))
        rows[:, :, :width], rows[:, :, width] = points[:, None], np.exp(u[self.cut]) / self.segments
        rows[:, np.arange(directions), width + 1 + self.plain.places] = np.hstack(
            [points[:, occupied], np.ones((self.segments, self.extra))]
        )
        final = solve(
            self.varying, rows.reshape(-1, rows.shape[2]), _END, _RTOL, tuned=bool(self.extra), most_steps=2e4
        ).final
        final = final.reshape(self.segments, directions, 2 * n)
        ends = points.copy()
        ends[:, :n] = final[:, 0, :n]
        return points, ends, final[:, :, n + occupied].swapaxes(1, 2) / ends[:, occupied, None]

    def system(self, u: Array) -> tuple[Array, Array]:
        face, m, c, own = self.face, self.segments, self.count, self.own
        points, ends, slopes = self._flow(u)
        x, each = points[:, face.occupied], np.arange(m)
        speed = self.field.function(ends)[:, face.occupied] / ends[:, face.occupied]
        self.last = points, slopes[:, :, :c], np.roll(speed, 1, axis=0)
        law_values, law_slopes = (part[:, len(own) :] for part in face.system(points))
        sizes = np.abs(law_slopes[:, :, :c] * x[:, None]).sum(axis=2)
        gaps = np.log(ends[:, face.occupied] / np.roll(x, -1, axis=0))[:, own]
        blocks, tail = np.zeros((m, c, m, c)), np.zeros((m, c, 1 + self.extra))
        blocks[each, :, each] = np.concatenate(
            [slopes[:, own, :c], law_slopes[:, :, :c] * x[:, None] / sizes[:, :, None]], axis=1
        )
        blocks[each[:, None], np.arange(len(own)), (each[:, None] + 1) % m, own] -= 1
        tail[:, : len(own), 0] = speed[:, own] * np.exp(u[self.cut]) / m
        tail[:, :, 1:] = np.concatenate(
            [slopes[:, own, c:], law_slopes[:, :, c : c + self.extra] / sizes[:, :, None]], axis=1
        )
        phase = np.concatenate([self.last[2].ravel(), np.zeros(1 + self.extra)])  # no step slides along the cycle
        matrix = np.vstack([np.hstack([blocks.reshape(self.cut, self.cut), tail.reshape(self.cut, -1)]), phase])
        return np.append(np.hstack([gaps, law_values / sizes]), 0), matrix

    def multipliers(self) -> Array:
        """Of the last point given to `system`, on the sections across the flow and within the conserved totals."""
        points, slopes, speed = self.last
        laws = self.field.weights[self.face.rows[len(self.own) :] - self.field.size][:, self.face.occupied]
        excluded = np.concatenate([laws * points[:, None, self.face.occupied], speed[:, None]], axis=1)
        sections = np.linalg.qr(np.nan_to_num(excluded).swapaxes(1, 2), mode="complete")[0][:, :, excluded.shape[1] :]
        product = np.eye(sections.shape[2])
        for block in np.roll(sections, -1, axis=0).swapaxes(1, 2) @ slopes @ sections:
            product = block @ product
        values = np.linalg.eigvals(np.nan_to_num(product))
        return values[np.argsort(-np.abs(values))]

    def inspect(self, node: Node, previous: Node | None) -> None:
        # The last evaluation is one Newton step old, which matters in proportion to the size of the cycle.
        if (
            np.abs(np.log(self.last[0][:, self.face.occupied]).ravel() - node.u[: self.cut]).max()
            > 1e-6 * np.linalg.norm(self.swing(node.u)) ** 2
        ):
            self.system(node.u)
        node.memo = values = self.multipliers().astype(complex)
        trusted = [x for x in values.tolist() if abs(x) > 1e-12 * abs(values[0])]  # the rest are rounding noise
        torus = signed_least([(a * b - 1) / (abs(a * b) + 1) for a, b in itertools.combinations(trusted, 2)])
        fold, doubling = (signed_least([(x - one) / (abs(x) + 1) for x in trusted]) for one in (1, -1))
        node.tests = np.array([fold, doubling, torus])

    def saddle(self, u: Array) -> Array | None:
        """The equilibrium by which the cycle lingers, if it does."""
        points = self.points(u)
        speeds = np.abs(self.field.function(points)[:, : self.field.size]).max(axis=1)
        slowest = points[np.argmin(speeds)].copy()
        (found,), (done,) = self.face.polish(slowest[None])
        return found if done and np.abs(found - slowest).max() < 0.01 * np.ptp(points, axis=0).max() else None

    def finished(self, nodes: list[Node]) -> str:
        last = nodes[-1]
        growth = last.u[self.cut] - min(node.u[self.cut] for node in nodes)
        pace = last.weights[-1] * abs(last.tangent[-1] / (last.tangent[self.cut] + 1e-300))  # per e-fold of the period
        if last.tangent[self.cut] > 0 and pace < 1e-7 and growth > 0.2 and self.saddle(last.u) is not None:
            return HOMOCLINIC
        if last.u[: self.cut].min() < -500 + np.log(self.field.scale):
            return "a compartment falls below 1e-200 on it, or reaches zero"
        return "its period has grown a hundredfold" * bool(growth > np.log(100))

    def describe(self, nodes: list[Node]) -> list[Cycle]:
        n, names = self.field.size, self.field.model.compartments
        rows = np.vstack(
            [
                np.column_stack([self.points(node.u), np.full(self.segments, np.exp(node.u[self.cut]) / self.segments)])
                for node in nodes
            ]
        )
        peaks = solve(self.bare, rows, _END, _RTOL).peaks[:, :, 0].reshape(len(nodes), self.segments, -1).max(axis=1)
        absent = self.plain.edge.groups
        cycles = []
        for node, row, starts in zip(nodes, peaks, rows.reshape(len(nodes), self.segments, -1), strict=True):
            across = self._across(starts) if absent else np.zeros(0)
            values = sorted(map(complex, [*node.memo, *across]), key=abs, reverse=True)
            low, high = (dict(zip(names, part.tolist(), strict=True)) for part in (0.0 - row[n:], row[:n]))
            cycles.append(
                Cycle(
                    float(np.exp(node.u[self.cut])),
                    self.field.state(starts[0]),
                    low,
                    high,
                    tuple(values),
                    abs(values[0]) < 1,
                )
            )
        return cycles

    def _across(self, starts: Array) -> Array:
        """The multipliers of the compartments that are empty on the cycle."""
        n, empty = self.field.size, self.face.empty
        rows = np.zeros((self.segments, len(empty), len(self.varying.inputs)))
        rows[:, :, : starts.shape[1]] = starts[:, None]
        rows[:, np.arange(len(empty)), starts.shape[1] + empty] = 1
        final = solve(self.varying, rows.reshape(-1, rows.shape[2]), _END, _RTOL).final
        blocks = final.reshape(self.segments, len(empty), -1)[:, :, n + empty]
        return np.linalg.eigvals(np.nan_to_num(np.linalg.multi_dot(list(blocks))))


def from_hopf(face: Face, point: Array, ranges: Ranges) -> tuple[Shooting, Curve] | None:
    problem, field = Shooting(face, point, ranges), face.field
    omega, _, q, _ = hopf_mode(field, point, face.basis)
    x = point[face.occupied]
    wave = (
        np.outer(np.exp(2j * np.pi * np.arange(problem.segments) / problem.segments), face.tangent @ q).real / x
    ).ravel()
    centre = np.concatenate([np.tile(np.log(x), problem.segments), [np.log(2 * np.pi / omega), point[field.size]]])
    direction = np.append(wave / np.sqrt((wave**2).mean()), [0, 0])
    start = correct(problem, centre + _SMALL * direction, direction, 15)
    return None if start is None else (problem, trace(problem, start))


def attracting_cycle(field: Field, start: Array, frequency: float) -> Cycle | None:
    """The stable cycle on which a run from `start` ends, if it does. `frequency` sets the time scale to look at."""
    n, point = field.size, start.copy()
    whole = Shooting(field.face(range(n)), start, ())
    system = replace(whole.bare, peaks=())
    for periods in (40, 400, 4000):
        span, times = periods * 2 * np.pi / frequency, np.linspace(0.5, 1, 20_001)
        path = solve(system, np.append(point, span)[None], times, 1e-9, most_steps=2e6).series[0]
        if not np.isfinite(path).all():
            return None
        point[:n] = path[-1]
        face = field.face(np.flatnonzero(path.max(axis=0) > 1e-12 * field.scale))
        logs = np.log(np.maximum(path[:, face.occupied], 1e-300))
        distance = np.linalg.norm(logs - logs[-1], axis=1)[::-1]
        dips = (
            np.flatnonzero(
                (distance[1:-1] < distance[:-2])
                & (distance[1:-1] <= distance[2:])
                & (distance[1:-1] < 0.2 * distance.max())
            )
            + 1
        )
        problem = Shooting(face, point, (), 24)
        for back in dips[:4]:
            picks = np.linspace(len(path) - 1 - back, len(path) - 1, 24, endpoint=False).round().astype(int)
            u = np.append(logs[picks], np.log(span * (times[1] - times[0]) * back))
            with np.errstate(all="ignore"):
                for _ in range(12):
                    residual, matrix = problem.system(u)
                    step = (
                        np.linalg.solve(matrix, residual)
                        if np.isfinite(matrix).all() and np.linalg.cond(matrix) < 1e14
                        else np.nan * u
                    )
                    u = u - step
                    if not 1e-9 < np.abs(step).max() < 20:
                        break
            if np.abs(step).max() <= 1e-9 and np.linalg.norm(problem.swing(u)) > 1e-5:
                (cycle,) = problem.describe([Node(u, u, matrix, u, memo=problem.multipliers())])
                if cycle.stable:
                    return cycle
    return None
