"""Mathematical text as it comes out of a PDF, and the Greek letters."""

import re
import unicodedata
from collections.abc import Container

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
GREEK = {word: chr(0x3B1 + i) for i, word in enumerate(_LOWER.split())}
GREEK |= {w.capitalize(): GREEK[w].upper() for w in GREEK if GREEK[w].upper() in "ΓΔΘΛΞΠΣΦΨΩ" and w != "varsigma"}
_SPELLED = str.maketrans({letter: word for word, letter in GREEK.items()})

_SIGNS = {"→⟶⇒➔➝": "->", "−–—‐‑﹣": "-", "·⋅×∗∙•": "*", "÷∕⁄": "/", "≤⩽": "<=", "≥⩾": ">=", "≠": "!=", "ˆ": "^"}
_SIGNS["\u200b\u200c\u200d\u2060\u00ad\ufeff"] = ""
_PLAIN = str.maketrans({sign: plain for signs, plain in _SIGNS.items() for sign in signs})
_RAISED = re.compile("[⁻⁰¹²³⁴-⁹]+")

NAME = re.compile(r"[^\W\d]\w*")
KEYWORDS = ("and", "or", "not", "if")


def plain_signs(text: str) -> str:
    """Typographic operators and raised digits as they are typed on a keyboard."""
    if text.isascii():
        return text
    text = _RAISED.sub(lambda m: f"^({unicodedata.normalize('NFKC', m[0])})", unicodedata.normalize("NFC", text))
    return text.translate(_PLAIN)


def spelled(name: str) -> str:
    """One spelling for the forms of a name: α₁, 𝛼1 and alpha1 all give alpha1."""
    return name if name.isascii() else unicodedata.normalize("NFKC", name).translate(_SPELLED)


def fresh(wanted: str, taken: Container[str]) -> str:
    """`wanted`, with underscores added until it is not among `taken`."""
    while wanted in taken:
        wanted += "_"
    return wanted
