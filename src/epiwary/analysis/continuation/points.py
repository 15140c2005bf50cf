"""Special points, named and given their coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epiwary.analysis.continuation import branches, cycles, loci
from epiwary.analysis.continuation.branches import Branch, OnFace, Ranges, emerging, null_vectors, spectrum_at
from epiwary.analysis.continuation.curve import Curve, Node
from epiwary.analysis.continuation.normal_forms import bogdanov_takens, lyapunov, quadratic
from epiwary.analysis.field import Field
from epiwary.core.arrays import Array


@dataclass(frozen=True)
class SpecialPoint:
    type: str
    parameters: Mapping[str, float]
    state: Mapping[str, float]
    normal_form: Mapping[str, Any] = field(default_factory=dict)
    criticality: str | None = None
    direction: str | None = None
    contagion: str | None = None


def _special(kind: str, field: Field, point: Array, form: Mapping[str, Any] | None = None, **more: Any) -> SpecialPoint:
    parameters = dict(zip(field.varied, point[field.size :].tolist(), strict=False))
    return SpecialPoint(kind, parameters, field.state(np.maximum(point, 0)), form or {}, **more)


def _bend(field: Field, point: Array, members: Array | None = None) -> float | None:
    """a in w' = a w^2, along the null vector: of length one, or with `members` summing to one."""
    v, w = null_vectors(field, point)
    size = v[members].sum() if members is not None else np.sign(v[np.argmax(np.abs(v))])
    return quadratic(field, point, v / size, w * size / (w @ v)) if abs(w @ v) > 1e-9 and size else None


def _transcritical(problem: Branch, node: Node, index: int, ranges: Ranges) -> SpecialPoint | None:
    """w' = b (p - p0) w + a w^2 for the size w of the invading group: backward if a > 0 (Castillo-Chavez and Song
    2004)."""
    field, point, group = problem.field, problem.point(node.u), problem.edge.groups[index]
    ahead, behind = (spectrum_at(problem, node.u + h * node.tangent).growth[index] for h in (1e-5, -1e-5))
    b = (ahead - behind) / (2e-5 * node.tangent[-1]) if node.tangent[-1] else np.inf
    other = emerging(problem, node, group, ranges)
    if problem.edge.smooth(field.jacobian(point)):
        a = _bend(field, point, group.members)
    elif other is None:
        return None
    else:  # no second derivative exists; the slope of the emerging branch says the same
        a = -b * (other[1].u[-1] - node.u[-1]) / other[0].point(other[1].u)[group.members].sum()
    flat = a is None or abs(a) * field.scale <= 1e-10 * abs(b) * problem.width[0]
    direction = None if flat or a is None else "backward" if a > 0 else "forward"
    form = {"a": a, "b": b, "feasible_branch": other is not None}
    return _special("transcritical", field, point, form, direction=direction, contagion=group.contagion)


def _hopf(problem: OnFace, point: Array, count: int = 1) -> SpecialPoint:
    omega, coefficients = lyapunov(problem.field, point, problem.face.basis, count)
    form = {"omega": omega, **{f"l{i}": x for i, x in enumerate(coefficients, 1)}}
    last, size = coefficients[-1], np.abs(point[: problem.field.size]).sum()
    criticality = (
        "degenerate" if not abs(last) * size ** (2 * count) > 1e-9 else "supercritical" if last < 0 else "subcritical"
    )
    return _special("hopf" if count == 1 else "generalized-hopf", problem.field, point, form, criticality=criticality)


def on_branch(problem: Branch, curve: Curve, ranges: Ranges) -> list[SpecialPoint]:
    found: list[SpecialPoint | None] = []
    crossings = [node.u for test, node in curve.found if test == branches.CROSSING]
    for test, node in curve.found:
        point = problem.point(node.u)
        if test >= branches.FIRST_GROUP:
            found.append(_transcritical(problem, node, test - branches.FIRST_GROUP, ranges))
        elif test == branches.HOPF and loci.is_hopf(node):
            found.append(_hopf(problem, point))
        elif test == branches.CROSSING:
            a = _bend(problem.field, point)
            symmetric = abs(a or 0) * np.abs(point[: problem.field.size]).sum() < 1e-4 * max(
                np.abs(n.memo.inner).max() for n in curve.nodes
            )
            found.append(_special("pitchfork" if symmetric else "transcritical", problem.field, point, {"a": a}))
        elif test == branches.FOLD and not any(
            np.abs((u - node.u) * problem.weights(u)).max() < 1e-3 for u in crossings
        ):
            found.append(_special("fold", problem.field, point, {"a": _bend(problem.field, point)}))
    return [each for each in found if each]


def on_cycles(problem: cycles.Shooting, curve: Curve) -> list[SpecialPoint]:
    found = []
    for test, node in curve.found:
        multipliers = node.memo
        turning = [z for z in multipliers if z.imag > 1e-6 and abs(abs(z) - 1) < 1e-4]
        real = {
            cycles.FOLD: np.abs(multipliers - 1).min() < 1e-3,
            cycles.DOUBLING: np.abs(multipliers + 1).min() < 1e-3,
            cycles.TORUS: bool(turning),
        }
        if real[test]:
            form = {
                "period": float(np.exp(node.u[problem.cut])),
                **({"angle": float(np.angle(turning[0]))} if test == cycles.TORUS else {}),
            }
            found.append(
                _special(
                    ("cycle-fold", "period-doubling", "torus")[test], problem.field, problem.points(node.u)[0], form
                )
            )
    if curve.ends[1] == cycles.HOMOCLINIC and (saddle := problem.saddle(curve.nodes[-1].u)) is not None:
        found.append(
            _special("homoclinic", problem.field, saddle, {"period": float(np.exp(curve.nodes[-1].u[problem.cut]))})
        )
    return found


def _double_zero(field: Field, point: Array, otherwise: str) -> SpecialPoint:
    form = bogdanov_takens(field, point) if not field.guarded or point[: field.size].all() else None
    return _special("bogdanov-takens" if form else otherwise, field, point, form)


def on_locus(problem: loci.Locus, curve: Curve) -> list[SpecialPoint]:
    field, found = problem.field, []
    for test, node in curve.found:
        point = problem.point(node.u)
        if isinstance(problem, loci.HopfLocus):
            found.append(_hopf(problem, point, 2))
        elif isinstance(problem, loci.TranscriticalLocus):
            found.append(_double_zero(field, point, "transcritical-crossing" if test else "fold-transcritical"))
        else:
            found.append(
                _special("cusp", field, point)
                if test == loci.FoldLocus.CUSP
                else _double_zero(field, point, "bogdanov-takens")
            )
    for end, node in zip(curve.ends, (curve.nodes[0], curve.nodes[-1]), strict=True):
        if end == loci.ENDS_AT_DOUBLE_ZERO:
            found.append(_double_zero(field, problem.point(node.u), "bogdanov-takens"))
    return found


def distinct(points: list[SpecialPoint], ranges: Ranges, scale: float) -> list[SpecialPoint]:
    """Each point once, though it was met on several curves; in order of the first parameter."""

    def same(a: SpecialPoint, b: SpecialPoint) -> bool:
        pairs = zip(a.parameters.values(), b.parameters.values(), ranges, strict=True)
        near = all(abs(x - y) <= 1e-6 * min(high - low, abs(x) + 1e-3 * (high - low)) for x, y, (low, high) in pairs)
        on_cycle = "period" in a.normal_form and a.type != "homoclinic"
        kinds = a.type == b.type or {a.type, b.type} == {"cusp", "bogdanov-takens"}
        return (
            near
            and kinds
            and a.contagion == b.contagion
            and (on_cycle or all(abs(a.state[c] - b.state[c]) <= 1e-4 * (scale + a.state[c]) for c in a.state))
        )

    kept: list[SpecialPoint] = []
    for point in sorted(points, key=lambda each: each.type):
        if not any(same(point, other) for other in kept):
            kept.append(point)
    return sorted(kept, key=lambda each: tuple(each.parameters.values()))
