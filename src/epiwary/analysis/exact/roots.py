"""The real points of a triangular system, as algebraic numbers whose zeros and signs are certain."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import flint

from epiwary.analysis.exact.elimination import Chain
from epiwary.analysis.exact.rational import Poly, Ring, to_flint, to_fraction

Univariate = Any  # flint.fmpq_poly
BITS = 400  # an irrational coordinate is handed on with this many correct bits
_U = flint.fmpq_poly([0, 1])


@dataclass(frozen=True)
class Conjugates:
    """A point for each root u of the irreducible `modulus`; its coordinates are polynomials in u."""

    modulus: Univariate
    coordinates: Mapping[int, Univariate]

    def value(self, poly: Poly) -> Univariate:
        result = flint.fmpq_poly([])
        for powers, size in poly.terms():
            term = flint.fmpq_poly([size])
            for variable, n in enumerate(powers):
                if n:
                    term = term * self.coordinates[variable] ** int(n) % self.modulus
            result += term
        return result

    def inverse(self, element: Univariate) -> Univariate:
        return element.xgcd(self.modulus)[1]

    def real_points(self) -> list[dict[int, Fraction]]:
        if self.modulus.degree() == 1:
            return [{v: to_fraction((x % self.modulus)[0]) for v, x in self.coordinates.items()}]
        for bits in (2 * BITS << i for i in itertools.count()):
            with flint.ctx.workprec(bits):
                roots = [root.real for root, _ in self.modulus.complex_roots() if root.imag.is_zero()]
                balls = [
                    {v: flint.arb_poly(x)(root) for v, x in self.coordinates.items() if x.degree() > 0}
                    for root in roots
                ]
                if all(ball.rel_accuracy_bits() >= BITS for point in balls for ball in point.values()):
                    rational = {v: to_fraction(x[0]) for v, x in self.coordinates.items()}
                    return [rational | {v: _middle(ball) for v, ball in point.items()} for point in balls]
        raise AssertionError


def _middle(ball: Any) -> Fraction:
    mantissa, exponent = ball.mid().man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def _common_root(field: Conjugates, a: list[Univariate], b: list[Univariate]) -> Univariate | None:
    """The one root that two polynomials over the field share (Euclid), or None if they share several."""

    def trimmed(poly: list[Univariate]) -> list[Univariate]:
        poly = [c % field.modulus for c in poly]
        while poly and poly[-1].is_zero():
            poly.pop()
        return poly

    a, b = trimmed(a), trimmed(b)
    while b:
        while len(a) >= len(b):
            factor, shift = a[-1] * field.inverse(b[-1]), len(a) - len(b)
            a = trimmed(a[:shift] + [x - factor * y for x, y in zip(a[shift:], b, strict=True)])
        a, b = b, a
    return -a[0] * field.inverse(a[1]) % field.modulus if len(a) == 2 else None


def _extended(point: Conjugates, variable: int, coefficients: list[Univariate]) -> list[Conjugates]:
    """Adjoin a root x of a polynomial over the field, through the primitive element w = x + k*u."""
    plane = Ring([], ["u", "w"])
    u, w = plane.gens

    def lifted(poly: Univariate) -> Poly:
        return sum((c * u**i for i, c in enumerate(poly.coeffs())), 0 * u)

    def in_w(poly: Poly) -> Univariate:
        return flint.fmpq_poly([c.leading_coefficient() for c in plane.coefficients(poly, 1)])

    for k in itertools.count(0 if point.modulus.degree() == 1 else 1):
        shifted = sum((lifted(c) * (w - k * u) ** i for i, c in enumerate(coefficients)), 0 * u)
        found = []
        for modulus, _ in in_w(lifted(point.modulus).resultant(shifted, 0)).factor()[1]:
            field = Conjugates(modulus, {})
            constants = [flint.fmpq_poly([c]) for c in point.modulus.coeffs()]
            old = _common_root(field, constants, [in_w(c) for c in plane.coefficients(shifted, 0)])
            if old is None:
                break
            moved = {v: x(old) % modulus for v, x in point.coordinates.items()}
            found.append(Conjugates(modulus, moved | {variable: (_U - k * old) % modulus}))
        else:
            return found
    raise AssertionError


def points_of(chain: Chain, ring: Ring, free: Mapping[int, Fraction] | None = None) -> Iterator[Conjugates]:
    """The chain's solutions, given values for its free variables."""
    points = [Conjugates(_U, {v: flint.fmpq_poly([to_flint(x)]) for v, x in (free or {}).items()})]
    for variable, poly in reversed(chain.links):
        parts, longer = ring.coefficients(poly, variable), []
        for point in points:
            values = [point.value(part) for part in parts]
            if values[-1].is_zero():
                continue
            if len(values) == 2:
                root = -values[0] * point.inverse(values[1]) % point.modulus
                longer.append(Conjugates(point.modulus, {**point.coordinates, variable: root}))
            else:
                longer += _extended(point, variable, values)
        points = longer
    return (point for point in points if not any(point.value(poly).is_zero() for poly in chain.nonzero))


def eigenvalues(matrix: Sequence[Sequence[Fraction]]) -> list[complex]:
    """Certified roots of the exact characteristic polynomial, so a zero comes out as zero, also in a Jordan block."""
    polynomial = flint.fmpq_mat([[to_flint(x) for x in row] for row in matrix]).charpoly()
    with flint.ctx.workprec(BITS // 2):
        return [complex(root.mid()) for root, count in polynomial.complex_roots() for _ in range(count)]
