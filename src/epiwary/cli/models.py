"""models, show, convert and stratify."""

import sys
from argparse import Namespace
from typing import Any

import epiwary as ew
from epiwary.cli import shared


def _models(args: Namespace) -> None:
    import json

    from epiwary import catalog
    from epiwary.core.result import table

    models = {name: ew.load(catalog.FOLDER / f"{name}.toml") for name in catalog.names()}
    rows = [{"name": name, "title": model.title, "source": model.source} for name, model in models.items()]
    print(
        json.dumps(rows, indent=2)
        if args.json
        else table(["name", "model"], [[r["name"], r["title"]] for r in rows], 99)
    )


def _show(args: Namespace) -> None:
    from epiwary import catalog
    from epiwary.core.files import write_text
    from epiwary.formats.models import model_text

    model, path = shared.load_model(args), catalog.locate(args.model)
    if args.latex or args.equations:
        text = ew.latex(model) if args.latex else f"{model}\n"
    else:
        text = model_text(model, args.out or "model.toml")
        if path.parent == catalog.FOLDER and text == model_text(ew.load(path), "model.toml"):
            text = path.read_text(encoding="utf-8")  # with its comments
    shared.warn_about(model)
    if args.plot:
        ew.save(model, args.plot)
    if args.out:
        write_text(args.out, text)
    else:
        sys.stdout.write(text)


def _write(model: Any, path: str) -> None:
    shared.warn_about(model)
    ew.save(model, path)
    print(f"wrote {path}", file=sys.stderr)


def _convert(args: Namespace) -> None:
    _write(shared.load_model(args), args.save_model)


def _stratify(args: Namespace) -> None:
    from epiwary.formats.models import model_text

    by_group = shared.assignments(args.by_group, "--by-group", "NAME=V1,V2,... or NAME=FILE", listed=False)
    model = shared.load_model(args, args.contacts, args.sizes, args.awareness_contacts, *by_group.values())
    options = shared.options(args, "sizes", "groups", "awareness_contacts", "transpose", "per_contact", "decimal")
    model = ew.stratify(model, args.contacts, by_group=by_group, **options)
    if args.save_model:
        _write(model, args.save_model)
    else:
        shared.warn_about(model)
        sys.stdout.write(model_text(model, "model.toml"))
    print(model.source, file=sys.stderr)


def add_commands(commands: Any) -> None:
    parser = shared.command(commands, "models", "list the catalog", _models)
    parser.add_argument("--json", action="store_true", help="print JSON")

    parser = shared.command(commands, "show", "print a model as a file to edit, or as equations", _show)
    shared.takes_model(parser)
    parser.add_argument("--equations", action="store_true", help="print the differential equations")
    parser.add_argument("--latex", action="store_true", help="print them as LaTeX")
    parser.add_argument("--out", metavar="FILE", help="write to a file")
    parser.add_argument("--plot", metavar="FILE", help="draw the flow diagram")

    parser = shared.command(commands, "convert", "write a model as TOML, SBML or an XPPAUT file", _convert)
    shared.takes_model(parser)
    parser.add_argument("save_model", metavar="OUT", help="its ending names the format: .toml, .xml or .ode")

    parser = shared.command(commands, "stratify", "split a model over age or risk groups", _stratify)
    shared.takes_model(parser)
    meaning = "row i, column j: the contacts that one person of group i has with group j"
    parser.add_argument("--contacts", required=True, metavar="FILE", help=meaning)
    parser.add_argument("--sizes", metavar="FILE|N1,N2", help="of the groups (default: equal)")
    parser.add_argument("--groups", metavar="A,B", help="their names (default: the files' labels, or 1, 2, ...)")
    shared.repeatable(parser, "--by-group", "NAME=FILE|V1,V2", "a parameter that differs by group")
    parser.add_argument("--awareness-contacts", metavar="FILE", help="a second matrix, by which awareness spreads")
    parser.add_argument("--transpose", action="store_true", help="the matrices are the other way round")
    parser.add_argument("--per-contact", action="store_true", help="do not divide by the mean number of contacts")
    parser.add_argument("--decimal", choices=[".", ","], metavar=".|,", help="the decimal mark in the files")
    parser.add_argument("--out", dest="save_model", metavar="FILE", help="write .toml, .xml or .ode (default: print)")
