"""Normal-form coefficients on the centre manifold (Kuznetsov, Elements of Applied Bifurcation Theory, ch. 8 and 10).

All come from one tool: the Taylor coefficients of the field along a curve x + c1*r + c2*r^2 + ...
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from epiwary.analysis.equilibria import exact_values
from epiwary.analysis.exact.rational import to_flint, to_fraction
from epiwary.analysis.field import Field
from epiwary.compiler.functions import compiled
from epiwary.core.arrays import Array
from epiwary.model.calculus import along
from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.expr import ZERO, Expr, name


def _terms(field: Field, order: int) -> tuple[list[Expr], list[str]]:
    """Coefficient `order` of the field along the curve, without its part that is linear in c_order; and the c's
    names."""

    def build() -> tuple[list[Expr], list[str]]:
        levels = [list(field.model.compartments)] + [
            [f"@{k} {c}" for c in field.model.compartments] for k in range(1, max(order, 2))
        ]
        motion = {
            name(a): (k + 1) * name(b)
            for k in range(len(levels) - 1)
            for a, b in zip(levels[k], levels[k + 1], strict=True)
        }
        terms = list(field.model._field)
        for _ in range(order):
            terms = along(terms, motion | {name(top): ZERO for top in levels[-1]})
        return [term / math.factorial(order) for term in terms], [key for level in levels[1:] for key in level]

    return field.model._once(("taylor", order), build)


def taylor_term(field: Field, point: Array, curves: Sequence[Array], order: int) -> Array:
    """For each row of c1, c2, ... in `curves`."""
    terms, names = _terms(field, order)
    rows = np.hstack([np.broadcast_to(point, (len(curves[0]), len(point))), *curves])
    return field.model._once(
        ("compiled taylor", order, field.inputs), lambda: compiled(terms, [*field.inputs, *names])
    )(rows)


def quadratic(field: Field, point: Array, right: Array, left: Array) -> float:
    """<left, B(right, right)>/2, with B the second derivative."""
    return float(left @ taylor_term(field, point, [right[None]], 2)[0])


def hopf_mode(field: Field, point: Array, basis: Array) -> tuple[float, Array, Array, Array]:
    """In the coordinates of `basis`: omega, the Jacobian, and q and p with J q = i omega q, |q| = 1 and p q = 1."""
    jacobian = basis.T @ field.jacobian(point) @ basis
    values, vectors = np.linalg.eig(jacobian)
    best = int(np.argmin(np.where(values.imag > 0, np.abs(values.real) / (np.abs(values) + 1e-300), np.inf)))
    mirror, rows = np.linalg.eig(jacobian.T)
    q, p = vectors[:, best], rows[:, np.argmin(np.abs(mirror - values[best]))]
    return float(values[best].imag), jacobian, q, p / (p @ q)


def lyapunov(field: Field, point: Array, basis: Array, count: int = 1) -> tuple[float, list[float]]:
    """omega, and Re(c_j)/omega in z' = i omega z + c_1 z|z|^2 + c_2 z|z|^4, where x = z q + conj(z q) + ...

    The centre manifold is a series in r = |z| whose coefficients h[k][m] are harmonics in the angle of z.
    """
    omega, jacobian, q, p = hopf_mode(field, point, basis)
    if omega <= 0:
        return omega, [math.nan] * count
    samples, size = 4 * count + 4, len(q)
    turns = np.exp(2j * np.pi * np.arange(samples) / samples)
    h: dict[int, dict[int, Array]] = {1: {1: q}}
    c: list[complex] = []
    for k in range(2, 2 * count + 2):
        curves: list[Any] = [
            sum((1 + (m > 0)) * np.outer(turns**m, basis @ x).real for m, x in h[j].items()) for j in range(1, k)
        ]
        forcing = np.fft.fft(taylor_term(field, point, curves, k) @ basis, axis=0) / samples
        h[k] = {}
        for m in range(k % 2, k + 1, 2) if k <= 2 * count else (1,):
            side = forcing[m]
            for j, known in enumerate(c, 1):
                if m in h.get(k - 2 * j, {}):
                    side = side - ((k - 2 * j) * known.real + 1j * m * known.imag) * h[k - 2 * j][m]
            matrix = 1j * m * omega * np.eye(size) - jacobian
            if m == 1:
                c.append(complex(p @ side))
                matrix, side = matrix + omega * np.outer(q, p), side - c[-1] * q
            try:
                h[k][m] = np.linalg.solve(matrix, side)
            except np.linalg.LinAlgError:
                return omega, [math.nan] * count
    return omega, [each.real / omega for each in c]


def _solve_exactly(matrix: Array, side: Array) -> Array | None:
    rows = (
        flint.fmpq_mat([[to_flint(x) for x in (*row, b)] for row, b in zip(matrix, side, strict=True)])
        .rref()[0]
        .tolist()
    )
    solution = np.full(matrix.shape[1], Fraction(0))
    for row in rows:
        pivot = next((i for i, x in enumerate(row) if x), None)
        if pivot == len(solution):
            return None
        if pivot is not None:
            solution[pivot] = to_fraction(row[-1])
    return solution


def _solve_roughly(matrix: Array, side: Array) -> Array | None:
    matrix, side = matrix.astype(float), side.astype(float)
    solution = np.linalg.lstsq(matrix, side, rcond=1e-8)[0]
    return solution if np.abs(matrix @ solution - side).max() <= 1e-5 * (np.abs(side).max() + 1e-300) else None


def _double_zero(
    jacobian: Array, laws: Array, term: Callable[..., Array], solve: Callable[..., Array | None], one: Any
) -> tuple[int, list] | None:
    """Solve H_w0 w1 + H_w1 G = f(H) order by order. h[k][l] is the coefficient of w0^(k-l) w1^l in H."""
    n = len(jacobian)
    unit, zeros = np.eye(n, dtype=int) * one, np.zeros(len(laws), dtype=int) * one
    kernel = np.abs(np.linalg.svd(np.vstack([jacobian, laws]).astype(float))[2][-1])
    lead = int(np.argmax(kernel > 1e-3 * kernel.max()))
    pinned = np.vstack([jacobian, laws, unit[lead]])
    q0 = solve(pinned, np.concatenate([0 * unit[0], zeros, [one]]))
    q1 = None if q0 is None else solve(pinned, np.concatenate([q0, zeros, [0 * one]]))
    if q1 is None:
        return None
    h = {1: np.array([q0, q1])}
    g: dict[int, Any] = {}
    for k in range(2, 5):
        powers = np.array(
            [[(s - 2) ** l * one for l in range(k + 1)] for s in range(k + 1)]
        )  # the rays w1 = (s - 2) w0
        values = term([powers[:, : j + 1] @ h[j] for j in range(1, k)], k)
        side = -np.array([solve(powers, values[:, i]) for i in range(n)]).T
        for j in range(2, k):
            for l in range(1, j + 1):
                side[l - 1] += l * g[k - j + 1][0] * h[j][l]
                side[l] += l * g[k - j + 1][1] * h[j][l]
        chain: Array = np.kron(np.eye(k + 1, dtype=int), jacobian) - np.kron(np.diag(np.arange(k, 0, -1), -1), unit)
        top = np.hstack([chain, np.kron(np.eye(k + 1, 2, dtype=int), -q1[:, None])])
        kept = np.kron(np.eye(k + 1, dtype=int), laws)
        matrix = np.vstack([top, np.hstack([kept, 0 * kept[:, :2]])])
        solution = solve(matrix, np.concatenate([side.ravel(), 0 * kept[:, 0]]))
        if solution is None:
            return None
        h[k], g[k] = solution[:-2].reshape(k + 1, n), solution[-2:]
    return lead, [*g[2], *g[3], g[4][0]]


def _exactly(field: Field, point: Array) -> tuple[int, list] | None:
    """The coefficients as fractions, if the point is a short fraction that is a double zero exactly."""
    count = field.size + len(field.varied)
    near = [Fraction(x).limit_denominator(10**5) for x in point[:count].tolist()]
    values = exact_values(field, point) | dict(zip(field.inputs, near, strict=False))
    if (
        not field.rational
        or not np.allclose(np.array(near, dtype=float), point[:count], 1e-8, 1e-12)
        or any(x != 0 for x in evaluate_exactly(field.equations, values))
    ):
        return None

    def term(curves: Sequence[Array], order: int) -> Array:
        terms, names = _terms(field, order)
        return np.array(
            [evaluate_exactly(terms, values | dict(zip(names, row, strict=True))) for row in np.hstack(list(curves))]
        )

    laws = np.array(
        [[dict(law.weights).get(c, Fraction(0)) for c in field.model.compartments] for law in field.laws]
    ).reshape(-1, field.size)
    one = Fraction(1)
    return _double_zero(term([np.eye(field.size, dtype=int) * one], 1).T, laws, term, _solve_exactly, one)


def bogdanov_takens(field: Field, point: Array, exactly: bool = True) -> dict[str, Any] | None:
    """w0' = w1, w1' = a2 w0^2 + b2 w0 w1 + a3 w0^3 + b3 w0^2 w1 + a4 w0^4 (Kuznetsov 2005, IJBC 15:3535).

    None if the double zero has two eigenvectors. Past a2 and b2, the coefficients mean something only if a2 = 0.
    """
    size = np.abs(point[: field.size]).max() or 1.0  # in this unit the orders are of comparable size
    found, is_exact = _exactly(field, point) if exactly else None, True
    if found is None:
        rough = _double_zero(
            field.jacobian(point),
            field.weights,
            lambda c, k: taylor_term(field, point, [size * x for x in c], k) / size,
            _solve_roughly,
            1.0,
        )
        found, is_exact = (
            rough and (rough[0], [x / size**k for x, k in zip(rough[1], (1, 1, 2, 2, 3), strict=True)]),
            False,
        )
    if found is None:
        return None
    lead, (a2, b2, a3, b3, a4) = found
    noise = 0 if is_exact else 1e-7
    form: dict[str, Any] = {"a2": a2, "b2": b2, "a3": None, "b3": None, "a4": None, "b3_prime": None}
    kind = "nondegenerate" if abs(b2) > noise * math.sqrt(abs(a2) / size) else "degenerate, with b2 = 0"
    if abs(a2) <= noise * (b2 * b2 + abs(a3)) * size:
        form |= {"a2": 0 * a2, "a3": a3, "b3": b3, "a4": a4, "b3_prime": b3 - 3 * b2 * a4 / (5 * a3) if a3 else None}
        gap = b2 * b2 + 8 * a3
        kind = "saddle" if a3 > 0 else "elliptic" if gap > 0 else "focus"
        kind = "between focus and elliptic" if abs(gap) <= noise * b2 * b2 else kind
        kind = "degenerate, with a2 = a3 = 0" if abs(a3) <= noise * b2 * b2 else kind
    key = field.model.compartments[lead]
    fractions = {k: str(x) for k, x in form.items() if x is not None} if is_exact else None
    scaling = f"w0 = {key} - {point[lead]:.6g} to first order, w1 = w0', in the model's time"
    return {k: x if x is None else float(x) for k, x in form.items()} | {
        "type": kind,
        "exact": fractions,
        "scaling": scaling,
    }
