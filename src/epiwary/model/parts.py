"""The pieces that a model is made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from epiwary.model.expr import Expr
from epiwary.model.printer import decimal_text

Side = tuple[tuple[str, Fraction], ...]  # compartments, each with how many of it a flow takes or gives


def one(compartment: str | None) -> Side:
    return ((compartment, Fraction(1)),) if compartment else ()


@dataclass(frozen=True)
class Flow:
    """At `rate` per unit time, `takes` is turned into `gives`. No compartment stands on both sides."""

    takes: Side
    gives: Side
    rate: Expr

    @classmethod
    def of(cls, changes: Mapping[str, Fraction], rate: Expr) -> "Flow":
        takes = tuple((name, -size) for name, size in changes.items() if size < 0)
        return cls(takes, tuple((name, size) for name, size in changes.items() if size > 0), rate)

    @property
    def changes(self) -> dict[str, Fraction]:
        return {name: -size for name, size in self.takes} | dict(self.gives)

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.takes)

    @property
    def targets(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.gives)

    @property
    def moves_one(self) -> bool:
        """Whether it is one individual's move, birth or death."""
        return all(len(side) <= 1 and all(size == 1 for _, size in side) for side in (self.takes, self.gives))

    @property
    def arrow(self) -> str:
        def side(items: Side) -> str:
            return " + ".join(name if n == 1 else f"{decimal_text(n) or n} {name}" for name, n in items)

        return f"{side(self.takes)} -> {side(self.gives)}".strip()


@dataclass(frozen=True)
class Parameter:
    value: Fraction
    range: tuple[Fraction, Fraction] | None = None
    about: str = ""


@dataclass(frozen=True)
class Event:
    """Sets parameters or compartments, all from their old values, whenever `condition` turns true."""

    condition: Expr
    sets: tuple[tuple[str, Expr], ...]
    once: bool = False
    at_start: bool = True  # whether a condition that already holds at time zero fires
    name: str = ""
