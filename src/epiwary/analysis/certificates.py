"""Global stability at given parameters: the numbers that a proof starts from, and the proof in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from epiwary.analysis.equilibria import Census
from epiwary.analysis.exact.steady import at_values
from epiwary.analysis.field import Field
from epiwary.analysis.linearization import boundary
from epiwary.core.arrays import Array
from epiwary.core.budget import OutOfTime, within

_MOST_COMPARTMENTS = 12


@dataclass(frozen=True)
class GlobalStability:
    proved: bool
    equilibrium: int  # its place in the list of equilibria
    certificate: tuple[str, ...] = ()
    region: str = ""

    def __str__(self) -> str:
        if not self.proved:
            return f"E{self.equilibrium + 1} is locally stable; global stability not established."
        return (
            f"E{self.equilibrium + 1} is globally stable (proved): it attracts {self.region}. Certificate: "
            f"{'; '.join(self.certificate)}."
        )


def _quadratic_form(field: Field, point: Array) -> list[list[Fraction]]:
    """P with J'P + PJ = -1 within the conserved totals, rounded, if that is positive definite."""
    basis = field.tangent
    inner, unit = basis.T @ field.jacobian(point) @ basis, np.eye(basis.shape[1])
    form = np.linalg.lstsq(np.kron(inner.T, unit) + np.kron(unit, inner.T), -unit.ravel())[0].reshape(unit.shape)
    full = (
        basis @ (form + form.T) @ basis.T / (np.abs(form).max(initial=0) + 1e-300)
        + np.eye(field.size)
        - basis @ basis.T
    )
    rounded = np.triu(full.round(3)) + np.triu(full.round(3), 1).T
    return [[Fraction(f"{x:.3f}") for x in row] for row in rounded] if np.linalg.eigvalsh(rounded).min() > 1e-6 else []


def global_stability(field: Field, found: Census, stabilities: Sequence[str], seconds: float) -> GlobalStability | None:
    """None unless exactly one equilibrium is stable, or marginal with all others unstable."""
    candidates = [i for i, stability in enumerate(stabilities) if stability != "unstable"]
    if len(candidates) != 1 or found.continua:
        return None
    (index,), model, names = candidates, field.model, field.model.compartments
    unproved = GlobalStability(False, index) if stabilities[index] == "stable" else None
    if not found.complete or field.size > _MOST_COMPARTMENTS:
        return unproved
    from epiwary.analysis.exact.attraction import Setting, prove_attraction

    states = [dict(zip(names, each.exact.state, strict=True)) for each in found.points if each.exact]
    others = []
    for i, each in enumerate(found.points):
        edge, jacobian = boundary(field.face_of(each.point)), field.jacobian(each.point)
        rates = zip(edge.groups, edge.growth(each.point, jacobian), strict=True)
        invading = [[names[j] for j in group.members] for group, rate in rates if rate > 1e-9 * np.abs(jacobian).max()]
        others += [(states[i], invading)] * (i != index)
    people = [c for c in names if any(c in f.sources + f.targets for f in model.flows if f.sources and f.targets)]
    susceptible = [
        c
        for c in names
        if c not in model.infected and any(c in f.sources and set(f.targets) & set(model.infected) for f in model.flows)
    ]
    equations = at_values(field.equations, model._values)
    setting = Setting(
        field=dict(zip(names, equations, strict=False)),
        laws=equations[field.size :],
        target=states[index],
        marginal=unproved is None,
        others=others,
        infected=model.infected,
        groups=[group for group in (names, people, model.aware, model.infected, susceptible) if group],
        quadratic=_quadratic_form(field, found.points[index].point),
    )
    try:
        proof = within(seconds, prove_attraction, setting)
    except OutOfTime:
        return unproved
    if proof is None:
        return unproved
    conditions = [*dict.fromkeys(proof.needs), *["the same conserved totals"] * bool(field.laws)]
    region = "every non-negative start" + (f" with {' and '.join(conditions)}" if conditions else "")
    return GlobalStability(True, index, tuple(proof.steps), region)
