"""Adaptive tau-leaping, for many runs at once (Cao, Gillespie and Petzold 2006, J. Chem. Phys. 124:044109).

A flow that touches a small compartment fires one jump at a time, so extinction keeps its exact odds. The others
leap at their rates half-way through the step. The exits of a compartment are one multinomial draw, so nobody
leaves twice and no count turns negative.
"""

from typing import Any

import numpy as np

from epiwary.compiler.functions import compiled
from epiwary.compiler.jumps import FROM, TO, UNIT
from epiwary.compiler.lanes import Status
from epiwary.core.arrays import Array
from epiwary.model.calculus import bounds
from epiwary.model.expr import TIME, contains
from epiwary.simulation.batches import Arrays, check_stop, control
from epiwary.simulation.process import Setting

_CHANGE = 0.03  # the most by which a leap is expected to change a compartment or a rate
_SMALL = 30  # individuals


class _Leaper:
    """A row of `z` is one run: its states, its inputs, and the time."""

    def __init__(self, setting: Setting, first: int, count: int) -> None:
        process, rates = setting.mixed[0], [rate / UNIT for rate in setting.mixed[1]]
        self.process, self.rng, self.people = process, np.random.default_rng([setting.seed, first]), process.people
        self.names: list[Any] = [*process.states, *process.inputs, TIME]
        self.rates, self.outputs, self.peaks, self.drifts, self.breaks = (
            compiled(part, self.names)
            for part in (rates, process.outputs, process.peaks, process.drifts, process.breaks)
        )
        spans = [end for pair in bounds(rates, {TIME: (FROM, TO)}) for end in pair]
        self.spans = compiled(spans, [*self.names[:-1], FROM, TO]) if contains(rates, "time") else None
        self.events = [compiled([event.condition, *(x for _, x in event.sets)], self.names) for event in process.events]
        self.changes = np.array(process.changes)
        self.z = np.tile([*setting.first_state, *setting.inputs, 0.0], (count, 1))
        self.ready = np.tile([float(event.at_start) for event in process.events], (count, 1))
        self.ends = np.zeros((count, process.end_width))
        self.ends[:, :-3:2] = -np.inf

    def settle(self, runs: Array) -> None:
        """Fire events and note peaks."""
        for _ in range(20):
            values, fired = self.peaks(self.z[runs]), False
            higher = values > self.ends[runs, :-3:2]
            self.ends[runs, 1:-3:2] = np.where(higher, self.z[runs, -1:], self.ends[runs, 1:-3:2])
            self.ends[runs, :-3:2] = np.where(higher, values, self.ends[runs, :-3:2])
            for i, (event, function) in enumerate(zip(self.process.events, self.events, strict=True)):
                new = function(self.z[runs])
                fires = (new[:, 0] != 0) & (self.ready[runs, i] > 0)
                self.z[np.ix_(runs[fires], [self.names.index(key) for key, _ in event.sets])] = new[fires, 1:]
                self.ready[runs[fires], i] = -event.once
                self.ready[runs[(new[:, 0] == 0) & (self.ready[runs, i] == 0)], i] = 1
                fired |= fires.any()
            if not fired:
                return

    def _step_size(self, z: Array, rates: Array, single: Array, room: Array) -> Array:
        moves, leaping = self.changes[:, : self.people], rates * ~single
        allowed = np.maximum(_CHANGE * z[:, : self.people], 1)
        turnover = leaping @ np.maximum(-moves, 0)
        limits = [allowed / np.abs(leaping @ moves), allowed**2 / (leaping @ moves**2), 4 * allowed / turnover]
        tau = np.minimum(np.min(limits, axis=(0, 2)), room)
        for _ in range(60) if self.spans else ():  # until the passing of time changes no rate by much
            ends = self.spans(np.column_stack([z, z[:, -1] + tau]))  # type: ignore[misc]
            spread = ends[:, 1::2] - ends[:, ::2]
            rough = ((spread > _CHANGE * rates) & (spread * tau[:, None] > 1e-4)).any(axis=1)
            if not rough.any():
                break
            tau[rough] *= 0.5
        return tau

    def _draw(self, counts: Array, expected: Array) -> Array:
        """How often each flow fires. Exits are drawn one after another from those who are left."""
        fired, left, unspent = np.zeros_like(expected), counts.copy(), counts.copy()
        for j, row in enumerate(self.changes[:, : self.people]):
            sources = np.flatnonzero(row < 0)
            if not len(sources):
                fired[:, j] = self.rng.poisson(expected[:, j])
                continue
            able = np.floor(left[:, sources] / -row[sources]).min(axis=1)
            odds = expected[:, j] / np.maximum((unspent[:, sources] / -row[sources]).min(axis=1), 1e-300)
            fired[:, j] = self.rng.binomial(able.astype(np.int64), np.minimum(odds, 1))
            left[:, sources] += fired[:, j, None] * row[sources]
            unspent[:, sources] += expected[:, j, None] * row[sources]
        return fired

    def leap(self, runs: Array, until: float) -> None:
        z, size = self.z[runs], len(self.process.states)
        rates, breaks = self.rates(z), self.breaks(z)
        if not (rates >= 0).all() or not (rates < 1e17).all():
            self.ends[runs, -2:] = z[0, -1], Status.BAD_RATE
            return
        stop = np.where(breaks >= z[:, -1:], breaks * (1 + 4e-16) + 1e-300, np.inf).min(axis=1, initial=until)
        single = (z[:, : self.people] < _SMALL) @ (self.changes[:, : self.people] != 0).T
        tau = self._step_size(z, rates, single, stop - z[:, -1])
        middle = z.copy()
        middle[:, -1] += tau / 2
        sums = np.cumsum(single * (np.maximum(self.rates(middle), 0) if self.spans else rates), axis=1)
        wait = self.rng.exponential(size=len(z)) / sums[:, -1]
        one = np.flatnonzero(wait < tau)
        tau = np.minimum(tau, wait)
        middle[:, :size] += (rates * ~single * tau[:, None] / 2) @ self.changes
        middle[:, -1] = z[:, -1] + tau / 2
        fired = self._draw(z[:, : self.people], np.maximum(self.rates(middle), 0) * ~single * tau[:, None])
        z[:, :size] += fired @ self.changes + self.drifts(middle) * tau[:, None]
        chosen = self.changes[(self.rng.random((len(one), 1)) * sums[one, -1:] >= sums[one]).sum(axis=1)]
        possible = (z[one, : self.people] + chosen[:, : self.people] >= 0).all(axis=1)
        z[one[possible], :size] += chosen[possible]
        z[:, -1] = np.where(tau >= stop - z[:, -1], stop, z[:, -1] + tau)
        self.z[runs] = z
        self.ends[runs, -3] += fired.sum(axis=1)
        self.ends[runs[one[possible]], -3] += 1
        self.settle(runs)


def run_leaping(setting: Setting, task: tuple[int, int, bool]) -> Arrays:
    leaper, series = _Leaper(setting, task[0], task[1] - task[0]), []
    leaper.settle(np.arange(len(leaper.z)))
    with np.errstate(all="ignore"):
        for time in setting.times:
            while len(runs := np.flatnonzero(leaper.z[:, -1] < time)) and not leaper.ends[:, -1].any():
                check_stop()
                leaper.leap(runs, time)
            series.append(leaper.outputs(leaper.z))
            control().view(float)[1] = time / setting.times[-1]
    return setting.summary(np.stack(series, axis=1), leaper.ends)
