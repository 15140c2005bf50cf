"""`analyze`: thresholds, equilibria, stability and the verdict."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from epiwary.analysis.certificates import GlobalStability, global_stability
from epiwary.analysis.closed_forms import Formulas
from epiwary.analysis.continuation.cycles import Cycle, attracting_cycle, can_shoot
from epiwary.analysis.equilibria import BUDGET, Census, Continuum, Steady, census, classify
from epiwary.analysis.field import Field
from epiwary.analysis.frozen import autonomous
from epiwary.analysis.linearization import seen_from_inside
from epiwary.analysis.thresholds import Invasion, Thresholds
from epiwary.analysis.verdict import kind_of, verdict_on
from epiwary.core.errors import positive_number
from epiwary.core.result import Result, assignments, columns_of, join_columns, page, show, table, wrap
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import ZERO, Expr
from epiwary.model.model import Model
from epiwary.model.structure import Law, warnings_about
from epiwary.simulation.measures import NUMBERS

_WIDE, _LONG = 8, 30  # compartments that still fit a terminal, as columns and as rows


@dataclass(frozen=True)
class Equilibrium:
    state: Mapping[str, float]
    observables: Mapping[str, float]
    kind: str
    stability: str
    eigenvalues: tuple[complex, ...]
    invasion: Mapping[str, float]
    invasion_formulas: Mapping[str, Expr]
    closed_form: Mapping[str, Expr] | None


@dataclass(frozen=True, repr=False)
class Analysis(Result):
    model: Model
    R0: float | None
    R0_with_awareness: float | None
    formulas: Mapping[str, Expr | None]
    elasticities: Mapping[str, float]
    conserved: Mapping[str, float]
    equilibria: tuple[Equilibrium, ...]
    continua: tuple[Continuum, ...]
    cycles: tuple[Cycle, ...]
    complete: bool
    global_stability: GlobalStability | None
    verdict: str
    explanation: str
    notes: tuple[str, ...]

    def _columns(self) -> Mapping[str, Any]:
        return columns_of(
            join_columns(
                e.state,
                e.observables,
                {"kind": e.kind, "stability": e.stability},
                {f"invasion {k}": x for k, x in e.invasion.items()},
            )
            for e in self.equilibria
        )

    def _numbers(self) -> str:
        lines = []
        for key in NUMBERS[: 1 + bool(self.model.aware)] if self.model.infected else ():
            formula = f" = {self.formulas[key]}" if self.formulas[key] is not None else ""
            lines.append(
                wrap(f"{key} = {'undefined' if getattr(self, key) is None else show(getattr(self, key))}{formula}")
            )
        if moving := {key: value for key, value in self.elasticities.items() if value}:
            lines.append(wrap(f"Elasticities of R0: {assignments(moving, 3)}"))
        return "\n".join(lines + [wrap(f"Conserved: {law} = {show(total)}") for law, total in self.conserved.items()])

    def _equilibria(self) -> str:
        names, contagions = self.model.compartments, self.model._contagions()
        sums = {c: (c,) for c in names} if len(names) <= _WIDE else {f"all {k}": v for k, v in contagions.items()}
        rows = [
            [
                f"E{i}",
                e.kind,
                e.stability,
                *(sum(e.state[c] for c in group) for group in sums.values()),
                *(e.invasion.get(c) for c in contagions),
            ]
            for i, e in enumerate(self.equilibria, 1)
        ]
        lines = [f"Equilibria ({'complete' if self.complete else 'found numerically; the list may be incomplete'}):"]
        lines += [table(["", "", "stability", *sums, *(f"R {c}" for c in contagions)], rows)] if rows else []
        lines += [wrap(describe(continuum), "  ") for continuum in self.continua]
        return "\n".join(lines if len(lines) > 1 else [*lines, "  none"])

    def _observables(self) -> str:
        names = self.model.compartments  # those that did not fit the first table
        listed = [*(names if _WIDE < len(names) <= _LONG else ()), *self.model._reported()]
        rows = [[key, *({**e.state, **e.observables}[key] for e in self.equilibria)] for key in listed]
        return (
            table(["", *(f"E{i}" for i in range(1, len(self.equilibria) + 1))], rows, 60)
            if rows and self.equilibria
            else ""
        )

    def _formulas(self) -> str:
        lines = []
        for i, e in enumerate(self.equilibria, 1):
            forms = {c: x for c, x in (e.closed_form or {}).items() if e.state[c]}
            texts = [f"{key} = {x}" for key, x in forms.items()]
            texts = (
                texts if sum(map(len, texts)) < 400 else ["the closed form is long; see --json, --latex or --report"]
            )
            texts += [f"R {key} = {x}" for key, x in e.invasion_formulas.items() if x not in self.formulas.values()]
            lines += [wrap(f"E{i}: {', '.join(texts)}", "  ")] if texts else []
        return "\n".join(["Closed forms:", *lines]) if lines else ""

    def __str__(self) -> str:
        blocks = (
            self.model._label,
            self._numbers(),
            self._equilibria(),
            self._observables(),
            self._formulas(),
            wrap(self.explanation),
            wrap(str(self.global_stability or "")),
        )
        return page(*blocks, notes=self.notes)


def describe(continuum: Continuum) -> str:
    known = ", ".join(f"{key} = {value}" for key, value in continuum.relations.items())
    free = f", for any feasible {', '.join(continuum.free)}" if continuum.free else ""
    return f"A continuum of equilibria{f' with {known}' if known else ''}{free}."


def _equilibrium(field: Field, found: Steady, formulas: Formulas) -> Equilibrium:
    model, state = field.model, field.state(found.point)
    stability, eigenvalues = classify(field, found)
    observables = evaluate(list(model._observables().values()), field.values(seen_from_inside(field, found.point)))
    negligible = 1e-20 * field.scale * field.guarded
    shown = {key: 0.0 if abs(x) < negligible else float(x) for key, x in zip(model._lets, observables, strict=True)}
    absent = [key for key, names in model._contagions().items() if not any(state[c] for c in names)]
    numbers = {key: float(Invasion(field, key).numbers(found.point[None])[0]) for key in absent}
    closed = formulas.state(field, found)
    written = {key: formulas.invasion(field, key, closed, value) for key, value in numbers.items()}
    written_out = {key: formula for key, formula in written.items() if formula not in (None, ZERO)}
    return Equilibrium(
        state, shown, kind_of(model, state), stability, tuple(eigenvalues.tolist()), numbers, written_out, closed
    )


def _with_total(field: Field) -> list[Law]:
    """The conservation laws, with the whole population as the first if it is conserved."""
    if field.laws and np.allclose(field.weights.sum(axis=0), 1):  # they are in reduced echelon form
        return [Law(tuple((c, Fraction(1)) for c in field.model.compartments)), *field.laws[1:]]
    return field.laws


def _cycles(field: Field, equilibria: tuple[Equilibrium, ...]) -> tuple[Cycle, ...]:
    """The cycle that the model's own start leads to, or else the one around an unstable focus."""
    spirals = [e for e in equilibria if any(z.imag and z.real >= 0 for z in e.eigenvalues)]
    if can_shoot(field) or not spirals:
        return ()
    frequency = max(z.imag for z in spirals[0].eigenvalues if z.real >= 0)
    start, centre = field.point(field.model.initial.values()), field.point(spirals[0].state.values())
    cycle = attracting_cycle(field, start, frequency) or attracting_cycle(field, 0.9 * centre + 0.1 * start, frequency)
    return (cycle,) if cycle else ()


def _notes_on(thresholds: Thresholds | None, found: Census) -> list[str]:
    notes = [f"the list of equilibria may be incomplete: {found.why_not}."] if not found.complete else []
    if thresholds is None:
        return [*notes, "no compartments are marked infected, so there are no reproduction numbers."]
    bases = {key: thresholds.base(key) for key in NUMBERS[: 1 + bool(thresholds.model.aware)]}
    notes += [f"{key} is undefined: {base.why_not}." for key, base in bases.items() if base.why_not]
    if at_start := [key for key, base in bases.items() if base.start]:
        notes.append(
            f"the disease-free states form a continuum, so {' and '.join(at_start)} {'are' if at_start[1:] else 'is'} "
            "taken at the initial state with the infected returned to where they came from."
        )
    if thresholds.value("R0") == np.inf:
        notes.append("R0 is infinite: the infected never leave their compartments.")
    return notes


def analyze(model: Model, *, at: float | None = None, budget: float = BUDGET) -> Analysis:
    """Thresholds, equilibria, stability and the verdict.

    `at` freezes a model that changes with time. `budget` is the seconds that each exact step may take.
    """
    model, budget = autonomous(model, at), positive_number(budget, "budget")
    field = Field(model)
    found = census(field, budget=budget)
    thresholds = Thresholds(model, budget=budget, field=field) if model.infected else None
    numbers = {key: thresholds.value(key) if thresholds else None for key in NUMBERS}
    formulas = Formulas(model, budget)
    written = {
        key: formulas.number(thresholds.base(key), numbers[key], key == "R0" or not model.aware) if thresholds else None
        for key in NUMBERS
    }
    equilibria = tuple(_equilibrium(field, each, formulas) for each in found.points)
    verdict, explanation = verdict_on(
        model, [(e.state, e.stability) for e in equilibria], found, numbers["R0_with_awareness"]
    )
    certified = global_stability(field, found, [e.stability for e in equilibria], budget / 4)
    cycles = _cycles(field, equilibria) if verdict == "no stable equilibrium" else ()
    if cycles:
        watched = model.infected or model.compartments[:3]
        spans = ", ".join(
            f"{c} between {show(cycles[0].minimum[c])} and {show(cycles[0].maximum[c])}" for c in watched[:4]
        )
        explanation = (
            "The model has no stable equilibrium. "
            f"It settles on a stable cycle of period {show(cycles[0].period, 8)}, with {spans}."
        )
    return Analysis(
        model=model,
        R0=numbers["R0"],
        R0_with_awareness=numbers["R0_with_awareness"],
        formulas=written,
        elasticities=thresholds.elasticities() if thresholds else {},
        conserved={str(law.of()): float(evaluate([law.of()], model.initial)[0]) for law in _with_total(field)},
        equilibria=equilibria,
        continua=tuple(found.continua),
        cycles=cycles,
        complete=found.complete,
        global_stability=certified,
        verdict=verdict,
        explanation=explanation,
        notes=(*warnings_about(model), *_notes_on(thresholds, found), *formulas.condition()),
    )
