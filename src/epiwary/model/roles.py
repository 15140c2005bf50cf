"""What a flow does to the contagions."""

from collections.abc import Container
from fractions import Fraction

from epiwary.model.model import Model
from epiwary.model.parts import Flow


def net_gain(flow: Flow, members: Container[str]) -> Fraction:
    """How many the flow adds to a set of compartments."""
    return sum((size for compartment, size in flow.changes.items() if compartment in members), Fraction(0))


def makes_aware(flow: Flow, model: Model) -> bool:
    """Whether it makes someone aware without infecting or curing them."""
    return net_gain(flow, model.aware) > 0 and not net_gain(flow, model.infected)
