"""Pseudo-arclength continuation of one curve F(u) = 0, with the zeros of test functions located along it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from epiwary.core.arrays import Array
from epiwary.simulation.batches import check_stop

CLOSED = "it closes on itself"
_SHARPEST_TURN = 0.97  # cosine between successive tangents
_CORNER = 1e-7  # a turn that is still sharp at a step this short is a corner of min, max or abs
_SHORTEST = 1e-10


@dataclass
class Node:
    u: Array
    tangent: Array
    slopes: Array
    weights: Array
    tests: Array = field(default_factory=lambda: np.zeros(0))
    memo: Any = None  # what the problem wants to keep about this point


@dataclass
class Curve:
    nodes: list[Node]
    found: list[tuple[int, Node]]  # zeros of the tests, by their index
    ends: list[str]  # why it stops at its first and at its last node


class Problem:
    """A curve to follow. Distances are measured with `weights`, in which a whole range is about one unit long."""

    longest, first, tolerance, most_nodes = 0.05, 0.02, 1e-10, 3000
    noise = 1e-12  # tests below this mean nothing
    parameters = 0  # so many unknowns come last; the margins begin with their lower ends, then their upper ones
    reasons: Sequence[str] = ()  # why the curve ends when each of `margins` reaches zero

    def system(self, u: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def weights(self, u: Array) -> Array:
        raise NotImplementedError

    def margins(self, u: Array) -> Array:
        raise NotImplementedError

    def inspect(self, node: Node, previous: Node | None) -> None:
        """Fill in the node's tests and memo."""

    def cap(self, node: Node) -> float:
        """The longest step that is safe from here."""
        return self.longest

    def finished(self, nodes: list[Node]) -> str:
        """A reason to stop that no margin expresses."""
        return ""


def correct(problem: Problem, guess: Array, direction: Array, rounds: int = 8, hasty: bool = False) -> Node | None:
    """Newton's method in the plane through `guess` that is normal to `direction`.

    If `hasty`, it stops once the next correction is foreseen to be small enough. The point is then as good, but its
    tangent lags by the last correction.
    """
    weights, u = problem.weights(guess), guess.copy()
    matrix, sides = np.empty((len(u), len(u))), np.zeros((len(u), 2))
    matrix[-1], sides[-1, 1], before = direction * weights, 1, np.inf
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            residual, slopes = problem.system(u)
            scaled = slopes / weights
            size = np.abs(scaled).max(axis=1) + 1e-300
            matrix[:-1], sides[:-1, 0] = scaled / size[:, None], residual / size
            try:
                step, tangent = np.linalg.solve(matrix, sides).T
            except np.linalg.LinAlgError:
                return None
            length = np.abs(step).max()
            if not length < 2 * before:
                return None
            u -= step / weights
            foreseen = (
                length * min(1, length / before if before < np.inf else 100 * length)
                if hasty and length < 1e-5
                else length
            )
            if foreseen < problem.tolerance or 0.3 * before < length < 1e-7:  # converged, or down to noise
                return Node(u, tangent / weights / np.sqrt(tangent @ tangent), slopes, weights)
            before = length
    return None


def begin(problem: Problem, u: Array) -> Node | None:
    """The node at a point that is on the curve, or very near it."""
    weights = problem.weights(u)
    scaled = problem.system(u)[1] / weights
    if not np.isfinite(scaled).all():
        return None
    tangent = np.linalg.svd(scaled / (np.abs(scaled).max(axis=1, keepdims=True) + 1e-300))[2][-1]
    return correct(problem, u, tangent / weights * (1 if tangent[-1] >= 0 else -1))


def locate(problem: Problem, a: Node, b: Node, index: int, of_margin: bool = False) -> Node:
    """Where a test or a margin is zero between two nodes, by the Illinois method."""

    def value(node: Node) -> float:
        return float((problem.margins(node.u) if of_margin else node.tests)[index])

    chord = b.u - a.u
    ends, values = [a, b], [value(a), value(b)]
    best, last, weights = ends[abs(values[1]) < abs(values[0])], -1, a.weights
    for _ in range(60):
        share = values[0] / (values[0] - values[1])
        guess = ends[0].u + share * (ends[1].u - ends[0].u)
        node = correct(problem, guess, chord / np.linalg.norm(chord * weights), 14)
        if node is None:
            best = replace(a, u=guess) if of_margin else best  # a range may end where the curve is singular
            break
        if not of_margin:
            problem.inspect(node, a)
        new, moved = value(node), np.abs((node.u - best.u) * weights).max()
        if np.isnan(new):
            break
        best, side = node, int(new * values[0] < 0)
        if (
            new == 0
            or moved < 1e-3 * problem.tolerance
            or (moved < problem.tolerance and abs(new) < 1e-9 * abs(value(a)))
        ):
            break
        values[1 - side] *= 0.5 if side == last else 1
        ends[side], values[side], last = node, new, side
    if of_margin:
        problem.inspect(best, a)
    return best


def passes_through(problem: Problem, nodes: Sequence[Node], u: Array) -> bool:
    """Whether the curve along `nodes` goes through the point."""
    weights = problem.weights(u)
    offsets = (u - np.array([node.u for node in nodes])) * weights
    if np.abs(offsets).max(axis=1).min() < 1e-7:
        return True
    chords = offsets[:-1] - offsets[1:]
    squares = (chords**2).sum(axis=1) + 1e-300
    share = (offsets[:-1] * chords).sum(axis=1) / squares
    aside = ((offsets[:-1] - share[:, None] * chords) ** 2).sum(axis=1)
    for i in np.flatnonzero((share > -0.05) & (share < 1.05) & (aside < 0.05 * squares)).tolist():
        chord = nodes[i + 1].u - nodes[i].u
        node = correct(
            problem,
            nodes[i].u + share[i] * chord,
            chord * (weights / problem.weights(nodes[i].u + share[i] * chord)) ** 2,
        )
        if node is not None and np.abs((node.u - u) * weights).max() < 1e-6:
            return True
    return False


def _advance(problem: Problem, node: Node, previous: Node | None, h: float) -> tuple[Node | None, float]:
    """The next node, and the step to try after it."""
    before = node.tangent * node.weights
    bend: Any = 0.0
    if previous is not None:  # the parabola through the previous node
        back = (previous.u - node.u) * node.weights
        along = back @ before
        bend = (back - along * before) / along**2 / node.weights if abs(along) > 0.2 * h else 0.0
    while h > _SHORTEST:
        guess = node.u + h * node.tangent + h * h * bend
        new = correct(problem, guess, node.tangent, hasty=True)
        if new is not None:
            after = new.tangent * node.weights
            turn = before @ after / np.sqrt(after @ after)
            if (turn > _SHARPEST_TURN and np.abs((new.u - guess) * node.weights).max() < 0.2 * h) or h < _CORNER:
                return new, h if turn < 0.992 else 2 * h
        h, bend = 0.4 * h, 0.0
    return None, h


def _at_range_end(problem: Problem, a: Node, b: Node, index: int) -> Node | None:
    """In one correction with the parameter held at its end, where the curve crosses that squarely."""
    if index >= 2 * problem.parameters:
        return None
    place, chord = index % problem.parameters - problem.parameters, b.u - a.u
    inside, outside = (problem.margins(each.u)[index] for each in (a, b))
    guess, length = a.u + chord * inside / (inside - outside), np.linalg.norm(chord * a.weights)
    if abs(chord[place] * a.weights[place]) < 0.3 * length:
        return None
    held = np.zeros(len(chord))
    held[place] = np.sign(chord[place]) / a.weights[place]
    node = correct(problem, guess, held)
    if node is None or np.abs((node.u - guess) * a.weights).max() > 0.1 * length:
        return None
    problem.inspect(node, a)
    return node


def _cut_at_margin(problem: Problem, node: Node, new: Node, crossed: Array) -> tuple[Node, str]:
    hits = [
        (_at_range_end(problem, node, new, k) or locate(problem, node, new, k, True), problem.reasons[k])
        for k in crossed
    ]
    return min(hits, key=lambda hit: np.abs((hit[0].u - node.u) * node.weights).max())


def _zeros_between(problem: Problem, node: Node, new: Node) -> list[tuple[int, Node]]:
    zeros = []
    for k, (a, b) in enumerate(zip(node.tests.tolist(), new.tests.tolist(), strict=True)):
        # A jump or a pole changes sign too, and so does noise around a test that is zero all along.
        if a * b <= 0 and b and max(abs(a), abs(b)) > problem.noise:
            zero = locate(problem, node, new, k)
            zeros += [(k, zero)] * bool(abs(zero.tests[k]) <= 1e-3 * max(abs(a), abs(b)))
    return sorted(zeros, key=lambda zero: np.abs(zero[1].u - node.u) @ node.weights)


def _distance_to_zero(before: Array, after: Array, step: float, least: float) -> float:
    """How far on the first of some falling magnitudes would reach zero, at its present pace."""
    pairs = zip(before.tolist(), after.tolist(), strict=True)
    return min((step * b / (a - b) for a, b in pairs if a * b > 0 and least < abs(b) < abs(a)), default=np.inf)


def trace(problem: Problem, start: Node) -> Curve:
    """Follow the curve one way from `start`."""
    problem.inspect(start, None)
    curve, h, previous = Curve([start], [], ["", ""]), problem.first, None
    inside = problem.margins(start.u)
    reach = _distance_to_zero(problem.margins(start.u - 1e-6 * start.tangent), inside, 1e-6, 0)
    while not curve.ends[1]:
        check_stop()
        node = curve.nodes[-1]
        # Aim only just past a margin: further on, the model may make no sense.
        new, h = _advance(problem, node, previous, min(h, problem.cap(node), 1.03 * reach + 1e-7))
        if new is None:
            curve.ends[1] = "Newton's method fails there even for the shortest step (a corner or a singular point)"
            break
        taken, margins = float(np.linalg.norm((new.u - node.u) * node.weights)), problem.margins(new.u)
        if margins.min() <= 0:
            new, curve.ends[1] = _cut_at_margin(problem, node, new, np.flatnonzero(margins <= 0))
        elif (
            len(curve.nodes) > 6
            and np.abs((start.u - new.u) * new.weights).max() < 1.2 * taken
            and passes_through(problem, [node, new], start.u)
        ):
            new, curve.ends[1] = replace(start), CLOSED
        problem.inspect(new, node)
        # Approach a zero in shortening steps, so that two close ones do not fall into a single step.
        h = min(h, max(1.2 * _distance_to_zero(node.tests, new.tests, taken, 1e-5), problem.longest / 30))
        chord = float(np.linalg.norm((new.u - node.u) * new.weights))  # as the next step is measured
        reach, inside, previous = _distance_to_zero(inside, margins, chord, 0), margins, node
        zeros = _zeros_between(problem, node, new)
        curve.found += zeros
        curve.nodes += [*(zero for _, zero in zeros), new]
        too_long = f"it has reached the limit of {problem.most_nodes} steps" * (len(curve.nodes) >= problem.most_nodes)
        curve.ends[1] = curve.ends[1] or problem.finished(curve.nodes) or too_long
    return curve


def trace_both_ways(problem: Problem, start: Node) -> Curve:
    forth = trace(problem, start)
    if forth.ends[1] == CLOSED:
        return Curve(forth.nodes, forth.found, [CLOSED, CLOSED])
    back = trace(problem, replace(start, tangent=-start.tangent))
    return Curve(back.nodes[:0:-1] + forth.nodes, back.found[::-1] + forth.found, [back.ends[1], forth.ends[1]])
