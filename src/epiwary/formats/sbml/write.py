"""A Model as SBML Level 3 Version 2: a species for each compartment, a reaction for each flow."""

from collections.abc import Callable, Mapping
from typing import Any
from xml.sax.saxutils import escape

import libsbml as sbml

from epiwary.formats.foreign import ascii_names, extras_text, without_once
from epiwary.formats.sbml.document import NAMESPACE
from epiwary.formats.sbml.mathml import to_tree
from epiwary.model.expr import Expr, contains, names_in
from epiwary.model.model import Model
from epiwary.model.spelling import fresh

_FUNCTIONS = {"overall": "lambda(x, x)", "share": "lambda(a, b, piecewise(0, b == 0, a/b))"}


def _made(element: Any, **attributes: Any) -> Any:
    for key, value in attributes.items():
        getattr(element, f"set{key}")(value)
    return element


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def _add_quantities(out: Any, model: Model, ids: Mapping[str, str], tree: Callable[[Expr], Any]) -> None:
    changed = {key for event in model._events for key, _ in event.sets}
    _made(out.createCompartment(), Id=ids["@population"], Size=1.0, Constant=True, SpatialDimensions=3)
    for key, start in model._starts.items():
        species = _made(out.createSpecies(), Id=ids[key], Name=key, Compartment=ids["@population"], Constant=False)
        _made(species, InitialAmount=model.initial[key], HasOnlySubstanceUnits=True, BoundaryCondition=False)
        if start.op != "num":
            _made(out.createInitialAssignment(), Symbol=ids[key], Math=tree(start))
    for key, value in model.parameters.items():
        _made(out.createParameter(), Id=ids[key], Name=key, Value=value, Constant=key not in changed)
    for key, x in model._lets.items():
        _made(out.createParameter(), Id=ids[key], Name=key, Constant=False)
        _made(out.createAssignmentRule(), Variable=ids[key], Math=tree(x))


def _add_reactions(out: Any, model: Model, ids: Mapping[str, str], tree: Callable[[Expr], Any]) -> None:
    taken = set(ids.values())
    for number, flow in enumerate(model.flows, 1):
        reaction = _made(out.createReaction(), Id=fresh(f"flow_{number}", taken), Name=flow.arrow, Reversible=False)
        for side, create in ((flow.takes, reaction.createReactant), (flow.gives, reaction.createProduct)):
            for key, size in side:
                _made(create(), Species=ids[key], Stoichiometry=float(size), Constant=True)
        for key in names_in(flow.rate):
            if key in model._starts and key not in flow.changes:
                _made(reaction.createModifier(), Species=ids[key])
        _made(reaction.createKineticLaw(), Math=tree(flow.rate))


def write_sbml(model: Model) -> str:
    model, document = without_once(model), sbml.SBMLDocument(3, 2)
    ids = ascii_names(model)
    for key in ("population", "model", *_FUNCTIONS):
        ids[f"@{key}"] = fresh(key, set(ids.values()))
    out = _made(document.createModel(), Id=ids["@model"], Name=_printable(model.title))
    renamed = {own: key for key, own in ids.items() if own != key and key[0] != "@"}
    extras = escape(_printable(extras_text(model, {"names": renamed})))
    out.setAnnotation(f'<annotation><model xmlns="{NAMESPACE}">\n{extras}\n</model></annotation>')
    for op, formula in _FUNCTIONS.items():
        if contains(model._typed(), op):
            _made(out.createFunctionDefinition(), Id=ids[f"@{op}"], Math=sbml.parseL3Formula(formula))
    _add_quantities(out, model, ids, lambda x: to_tree(x, ids))
    _add_reactions(out, model, ids, lambda x: to_tree(x, ids))
    for number, event in enumerate(model._events):
        made = _made(out.createEvent(), Name=_printable(event.name), UseValuesFromTriggerTime=False)
        _made(
            made.createTrigger(),
            Math=to_tree(event.condition, ids, True),
            InitialValue=not event.at_start,
            Persistent=True,
        )
        _made(
            made.createPriority(), Math=sbml.parseL3Formula(str(len(model._events) - number))
        )  # in the order of the list
        for key, x in event.sets:
            _made(made.createEventAssignment(), Variable=ids[key], Math=to_tree(x, ids))
    return str(sbml.writeSBMLToString(document))
