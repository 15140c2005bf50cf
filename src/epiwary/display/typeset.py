"""Expressions as LaTeX and as MathML."""

import html
import re
from collections.abc import Sequence

from epiwary.model.expr import Expr
from epiwary.model.printer import ATOM, POWER, PRODUCT, Piece, Printer
from epiwary.model.spelling import GREEK, spelled

_WORDS = "|".join(sorted(GREEK, key=len, reverse=True))
_SPECIAL = {
    **{c: "\\" + c for c in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}


def split_name(name: str) -> tuple[str, str]:
    """A symbol and its subscript: alpha1, Sn, nuC and k_max have one; recovery has none."""
    text = spelled(name)
    match = (
        re.fullmatch(rf"({_WORDS})_?([A-Z0-9]\w*|[a-z]?)", text)
        or re.fullmatch(r"([^_]+)_(\w+)", text)
        or re.fullmatch(r"([A-Za-z])([A-Z0-9]\w?|[0-9]+)", text)
        or re.fullmatch(r"([A-Z])([a-z])", text)
    )
    return (match[1], match[2].replace("_", ",")) if match else (text, "")


def latex_text(text: str) -> str:
    return "".join(_SPECIAL.get(c, c) if c.isprintable() else " " for c in text)


class Latex(Printer):
    def bracket(self, text: str) -> str:
        return rf"\left({text}\right)"

    def sign(self, op: str) -> str:
        signs = {"*": r"\,", "neg": "-", "<=": r" \leq ", ">=": r" \geq ", "==": " = ", "!=": r" \neq "}
        return signs.get(op) or (rf"\ \mathrm{{{op}}}\ " if op.isalpha() else f" {op} ")

    def number(self, digits: str) -> Piece:
        mantissa, _, exponent = digits.partition("e")
        return (rf"{mantissa} \cdot 10^{{{exponent}}}", PRODUCT) if exponent else (digits, ATOM)

    def _word(self, word: str) -> str:
        if word in GREEK:
            return "o" if word == "omicron" else rf"{{\{word}}}"
        return word if len(word) == 1 and word != "_" else rf"\mathrm{{{latex_text(word)}}}"

    def name(self, text: str) -> str:
        symbol, subscript = split_name(text)
        return self._word(symbol) + (f"_{{{self._word(subscript)}}}" if subscript else "")

    def fraction(self, top: Piece, bottom: Piece) -> Piece:
        return rf"\frac{{{top[0]}}}{{{bottom[0]}}}", POWER

    def power(self, base: Piece, exponent: Piece) -> Piece:
        return f"{{{self.tight(base, ATOM)}}}^{{{exponent[0]}}}", POWER

    def call(self, op: str, args: Sequence[Piece]) -> Piece:
        texts = [text for text, _ in args]
        if op == "share":
            return self.fraction(*args)
        if op == "if":
            return (
                rf"\begin{{cases}} {texts[1]} & \text{{if }} {texts[0]} \\ {texts[2]} & \text{{otherwise}} "
                rf"\end{{cases}}",
                ATOM,
            )
        around = {"sqrt": (r"\sqrt{", "}"), "abs": (r"\left|", r"\right|"), "floor": (r"\lfloor ", r" \rfloor")}
        left, right = around.get(op, (rf"\operatorname{{{op}}}\left(", r"\right)"))
        return left + ", ".join(texts) + right, ATOM


class MathML(Printer):
    def bracket(self, text: str) -> str:
        return f"<mrow><mo>(</mo><mrow>{text}</mrow><mo>)</mo></mrow>"

    def sign(self, op: str) -> str:
        if op == "*":
            return '<mspace width="0.15em"></mspace>'
        signs = {"-": "−", "neg": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
        return f"<mo>{html.escape(signs.get(op, op))}</mo>"

    def number(self, digits: str) -> Piece:
        mantissa, _, exponent = digits.partition("e")
        if exponent:
            return f"<mn>{mantissa}</mn><mo>·</mo><msup><mn>10</mn><mn>{exponent}</mn></msup>", PRODUCT
        return f"<mn>{digits}</mn>", ATOM

    def name(self, text: str) -> str:
        symbol, subscript = (
            f"<mi>{html.escape(GREEK.get(word, word))}</mi>" if word else "" for word in split_name(text)
        )
        return f"<msub>{symbol}{subscript}</msub>" if subscript else symbol

    def fraction(self, top: Piece, bottom: Piece) -> Piece:
        return f"<mfrac><mrow>{top[0]}</mrow><mrow>{bottom[0]}</mrow></mfrac>", POWER

    def power(self, base: Piece, exponent: Piece) -> Piece:
        return f"<msup><mrow>{self.tight(base, ATOM)}</mrow><mrow>{exponent[0]}</mrow></msup>", POWER

    def call(self, op: str, args: Sequence[Piece]) -> Piece:
        inside = "<mo>,</mo>".join(text for text, _ in args)
        if op == "share":
            return self.fraction(*args)
        return (f"<msqrt>{inside}</msqrt>" if op == "sqrt" else f"<mi>{op}</mi>{self.bracket(inside)}"), ATOM


def mathml(*parts: Expr | str) -> str:
    """One line of mathematics. Text parts are signs or words, and stay text."""
    inside = "".join(MathML()(p) if isinstance(p, Expr) else f"<mo>{html.escape(p)}</mo>" for p in parts)
    return f'<math displaystyle="true"><mrow>{inside}</mrow></math>'


def label(name: str) -> str:
    """A name for an axis or a legend. Other text, such as a measure, is shown as it is."""
    plain = spelled(name)
    if (
        plain.isascii()
        and plain.isidentifier()
        and len(split_name(plain)[1]) < 8
        and (len(plain) == 1 or plain in GREEK or split_name(plain)[1])
    ):
        return f"${Latex().name(name)}$"
    return name.replace("$", r"\$").lstrip("_")
