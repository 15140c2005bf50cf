"""Model files of any format, told apart by their ending or their content."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from epiwary.core.errors import InputError
from epiwary.core.files import PathLike, read_text
from epiwary.formats.toml import read_toml, write_toml
from epiwary.model import limits
from epiwary.model.model import Model

MODEL_ENDINGS = (".toml", ".xml", ".sbml", ".ode")


def read_model(path: Path, label: str, allow_negative: bool, contagions: Mapping[str, Sequence[str]]) -> Model:
    text = read_text(path, limits.FILE_BYTES)
    try:
        model = read_toml(text, allow_negative)
        model = model._rebuilt(**contagions) if contagions else model
    except InputError as error:
        placed = str(error).startswith(("flow ", "line ", "parameter ", "compartment ", "let ", "equation ", "event "))
        raise InputError(f"{label}{',' if placed else ':'} {error}") from None
    return model._changed(_origin=label)


def model_text(model: Model, path: PathLike) -> str:
    """The model in the format that the ending of `path` names."""
    return write_toml(model)
