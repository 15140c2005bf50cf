"""What the kernels with one run per vector lane share: handing out runs, and moving numbers in and out."""

from collections.abc import Iterator
from enum import IntEnum
from typing import Any

from epiwary.compiler.code import BOOL, INT, Array, Function, Value, Workspace


class Status(IntEnum):
    """How a run ended."""

    DONE = 0
    STIFF = 1
    STALLED = 2
    TOO_LONG = 3
    SLIDING = 4
    BAD_RATE = 5
    STOPPED = 6
    RUNNING = 7


class Lanes:
    """A lane takes the next run as soon as its own has ended, so that none waits for the slowest."""

    def __init__(self, code: Function, memory: Workspace, count: Value) -> None:
        self.code, self.count = code, count
        self.busy = code.variable(code.bools)
        self.taken = code.variable(INT)
        self.run, self.spare = memory.take(1, code.ints), memory.take(1, code.ints)

    def each(self, where: Value) -> Iterator[Value]:
        return self.code.set_bits(where.mask())

    def run_of(self, lane: Value) -> Value:
        return self.run.lane(0, lane)[0]

    def wanting(self) -> Value:
        return (~self.busy).any() & (self.taken < self.count)

    def working(self, control: Array) -> Value:
        return (self.busy.any() | (self.taken < self.count)) & control.shared(0).equals(0)

    def refill(self, *loads: tuple[Array, Array, int]) -> Value:
        """Give idle lanes new runs, copying each run's row of every (source, target, width). Gives those lanes."""
        code = self.code
        self.spare[0] = 0
        for lane in self.each(~self.busy):
            with code.when(self.taken < self.count):
                self.run.lane(0, lane)[0] = self.taken
                self.spare.lane(0, lane)[0] = 1
                for source, target, width in loads:
                    for i in code.range(width):
                        target.lane(i, lane)[0] = source[self.taken * width + i]
                self.taken.set(self.taken + 1)
        new = self.spare[0].to(BOOL)
        self.busy.set(self.busy | new)
        return new

    def copy_out(self, lane: Value, source: Array, width: int, target: Array) -> None:
        indices: Any = range(width) if width <= 12 else self.code.range(width)
        for i in indices:
            target[i] = source.lane(i, lane)[0]
