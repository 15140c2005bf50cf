"""Claims about a value: a formula for it, or a number as printed."""

import re
from decimal import Decimal
from typing import Any

import numpy as np

from epiwary.analysis.bifurcate import bifurcate
from epiwary.analysis.claims.claim import CannotTell, Mismatch
from epiwary.analysis.claims.kind import AboutEquilibria, Attempt, Kind, imbalance, numbers, steady_at
from epiwary.analysis.claims.sampling import is_close
from epiwary.analysis.closed_forms import Formulas
from epiwary.analysis.continuation.normal_forms import bogdanov_takens
from epiwary.analysis.equilibria import census, classify
from epiwary.analysis.exact import doubts
from epiwary.analysis.exact.doubts import versus_zero
from epiwary.analysis.field import Field
from epiwary.analysis.linearization import seen_from_inside
from epiwary.analysis.sweep import sweep
from epiwary.analysis.thresholds import Invasion, Thresholds
from epiwary.core.errors import ComputationError, InputError, quoted, unknown
from epiwary.model.calculus import jacobian
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import ONE, ZERO, Expr, name, substitute
from epiwary.model.model import CONTAGIONS
from epiwary.model.parser import NUMBER
from epiwary.model.reading import as_table, as_text, resolve
from epiwary.model.spelling import plain_signs
from epiwary.model.structure import conservation_laws
from epiwary.simulation.measures import NUMBERS

_COEFFICIENTS = ("a2", "b2", "a3", "b3", "a4", "b3_prime")


class Formula(Kind):
    """For R0 or R0_with_awareness; for an invasion number or a normal-form coefficient `at` a state; or for the
    value of a parameter at which a contagion (`of`) has invasion number one."""

    theory = "the next-generation matrix"

    def prepare(self) -> None:
        claim = self.claim
        if len(as_table(claim.body, "formula")) != 1:
            raise InputError('give one formula to a claim, such as formula = { R0 = "beta/gamma" }.')
        ((key, text),) = claim.body.items()
        self.key, known = key, (*NUMBERS, *CONTAGIONS, *_COEFFICIENTS)
        self.parameter = (
            claim.whole._names.find(key)
            if claim.whole._names.find(key) in claim.whole.parameters and "at" not in claim.entry
            else None
        )
        if self.parameter is None and key not in known:
            raise unknown("quantity", key, [*known, *claim.whole.parameters])
        claim.settle({self.parameter: claim._parsed(text, "formula")} if self.parameter else None)
        self.claimed = ONE if self.parameter else claim.expression(text, "formula")
        self.contagion = key if key in CONTAGIONS else claim.entry.get("of", "infected")
        self.state = claim.state(claim.entry["at"], "at") if "at" in claim.entry else None
        self.number = key if key in NUMBERS else NUMBERS[self.contagion == "infected"]
        if key in _COEFFICIENTS and not self.parameter:
            if self.state is None:
                raise InputError('say at which equilibrium, as at = { S = "..." }.')
        elif self.contagion not in claim.model._contagions():
            raise InputError(f"the model has no {self.contagion} compartments.")
        self.most_samples = 40 if key in _COEFFICIENTS or "pairs" in claim.entry else 200

    def _true_value(self, field: Field, second: bool) -> float:
        if self.state is not None:
            point = steady_at(field, self.state).point
            if self.key not in _COEFFICIENTS:
                return float(Invasion(field, self.contagion).numbers(point[None])[0])
            form = bogdanov_takens(field, point, exactly=not second)
            return np.nan if form is None or form[self.key] is None else form[self.key]
        base = Thresholds(field.model, budget=0 if second else 3, field=field).base(self.number)
        if base.why_not:
            raise CannotTell(base.why_not)
        point = base.steady.point[None] if base.steady else base.points(base.field.parameters[None])
        return float(Invasion(base.field if self.contagion == "infected" else field, self.contagion).numbers(point)[0])

    def test(self, field: Field, second: bool) -> Mismatch | None:
        if self.state and (wrong := imbalance(field, steady_at(field, self.state), second)):
            return wrong
        (claimed,), true = numbers([self.claimed], field.model._values), self._true_value(field, second)
        if np.isnan(true):
            raise CannotTell("the quantity is undefined there")
        if is_close(
            claimed, true, 1e-3 * max(field.model.parameters.values(), default=1) * (self.key in _COEFFICIENTS)
        ):
            return None
        if is_close(claimed / 1000 + true * 0.999, true):
            raise CannotTell("the two values differ by what may be rounding")
        return self._threshold_instead(field, true) if self.parameter and not second else Mismatch(float(claimed), true)

    def _threshold_instead(self, field: Field, number: float) -> Mismatch:
        values, key = self.claim.all_values(field.model._values), str(self.parameter)
        span = float(values[key]) / 100, float(values[key]) * 100
        found = [
            p.parameters[key]
            for p in bifurcate(self.claim.whole.set(values), {key: span}).points
            if p.contagion == self.contagion
        ]
        true = min(
            found,
            key=lambda x: abs(np.log(x / float(values[key]))),
            default=f"the invasion number is {number:.6g} there",
        )
        return Mismatch(float(values[key]), true, None, f"bifurcate --vary {key}={span[0]:.3g}:{span[1]:.3g}")

    def attempts(self, field: Field) -> list[Attempt]:
        if field.guarded or (self.key in _COEFFICIENTS and not self.parameter):
            return []
        state, settling, own, more = self.state, None, field, []
        if state is None:
            base = Thresholds(field.model, field=field).base(self.number)
            closed = base.start or (
                base.steady
                and Formulas(field.model, self.claim.budget, name_totals=False).state(base.field, base.steady)
            )
            if not closed:
                return []
            state, own, model = (
                resolve(closed, "closed forms"),
                base.field if self.contagion == "infected" else field,
                base.field.model,
            )
            if base.steady:
                blank, kept = dict.fromkeys(base.empty, ZERO), [c for c in model.compartments if c not in base.empty]
                laws = [law.of() - law.of(model._initial) for law in conservation_laws(model, self.claim.free)]
                equations = substitute([*model._field, *laws], blank)
                given = [*versus_zero(">=", *map(name, kept)), *versus_zero("==", *equations)]
                settling = (
                    given,
                    jacobian([equations[i] for i in field.indices(kept)], kept),
                    [name(c) - state[c] for c in kept],
                )
                more = [[each] for each in versus_zero("<", *state.values())]
        else:
            more = [[each] for each in versus_zero("!=", *substitute(self.equations, state))]
        invasion = Invasion(own, self.contagion)
        new, moves = (
            [substitute(row, state) for row in jacobian(part, invasion.names)]
            for part in (invasion.new, invasion.moves)
        )
        return [(doubts.about_number, self.claimed, new, moves, more, settling)]


class Number(AboutEquilibria):
    """A printed value of a measure, or of something at an equilibrium or a special point."""

    def prepare(self) -> None:
        claim = self.claim
        claim.settle()
        self.printed = plain_signs(str(claim.body)).strip()
        if (
            not re.fullmatch(rf"[-+]?{NUMBER}", self.printed)
            or abs(Decimal(self.printed).adjusted()) > 300
            or "of" not in claim.entry
        ):
            raise InputError(
                'write the number as printed and what it is, such as number = "1.65", of = "R0"; '
                f"not {quoted(claim.body)}."
            )
        self.of, self.point = as_text(claim.entry["of"], "of"), claim.entry.get("point")
        self.vary = as_table(claim.entry.get("vary"), "vary")
        if bool(self.vary) != (self.point not in (None, "endemic", "disease-free", "stable")):
            raise InputError(
                'point is "endemic", "disease-free" or "stable"; or, with vary = { a = [LO, HI] }, '
                'a type such as "hopf".'
            )
        self.is_exact = False

    def _at_special_points(self, model: Any, second: bool) -> tuple[list[float], str]:
        spans = {key: [float(x) for x in span] for key, span in self.vary.items()}
        result = bifurcate(
            model, {key: (low + second * (high - low) / 997, high) for key, (low, high) in spans.items()}
        )
        points = [
            p
            for p in result.points
            if self.point == p.type or (p.type == "transcritical" and self.point == p.contagion)
        ]
        self.is_exact = bool(points) and all(p.normal_form.get("exact") for p in points)
        command = "bifurcate " + " ".join(f"--vary {key}={low:g}:{high:g}" for key, (low, high) in spans.items())
        if any(self.of in p.normal_form for p in points) and not model._names.find(self.of):
            return [p.normal_form[self.of] for p in points if p.normal_form.get(self.of) is not None], command
        field, expression = Field(model, list(result.ranges)), self._quantity()
        places = [seen_from_inside(field, field.point(p.state.values(), list(p.parameters.values()))) for p in points]
        return [float(evaluate([expression], field.values(place))[0]) for place in places], command

    def _quantity(self) -> Expr:
        return self.claim.whole._inline([self.claim._parsed(self.of, "of")])[0]

    def test(self, field: Field, second: bool) -> Mismatch | None:
        model, command = self.claim.whole.set(self.claim.all_values({})), "analyze"
        if self.vary:
            values, command = self._at_special_points(model, second)
        elif self.point:
            field = Field(model)
            found, infected = census(field, budget=0 if second else 3), field.indices(model.infected)
            chosen = [
                p
                for p in found.points
                if self.point in ("endemic" if p.point[infected].any() else "disease-free", classify(field, p)[0])
            ]
            values = [
                float(evaluate([self._quantity()], field.values(seen_from_inside(field, p.point)))[0]) for p in chosen
            ]
            self.is_exact = found.complete
        else:
            key, until = next(iter(model.parameters), model.compartments[0]), self.claim.entry.get("until")
            value = {**model.parameters, **model.initial}[key]
            run = sweep(model, {key: [value]}, until, measures=[self.of], rtol=1e-12 if second else None)
            if run.failed[0]:
                raise ComputationError(run.notes[-1])
            values, command = (
                run.measures[self.of].tolist(),
                f"sweep --vary {key}={value:g}:{value:g}:1 --measure {quoted(self.of, 999)}"
                + f" --until {until}" * bool(until),
            )
        printed = Decimal(self.printed)
        slack = 0.5 * 10.0 ** int(printed.as_tuple().exponent) * (1 + 1e-9)
        self.true = min(values, key=lambda x: abs(x - float(printed)), default=None)
        if self.true is not None and abs(self.true - float(printed)) <= slack:
            return None
        return Mismatch(
            float(printed), f"there is no {self.point} point" if self.true is None else self.true, None, command
        )

    def proof_at_one_point(self, field: Field) -> str:
        return f"exact arithmetic, which gives {self.true:.10g}" * self.is_exact
