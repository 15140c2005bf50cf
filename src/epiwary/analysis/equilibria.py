"""Every feasible equilibrium of a model, with its stability."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from epiwary.analysis.exact import roots, steady
from epiwary.analysis.exact.rational import is_rational
from epiwary.analysis.field import MOST_FOR_ALGEBRA, Field
from epiwary.analysis.linearization import boundary, ordered, stability_of
from epiwary.analysis.search import lies_on_continuum, search
from epiwary.core.arrays import Array
from epiwary.core.budget import OutOfTime, within
from epiwary.model.calculus import jacobian
from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.expr import ZERO, Expr, exact, substitute

BUDGET = 5.0  # seconds for one exact step
_DOUBTFUL = 1e-5  # a real part under this share of the largest rate is worked out again exactly


@dataclass(frozen=True)
class Steady:
    point: Array
    exact: steady.Point | None = None


@dataclass(frozen=True)
class Continuum:
    """Equilibria that are not isolated. `relations` gives compartments in terms of the `free` ones, where known."""

    free: tuple[str, ...]
    relations: Mapping[str, Expr]
    sample: Mapping[str, float]


@dataclass(frozen=True)
class Census:
    points: list[Steady]
    continua: list[Continuum] = field(default_factory=list)
    complete: bool = False
    why_not: str = ""


def exact_values(field: Field, point: Array) -> dict[str, Fraction]:
    """The parameters at a point: as the model has them exactly, unless the point has changed them."""
    model = field.model
    pairs = zip(field.inputs[field.size :], point[field.size :].tolist(), strict=True)
    return {key: model._values[key] if value == model.parameters[key] else exact(value) for key, value in pairs}


def _numerically(field: Field, base: Array, empty: Sequence[str], why: str, starts: int) -> Census:
    points, continua = [], {}
    for point in search(field, base, field.indices(empty), starts=starts):
        if lies_on_continuum(field, point):
            state = field.state(point)
            zeros = {c: ZERO for c, x in state.items() if not x}
            continua[frozenset(zeros)] = Continuum((), zeros, state)
        else:
            points.append(Steady(point))
    widest = [each for zeros, each in continua.items() if not any(other < zeros for other in continua)]
    # The ends of a continuum have a neutral direction that leads out of their own face.
    points = [
        p
        for p in points
        if not any(not p.point[field.indices(c.relations)].any() for c in widest)
        or np.abs(boundary(field.face_of(p.point)).spectrum(p.point)).min(initial=1) > 1e-10
    ]
    return Census(points, widest, False, why)


def censuses(
    field: Field, bases: Sequence[Array], empty: Sequence[str] = (), budget: float = BUDGET, starts: int = 64
) -> list[Census]:
    """The equilibria at the parameters of each base point, with the compartments in `empty` at zero."""
    model = field.model
    values = [exact_values(field, base) for base in bases]
    blank = dict.fromkeys(empty, Fraction(0))
    equations = substitute(field.equations, blank) if blank else field.equations
    if field.size > MOST_FOR_ALGEBRA:
        why = f"exact algebra is tried up to {MOST_FOR_ALGEBRA} compartments"
    elif not field.rational and not is_rational(steady.at_values(equations, values[0])):
        why = "the rates are not rational functions" if not field.guarded else "the closure is 0/0 on the boundary"
    elif field.too_hard and not empty:
        why = field.too_hard
    else:
        try:
            solved = within(budget, steady.solve_each, values, equations, model.compartments, empty, exact(field.scale))
            return [_from_algebra(field, base, each) for base, each in zip(bases, solved, strict=True)]
        except OutOfTime:
            why = field.too_hard = f"exact elimination did not end within its budget of {budget:g} s"
    return [_numerically(field, base, empty, why, starts) for base in bases]


def _from_algebra(field: Field, base: Array, solved: steady.Solved) -> Census:
    names = field.model.compartments
    points = [Steady(np.concatenate([np.array(p.state, dtype=float), base[field.size :]]), p) for p in solved.points]
    continua = [
        Continuum(f.free, f.relations, dict(zip(names, map(float, f.sample), strict=True))) for f in solved.families
    ]
    return Census(points, continua, solved.complete, "" if solved.complete else "a continuum may have feasible points")


def census(field: Field, empty: Sequence[str] = (), budget: float = BUDGET) -> Census:
    found = censuses(field, [field.point([0] * field.size)], empty, budget)[0]
    contagions = [field.indices(names) for names in field.model._contagions().values()]
    found.points.sort(
        key=lambda s: (
            [s.point[c].any() for c in contagions],
            np.count_nonzero(s.point),
            [s.point[c].sum() for c in contagions],
        )
    )
    return found


def exact_jacobian(field: Field, found: Steady) -> list[list[Fraction]] | None:
    assert found.exact is not None
    model = field.model
    entries = model._once("jacobian", lambda: [x for row in jacobian(model._field, model.compartments) for x in row])
    values = evaluate_exactly(
        entries, exact_values(field, found.point) | dict(zip(model.compartments, found.exact.state, strict=True))
    )
    numbers = [value for value in values if value is not None]
    return (
        [numbers[i : i + field.size] for i in range(0, len(values), field.size)]
        if len(numbers) == len(values)
        else None
    )


def classify(field: Field, found: Steady) -> tuple[str, NDArray[np.complex128]]:
    """The stability and the eigenvalues. Near a threshold they come from exact arithmetic, if the point does."""
    eigenvalues = boundary(field.face_of(found.point)).spectrum(found.point)
    largest = max(np.abs(eigenvalues).max(initial=0), np.nan_to_num(np.abs(np.diag(field.jacobian(found.point)))).max())
    doubtful = len(eigenvalues) and (np.abs(eigenvalues.real).min() <= _DOUBTFUL * largest or largest < 1e-12)
    if doubtful and found.exact and (matrix := exact_jacobian(field, found)):
        try:
            sharp = np.array(sorted(within(BUDGET, roots.eigenvalues, matrix), key=abs)[len(field.laws) :])
        except OutOfTime:
            return stability_of(eigenvalues), eigenvalues
        floor = 1e-30 * largest  # an irrational point is known to 400 bits, which leaves a triple zero within 1e-40
        eigenvalues = ordered(
            np.where(np.abs(sharp.real) > floor, sharp.real, 0)
            + 1j * np.where(np.abs(sharp.imag) > floor, sharp.imag, 0)
        )
        return stability_of(eigenvalues, 0), eigenvalues
    return stability_of(eigenvalues, 1e-11 * largest / (np.abs(eigenvalues).max(initial=0) or 1)), eigenvalues
