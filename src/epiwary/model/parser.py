"""Text to expressions. Nothing here runs a user's text: it is read token by token."""

import re
from collections.abc import Callable, Iterable
from fractions import Fraction

from epiwary.core.errors import InputError, quoted, unknown
from epiwary.model import limits
from epiwary.model.expr import COMPARISONS, PI, TIME, Expr, add, apply, div, mul, name, neg, num, power
from epiwary.model.spelling import KEYWORDS, NAME, plain_signs, spelled

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TOKEN = re.compile(rf"{NUMBER}|{NAME.pattern}|\*\*|->|[<>=!]=|\S")
_MANY = 10_000
FUNCTIONS = dict.fromkeys(("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor", "overall"), (1, 1))
FUNCTIONS |= {"min": (2, _MANY), "max": (2, _MANY), "if": (3, 3), "share": (2, 2), "time": (0, 0), "pi": (0, 0)}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_ADVICE = {
    "=": 'Write "==" to compare.',
    "&": 'Write "and".',
    "|": 'Write "or", or abs(x) for a magnitude.',
    "%": "Write 5% as 0.05.",
    ",": "Write decimals with a point: 0.5, not 0,5.",
}


class Names:
    """The declared names, each found under any of its spellings."""

    def __init__(self, declared: Iterable[str] = ()) -> None:
        self.declared = dict.fromkeys(declared)
        self.by_spelling: dict[str, str | None] = {}
        for each in self.declared:
            self.by_spelling[spelled(each)] = None if spelled(each) in self.by_spelling else each

    def find(self, typed: object) -> str | None:
        if not isinstance(typed, str):
            return None
        return typed if typed in self.declared else self.by_spelling.get(spelled(typed.strip()))

    def require(self, typed: object, kind: str) -> str:
        found = self.find(typed)
        if found is None:
            raise unknown(kind, typed, self.declared)
        return found


def read_number(token: str) -> Fraction:
    digits, _, exponent = token.lower().partition("e")
    if len(digits) > 400 or len(exponent) > 5 or abs(int(exponent or 0)) > 400 or float(token) == float("inf"):
        raise InputError(f"the number {quoted(token, 30)} is out of range.")
    return Fraction(token)


class Parser:
    """Recursive descent, from the loosest binding (or) to the tightest (a name, a number, a bracket)."""

    def __init__(self, text: str, names: Names) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise InputError(f"the expression is longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters.")
        self.tokens = [*_TOKEN.findall(plain_signs(text)), ""]
        self.position = 0
        self.nesting = 0
        self.names = names

    @property
    def next(self) -> str:
        return self.tokens[self.position]

    def take(self, *options: str) -> str:
        """The next token, consumed, if it is one of `options` (or anything, if none are given)."""
        token = self.next
        if not token or (options and token not in options):
            return ""
        self.position += 1
        return token

    def expect(self, token: str) -> None:
        if self.next != token:
            raise self.surprise(f'"{token}"' if token else "the end")
        self.take()

    def surprise(self, wanted: str) -> InputError:
        token, before = self.next, self.tokens[self.position - 1] if self.position else ""
        if not token:
            return InputError(f"it ends where {wanted} should follow." if before else "the expression is empty.")
        ends_value = before in _CLOSING.values() or before[-1:].isalnum() or before[-1:] in ("_", ".")
        if ends_value and before not in KEYWORDS and (token in _CLOSING or token[-1].isalnum()):
            return InputError(
                f"a sign is missing between {quoted(before)} and {quoted(token)}. To multiply, "
                f'write "{before}*{token}".'
            )
        return InputError(f"expected {wanted}, found {quoted(token)}. {_ADVICE.get(token, '')}".strip())

    def nested(self, rule: Callable[[], Expr]) -> Expr:
        self.nesting += 1
        if self.nesting > limits.NESTING:
            raise InputError(f"it is nested deeper than the limit of {limits.NESTING}. Name its parts under [let].")
        result = rule()
        self.nesting -= 1
        return result

    def whole(self) -> Expr:
        result = self.expression()
        self.expect("")
        if result.depth > 4 * limits.NESTING:
            raise InputError(f"it is nested deeper than the limit of {limits.NESTING}. Name its parts under [let].")
        return result

    def expression(self) -> Expr:
        options: list[Expr] = []
        while not options or self.take("or"):
            parts = [self.comparison()]
            while self.take("and"):
                parts.append(self.comparison())
            options.append(parts[0] if len(parts) == 1 else apply("and", *parts))
        return options[0] if len(options) == 1 else apply("or", *options)

    def comparison(self) -> Expr:
        if self.take("not"):
            return apply("not", self.nested(self.comparison))
        left, links = self.sum(), []
        while op := self.take(*COMPARISONS):  # a < b < c means a < b and b < c
            right = self.sum()
            links.append(apply(op, left, right))
            left = right
        return apply("and", *links) if links else left

    def sum(self) -> Expr:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else neg(self.product()))
        return add(*terms)

    def product(self) -> Expr:
        factors = [self.signed()]
        while op := self.take("*", "/"):
            factors = [*factors, self.signed()] if op == "*" else [div(mul(*factors), self.signed())]
        return mul(*factors)

    def signed(self) -> Expr:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return operand if sign == "+" else neg(operand)
        base = self.atom()
        return power(base, self.nested(self.signed)) if self.take("^", "**") else base

    def atom(self) -> Expr:
        token = self.next
        if token in _CLOSING:
            self.take()
            inside = self.nested(self.expression)
            self.expect(_CLOSING[token])
            return inside
        if re.fullmatch(NUMBER, token):
            return num(read_number(self.take()))
        if not NAME.fullmatch(token) or token in ("and", "or", "not"):
            raise self.surprise("a name, a number or a bracket")
        self.take()
        return self.call(token) if self.take("(") else self.leaf(token)

    def leaf(self, token: str) -> Expr:
        if found := self.names.find(token):
            return name(found)
        if spelled(token) in ("t", "pi"):
            return TIME if spelled(token) == "t" else PI
        raise unknown("name", token, self.names.declared)

    def functions(self) -> list[str]:
        return list(FUNCTIONS)

    def arguments(self) -> list[Expr]:
        args = [] if self.next == ")" else [self.nested(self.expression)]
        while self.take(","):
            args.append(self.nested(self.expression))
        self.expect(")")
        return args

    def call(self, function: str) -> Expr:
        op = "log" if function == "ln" else function
        if op not in FUNCTIONS:
            if self.names.find(function):
                raise InputError(f'"{function}" is not a function. To multiply, write "{function}*(...)".')
            raise unknown("function", function, self.functions())
        args, (least, most) = self.arguments(), FUNCTIONS[op]
        if not least <= len(args) <= most:
            count = f"{least} or more" if most > least else str(least)
            advice = f" {_ADVICE[',']}" if len(args) > most > 0 else ""
            raise InputError(f"{function}() takes {count} argument{'s' * (least != 1)}, not {len(args)}.{advice}")
        return apply(op, *args) if args else Expr(op)


def parse(text: str, names: Names) -> Expr:
    return Parser(text, names).whole()
