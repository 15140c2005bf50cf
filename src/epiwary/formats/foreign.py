"""What the SBML and XPPAUT formats share: more functions, and a place for what they cannot say themselves."""

import contextlib
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, count
from typing import Any, NamedTuple

from epiwary.core.errors import InputError, at
from epiwary.formats.toml import block_text, decode
from epiwary.model import limits
from epiwary.model.expr import ONE, ZERO, Expr, apply, choose, exact, fold, name, names_in, num, substitute
from epiwary.model.model import Model
from epiwary.model.parts import Event, Flow
from epiwary.model.reading import as_table, as_text
from epiwary.model.spelling import fresh, spelled


def _exp(x: Expr) -> Expr:
    return apply("exp", x)


DERIVED: dict[str, Callable[[Expr], Expr]] = {
    **{op: partial(apply, op) for op in ("exp", "sqrt", "sin", "cos", "tanh", "abs", "floor")},
    "ln": lambda x: apply("log", x),
    "log10": lambda x: apply("log", x) / apply("log", num(10)),
    "tan": lambda x: apply("sin", x) / apply("cos", x),
    "sinh": lambda x: (_exp(x) - _exp(-x)) / 2,
    "cosh": lambda x: (_exp(x) + _exp(-x)) / 2,
    "ceil": lambda x: -apply("floor", -x),
    "sign": lambda x: choose(apply("<", x, ZERO), -ONE, apply(">", x, ZERO)),
}

_KEPT = ("title", "source", "infected", "aware", "assume", "allow_negative", "invasion", "totals", "claims")


def tidy(value: float) -> Fraction:
    """The number that a double stands for: 0.333333333333333 is 1/3."""
    number, simple = exact(value), Fraction(value).limit_denominator(10**4)
    return simple if number.denominator > 10**12 and abs(simple - number) <= 1e-14 * abs(number) else number


def applied(function: str, formal: Sequence[str], body: Expr, args: list[Expr]) -> Expr:
    """A call of a function that the file defines. Definitions of overall and share, as written here, become those."""
    result, op = substitute([body], dict(zip(formal, args, strict=True)))[0], function.rstrip("_")
    same = {"overall": args[:1], "share": [choose(apply("==", b, ZERO), ZERO, args[0] / b) for b in args[1:2]]}
    return apply(op, *args) if same.get(op) == [result] and len(args) == 1 + (op == "share") else result


def ascii_names(model: Model, longest: int | None = None, reserved: Collection[str] | None = None) -> dict[str, str]:
    """A name for each that the other format takes. With `reserved` words, letter case does not tell names apart."""
    folded = str if reserved is None else str.lower
    ids, taken = {}, set(reserved or ())
    for key in sorted(model._names.declared, key=lambda key: not key.isascii()):
        plain = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", spelled(key), flags=re.ASCII))
        options = (plain[: longest and longest - len(end)] + end for end in chain([""], map("_{}".format, count(2))))
        ids[key] = next(own for own in options if folded(own) not in taken)
        taken.add(folded(ids[key]))
    return ids


def without_once(model: Model) -> Model:
    """Each event that fires once remembers that in a parameter."""
    events, flags = [], dict[str, int]()
    for number, event in enumerate(model._events, 1):
        if event.once:
            flags[flag := fresh(f"fired{number}", model._names.declared)] = 0
            condition = apply("and", event.condition, apply("<", name(flag), num(0.5)))
            event = replace(event, condition=condition, sets=(*event.sets, (flag, ONE)), once=False)
        events.append(event)
    return model._rebuilt(events=events, parameters=model._parameters | flags) if flags else model


def extras_text(model: Model, more: Mapping[str, Any]) -> str:
    """As TOML, which travels in an annotation or in comments."""
    parts = model._parts()
    described = {
        key: {label: x for label, x in (("range", p.range), ("about", p.about)) if x}
        for key, p in model._parameters.items()
    }
    entries = {key: parts[key] for key in _KEPT[:-1]} | dict(more)
    blocks = [
        block_text("", {key: x for key, x in entries.items() if x}, model),
        block_text("[parameters]", {key: x for key, x in described.items() if x}, model),
        *(block_text("[[claims]]", claim, model) for claim in model._claims),
    ]
    return "\n".join(filter(None, blocks))


class Contents(NamedTuple):
    """What a reader found in a file."""

    parts: dict[str, Any]  # arguments of a Model, with expressions parsed
    extras: str
    remarks: list[str]


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, Expr):
        return substitute([value], {key: name(names[key]) for key in names_in(value) if key in names})[0]
    if isinstance(value, Flow):
        return Flow.of(_renamed(value.changes, names), _renamed(value.rate, names))
    if isinstance(value, Event):
        return replace(
            value, condition=_renamed(value.condition, names), sets=tuple(_renamed(dict(value.sets), names).items())
        )
    if isinstance(value, dict):
        return {names.get(key, key): _renamed(x, names) for key, x in value.items()}
    return [_renamed(x, names) for x in value] if isinstance(value, list) else value


def assembled(contents: Contents, allow_negative: bool) -> Model:
    """The file's own statements rule; the extras add only what it cannot say."""
    with at("epiwary's own entries"):
        extras = decode(contents.extras)
        names = {key: as_text(x, key) for key, x in as_table(extras.get("names"), "names").items()}
        described, starts = (as_table(extras.get(key), key) for key in ("parameters", "starts"))
    parts = {key: _renamed(part, names) for key, part in contents.parts.items()}
    if any(len(part) < len(contents.parts[key]) for key, part in parts.items() if isinstance(part, dict)):
        raise InputError("epiwary's own entries give two things one name. Remove their line of names.")
    parts |= {key: extras[key] for key in _KEPT if key in extras}
    parts["parameters"] = {
        key: {**as_table(described.get(key), key), "value": x} for key, x in parts["parameters"].items()
    }
    parts["allow_negative"] = allow_negative or parts.get("allow_negative", False)
    model = Model(**parts)._changed(_remarks=tuple(contents.remarks))
    with contextlib.suppress(InputError):  # starts as formulas, unless the file was edited to other values
        with_formulas = model.start(starts)
        if all(math.isclose(x, model.initial[c], rel_tol=1e-12) for c, x in with_formulas.initial.items()):
            return with_formulas
    return model


def require_modest(expressions: Sequence[Expr]) -> None:
    """Functions that call each other can stand for far more than the file holds."""
    sizes: list[int] = fold(expressions, lambda node, sizes: 1 + sum(sizes))
    if max(sizes, default=0) > limits.EXPRESSION_CHARACTERS or any(x.depth > 4 * limits.NESTING for x in expressions):
        raise InputError("with its functions written out, an expression is too long or too deeply nested.")
