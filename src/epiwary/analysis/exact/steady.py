"""All feasible equilibria of a rational model."""

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import flint

from epiwary.analysis.exact.elimination import Chain, Eliminator
from epiwary.analysis.exact.rational import Poly, Ratio, Ring, is_rational, to_flint
from epiwary.analysis.exact.roots import Conjugates, points_of
from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.expr import Expr, fold, name, num, rebuild


@dataclass(frozen=True)
class Point:
    state: tuple[Fraction, ...]  # exact where rational, else to roots.BITS bits
    degree: int  # of its coordinates over the rationals


@dataclass(frozen=True)
class Family:
    """A continuum: `free` compartments vary, and the others follow where `relations` says how."""

    free: tuple[str, ...]
    relations: Mapping[str, Expr]
    sample: tuple[Fraction, ...]


@dataclass(frozen=True)
class Solved:
    points: list[Point]
    families: list[Family]
    complete: bool


def at_values(roots: Sequence[Expr], values: Mapping[str, Fraction]) -> list[Expr]:
    """Numbers put in for names. A function of numbers alone, such as exp(-0.1), is rounded to a float."""

    def step(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "name":
            return num(values[node.value]) if node.value in values else node
        new = rebuild(node, args)
        constant = new.op == "pi" or (new.args and all(arg.op == "num" for arg in new.args))
        value = evaluate_exactly([new], {})[0] if constant else None
        return new if value is None else num(value)

    return fold(roots, step)


def back_substituted(chain: Chain, ring: Ring) -> dict[Expr, Ratio]:
    """The variables with a linear link, in terms of those without."""
    known: dict[Expr, Ratio] = {}
    for variable, poly in reversed(chain.links):
        parts = link_coefficients(poly, variable, ring, known)
        if len(parts) == 2:
            known[ring.atoms[variable]] = -parts[0] / parts[1]
    return known


def link_coefficients(poly: Poly, variable: int, ring: Ring, known: Mapping[Expr, Ratio]) -> list[Ratio]:
    """The coefficients of a link by powers of its variable, with the `known` variables put in."""

    def value(part: Poly) -> Ratio:
        result = ring.whole(part)
        for atom, replacement in known.items():  # no replacement holds a known variable, so nor does a denominator
            top = ring.whole(0)
            for coefficient in reversed(ring.coefficients(result.top, ring.index[atom])):
                top = top * replacement + ring.whole(coefficient)
            result = top / ring.whole(result.bottom)
        return result

    return [value(part) for part in ring.coefficients(poly, variable)]


def _feasible(point: Conjugates, size: int) -> list[tuple[Fraction, ...]]:
    return [tuple(x[i] for i in range(size)) for x in point.real_points() if min(x.values()) >= 0]


def _member(chain: Chain, ring: Ring, size: int, scale: Fraction) -> Conjugates | None:
    """A feasible point of a chain with free variables, if one turns up among generic values of many sizes."""
    rng = random.Random(0)
    for attempt in range(60):
        decades = (-1, -1) if attempt == 0 else (-(attempt // 6), 1)
        share = {v: Fraction(rng.randint(101, 997), 1000 * size) for v in chain.free(size)}
        values = {v: scale * x * Fraction(10) ** rng.randint(*decades) for v, x in share.items()}
        for point in points_of(chain, ring, values):
            if _feasible(point, size):
                return point
    return None


def _lies_on(point: Conjugates, chain: Chain, ring: Ring) -> bool:
    return all(
        point.value(poly).is_zero() and not point.value(ring.coefficients(poly, variable)[-1]).is_zero()
        for variable, poly in chain.links
    )


def solve(
    equations: Sequence[Expr],
    unknowns: Sequence[str],
    empty: Sequence[str],
    scale: Fraction,
    values: Mapping[str, Fraction],
) -> Solved:
    """The non-negative zeros of rational `equations` at which those are defined and the `empty` unknowns are zero."""
    ring, size = Ring([], unknowns), len(unknowns)
    known = {name(key): ring.whole(to_flint(value)) for key, value in values.items()}
    try:
        polys = [ratio.top for ratio in ring.convert([*equations, *map(name, empty)], known)]
    except ZeroDivisionError:  # the model is undefined all over this face
        return Solved([], [], True)
    chains = sorted(Eliminator(ring, size).solve(polys, ring.divisors), key=lambda chain: len(chain.links))
    points: dict[tuple[Fraction, ...], Point] = {}
    spread: list[Chain] = []
    families, complete = [], True
    for chain in chains:
        if not chain.free(size):
            for point in points_of(chain, ring):
                if not any(_lies_on(point, other, ring) for other in spread):
                    points |= {state: Point(state, point.modulus.degree()) for state in _feasible(point, size)}
        elif (member := _member(chain, ring, size, scale)) is None:
            from epiwary.analysis.exact.decide import has_nonnegative_point

            complete = complete and not has_nonnegative_point([poly for _, poly in chain.links], chain.nonzero, ring)
        elif not any(_lies_on(member, other, ring) for other in spread):
            spread.append(chain)
            relations = {atom.value: ring.tidy(x) for atom, x in back_substituted(chain, ring).items()}
            ordered = {key: relations[key] for key in unknowns if key in relations}
            families.append(Family(tuple(unknowns[v] for v in chain.free(size)), ordered, _feasible(member, size)[0]))
    return Solved(list(points.values()), families, complete)


def turning_values(equations: Sequence[Expr], unknowns: Sequence[str]) -> list[float]:
    """Values of the one parameter left in `equations` that include its folds and the points where a compartment
    empties."""
    ring, size = Ring(equations, unknowns), len(unknowns)
    if len(ring.atoms) != size + 1:
        return []
    critical = []
    for chain in Eliminator(ring, size).solve([ratio.top for ratio in ring.convert(equations)], ring.divisors):
        known = back_substituted(chain, ring)
        curved = [(variable, poly) for variable, poly in chain.links if poly.degrees()[variable] > 1]
        polys = [ratio.top for ratio in known.values()]
        for variable, poly in curved:
            polys = [p.resultant(poly, variable) if p.degrees()[variable] > 0 else p for p in polys if not p.is_zero()]
            polys += [poly.discriminant(variable), ring.coefficients(poly, variable)[0]]
        critical += [f for p in polys if not p.is_zero() for f, _ in p.factor()[1] if not any(f.degrees()[:size])]
    univariate = {
        str(p): flint.fmpq_poly([c.leading_coefficient() for c in ring.coefficients(p, size)]) for p in critical
    }
    return sorted(
        {float(root.real) for p in univariate.values() for root, _ in p.complex_roots() if root.imag.is_zero()}
    )


def solve_each(
    settings: Sequence[Mapping[str, Fraction]],
    equations: Sequence[Expr],
    unknowns: Sequence[str],
    empty: Sequence[str],
    scale: Fraction,
) -> list[Solved]:
    plain = is_rational(equations)  # else it is rational only once the numbers are in
    return [
        solve(equations if plain else at_values(equations, values), unknowns, empty, scale, values)
        for values in settings
    ]
