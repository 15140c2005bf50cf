"""The value of an expression: on floats and arrays, or exactly on rationals."""

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from epiwary.model.expr import ON_RATIONALS, Expr, fold

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": lambda *args: functools.reduce(operator.add, args),
    "mul": lambda *args: functools.reduce(operator.mul, args),
    "neg": operator.neg,
    "div": operator.truediv,
    "overall": lambda x: x,
}


@functools.cache
def _on_arrays() -> dict[str, Callable[..., Any]]:
    import numpy as np

    def number(test: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *args: functools.reduce(test, args) * 1.0

    tests: dict[str, Any] = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal}
    tests |= {"!=": np.not_equal, "and": np.logical_and, "or": np.logical_or}
    return {
        **ARITHMETIC,
        **{op: number(test) for op, test in tests.items()},
        **{op: getattr(np, op) for op in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor")},
        "div": np.divide,
        "pow": np.power,
        "not": lambda a: np.logical_not(a) * 1.0,
        "min": lambda *args: functools.reduce(np.minimum, args),
        "max": lambda *args: functools.reduce(np.maximum, args),
        "if": np.where,
        "share": lambda a, b: np.where(b == 0, 0.0, np.divide(a, b)),
    }


def to_float(value: Fraction) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def evaluate(roots: Sequence[Expr], values: Mapping[str, Any], time: Any = 0.0) -> list[Any]:
    """Floats or NumPy arrays. Where an expression is undefined the result is NaN or infinite."""
    import numpy as np

    ops = _on_arrays()

    def step(node: Expr, args: list[Any]) -> Any:
        if node.args:
            return ops[node.op](*args)
        if node.op == "name":
            return values[node.value]
        return to_float(node.value) if node.op == "num" else time if node.op == "time" else math.pi

    with np.errstate(all="ignore"):
        return fold(roots, step)


def evaluate_exactly(roots: Sequence[Expr], values: Mapping[str, Fraction]) -> list[Fraction | None]:
    """Rationals, at time zero; None where an expression is undefined. Irrational parts are rounded to floats."""

    def step(node: Expr, args: list[Any]) -> Fraction | None:
        if not node.args:
            leaves = {"num": node.value, "time": Fraction(0), "pi": Fraction(math.pi)}
            return values[node.value] if node.op == "name" else leaves[node.op]
        if node.op == "if" and args[0] is not None:
            return args[1] if args[0] else args[2]
        if any(arg is None for arg in args):
            return None
        try:
            if node.op == "pow":
                small = args[1].denominator == 1 and abs(args[1]) <= 64
                result = args[0] ** args[1] if small else Fraction(math.pow(*args))
            else:
                result = Fraction(
                    (ARITHMETIC.get(node.op) or ON_RATIONALS.get(node.op) or getattr(math, node.op))(*args)
                )
            swollen = max(result.numerator.bit_length(), result.denominator.bit_length()) > 100_000
            return Fraction(float(result)) if swollen else result
        except (ArithmeticError, ValueError):
            return None

    return fold(roots, step)
