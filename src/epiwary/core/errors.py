"""The two ways in which a request fails, and helpers to word them."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input is at fault. The message gives the place, the problem and the next step."""


class ComputationError(RuntimeError):
    """The input is fine, but no trustworthy answer could be computed."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def quoted(text: object, limit: int = 70) -> str:
    """A user's text, shortened and made printable for a message."""
    shown = "".join(c if c.isprintable() else " " for c in str(text)[: limit + 1])
    return f'"{shown[: limit - 3]}..."' if len(shown) > limit else f'"{shown}"'


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """An error for a name that is not among `known`, with the nearest one that is."""
    options, typed = list(known), str(name)[:80]
    near = [o for o in options if o.lower() == typed.lower()] or difflib.get_close_matches(typed, options[:5000], 1)
    if near:
        hint = f' Did you mean "{near[0]}"?'
    else:
        hint = f" Choose from: {', '.join(options)}." if 0 < len(options) <= 20 else ""
    return InputError(f"unknown {kind} {quoted(name)}.{hint}")


def whole_number(value: object, what: str, low: int, high: int) -> int:
    """`value` as an integer in [low, high]."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = float("nan")
    if not (low <= number <= high and number.is_integer()):
        raise InputError(f"{what} must be a whole number from {low:,} to {high:,}, not {quoted(value)}.")
    return value if isinstance(value, int) else int(number)


def positive_number(value: object, what: str) -> float:
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        number = float("nan")
    if not 0 < number < float("inf"):
        raise InputError(f"{what} must be a finite number above zero, not {quoted(value)}.")
    return number
