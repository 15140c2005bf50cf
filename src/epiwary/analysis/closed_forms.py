"""Formulas for what an analysis has found in numbers. Each is checked against its number before it is shown."""

import time
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from epiwary.analysis.equilibria import Steady
from epiwary.analysis.exact import formulas
from epiwary.analysis.exact.rational import simplified
from epiwary.analysis.field import Field
from epiwary.analysis.thresholds import Base, Invasion
from epiwary.core.arrays import Array
from epiwary.core.budget import OutOfTime, within
from epiwary.model.calculus import active_branches, jacobian
from epiwary.model.expr import ZERO, Expr, exact, name, names_in, num, substitute, walk
from epiwary.model.model import Model
from epiwary.model.reading import resolve

_MOST_COMPARTMENTS = 30
_LONGEST = 2_500  # operations written out: a longer formula tells a reader nothing


def _length(expression: Expr) -> int:
    sizes: dict[Expr, int] = {}
    for node in walk([expression]):
        sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
    return sizes[expression]


class Formulas:
    """Derives formulas until its time is used up. `fixed` collects the conditions that they rest on."""

    def __init__(self, model: Model, seconds: float, keep: tuple[str, ...] = (), name_totals: bool = True) -> None:
        self.model, self.deadline, self.each = model, time.monotonic() + seconds, seconds / 5
        self.special = {key: value for key, value in model._values.items() if value <= 0 and key not in keep}
        self.name_totals = name_totals
        self.fixed: dict[str, Any] = {}
        self._states: dict[tuple[int, bytes, bool], dict[str, Expr] | None] = {}

    def _run(self, function: Callable[..., Any], *args: Any) -> Any:
        if len(self.model.compartments) > _MOST_COMPARTMENTS:
            return None
        try:
            return within(min(self.each, self.deadline - time.monotonic()), function, *args)
        except OutOfTime:
            return None

    def _named_total(self, total: Expr) -> Expr:
        """The parameter that the rates divide by, if a conserved total has just its value: N for S + I + R = 1000."""
        divisors = {
            node.args[1].value for node in walk(self.model._rates) if node.op == "div" and node.args[1].op == "name"
        }
        for key, value in self.model._values.items():
            if (
                self.name_totals
                and total.op == "num"
                and total.value == value
                and (key == "N" or (key in divisors and value != 1))
            ):
                self.fixed[key] = "the starting total"
                return name(key)
        return total

    def _specialised(self, roots: list[Expr], general: bool) -> list[Expr]:
        if general:
            return roots
        self.fixed |= {key: self.special[key] for key in names_in(*roots) if key in self.special}
        return substitute(roots, self.special)

    def state(self, field: Field, found: Steady, general: bool = False) -> dict[str, Expr] | None:
        """With `general`, parameters that are zero stay in the formula."""
        key = (id(field), found.point.tobytes(), general)
        if key not in self._states:
            model = field.model
            numbers = found.exact.state if found.exact else [exact(x) for x in found.point[: field.size].tolist()]
            laws = [law.of() - self._named_total(law.of(model._initial)) for law in field.laws]
            forms = None
            if not (found.exact and found.exact.degree > 2) and not field.guarded:
                state = dict(zip(model.compartments, numbers, strict=True))
                equations = self._specialised(active_branches([*model._field, *laws], model._values | state), general)
                forms = self._run(formulas.closed_state, equations, state, model._values)
            self._states[key] = forms if forms and max(map(_length, forms.values())) < _LONGEST else None
        return self._states[key]

    def invasion(
        self, field: Field, contagion: str, state: Mapping[str, Expr] | None, value: float | None, general: bool = False
    ) -> Expr | None:
        invasion = Invasion(field, contagion)
        if state is None or value is None or not value < float("inf") or field.guarded or len(invasion.names) > 16:
            return None
        state, size = resolve(state, "closed forms"), len(invasion.names)
        entries = [x for row in jacobian([*invasion.new, *invasion.moves], invasion.names) for x in row]
        entries = self._specialised(
            substitute(substitute(entries, dict.fromkeys(invasion.names, ZERO)), state), general
        )
        entries = active_branches(entries, self.model._values)
        rows = [entries[i : i + size] for i in range(0, len(entries), size)]
        formula = self._run(formulas.spectral_radius, rows[:size], rows[size:], self.model._values, exact(value))
        return formula if formula is not None and _length(formula) < _LONGEST else None

    def number(self, base: Base, value: float | None, try_general: bool) -> Expr | None:
        for general in (True, False) if try_general and self.special else (False,):
            if base.start:
                tidy = self._run(simplified, list(base.start.values()), list(self.model.parameters))
                state = tidy and dict(zip(base.start, map(self._named_total, tidy), strict=True))
            else:
                state = self.state(base.field, base.steady, general) if base.steady else None
            if (formula := self.invasion(base.field, "infected", state, value, general)) is not None:
                return formula
        return None

    def threshold(self, field: Field, point: Array, members: Sequence[str]) -> Expr | None:
        """The varied parameter's value at which `members` start to grow from the equilibrium at `point`."""
        model, (key,) = field.model, field.varied
        state = {name: exact(x) for name, x in zip(field.inputs, point[: field.size + 1].tolist(), strict=False)}
        values = {other: value for other, value in model._values.items() if other != key}
        if field.guarded or len(members) > 12 or state[key] <= 0:
            return None
        equations = self._specialised(active_branches(field.equations, values | state), False)
        growth = jacobian([equations[i] for i in field.indices(members)], members)
        forms = self._run(formulas.threshold, equations, growth, state, values)
        formula = forms and resolve(forms, "closed forms")[key]
        return formula if formula and _length(formula) < _LONGEST else None

    def condition(self) -> list[str]:
        given = ", ".join(
            f"{key} = {num(value) if isinstance(value, Fraction) else value}" for key, value in self.fixed.items()
        )
        return [f"formulas that lack one of these take it as here: {given}."] if given else []
