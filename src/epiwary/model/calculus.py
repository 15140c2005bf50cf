"""Derivatives of expressions, and bounds on them over intervals."""

import functools
from collections.abc import Mapping, Sequence
from fractions import Fraction

from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.expr import (
    COMPARISONS,
    ONE,
    PI,
    ZERO,
    Expr,
    add,
    apply,
    choose,
    div,
    fold,
    mul,
    name,
    num,
    rebuild,
    replace,
    walk,
)

_FLAT = (*COMPARISONS, "and", "or", "not", "floor")


def _chain_rule(node: Expr, slopes: list[Expr]) -> Expr:
    op, args = node.op, node.args
    if op in ("add", "neg", "overall"):
        return apply(op, *slopes)
    if op == "mul":
        return add(*(mul(*args[:i], slope, *args[i + 1 :]) for i, slope in enumerate(slopes) if slope is not ZERO))
    if op in ("div", "share"):
        return apply(op, slopes[0] - node * slopes[1], args[1])
    if op == "if":
        return choose(args[0], slopes[1], slopes[2])
    if op in ("min", "max"):
        result = slopes[-1]
        for arg, slope in zip(args[-2::-1], slopes[-2::-1], strict=True):
            result = choose(apply("<=" if op == "min" else ">=", arg, node), slope, result)
        return result
    x, dx = args[0], slopes[0]
    if op == "abs":
        return choose(apply("<", x, ZERO), -dx, dx)
    if op == "log":
        return div(dx, x)
    if op == "pow" and args[1].op == "num" and args[1].value >= 1:
        return mul(args[1], x ** (args[1] - 1), dx)
    # The slope of a root is infinite at zero, which must not spoil the directions in which x stays put.
    if op == "pow":
        by_base = mul(args[1], x ** (args[1] - 1), dx)
        by_exponent = choose(apply("==", x, ZERO), ZERO, mul(node, apply("log", x), slopes[1]))
        return choose(apply("==", dx, ZERO), ZERO, by_base) + by_exponent
    if op == "sqrt":
        return choose(apply("==", dx, ZERO), ZERO, div(dx, 2 * node))
    outer = {"exp": node, "sin": apply("cos", x), "cos": -apply("sin", x), "tanh": 1 - node * node}
    return outer[op] * dx


def along(roots: Sequence[Expr], direction: Mapping[Expr, Expr]) -> list[Expr]:
    """The rates of change of the expressions when each leaf in `direction` moves at the given rate."""

    def step(node: Expr, slopes: list[Expr]) -> Expr:
        if node in direction:
            return direction[node]
        return ZERO if node.op in _FLAT or all(s is ZERO for s in slopes) else _chain_rule(node, slopes)

    return fold(roots, step)


def partial(roots: Sequence[Expr], variable: str) -> list[Expr]:
    return along(roots, {name(variable): ONE})


def jacobian(roots: Sequence[Expr], variables: Sequence[str]) -> list[list[Expr]]:
    columns = [partial(roots, variable) for variable in variables]
    return [[column[i] for column in columns] for i in range(len(roots))]


def as_choices(roots: Sequence[Expr]) -> list[Expr]:
    """min, max and abs written with if."""

    def step(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("min", "max"):
            test = "<" if node.op == "min" else ">"
            return functools.reduce(lambda a, b: choose(apply(test, a, b), a, b), args)
        return choose(apply("<", args[0], ZERO), -args[0], args[0]) if node.op == "abs" else rebuild(node, args)

    return fold(roots, step)


def active_branches(roots: Sequence[Expr], point: Mapping[str, Fraction]) -> list[Expr]:
    """The expressions with each if, min, max and abs replaced by the branch that applies at `point`."""
    roots = as_choices(roots)
    tests = [node.args[0] for node in walk(roots) if node.op == "if"]
    return replace(
        roots, {test: ONE if holds else ZERO for test, holds in zip(tests, evaluate_exactly(tests, point), strict=True)}
    )


Bounds = tuple[Expr, Expr]
_HUGE = num(1e300)


def _span(*values: Expr) -> Bounds:
    distinct = list(dict.fromkeys(values))
    return (distinct[0], distinct[0]) if len(distinct) == 1 else (apply("min", *distinct), apply("max", *distinct))


def _product(a: Bounds, b: Bounds) -> Bounds:
    return _span(*(x * y for x in a for y in b))


def _holds_zero(x: Bounds) -> Expr:
    return apply("and", apply("<=", x[0], ZERO), apply(">=", x[1], ZERO))


def _cosine(x: Bounds) -> Bounds:
    def reaches(phase: Expr) -> Expr:
        return apply(">=", apply("floor", (x[1] - phase) / (2 * PI)) * 2 * PI + phase, x[0])

    low, high = _span(apply("cos", x[0]), apply("cos", x[1]))
    return choose(reaches(PI), -ONE, low), choose(reaches(ZERO), ONE, high)


def _bounds_of(op: str, args: list[Bounds]) -> Bounds:
    x = args[0]
    if op in ("add", "min", "max", "exp", "tanh", "floor", "and", "or", "overall"):  # rising in every argument
        return apply(op, *(a[0] for a in args)), apply(op, *(a[1] for a in args))
    if op in ("sqrt", "log"):
        return apply(op, apply("max", x[0], ZERO)), apply(op, x[1])
    if op in ("neg", "not"):
        return apply(op, x[1]), apply(op, x[0])
    if op == "mul":
        for other in args[1:]:
            x = _product(x, other)
        return x
    if op == "abs":
        low, high = _span(apply("abs", x[0]), apply("abs", x[1]))
        return choose(_holds_zero(x), ZERO, low), high
    if op in ("sin", "cos"):
        return _cosine(x if op == "cos" else (x[0] - PI / 2, x[1] - PI / 2))
    y = args[1]
    if op in ("div", "share"):
        low, high = _span(*(apply(op, a, b) for a in x for b in y))
        pole = ZERO if y[0] is y[1] else _holds_zero(y)
        return choose(pole, -_HUGE, low), choose(pole, _HUGE, high)
    if op == "pow":  # the extremes lie at the corners, or where the base is zero
        nearest_zero = apply("min", apply("max", x[0], ZERO), x[1])
        return _span(*(a**b for a in (*x, nearest_zero) for b in y))
    if op == "if":
        either = apply("min", y[0], args[2][0]), apply("max", y[1], args[2][1])
        low, high = (choose(x[0], y[i], choose(x[1], either[i], args[2][i])) for i in (0, 1))
        return low, high
    if op in ("==", "!="):
        return ZERO, ONE
    surely, perhaps = apply(op, x[1], y[0]), apply(op, x[0], y[1])
    return (surely, perhaps) if op in ("<", "<=") else (perhaps, surely)


def bounds(roots: Sequence[Expr], intervals: Mapping[Expr, Bounds]) -> list[Bounds]:
    """Expressions that enclose each root while the given leaves stay in their intervals (interval arithmetic)."""

    def step(node: Expr, args: list[Bounds]) -> Bounds:
        if node in intervals:
            return intervals[node]
        if all(low is high for low, high in args):
            same = rebuild(node, [low for low, _ in args])
            return same, same
        return _bounds_of(node.op, args)

    return fold(roots, step)
