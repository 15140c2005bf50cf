"""`save`: a model or a result to a file, in the format that the file's ending names."""

import json
from pathlib import Path
from typing import Any

from epiwary.core.errors import InputError
from epiwary.core.files import PathLike, check_output, replacing, write_text
from epiwary.core.result import Result
from epiwary.formats.models import MODEL_ENDINGS, model_text
from epiwary.model.model import Model

PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg")
TABLES = (".csv", ".tsv", ".xlsx")


def ending_of(path: PathLike, allowed: tuple[str, ...]) -> str:
    ending = Path(path).suffix.lower()
    if ending not in allowed:
        raise InputError(f"{path}: the ending names the format; use one of {', '.join(allowed)}.")
    return ending


def json_text(result: Result) -> str:
    content = result.to_dict()
    compact = json.dumps(content, allow_nan=False)
    return (compact if len(compact) > 50_000 else json.dumps(content, indent=2)) + "\n"


def save(subject: Any, path: PathLike) -> None:
    """Write a model (.toml, .xml, .ode), a result (.json, .csv, .tsv, .xlsx, .html), or a picture of either."""
    if not isinstance(subject, Model | Result):
        raise InputError(f"save takes a model or a result of epiwary, not a {type(subject).__name__}.")
    ending = ending_of(
        path, (*(MODEL_ENDINGS if isinstance(subject, Model) else (".json", ".html", ".gif", *TABLES)), *PICTURES)
    )
    check_output(path, [subject._origin] if isinstance(subject, Model) else subject._files())
    if ending in PICTURES:
        from epiwary.display.plot import plot

        figure = plot(subject)
        with replacing(path) as scratch:
            figure.savefig(scratch, dpi=160)
    elif isinstance(subject, Model):
        write_text(path, model_text(subject, path))
    elif ending in TABLES:
        from epiwary.formats.export import write_table

        write_table(subject._columns(), path)
    elif ending == ".gif":
        from epiwary.display.lattice import save_animation

        save_animation(subject, path)
    elif ending == ".html":
        from epiwary.display.report import report

        write_text(path, report(subject))
    else:
        write_text(path, json_text(subject))
