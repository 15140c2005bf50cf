"""`bifurcate`: the whole diagram in one or two parameters, from the model and the ranges alone."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiwary.analysis.closed_forms import Formulas
from epiwary.analysis.continuation import branches, cycles, loci, points
from epiwary.analysis.continuation.branches import OnFace, Ranges
from epiwary.analysis.continuation.curve import CLOSED, Curve
from epiwary.analysis.continuation.points import SpecialPoint
from epiwary.analysis.continuation.policy import Policy, policy_of
from epiwary.analysis.equilibria import BUDGET
from epiwary.analysis.field import Field
from epiwary.analysis.frozen import autonomous
from epiwary.analysis.verdict import kind_of
from epiwary.core.arrays import Array
from epiwary.core.errors import InputError
from epiwary.core.result import Result, assignments, columns_of, join_columns, page, show, table, wrap
from epiwary.model.model import Model
from epiwary.model.reading import as_table, read_span
from epiwary.model.structure import warnings_about

_ORDINARY_ENDS = (
    branches.RANGE_ENDS,
    branches.MEETS_FACE,
    branches.LEAVES,
    CLOSED,
    cycles.SHRINKS,
    cycles.HOMOCLINIC,
    loci.ENDS_AT_DOUBLE_ZERO,
)


@dataclass(frozen=True)
class Branch:
    """`type` is "equilibrium" or "cycle" in one parameter; "fold", "hopf" or "transcritical" in two."""

    type: str
    kind: str
    parameters: Mapping[str, Array]
    state: Mapping[str, Array]
    ends: tuple[str, ...]  # why it stops, at its first and at its last point
    stable: Array | None = None
    contagion: str | None = None
    period: Array | None = None
    minimum: Mapping[str, Array] | None = None
    maximum: Mapping[str, Array] | None = None
    multipliers: Array | None = None


@dataclass(frozen=True, repr=False)
class Bifurcations(Result):
    model: Model
    ranges: Mapping[str, tuple[float, float]]
    branches: tuple[Branch, ...]
    points: tuple[SpecialPoint, ...]
    policy: Policy | None
    notes: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        return {
            "inputs": self.model._inputs() | {"vary": self.ranges},
            "points": self.points,
            "policy": self.policy,
            "branches": self.branches,
        }

    def _columns(self) -> Mapping[str, Any]:
        rows = []
        for number, branch in enumerate(self.branches, 1):
            extremes = {
                f"{c} {word}": x
                for word, part in (("min", branch.minimum), ("max", branch.maximum))
                for c, x in (part or {}).items()
            }
            more = {key: x for key, x in (("stable", branch.stable), ("period", branch.period)) if x is not None}
            columns = join_columns(branch.parameters, branch.state, more, extremes)
            rows += [
                join_columns(dict(zip(columns, row, strict=True)), {"branch": number, "type": branch.type})
                for row in zip(*(x.tolist() for x in columns.values()), strict=True)
            ]
        return columns_of(
            rows + [join_columns(p.parameters, p.state, {"type": f"{p.type} point"}) for p in self.points]
        )

    def _point_table(self) -> str:
        def about(point: SpecialPoint) -> str:
            numbers = {
                key: x for key, x in point.normal_form.items() if isinstance(x, float) and point.type != "transcritical"
            }
            words = [
                point.criticality,
                point.direction,
                point.contagion and f"{point.contagion} invade",
                point.normal_form.get("type"),
            ]
            return ", ".join(filter(None, [*words, assignments(numbers)]))

        rows = [
            [p.type, *(show(x, 12) for x in p.parameters.values()), kind_of(self.model, p.state), about(p)]
            for p in self.points
        ]
        return (
            table(["point", *self.ranges, "at a state that is", ""], rows, 60)
            if rows
            else "  No special point lies in this range."
        )

    def __str__(self) -> str:
        spans = " and ".join(f"{key} from {show(low)} to {show(high)}" for key, (low, high) in self.ranges.items())
        rows = []
        for b in self.branches:
            stable = (
                ""
                if b.stable is None
                else "stable"
                if b.stable.all()
                else "partly stable"
                if b.stable.any()
                else "unstable"
            )
            extents = [f"{show(float(x.min()), 5)} to {show(float(x.max()), 5)}" for x in b.parameters.values()]
            rows.append(
                [
                    b.type,
                    b.kind,
                    *extents,
                    stable + ("" if b.period is None else f", period {b.period[0]:.5g} to {b.period[-1]:.5g}"),
                ]
            )
        listing = table(["branch", "", *self.ranges, ""], rows, 40) if rows else ""
        scalings = dict.fromkeys(
            f"normal form scaled by {p.normal_form['scaling']}." for p in self.points if "scaling" in p.normal_form
        )
        return page(
            f"{self.model._label}, {spans}",
            self._point_table(),
            listing,
            wrap(self.policy.statement) if self.policy else "",
            notes=(*scalings, *self.notes),
        )


def read_ranges(model: Model, vary: Any, counts: tuple[int, ...]) -> dict[str, tuple[float, float]]:
    ranges = {model._parameter(key): read_span(key, span) for key, span in as_table(vary, "the ranges").items()}
    if len(ranges) not in counts:
        raise InputError(f"vary {' or '.join(map(str, counts))} parameters, not {len(ranges)}.")
    return ranges


def _branch(kind: str, problem: OnFace, curve: Curve, **more: Any) -> Branch:
    field, table = problem.field, np.array([problem.point(node.u) for node in curve.nodes])
    state = dict(zip(field.model.compartments, np.maximum(table, 0).T, strict=False))
    values = np.clip(table[:, problem.places[problem.count :]], problem.low, problem.high)
    values[np.abs(values) < 1e-18 * np.abs(problem.high) * (problem.low <= 0)] = 0  # rounding at an end of zero
    parameters = dict(zip(field.varied, values.T, strict=True))
    return Branch(
        kind, kind_of(field.model, {c: x.max() for c, x in state.items()}), parameters, state, tuple(curve.ends), **more
    )


def _stable(leads: Array, special: list[bool]) -> Array:
    """A special point, where the sign is noise, counts as stable if a neighbour is: a solid line runs up to it."""
    own = (leads < 0) & ~np.array(special)
    return own | (np.array(special) & (np.append(own[1:], False) | np.append(False, own[:-1])))


def _cycle_branch(problem: cycles.Shooting, curve: Curve) -> Branch:
    found, model = problem.describe(curve.nodes), problem.field.model

    def by_name(part: str) -> dict[str, Array]:
        return {c: np.array([getattr(cycle, part)[c] for cycle in found]) for c in model.compartments}

    multipliers = np.array([cycle.multipliers for cycle in found])
    return Branch(
        type="cycle",
        kind=kind_of(model, found[0].maximum),
        parameters={
            problem.field.varied[0]: np.clip(
                [node.u[-1] for node in curve.nodes], problem.plain.low, problem.plain.high
            )
        },
        state=by_name("state"),
        ends=("it starts at a Hopf point", curve.ends[1]),
        stable=_stable(np.abs(multipliers[:, 0]) - 1, [any(node is z for _, z in curve.found) for node in curve.nodes]),
        period=np.array([cycle.period for cycle in found]),
        minimum=by_name("minimum"),
        maximum=by_name("maximum"),
        multipliers=multipliers,
    )


def _cycles_from(
    field: Field, hopfs: list[SpecialPoint], ranges: Ranges, notes: list[str]
) -> tuple[list[Branch], list[SpecialPoint]]:
    (key,), found, special = field.varied, [], []
    if hopfs and (why := cycles.can_shoot(field)):
        notes.append(f"cycles are not continued, because {why}.")
        return [], []
    while hopfs:
        hopf = hopfs.pop(0)
        point = field.point(hopf.state.values(), [hopf.parameters[key]])
        traced = cycles.from_hopf(field.face_of(point), point, ranges)
        if traced is None:
            notes.append(f"no cycle could be started from the Hopf point at {key} = {hopf.parameters[key]:.6g}.")
            continue
        found.append(_cycle_branch(*traced))
        special += points.on_cycles(*traced)
        if traced[1].ends[1] == cycles.SHRINKS and hopfs:
            end = traced[0].points(traced[1].nodes[-1].u).mean(axis=0)
            hopfs = [
                h
                for h in hopfs
                if not np.allclose(field.point(h.state.values(), [h.parameters[key]]), end, 0.01, 1e-4 * np.ptp(ranges))
            ]
    return found, special


def one_parameter(field: Field, ranges: Ranges) -> tuple[list[Branch], list[SpecialPoint], Policy | None, list[str]]:
    found = branches.scan(field, branches.seeds_along(field, field.point([0] * field.size), ranges, 0), ranges, 0)
    special = points.distinct(
        [p for each in found.curves for p in points.on_branch(*each, ranges)], ranges, field.scale
    )
    drawn = []
    for problem, curve in found.curves:
        marks = [any(node is z for _, z in curve.found) or abs(node.memo.lead) < 1e-12 for node in curve.nodes]
        drawn.append(
            _branch(
                "equilibrium", problem, curve, stable=_stable(np.array([node.memo.lead for node in curve.nodes]), marks)
            )
        )
    orbits, more = _cycles_from(field, [p for p in special if p.type == "hopf"], ranges, found.notes)
    special = points.distinct(special + more, ranges, field.scale)
    cycling = [
        (min(a, b), max(a, b))
        for orbit in orbits
        if orbit.kind.startswith("endemic") and orbit.stable is not None
        for (a, b), both in zip(
            itertools.pairwise(orbit.parameters[field.varied[0]]), orbit.stable[1:] & orbit.stable[:-1], strict=True
        )
        if both
    ]
    formulas = Formulas(field.model, BUDGET, field.varied)
    policy = policy_of(field, found, special, cycling, ranges[0], formulas)
    return drawn + orbits, special, policy, found.notes + formulas.condition()


def two_parameters(field: Field, ranges: Ranges) -> tuple[list[Branch], list[SpecialPoint], None, list[str]]:
    curves, notes = loci.trace_loci(field, ranges)
    drawn = [
        _branch(
            p.type,
            p,
            curve,
            stable=p.otherwise_stable(curve),
            contagion=p.edge.groups[p.group].contagion if isinstance(p, loci.TranscriticalLocus) else None,
        )
        for p, curve in curves
    ]
    return (
        drawn,
        points.distinct([p for each in curves for p in points.on_locus(*each)], ranges, field.scale),
        None,
        notes,
    )


def early_stops(drawn: list[Branch]) -> list[str]:
    return [
        f"a {b.type} branch stops at {assignments({key: float(x[i]) for key, x in b.parameters.items()})}: {end}."
        for b in drawn
        for i, end in zip((0, -1), b.ends, strict=True)
        if end not in _ORDINARY_ENDS and (i or b.type != "cycle")
    ]


def bifurcate(model: Model, vary: Mapping[str, tuple[float, float]], *, at: float | None = None) -> Bifurcations:
    """All branches and special points while one or two parameters run over their ranges."""
    model = autonomous(model, at)
    ranges = read_ranges(model, vary, (1, 2))
    field = Field(model, list(ranges))
    drawn, special, policy, notes = (one_parameter if len(ranges) == 1 else two_parameters)(
        field, list(ranges.values())
    )
    return Bifurcations(
        model, ranges, tuple(drawn), tuple(special), policy, (*warnings_about(model), *notes, *early_stops(drawn))
    )
