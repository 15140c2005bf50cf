"""What the well-mixed and the network kernels share: a jump process, its random numbers and its records."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from epiwary.compiler.code import INT, REAL, Array, Function, Value, Workspace
from epiwary.compiler.lower import fast_log, lower, stored
from epiwary.compiler.watching import Events
from epiwary.model.expr import TIME, ZERO, Expr, name
from epiwary.model.parts import Event

UNIT = name("@unit")  # the input that is one individual, in the model's units
FROM, TO = Expr("from"), Expr("to")  # the ends of the stretch of time for which a bound must hold


@dataclass(frozen=True)
class Process:
    """States are whole numbers of people, then tallies. Jump j adds changes[j] to them."""

    states: tuple[str, ...]
    people: int
    inputs: tuple[str, ...]
    changes: tuple[tuple[float, ...], ...]
    drifts: tuple[Expr, ...]  # of the states between jumps: only a tally of time has one
    outputs: tuple[Expr, ...]
    peaks: tuple[Expr, ...]
    events: tuple[Event, ...]
    breaks: tuple[Expr, ...]  # times at which an event's condition can change by itself

    @property
    def end_width(self) -> int:
        """A run's closing row: each peak with its time, then the jumps, the time and the status."""
        return 2 * len(self.peaks) + 3


class Random:
    """xoshiro256+ (Blackman and Vigna 2021), with a stream per lane."""

    def __init__(self, code: Function) -> None:
        self.code, self.words = code, [code.variable(code.ints) for _ in range(4)]

    def seed(self, words: Array, where: Value | None = None) -> None:
        for i, word in enumerate(self.words):
            word.set(words[i], where)

    def uniform(self) -> Value:
        """In [0, 1)."""
        a, b, c, d = (word.now() for word in self.words)
        result, c, d = a + d, c ^ a, d ^ b
        for word, value in zip(self.words, (a ^ d, b ^ c, c ^ (b << 17), (d << 45) | (d >> 19)), strict=True):
            word.set(value)
        return ((result >> 12) | 0x3FF0000000000000).bits_as(REAL) - 1.0

    def exponential(self) -> Value:
        return -fast_log((1.0 - 2.0**-53) - self.uniform())


class Ledger:
    """The state of the runs in the lanes, and all that is done with it apart from choosing jumps."""

    def __init__(self, code: Function, memory: Workspace, process: Process) -> None:
        self.code, self.process = code, process
        self.y, self.p = memory.take(len(process.states), code.reals), memory.take(len(process.inputs), code.reals)
        self.row = memory.take(max(len(process.outputs), process.end_width), code.reals)
        self.best = memory.take(2 * len(process.peaks), code.reals)
        self.events = Events(code, process.events, memory.take(len(process.events), code.reals))
        self.t, self.jumps = code.variable(code.reals), code.variable(code.reals)

    def leaves(self) -> dict[Expr, Any]:
        return {TIME: self.t.now()} | stored(self.process.states, self.y) | stored(self.process.inputs, self.p)

    def values(self, roots: Sequence[Expr], more: dict[Expr, Any] | None = None) -> list[Value]:
        return lower(self.code, roots, self.leaves() | (more or {}))

    def each(self, count: int) -> Iterator[Any]:
        return iter(range(count)) if count <= 24 else self.code.range(count)

    def begin(self, where: Value) -> None:
        self.t.set(0.0, where)
        self.jumps.set(0.0, where)
        self.events.reset(where)
        for i in range(len(self.process.peaks)):
            self.best.set(2 * i, -math.inf, where)
        self.after_change(where)

    def next_stop(self, report: Value) -> Value:
        """The next report, or the moment just past the next time at which an event may fall due."""
        times = [
            self.code.select(time >= self.t, time * (1 + 4e-16) + 1e-300, math.inf)
            for time in self.values(self.process.breaks)
        ]
        return functools.reduce(self.code.minimum, times, report)

    def wait_until(self, time: Value) -> None:
        for i, drift in enumerate(self.process.drifts):
            if drift is not ZERO:
                self.y[i] = self.y[i] + self.values([drift])[0] * (time - self.t)
        self.t.set(time)

    def jump(self, table: Array, index: Value) -> None:
        """For one lane: add a row of the table of changes."""
        row = table.at(index.to(INT) * len(self.process.states))
        for i in self.each(len(self.process.states)):
            self.y[i] = self.y[i] + row[i]

    def after_change(self, where: Value) -> Value:
        """Note new peaks and fire events. Gives the lanes in which an event fired."""
        fired = self.code.constant(False, self.code.bools)
        for turn in range(1 + bool(self.process.events)):
            if turn:
                fired = self.events.fire(self.leaves(), where)
            for i, value in enumerate(self.values(self.process.peaks)):
                self.best.set(2 * i + 1, self.t, value > self.best[2 * i])
                self.best[2 * i] = self.code.maximum(value, self.best[2 * i])
        return fired

    def write_outputs(self) -> None:
        for i, value in enumerate(self.values(self.process.outputs)):
            self.row[i] = value

    def write_end(self, status: Any) -> None:
        count = 2 * len(self.process.peaks)
        for i, value in enumerate([*(self.best[j] for j in range(count)), self.jumps, self.t, status]):
            self.row[i] = value
