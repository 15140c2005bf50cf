"""The ODE kernel: method and model fused in one function, with a run and its own step size in each lane."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from llvmlite import ir

from epiwary.compiler import jit, taylor
from epiwary.compiler.code import INT, REAL, Array, Function, Value, Workspace
from epiwary.compiler.lanes import Lanes, Status
from epiwary.compiler.lower import lower, rough_root, stored, write
from epiwary.compiler.steppers import DormandPrince, Rodas, Stage, Stepper
from epiwary.compiler.system import System, find_switches, last_known_change, resolving_clocks
from epiwary.compiler.watching import Events, Watcher
from epiwary.model.calculus import along
from epiwary.model.expr import ONE, TIME, Expr, name, walk

# The error is relative in every compartment, down to the smallest floats, so a trough of 1e-30 keeps its digits.
# Only one that is exactly empty gets an absolute tolerance, until it fills: no step is relatively exact from zero.
_SMALLEST, _EMPTY = 1e-290, 1e-25
_CHECK_RATIO = 1.9318516525781366  # between the times at which a run is tested for rest; irrational, to match no period
_AT_REST = 1e-8  # exactly at a threshold the approach is like 1/t, and rounding stalls it not far below this
_EARLY_STEPS = 30.0  # the time that these take is the scale of the fast dynamics
_SAME_TIME = 1e-12


class Options(NamedTuple):
    rtol: float
    atol: float  # as a share of the population; 0 for purely relative errors
    most_steps: float
    longest_step: float
    settle: float  # 1 to go on after the last time until the state rests
    peaks_until: float


class _Writer:
    """Writes the kernel. Each method is one part of its loop."""

    def __init__(self, system: System, lanes: int, method: str | int, unrolled: bool) -> None:
        self.system, self.module, self.unrolled = system, ir.Module(), unrolled
        self.switches, self.size = find_switches(system), len(system.states)
        signature = [INT, [REAL], INT, [REAL], [REAL], [REAL], [REAL], [INT], [REAL]]
        self.code = code = Function(self.module, "run", signature, lanes)
        count, self.rows, self.points, self.times, self.series, self.ends, options, self.control, block = code.arguments
        self.options: Any = Options(*(options[i] for i in range(len(Options._fields))))
        self.memory = memory = Workspace(block)
        self.lanes = Lanes(code, memory, count)
        self.y, self.y_new, self.slope, self.slope_new, self.floor, self.earlier = (
            memory.take(self.size, code.reals) for _ in range(6)
        )
        self.p, self.modes = (
            memory.take(len(system.inputs), code.reals),
            memory.take(len(self.switches.modes), code.reals),
        )
        self.row = memory.take(end_width(system), code.reals)
        self.written, self.next_time = memory.take(1, code.ints), memory.take(1, code.reals)
        self.t, self.h, self.target, self.population, self.steps, self.strain, self.stutter, self.early = (
            code.variable(code.reals) for _ in range(8)
        )
        self.fresh = code.variable(code.bools)
        self.last_time = self.times[self.points - 1]
        self.events = Events(code, system.events, memory.take(len(system.events), code.reals))
        self.field = self.routine("field", self.switches.field, unrolled)
        self.observe = self.routine("observe", system.outputs, unrolled)
        arrays = self.y, self.y_new, self.slope, self.slope_new
        tangent: Any = self.tangent() if method == "implicit" else None
        stage = Stage(code, memory, self.size, *arrays, self.field, tangent, self.tolerance, self.each)
        self.stepper: Stepper
        if isinstance(method, int):
            series = taylor.prepared(self.switches.field, system.states) or []
            self.stepper = taylor.Taylor(
                stage, series, system.states, self.leaves(self.t, self.y, self.p, self.modes), method
            )
        else:
            self.stepper = (Rodas if method == "implicit" else DormandPrince)(stage)
        levels = [*self.switches.levels, *system.peaks]
        motion = {TIME: ONE} | dict(zip(map(name, system.states), self.switches.field, strict=True))
        look = self.routine("look", [*levels, *along(levels, motion), *self.switches.held], False)
        self.watcher = Watcher(self.stepper, look, self.modes, len(self.switches.modes), len(system.peaks))

    def each(self, count: int) -> Iterator[Any]:
        return iter(range(count)) if self.unrolled else self.code.range(count)

    def leaves(self, t: Value, y: Array, p: Array, modes: Array) -> dict[Expr, Any]:
        return (
            {TIME: t}
            | stored(self.system.states, y)
            | stored(self.system.inputs, p)
            | stored(self.switches.modes, modes)
        )

    def routine(self, label: str, roots: Sequence[Expr], inline: bool) -> Callable[[Value, Array, Array], None]:
        """A way to write `roots` at (t, y) into an array: in place, or by a call to code that exists once."""
        if inline:
            return lambda t, y, into: write(self.code, roots, self.leaves(t, y, self.p, self.modes), into)
        reals = self.code.reals
        inner = Function(self.module, label, [[reals]] * 5, self.code.lanes)
        inner.function.linkage = "internal"
        clock, y, p, modes, into = inner.arguments
        write(inner, roots, self.leaves(clock[0], y, p, modes), into)
        inner.finish()
        slot = self.memory.take(1, reals)

        def call(t: Value, y: Array, into: Array) -> None:
            slot[0] = t
            self.code.call(inner, slot, y, self.p, self.modes, into)

        return call

    def tangent(self) -> Callable[[Value, Array, Value, Array], None]:
        inner = Function(self.module, "tangent", [REAL, [REAL], [REAL], [REAL], INT, [REAL]])
        t, y, p, modes, column, into = inner.arguments
        seeds = {leaf: Expr("seed", (), i) for i, leaf in enumerate([*map(name, self.system.states), TIME])}
        unit = {seed: column.equals(seed.value).to(REAL) for seed in seeds.values()}
        write(inner, along(self.switches.field, seeds), self.leaves(t, y, p, modes) | unit, into)
        inner.finish()
        return lambda t, y, column, into: self.code.call(inner, t, y, self.p, self.modes, column, into)

    def tolerance(self, i: Any, *states: Array) -> Value:
        return self.options.rtol * functools.reduce(self.code.maximum, [abs(y[i]) for y in states]) + self.floor[i]

    def clamp(self, state: Array) -> None:
        """Zero for a compartment that is negative by less than the error of the step."""
        for i in self.each(self.system.people):
            state.set(i, 0.0, (state[i] < 0.0) & (state[i] > -100.0 * (self.options.rtol * self.y[i] + self.floor[i])))

    def begin(self) -> None:
        """Start new runs in the idle lanes."""
        code, system = self.code, self.system
        new = self.lanes.refill((self.rows, self.p, len(system.inputs)))
        starts = lower(code, system.starts, stored(system.inputs, self.p))
        for i, value in enumerate(starts):
            self.y.set(i, value, new)
        people = code.variable(code.reals)
        for i in code.range(system.people):
            people.set(people + abs(self.y[i]))
        for i in code.range(system.people + system.resting):
            self.earlier.set(i, math.nan, new)
        self.population.set(code.select(people > 0.0, people, 1.0), new)
        for variable in (self.t, self.steps, self.strain, self.stutter):
            variable.set(0.0, new)
        self.h.set(self.last_time * 1e-4, new)
        self.target.set(self.last_time, new)
        self.written.set(0, 0, new)
        self.next_time.set(0, self.times[0], new)
        for i in code.range(len(system.peaks)):
            self.watcher.highest.set(i, -math.inf, new)
        self.events.reset(new)
        self.fresh.set(self.fresh | new)

    def restart(self) -> None:
        """After a start or a switch: fire events, then take the modes and the field anew."""
        code, fresh = self.code, self.fresh.now()
        leaves = self.leaves(self.t.now(), self.y, self.p, self.modes)
        self.events.fire(leaves, fresh)
        for i, value in enumerate(lower(code, self.switches.fresh, leaves)):
            self.modes.set(i, value, fresh)
        self.field(self.t, self.y, self.slope_new)
        for i in code.range(self.size):
            self.slope.set(i, self.slope_new[i], fresh)
            share = code.maximum(self.options.atol, code.select(self.y[i].equals(0.0), _EMPTY * self.options.rtol, 0.0))
            self.floor.set(i, share * self.population + _SMALLEST, fresh)
        self.fresh.set(False)

    def report(self, t: Value, h: Value, until: Value, accepted: Value) -> None:
        """Write the outputs whose times lie in the step."""
        code, width, trial = self.code, len(self.system.outputs), self.stepper.trial
        inverse = 1.0 / h
        with code.repeat(lambda: accepted & (self.next_time[0] <= until)):
            due, time = accepted & (self.next_time[0] <= until), self.next_time[0]
            self.stepper.interpolate(code.maximum((time - t) * inverse, 0.0), trial)
            self.clamp(trial)
            self.observe(code.maximum(time, t), trial, self.row)
            for lane in self.lanes.each(due):
                done = self.written.lane(0, lane)[0]
                self.lanes.copy_out(
                    lane, self.row, width, self.series.at((self.lanes.run_of(lane) * self.points + done) * width)
                )
                self.written.lane(0, lane)[0] = done + 1
                self.next_time.lane(0, lane)[0] = self.times[done + 1]  # the list ends with infinity

    def step(self) -> tuple[Value, Value]:
        """Try a step in every lane. Gives the lanes that reached their target, and each lane's status."""
        code, options, t = self.code, self.options, self.t.now()
        free = code.minimum(self.stepper.propose(self.h.now()), self.h * 1e3)
        wish = code.select(t < self.last_time, code.minimum(free, options.longest_step), free)
        arrives = wish * 1.01 >= self.target - t
        h = code.select(arrives, code.maximum(self.target - t, 1e-15 * self.target), wish)
        error, strained = self.stepper.attempt(t, h)
        accepted = self.lanes.busy & (error <= 1.0)
        theta, switched = code.variable(code.reals, 1.0), code.variable(code.bools)
        end = code.variable(code.reals, code.select(arrives, self.target, t + h))
        with code.when(accepted if self.watcher.count else accepted & (self.next_time[0] <= end)):
            self.stepper.prepare(t, h)
            if self.watcher.count:
                self.watcher.find_switch(t, h, accepted, theta, switched)
                self.watcher.find_peaks(t, h, theta, accepted & (t < options.peaks_until))
                end.set(t + theta * h, switched)
            self.report(t, h, code.select(switched, end * (1 - _SAME_TIME), end), accepted)  # outputs come after events
            with code.when(switched):
                self.stepper.interpolate(theta, self.stepper.trial)
                for i in code.range(self.size):
                    self.y_new.set(i, self.stepper.trial[i], switched)
        self.clamp(self.y_new)
        for i in self.each(self.size):
            self.y.set(i, self.y_new[i], accepted)
            self.slope.set(i, self.slope_new[i], accepted)
            self.floor.set(i, _SMALLEST, (abs(self.y[i]) * options.rtol > self.floor[i]) & options.atol.equals(0.0))
        self.t.set(end, accepted)
        self.fresh.set(switched)
        factor = code.maximum(code.minimum(rough_root(error, -2 * self.stepper.order) * 0.8, 6.0), 0.2)
        self.h.set(code.select(arrives & accepted, code.maximum(wish, h * factor), h * factor))
        return accepted & arrives & ~switched, self.diagnose(accepted, strained, switched, theta)

    def diagnose(self, accepted: Value, strained: Value | None, switched: Value, theta: Value) -> Value:
        code = self.code
        self.steps.set(self.steps + 1.0)
        self.early.set(self.t, self.steps <= _EARLY_STEPS)
        status = code.variable(code.ints, Status.RUNNING)
        status.set(Status.TOO_LONG, self.steps > self.options.most_steps)
        status.set(Status.STALLED, ~(self.h > self.t * 4e-16 + 1e-300))
        if strained is not None:
            self.strain.set(code.maximum(self.strain + code.select(strained, 1.0, -0.25), 0.0), accepted)
            status.set(Status.STIFF, (self.strain > 100.0) & (self.target - self.t > self.h * 3000.0))
        if self.watcher.switches:
            self.stutter.set(code.select(switched & (theta < 1e-6), self.stutter + 1.0, 0.0), accepted)
            status.set(Status.SLIDING, self.stutter > 50.0)
        return status.now()

    def at_rest(self, arrived: Value) -> Value:
        """Whether nothing has moved since the last test. Growth counts however small the compartment still is."""
        code = self.code
        horizon = lower(code, [last_known_change(self.system)], stored(self.system.inputs, self.p))[0]
        rests = code.variable(code.bools, (self.steps > _EARLY_STEPS) & ~(self.t < horizon * 2.0))
        # A billion times slower than the fast dynamics, a small change cannot be told from the drift of rounding.
        drift = code.select(self.t > self.early * 1e9, self.population * 1e-7, 0.0)
        slack = code.maximum(self.options.rtol * 10.0, _AT_REST)
        for i in code.range(self.system.people + self.system.resting):
            now, before = abs(self.y[i]), self.earlier[i]
            rests.set(rests & (now - before <= slack * now + 1e6 * self.floor[i] + drift))
            rests.set(rests & (before - now <= slack * now + _AT_REST * 0.1 * self.population + drift))
            self.earlier.set(i, now, arrived)
        self.target.set(self.target * _CHECK_RATIO, arrived)
        return rests | self.options.settle.equals(0.0)

    def close(self, status: Value) -> None:
        """Write the last outputs, the peaks, the time and the status of the runs that have ended."""
        code, width, peaks = self.code, len(self.system.outputs), len(self.system.peaks)
        ended = self.lanes.busy & status.differs(Status.RUNNING)
        with code.when(ended, likely=False):
            self.observe(self.t, self.y, self.row)
            for i in code.range(peaks):
                self.row[width + 2 * i], self.row[width + 2 * i + 1] = (
                    self.watcher.highest[i],
                    self.watcher.highest_at[i],
                )
            for i, value in enumerate((self.steps, self.t, status.to(REAL))):
                self.row[width + 2 * peaks + i] = value
            for lane in self.lanes.each(ended):
                size = end_width(self.system)
                self.lanes.copy_out(lane, self.row, size, self.ends.at(self.lanes.run_of(lane) * size))
            self.lanes.busy.set(self.lanes.busy & ~ended)

    def write(self) -> None:
        code = self.code
        with code.repeat(lambda: self.lanes.working(self.control)):
            with code.when(self.lanes.wanting(), likely=False):
                self.begin()
            with code.when(self.fresh, likely=False):
                self.restart()
            arrived, trouble = self.step()
            status = code.variable(code.ints, trouble)
            with code.when(arrived, likely=False):
                status.set(Status.DONE, arrived & self.at_rest(arrived))
            self.close(status)
            self.control.view(REAL)[1] = self.next_time.view(REAL)[0] / self.last_time
        code.finish()


def end_width(system: System) -> int:
    """A run's closing row: its outputs, each peak with its time, then the steps, the time and the status."""
    return len(system.outputs) + 2 * len(system.peaks) + 3


def _small(system: System) -> bool:
    return len(walk(system.field)) < 300 and len(system.states) <= 16


@jit.cached
def suits_taylor(system: System) -> bool:
    field = find_switches(resolving_clocks(system)).field
    return _small(system) and taylor.prepared(field, system.states) is not None


class Kernel:
    """`method` is "explicit", "implicit", or the order of a Taylor method.

    `tuned` fills the vector lanes and lets LLVM work hard, which pays from a few thousand runs on.
    """

    def __init__(self, system: System, method: str | int, tuned: bool) -> None:
        modest = len(walk(system.field)) < jit.LARGE
        tuned = tuned and modest and method != "implicit"
        unrolled = tuned and _small(system)
        writer = _Writer(resolving_clocks(system), jit.register_lanes() if tuned else 1, method, unrolled)
        writer.write()
        self.workspace = writer.memory.size
        self._library = jit.Library(writer.module, jit.TUNED if unrolled else jit.QUICK if modest else jit.PLAIN)
        self.run = self._library.function("run")


kernel = jit.cached(Kernel)
