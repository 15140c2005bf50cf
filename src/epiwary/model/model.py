"""The Model: compartments, parameters and the flows between the compartments."""

from __future__ import annotations

import copy
import html
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from types import MappingProxyType
from typing import Any, TypeVar

from epiwary.core.errors import InputError, at, quoted
from epiwary.model import limits, reading
from epiwary.model.evaluate import evaluate_exactly, to_float
from epiwary.model.expr import Expr, add, contains, fold, name, names_in, num, rebuild, substitute, walk
from epiwary.model.parser import Names
from epiwary.model.parts import Event, Flow, Parameter
from epiwary.model.printer import to_text
from epiwary.model.terms import flows_from_equations

T = TypeVar("T")

CONTAGIONS = ("infected", "aware")


class Model:
    """An immutable model. The arguments are the keys and tables of a model file (docs/model-format.md)."""

    title: str
    source: str
    compartments: tuple[str, ...]
    parameters: Mapping[str, float]
    infected: tuple[str, ...]
    aware: tuple[str, ...]
    flows: tuple[Flow, ...]

    def __init__(
        self,
        *,
        compartments: Mapping[str, Any],
        flows: Sequence[Any] | None = None,
        equations: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
        let: Mapping[str, Any] | None = None,
        infected: Sequence[str] = (),
        aware: Sequence[str] = (),
        assume: Sequence[Any] = (),
        events: Sequence[Any] = (),
        claims: Sequence[Mapping[str, Any]] = (),
        invasion: Mapping[str, Any] | None = None,
        totals: Mapping[str, Any] | None = None,
        title: str = "",
        source: str = "",
        allow_negative: bool = False,
    ) -> None:
        self.title, self.source = reading.as_text(title, "title"), reading.as_text(source, "source")
        self._allow_negative = bool(allow_negative)
        self._origin = ""  # the file or catalog entry that it came from
        self._remarks: tuple[str, ...] = ()  # what a reader or a transformation wants the user to know
        self._shared: dict[Any, Any] = {}  # what depends on the structure alone, shared by `set` and `start`
        self._declare(compartments, parameters, let)
        self._read_dynamics(flows, equations)
        self._read_contagions(infected, aware, invasion, totals)
        self._read_rules(assume, events, claims)
        self._check_values()
        self._frozen = True

    def _declare(self, compartments: Any, parameters: Any, let: Any) -> None:
        given = {"compartments": compartments, "parameters": parameters, "let": let}
        tables = {key: reading.as_table(value, f"[{key}]") for key, value in given.items()}
        if not tables["compartments"]:
            raise InputError(
                "the model has no compartments. List them with their starting values under [compartments]."
            )
        self._names = reading.check_declarations(tables)
        self.compartments = tuple(tables["compartments"])
        self._starts = self._expressions(tables["compartments"], "compartment")
        self._lets = self._expressions(tables["let"], "let")
        self._parameters: dict[str, Parameter] = {}
        for key, value in tables["parameters"].items():
            with at(f"parameter {key}"):
                if isinstance(value, str) and names_in(reading.read_expression(value, self._names)):
                    raise InputError(f"{quoted(value)} depends on other names. Move it under [let].")
                self._parameters[key] = reading.read_parameter(value)
        self._resolved = reading.resolve(self._lets, "the lets")

    def _expressions(self, entries: Mapping[str, Any], kind: str) -> dict[str, Expr]:
        done = {}
        for key, value in entries.items():
            with at(f"{kind} {key}" + (f" = {quoted(value)}" if isinstance(value, str) else "")):
                done[key] = reading.read_expression(value, self._names)
        return done

    def _read_dynamics(self, flows: Any, equations: Any) -> None:
        if flows is not None and equations is not None:
            raise InputError("give either flows or [equations], not both.")
        compartments = Names(self.compartments)
        self._equations: dict[str, Expr] | None = None
        if equations is not None:
            with at("[equations]"):
                typed = {
                    compartments.require(k, "compartment"): v for k, v in reading.as_table(equations, "it").items()
                }
            if missing := [c for c in self.compartments if c not in typed]:
                raise InputError(
                    f'[equations]: "{missing[0]}" has none. If it never changes, write {missing[0]} = "0".'
                )
            self._equations = self._expressions({c: typed[c] for c in self.compartments}, "equation")
            found = flows_from_equations(self._equations, self._resolved)
        else:
            listed = reading.as_list(flows, "flows")
            if not listed:
                raise InputError(
                    'the model has no flows. Add flows = ["S -> I : beta*S*I", ...] above the first [table].'
                )
            if len(listed) > limits.FLOWS:
                raise InputError(f"the model has {len(listed):,} flows; the limit is {limits.FLOWS:,}.")
            found = []
            for number, flow in enumerate(listed, 1):
                with at(f"flow {number} {quoted(flow.strip())}" if isinstance(flow, str) else f"flow {number}"):
                    found.append(reading.read_flow(flow, compartments, self._names))
        self.flows = tuple(found)
        self._rates = tuple(self._inline([flow.rate for flow in found]))
        if self._equations:
            self._field = tuple(self._inline(list(self._equations.values())))
        else:
            self._field = tuple(self._balance(self._rates))

    def _read_contagions(self, infected: Any, aware: Any, invasion: Any, totals: Any) -> None:
        compartments = Names(self.compartments)
        for key, members in zip(CONTAGIONS, (infected, aware), strict=True):
            with at(key):
                listed = [compartments.require(member, "compartment") for member in reading.as_list(members, "it")]
                if len(set(listed)) < len(listed):
                    raise InputError("a compartment is listed twice.")
            setattr(self, key, tuple(listed))
        self._invasion = self._expressions(reading.as_table(invasion, "[invasion]", CONTAGIONS), "invasion")
        self._totals = self._expressions(reading.as_table(totals, "[totals]", CONTAGIONS), "total")

    def _read_rules(self, assume: Any, events: Any, claims: Any) -> None:
        self._assume: list[Expr] = []
        for text in reading.as_list(assume, "assume"):
            with at(f"assume {quoted(text)}"):
                self._assume.append(reading.read_condition(text, self._names))
                self._require_constant(self._assume[-1])
        self._events: list[Event] = []
        settable = Names([*self.compartments, *self._parameters])
        for number, event in enumerate(reading.as_list(events, "[[events]]"), 1):
            with at(f"event {number}"):
                self._events += reading.read_event(event, settable, self._names)
        self._claims = tuple(
            copy.deepcopy(reading.as_table(c, "a claim")) for c in reading.as_list(claims, "[[claims]]")
        )

    def _require_constant(self, expression: Expr) -> None:
        inlined = self._inline([expression])
        if contains(inlined, "time") or any(used in self._starts for used in names_in(*inlined)):
            raise InputError("it may use the parameters only, not compartments or the time.")

    def _check_values(self) -> None:
        """Work out the starting state, and refuse one at which the model is undefined."""
        self._values = {key: parameter.value for key, parameter in self._parameters.items()}
        self.parameters = MappingProxyType({key: float(value) for key, value in self._values.items()})
        starts = dict(zip(self._starts, self._inline(list(self._starts.values())), strict=True))
        self._initial = reading.resolve(starts, "the starting values")
        self._state: dict[str, Fraction] = {}
        for key, value in zip(starts, evaluate_exactly(list(self._initial.values()), self._values), strict=True):
            if value is None or not math.isfinite(to_float(value)):
                raise InputError(f"compartment {key}: its starting value is not a finite number.")
            if value < 0 and not self._allow_negative:
                raise InputError(
                    f"compartment {key}: it starts negative, at {float(value):.6g}. If that is meant, pass "
                    "--allow-negative (allow_negative=True in Python)."
                )
            self._state[key] = value
        point = self._values | self._state
        for number, value in enumerate(evaluate_exactly(self._rates, point), 1):
            if value is None or not math.isfinite(to_float(value)):
                raise InputError(f"{self._flow_label(number - 1)}: {self._fault(self._rates[number - 1], point)}")

    def _fault(self, rate: Expr, point: Mapping[str, Fraction]) -> str:
        parts = walk([rate])
        values = dict(zip(parts, evaluate_exactly(parts, point), strict=True))
        part = next((p for p in parts if values[p] is None), rate)
        if part.op == "div" and values[part.args[1]] == 0:
            cause = f"divides by zero at the start, where {quoted(part.args[1])} is 0"
        else:
            cause = f"is not a finite number at the start, because of {quoted(part)}"
        return f"the rate {cause}. Change the rate or the values that it uses."

    def _flow_label(self, index: int) -> str:
        flow = self.flows[index]
        text = quoted(f"{flow.arrow} : {self._text(flow.rate)}")
        return f"the term {text} of [equations]" if self._equations else f"flow {index + 1} {text}"

    def _text(self, expression: Expr) -> str:
        return to_text(expression, self._names.declared)

    def _inline(self, roots: Sequence[Expr], keep_overall: bool = False) -> list[Expr]:
        """The expressions in terms of compartments, parameters and the time alone."""
        inlined = substitute(roots, self._resolved) if self._resolved else list(roots)
        if keep_overall:
            return inlined
        return fold(inlined, lambda node, args: args[0] if node.op == "overall" else rebuild(node, args))

    def _balance(self, rates: Sequence[Expr]) -> list[Expr]:
        """Each compartment's rate of change when the flows have these rates."""
        terms: dict[str, list[Expr]] = {c: [] for c in self.compartments}
        for flow, rate in zip(self.flows, rates, strict=True):
            for compartment, size in flow.changes.items():
                terms[compartment].append(num(size) * rate)
        return [add(*each) for each in terms.values()]

    def _written(self) -> dict[str, Expr]:
        """The differential equations in the user's own terms."""
        return self._equations or dict(zip(self.compartments, self._balance([f.rate for f in self.flows]), strict=True))

    def _typed(self) -> list[Expr]:
        """Every expression of the dynamics, as the user wrote it."""
        rules = [x for event in self._events for x in (event.condition, *dict(event.sets).values())]
        return [*self._written().values(), *self._lets.values(), *self._starts.values(), *rules]

    def _observables(self) -> dict[str, Expr]:
        return self._once(
            "observables", lambda: dict(zip(self._lets, self._inline([*map(name, self._lets)]), strict=True))
        )

    def _reported(self) -> list[str]:
        """The lets for a printed table: one whose name begins with _ is only a step on the way."""
        return [key for key in self._lets if not key.startswith("_")]

    def _contagions(self) -> dict[str, tuple[str, ...]]:
        return {key: getattr(self, key) for key in CONTAGIONS if getattr(self, key)}

    def _once(self, key: Any, build: Callable[[], T]) -> T:
        """Something that follows from the structure alone, built on first use."""
        if key not in self._shared:
            self._shared[key] = build()
        return self._shared[key]

    def _parts(self) -> dict[str, Any]:
        """The arguments that build this model again."""
        dynamics = {"equations": self._equations} if self._equations else {"flows": self.flows}
        tables = {"compartments": self._starts, "parameters": self._parameters, "let": self._lets}
        rules = {"assume": self._assume, "events": self._events, "claims": self._claims, "invasion": self._invasion}
        sets = {
            "infected": self.infected,
            "aware": self.aware,
            "totals": self._totals,
            "allow_negative": self._allow_negative,
        }
        return {"title": self.title, "source": self.source, **dynamics, **tables, **rules, **sets}

    def _rebuilt(self, remarks: Iterable[str] = (), **parts: Any) -> Model:
        """A model with some parts of this one replaced."""
        kept: dict[str, Any] = self._parts() | ({"equations": None} if "flows" in parts else {})
        return Model(**kept | parts)._changed(_origin=self._origin, _remarks=(*self._remarks, *remarks))

    def _changed(self, **attributes: Any) -> Model:
        other = object.__new__(Model)
        other.__dict__.update(self.__dict__, **attributes, _frozen=False)
        if attributes.keys() & {"_parameters", "_starts"}:
            other._check_values()
        other._frozen = True
        return other

    def _parameter(self, typed: object) -> str:
        """The declared name of a parameter, or an error that says what the name is instead."""
        found = self._names.find(typed)
        if found in self._starts:
            raise InputError(f'"{found}" is a compartment, not a parameter. Set its starting value with --start.')
        if found in self._lets:
            raise InputError(f'"{found}" is a let, not a parameter. Change the parameters in its expression.')
        return found or Names(self._parameters).require(typed, "parameter")

    @property
    def initial(self) -> Mapping[str, float]:
        """The starting state."""
        return MappingProxyType({key: float(value) for key, value in self._state.items()})

    def set(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Model:
        """The same model with other parameter values: numbers, or text such as "1/14"."""
        return self._changed(_parameters=self._new_parameters({**reading.as_table(values, "the values"), **named}))

    def start(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Model:
        """The same model with other starting values for the named compartments."""
        return self._changed(_starts=self._new_starts({**reading.as_table(values, "the values"), **named}))

    def _new_parameters(self, values: Mapping[str, Any]) -> dict[str, Parameter]:
        parameters = dict(self._parameters)
        for typed, value in values.items():
            key = self._parameter(typed)
            with at(f"parameter {key}"):
                parameters[key] = Parameter(reading.read_constant(value), parameters[key].range, parameters[key].about)
        return parameters

    def _new_starts(self, values: Mapping[str, Any]) -> dict[str, Expr]:
        compartments = Names(self.compartments)
        typed = {compartments.require(key, "compartment"): value for key, value in values.items()}
        return self._starts | self._expressions(typed, "compartment")

    def _with(self, values: Mapping[str, Any], starts: Mapping[str, Any]) -> Model:
        """`set` and `start` in one step, so that only the outcome has to be a valid model."""
        return self._changed(_parameters=self._new_parameters(values), _starts=self._new_starts(starts))

    def _inputs(self) -> dict[str, Any]:
        """What a result records about the model."""
        return {"model": self._origin, "title": self.title, "parameters": self.parameters, "start": self.initial}

    @property
    def _label(self) -> str:
        return self.title or self._origin or "Model"

    def __setattr__(self, key: str, value: Any) -> None:
        if self.__dict__.get("_frozen"):
            raise AttributeError("a Model is immutable; use set() or start() to get a changed one")
        self.__dict__[key] = value

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._parts(), self._origin, self._remarks)

    def __repr__(self) -> str:
        lines = [self._label, *filter(None, [self.source]), ""]
        lines += [f"  d{key}/dt = {self._text(value)}" for key, value in self._written().items()]
        lines += [""] * bool(self._lets) + [f"  {key} = {self._text(value)}" for key, value in self._lets.items()]
        for event in self._events:
            changes = ", ".join(f"{key} = {self._text(value)}" for key, value in event.sets)
            lines.append(f"  when {self._text(event.condition)}: {changes}")
        return "\n".join(
            [*lines, "", "  " + ", ".join(f"{key} = {value:.12g}" for key, value in self.parameters.items())]
        )

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not a {type(model).__name__}. Get one from epiwary.load(...).")
    return model


def _unpickled(parts: dict[str, Any], origin: str, remarks: tuple[str, ...]) -> Model:
    return Model(**parts)._changed(_origin=origin, _remarks=remarks)
