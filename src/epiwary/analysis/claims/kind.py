"""What every kind of claim offers, and the symbolic pieces that several kinds use."""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from epiwary.analysis.claims.claim import CannotTell, Claim, Mismatch, Values
from epiwary.analysis.claims.sampling import has_irrational_parts, is_close, truth
from epiwary.analysis.equilibria import Steady, census
from epiwary.analysis.exact.doubts import Doubt, versus_zero
from epiwary.analysis.exact.steady import Point
from epiwary.analysis.field import Field
from epiwary.model.calculus import jacobian
from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.expr import ONE, Expr, exact, name, num, substitute, total
from epiwary.model.structure import Law, conservation_laws

Attempt = tuple[Callable[..., list[Doubt]], *tuple[Any, ...]]  # a function of exact/doubts.py, and its arguments


class Kind:
    theory = ""  # what a proof rests on, besides algebra
    most_samples = 200

    def __init__(self, claim: Claim) -> None:
        self.claim = claim
        self.prepare()

    def prepare(self) -> None:
        """Settle the claim's model, and read its own keys."""
        self.claim.settle()

    def test(self, field: Field, second: bool) -> Mismatch | None:
        """Try the claim at the field's parameters. The `second` opinion takes another route, to confirm the first."""
        raise NotImplementedError

    def attempts(self, field: Field) -> list[Attempt]:
        """Ways to prove the claim, any one of which is enough. `field` is at values that satisfy the hypotheses."""
        return []

    def proof_at_one_point(self, field: Field) -> str:
        """For a claim that leaves no parameter free and has passed its test: how that proves it, if it does."""
        return ""

    @property
    def laws(self) -> list[Law]:
        return self.claim.model._once("general laws", lambda: conservation_laws(self.claim.model, self.claim.free))

    @property
    def equations(self) -> list[Expr]:
        model = self.claim.model
        return [*model._field, *(law.of() - law.of(model._initial) for law in self.laws)]

    def eliminated(self) -> dict[str, Expr]:
        """One compartment for each law, in terms of the others."""
        pivots = {law.weights[0]: Law(law.weights[1:]).of() - law.of(self.claim.model._initial) for law in self.laws}
        return {key: -rest / num(weight) for (key, weight), rest in pivots.items()}

    def reduced_jacobian(self) -> list[list[Expr]]:
        model, gone = self.claim.model, self.eliminated()
        kept = [c for c in model.compartments if c not in gone]
        return jacobian(substitute([model._field[model.compartments.index(c)] for c in kept], gone), kept)


class AboutEquilibria(Kind):
    """For claims about the endemic equilibria, or those of them that satisfy `among`."""

    @property
    def among(self) -> Expr:
        return self.claim.condition(self.claim.entry["among"], "among") if "among" in self.claim.entry else ONE

    def endemic(self, field: Field, second: bool) -> tuple[list[Steady], bool]:
        """Those found, and whether they are all."""
        found = census(field, budget=0 if second else 3)
        if found.continua:
            raise CannotTell("the equilibria form a continuum")
        infected, among = field.indices(field.model.infected), self.among
        return [
            p for p in found.points if (p.point[infected].any() or not infected) and truth(among, values_at(field, p))
        ], found.complete

    def being_endemic(self) -> Doubt:
        model = self.claim.model
        infected = versus_zero(">", total(model.infected)) if model.infected else []
        return [
            *versus_zero(">=", *map(name, model.compartments)),
            *infected,
            self.among,
            *versus_zero("==", *self.equations),
        ]

    def proof_at_one_point(self, field: Field) -> str:
        return "exact elimination and root isolation" * self.endemic(field, False)[1]


def values_at(field: Field, found: Steady) -> Values:
    state = found.exact.state if found.exact else map(exact, found.point[: field.size].tolist())
    return field.model._values | dict(zip(field.model.compartments, state, strict=True))


def numbers(roots: Sequence[Expr], values: Mapping[str, Fraction]) -> list[Fraction]:
    found = [x for x in evaluate_exactly(roots, values) if x is not None]
    if len(found) < len(roots):
        raise CannotTell("the claim is undefined there")
    return found


def steady_at(field: Field, state: Mapping[str, Expr]) -> Steady:
    coordinates = numbers(list(state.values()), field.model._values)
    return Steady(
        field.point(coordinates),
        None if has_irrational_parts(*state.values(), *field.model._field) else Point(tuple(coordinates), 1),
    )


def imbalance(field: Field, found: Steady, second: bool) -> Mismatch | None:
    """Why the state is no equilibrium, if it is none."""
    values, slopes = field.function.linearized(found.point, field.size)
    gross = abs(slopes) @ abs(found.point[: field.size])
    residuals = values.tolist() if second else numbers(field.equations, values_at(field, found))
    labels = [
        *(f"d{c}/dt" for c in field.model.compartments),
        *(f"the excess of {law.of()} over its start" for law in field.laws),
    ]
    for label, residual, size in zip(labels, residuals, gross.tolist(), strict=True):
        if residual and (
            (found.exact and not second and abs(residual) > 1e-13 * size)
            or not is_close(residual, 0, (1e-5 if found.exact else 1e3) * size)
        ):
            return Mismatch(f"{label} = 0", f"{label} = {float(residual):.6g}", field.state(found.point))
    return None
