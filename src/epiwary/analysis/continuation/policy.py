"""Where along one parameter the disease can invade and where it can persist, in numbers and in words."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epiwary.analysis.closed_forms import Formulas
from epiwary.analysis.continuation.branches import Scan, Spectrum
from epiwary.analysis.continuation.points import SpecialPoint
from epiwary.analysis.field import Field
from epiwary.core.result import show
from epiwary.model.expr import Expr

Intervals = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Threshold:
    value: float
    formula: Expr | None


@dataclass(frozen=True)
class Policy:
    cannot_invade: Intervals
    cannot_persist: Intervals
    thresholds: tuple[Threshold, ...]  # of invasion
    statement: str


def _joined(pieces: Sequence[tuple[float, float]]) -> Intervals:
    merged: list[tuple[float, float]] = []
    for low, high in pieces:
        merged[-1:] = [(merged[-1][0], high)] if merged and merged[-1][1] == low else [*merged[-1:], (low, high)]
    return tuple(merged)


def _words(key: str, verb: str, intervals: Intervals, span: tuple[float, float]) -> str:
    if not intervals or intervals == (span,):
        return (
            f"The disease {'cannot' if intervals else 'can'} {verb} {'anywhere' if intervals else 'everywhere'} "
            "in this range."
        )
    parts = [
        f"for {key} below {show(b, 7)}"
        if a == span[0]
        else f"from {key} = {show(a, 7)} on"
        if b == span[1]
        else f"for {key} from {show(a, 7)} to {show(b, 7)}"
        for a, b in intervals
    ]
    return f"The disease cannot {verb} {' and '.join(parts)}."


def policy_of(
    field: Field,
    found: Scan,
    points: Sequence[SpecialPoint],
    cycling: Sequence[tuple[float, float]],
    span: tuple[float, float],
    formulas: Formulas,
) -> Policy | None:
    """It invades where the disease-free state that would settle is unstable to it. It persists there too, and
    wherever an endemic equilibrium or one of the `cycling` ranges is stable."""
    infected, (key,) = set(field.indices(field.model.infected)), field.varied
    if not infected or not found.curves:
        return None
    cuts = sorted({*span, *(p.parameters[key] for p in points)})
    safe, gone = [], []
    for low, high in itertools.pairwise(cuts):
        middle, invasions, endemic = (low + high) / 2, [], any(a <= (low + high) / 2 <= b for a, b in cycling)
        for problem, curve in found.curves:
            own = np.array([bool(infected & set(group.members)) for group in problem.edge.groups], dtype=bool)
            for a, b in itertools.pairwise(curve.nodes):
                if min(a.u[-1], b.u[-1]) <= middle < max(a.u[-1], b.u[-1]):
                    growth = np.add(
                        a.memo.growth, b.memo.growth
                    )  # special points are nodes, so no sign changes between two
                    if infected & set(problem.face.occupied):
                        endemic |= a.memo.lead + b.memo.lead < 0
                    else:
                        calm = sum(Spectrum(n.memo.inner, [*np.array(n.memo.growth)[~own]]).lead for n in (a, b)) < 0
                        invasions += [growth[own].max() > 0] * bool(calm)
        if not invasions:  # the disease-free state cycles or forms a continuum: its equilibria do not decide
            return None
        safe += [(low, high)] * (not any(invasions))
        gone += [(low, high)] * (not any(invasions) and not endemic)
    no_invasion, no_persistence = _joined(safe), _joined(gone)
    edges = {end for interval in no_invasion for end in interval} - set(span)
    places: Mapping[float, SpecialPoint] = {
        p.parameters[key]: p for p in points if p.type == "transcritical" and p.contagion == "infected"
    }
    thresholds = tuple(
        Threshold(
            x,
            formulas.threshold(field, field.point(places[x].state.values(), [x]), field.model.infected)
            if x in places
            else None,
        )
        for x in sorted(edges)
    )
    lines = [_words(key, "invade", no_invasion, span)]
    lines += [f"The threshold is {key} = {t.formula}." for t in thresholds if t.formula is not None]
    if no_invasion != no_persistence:
        lines += [
            _words(key, "persist", no_persistence, span),
            "In between it cannot invade, yet it stays if it is already there.",
        ]
    elif no_invasion:
        lines.append("Where it cannot invade, it cannot persist either.")
    return Policy(no_invasion, no_persistence, thresholds, " ".join(lines))
