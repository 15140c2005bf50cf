"""Claims about equilibria: that one exists, how many do, what they satisfy, and whether they are stable."""

import numpy as np

from epiwary.analysis.certificates import global_stability
from epiwary.analysis.claims.claim import CannotTell, Mismatch
from epiwary.analysis.claims.kind import AboutEquilibria, Attempt, Kind, imbalance, numbers, steady_at, values_at
from epiwary.analysis.claims.sampling import truth
from epiwary.analysis.continuation.cycles import attracting_cycle, can_shoot
from epiwary.analysis.equilibria import Steady, census, classify
from epiwary.analysis.exact import doubts
from epiwary.analysis.field import Field
from epiwary.analysis.search import come_to_rest, random_starts
from epiwary.core.errors import InputError
from epiwary.core.result import assignments, show
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import COMPARISONS, Expr, apply, exact, substitute


def _violated(condition: Expr, values: dict, second: bool) -> Mismatch | None:
    if second:  # in floats
        values = {key: exact(float(x)) for key, x in values.items()}
    holds = truth(condition, values)
    if holds is None:
        raise CannotTell("the condition is undefined there, or too close to call")
    part = next((p for p in condition.args if condition.op == "and" and truth(p, values) is False), condition)
    sides = evaluate(part.args, {key: float(x) for key, x in values.items()}) if part.op in COMPARISONS else []
    found = (
        f"left side {show(float(sides[0]), 10)}, right side {show(float(sides[1]), 10)}"
        if len(sides)
        else "it does not hold"
    )
    return None if holds else Mismatch(f"left side {part.op} right side" if len(sides) else "it holds", found)


class Holds(Kind):
    def prepare(self) -> None:
        self.claim.settle()
        self.claim.expression(self.claim.body, "holds")
        self.condition = self.claim.condition(self.claim.body, "holds")

    def test(self, field: Field, second: bool) -> Mismatch | None:
        return _violated(self.condition, field.model._values, second)

    def attempts(self, field: Field) -> list[Attempt]:
        return [(doubts.as_given, [[apply("not", self.condition)]])]


class Each(AboutEquilibria):
    def prepare(self) -> None:
        self.claim.settle()
        self.condition = self.claim.condition(self.claim.body, "each")

    def test(self, field: Field, second: bool) -> Mismatch | None:
        listed = self.endemic(field, second)[0]
        if not listed:
            raise CannotTell("there is no endemic equilibrium")
        wrong = ((_violated(self.condition, values_at(field, p), second), p) for p in listed)
        return next((Mismatch(m.claimed, m.true, field.state(p.point)) for m, p in wrong if m), None)

    def attempts(self, field: Field) -> list[Attempt]:
        return [(doubts.as_given, [[*self.being_endemic(), apply("not", self.condition)]])]


class Count(AboutEquilibria):
    def prepare(self) -> None:
        self.claim.settle()
        if not isinstance(self.claim.body, int) or self.claim.body < 0 or not self.claim.model.infected:
            raise InputError("endemic is true, false or a number of equilibria, and needs infected compartments.")

    def test(self, field: Field, second: bool) -> Mismatch | None:
        (listed, complete), wanted = self.endemic(field, second), self.claim.body
        if len(listed) == wanted or (wanted is True and listed):
            return None
        if len(listed) < wanted and not (complete or second):
            raise CannotTell("the list of equilibria may be incomplete")
        return Mismatch(
            "an endemic equilibrium" if wanted is True else f"{int(wanted)} endemic", f"{len(listed)} endemic"
        )

    def attempts(self, field: Field) -> list[Attempt]:
        return [] if self.claim.body else [(doubts.as_given, [self.being_endemic()])]


class OneOrAll(AboutEquilibria):
    """The subject is one state given by formulas, or "endemic" for every endemic equilibrium."""

    def prepare(self) -> None:
        self.claim.settle()
        subject = self.claim.entry.get("at") if self.claim.kind == "lyapunov" else self.claim.body
        if subject is None:
            raise InputError('say for which equilibrium, as at = { S = "..." } or at = "endemic".')
        self.state = None if subject == "endemic" else self.claim.state(subject, self.claim.kind)

    def subjects(self, field: Field, second: bool) -> list[Steady]:
        listed = self.endemic(field, second)[0] if self.state is None else [steady_at(field, self.state)]
        if not listed:
            raise CannotTell("there is no endemic equilibrium")
        return listed

    def test(self, field: Field, second: bool) -> Mismatch | None:
        for found in self.subjects(field, second):
            if mismatch := (self.state and imbalance(field, found, second)) or self.judge(field, found, second):
                return mismatch
        return None

    def judge(self, field: Field, found: Steady, second: bool) -> Mismatch | None:
        return None

    def balance(self) -> list[Expr]:
        return substitute(self.equations, self.state) if self.state else []


class IsEquilibrium(OneOrAll):
    def prepare(self) -> None:
        self.claim.settle()
        self.state = self.claim.state(self.claim.body, "equilibrium")

    def attempts(self, field: Field) -> list[Attempt]:
        return [(doubts.as_given, [[each] for each in doubts.versus_zero("!=", *self.balance())])]

    def proof_at_one_point(self, field: Field) -> str:
        return ""


class Stability(OneOrAll):
    theory = "Routh-Hurwitz"

    def judge(self, field: Field, found: Steady, second: bool) -> Mismatch | None:
        wanted = "unstable" if self.claim.kind == "unstable" else "stable"
        stability, eigenvalues = classify(field, Steady(found.point) if second else found)
        if stability == "marginal":
            raise CannotTell("the equilibrium is marginal, so linearisation does not decide")
        return (
            None
            if stability == wanted
            else Mismatch(
                wanted, f"{stability}, with eigenvalue {show(complex(eigenvalues[0]))}", field.state(found.point)
            )
        )

    def attempts(self, field: Field) -> list[Attempt]:
        matrix = [substitute(row, self.state or {}) for row in self.reduced_jacobian()]
        given = [] if self.state else self.being_endemic()
        return (
            []
            if field.guarded
            else [(doubts.about_stability, given, self.balance(), matrix, self.claim.kind == "stable")]
        )

    def proof_at_one_point(self, field: Field) -> str:
        return "" if self.state else super().proof_at_one_point(field)


class Global(Stability):
    """The subject attracts every start at which all compartments are positive."""

    most_samples = 60

    def judge(self, field: Field, found: Steady, second: bool) -> Mismatch | None:
        rival = next(
            (
                p
                for p in census(field, budget=0 if second else 3).points
                if not np.allclose(p.point, found.point, 1e-7, 1e-10 * field.scale)
                and (p.point[: field.size].all() or classify(field, p)[0] == "stable")
            ),
            None,
        )
        if rival is not None:
            return Mismatch(
                "it attracts every interior start",
                "another equilibrium is stable or interior",
                field.state(rival.point),
            )
        stability, eigenvalues = classify(field, found)
        if stability == "unstable":
            return super().judge(field, found, second)
        starts = random_starts(field.face(range(field.size)), found.point, 12, np.random.default_rng(second))[:6]
        starts = starts[np.abs(field.function(starts)[:, field.size :]).sum(axis=1) < 1e-9 * field.scale]
        rests = np.isfinite(come_to_rest(field, starts)).all(axis=1) if len(starts) else np.zeros(0, dtype=bool)
        for start in starts[~rests][: not can_shoot(field)]:
            if cycle := attracting_cycle(
                field, start, float(np.abs(eigenvalues.imag).max() or np.abs(eigenvalues).min() or 1)
            ):
                command = (
                    f"simulate --start {assignments(cycle.state, 12).replace(' ', '')} --until {5 * cycle.period:.3g}"
                )
                return Mismatch(
                    "it attracts every interior start",
                    f"a stable cycle of period {cycle.period:.6g}",
                    cycle.state,
                    command,
                )
        if not rests.all():
            raise CannotTell("a run did not come to rest")
        return None

    def attempts(self, field: Field) -> list[Attempt]:
        return []

    def proof_at_one_point(self, field: Field) -> str:
        found = census(field)
        result = global_stability(field, found, [classify(field, p)[0] for p in found.points], self.claim.budget)
        if result is None or not result.proved:
            return ""
        target = found.points[result.equilibrium]
        claimed = numbers(list(self.state.values()), field.model._values) if self.state else None
        return "; ".join(result.certificate) * bool(
            claimed is None or np.allclose(field.point(claimed), target.point, 1e-12, 0)
        )
