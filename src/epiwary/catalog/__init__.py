"""The models that come with epiwary, and `load`, which takes one of their names or a file."""

import os
from collections.abc import Sequence
from pathlib import Path

from epiwary.core.errors import InputError, unknown
from epiwary.core.files import PathLike
from epiwary.formats.models import read_model
from epiwary.model.model import Model

FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def locate(model: PathLike) -> Path:
    """The file behind a catalog name or a path. A file of the same name comes first."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"expected a catalog name or a path, not a {type(model).__name__}.")
    typed = os.fspath(model)
    if os.path.isfile(typed) or (typed not in names() and (os.path.exists(typed) or set(typed) & set("./\\"))):
        return Path(typed)
    if typed not in names():
        raise InputError(f'{unknown("model", typed, names())} A model is a file, or a name from "epiwary models".')
    return FOLDER / f"{typed}.toml"


def load(
    model: PathLike,
    *,
    allow_negative: bool = False,
    infected: Sequence[str] | None = None,
    aware: Sequence[str] | None = None,
) -> Model:
    """A model from the catalog, or from a TOML, SBML or XPPAUT file. `infected` and `aware` override the file's."""
    contagions = {key: names for key, names in (("infected", infected), ("aware", aware)) if names is not None}
    return read_model(locate(model), os.fspath(model), allow_negative, contagions)
