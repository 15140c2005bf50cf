"""`optimize`: the cheapest mix of levers that meets some conditions."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiwary.analysis.analyze import analyze
from epiwary.analysis.verdict import is_endemic
from epiwary.core.arrays import Array
from epiwary.core.errors import ComputationError, InputError, positive_number, whole_number
from epiwary.core.progress import Progress
from epiwary.core.result import Result, join_columns, page, show, table, wrap
from epiwary.inference.levers import Campaign, read_conditions, with_phases
from epiwary.model.expr import num
from epiwary.model.model import Model, require_model
from epiwary.model.reading import as_list, as_spans, read_span
from epiwary.model.structure import warnings_about
from epiwary.simulation.batches import Batch
from epiwary.simulation.measures import parse_measure

_ROOM = 1e-9  # kept inside each condition, so that a strict one holds whatever the solver's error
_GENERATIONS = 200
_STEP = 1e-6  # of a lever's range, for differences


@dataclass(frozen=True)
class Outcome:
    """A condition at the chosen mix, in the phase where it is tightest."""

    condition: str
    value: float
    limit: float
    met: bool


@dataclass(frozen=True, repr=False)
class Optimum(Result):
    model: Model  # with the mix; later phases are events
    options: Mapping[str, Any]
    feasible: bool  # if not, the mix is the one that comes closest
    cost: float
    phases: tuple[float, ...]  # their starting times
    mix: Mapping[str, tuple[float, ...]]  # each lever's value in each phase
    conditions: tuple[Outcome, ...]
    can_persist: bool | None  # whether a stable endemic state remains although the disease cannot invade
    notes: tuple[str, ...]

    def _columns(self) -> Mapping[str, Any]:
        return join_columns({"from": self.phases}, self.mix)

    def __str__(self) -> str:
        verdict = f"The cheapest mix found costs {show(self.cost, 8)}:"
        if not self.feasible:
            verdict = "No mix was found within these ranges that meets the conditions. This one comes closest:"
        header = [f"from t = {t:g}" for t in self.phases] if self.phases[1:] else ["value"]
        mix = table(["", *header], [[key, *(show(x, 8) for x in values)] for key, values in self.mix.items()])
        rows = [[c.condition, show(c.value, 8), "met" if c.met else "NOT met"] for c in self.conditions]
        conditions = table(["condition", "value", ""], rows) if rows else ""
        return page(self.model._label, f"{wrap(verdict)}\n{mix}", conditions, notes=self.notes)


class _Search:
    """In the unit box: differential evolution over all of it, then SLSQP from the best point."""

    def __init__(self, campaign: Campaign, low: Array, high: Array, seed: int) -> None:
        self.campaign, self.low, self.high, self.rng = campaign, low, high, np.random.default_rng(seed)
        size = len(low)
        # Cheap mixes are often sparse, or far below the top of a generous range.
        shaped = self.rng.random((2048, size)) ** self.rng.choice([1, 1, 3, 8], (2048, 1))
        corners = np.vstack([np.zeros(size), np.ones(size), np.eye(size)])
        self.first = np.vstack(
            [corners, shaped * (self.rng.random(shaped.shape) < self.rng.choice([0.6, 1], (2048, 1)))]
        )
        costs, room = self.at(self.first)
        usable = np.isfinite(costs) & (room > -1e6).all(axis=1)
        if not usable.any():
            raise ComputationError(
                "the cost or a condition has no value for any mix. If the model never rests, pass --until."
            )
        self.failures, self.scale = float(1 - usable.mean()), float(np.abs(costs[usable]).mean()) or 1.0

    def at(self, points: Array) -> tuple[Array, Array]:
        costs, room = self.campaign(self.low + (self.high - self.low) * np.clip(points, 0, 1))
        return costs, room.reshape(len(points), -1)

    def merit(self, points: Array) -> Array:
        """Lower is better, and every mix that meets the conditions is better than any that does not."""
        costs, room = self.at(points)
        broken = np.maximum(_ROOM / 2 - room, 0).sum(axis=1)
        return np.where(
            np.isfinite(costs), np.where(broken > 0, 2 + np.log1p(broken), np.arctan(costs / self.scale)), 99
        )

    def evolved(self) -> Array:
        from scipy.optimize import differential_evolution

        count, ranks = max(48, 12 * len(self.low)), np.argsort(self.merit(self.first), kind="stable")
        population = self.first[np.append(ranks[: count // 2], self.rng.choice(ranks[count // 2 :], count // 2, False))]
        with Progress("searching", _GENERATIONS) as progress:
            return differential_evolution(
                lambda x: self.merit(x.T),
                [(0, 1)] * len(self.low),
                init=population,
                maxiter=_GENERATIONS,
                tol=1e-3,
                rng=self.rng,
                polish=False,
                vectorized=True,
                updating="deferred",
                callback=lambda intermediate_result: progress.update(intermediate_result.nit),
            ).x

    def polished(self, start: Array) -> Array:
        from scipy.optimize import minimize

        @functools.lru_cache(4)
        def linear(key: bytes) -> tuple[Array, Array]:
            x, unit = np.clip(np.frombuffer(key), 0, 1), _STEP * np.eye(len(start))
            up, down = np.minimum(x + unit, 1), np.maximum(x - unit, 0)
            costs, room = self.at(np.vstack([x, up, down]))
            both = np.nan_to_num(np.column_stack([costs / self.scale, room - _ROOM]), nan=1e6)
            return both[0], (both[1 : len(x) + 1] - both[len(x) + 1 :]).T / np.diag(up - down)

        limits = {
            "type": "ineq",
            "fun": lambda x: linear(x.tobytes())[0][1:],
            "jac": lambda x: linear(x.tobytes())[1][1:],
        }
        found = minimize(
            lambda x: (linear(x.tobytes())[0][0], linear(x.tobytes())[1][0].copy()),
            start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[limits] * bool(self.campaign.conditions),
            options={"ftol": 1e-13, "maxiter": 100},
        ).x
        found = np.where(found < 1e-10, 0, np.where(found > 1 - 1e-10, 1, found))
        # SLSQP may end just outside, so the way back to the start is tried too.
        line = found + np.append(0, np.geomspace(1e-10, 1, 60))[:, None] * (start - found)
        return line[np.argmin(self.merit(line))]


def _phase_starts(phases: Any, until: float | None) -> tuple[float, ...]:
    if phases is None:
        return (0.0,)
    if until is None:
        raise InputError("phases need an end time. Pass --until.")
    if np.isscalar(phases):
        return tuple(np.linspace(0, until, whole_number(phases, "phases", 1, 50), endpoint=False).tolist())
    later = [positive_number(t, "the start of a phase") for t in as_list(phases, "phases") if t not in (0, "0")]
    if (np.diff([*later, until]) <= 0).any():
        raise InputError("the phases must begin at rising times, all before --until.")
    return (0.0, *later)


def _persistence(model: Model, notes: list[str]) -> bool | None:
    """Whether the disease can stay where it cannot invade."""
    try:
        found = analyze(model, at=0, budget=2) if model.infected else None
    except (InputError, ComputationError):
        found = None
    if found is None or found.R0_with_awareness is None or found.R0_with_awareness > 1 + 1e-6:
        return None
    endemic = [e for e in found.equilibria if is_endemic(model, e.state)]
    levels = [sum(e.state[c] for c in model.infected) for e in endemic if e.stability == "stable"]
    if levels:
        notes.append(
            "with this mix the disease cannot invade, yet it can persist: if it is already there, it can stay at "
            f"{show(max(levels))} infected. Use bifurcate to find the level from which it cannot."
        )
    elif endemic or not found.complete:
        notes.append("the disease cannot invade, but it is undecided whether it can persist. Look at bifurcate.")
        return None
    return bool(levels)


def optimize(
    model: Model,
    vary: Mapping[str, Any],
    cost: str,
    subject_to: Sequence[str] = (),
    *,
    until: float | None = None,
    phases: int | Sequence[float] | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Optimum:
    """The values of the levers in `vary`, each within its (low, high), at which the measure `cost` is least.

    `subject_to` lists conditions on measures. `phases` is a number of equal phases, or their starting times.
    """
    spans = {}
    for typed, span in as_spans(vary, "vary").items():
        key = require_model(model)._parameter(typed)
        if span is None and not model._parameters[key].range:
            raise InputError(f"the lever {key} has no range. Give one, as --vary {key}=0:5.")
        if any(key in dict(event.sets) for event in model._events):
            raise InputError(f"the lever {key} is also set by an event of the model. Remove the event, and use phases.")
        spans[key] = read_span(key, model._parameters[key].range if span is None else span)
    if not spans:
        raise InputError("name the levers, such as --vary aC=0:5.")
    until, texts = None if until is None else positive_number(until, "until"), as_list(subject_to, "subject_to")
    starts, conditions = _phase_starts(phases, until), read_conditions(texts, model)
    campaign = Campaign(model, tuple(spans), starts, until, parse_measure(cost, model), conditions, Batch(threads))
    low, high = np.tile(np.array(list(spans.values())).T, len(starts))
    search = _Search(campaign, low, high, whole_number(seed, "seed", 0, 2**32 - 1))
    best = np.array([float(f"{x:.12g}") for x in low + (high - low) * search.polished(search.evolved())])
    (total,), (room,) = campaign(best[None])
    sides, by_phase = (
        campaign.sides(best[None])[:, 0],
        [dict(zip(spans, row, strict=True)) for row in best.reshape(len(starts), -1).tolist()],
    )
    outcomes = tuple(
        Outcome(each.text, float(left[np.argmin(own)]), float(right[np.argmin(own)]), bool(own.min() >= 0))
        for each, left, right, own in zip(conditions, sides[1::2], sides[2::2], room, strict=True)
    )
    chosen = with_phases(
        model.set(by_phase[0]), starts, [{k: num(x) for k, x in each.items()} for each in by_phase[1:]]
    )
    notes = [
        *warnings_about(chosen),
        "this comes from a global search and a local polish; it is not proved to be the best.",
    ]
    if search.failures:
        notes.append(
            f"{search.failures:.0%} of the first mixes gave no value for the cost or a condition, and were ruled out."
        )
    if topped := [key for key, (_, top) in spans.items() if any(each[key] == top for each in by_phase)]:
        notes.append(f"at the top of its range: {', '.join(topped)}. A wider range may do better.")
    return Optimum(
        model=chosen,
        options={"vary": spans, "cost": cost, "subject_to": texts, "until": until, "seed": seed},
        feasible=all(each.met for each in outcomes),
        cost=float(total),
        phases=starts,
        mix={key: tuple(each[key] for each in by_phase) for key in spans},
        conditions=outcomes,
        can_persist=_persistence(model.set(by_phase[-1]), notes),
        notes=tuple(notes),
    )
