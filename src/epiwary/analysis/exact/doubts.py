"""Claims as *doubts*: lists of statements that would all hold at a counterexample. A claim is proved when z3
finds every doubt impossible. Each function here gives the doubts about one kind of claim."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from epiwary.analysis.exact.decide import Reals, Undecided
from epiwary.analysis.exact.rational import Ratio, Ring, determinant
from epiwary.model.expr import ZERO, Expr, apply, name, names_in, walk

Doubt = list[Expr]
Matrix = Sequence[Sequence[Expr]]


def versus_zero(op: str, *roots: Expr) -> list[Expr]:
    return [apply(op, root, ZERO) for root in roots]


def as_given(doubts: list[Doubt]) -> list[Doubt]:
    return doubts


def _converted(matrix: Matrix, first: Sequence[str] = ()) -> tuple[Ring, list[list[Ratio]]]:
    ring = Ring([x for row in matrix for x in row], first)
    return ring, [ring.convert(row) for row in matrix]


def _characteristic_factors(matrix: Matrix) -> tuple[Ring, list[list[Ratio]]]:
    """The monic factors of the characteristic polynomial, each by its coefficients from the top."""
    rate = name("@rate")
    ring, rows = _converted(
        [[rate * (i == j) - x for j, x in enumerate(row)] for i, row in enumerate(matrix)], [rate.value]
    )
    parts = [(ring.coefficients(f, 0)[::-1], n) for f, n in determinant(rows).top.factor()[1] if f.degrees()[0]]
    return ring, [[ring.whole(c) / ring.whole(each[0]) for c in each] for each, _ in parts]


def hurwitz(matrix: Matrix) -> list[Expr]:
    """Expressions that are all positive exactly if the matrix is stable (Liénard and Chipart), and are all
    non-negative if it has no eigenvalue to the right."""
    if not matrix:
        return []
    ring, factors = _characteristic_factors(matrix)
    conditions = []
    for a in factors:
        n, zero = len(a) - 1, ring.whole(0)
        table = [[a[2 * j - i + 1] if 0 <= 2 * j - i + 1 <= n else zero for j in range(n)] for i in range(n)]
        conditions += a[1:] + [determinant([row[:k] for row in table[:k]]) for k in range(n - 1, 1, -2)]
    return [ring.tidy(each) for each in conditions]


def about_stability(given: Doubt, balance: Sequence[Expr], matrix: Matrix, stable: bool) -> list[Doubt]:
    """`given` describes the state, and `balance` is zero if it is an equilibrium."""
    conditions = hurwitz(matrix)
    doubts = [[each] for each in versus_zero("<=", *conditions)] if stable else [versus_zero(">=", *conditions)]
    return [[*given, *doubt] for doubt in [*([each] for each in versus_zero("!=", *balance)), *doubts]]


def about_number(
    claimed: Expr, new: Matrix, moves: Matrix, more: list[Doubt], settling: tuple[Doubt, Matrix, Sequence[Expr]] | None
) -> list[Doubt]:
    """c is the spectral radius of F/V if F >= 0, V is a regular M-matrix, and cV - F is a singular M-matrix.

    `settling` is what a disease-free equilibrium satisfies, its Jacobian, and its gaps to the state that was used.
    """
    size = len(new)
    doubts = [*more, versus_zero("<", claimed)] + [[each] for row in new for each in versus_zero("<", *row)]
    doubts += [versus_zero(">", moves[i][j]) for i, j in itertools.permutations(range(size), 2)]
    ring, rows = _converted(
        [*moves, *([claimed * v - f for f, v in zip(*pair, strict=True)] for pair in zip(new, moves, strict=True))]
    )
    for k in range(1, size + 1):
        doubts.append(versus_zero("<=", ring.tidy(determinant([row[:k] for row in rows[:k]]))))
        for chosen in itertools.combinations(range(size), k):
            minor = ring.tidy(determinant([[rows[size + i][j] for j in chosen] for i in chosen]))
            doubts.append(versus_zero("!=" if k == size else "<", minor))
    if settling:
        given, matrix, gaps = settling
        doubts += [[*given, *versus_zero(">=", *hurwitz(matrix)), each] for each in versus_zero("!=", *gaps)]
    return doubts


def dispel(
    hypotheses: Sequence[Expr], positive: Sequence[str], build: Callable[..., list[Doubt]], *args: Any
) -> tuple[str, Mapping[str, Fraction] | None]:
    """The method, if every doubt is impossible; else "" and perhaps values at which one holds."""
    searched = False
    try:
        doubts = build(*args)
        # z3 takes a root to be real, so one that may not be must not pass for proved.
        radicands = [node.args[0] for node in walk(x for doubt in doubts for x in doubt) if node.op == "sqrt"]
        for doubt in [*(versus_zero("<", x) for x in radicands if set(names_in(x)) <= set(positive)), *doubts]:
            reals = Reals([*hypotheses, *doubt], positive)
            if (found := reals.example()) is not None:
                return "", found
            searched |= reals.searched
    except (Undecided, ZeroDivisionError):
        return "", None
    return "z3" if searched else "exact algebra", None
