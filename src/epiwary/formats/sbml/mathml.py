"""libSBML's syntax trees to expressions, and back."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

import libsbml as sbml

from epiwary.core.errors import InputError
from epiwary.formats.foreign import DERIVED, tidy
from epiwary.model.expr import COMPARISONS, ONE, PI, TIME, ZERO, Expr, add, apply, choose, div, mul, num

_RELATIONS = dict(zip(COMPARISONS, ("LT", "LEQ", "GT", "GEQ", "EQ", "NEQ"), strict=True))
_TYPES = {op: getattr(sbml, f"AST_RELATIONAL_{word}") for op, word in _RELATIONS.items()}
_TYPES |= {op: getattr(sbml, f"AST_LOGICAL_{op.upper()}") for op in ("and", "or", "not")}
_TESTS = tuple(_TYPES)
_TYPES |= {
    op: getattr(sbml, f"AST_FUNCTION_{op.upper()}")
    for op in ("exp", "sin", "cos", "tanh", "abs", "floor", "min", "max")
}
_TYPES |= {"add": sbml.AST_PLUS, "mul": sbml.AST_TIMES, "div": sbml.AST_DIVIDE, "pow": sbml.AST_POWER}
_TYPES |= {"log": sbml.AST_FUNCTION_LN, "time": sbml.AST_NAME_TIME, "pi": sbml.AST_CONSTANT_PI}
_OPS = {kind: op for op, kind in _TYPES.items()} | {sbml.AST_FUNCTION_POWER: "pow"}
_TYPES |= {"neg": sbml.AST_MINUS, "sqrt": sbml.AST_FUNCTION_ROOT, "if": sbml.AST_FUNCTION_PIECEWISE}

_UNDEFINED = div(ZERO, ZERO)
_CONSTANTS = {
    sbml.AST_NAME_TIME: TIME,
    sbml.AST_CONSTANT_PI: PI,
    sbml.AST_CONSTANT_TRUE: ONE,
    sbml.AST_CONSTANT_FALSE: ZERO,
    sbml.AST_CONSTANT_E: apply("exp", ONE),
    sbml.AST_NAME_AVOGADRO: num(6.02214179e23),
}


def _truncated(x: Expr) -> Expr:
    return choose(apply("<", x, ZERO), DERIVED["ceil"](x), apply("floor", x))


def _piecewise(*args: Expr) -> Expr:
    result = args[-1] if len(args) % 2 else _UNDEFINED
    for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = choose(condition, value, result)
    return result


def _delayed(x: Expr, delay: Expr) -> Expr:
    if delay is not ZERO:
        raise InputError("delay() is not supported. A chain of compartments can stand in for it.")
    return x


_COMPOSED: dict[int, Callable[..., Expr]] = {
    sbml.AST_MINUS: lambda a, b=None: -a if b is None else a - b,
    sbml.AST_FUNCTION_PIECEWISE: _piecewise,
    sbml.AST_FUNCTION_DELAY: _delayed,
    sbml.AST_FUNCTION_ROOT: lambda n, x: apply("sqrt", x) if n is num(2) else x ** (1 / n),
    sbml.AST_FUNCTION_LOG: lambda base, x: apply("log", x) / apply("log", base),
    sbml.AST_FUNCTION_CEILING: DERIVED["ceil"],
    sbml.AST_FUNCTION_QUOTIENT: lambda a, b: _truncated(a / b),
    sbml.AST_FUNCTION_REM: lambda a, b: a - b * _truncated(a / b),
    sbml.AST_LOGICAL_XOR: lambda *args: functools.reduce(lambda a, b: apply("!=", a, b), args, ZERO),
    sbml.AST_LOGICAL_IMPLIES: lambda a, b: apply("or", apply("not", a), b),
    **{getattr(sbml, f"AST_FUNCTION_{op.upper()}"): DERIVED[op] for op in ("tan", "sinh", "cosh")},
    **{
        getattr(sbml, f"AST_FUNCTION_{inverse}"): lambda x, op=op: 1 / DERIVED[op](x)
        for inverse, op in (
            ("SEC", "cos"),
            ("CSC", "sin"),
            ("COT", "tan"),
            ("SECH", "cosh"),
            ("CSCH", "sinh"),
            ("COTH", "tanh"),
        )
    },
}


def number(value: float) -> Expr:
    return (
        num(tidy(value))
        if math.isfinite(value)
        else _UNDEFINED
        if math.isnan(value)
        else div(num(math.copysign(1, value)), ZERO)
    )


def _operands(node: Any) -> list[Any]:
    """libSBML nests a long sum or product to the left."""
    found: list[Any] = []
    while True:
        children = [node.getChild(i) for i in range(node.getNumChildren())]
        if not (
            children and node.getType() in (sbml.AST_PLUS, sbml.AST_TIMES) and children[0].getType() == node.getType()
        ):
            return children + found
        node, found = children[0], children[1:] + found


def from_tree(node: Any, symbol: Callable[[str], Expr], call: Callable[[str, list[Expr]], Expr]) -> Expr:
    if node is None:
        raise InputError("it has no mathematics.")
    kind = node.getType()
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if kind == sbml.AST_NAME:
        return symbol(node.getName())
    if node.isNumber():
        exactly = kind == sbml.AST_RATIONAL and node.getDenominator()
        return (
            num(Fraction(node.getNumerator(), node.getDenominator()))
            if exactly
            else number(float(f"{node.getValue():.16g}"))
        )
    if kind not in (*_OPS, *_COMPOSED, sbml.AST_FUNCTION):
        raise InputError(f"the function {node.getName()}() is not supported.")
    if not node.hasCorrectNumberArguments():
        raise InputError(f"{node.getName() or node.getOperatorName()} has the wrong number of arguments.")
    args = [from_tree(child, symbol, call) for child in _operands(node)]
    if kind == sbml.AST_FUNCTION:
        return call(node.getName(), args)
    if kind in _COMPOSED:
        return _COMPOSED[kind](*args)
    if (op := _OPS[kind]) in COMPARISONS:
        return apply("and", *(apply(op, a, b) for a, b in itertools.pairwise(args)))
    if op in ("add", "mul"):
        return (add if op == "add" else mul)(*(part for x in args for part in (x.args if x.op == op else [x])))
    return args[0] if op in ("min", "max") and len(args) == 1 else apply(op, *args)


def _node(kind: int, *children: Any, label: str = "") -> Any:
    node = sbml.ASTNode(kind)
    if label:
        node.setName(label)
    for child in children:
        node.addChild(child)
    return node


def to_tree(x: Expr, ids: Mapping[str, str], test: bool = False) -> Any:
    """SBML keeps truth values and numbers apart: `test` says which is wanted."""
    if test != (x.op in _TESTS):
        return to_tree(Expr("!=", (x, ZERO)) if test else Expr("if", (x, ONE, ZERO)), ids, test)
    if x.op == "num":
        node = _node(sbml.AST_REAL)
        node.setValue(float(x.value))
        return node
    if x.op == "name":
        return _node(sbml.AST_NAME, label=ids[x.value])
    args = [to_tree(arg, ids, x.op in ("and", "or", "not") or (x.op == "if" and not i)) for i, arg in enumerate(x.args)]
    if x.op not in _TYPES:  # share and overall, which the file defines
        return _node(sbml.AST_FUNCTION, *args, label=ids[f"@{x.op}"])
    args = [args[1], args[0], args[2]] if x.op == "if" else args
    return _node(_TYPES[x.op], *args, label="time" * (x.op == "time"))
