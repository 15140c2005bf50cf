"""Model files of any format, told apart by their ending or their content."""

import importlib.util
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from epiwary.core.errors import InputError
from epiwary.core.files import PathLike, decoded, encoding_of, read_bytes
from epiwary.formats.foreign import assembled
from epiwary.formats.toml import read_toml, write_toml
from epiwary.model import limits
from epiwary.model.model import Model

MODEL_ENDINGS = (".toml", ".xml", ".sbml", ".ode")
_FENCE = re.compile(r"\A\s*```\w*$|^```\s*\Z", re.MULTILINE)  # around a model copied from a page
_PLACES = ("flow ", "line ", "parameter ", "compartment ", "let ", "equation ", "event ", "reaction ")


def _require_libsbml() -> None:
    if not importlib.util.find_spec("libsbml"):
        raise InputError('SBML needs libSBML: run "pip install python-libsbml", or install the "sbml" extra.')


def _with_guess(model: Model) -> Model:
    from epiwary.model.guess import likely_infected

    if not (infected := likely_infected(model)):
        return model
    remark = (
        f"the infected compartments are a guess from the structure: {', '.join(infected)}. Name them with --infected."
    )
    return model._rebuilt([remark], infected=infected)


def _read(text: str, ending: str, allow_negative: bool, contagions: Mapping[str, Sequence[str]]) -> Model:
    if ending in (".xml", ".sbml") or text.lstrip().startswith("<"):
        _require_libsbml()
        from epiwary.formats.sbml.read import read_sbml

        model = assembled(read_sbml(text), allow_negative)
    elif ending == ".ode":
        from epiwary.formats.xpp.read import read_xpp

        model = assembled(read_xpp(text), allow_negative)
    else:
        model = read_toml(text, allow_negative)
        return model._rebuilt(**contagions) if contagions else model
    model = model._rebuilt(**contagions) if contagions else model
    return model if model.infected or "infected" in contagions else _with_guess(model)


def read_model(path: Path, label: str, allow_negative: bool, contagions: Mapping[str, Sequence[str]]) -> Model:
    data = read_bytes(path, limits.FILE_BYTES)
    text = decoded(data, path)
    try:
        model = _read(_FENCE.sub("", text), path.suffix.lower(), allow_negative, contagions)
    except InputError as error:
        raise InputError(f"{label}{',' if str(error).startswith(_PLACES) else ':'} {error}") from None
    remarks = [] if encoding_of(data) != "cp1252" else ["the file is not UTF-8, and is read as Windows-1252."]
    return model._changed(_origin=label, _remarks=(*model._remarks, *remarks))


def model_text(model: Model, path: PathLike) -> str:
    """The model in the format that the ending of `path` names."""
    ending = Path(path).suffix.lower()
    if ending in (".xml", ".sbml"):
        _require_libsbml()
        from epiwary.formats.sbml.write import write_sbml

        return write_sbml(model)
    if ending == ".ode":
        from epiwary.formats.xpp.write import write_xpp

        return write_xpp(model)
    return write_toml(model)
