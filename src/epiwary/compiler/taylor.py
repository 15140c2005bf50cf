"""Taylor steps, for small rational models in large sweeps.

The series' coefficients follow from recurrences (Jorba and Zou 2005, Experiment. Math. 14:99). They give the
step size before the step is made and the interpolant for nothing, at a third of Dormand-Prince's operations.
"""

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import Any

from epiwary.compiler.code import Array, Value
from epiwary.compiler.lower import Leaves, lower, rough_root
from epiwary.compiler.steppers import Stage, Stepper
from epiwary.compiler.system import depending_on
from epiwary.model.expr import TIME, Expr, div, fold, mul, name, walk

_MOST_PRODUCTS = 24  # each costs order^2/2 operations; past this the code outgrows the caches


def prepared(field: Sequence[Expr], states: Sequence[str]) -> list[Expr] | None:
    """The field with products of two moving factors at most, shared where possible; None if Taylor does not suit it."""
    moving = depending_on(field, [TIME, *map(name, states)])
    order = {node: i for i, node in enumerate(walk(field))}

    def step(node: Expr, args: list[Expr]) -> Expr:
        factors = list(zip(node.args, args, strict=True))
        if node.op == "pow" and node in moving and node.args[1].op == "num" and node.args[1].value in (2, 3, 4):
            factors = factors[:1] * int(node.args[1].value)
        elif node.op == "div" and node.args[1] not in moving:
            return Expr("mul", (div(mul(), args[1]), args[0]))
        elif node.op != "mul" or node not in moving:
            return Expr(node.op, tuple(args), node.value)
        fixed = [new for old, new in factors if old not in moving]
        varying = [new for old, new in sorted(factors, key=lambda pair: order[pair[0]]) if old in moving]
        product = functools.reduce(lambda a, b: Expr("mul", (a, b)), varying)
        return Expr("mul", (mul(*fixed), product)) if fixed else product

    result = fold(field, step)
    moving = depending_on(result, [TIME, *map(name, states)])
    nodes = [node for node in walk(result) if node in moving]
    known = all(
        n.op in ("name", "add", "neg", "mul", "div", "exp") or (n.op == "if" and n.args[0] not in moving) for n in nodes
    )
    products = sum(n.op in ("div", "exp") or (n.op == "mul" and n.args[0] in moving) for n in nodes)
    return result if known and products <= _MOST_PRODUCTS else None


def order_for(rtol: float) -> int:
    return 12 if rtol >= 1e-8 else 15 if rtol >= 1e-11 else 18


def _sum(terms: Iterable[Any]) -> Any:
    listed = [term for term in terms if term is not None]
    return functools.reduce(operator.add, listed) if listed else None


class Taylor(Stepper):
    def __init__(self, stage: Stage, field: Sequence[Expr], states: Sequence[str], leaves: Leaves, order: int) -> None:
        self.order = self.degree = order
        super().__init__(stage)
        self.field, self.states, self.leaves = field, [name(state) for state in states], leaves

    def _next(self, node: Expr, series: dict[Expr, list[Any]], k: int) -> Any:
        """Coefficient k of `node` from those before it. None stands for zero."""
        code, own = self.stage.code, series[node]
        args = [series[arg] + [None] * (k + 1 - len(series[arg])) for arg in node.args]

        def convolution(a: list[Any], b: list[Any], start: int) -> Any:
            order = sorted(range(start, k + 1), key=lambda j: abs(2 * j - k))  # the newest terms last
            return _sum(a[j] * b[k - j] for j in order if a[j] is not None and b[k - j] is not None)

        if node.op == "add":
            return _sum(arg[k] for arg in args)
        if node.op == "neg":
            return -args[0][k]
        if node.op == "mul":
            return convolution(args[0], args[1], 0)
        if node.op == "if":
            return code.select(args[0][0].differs(0.0), *(0.0 if arg[k] is None else arg[k] for arg in args[1:]))
        if node.op == "exp":
            return convolution([None, *(args[0][j] * (j / k) for j in range(1, k + 1))], own, 1)
        return _sum([args[0][k], -convolution(args[1], own, 1)]) * series[1 / node.args[1]][0]

    def propose(self, wish: Value) -> Value:
        stage, code = self.stage, self.stage.code
        moving = depending_on(self.field, self.states)
        nodes = walk(self.field)
        inner = [node for node in nodes if node in moving and node.args]
        known = list(dict.fromkeys([*nodes, *self.states, *(1 / node.args[1] for node in inner if node.op == "div")]))
        series = {node: [value] for node, value in zip(known, lower(code, known, self.leaves), strict=True)}
        for k in range(self.order):
            for node in inner if k else ():
                series[node].append(self._next(node, series, k))
            for i, (state, slope) in enumerate(zip(self.states, self.field, strict=True)):
                term = series[slope][k] * (1 / (k + 1)) if k < len(series[slope]) else code.constant(0.0, code.reals)
                series[state].append(term)
                self.coefficients[k][i] = term
        weights = [1.0 / stage.tolerance(i, stage.y) for i in range(stage.size)]
        h = wish * math.inf
        for k in (self.order - 1, self.order):  # two terms, since every other one may vanish
            size = _sum(abs(series[state][k]) * weight for state, weight in zip(self.states, weights, strict=False))
            h = code.minimum(rough_root(size, -k), h)
        return h

    def attempt(self, t: Value, h: Value) -> tuple[Value, Value | None]:
        self.h = h
        self.interpolate(self.stage.code.constant(1.0, self.stage.code.reals), self.stage.y_new)
        return 0.0 * _sum(self.stage.y_new[i] for i in range(self.stage.size)), None  # NaN if the step is undefined

    def prepare(self, t: Value, h: Value) -> None:
        """The series is the interpolant."""

    def interpolate(self, theta: Value, into: Array) -> None:
        step = theta * self.h
        for i in range(self.stage.size):
            value = self.coefficients[-1][i]
            for coefficient in reversed([self.stage.y, *self.coefficients[:-1]]):
                value = coefficient[i] + step * value
            into[i] = value
