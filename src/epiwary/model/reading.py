"""From the text and numbers that a user gives to checked pieces of a model."""

import graphlib
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

from epiwary.core.errors import InputError, at, quoted, unknown
from epiwary.model import limits
from epiwary.model.evaluate import evaluate_exactly, to_float
from epiwary.model.expr import JUMPS, TIME, Expr, apply, contains, exact, names_in, num, substitute
from epiwary.model.parser import NUMBER, Names, parse, read_number
from epiwary.model.parts import Event, Flow, Parameter
from epiwary.model.spelling import KEYWORDS, NAME, plain_signs

_MEMBER = re.compile(rf"(?:({NUMBER})(?:\s*/\s*([1-9][0-9]{{0,30}}))?\s*\*?\s*)?({NAME.pattern})")


def as_table(value: Any, what: str, keys: Sequence[str] | None = None) -> Mapping[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a table of name = value, not {quoted(value)}.")
    for key in value:
        if keys is not None and key not in keys:
            raise InputError(f"{what}: {unknown('key', key, keys)}")
    return value


def as_list(value: Any, what: str) -> list[Any]:
    if value is None or isinstance(value, str):
        return [value] if value else []
    if isinstance(value, Mapping) or not isinstance(value, Iterable):
        raise InputError(f'{what} must be a list such as ["...", "..."], not {quoted(value)}.')
    return list(value)


def as_spans(value: Any, what: str) -> Mapping[Any, Any]:
    """A mapping from names to ranges as it is; a list of names as one without ranges."""
    return value if isinstance(value, Mapping) else dict.fromkeys(map(str, as_list(value, what)))


def as_text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise InputError(f"{what} must be text in quotes, not {quoted(value)}.")
    return value


def read_expression(value: Any, names: Names) -> Expr:
    if isinstance(value, Expr):
        return value
    if isinstance(value, str):
        return parse(value, names)
    if isinstance(value, bool) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"expected a number or an expression, found {quoted(value)}.")
    if isinstance(value, numbers.Rational):
        value = Fraction(int(value.numerator), int(value.denominator))
    size = to_float(value) if isinstance(value, Fraction) else float(value)
    if not math.isfinite(size):
        raise InputError(f"{size} is not a finite number.")
    return num(
        value if isinstance(value, Fraction) else Fraction(value) if isinstance(value, Decimal) and size else size
    )


def read_constant(value: Any) -> Fraction:
    """A number, or arithmetic on numbers such as 1/14."""
    expression = read_expression(value, Names())
    result = None if contains([expression], "time") else evaluate_exactly([expression], {})[0]
    if result is None or not math.isfinite(to_float(result)):
        raise InputError(f"{quoted(value)} is not a finite number.")
    return result if expression.op == "num" else exact(float(result))


def read_span(key: str, span: Any) -> tuple[float, float]:
    with at(f"the range of {key}"):
        ends = [float(read_constant(end)) for end in as_list(span, "it")]
        if len(ends) != 2 or ends[0] == ends[1]:
            raise InputError("give two different numbers, low and high.")
    return min(ends), max(ends)


def read_condition(value: Any, names: Names) -> Expr:
    condition = read_expression(value, names)
    if not contains([condition], *JUMPS, "name") and condition.op != "num":
        raise InputError('expected a condition such as "I > 0.1".')
    return condition


def check_declarations(sections: Mapping[str, Mapping[str, Any]]) -> Names:
    seen: dict[str, str] = {}
    for section, entries in sections.items():
        limit = limits.COMPARTMENTS if section == "compartments" else limits.NAMES
        if len(entries) > limit:
            raise InputError(f"[{section}] has {len(entries):,} entries; the limit is {limit:,}.")
        for key in entries:
            if not isinstance(key, str) or not NAME.fullmatch(key) or key in KEYWORDS or plain_signs(key) != key:
                raise InputError(
                    f"[{section}]: {quoted(key)} cannot be a name. Use letters, digits and _, begin with a letter, "
                    f"and avoid {', '.join(KEYWORDS)}."
                )
            if key in seen:
                raise InputError(f'"{key}" is declared twice, under [{seen[key]}] and [{section}]. Rename one.')
            seen[key] = section
    return Names(seen)


def read_parameter(value: Any) -> Parameter:
    if isinstance(value, Parameter):
        return value
    if not isinstance(value, Mapping):
        return Parameter(read_constant(value))
    entry = as_table(value, "the table", ("value", "range", "about"))
    if "value" not in entry:
        raise InputError("it has no value. Write { value = 0.1, ... }.")
    ends = [read_constant(end) for end in as_list(entry.get("range"), "range")]
    if "range" in entry and (len(ends) != 2 or ends[0] >= ends[1]):
        raise InputError("range must be [low, high], with low below high.")
    span = (ends[0], ends[1]) if ends else None
    return Parameter(read_constant(entry["value"]), span, as_text(entry.get("about", ""), "about"))


def read_flow(value: Any, compartments: Names, names: Names) -> Flow:
    if isinstance(value, Flow):
        return value
    arrow, colon, rate = plain_signs(as_text(value, "a flow")).partition(":")
    sides = re.split("-+>", arrow)
    if not colon or len(sides) != 2:
        raise InputError('write a flow as "SOURCE -> TARGET : rate"; leave one side empty for a birth or a death.')
    changes: dict[str, Fraction] = {}
    for sign, side in zip((-1, 1), sides, strict=True):
        for member in side.split("+") if side.strip() not in ("", "∅") else ():
            match = _MEMBER.fullmatch(member.strip())
            if not match:
                raise InputError(f"{quoted(member.strip())} is not a compartment.")
            compartment = compartments.require(match[3], "compartment")
            changes[compartment] = changes.get(compartment, 0) + sign * read_number(match[1] or "1") / int(
                match[2] or 1
            )
    if not any(changes.values()):
        raise InputError("the flow moves nobody. Give it a source or a target, and make the two differ.")
    return Flow.of(changes, parse(rate, names))


def from_that_moment(condition: Expr) -> Expr:
    """t == 5 as t >= 5, since an instant would be missed."""
    if condition.op == "==" and TIME in condition.args:
        return apply(">=", *sorted(condition.args, key=lambda side: side is not TIME))
    return condition


def read_event(value: Any, settable: Names, names: Names) -> list[Event]:
    """One event, or one for each time in a list of times."""
    if isinstance(value, Event):
        return [value]
    entry = as_table(value, "the event", ("name", "at", "when", "set", "once", "at_start"))
    if ("at" in entry) == ("when" in entry):
        raise InputError('give either a time, at = 30, or a condition, when = "I > 0.1".')
    if not entry.get("set"):
        raise InputError('say what it changes, such as set = { beta = "beta/2" }.')
    sets = []
    for key, new in as_table(entry["set"], "set").items():
        with at(f"set {key}"):
            sets.append((settable.require(key, "parameter or compartment"), read_expression(new, names)))
    if "when" in entry:
        conditions = [from_that_moment(read_condition(as_text(entry["when"], "when"), names))]
    else:
        times = entry["at"] if isinstance(entry["at"], list | tuple) else [entry["at"]]
        conditions = [apply(">=", TIME, read_expression(time, names)) for time in times]
    once, at_start = entry.get("once", False), entry.get("at_start", True)
    if not isinstance(once, bool) or not isinstance(at_start, bool):
        raise InputError("once and at_start must be true or false.")
    label = as_text(entry.get("name", ""), "name")
    return [Event(condition, tuple(sets), once, at_start, label) for condition in conditions]


def resolve(definitions: Mapping[str, Expr], what: str) -> dict[str, Expr]:
    """Each definition with the others put in."""
    needs = {key: [used for used in names_in(value) if used in definitions] for key, value in definitions.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = " -> ".join(reversed(error.args[1][-12:]))
        raise InputError(f"{what} are circular: {circle}. Write one of them without the others.") from None
    done: dict[str, Expr] = {}
    for key in order:
        with at(key):
            done[key] = substitute([definitions[key]], {used: done[used] for used in needs[key]})[0]
        if done[key].depth > limits.DEPTH:
            raise InputError(f'"{key}" is nested deeper than the limit of {limits.DEPTH:,} once the lets are put in.')
    return {key: done[key] for key in definitions}
