"""Generated code that looks inside an accepted step: for switches, for peaks, and at events."""

from collections.abc import Callable, Sequence
from typing import Any

from epiwary.compiler.code import INT, Array, Function, Value, Variable
from epiwary.compiler.lower import Leaves, lower
from epiwary.compiler.steppers import Stepper
from epiwary.model.expr import name
from epiwary.model.parts import Event

_CASCADE = 20  # rounds of events that set one another off at one instant


class Watcher:
    """`look(t, y, into)` writes each watched level, then each level's slope, then each switch's test."""

    def __init__(
        self, stepper: Stepper, look: Callable[[Value, Array, Array], None], modes: Array, switches: int, peaks: int
    ) -> None:
        self.stepper, self.look, self.modes, self.switches, self.peaks = stepper, look, modes, switches, peaks
        self.code, memory = stepper.stage.code, stepper.stage.memory
        self.count = switches + peaks
        self.start, self.end, self.inside = (memory.take(2 * self.count + switches, self.code.reals) for _ in range(3))
        self.highest, self.highest_at = (memory.take(peaks, self.code.reals) for _ in range(2))

    def _look_at(self, t: Value, h: Value, theta: Value, into: Array) -> None:
        self.stepper.interpolate(theta, self.stepper.trial)
        self.look(t + theta * h, self.stepper.trial, into)

    def _bisect(self, t: Value, h: Value, end: Value, rounds: int, passed: Callable[[], Value]) -> Value:
        """The first place up to `end` where `passed` holds. `inside` is left as it is there."""
        code = self.code
        low, high = code.variable(code.reals), code.variable(code.reals, end)
        for i in code.range(rounds + 1):
            middle = code.select(i < rounds, (low + high) * 0.5, high)
            self._look_at(t, h, middle, self.inside)
            beyond = passed()
            high.set(middle, where=beyond)
            low.set(middle, where=~beyond)
        return high.now()

    def _turn(self, t: Value, h: Value, j: Value, end: Value) -> Value:
        slope = self.count + j
        return self._bisect(t, h, end, 36, lambda: self.inside[slope] * self.start[slope] <= 0.0)

    def _turns(self, h: Value, j: Value) -> Value:
        """Whether level j turns round within the step, by more than rounding noise."""
        before, after = self.start[self.count + j], self.end[self.count + j]
        return ((before > 0.0) ^ (after > 0.0)) & (abs(before) * h > 1e-11 * abs(self.start[j]))

    def _flipped(self, seen: Array) -> Value:
        found = self.code.variable(self.code.bools)
        for j in self.code.range(self.switches):
            found.set(found | seen[2 * self.count + j].differs(self.modes[j]))
        return found.now()

    def find_switch(self, t: Value, h: Value, accepted: Value, theta: Variable, switched: Variable) -> None:
        """Cut `theta` back to the first switch in the step, also one that flips and flips back."""
        code = self.code
        self.look(t, self.stepper.stage.y, self.start)
        self.look(t + h, self.stepper.stage.y_new, self.end)
        if not self.switches:
            return
        switched.set(accepted & self._flipped(self.end))
        for j in code.range(self.switches):
            turns = accepted & self._turns(h, j)
            with code.when(turns):
                there = self._turn(t, h, j, code.constant(1.0, code.reals))
                grazed = turns & self._flipped(self.inside) & (there <= theta)
                theta.set(there, where=grazed)
                switched.set(switched | grazed)
        with code.when(switched):
            theta.set(self._bisect(t, h, theta, 56, lambda: self._flipped(self.inside)), where=switched)
            self._look_at(t, h, theta, self.end)

    def _offer(self, j: Value, value: Value, time: Value, where: Value) -> None:
        higher = where & (value > self.highest[j])
        self.highest_at.set(j, time, higher)
        self.highest.set(j, value, higher)

    def find_peaks(self, t: Value, h: Value, theta: Value, where: Value) -> None:
        for i in self.code.range(self.peaks):
            j = i + self.switches
            self._offer(i, self.start[j], t, where)
            self._offer(i, self.end[j], t + theta * h, where)
            rise = self.start[self.count + j] * h
            crest = where & self._turns(h, j) & (rise > 0.0) & (self.start[j] + 4.0 * rise >= self.highest[i])
            with self.code.when(crest):
                there = self._turn(t, h, j, theta)
                self._offer(i, self.inside[j], t + there * h, crest)


class Events:
    """Per lane, whether each event is ready to fire: 1 yes, 0 not until its condition has failed, -1 never again."""

    def __init__(self, code: Function, events: Sequence[Event], ready: Array) -> None:
        self.code, self.events, self.ready = code, events, ready

    def reset(self, where: Value) -> None:
        for i, event in enumerate(self.events):
            self.ready.set(i, float(event.at_start), where)

    def fire(self, leaves: Leaves, where: Value) -> Value:
        """Apply the events whose condition has turned true, in their order. Gives the lanes in which any did."""
        code = self.code
        rounds, again, ever = code.variable(INT), code.variable(code.bools, where), code.variable(code.bools)
        with code.repeat(lambda: again.any() & (rounds < _CASCADE * bool(self.events))):
            rounds.set(rounds + 1)
            again.set(False)
            for i, event in enumerate(self.events):
                holds, *values = lower(code, [event.condition, *(value for _, value in event.sets)], leaves)
                fires = where & holds.differs(0.0) & (self.ready[i] > 0.0)
                for (key, _), value in zip(event.sets, values, strict=True):
                    place: Any = leaves[name(key)]
                    place[0].set(place[1], value, fires)
                self.ready.set(i, -1.0 if event.once else 0.0, fires)
                self.ready.set(i, 1.0, where & holds.equals(0.0) & self.ready[i].equals(0.0))
                again.set(again | fires)
            ever.set(ever | again)
        return ever.now()
