"""From text to a libSBML document that is sound, and that uses nothing beyond core SBML."""

import re
from typing import Any
from xml.parsers import expat

import libsbml as sbml

from epiwary.core.errors import InputError

NAMESPACE = "urn:epiwary:model"
_DEEPEST = 200  # elements within elements
_HARMLESS = ("layout", "render", "groups", "l3v2extendedmath")  # packages that leave the dynamics alone


def _annotation(text: str) -> str:
    """Check that the XML is plain and sound before libSBML sees it, and give the text of epiwary's own element."""
    parser, path, own = expat.ParserCreate(namespace_separator=" "), list[str](), list[str]()

    def enter(tag: str, attributes: Any) -> None:
        path.append(tag)
        if len(path) > _DEEPEST or path[0].split()[-1] != "sbml":
            raise InputError("the XML is nested too deeply." if path[1:] else "this is XML, but not SBML.")

    def refuse(*declaration: Any) -> None:
        raise InputError("SBML has no DOCTYPE. Remove that declaration.")

    parser.StartElementHandler, parser.EndElementHandler, parser.StartDoctypeDeclHandler = (
        enter,
        lambda _: path.pop(),
        refuse,
    )
    parser.CharacterDataHandler = lambda data: own.append(data) if path[-1].startswith(NAMESPACE) else None
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(f"line {error.lineno}: this is not valid XML ({expat.ErrorString(error.code)}).") from None
    return "".join(own)


def _check(document: Any) -> None:
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        own = document.getModel() and document.getModel().getPlugin("comp")
        idle = plugin.getPackageName() == "comp" and own and not own.getNumSubmodels()
        if document.getLevel() > 2 and plugin.getPackageName() not in _HARMLESS and not idle:
            raise InputError(
                f'the SBML package "{plugin.getPackageName()}" is not supported. Save the model as core SBML.'
            )
    errors = [e for e in map(document.getError, range(document.getNumErrors())) if e.isError() or e.isFatal()]
    # Published files often have faults in their notes or annotations, which change nothing.
    for error in (e for e in errors if not (10401 <= e.getErrorId() <= 10404 or 10801 <= e.getErrorId() <= 10805)):
        detail = " ".join(error.getMessage().strip().split("\n")[-1].split())
        raise InputError(f"line {error.getLine()}: this is not valid SBML: {error.getShortMessage()}. {detail[:300]}")
    if document.getModel() is None:
        raise InputError("the SBML file holds no model.")


def parsed(text: str) -> tuple[Any, str]:
    """The document, and epiwary's own entries in it."""
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", text)  # it is decoded already, whatever it declares
    extras = _annotation(text)
    document = sbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + text)
    _check(document)
    return document, extras
