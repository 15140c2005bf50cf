"""Starting values as parameters, so that whatever varies a parameter can vary them too."""

from collections.abc import Sequence

from epiwary.model.expr import name
from epiwary.model.model import Model
from epiwary.model.parts import Parameter
from epiwary.model.spelling import fresh


def variable_name(model: Model, typed: object) -> str:
    """A parameter, or a compartment whose starting value is meant."""
    found = model._names.find(typed)
    return found if found in model.compartments else model._parameter(typed)


def with_start_parameters(model: Model, varied: Sequence[str]) -> tuple[Model, list[str]]:
    """The model with a parameter for the start of each compartment in `varied`; and `varied` as parameters."""
    own = {c: fresh(f"{c}_start", set(model._names.declared)) for c in varied if c in model.compartments}
    if own:
        model = model._rebuilt(
            parameters=model._parameters | {key: Parameter(model._state[c]) for c, key in own.items()},
            compartments=model._starts | {c: name(key) for c, key in own.items()},
        )
    return model, [own.get(key, key) for key in varied]
