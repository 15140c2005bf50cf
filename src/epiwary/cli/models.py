"""models, show and convert."""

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
    if args.plot:
        ew.save(model, args.plot)
    if args.out:
        write_text(args.out, text)
    else:
        sys.stdout.write(text)


def add_commands(commands: Any) -> None:
    parser = shared.command(commands, "models", "list the catalog", _models)
    parser.add_argument("--json", action="store_true", help="print JSON")

    parser = shared.command(commands, "show", "print a model as a file to edit, or as equations", _show)
    shared.takes_model(parser)
    parser.add_argument("--equations", action="store_true", help="print the differential equations")
    parser.add_argument("--latex", action="store_true", help="print them as LaTeX")
    parser.add_argument("--out", metavar="FILE", help="write to a file")
    parser.add_argument("--plot", metavar="FILE", help="draw the flow diagram")
