"""The model file."""

import functools
import json
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from epiwary.core.errors import InputError, at, quoted, unknown
from epiwary.core.files import PathLike, read_text
from epiwary.model import limits
from epiwary.model.expr import TIME, Expr, contains
from epiwary.model.model import Model
from epiwary.model.parts import Event, Parameter
from epiwary.model.printer import decimal_text
from epiwary.model.reading import as_list, as_table
from epiwary.model.spelling import NAME, plain_signs

FORMAT = 1
_TOP = ("format", "title", "source", "infected", "aware", "assume", "flows", "allow_negative")
_TABLES = ("compartments", "parameters", "let", "equations", "events", "claims", "invasion", "totals")

_STRING = r'"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#[^\n]*'
_CURLY = re.compile(rf"{_STRING}|[“”„]([^“”\"\n]*)[“”\"]|[\u00a0\u2009\u202f\u3000]")
_KEY = re.compile(rf"{_STRING}|(?<!\w)({NAME.pattern})(?=[ \t]*=)")
_BARE = re.compile(rf"{_STRING}|(?<==)([ \t]*)([^\s\"'\[{{#,}}=][^\"'#,}}\n=]*)")
_PLAIN_VALUE = re.compile(r"true|false|[-+]?(inf|nan|(0|[1-9][\d_]*)(\.\d[\d_]*)?([eE][-+]?\d+)?)", re.ASCII)


def _as_typed(text: str) -> str:
    """Accept what people type although TOML does not: curly quotes, Greek keys, and values such as 1/14."""

    def quotes(match: re.Match[str]) -> str:
        return f'"{match[1]}"' if match[1] is not None else " " if match[0].isspace() else match[0]

    def key(match: re.Match[str]) -> str:
        return f'"{match[1]}"' if match[1] and not match[1].isascii() else match[0]

    def value(match: re.Match[str]) -> str:
        if match[2] is None or _PLAIN_VALUE.fullmatch(match[2].strip()):
            return match[0]
        return match[1] + _string(plain_signs(match[2].strip()))

    return _BARE.sub(value, _KEY.sub(key, _CURLY.sub(quotes, text)))


def decode(text: str) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text, parse_float=Decimal)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_as_typed(text), parse_float=Decimal)
    except tomllib.TOMLDecodeError as error:
        lines = text.split("\n")
        place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", str(error))
        number = min(int(place[1]), len(lines)) if place and place[1] else len(text.rstrip().split("\n"))
        line, problem = lines[number - 1].strip(), str(error).replace(place[0] if place else "\0", "")
        if re.search(r"=\s*[-−]?\d+,\d", line):
            problem = "write decimals with a point and no thousands separator: 0.5, not 0,5"
        elif "overwrite" in problem or "twice" in problem or "Duplicate" in problem:
            problem = "this name is declared twice. Remove or rename one"
        else:
            problem = (
                f"this is not valid TOML ({problem.lower()}). Check the quotes, commas and brackets here and just above"
            )
        raise InputError(f"line {number} {quoted(line)}: {problem}.") from None
    except (RecursionError, ValueError, ArithmeticError):
        raise InputError("the file has a number or a nesting of brackets that is too large to read.") from None


def read_toml(text: str, allow_negative: bool = False) -> Model:
    data = decode(text)
    version = data.pop("format", FORMAT)
    if version != FORMAT or isinstance(version, bool):
        raise InputError(f"format {quoted(version)} is not one that this epiwary reads ({FORMAT}). Upgrade epiwary.")
    for key in data:
        if key not in (*_TOP, *_TABLES):
            raise unknown("key", key, (*_TOP, *_TABLES))
    for table in ("compartments", "parameters", "let", "equations"):
        for key, value in data[table].items() if isinstance(data.get(table), dict) else ():
            if key in _TOP and isinstance(value, list):
                raise InputError(f'"{key}" stands under [{table}]. Move it above the first [table].')
    if not isinstance(data.get("allow_negative", False), bool):
        raise InputError("allow_negative must be true or false.")
    data.setdefault("compartments", {})
    data["allow_negative"] = allow_negative or data.get("allow_negative", False)
    return Model(**data)


def read_claims(path: PathLike) -> list[Mapping[str, Any]]:
    """The [[claims]] of a file that need not hold a model."""
    text = read_text(path, limits.FILE_BYTES)
    with at(str(path)):
        return [as_table(claim, "a claim") for claim in as_list(decode(text).get("claims"), "[[claims]]")]


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _key(text: str) -> str:
    return text if re.fullmatch(r"[A-Za-z0-9_-]+", text) else _string(text)


def _value(value: Any, model: Model) -> str:
    if isinstance(value, Expr):
        return _value(value.value if value.op == "num" else model._text(value), model)
    if isinstance(value, Fraction):
        return decimal_text(value) or _string(str(value))
    if isinstance(value, Parameter):
        entries = {"value": value.value, "range": value.range, "about": value.about}
        given = {key: item for key, item in entries.items() if item or key == "value"}
        return _value(given if len(given) > 1 else value.value, model)
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item, model)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_value(item, model) for item in value) + "]"
    return _string(value) if isinstance(value, str) else str(value).lower()


def _event_entries(event: Event, model: Model) -> dict[str, Any]:
    condition = event.condition
    timed = condition.op == ">=" and condition.args[0] is TIME and not contains(condition.args[1:], "time")
    entries: dict[str, Any] = {"name": event.name} if event.name else {}
    entries |= {"at": condition.args[1]} if timed else {"when": model._text(condition)}
    entries |= {"set": dict(event.sets)} | ({"once": True} if event.once else {})
    return entries | ({} if event.at_start else {"at_start": False})


def block_text(header: str, entries: Mapping[str, Any] | None, model: Model) -> str:
    lines = [f"{_key(key)} = {_value(value, model)}" for key, value in (entries or {}).items()]
    return "\n".join([header, *lines] if header else lines) if lines else ""


def write_toml(model: Model) -> str:
    block = functools.partial(block_text, model=model)
    parts = model._parts()
    blocks = [block("", {"format": FORMAT} | {key: parts[key] for key in _TOP[1:] if key != "flows" and parts[key]})]
    if not model._equations:
        width = max(len(flow.arrow) for flow in model.flows)
        lines = [f"  {_string(f'{flow.arrow:<{min(width, 24)}} : {model._text(flow.rate)}')}," for flow in model.flows]
        blocks.append("\n".join(["flows = [", *lines, "]"]))
    blocks += [
        block(f"[{key}]", parts.get(key))
        for key in ("equations", "compartments", "parameters", "let", "invasion", "totals")
    ]
    blocks += [block("[[events]]", _event_entries(event, model)) for event in model._events]
    blocks += [block("[[claims]]", claim) for claim in model._claims]
    return "\n\n".join(filter(None, blocks)) + "\n"
