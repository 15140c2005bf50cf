"""Long weighted sums, as a contact matrix makes them, computed by a loop over a table of the weights.

Written out term by term, 180 groups would be 100,000 instructions.
"""

from collections.abc import Sequence

import numpy as np

from epiwary.compiler.code import Array, Function, Value
from epiwary.model.expr import Expr, fold

_LONG, _UNROLLED = 16, 8

Tables = dict[Expr, list[list[float]]]  # for each list of terms, a row of weights for each sum over them


def _is_weighted(term: Expr) -> bool:
    return term.op == "mul" and len(term.args) == 2 and term.args[0].op == "num"


def as_rows(roots: Sequence[Expr]) -> tuple[list[Expr], Tables]:
    """Each such sum as Expr("row") of an Expr("product") over its terms."""
    tables: Tables = {}

    def step(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "add" and sum(map(_is_weighted, args)) >= _LONG:
            product = Expr("product", tuple(x.args[1] if _is_weighted(x) else x for x in args))
            tables.setdefault(product, []).append([float(x.args[0].value) if _is_weighted(x) else 1.0 for x in args])
            return Expr("row", (product,), len(tables[product]) - 1)
        return Expr(node.op, tuple(args), node.value) if tables and tuple(args) != node.args else node

    return fold(roots, step), tables


def multiply(code: Function, rows: list[list[float]], terms: list[Value]) -> Array:
    padding = -len(terms) % _UNROLLED
    raws, width = code.matched(*terms, *[0.0] * padding), len(terms) + padding
    weights, kind = code.table(np.pad(rows, [(0, 0), (0, padding)]).tobytes()), raws[0].type
    column, sums = code.scratch(width, kind), code.scratch(len(rows), kind)
    for j, raw in enumerate(raws):
        column[j] = Value(code, raw)
    for i in code.range(len(rows)):
        total = code.variable(kind)
        for block in code.range(width // _UNROLLED):
            x, w = column.at(block * _UNROLLED), weights.at(i * width + block * _UNROLLED)
            total.set(total + sum((w[j] * x[j] for j in range(1, _UNROLLED)), w[0] * x[0]))
        sums[i] = total
    return sums
