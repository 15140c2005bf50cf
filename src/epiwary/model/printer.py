"""Expressions to text. `Printer` holds the rules for brackets; a subclass changes the notation."""

from collections.abc import Container, Sequence
from decimal import Context, Decimal
from fractions import Fraction

from epiwary.model.expr import COMPARISONS, Expr, fold

OR, AND, NOT, COMPARE, SUM, PRODUCT, POWER, ATOM = range(8)
Piece = tuple[str, int]  # text, and how tightly its outermost operation binds


def decimal_text(value: Fraction) -> str | None:
    """The number as a decimal, if it has a finite one of reasonable length."""
    number = Context(prec=40).divide(Decimal(value.numerator), Decimal(value.denominator))
    if Fraction(number) != value:
        return None
    number = number.normalize(Context(prec=40))
    return format(number, "f") if -6 < number.adjusted() < 16 else format(number, "e").replace("e+", "e")


class Printer:
    """The notation of model files: `parse` reads back what it writes."""

    def __init__(self, declared: Container[str] = ()) -> None:
        self.declared = declared

    def __call__(self, expression: Expr) -> str:
        self.pieces: dict[Expr, Piece] = {}
        return fold([expression], lambda node, args: self.pieces.setdefault(node, self.piece(node, args)))[0][0]

    def bracket(self, text: str) -> str:
        return f"({text})"

    def sign(self, op: str) -> str:
        return {"*": "*", "neg": "-", "not": "not "}.get(op, f" {op} ")

    def number(self, digits: str) -> Piece:
        return digits, ATOM

    def name(self, text: str) -> str:
        return text

    def constant(self, op: str) -> str:
        short = "t" if op == "time" else "pi"
        return f"{op}()" if short in self.declared else self.name(short)

    def fraction(self, top: Piece, bottom: Piece) -> Piece:
        return f"{self.tight(top, PRODUCT)}/{self.tight(bottom, POWER)}", PRODUCT

    def power(self, base: Piece, exponent: Piece) -> Piece:
        return f"{self.tight(base, ATOM)}^{self.tight(exponent, ATOM)}", POWER

    def call(self, op: str, args: Sequence[Piece]) -> Piece:
        return f"{op}({', '.join(text for text, _ in args)})", ATOM

    def tight(self, piece: Piece, least: int) -> str:
        return piece[0] if piece[1] >= least else self.bracket(piece[0])

    def magnitude(self, value: Fraction) -> Piece:
        if digits := decimal_text(value):
            return self.number(digits)
        return self.fraction(self.number(str(value.numerator)), self.number(str(value.denominator)))

    def term(self, node: Expr) -> str:
        """A later term of a sum, with its sign."""
        if node.op == "neg":
            return self.sign("-") + self.tight(self.pieces[node.args[0]], PRODUCT)
        if node.op == "num" and node.value < 0:
            return self.sign("-") + self.magnitude(-node.value)[0]
        return self.sign("+") + self.tight(self.pieces[node], PRODUCT)

    def logic(self, op: str, args: Sequence[Piece]) -> Piece:
        if op == "not":
            return self.sign(op) + self.tight(args[0], NOT), NOT
        level = COMPARE if op in COMPARISONS else AND if op == "and" else OR
        return self.sign(op).join(self.tight(arg, level + 1) for arg in args), level

    def piece(self, node: Expr, args: list[Piece]) -> Piece:
        op = node.op
        if op == "num":
            size = self.magnitude(abs(node.value))
            return size if node.value >= 0 else (self.sign("neg") + size[0], SUM)
        if not args:
            return (self.constant(op) if op in ("time", "pi") else self.name(str(node.value))), ATOM
        if op == "add":
            return self.tight(args[0], SUM) + "".join(map(self.term, node.args[1:])), SUM
        if op == "neg":
            return self.sign("neg") + self.tight(args[0], PRODUCT), SUM
        if op == "mul":
            return self.sign("*").join(self.tight(arg, PRODUCT) for arg in args), PRODUCT
        if op in ("div", "pow"):
            return (self.fraction if op == "div" else self.power)(*args)
        return self.logic(op, args) if op in (*COMPARISONS, "and", "or", "not") else self.call(op, args)


def to_text(expression: Expr, declared: Container[str] = ()) -> str:
    return Printer(declared)(expression)
