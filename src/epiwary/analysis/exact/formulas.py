"""Closed forms in the parameters: of one known equilibrium, and of an invasion number there."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from epiwary.analysis.exact.elimination import Eliminator
from epiwary.analysis.exact.rational import Poly, Ratio, Ring, determinant, to_fraction
from epiwary.analysis.exact.steady import back_substituted, link_coefficients
from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.expr import ZERO, Expr, apply, name, substitute

Values = Mapping[str, Fraction]
_AGREE = Fraction(1, 10**9)


def agrees(formula: Expr, values: Values, expected: Fraction) -> bool:
    found = evaluate_exactly([formula], values)[0]
    return found is not None and abs(found - expected) <= _AGREE * abs(expected)


def roots_of(coefficients: Sequence[Ratio], ring: Ring) -> list[Expr]:
    """The roots of a polynomial of degree one or two, given from its constant term up; none for a higher degree."""
    if len(coefficients) == 2:
        return [ring.tidy(-coefficients[0] / coefficients[1])]
    if len(coefficients) != 3:
        return []
    cleared = list(coefficients)
    for i in range(3):
        cleared = [c * ring.whole(cleared[i].bottom) for c in cleared]
    common = ring.whole(cleared[0].top.gcd(cleared[1].top).gcd(cleared[2].top))
    c, b, a = (each / common for each in cleared)
    if not b:
        root = apply("sqrt", ring.tidy(-c / a))
        return [root, -root]
    if sum(1 if size > 0 else -1 for size in a.top.coeffs()) < 0:
        a, b, c = -a, -b, -c
    middle = ring.tidy(-b)
    root = apply("sqrt", middle**2 + ring.tidy(ring.whole(-4) * a * c))
    return [(middle + root) / ring.tidy(ring.whole(2) * a), (middle - root) / ring.tidy(ring.whole(2) * a)]


def closed_state(equations: Sequence[Expr], state: Values, values: Values) -> dict[str, Expr] | None:
    """The equilibrium `state` for general parameters. A coordinate may refer to one that is a root of a quadratic."""
    occupied = [key for key, x in state.items() if x]
    equations = substitute(equations, {key: ZERO for key in state if key not in occupied})
    ring, point = Ring(equations, [*occupied, *values]), {**values, **state}
    numbers = evaluate_exactly(ring.atoms, point)

    def vanishes(poly: Poly) -> bool:
        terms = []
        for powers, size in poly.terms():
            term = float(to_fraction(size))
            for x, n in zip(numbers, powers, strict=False):
                term *= float(x or 0) ** int(n) if n else 1
            terms.append(term)
        return abs(sum(terms)) <= 1e-9 * sum(map(abs, terms))

    try:
        polys = [ratio.top for ratio in ring.convert(equations)]
        for chain in Eliminator(ring, len(occupied), vanishes).solve(polys, ring.gens[: len(occupied)]):
            known = back_substituted(chain, ring)
            forms = {atom.value: ring.tidy(ratio) for atom, ratio in known.items()}
            for variable, poly in chain.links:
                key = occupied[variable]
                if key not in forms:
                    roots = roots_of(link_coefficients(poly, variable, ring, known), ring)
                    if matching := [root for root in roots if agrees(root, point, state[key])]:
                        forms[key] = matching[-1]
            # A function of a compartment was taken for a constant, so a formula that holds one solves nothing.
            circular = any(
                atom.op != "name" and substitute([atom], dict.fromkeys(occupied, 1))[0] is not atom
                for atom in ring.atoms
            )
            if not circular and all(key in forms and agrees(forms[key], point, state[key]) for key in occupied):
                return {key: forms.get(key, ZERO) for key in state}
    except (ZeroDivisionError, OverflowError):
        pass
    return None


def spectral_radius(
    new: Sequence[Sequence[Expr]], moves: Sequence[Sequence[Expr]], values: Values, expected: Fraction
) -> Expr | None:
    """The largest root of det(F - R V), if every factor of that has degree two at most."""
    unknown = name("@R")
    entries = [f - unknown * v for rows in zip(new, moves, strict=True) for f, v in zip(*rows, strict=True)]
    ring, size = Ring(entries, [unknown.value, *values]), len(new)
    try:
        flat = ring.convert(entries)
    except ZeroDivisionError:
        return None
    polynomial = determinant([flat[i * size : (i + 1) * size] for i in range(size)]).top
    largest = []
    for factor, _ in polynomial.factor()[1]:
        if factor.degrees()[0] and len(factor) > 1:
            roots = roots_of([ring.whole(c) for c in ring.coefficients(factor, 0)], ring)
            numbers = evaluate_exactly(roots, values)
            if not roots or None in numbers:
                return None
            largest.append(max(zip(numbers, roots, strict=True), key=lambda pair: pair[0] or 0)[1])
    formula = apply("max", *largest) if len(largest) > 1 else largest[0] if largest else ZERO
    return formula if agrees(formula, values, expected) else None


def threshold(
    equations: Sequence[Expr], growth: Sequence[Sequence[Expr]], state: Values, values: Values
) -> dict[str, Expr] | None:
    """`closed_state` for an equilibrium at which the matrix `growth` is singular. `state` includes the parameter."""
    entries = substitute([x for row in growth for x in row], {key: ZERO for key, x in state.items() if not x})
    ring, size = Ring(entries), len(growth)
    flat = ring.convert(entries)
    singular = ring.tidy(determinant([flat[i * size : (i + 1) * size] for i in range(size)]))
    return closed_state([*equations, singular], state, values)
