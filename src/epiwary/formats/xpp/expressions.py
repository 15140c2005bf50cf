"""Expressions as XPPAUT reads them.

Its signs bind in an unusual way: | like +, & like *, and comparisons like ^, from left to right. So 3 > 1 + 1 is 2.
"""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from epiwary.core.errors import InputError, quoted, unknown
from epiwary.formats.foreign import DERIVED
from epiwary.model.expr import COMPARISONS, PI, TIME, ZERO, Expr, add, apply, choose, div, mul, name, neg, power
from epiwary.model.parser import Names, Parser
from epiwary.model.printer import ATOM, Piece, Printer

BUILT_IN: dict[str, tuple[int, Callable[..., Expr]]] = {
    **{key: (1, function) for key, function in DERIVED.items()},
    "log": (1, DERIVED["ln"]),
    "flr": (1, DERIVED["floor"]),
    "heav": (1, lambda x: apply(">=", x, ZERO)),
    "mod": (2, lambda a, b: a - b * apply("floor", a / b)),
    "min": (2, lambda a, b: apply("min", a, b)),
    "max": (2, lambda a, b: apply("max", a, b)),
}
UNSUPPORTED = [
    "delay",
    "del_shft",
    "shift",
    "ishift",
    "sum",
    "ran",
    "normal",
    "poisson",
    "erf",
    "erfc",
    "lgamma",
    "asin",
    "acos",
    "atan",
    "atan2",
    "besselj",
    "bessely",
    "besseli",
    "hom_bcs",
    "int",
]

Lookup = Callable[[str], tuple[int, Callable[..., Expr]] | None]


class XppParser(Parser):
    """`symbols` and `defined` go by lower-case names."""

    def __init__(self, text: str, symbols: Mapping[str, str], defined: Lookup) -> None:
        super().__init__(text, Names())
        self.tokens = [token.lower() for token in self.tokens]
        self.symbols, self.defined = symbols, defined

    def expression(self) -> Expr:
        terms = [self.product()]
        while op := self.take("+", "-", "|"):
            right = self.product()
            terms = [apply("or", add(*terms), right)] if op == "|" else [*terms, right if op == "+" else neg(right)]
        return add(*terms)

    def product(self) -> Expr:
        factors = [self.signed()]
        while op := self.take("*", "/", "&"):
            right = self.signed()
            factors = [*factors, right] if op == "*" else [(div if op == "/" else _both)(mul(*factors), right)]
        return mul(*factors)

    def signed(self) -> Expr:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return operand if sign == "+" else neg(operand)
        left = self.operand()
        while op := self.take("^", "**", *COMPARISONS):
            right = self.signed() if self.next in ("+", "-") else self.operand()
            left = apply(op, left, right) if op in COMPARISONS else power(left, right)
        return left

    def operand(self) -> Expr:
        return apply("not", self.nested(self.operand)) if self.take("not") else self.atom()

    def leaf(self, token: str) -> Expr:
        if token in self.symbols:
            return name(self.symbols[token])
        if token in ("t", "pi"):
            return TIME if token == "t" else PI
        if token in UNSUPPORTED:
            raise InputError(f"{token} is not supported.")
        raise unknown("name", token, self.symbols.values())

    def call(self, function: str) -> Expr:
        if function in UNSUPPORTED and not self.defined(function):
            raise InputError(f"{function}() is not supported.")
        args = self.arguments()
        if function == "if" and len(args) == 1:
            for word in ("then", "else"):
                self.expect(word)
                args.append(self.nested(self.atom))
            return choose(*args)
        known = self.defined(function) or BUILT_IN.get(function)
        if known is None:
            raise unknown("function", function, BUILT_IN)
        if known[0] != len(args):
            raise InputError(f"{quoted(function)} takes {known[0]} argument{'s' * (known[0] != 1)}, not {len(args)}.")
        return known[1](*args)


def _both(a: Expr, b: Expr) -> Expr:
    return apply("and", a, b)


class XppPrinter(Printer):
    def __init__(self, ids: Mapping[str, str]) -> None:
        super().__init__()
        self.ids = ids

    def sign(self, op: str) -> str:
        return "-" if op == "neg" else op

    def name(self, text: str) -> str:
        return self.ids[text]

    def constant(self, op: str) -> str:
        return "t" if op == "time" else "pi"

    def magnitude(self, value: Fraction) -> Piece:
        return repr(float(value)).removesuffix(".0"), ATOM

    def logic(self, op: str, args: Sequence[Piece]) -> Piece:
        if op in ("not", "!="):
            return f"not({args[0][0] if op == 'not' else self.logic('==', args)[0]})", ATOM
        return self.bracket({"and": "&", "or": "|"}.get(op, op).join(self.tight(arg, ATOM) for arg in args)), ATOM

    def call(self, op: str, args: Sequence[Piece]) -> Piece:
        texts = [text for text, _ in args]
        if op == "if":
            return "(if({})then({})else({}))".format(*texts), ATOM
        if len(args) > 2:  # min and max take two
            texts[1:] = [self.call(op, args[1:])[0]]
        return {"log": "ln", "floor": "flr"}.get(op, op) + self.bracket(",".join(texts)), ATOM
