"""What a model expects of each observation, and the derivatives of that by the estimated parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from epiwary.compiler.system import System, depending_on, find_switches, with_derivatives
from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, quoted
from epiwary.inference.observations import Observed
from epiwary.model.calculus import partial
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import TIME, Expr, name, names_in, substitute, walk
from epiwary.model.expr import replace as replace_parts
from epiwary.model.model import Model
from epiwary.simulation.measures import Measures
from epiwary.simulation.ode import RTOL, solve

_MOST_STEPS = 2e4  # per 100 observations; a trial point that needs more is absurd, and is given up
_MOST_OPERATIONS = 40_000  # in the equations for the derivatives; past it, differences are the faster way
_DIFFERENCE = 1e-4  # central differences of solutions good to 1e-10 keep about six digits at this step
_THEN = "@then "  # before a name: its value at the start of the interval


def _jumps_move(system: System, estimated: Sequence[str]) -> bool:
    """Whether the moment of a jump may depend on the estimates. The derivative equations would miss that."""
    tests = [*find_switches(replace(system, kinks=False)).fresh, *(event.condition for event in system.events)]
    changed = [key for event in system.events for key, _ in event.sets]
    return not depending_on(tests, map(name, [*estimated, *system.states, *changed])).isdisjoint(tests)


class Prediction:
    def __init__(self, model: Model, series: Sequence[Observed], estimated: Sequence[str]) -> None:
        self.model, self.series, self.estimated = model, series, estimated
        measures = Measures(model, [each.measure for each in series])
        if measures.peaks or measures.finals or measures.numbers:
            raise InputError(
                f"{quoted(', '.join(measures.texts))}: a column is compared with a measure at each time, such as I or "
                "new(S -> I), and not with a peak, a final value or R0."
            )
        self.watched, self.system = measures.watched, measures.system()
        self.formulas = [self._formula(x, each) for x, each in zip(measures.formulas, series, strict=True)]
        self.times, places = np.unique(np.concatenate([x for s in series for x in (s.since, s.t)]), return_inverse=True)
        self.places = np.split(places, np.cumsum([len(s.t) for s in series for _ in range(2)])[:-1])
        self.columns = [self.system.inputs.index(key) for key in estimated]
        self.starts = [start for start in self.system.starts if start.op != "num"]
        too_large = len(walk(self.system.field)) * len(estimated) > _MOST_OPERATIONS
        self.exact = not too_large and not _jumps_move(self.system, estimated)

    def _formula(self, formula: Expr, series: Observed) -> Expr:
        earlier = {key: name(_THEN + key) for key in self.watched}
        if series.differenced:
            moved = {name(key): then for key, then in earlier.items()} | {TIME: name(_THEN)}
            return formula - replace_parts([formula], moved)[0]
        return substitute([formula], {f"@new {key}": name(key) - then for key, then in earlier.items()})[0]

    @cached_property
    def _with_slopes(self) -> System:
        seeds = {key: f"@seed {key}" for key in self.estimated}
        seeded = replace(self.system, inputs=(*self.system.inputs, *seeds.values()))
        return with_derivatives(seeded, [{key: name(seed)} for key, seed in seeds.items()])

    @cached_property
    def _partials(self) -> list[dict[str, Expr]]:
        moving = {*self.estimated, *self.watched, *(_THEN + key for key in self.watched)}
        return [{key: partial([x], key)[0] for key in names_in(x) if key in moving} for x in self.formulas]

    def _solved(self, system: System, values: Array, seeds: Array | None, rtol: float, tuned: bool) -> Array:
        """(row, time, output); NaN throughout for a row that fails or starts negative."""
        rows = np.tile(np.array(list(self.model.parameters.values())), (len(values), 1))
        rows[:, self.columns] = values
        bad = np.zeros(len(rows), dtype=bool)
        for start in evaluate(self.starts, dict(zip(self.system.inputs, rows.T, strict=True))):
            bad |= ~(np.asarray(start) >= (-np.inf if self.model._allow_negative else 0))
        rows = rows if seeds is None else np.hstack([rows, seeds])
        # A floor far below one person spares following an emptied class down to 1e-300.
        most = _MOST_STEPS * max(1, len(self.times) / 100)
        run = solve(
            system, rows[~bad], self.times, rtol, tuned=tuned or len(system.states) > 16, atol=rtol**2, most_steps=most
        )
        solved = np.full((len(rows), len(self.times), len(system.outputs)), np.nan)
        solved[~bad] = np.where(run.status[:, None, None] == 0, run.series, np.nan)
        return solved

    def _at(self, number: int, roots: Sequence[Expr], values: Array, solved: Array) -> list[Any]:
        """The expressions at each row and each observation of one series."""
        then, now = self.places[2 * number], self.places[2 * number + 1]
        known: dict[str, Any] = {**self.model.parameters, _THEN: self.times[then]}
        known |= {key: column[:, None] for key, column in zip(self.estimated, values.T, strict=True)}
        for i, key in enumerate(self.watched):
            known[key], known[_THEN + key] = solved[:, now, i], solved[:, then, i]
        return [x + np.zeros((len(values), len(now))) for x in evaluate(roots, known, self.times[now])]

    def means(self, values: Array, rtol: float = RTOL, tuned: bool = False) -> list[Array]:
        """For each series, (row, observation)."""
        solved = self._solved(self.system, values, None, rtol, tuned)
        return [self._at(i, [formula], values, solved)[0] for i, formula in enumerate(self.formulas)]

    def linearized(self, values: Array, seeds: Array, rtol: float = RTOL) -> list[tuple[Array, Array]]:
        """The means, and their derivatives (row, observation, parameter) as each parameter moves at its seed."""
        if not self.exact:
            return self._differenced(values, seeds)
        count, width = len(self.estimated), len(self.watched)
        solved = self._solved(self._with_slopes, values, seeds, rtol, False)
        motion = solved[:, :, width:].reshape(len(values), len(self.times), count, width)
        results = []
        for i, (formula, partials) in enumerate(zip(self.formulas, self._partials, strict=True)):
            mean, *factors = self._at(i, [formula, *partials.values()], values, solved)
            slopes = np.zeros((*mean.shape, count))
            for key, factor in zip(partials, factors, strict=True):
                if (plain := key.removeprefix(_THEN)) in self.watched:
                    slopes += (
                        factor[..., None]
                        * motion[..., self.watched.index(plain)][:, self.places[2 * i + (plain == key)]]
                    )
                else:
                    slopes[..., self.estimated.index(key)] += factor * seeds[:, [self.estimated.index(key)]]
            results.append((mean, slopes))
        return results

    def _differenced(self, values: Array, seeds: Array) -> list[tuple[Array, Array]]:
        count = len(self.estimated)
        shifts = _DIFFERENCE * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
        trials = values[:, None] + shifts * seeds[:, None]
        results = []
        for means in self.means(trials.reshape(-1, count)):
            table = means.reshape(len(values), len(shifts), -1).swapaxes(1, 2)
            mean, up, down = table[..., :1], table[..., 1 : count + 1], table[..., count + 1 :]
            one_sided = np.where(np.isnan(up), mean - down, up - mean) / _DIFFERENCE  # at the edge of what can be run
            central = (up - down) / (2 * _DIFFERENCE)
            results.append((mean[..., 0], np.where(np.isnan(central), one_sided, central)))
        return results
