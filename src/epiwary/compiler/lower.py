"""Expressions as generated code."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from epiwary.compiler.code import INT, REAL, Array, Function, Value
from epiwary.compiler.sums import as_rows, multiply
from epiwary.model.evaluate import ARITHMETIC, to_float
from epiwary.model.expr import Expr, fold, name

_LOG2 = math.log(2)
_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10  # the first has 20 zero bits at its end
_ONE_BITS = 0x3FF0000000000000
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits


def _polynomial(x: Value, coefficients: Sequence[float]) -> Any:
    """Estrin's scheme, whose steps do not wait for one another as Horner's do."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        terms = [terms[i] + x * terms[i + 1] if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)]
        x = x * x
    return terms[0]


def vector_exp(code: Function, x: Value) -> Value:
    """exp to about one unit in the last place, without leaving the vector registers."""
    held = code.select(x < -708.0, -708.0, code.select(x > 709.0, 709.0, x))
    shifted = held * (1 / _LOG2) + _ROUNDER
    k = shifted - _ROUNDER
    rest = held - k * _LOG2_HIGH - k * _LOG2_LOW
    near_one = 1.0 + (rest + rest * rest * _polynomial(rest, [1 / math.factorial(i) for i in range(2, 14)]))
    result = near_one * ((shifted.bits_as(INT) + 1023) << 52).bits_as(REAL)
    return code.select(x < -708.0, 0.0, code.select(x > 709.0, math.inf, result))


def fast_log(x: Value) -> Value:
    """log of a positive normal number, by the series of 2 atanh((m - 1)/(m + 1)), to 1e-15."""
    bits = x.bits_as(INT) + (_ONE_BITS - 0x3FE6A09E667F3BCD)  # so that m lies within a factor sqrt(2) of 1
    m = ((bits & ((1 << 52) - 1)) + 0x3FE6A09E667F3BCD).bits_as(REAL)
    s = (m - 1.0) / (m + 1.0)
    return ((bits >> 52) - 1023).to(REAL) * _LOG2 + s * _polynomial(s * s, [2 / (2 * i + 1) for i in range(9)])


def rough_root(x: Value, n: int) -> Value:
    """|x|^(1/n) to a few per cent, read off the bits of the float: a step size needs no more."""
    return ((abs(x).bits_as(INT) - _ONE_BITS).to(REAL) * (1 / n) + float(_ONE_BITS)).to(INT).bits_as(REAL)


def _whole_power(x: Value, n: int) -> Value:
    if n <= 1:
        return x if n == 1 else 1.0 / _whole_power(x, -n)
    half = _whole_power(x, n // 2)
    return half * half * x if n % 2 else half * half


def _tanh(code: Function, x: Value) -> Value:
    series = x * _polynomial(x * x, [1, -1 / 3, 2 / 15, -17 / 315, 62 / 2835])
    return code.select(abs(x) < 0.03, series, 1.0 - 2.0 / (vector_exp(code, 2.0 * x) + 1.0))


def _operations(code: Function) -> dict[str, Callable[..., Value]]:
    def truth(join: Callable[..., Value]) -> Callable[..., Value]:
        return lambda *args: functools.reduce(join, [arg.differs(0.0) for arg in args]).to(REAL)

    def test(compare: Callable[..., Value]) -> Callable[..., Value]:
        return lambda a, b: compare(a, b).to(REAL)

    tests = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
    return {
        **ARITHMETIC,
        **{op: test(compare) for op, compare in (tests | {"==": Value.equals, "!=": Value.differs}).items()},
        **{op: functools.partial(code.intrinsic, op) for op in ("log", "sqrt", "sin", "cos", "floor", "pow")},
        "exp": functools.partial(vector_exp, code),
        "tanh": functools.partial(_tanh, code),
        "abs": abs,
        "and": truth(operator.and_),
        "or": truth(operator.or_),
        "not": lambda a: a.equals(0.0).to(REAL),
        "min": lambda *args: functools.reduce(code.minimum, args),
        "max": lambda *args: functools.reduce(code.maximum, args),
        "if": lambda c, a, b: code.select(c.differs(0.0), a, b),
        "share": lambda a, b: code.select(b.equals(0.0), 0.0, a / b),
    }


Leaves = Mapping[Expr, Value | tuple[Array, Any]]  # a value, or the array and index to read it from


def stored(names: Iterable[str | Expr], array: Array) -> dict[Expr, Any]:
    return {name(each) if isinstance(each, str) else each: (array, i) for i, each in enumerate(names)}


def lower(code: Function, roots: Sequence[Expr], leaves: Leaves) -> list[Value]:
    operations = _operations(code)
    roots, tables = as_rows(roots)

    def step(node: Expr, args: list[Any]) -> Any:
        if node in leaves:
            leaf = leaves[node]
            return leaf[0][leaf[1]] if isinstance(leaf, tuple) else leaf
        if node.op in ("product", "row"):
            return multiply(code, tables[node], args) if node in tables else args[0][node.value]
        if node.op in ("num", "pi"):
            return code.constant(math.pi if node.op == "pi" else to_float(node.value), REAL)
        if node.op == "pow" and node.args[1].op == "num" and node.args[1].value.denominator == 1:
            return _whole_power(args[0], int(node.args[1].value))
        return operations[node.op](*args)

    return fold(roots, step)


def write(code: Function, roots: Sequence[Expr], leaves: Leaves, into: Array) -> None:
    for i, value in enumerate(lower(code, roots, leaves)):
        into[i] = value
