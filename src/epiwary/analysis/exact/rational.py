"""Expressions as quotients of polynomials over the rationals, and back in a tidy form."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import flint

from epiwary.model.evaluate import ARITHMETIC
from epiwary.model.expr import ONE, ZERO, Expr, add, div, fold, mul, name, num, rebuild, walk

Poly = Any  # flint.fmpq_mpoly


def to_flint(value: Fraction | int) -> Any:
    return flint.fmpq(value.numerator, value.denominator)


def to_fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


class Ratio:
    """top/bottom in lowest terms."""

    def __init__(self, top: Poly, bottom: Poly) -> None:
        if bottom.is_zero():
            raise ZeroDivisionError
        if bottom.is_one():
            self.top, self.bottom = top, bottom
            return
        common = top.gcd(bottom) * bottom.leading_coefficient()
        self.top, self.bottom = top / common, bottom / common

    def __add__(self, other: Ratio) -> Ratio:
        if self.bottom == other.bottom:
            return Ratio(self.top + other.top, self.bottom)
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return Ratio(self.top * theirs + other.top * mine, mine * other.bottom)

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        return Ratio(self.top * other.top, self.bottom * other.bottom)

    def __truediv__(self, other: Ratio) -> Ratio:
        return Ratio(self.top * other.bottom, self.bottom * other.top)

    def __pow__(self, n: int) -> Ratio:
        return Ratio(self.top**n, self.bottom**n) if n >= 0 else Ratio(self.bottom**-n, self.top**-n)

    def __bool__(self) -> bool:
        return not self.top.is_zero()


def is_arithmetic(node: Expr) -> bool:
    whole_power = node.op == "pow" and node.args[1].op == "num" and node.args[1].value.denominator == 1
    return whole_power or node.op in ("num", "name", "add", "neg", "mul", "div")


def is_rational(roots: Iterable[Expr]) -> bool:
    return all(map(is_arithmetic, walk(roots)))


class Ring:
    """Polynomials in `first`, then in the other names of `roots`; a part such as exp(x) counts as one more name."""

    def __init__(self, roots: Sequence[Expr], first: Sequence[str] = ()) -> None:
        leaves = [node for node in walk(roots) if node.op == "name" or not is_arithmetic(node)]
        self.atoms = list(dict.fromkeys([*map(name, first), *leaves]))
        self.index = {atom: i for i, atom in enumerate(self.atoms)}
        self.context = flint.fmpq_mpoly_ctx.get(("x", max(len(self.atoms), 1)), "degrevlex")
        self.gens = self.context.gens()
        self.divisors: list[Poly] = []  # all that `convert` has divided by

    def whole(self, poly: Any) -> Ratio:
        return Ratio(self.context.constant(0) + poly, self.context.constant(1))

    def convert(self, roots: Sequence[Expr], known: Mapping[Expr, Ratio] | None = None) -> list[Ratio]:
        def step(node: Expr, args: list[Ratio]) -> Ratio:
            if known and node in known:
                return known[node]
            if node in self.index:
                return self.whole(self.gens[self.index[node]])
            if node.op == "num":
                return self.whole(to_flint(node.value))
            if node.op == "div" or (node.op == "pow" and node.args[1].value < 0):
                self.divisors.append(args[node.op == "div"].top)
            return args[0] ** int(node.args[1].value) if node.op == "pow" else ARITHMETIC[node.op](*args)

        return fold(roots, step)

    def coefficients(self, poly: Poly, variable: int) -> list[Poly]:
        """The polynomial by powers of one variable, lowest first."""
        parts, rest = [], poly
        while not rest.is_zero():
            rest, low = divmod(rest, self.gens[variable])
            parts.append(low)
        return parts

    def _monomial(self, powers: Sequence[int]) -> Expr:
        return mul(*(atom ** int(n) for atom, n in zip(self.atoms, powers, strict=False) if n))

    def _collected(self, poly: Poly) -> Expr:
        """A sum with its most frequent name taken out, again and again, and its positive terms first."""
        terms = list(poly.terms())
        counts = [sum(bool(powers[i]) for powers, _ in terms) for i in range(len(self.gens))]
        if len(terms) > 3 and max(counts) > 1:
            i = counts.index(max(counts))
            inside, rest = divmod(poly, self.gens[i])
            outer = [self._factored(inside * self.gens[i]), *([] if rest.is_zero() else [self._factored(rest)])]
            parts = [part for each in outer for part in (each.args if each.op == "add" else [each])]
        else:
            parts = [num(to_fraction(size)) * self._monomial(powers) for powers, size in terms]
        return add(*sorted(parts, key=lambda part: part.op == "neg" or (part.op == "num" and part.value < 0)))

    def _factors(self, poly: Poly) -> tuple[Fraction, list[tuple[Poly, int]]]:
        size, factors = poly.factor()
        constant, turned = to_fraction(size), []
        for factor, n in sorted(factors, key=lambda f: (len(f[0]), [-d for d in f[0].degrees()])):
            sign = -1 if sum(1 if c > 0 else -1 for c in factor.coeffs()) < 0 else 1
            constant *= sign ** int(n)
            turned.append((factor * sign, int(n)))
        return constant, turned

    def _product(self, constant: Fraction, factors: list[tuple[Poly, int]]) -> Expr:
        mixed = [i for i, (f, n) in enumerate(factors) if n % 2 and not one_signed(f)]
        if constant < 0 and mixed:  # b - a reads better than -(a - b)
            constant, factors[mixed[0]] = -constant, (-factors[mixed[0]][0], factors[mixed[0]][1])
        return mul(num(constant), *(self._collected(factor) ** n for factor, n in factors))

    def _factored(self, poly: Poly) -> Expr:
        return self._product(*self._factors(poly))

    def tidy(self, ratio: Ratio) -> Expr:
        if not ratio:
            return ZERO
        (a, above), (b, below) = self._factors(ratio.top), self._factors(ratio.bottom)
        size = a / b
        if size < 0 and all(one_signed(f) or n % 2 == 0 for f, n in above) and any(not one_signed(f) for f, _ in below):
            top, bottom = Fraction(-size.numerator), Fraction(-size.denominator)
        else:
            top, bottom = Fraction(size.numerator), Fraction(size.denominator)
        return div(self._product(top, above), self._product(bottom, below) if below or bottom != 1 else ONE)


def one_signed(poly: Poly) -> bool:
    return len({c > 0 for c in poly.coeffs()}) <= 1


def simplified(roots: Sequence[Expr], order: Sequence[str] = ()) -> list[Expr]:
    """Each expression factored over a common denominator; so are the arguments of its functions."""

    def flat(expression: Expr) -> Expr:
        ring = Ring([expression], order)
        return ring.tidy(ring.convert([expression])[0])

    def inner(node: Expr, args: list[Expr]) -> Expr:
        return rebuild(node, args if is_arithmetic(node) else [flat(arg) for arg in args])

    return [flat(root) for root in fold(roots, inner)]


def determinant(matrix: Sequence[Sequence[Ratio]]) -> Ratio:
    rows = [list(row) for row in matrix]
    result = rows[0][0] ** 0
    while rows:
        usable = [i for i, row in enumerate(rows) if row[0]]
        if not usable:
            return rows[0][0]
        i = min(usable, key=lambda i: len(rows[i][0].top))
        pivot = rows.pop(i)
        result = result * (-pivot[0] if i % 2 else pivot[0])
        rows = [
            [a - b * (row[0] / pivot[0]) if row[0] and b else a for a, b in zip(row[1:], pivot[1:], strict=True)]
            for row in rows
        ]
    return result
