"""Expressions: immutable trees in which equal parts are one object.

A condition is the number 1 or 0. The constructors simplify only what is always safe (constants, zeros, ones),
so an expression still reads as its author wrote it.
"""

from __future__ import annotations

import math
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeVar

from epiwary.core.errors import InputError
from epiwary.model import limits

T = TypeVar("T")

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
JUMPS = (*COMPARISONS, "floor")  # the operations whose value can jump

_interned: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_lock = threading.Lock()


class Expr:
    """`op` applied to `args`. A leaf holds its number or name in `value`."""

    __slots__ = ("__weakref__", "args", "depth", "op", "value")
    op: str
    args: tuple[Expr, ...]
    value: Any
    depth: int

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
        key = (value.numerator, value.denominator) if op == "num" else (op, args, value)  # a Fraction hashes slowly
        with _lock:
            node = _interned.get(key)
            if node is None:
                node = object.__new__(cls)
                node.op, node.args, node.value = op, args, value
                node.depth = 1 + max([arg.depth for arg in args], default=0)
                _interned[key] = node
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        return Expr, (self.op, self.args, self.value)

    def __repr__(self) -> str:
        from epiwary.model.printer import to_text

        return to_text(self)

    def __add__(self, other: Operand) -> Expr:
        return add(self, lift(other))

    def __radd__(self, other: Operand) -> Expr:
        return add(lift(other), self)

    def __sub__(self, other: Operand) -> Expr:
        return add(self, neg(lift(other)))

    def __rsub__(self, other: Operand) -> Expr:
        return add(lift(other), neg(self))

    def __mul__(self, other: Operand) -> Expr:
        return mul(self, lift(other))

    def __rmul__(self, other: Operand) -> Expr:
        return mul(lift(other), self)

    def __truediv__(self, other: Operand) -> Expr:
        return div(self, lift(other))

    def __rtruediv__(self, other: Operand) -> Expr:
        return div(lift(other), self)

    def __pow__(self, other: Operand) -> Expr:
        return power(self, lift(other))

    def __neg__(self) -> Expr:
        return neg(self)


Operand = Expr | int | float | Fraction


def exact(value: int | float | Fraction) -> Fraction:
    """The rational that a number's shortest decimal form names: 0.1 is 1/10."""
    return (
        Fraction(repr(float(value)))
        if isinstance(value, float)
        else value
        if isinstance(value, Fraction)
        else Fraction(value)
    )


def num(value: int | float | Fraction) -> Expr:
    return Expr("num", (), exact(value))


def name(text: str) -> Expr:
    return Expr("name", (), text)


def lift(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else num(value)


ZERO, ONE = num(0), num(1)
TIME, PI = Expr("time"), Expr("pi")


def _constant(value: Fraction) -> Expr:
    """The result of arithmetic on constants, kept from growing without bound."""
    if max(value.numerator.bit_length(), value.denominator.bit_length()) > 50 * limits.EXACT_BITS:
        raise InputError("a number in it has too many digits.")
    return num(value)


def add(*terms: Expr) -> Expr:
    kept = [term for term in terms if term is not ZERO]
    if len(kept) == 1:
        return kept[0]
    if all(term.op == "num" for term in kept):
        return _constant(sum((term.value for term in kept), Fraction(0)))
    return Expr("add", tuple(kept))


def neg(x: Expr) -> Expr:
    if x.op == "num":
        return num(-x.value)
    return x.args[0] if x.op == "neg" else Expr("neg", (x,))


def mul(*factors: Expr) -> Expr:
    if len(factors) == 2 and factors[1].op == "name" and factors[0].op == "num" and factors[0].value.numerator > 1:
        return Expr("mul", factors)  # the commonest case in a large model
    constant, kept = Fraction(1), []
    for factor in factors:
        if factor.op == "neg":
            constant, factor = -constant, factor.args[0]
        if factor.op == "num":
            constant = _constant(constant * factor.value).value
        else:
            kept.append(factor)
    if not constant or not kept:
        return num(constant)
    if abs(constant) != 1:
        kept.insert(0, num(abs(constant)))
    product = kept[0] if len(kept) == 1 else Expr("mul", tuple(kept))
    return neg(product) if constant < 0 else product


def div(a: Expr, b: Expr) -> Expr:
    if b is ONE or (a is ZERO and b is not ZERO):
        return a
    if a.op == b.op == "num" and b.value:
        return _constant(a.value / b.value)
    return neg(Expr("div", (a.args[0], b))) if a.op == "neg" else Expr("div", (a, b))


def power(base: Expr, exponent: Expr) -> Expr:
    if exponent.op == "num":
        n = exponent.value
        if abs(n) > limits.EXPONENT:
            raise InputError(f"an exponent is larger than the limit of {limits.EXPONENT}.")
        if n in (0, 1):
            return base if n else ONE
        if base is ONE or (base is ZERO and n > 0):
            return base
        if base.op == "num" and n.denominator == 1 and base.value:
            bits = max(base.value.numerator.bit_length(), base.value.denominator.bit_length())
            if bits * abs(n) <= limits.EXACT_BITS:
                return num(base.value**n.numerator)
    return Expr("pow", (base, exponent))


def choose(condition: Expr, a: Expr, b: Expr) -> Expr:
    if condition.op == "num":
        return a if condition.value else b
    return a if a is b else Expr("if", (condition, a, b))


ON_RATIONALS: dict[str, Callable[..., Any]] = {
    "<": lambda a, b: a < b,
    "<=": lambda a, b: a <= b,
    ">": lambda a, b: a > b,
    ">=": lambda a, b: a >= b,
    "==": lambda a, b: a == b,
    "!=": lambda a, b: a != b,
    "and": lambda *args: all(args),
    "or": lambda *args: any(args),
    "not": lambda a: not a,
    "abs": abs,
    "min": min,
    "max": max,
    "floor": math.floor,
    "share": lambda a, b: a / b if b else 0,
}
_AT_ZERO = {"exp": ONE, "cos": ONE, "sin": ZERO, "tanh": ZERO, "sqrt": ZERO, "share": ZERO, "overall": ZERO}
_BUILDERS: dict[str, Callable[..., Expr]] = {"add": add, "mul": mul, "neg": neg, "div": div, "pow": power, "if": choose}


def apply(op: str, *args: Expr) -> Expr:
    """Any operation, by name."""
    if op in _BUILDERS:
        return _BUILDERS[op](*args)
    if op in ON_RATIONALS and all(arg.op == "num" for arg in args):
        return num(Fraction(ON_RATIONALS[op](*(arg.value for arg in args))))
    if op in _AT_ZERO and args[0] is ZERO:
        return _AT_ZERO[op]
    if (op == "log" and args[0] is ONE) or (op == "share" and args[1] is ZERO):
        return ZERO
    if op == "sqrt" and args[0].op == "num" and args[0].value > 0:
        root = Fraction(math.isqrt(args[0].value.numerator), math.isqrt(args[0].value.denominator))
        if root * root == args[0].value:
            return num(root)
    return args[0] if op in ("and", "or") and len(args) == 1 else Expr(op, args)


def walk(roots: Iterable[Expr]) -> list[Expr]:
    """Every distinct part of the expressions, each after its own parts."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend([(arg, False) for arg in reversed(node.args)])
    return order


def fold(roots: Sequence[Expr], step: Callable[[Expr, list[T]], T]) -> list[T]:
    """Work out `step(node, results of its arguments)` once for every part, from the leaves up."""
    done: dict[Expr, T] = {}
    for node in walk(roots):
        done[node] = step(node, [done[arg] for arg in node.args])
    return [done[root] for root in roots]


def rebuild(node: Expr, args: Sequence[Expr]) -> Expr:
    return node if tuple(args) == node.args else apply(node.op, *args)


def replace(roots: Sequence[Expr], parts: Mapping[Expr, Expr]) -> list[Expr]:
    return fold(roots, lambda node, args: parts[node] if node in parts else rebuild(node, args))


def substitute(roots: Sequence[Expr], values: Mapping[str, Operand]) -> list[Expr]:
    return replace(roots, {name(key): lift(value) for key, value in values.items()})


def names_in(*roots: Expr) -> list[str]:
    return [node.value for node in walk(roots) if node.op == "name"]


def contains(roots: Iterable[Expr], *ops: str) -> bool:
    return any(node.op in ops for node in walk(roots))


def total(names: Iterable[str]) -> Expr:
    return add(*map(name, names))
