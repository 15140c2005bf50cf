"""What a flow does to the contagions."""

from collections.abc import Container
from fractions import Fraction

from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.model import Model
from epiwary.model.parts import Flow


def net_gain(flow: Flow, members: Container[str]) -> Fraction:
    """How many the flow adds to a set of compartments."""
    return sum((size for compartment, size in flow.changes.items() if compartment in members), Fraction(0))


def people_gained(flow: Flow, model: Model, contagion: str) -> Fraction:
    """The same in people, where [totals] says that a compartment, such as a pair, does not count as one."""
    if contagion not in model._totals:
        return net_gain(flow, getattr(model, contagion))
    total = model._once(("total", contagion), lambda: model._inline([model._totals[contagion]]))
    counts = dict.fromkeys(model.compartments, Fraction(0)) | flow.changes
    return evaluate_exactly(total, model._values | counts)[0] or Fraction(0)


def makes_aware(flow: Flow, model: Model) -> bool:
    """Whether it makes someone aware without infecting or curing them."""
    return people_gained(flow, model, "aware") > 0 and not people_gained(flow, model, "infected")
