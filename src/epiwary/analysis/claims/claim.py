"""One claim of a model file: its hypotheses, and the model that it is about."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from epiwary.core.errors import InputError, at, positive_number
from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.expr import COMPARISONS, ZERO, Expr, apply, name, names_in, num, substitute
from epiwary.model.model import Model
from epiwary.model.pairs import pairs
from epiwary.model.parser import Names
from epiwary.model.parts import Parameter
from epiwary.model.reading import as_list, as_table, as_text, check_declarations, read_expression, resolve

KINDS = (
    "formula",
    "equilibrium",
    "stable",
    "unstable",
    "endemic",
    "each",
    "holds",
    "global",
    "lyapunov",
    "dulac",
    "number",
)
_KEYS = (
    *KINDS,
    "name",
    "when",
    "set",
    "start",
    "let",
    "pairs",
    "budget",
    "among",
    "at",
    "of",
    "point",
    "vary",
    "until",
    "plane",
    "region",
)

Values = dict[str, Fraction]


@dataclass(frozen=True)
class Mismatch:
    claimed: Any
    true: Any
    state: Mapping[str, float] | None = None
    command: str = "analyze"  # with its own options; the model and its values are added


class CannotTell(Exception):
    """This sample decides nothing; the message says why."""


class Claim:
    """`model` has the claim's `set` built in, so its parameters are those that the claim ranges over."""

    def __init__(self, entry: Mapping[str, Any], number: int, whole: Model, budget: float) -> None:
        self.entry = as_table(entry, "the claim", _KEYS)
        self.name = as_text(entry.get("name", f"claim {number}"), "name")
        kinds = [key for key in KINDS if key in entry]
        if len(kinds) != 1:
            raise InputError(f"a claim has exactly one of: {', '.join(KINDS)}.")
        self.kind, self.body = kinds[0], entry[kinds[0]]
        self.budget = positive_number(entry.get("budget", budget), "budget")
        whole = pairs(whole, entry["pairs"]) if "pairs" in entry else whole
        self.whole = whole = whole.start(entry["start"]) if "start" in entry else whole
        own, self.stars = as_table(entry.get("let"), "let"), {c: f"{c}_star" for c in whole.compartments}
        check_declarations({"model": whole._names.declared, "let": own})
        self.names = Names([*whole._names.declared, *own, *self.stars.values()])
        self._own: dict[str, Expr] = {}
        self._own = resolve({key: self._parsed(value, f"let {key}") for key, value in own.items()}, "the lets")
        self.settings = {
            whole._parameter(key): self._parsed(value, f"set {key}")
            for key, value in as_table(entry.get("set"), "set").items()
        }
        if "pairs" in entry:
            self.settings.setdefault(list(whole.parameters)[-1], num(list(whole._values.values())[-1]))
        self.hypotheses: list[Expr] = []
        self.model = whole

    def _parsed(self, value: Any, what: str) -> Expr:
        with at(what):
            return substitute([read_expression(value, self.names)], self._own)[0]

    def settle(self, more: Mapping[str, Expr] | None = None) -> None:
        """Build the claim's model and hypotheses, with `more` parameters set."""
        whole = self.whole
        self.settings = resolve(
            dict(zip(all_ := self.settings | dict(more or {}), whole._inline(list(all_.values())), strict=True)),
            "the settings",
        )
        if any(key not in whole.parameters for key in names_in(*self.settings.values())):
            raise InputError("set may use the parameters only.")
        fixed = self.kind == "number"
        free = {
            key: p if fixed else Parameter(p.value if p.value > 0 else Fraction(1, 3), p.range)
            for key, p in whole._parameters.items()
            if key not in self.settings
        }
        self.model = self._model_at(free)
        self.free = [] if fixed else list(free)
        ranges = [
            apply(op, name(key), num(end))
            for key in self.free
            for op, end in zip((">=", "<="), free[key].range or (), strict=False)
        ]
        ranges += [
            apply(">" if key in (more or {}) else ">=", x, ZERO) for key, x in self.settings.items() if x.op != "num"
        ]
        assumed = [part for x in whole._assume for part in (x.args if x.op == "and" else [x])]
        assumed = [
            x for x in substitute(whole._inline(assumed), self.settings) if names_in(x)
        ]  # an explicit set overrides them
        when = [self.condition(text, "when") for text in as_list(self.entry.get("when"), "when")]
        self.hypotheses = [] if fixed else [*ranges, *assumed, *when]
        if any(key not in free for key in names_in(*when)):
            raise InputError("when may use the parameters only.")

    def _model_at(self, free: dict[str, Parameter]) -> Model:
        """A setting may be undefined at the file's own values, as a/(b - c) is for b = c, so others are tried too."""
        for attempt in range(8):
            moved = {
                key: Parameter(p.value * (1 + Fraction(attempt * (i * i % 7), 5)), p.range)
                for i, (key, p) in enumerate(free.items(), 1)
            }
            if None not in evaluate_exactly(list(self.settings.values()), {key: p.value for key, p in moved.items()}):
                break
        return self.whole._rebuilt(
            parameters=moved, let=self.whole._lets | self.settings, claims=(), assume=(), allow_negative=True
        )

    def expression(self, value: Any, what: str, state: bool = False) -> Expr:
        (result,) = self.model._inline([self._parsed(value, what)])
        if not state and (strays := [key for key in names_in(result) if key not in self.model.parameters]):
            raise InputError(f'{what} may use the parameters only, not "{strays[0]}".')
        return result

    def condition(self, value: Any, what: str) -> Expr:
        result = self.expression(value, what, state=True)
        if result.op not in (*COMPARISONS, "and", "or", "not", "num"):
            raise InputError(f'{what} must be a condition, such as "beta > gamma".')
        return result

    def state(self, value: Any, what: str) -> dict[str, Expr]:
        """Compartments left out are zero; a coordinate may use the others."""
        compartments = Names(self.model.compartments)
        given = {
            compartments.require(key, "compartment"): self.expression(x, f"{what} {key}", True)
            for key, x in as_table(value, what).items()
        }
        return resolve({c: given.get(c, ZERO) for c in self.model.compartments}, "the coordinates")

    def all_values(self, values: Values) -> Values:
        """Every parameter of the model file at a sample."""
        known = self.model._values | values
        known |= {
            key: x or Fraction(0)
            for key, x in zip(self.settings, evaluate_exactly(list(self.settings.values()), known), strict=True)
        }
        return {key: known[key] for key in self.whole.parameters}
