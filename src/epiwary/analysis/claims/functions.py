"""Claims that a function is a Lyapunov or a Dulac function."""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from epiwary.analysis.claims.claim import CannotTell, Mismatch
from epiwary.analysis.claims.kind import Attempt, Kind, numbers, values_at
from epiwary.analysis.claims.sampling import rounded, truth
from epiwary.analysis.claims.states import OneOrAll
from epiwary.analysis.equilibria import BUDGET, Steady
from epiwary.analysis.exact import doubts
from epiwary.analysis.exact.doubts import versus_zero
from epiwary.analysis.exact.rational import simplified
from epiwary.analysis.field import Field
from epiwary.core.budget import within
from epiwary.core.errors import InputError
from epiwary.model.calculus import along, partial
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import ONE, ZERO, Expr, add, apply, name, names_in, substitute, total
from epiwary.model.parser import Names
from epiwary.model.reading import as_list, resolve


class _Region:
    """The states with all compartments positive, the `solved` ones following from the rest, within `condition`."""

    def __init__(self, kind: Kind, solved: Mapping[str, Expr]) -> None:
        claim = kind.claim
        self.solved, self.names = solved, claim.model.compartments
        self.free = [c for c in self.names if c not in solved]
        self.given = "region" in claim.entry
        condition = claim.condition(claim.entry["region"], "region") if self.given else ONE
        self.conditions = substitute([*versus_zero(">", *map(name, self.names)), condition], solved)

    def find_negative(
        self, function: Expr, values: Mapping[str, Fraction], centre: np.ndarray, second: bool
    ) -> tuple[dict[str, float], float] | None:
        """A round state at which `function` is below zero: found in floats, then worked out exactly (or the
        reverse)."""
        rng, (function,) = np.random.default_rng(0), substitute([function], self.solved)
        shape, own = (400, len(self.free)), centre[[self.names.index(c) for c in self.free]]
        size = centre.sum() or 1
        clouds = [
            size * rng.random(shape) / shape[1] ** rng.random((400, 1)),
            size * 10 ** rng.uniform(-6, 2, shape),
            own * 10 ** rng.normal(0, 0.1, shape) + 1e-3 * size * rng.random(shape),
        ]
        rows = np.vstack(clouds)
        point = {key: float(x) for key, x in values.items()} | dict(zip(self.free, rows.T, strict=True))
        level, *inside = (np.broadcast_to(x, len(rows)) for x in evaluate([function, *self.conditions], point))
        if not np.all(inside, axis=0).any():
            raise CannotTell("no state was found in the region")
        for row in rows[np.all(inside, axis=0) & (level < 0)][:: -1 if second else 1][:10]:
            for digits in (1, 2, 4, 8):
                known = {**values, **rounded(self.free, row, digits)}
                if all(truth(c, known) for c in self.conditions) and truth(apply("<", function, ZERO), known):
                    state = numbers(substitute([*map(name, self.names)], self.solved), known)
                    return dict(zip(self.names, map(float, state), strict=True)), float(numbers([function], known)[0])
        return None


class Lyapunov(OneOrAll):
    """V is least at the equilibrium and never rises. In V, S_star is the equilibrium's S."""

    theory = "the derivative along orbits"

    def prepare(self) -> None:
        super().prepare()
        claim, stars = self.claim, {c: name(star) for c, star in self.claim.stars.items()}
        function = claim.expression(claim.body, "lyapunov", state=True)
        self.region = _Region(self, self.eliminated())
        self.fall = -along([function], dict(zip(map(name, stars), claim.model._field, strict=True)))[0]
        self.excess = function - substitute([function], stars)[0]
        self.outward = along([function], {name(c): name(c) - star for c, star in stars.items()})[0]

    def judge(self, field: Field, found: Steady, second: bool) -> Mismatch | None:
        at = values_at(field, found)
        values = field.model._values | {star: at[c] for c, star in self.claim.stars.items()}
        for function, claimed, label, sign in (
            (self.fall, "dV/dt <= 0", "dV/dt", -1),
            (self.excess, "V >= V at the equilibrium", "the difference", 1),
        ):
            if bad := self.region.find_negative(function, values, found.point[: field.size], second):
                return Mismatch(claimed, f"{label} = {sign * bad[1]:.6g}", bad[0])
        return None

    def attempts(self, field: Field) -> list[Attempt]:
        stars = {star: self.state[c] for c, star in self.claim.stars.items()} if self.state else {}
        given = (
            []
            if self.state
            else substitute(self.being_endemic(), {c: name(star) for c, star in self.claim.stars.items()})
        )
        others = [[each] for each in versus_zero("!=", *self.balance())]

        def below_zero(function: Expr) -> list[Expr]:
            return substitute(
                [*given, *self.region.conditions, *substitute(versus_zero("<", function), self.region.solved)], stars
            )

        # On a convex set that holds the equilibrium, V is least there if it rises along every ray from it.
        rays = [below_zero(self.outward), *([each] for each in versus_zero("<", *stars.values()))]
        least = [[below_zero(self.excess)]] if self.region.given else [rays, [below_zero(self.excess)]]
        return [(doubts.as_given, [*others, *each, below_zero(self.fall)]) for each in least]

    def proof_at_one_point(self, field: Field) -> str:
        return ""


class Dulac(Kind):
    """The divergence of B times the planar field has one sign, and is not zero throughout."""

    theory = "the sign of the divergence"

    def prepare(self) -> None:
        claim = self.claim
        claim.settle()
        model, names = claim.model, claim.model.compartments
        relations = self.equations[len(names) :]
        if len(names) - len(relations) == 3:  # the limit system, at the size that the population tends to
            growth = add(*model._field)
            a, b = within(
                BUDGET,
                simplified,
                [growth - partial([growth], names[0])[0] * total(names), partial([growth], names[0])[0]],
            )
            relations += [total(names) + a / b] * (b is not ZERO and not set(names) & set(names_in(a, b)))
        plane = [Names(names).require(c, "compartment") for c in as_list(claim.entry.get("plane"), "plane")] or list(
            names[len(relations) :]
        )
        solved: dict[str, Expr] = {}
        for relation in relations:
            (relation,) = substitute([relation], resolve(solved, "the totals"))
            key = next((c for c in names_in(relation) if c in names and c not in plane), None)
            solved |= {key: -substitute([relation], {key: 0})[0] / partial([relation], key)[0]} if key else {}
        if len(plane) != 2 or len(solved) != len(names) - 2:
            raise InputError(
                "a Dulac function needs a planar system or limit system. "
                'Name its two compartments as plane = ["S", "I"].'
            )
        self.region = _Region(self, resolve(solved, "the totals"))
        self.function = claim.expression(claim.body, "dulac", state=True)
        products = substitute([self.function * model._field[names.index(c)] for c in plane], self.region.solved)
        self.divergence = add(*(partial([x], c)[0] for x, c in zip(products, plane, strict=True)))

    def test(self, field: Field, second: bool) -> Mismatch | None:
        centre = np.full(
            field.size,
            float(
                numbers(
                    [substitute([total(self.region.names)], self.region.solved)[0]],
                    field.model._values | field.model._state,
                )[0]
            )
            / field.size,
        )
        below, above = (
            self.region.find_negative(x, field.model._values, centre, second)
            for x in (self.divergence, -self.divergence)
        )
        if below and above:
            return Mismatch(
                "a divergence of one sign", f"{-above[1]:.6g} here, and {below[1]:.6g} at {below[0]}", above[0]
            )
        return None if below or above else Mismatch("a divergence of one sign", "a divergence of zero")

    def attempts(self, field: Field) -> list[Attempt]:
        return [
            (doubts.as_given, [[*self.region.conditions, *versus_zero(op, self.divergence)]]) for op in (">=", "<=")
        ]
