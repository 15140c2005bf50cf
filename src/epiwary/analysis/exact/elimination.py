"""The non-negative solutions of polynomial equations, as triangular systems (Wu's method, with factoring).

Every split is exhaustive: a product vanishes through one of its factors, and a leading coefficient is zero
or it is not. So no solution is lost. Names that are not unknowns stand for generic positive numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from epiwary.analysis.exact.rational import Poly, Ring, one_signed


@dataclass(frozen=True)
class Chain:
    """Each link gives its variable from the variables of later links, where nothing in `nonzero` vanishes."""

    links: tuple[tuple[int, Poly], ...]
    nonzero: tuple[Poly, ...]

    def free(self, unknowns: int) -> list[int]:
        return sorted(set(range(unknowns)) - {variable for variable, _ in self.links})


class Eliminator:
    """The unknowns are the ring's first names. `may_vanish` can rule out factors, to follow one known solution."""

    def __init__(self, ring: Ring, unknowns: int, may_vanish: Callable[[Poly], bool] = lambda _: True) -> None:
        self.ring, self.unknowns, self.may_vanish = ring, unknowns, may_vanish
        self._irreducible: dict[int, Poly] = {}  # most equations pass through a step unchanged

    def factors(self, poly: Poly) -> list[Poly]:
        if id(poly) in self._irreducible:
            return [poly]
        if poly.total_degree() <= 1:
            found = [poly] if poly.total_degree() == 1 else []
        else:
            found = [f for f, _ in poly.factor()[1]]
        found = sorted((f / f.leading_coefficient() for f in found if any(f.degrees()[: self.unknowns])), key=len)
        self._irreducible.update({id(factor): factor for factor in found})
        return found

    def remainder(self, poly: Poly, divisor: Poly, variable: int) -> Poly:
        """`poly` times a power of the divisor's leading coefficient, reduced by the divisor."""
        degree = divisor.degrees()[variable]
        if poly.degrees()[variable] < degree:
            return poly
        lead = self.ring.coefficients(divisor, variable)[-1]
        while (own := poly.degrees()[variable]) >= degree:
            top = self.ring.coefficients(poly, variable)[-1]
            common = top.gcd(lead)
            poly = poly * (lead / common) - divisor * (top / common) * self.ring.gens[variable] ** (own - degree)
        return poly

    def solve(self, equations: Sequence[Poly], nonzero: Sequence[Poly]) -> Iterator[Chain]:
        if not any(poly.is_zero() for poly in nonzero):
            yield from self._split(equations, [f for poly in nonzero for f in self.factors(poly)], (), None)

    def _split(
        self, equations: Sequence[Poly], nonzero: list[Poly], links: tuple, current: int | None
    ) -> Iterator[Chain]:
        options: list[list[Poly]] = []
        waiting = [poly for poly in equations if not poly.is_zero()]
        while waiting:
            factors = [f for f in self.factors(waiting.pop()) if f not in nonzero and self.may_vanish(f)]
            if not factors:
                return
            if len(factors) == 1 and len(factors[0]) > 1 and one_signed(factors[0]):
                waiting += [
                    self.ring.context.term(1, powers) for powers in factors[0].monoms()
                ]  # each term must vanish
            elif factors not in options:
                options.append(factors)
        products = [factors for factors in options if len(factors) > 1]
        single = [factors[0] for factors in options if len(factors) == 1]
        empty = next((poly for poly in single if len(poly) == 1), None)
        if products and empty is None:
            chosen = min(products, key=lambda factors: (len(factors[0]), len(factors)))
            others = [_product(factors) for factors in options if factors is not chosen]
            for i, factor in enumerate(chosen):
                yield from self._split([*others, factor], nonzero + chosen[:i], links, current)
        elif options:
            variable, pivot = self._pivot(
                single if empty is None else [empty], nonzero, current if empty is None else None
            )
            others = [_product(factors) for factors in options if factors != [pivot]]
            yield from self._eliminate(variable, pivot, others, nonzero, links)
        else:
            yield Chain(links, tuple(nonzero))

    def _pivot(self, polys: list[Poly], nonzero: list[Poly], current: int | None) -> tuple[int, Poly]:
        """The lowest degree first, and among those a leading coefficient that needs no case of its own."""
        pairs = [(v, poly) for poly in polys for v, degree in enumerate(poly.degrees()[: self.unknowns]) if degree]
        pairs = [pair for pair in pairs if pair[0] == current] or pairs
        lowest = min(poly.degrees()[v] for v, poly in pairs)

        spreads = [sum(column) for column in zip(*(poly.degrees() for poly in polys), strict=True)]

        def cost(choice: tuple[int, Poly, Poly]) -> tuple[int, ...]:
            variable, poly, lead = choice
            return any(lead.degrees()[: self.unknowns]), (len(poly) - 1) * spreads[variable], variable

        choices = [
            (v, poly, poly.derivative(v) if lowest == 1 else self.ring.coefficients(poly, v)[-1])
            for v, poly in pairs
            if poly.degrees()[v] == lowest
        ]
        choices.sort(key=cost)
        safe = (each for each in choices if all(f in nonzero or one_signed(f) for f in self.factors(each[2])))
        return next(safe, choices[0])[:2]

    def _eliminate(
        self, variable: int, pivot: Poly, others: list[Poly], nonzero: list[Poly], links: tuple
    ) -> Iterator[Chain]:
        degree = pivot.degrees()[variable]
        lead = self.ring.coefficients(pivot, variable)[-1]
        doubtful = [factor for factor in self.factors(lead) if factor not in nonzero]
        reduced = [self.remainder(poly, pivot, variable) for poly in others]
        assumed = nonzero + doubtful
        if any(poly.degrees()[variable] > 0 for poly in reduced):
            yield from self._split([*reduced, pivot], assumed, links, variable)
        else:
            carried = [self.remainder(poly, pivot, variable) for poly in assumed if poly.degrees()[variable] >= degree]
            if not any(poly.is_zero() for poly in carried):
                kept = [poly for poly in assumed if poly.degrees()[variable] < degree]
                kept += [f for poly in carried for f in self.factors(poly) if f not in kept]
                yield from self._split(reduced, kept, (*links, (variable, pivot)), None)
        if doubtful:
            rest = pivot - lead * self.ring.gens[variable] ** degree
            yield from self._split([*others, lead, rest], nonzero, links, None)


def _product(factors: list[Poly]) -> Poly:
    return factors[0] if len(factors) == 1 else factors[0] * _product(factors[1:])
