"""Branches of equilibria in one parameter, each on its own face, with their folds, Hopf and transcritical points."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiwary.analysis.continuation.curve import Curve, Node, Problem, begin, correct, passes_through, trace_both_ways
from epiwary.analysis.equilibria import BUDGET, Census, censuses, exact_values
from epiwary.analysis.exact import steady
from epiwary.analysis.field import Face, Field
from epiwary.analysis.linearization import Group, boundary
from epiwary.core.arrays import Array
from epiwary.core.budget import OutOfTime, within

RANGE_ENDS = "it reaches the end of the range"
MEETS_FACE = "it meets a branch with more empty compartments, and leaves the feasible set there"
LEAVES = "it leaves the feasible set"
FOLD, HOPF, CROSSING, FIRST_GROUP = range(4)  # the tests; one for each absent group follows

_GONE = 1e-9  # share of the population at which a vanishing group counts as gone
_pairs = functools.cache(np.triu_indices)
Ranges = Sequence[tuple[float, float]]


class OnFace(Problem):
    """The unknowns are the occupied compartments, then the varied parameters in `axes`."""

    def __init__(self, face: Face, base: Array, ranges: Ranges, axes: Sequence[int]) -> None:
        self.face, self.field, self.base, self.axes = face, face.field, base.copy(), list(axes)
        self.edge, self.count, field = boundary(face), len(face.occupied), face.field
        self.base[: field.size] = 0
        self.places = np.concatenate([face.occupied, field.size + np.array(axes, dtype=int)])
        self.columns = [*range(self.count), *(self.count + axis for axis in axes)]
        self.low, self.high = np.array([ranges[axis] for axis in axes]).reshape(-1, 2).T
        self.width, self.parameters = self.high - self.low, len(axes)
        self.offset = np.where(self.low > 0, 1e-3 * self.low, np.where(self.low == 0, 1e-4, 1) * self.width)
        inner = [shape for shape in field.shapes if shape < set(face.occupied)]
        widest = [shape for shape in inner if not any(shape < other for other in inner)]
        self.vanishing = np.array([[i not in shape for i in face.occupied] for shape in widest], dtype=float).reshape(
            len(widest), self.count
        )
        self.reasons = [RANGE_ENDS] * 2 * len(axes) + [MEETS_FACE] * len(widest) + [LEAVES, "it grows without bound"]

    def point(self, u: Array) -> Array:
        point = self.base.copy()
        point[self.places] = u
        return point

    def system(self, u: Array) -> tuple[Array, Array]:
        residual, slopes = self.face.system(self.point(u))
        return residual, slopes[:, self.columns]

    def parameter_weights(self, p: Array) -> Array:
        """Even over the range, and also even in the logarithm, so that ranges over decades are resolved."""
        return 1 / self.width + 0.06 / (np.abs(p) + self.offset)

    def weights(self, u: Array) -> Array:
        sizes = np.abs(u)
        total = max(sum(sizes[: self.count].tolist()), 0.01 * self.field.scale)
        weights = 1 / total + 0.02 / (sizes + _GONE * total)
        weights[self.count :] = self.parameter_weights(u[self.count :])
        return weights

    def margins(self, u: Array) -> Array:
        x = u[: self.count] / self.field.scale
        listed, along = x.tolist(), (u[self.count :] - self.low) / self.width
        ends = [min([*listed, 1]) + 1e-14, 1 - max([*listed, 0]) / 1e12]
        return np.concatenate([along, (self.high - u[self.count :]) / self.width, self.vanishing @ x / _GONE - 1, ends])

    def cap(self, node: Node) -> float:
        """No group vanishes within one step, and no parameter falls by more than a factor of five."""
        sizes, rates = self.vanishing @ node.u[: self.count], self.vanishing @ node.tangent[: self.count]
        limits = [0.9 * size / -rate for size, rate in zip(sizes.tolist(), rates.tolist(), strict=True) if rate < 0]
        moves = zip(
            node.u[self.count :].tolist(), node.tangent[self.count :].tolist(), self.offset.tolist(), strict=True
        )
        return min([self.longest, *limits, *(0.8 * (p + offset) / -rate for p, rate, offset in moves if rate < 0 <= p)])


def critical_pair(eigenvalues: Array) -> tuple[Array, Array]:
    """Of the conjugate pairs and the pairs of real eigenvalues, the sum nearest zero and that pair's product."""
    i, j = _pairs(eigenvalues.shape[-1], 1)
    a, b = eigenvalues[..., i], eigenvalues[..., j]
    sums, products = (a + b).reshape(-1, len(i)), (a * b).reshape(-1, len(i))
    best = np.arange(len(sums)), np.where(sums.imag == 0, np.abs(sums), np.inf).argmin(axis=1)
    return sums[best].real.reshape(a.shape[:-1]), products[best].real.reshape(a.shape[:-1])


def signed_least(factors: Sequence[complex]) -> float:
    """The sign of a real product and the size of its smallest factor: it has the product's zeros, and cannot
    overflow."""
    negative = sum(factor.real < 0 for factor in factors if not factor.imag)
    return min(map(abs, factors), default=1.0) * (-1) ** negative


@dataclass
class Spectrum:
    inner: Array
    growth: list[float]

    @property
    def lead(self) -> float:
        return max([*self.inner.real, *self.growth], default=-1.0)


def spectrum_at(problem: OnFace, u: Array) -> Spectrum:
    point = problem.point(u)
    jacobian = problem.field.jacobian(point)
    inner = problem.face.within(jacobian)
    eigenvalues = np.linalg.eigvals(inner) if np.isfinite(inner).all() else np.full(len(inner), np.nan)
    return Spectrum(eigenvalues, problem.edge.growth(point, jacobian))


class Branch(OnFace):
    def inspect(self, node: Node, previous: Node | None) -> None:
        node.memo = spectrum = spectrum_at(self, node.u)
        values, weights = spectrum.inner.tolist(), node.weights
        hopf = signed_least([(a + b) / (abs(a) + abs(b) + 1e-300) for a, b in itertools.combinations(values, 2)])
        crossing = 1.0
        if self.count:  # rows are scaled as at the previous node, so that a row that vanishes shows as a zero
            rows = np.abs((previous or node).slopes / weights).max(axis=1, keepdims=True) + 1e-300
            sign, logarithm = np.linalg.slogdet(
                np.concatenate([node.slopes / weights / rows, [node.tangent * weights]])
            )
            crossing = sign * math.exp(min(logarithm / max(1, self.count / 5), 50))
        rate = max([*map(abs, values), *map(abs, spectrum.growth), 1e-300])
        growth = [g / (abs(g) + rate) for g in spectrum.growth]
        node.tests = np.array([node.tangent[-1] * weights[-1], hopf, crossing, *growth])


def null_vectors(field: Field, point: Array) -> tuple[Array, Array]:
    """The right and left null vectors of the Jacobian, with conserved directions removed."""
    left, _, right = np.linalg.svd(field.tangent.T @ np.nan_to_num(field.jacobian(point)) @ field.tangent)
    return field.tangent @ right[-1], field.tangent @ left[:, -1]


def emerging(problem: OnFace, node: Node, group: Group, ranges: Ranges) -> tuple[Branch, Node] | None:
    """The branch that leaves a transcritical point into the feasible set, at a point just off it."""
    field, point = problem.field, problem.point(node.u)
    if problem.edge.smooth(field.jacobian(point)):
        direction = null_vectors(field, point)[0]
    else:
        direction = (problem.edge.rare_state(point, group)[1] - point)[: field.size]
    larger = field.face(field.closure.closures([{*problem.face.occupied, *group.members}])[0])
    with np.errstate(all="ignore"):
        direction = direction / direction[group.members].sum()
    other = Branch(larger, point, ranges, problem.axes)
    point[: field.size] += 1e-6 * field.scale * direction
    guess = point[other.places]
    held = np.append(np.isin(larger.occupied, group.members), 0) / other.weights(guess) ** 2
    found = (
        correct(other, guess, held / np.linalg.norm(held * other.weights(guess)), 20)
        if np.isfinite(guess).all()
        else None
    )
    return (other, found) if found is not None and (found.u[:-1] > 0).all() else None


def _seed_values(field: Field, base: Array, axis: int, span: tuple[float, float], thorough: bool) -> list[float]:
    """Values spread over the range, and one between every two at which the number of equilibria can change."""
    low, high = span
    count = (3 if thorough else 2) * (1 if field.rational else 3)
    shares = (np.arange(count) + 0.4817) / count
    spread = [*(low + (high - low) * shares)]
    if low >= 0 and high > 30 * low:
        spread += [*(high * (max(low / high, 1e-5)) ** shares[: count // 2])]
    values = [
        short if low < (short := float(f"{x:.5g}")) < high else float(x) for x in spread
    ]  # short ones solve faster
    if thorough and field.rational:
        others = {key: value for key, value in exact_values(field, base).items() if key != field.varied[axis]}
        try:
            turns = within(
                BUDGET / 5, steady.turning_values, steady.at_values(field.equations, others), field.model.compartments
            )
        except OutOfTime:
            turns = []
        for a, b in itertools.pairwise([low, *(turn for turn in turns if low < turn < high), high]):
            values += [(a + b) / 2] * (b - a > 1e-11 * abs(b) and not any(a < value < b for value in values))
    return sorted(values)


@dataclass
class Scan:
    """All branches along one line of parameters."""

    curves: list[tuple[Branch, Curve]]
    notes: list[str]


def seeds_along(field: Field, base: Array, ranges: Ranges, axis: int, thorough: bool = True) -> list[Census]:
    values = _seed_values(field, base, axis, ranges[axis], thorough)
    bases = np.tile(base, (len(values), 1))
    bases[:, field.size + axis] = values
    return censuses(field, list(bases), starts=24)


def scan(field: Field, found: Sequence[Census], ranges: Ranges, axis: int, thorough: bool = True) -> Scan:
    """Every equilibrium that was found on the line must lie on a branch; one that does not starts a new one."""
    notes = {
        f"branches may be missing, since equilibria were searched numerically: {c.why_not}."
        for c in found
        if not c.complete
    }
    notes |= {"some equilibria form a continuum; those are not continued." for c in found if c.continua}
    seeds = sorted(
        (each.point for c in found for each in c.points), key=lambda point: -np.count_nonzero(point[: field.size])
    )
    result = Scan([], sorted(notes))
    while seeds:
        point = seeds.pop()
        problem = Branch(field.face_of(point), point, ranges, [axis])
        if not thorough:  # its special points are only seeds
            problem.longest, problem.first, problem.tolerance = 0.3, 0.15, 1e-7
        u = point[problem.places]
        if any(known.face is problem.face and passes_through(known, curve.nodes, u) for known, curve in result.curves):
            continue
        start = begin(problem, u)
        if start is None or problem.margins(start.u).min() <= 0:
            if start is None or problem.margins(start.u)[:2].min() > 0:
                result.notes.append(
                    f"an equilibrium at {field.varied[axis]} = {u[-1]:.6g} is singular or all but empty, "
                    "and was not continued."
                )
            continue
        curve = trace_both_ways(problem, start)
        result.curves.append((problem, curve))
        for test, node in curve.found:
            if test >= FIRST_GROUP and (
                other := emerging(problem, node, problem.edge.groups[test - FIRST_GROUP], ranges)
            ):
                seeds.insert(0, other[0].point(other[1].u))
    return result
