"""An .ode file as a Model. Names are read in any letter case, and keep that of their declaration."""

import re
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

from epiwary.core.errors import InputError, at, quoted
from epiwary.formats.foreign import Contents, applied, require_modest
from epiwary.formats.xpp.expressions import XppParser
from epiwary.model import limits
from epiwary.model.expr import TIME, ZERO, Expr, apply, contains, name, num, replace
from epiwary.model.parts import Event
from epiwary.model.reading import read_constant
from epiwary.model.spelling import KEYWORDS, NAME, fresh, plain_signs

MARK = "#epiwary "  # before each line of epiwary's own entries

_N = NAME.pattern
_EQUATION = re.compile(rf"({_N})\s*['’′]\s*=(.*)|d({_N})\s*/\s*dt\s*=(.*)", re.IGNORECASE)
_CALLED = re.compile(rf"({_N})\s*\(([^()=]*)\)\s*=(.*)")
_FIXED = re.compile(rf"!?\s*({_N})\s*=(.*)")
_COMMAND = re.compile(r"([a-z]+)\s+(?![=('])(.*)", re.IGNORECASE)
_ARRAY = re.compile(r"\[(\d{1,6})\.\.(\d{1,6})\]")
_INDEX = re.compile(r"\[(\d+)\]")
_REFUSED = {"w": "wiener noise", "m": "a markov variable", "t": "a table", "v": "a Volterra equation", "e": "export"}
_REFUSED |= {"sp": "a special function", "so": "an algebraic equation", "0": "an algebraic equation"}


def _indexed(text: str, j: int) -> str:
    return re.sub(
        r"\[([-+*\sj\d]+)\]", lambda m: str(read_constant(m[1].replace("j", f"({j})"))), _ARRAY.sub(str(j), text)
    )


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """With their line numbers: joined across backslashes, without comments, and with arrays written out."""
    pending, block = "", list[tuple[int, str]]()
    indices: range | None = None
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip().startswith("#include"):
            raise InputError(f"line {number}: #include is not supported. Paste that file in.")
        pending += plain_signs(line).split("#")[0].strip()
        if pending.endswith("\\"):
            pending = pending[:-1]
            continue
        line, pending = pending, ""
        if line.lower() in ("d", "done", "end"):
            break
        span = _ARRAY.search(line)
        own = range(int(span[1]), int(span[2]) + 1) if span else None
        if len(own or ()) > limits.COMPARTMENTS:
            raise InputError(f"line {number}: the array is longer than the limit of {limits.COMPARTMENTS:,}.")
        if line.startswith("%"):
            yield from ((n, _indexed(each, j)) for j in indices or () for n, each in block)
            block, indices = [], own
        elif line and not line.startswith('"'):
            if indices is not None:
                block.append((number, line))
            else:
                yield from ((number, _indexed(line, j)) for j in own) if own else [(number, _INDEX.sub(r"\1", line))]


def _listed(text: str) -> list[tuple[str, str]]:
    """a=1, b = 2 c=3; a name without a value is 0."""
    items = [item.partition("=") for item in re.split(r"[,\s]+", re.sub(r"\s*=\s*", "=", text)) if item]
    for key, _, _ in items:
        if not NAME.fullmatch(key):
            raise InputError(f"{quoted(key)} is not a name. Write name=value, and decimals with a point: 0.5, not 0,5.")
    return [(key, value if sign else "0") for key, sign, value in items]


Line = tuple[str, str]  # its place, for messages, and an expression's text


class _Reader:
    def __init__(self) -> None:
        self.symbols: dict[str, str] = {}
        self.parameters: dict[str, Fraction] = {}
        self.equations: dict[str, Line] = {}
        self.lets: dict[str, Line] = {}
        self.shown: list[tuple[str, Line]] = []
        self.starts: dict[str, Line] = {}
        self.functions: dict[str, tuple[list[str], Line]] = {}
        self.bodies: dict[str, Expr | None] = {}
        self.events: list[Line] = []
        self.remarks: list[str] = []
        self.t0 = Fraction(0)

    def declare(self, key: str) -> str:
        if key.lower() in self.symbols:
            raise InputError(f'"{key}" is declared twice; in an .ode file, letter case does not tell names apart.')
        if len(self.symbols) > limits.NAMES:
            raise InputError(f"there are more names than the limit of {limits.NAMES:,}.")
        return self.symbols.setdefault(key.lower(), key + "_" * (key in KEYWORDS))

    def command(self, word: str, rest: str, place: str) -> None:
        """XPPAUT tells its commands by their first letters."""
        if refused := _REFUSED.get(word[:2]) or _REFUSED.get(word[0]):
            raise InputError(f"{refused} is not supported.")
        if word[0] in "pn":
            self.parameters |= {self.declare(key): read_constant(value) for key, value in _listed(rest)}
        elif word[0] == "i":
            self.starts |= {key.lower(): (place, value) for key, value in _listed(rest)}
        elif word[0] == "a" and (shown := re.fullmatch(rf"({_N}[^=]*)=(.*)", rest)):  # a label such as P.E. is allowed
            self.shown.append((re.sub(r"\W", "_", shown[1].strip()), (place, shown[2])))
        elif word[0] == "g":
            self.events.append((place, rest))
        elif word[0] in "sbo":
            self.remarks.append(f'the "{word}" lines do not change the equations, and are not applied.')
        else:
            raise InputError(f"{quoted(word)} is not a command of XPPAUT.")

    def options(self, text: str) -> None:
        for key, value in re.findall(r"(\w+)\s*=\s*([^\s,]+)", text.lower()):
            if key.startswith("meth") and value.startswith("d"):
                raise InputError("a discrete map is not supported.")
            if key == "t0":
                self.t0 = read_constant(value)

    def statement(self, line: str, place: str) -> None:
        if line.startswith("@"):
            self.options(line)
        elif re.search(r"\bint\s*[{[]", line, re.IGNORECASE):
            raise InputError(f"{_REFUSED['v']} is not supported.")
        elif found := _EQUATION.fullmatch(line):
            self.equations[self.declare(found[1] or found[3])] = place, found[2] or found[4] or ""
        elif found := _CALLED.fullmatch(line):
            formal = [each.strip().lower() for each in found[2].split(",")]
            if formal == ["0"]:
                self.starts[found[1].lower()] = place, found[3]
            elif all(map(NAME.fullmatch, formal)) and found[1].lower() not in self.functions:
                self.functions[found[1].lower()] = formal, (place, found[3])
            else:
                raise InputError("a function is defined twice, or this is a discrete map, which is not supported.")
        elif found := _FIXED.fullmatch(line):
            self.lets[self.declare(found[1])] = place, found[2]
        elif found := _COMMAND.fullmatch(line):
            self.command(found[1].lower(), found[2], place)
        else:
            algebraic = re.match(r"0\s*=", line)
            raise InputError(
                f"{_REFUSED['0']} is not supported." if algebraic else "expected x'=..., par a=1, init x=1 or the like."
            )

    def defined(self, key: str) -> tuple[int, Callable[..., Expr]] | None:
        if key not in self.functions:
            return None
        formal, line = self.functions[key]
        if key not in self.bodies:
            self.bodies[key] = None
            if list(self.bodies.values()).count(None) > 10:
                raise InputError("functions call each other more than 10 deep.")
            self.bodies[key] = self.parsed(line, {each: f"@{each}" for each in formal})
        if (body := self.bodies[key]) is None:
            raise InputError(f"the function {key}() calls itself.")
        return len(formal), lambda *args: applied(key, [f"@{each}" for each in formal], body, list(args))

    def parsed(self, line: Line, local: dict[str, str] | None = None) -> Expr:
        with at(line[0]):
            found = XppParser(line[1], self.symbols | local if local else self.symbols, self.defined).whole()
            require_modest([found])
        return found if local or not self.t0 else replace([found], {TIME: TIME + self.t0})[0]

    def event(self, line: Line) -> Event:
        place, found = line[0], re.fullmatch(r"([-+]?[01])\s*(\{[^{}]*\}|[^{}]*)\s*\{([^{}]*)\}", line[1])
        sets = [_FIXED.fullmatch(each.strip()) for each in (found[3].split(";") if found else ()) if each.strip()]
        targets = [each and self.symbols.get(each[1].lower()) for each in sets]
        if not found or not sets or not all(key in self.equations or key in self.parameters for key in targets):
            raise InputError(f"{place}: write global SIGN CONDITION {{x=...; y=...}}, for variables or parameters.")
        level, sign = self.parsed((place, found[2])), int(found[1])
        if not sign and level is not TIME:
            raise InputError(f"{place}: global 0 is supported only as global 0 t, for the start.")
        sides = (level.args[0], -level.args[1]) if level.op == "add" and len(level.args) == 2 else (level, ZERO)
        values: dict[Expr, Expr] = {}
        for key, each in zip(targets, sets, strict=True):  # variables change one by one, parameters at the end
            changed = {target: x for target, x in values.items() if target.value in self.equations}
            values[name(key or "")] = replace([self.parsed((place, each[2] if each else ""))], changed)[0]
        changes = tuple((key.value, x) for key, x in values.items())
        return Event(apply("<=" if sign < 0 else ">=", *sides), changes, at_start=not sign)

    def parts(self) -> dict[str, Any]:
        if not self.equations:
            raise InputError("the file has no differential equation, such as x'=-x.")
        for key, (place, _) in self.starts.items():
            if self.symbols.get(key) not in self.equations:
                raise InputError(f'{place}: "{key}" gets a starting value, but has no equation.')
        for key, line in self.shown:  # aux N=N only puts a fixed quantity on show
            if line[1].strip().lower() != key.lower():
                self.lets[self.declare(fresh(key.lower(), self.symbols) if key.lower() in self.symbols else key)] = line
        if self.t0:
            self.remarks.append(f"time 0 here is the file's t0 = {float(self.t0):g}.")
        starts = {self.symbols[key]: self.parsed(line) for key, line in self.starts.items()}
        if contains(starts.values(), "time"):
            raise InputError("a starting value that depends on t is the history of a delay, which is not supported.")
        return {
            "compartments": {key: starts.get(key, num(0)) for key in self.equations},
            "parameters": self.parameters,
            "equations": {key: self.parsed(line) for key, line in self.equations.items()},
            "let": {key: self.parsed(line) for key, line in self.lets.items()},
            "events": [*map(self.event, self.events)],
        }


def read_xpp(text: str) -> Contents:
    reader = _Reader()
    for number, line in _statements(text):
        with at(place := f"line {number} {quoted(line, 50)}"):
            reader.statement(line, place)
    extras = "\n".join(line.strip()[len(MARK) :] for line in text.split("\n") if line.strip().startswith(MARK))
    return Contents(reader.parts(), extras, list(dict.fromkeys(reader.remarks)))
