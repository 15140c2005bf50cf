"""Pseudo-arclength continuation of one curve F(u) = 0, with the zeros of test functions located along it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiwary.analysis.field import Array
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
    tests: Array = field(default_factory=lambda: np.zeros(0))
    memo: Any = None  # what the problem wants to keep about this point


@dataclass
class Curve:
    nodes: list[Node]
    found: list[tuple[int, Node]]  # zeros of the tests, by their index
    ends: list[str]  # why it stops at its first and at its last node


class Problem:
    """A curve to follow. Distances are measured with `weights`, in which a whole range is about one unit long."""

    longest, first, tolerance, most_nodes = 0.05, 0.01, 1e-10, 3000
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


def correct(problem: Problem, guess: Array, direction: Array, rounds: int = 8) -> Node | None:
    """Newton's method in the plane through `guess` that is normal to `direction`."""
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
            if length < problem.tolerance or (length < 1e-7 and length > 0.3 * before):  # converged, or down to noise
                return Node(u, tangent / weights / np.sqrt(tangent @ tangent), slopes)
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
    best, last, weights = ends[abs(values[1]) < abs(values[0])], -1, problem.weights(a.u)
    for _ in range(60):
        share = values[0] / (values[0] - values[1])
        guess = ends[0].u + share * (ends[1].u - ends[0].u)
        node = correct(problem, guess, chord / np.linalg.norm(chord * weights), 14)
        if node is None:
            best = Node(guess, a.tangent, a.slopes) if of_margin else best  # a range may end where the curve is singular
            break
        if not of_margin:
            problem.inspect(node, a)
        new, moved = value(node), np.abs((node.u - best.u) * weights).max()
        if np.isnan(new):
            break
        best, side = node, int(new * values[0] < 0)
        if new == 0 or moved < 1e-3 * problem.tolerance or (moved < problem.tolerance and abs(new) < 1e-9 * abs(value(a))):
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
    for i in np.flatnonzero((share > -0.05) & (share < 1.05) & (aside < 0.05 * squares)):
        chord = nodes[i + 1].u - nodes[i].u
        node = correct(problem, nodes[i].u + share[i] * chord, chord * (weights / problem.weights(nodes[i].u + share[i] * chord)) ** 2)
        if node is not None and np.abs((node.u - u) * weights).max() < 1e-6:
            return True
    return False


def _advance(problem: Problem, node: Node, h: float) -> tuple[Node | None, float]:
    while h > _SHORTEST:
        guess = node.u + h * node.tangent
        new = correct(problem, guess, node.tangent)
        if new is not None:
            weights = problem.weights(node.u)
            before, after = node.tangent * weights, new.tangent * weights
            turn = before @ after / np.sqrt((before @ before) * (after @ after))
            if (turn > _SHARPEST_TURN and np.abs((new.u - guess) * weights).max() < 0.2 * h) or h < _CORNER:
                return new, h if turn < 0.995 else 2 * h
        h *= 0.4
    return None, h


def trace(problem: Problem, start: Node) -> Curve:
    """Follow the curve one way from `start`."""
    problem.inspect(start, None)
    curve, h = Curve([start], [], ["", ""]), problem.first
    while not curve.ends[1]:
        check_stop()
        node = curve.nodes[-1]
        inside, ahead = problem.margins(node.u), problem.margins(node.u + problem.longest * 1e-3 * node.tangent)
        with np.errstate(all="ignore"):  # aim just past a margin: beyond it the model may make no sense
            reach = np.where(ahead < inside, inside / (inside - ahead) * problem.longest * 1e-3, np.inf)
        if reach.min() < 1e-9:
            curve.ends[1] = problem.reasons[int(np.argmin(reach))]
            break
        new, h = _advance(problem, node, min(h, problem.cap(node), 1.001 * reach.min()))
        if new is None:
            curve.ends[1] = "Newton's method fails there even for the shortest step (a corner or a singular point)"
            break
        while (crossed := np.flatnonzero((problem.margins(new.u) < -1e-12) & (inside > 0))).size and not curve.ends[1]:
            hits = [(locate(problem, node, new, k, of_margin=True), k) for k in crossed]
            new, k = min(hits, key=lambda hit: np.abs((hit[0].u - node.u) * problem.weights(node.u)).max())
            curve.ends[1] = problem.reasons[k]
        if not curve.ends[1] and len(curve.nodes) > 6 and passes_through(problem, [node, new], start.u):
            new, curve.ends[1] = Node(start.u, start.tangent, start.slopes), CLOSED
        problem.inspect(new, node)
        with np.errstate(all="ignore"):
            changed = np.flatnonzero((node.tests * new.tests <= 0) & (new.tests != 0))
            # Approach a zero in shortening steps, so that two close ones do not fall into a single step.
            nearing = np.abs(new.tests) / (np.abs(node.tests) - np.abs(new.tests))
            nearing = nearing[(node.tests * new.tests > 0) & (nearing > 0) & (np.abs(new.tests) > 1e-3 * problem.longest)]
        taken = float(np.linalg.norm((new.u - node.u) * problem.weights(node.u)))
        h = min(h, max(1.2 * taken * nearing.min(initial=np.inf), problem.longest / 30))
        zeros = [(int(k), locate(problem, node, new, k)) for k in changed]
        # A jump or a pole changes sign too, and so does noise around a test that is zero all along.
        zeros = [(k, z) for k, z in zeros if max(1e3 * abs(z.tests[k]), 1e-12) <= max(abs(node.tests[k]), abs(new.tests[k]))]
        curve.found += sorted(zeros, key=lambda zero: np.abs(zero[1].u - node.u) @ problem.weights(node.u))
        curve.nodes += [zero for _, zero in curve.found[len(curve.found) - len(zeros) :]] + [new]
        too_long = f"it has reached the limit of {problem.most_nodes} steps" * (len(curve.nodes) >= problem.most_nodes)
        curve.ends[1] = curve.ends[1] or problem.finished(curve.nodes) or too_long
    return curve


def trace_both_ways(problem: Problem, start: Node) -> Curve:
    forth = trace(problem, start)
    if forth.ends[1] == CLOSED:
        return Curve(forth.nodes, forth.found, [CLOSED, CLOSED])
    back = trace(problem, Node(start.u, -start.tangent, start.slopes))
    return Curve(back.nodes[:0:-1] + forth.nodes, back.found[::-1] + forth.found, [back.ends[1], forth.ends[1]])
