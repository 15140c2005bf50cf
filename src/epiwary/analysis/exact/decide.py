"""Deciding statements about real numbers with z3."""

import functools
import operator
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import z3

from epiwary.analysis.exact.rational import Poly, Ratio, Ring, is_arithmetic, one_signed
from epiwary.model.calculus import as_choices
from epiwary.model.expr import COMPARISONS, ON_RATIONALS, ZERO, Expr, apply, choose, fold, name, rebuild, replace, walk


class Undecided(Exception):
    """The statement is beyond the decision procedure; the message says why."""


def _term(poly: Poly, variables: Sequence[Any]) -> Any:
    def monomial(powers: Sequence[int], size: Any) -> Any:
        factors = [variables[i] for i, n in enumerate(powers) for _ in range(int(n))]
        return functools.reduce(operator.mul, factors, z3.RealVal(str(size)))

    return z3.Sum([z3.RealVal(0), *(monomial(*term) for term in poly.terms())])


def has_nonnegative_point(zero: Sequence[Poly], nonzero: Sequence[Poly], ring: Ring) -> bool:
    variables = [z3.Real(f"x{i}") for i in range(len(ring.gens))]
    solver = z3.SolverFor("QF_NRA")
    solver.add(*(x >= 0 for x in variables), *(_term(p, variables) == 0 for p in zero))
    solver.add(*(_term(p, variables) != 0 for p in nonzero))
    return bool(solver.check() != z3.unsat)


def _by_cases(statement: Expr) -> Expr:
    """min, max, abs and if moved out of the comparisons, so that each of those is between smooth expressions."""

    def guarded(node: Expr, args: list[Expr]) -> Expr:
        return (
            choose(apply("==", args[1], ZERO), ZERO, args[0] / args[1]) if node.op == "share" else rebuild(node, args)
        )

    def lifted(node: Expr, args: list[Expr]) -> Expr:
        new = rebuild(node, args)
        choice = next((part for part in walk([new]) if part.op == "if"), None) if new.op in COMPARISONS else None
        if choice is None:
            return new
        test, yes, no = choice.args[0], *(fold(replace([new], {choice: side}), lifted)[0] for side in choice.args[1:])
        return apply("or", apply("and", test, yes), apply("and", apply("not", test), no))

    return fold(as_choices(fold([statement], guarded)), lifted)[0]


class Reals:
    """Statements about names, of which those in `positive` are known to be above zero.

    A square root is a new variable with its square. exp, log and the like are variables with only a few
    true facts about them, so "impossible" is still a proof, but an example may not be one.
    """

    def __init__(self, statements: Sequence[Expr], positive: Iterable[str] = ()) -> None:
        self.statements = [_by_cases(statement) for statement in statements]
        self.by_cases = self.statements != list(statements)  # then a divisor may belong to one case only
        sides = [side for node in walk(self.statements) if node.op in COMPARISONS for side in node.args]
        self.ring = Ring([*sides, *(node for node in walk(self.statements) if node.op == "name")])
        self.variables = [z3.Real(f"x{i}") for i in range(len(self.ring.gens))]
        known = set(map(name, positive))
        self.positive = {i for i, atom in enumerate(self.ring.atoms) if atom in known or atom.op in ("exp", "pi")}
        self.facts = [self.variables[i] > 0 for i in sorted(self.positive)]
        self.searched = False  # whether the answer took more than simplifying

    def _compare(self, op: str, difference: Ratio) -> Any:
        """The sign of a quotient is that of its factors; the plainly positive ones are left out."""
        if not difference:
            return z3.BoolVal(ON_RATIONALS[op](0, 0))
        product = z3.RealVal(1)
        for poly in (difference.top, difference.bottom):
            size, factors = poly.factor()
            product *= 1 if size > 0 else -1
            for factor, n in factors:
                used = {i for i, degree in enumerate(factor.degrees()) if degree}
                if one_signed(factor) and used <= self.positive:
                    product *= 1 if factor.leading_coefficient() > 0 or n % 2 == 0 else -1
                else:
                    term = _term(factor, self.variables)
                    product *= term if n % 2 else term * term
        return ON_RATIONALS[op](z3.simplify(product), 0)

    def _translate(self, statement: Expr) -> Any:
        if statement.op in COMPARISONS:
            left, right = self.ring.convert(statement.args)
            return self._compare(statement.op, left - right)
        if statement.op in ("and", "or", "not"):
            return {"and": z3.And, "or": z3.Or, "not": z3.Not}[statement.op](*map(self._translate, statement.args))
        if statement.op != "num":
            raise Undecided("it is not a comparison")
        return z3.BoolVal(bool(statement.value))

    def _describe(self, atom: Expr) -> list[Expr]:
        x = atom.args[0] if atom.args else ZERO
        if atom.op == "sqrt":
            return [apply(">=", atom, ZERO), apply("==", atom * atom, x)]
        if atom.op == "exp":
            return [apply(">=", atom, 1 + x), apply("<=", atom * (1 - x), ZERO + 1)]
        if atom.op == "log":
            return [apply("<=", atom, x - 1), apply(">=", atom * x, x - 1)]
        return [apply("<=", atom * atom, ZERO + 1)] if atom.op in ("sin", "cos", "tanh") else []

    def example(self, seconds: float = 3600) -> dict[str, Fraction] | None:
        """Values at which all the statements are defined and hold, or None if there are none."""
        extra = [fact for atom in self.ring.atoms if not is_arithmetic(atom) for fact in self._describe(atom)]
        try:
            clauses = [self._translate(statement) for statement in (*self.statements, *extra)]
        except ZeroDivisionError:
            raise Undecided("it divides by zero") from None
        defined = [] if self.by_cases else [self._compare("!=", self.ring.whole(p)) for p in list(self.ring.divisors)]
        if z3.is_false(z3.simplify(z3.And(clauses))):
            return None
        self.searched = True
        solver = z3.TryFor(
            z3.Then("simplify", "propagate-values", "solve-eqs", "qfnra-nlsat"), int(1000 * seconds)
        ).solver()
        solver.add(*self.facts, *clauses, *defined)
        outcome = solver.check()
        if outcome == z3.unsat:
            return None
        if outcome != z3.sat:
            raise Undecided("z3 gave no answer")
        found = {
            a.value: solver.model().eval(x, True)
            for a, x in zip(self.ring.atoms, self.variables, strict=False)
            if a.op == "name"
        }
        return {key: (x.approx(30) if z3.is_algebraic_value(x) else x).as_fraction() for key, x in found.items()}


def example(statements: Sequence[Expr], positive: Iterable[str] = ()) -> dict[str, Fraction] | None:
    return Reals(statements, positive).example()


def impossible(statements: Sequence[Expr], seconds: float) -> bool:
    """Whether the statements provably cannot all hold."""
    try:
        return Reals(statements).example(seconds) is None
    except Undecided:
        return False
