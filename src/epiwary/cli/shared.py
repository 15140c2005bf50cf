"""The options that commands share, and what is done with them. Heavy imports wait until a command runs."""

from __future__ import annotations

import dataclasses
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import epiwary as ew
from epiwary.core.errors import InputError, at, quoted

if TYPE_CHECKING:
    from epiwary.model.model import Model


def command(commands: Any, name: str, summary: str, run: Callable[[Namespace], Any]) -> ArgumentParser:
    parser = commands.add_parser(
        name, help=summary, description=summary[0].upper() + summary[1:] + ".", allow_abbrev=False
    )
    parser.set_defaults(run=run)
    return parser


def repeatable(parser: Any, flag: str, metavar: str, summary: str, required: bool = False) -> None:
    parser.add_argument(flag, action="append", default=[], metavar=metavar, help=summary, required=required)


def takes_model(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a catalog name, or a .toml, SBML or .ode file")
    group = parser.add_argument_group("the model")
    repeatable(group, "--set", "NAME=VALUE", "change a parameter (repeatable)")
    repeatable(group, "--start", "NAME=VALUE", "change a starting value (repeatable)")
    group.add_argument("--allow-negative", action="store_true", help="admit negative starting values")
    group.add_argument("--pairs", metavar="Z", help="use the pair approximation with Z neighbours")
    group.add_argument("--infected", metavar="A,B", help="name the infected compartments")
    group.add_argument("--aware", metavar="A,B", help="name the aware compartments")


def takes_time(parser: ArgumentParser) -> None:
    parser.add_argument("--at", metavar="T", help="freeze a model that changes with time as it is at T")


def takes_batch(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("where it runs")
    group.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler")
    group.add_argument("--checkpoint", metavar="DIR", help="keep finished parts here, and resume from them")


def gives_result(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the result")
    group.add_argument("--json", action="store_true", help="print JSON")
    group.add_argument("--out", metavar="FILE", help="write .csv, .tsv, .xlsx or .json")
    group.add_argument("--plot", metavar="FILE", help="write .png, .pdf or .svg")
    group.add_argument("--report", metavar="FILE.html", help="write a self-contained page")


def options(args: Namespace, *names: str) -> dict[str, Any]:
    """Those of the named options that were given."""
    return {key: getattr(args, key) for key in names if getattr(args, key, None) not in (None, [])}


BATCH = ("threads", "scheduler", "checkpoint")


def assignments(texts: Iterable[str], flag: str, form: str = "NAME=VALUE", listed: bool = True) -> dict[str, str]:
    """If `listed`, one text may hold several, as a=1,b=2. Otherwise a comma belongs to its name or value."""
    found: dict[str, str] = {}
    for text in texts:
        several = (
            text.split(",") if listed and text.count("=") == text.count(",") + 1 > 1 and "(" not in text else [text]
        )
        for key, sign, value in (each.partition("=") for each in several):
            if not sign or not key.strip() or not value.strip():
                raise InputError(f"{flag} {quoted(text)}: write {form}.")
            if key.strip() in found and flag not in ("--set", "--start"):
                raise InputError(f"{flag}: {quoted(key.strip())} is given twice.")
            found[key.strip()] = value.strip()
    return found


def names(text: str | Iterable[str] | None) -> list[str]:
    return [
        name.strip()
        for part in ([text] if isinstance(text, str) else text or ())
        for name in part.split(",")
        if name.strip()
    ]


def ranges(texts: Iterable[str], flag: str = "--vary", count: int | None = None) -> dict[str, tuple[Any, ...]]:
    """NAME=LO:HI as (low, high); with a default `count`, NAME=LO:HI:COUNT[:log] as (low, high, count, log)."""
    from epiwary.core.errors import whole_number
    from epiwary.model.reading import read_constant

    form, found = "NAME=LO:HI" + ":COUNT" * bool(count), dict[str, tuple[Any, ...]]()
    for key, text in assignments(texts, flag, form).items():
        with at(f"{flag} {key}={text}"):
            parts = text.split(":")
            log = bool(count) and parts[-1].strip() == "log" and bool(parts.pop())
            if not 2 <= len(parts) <= 2 + bool(count):
                raise InputError(f"write {form}.")
            found[key] = low, high = tuple(float(read_constant(part)) for part in parts[:2])
            if log and min(low, high) <= 0:
                raise InputError("a logarithmic range must lie above zero.")
            if count:
                found[key] += (whole_number(parts[2], "COUNT", 1, 10**8) if parts[2:] else count, log)
    return found


def check_outputs(args: Namespace, *inputs: Any) -> None:
    """Refuse a bad output path before the work, not after it."""
    from epiwary.core.files import check_output
    from epiwary.display.save import PICTURES, TABLES, ending_of
    from epiwary.formats.models import MODEL_ENDINGS

    endings = {
        "plot": PICTURES,
        "snapshots": PICTURES,
        "gif": (".gif",),
        "save_model": MODEL_ENDINGS,
        "report": (".html",),
        "out": (".json", *TABLES) if "json" in args else (),
    }
    paths = options(args, "out", "plot", "report", "save_model", "gif", "snapshots")
    for key, path in paths.items():
        check_output(path, filter(None, inputs))
        if endings.get(key):
            ending_of(path, endings[key])
    if len({os.path.abspath(path) for path in paths.values()}) < len(paths):
        raise InputError("two outputs have the same file name.")


def load_models(args: Namespace, sources: Sequence[str], *inputs: Any) -> list[Model]:
    """The models with the command's changes, each where it applies. `inputs` are other files that are read."""
    from epiwary.catalog import locate

    check_outputs(args, *map(locate, sources), *inputs)
    contagions = {key: names(text) for key, text in options(args, "infected", "aware").items()}
    models = [ew.load(source, allow_negative=args.allow_negative, **contagions) for source in sources]
    given = [assignments(args.set, "--set"), assignments(args.start, "--start")]
    strange = [{key: x for key, x in each.items() if not any(m._names.find(key) for m in models)} for each in given]

    def changed(model: Model) -> Model:
        """What the model itself has is set first, and the pairs' own z and S_I after."""
        own = [{key: x for key, x in each.items() if model._names.find(key)} for each in given]
        model = model._with(*own) if any(own) else model
        model = model if args.pairs is None else ew.pairs(model, args.pairs)
        return model._with(*strange) if any(strange) else model

    with at(" and ".join(flag for flag, each in zip(("--set", "--start"), given, strict=True) if each)):
        return [changed(model) for model in models]


def load_model(args: Namespace, *inputs: Any) -> Model:
    return load_models(args, [args.model], *inputs)[0]


def warn_about(model: Model) -> tuple[str, ...]:
    from epiwary.model.structure import warnings_about

    warnings = warnings_about(model)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return warnings


def emit(args: Namespace, result: Any, *more: Any, text: str | None = None) -> None:
    """Print the result, with the warnings about its model on standard error, and write the files asked for."""
    from epiwary.core.files import write_text
    from epiwary.display.save import json_text

    warnings = warn_about(result.model)
    for path in options(args, "out", "plot").values():
        ew.save(result, path)
    if args.report:
        write_text(args.report, ew.report(result, *more))
    if args.json:
        sys.stdout.write(json_text(result))
    else:
        shown = [
            dataclasses.replace(each, notes=tuple(n for n in each.notes if n not in warnings))
            for each in (result, *more)
        ]
        print(text or "\n\n".join(map(str, shown)))
    for path in options(args, "out", "plot", "report").values():
        print(f"wrote {path}", file=sys.stderr)
