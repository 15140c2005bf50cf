"""Gillespie's direct method without branches, a run in each lane.

Rates that depend on the time are handled by thinning (Lewis and Shedler 1979): candidates come at a rate that
bounds the true one over a window of time, and each is kept with the ratio of the two. That is exact.
"""

import functools
import operator

from llvmlite import ir

from epiwary.compiler import jit
from epiwary.compiler.code import INT, REAL, Function, Value, Workspace
from epiwary.compiler.jumps import FROM, TO, UNIT, Ledger, Process, Random
from epiwary.compiler.lanes import Lanes, Status
from epiwary.model.calculus import bounds
from epiwary.model.expr import TIME, Expr, add, contains, walk


def _running_sums(terms: list[Value]) -> list[Value]:
    """By halves, so that the last is ready after log2(n) additions."""
    if len(terms) == 1:
        return terms
    low, high = _running_sums(terms[: len(terms) // 2]), _running_sums(terms[len(terms) // 2 :])
    return low + [low[-1] + each for each in high]


class _Writer:
    """The rates are in the model's units: divided by UNIT they are jumps per unit time."""

    def __init__(self, process: Process, rates: tuple[Expr, ...], lanes: int) -> None:
        self.process, self.rates, self.module = process, rates, ir.Module()
        arrays = [[REAL], [REAL], [INT], [REAL], [REAL], [REAL], [REAL], [INT], [REAL]]
        self.code = code = Function(self.module, "run", [INT, INT, *arrays], lanes)
        (
            count,
            self.points,
            self.inputs,
            self.start,
            self.seeds,
            self.table,
            self.times,
            self.series,
            self.ends,
            self.control,
            block,
        ) = code.arguments
        self.memory = memory = Workspace(block)
        self.lanes, self.ledger, self.random = Lanes(code, memory, count), Ledger(code, memory, process), Random(code)
        self.words, self.written, self.next_time = (
            memory.take(4, code.ints),
            memory.take(1, code.ints),
            memory.take(1, code.reals),
        )
        self.window = code.variable(code.reals)
        self.span = self.times[self.points - 1]

    def begin(self) -> None:
        code, ledger = self.code, self.ledger
        new = self.lanes.refill((self.seeds, self.words, 4))
        self.random.seed(self.words, new)
        for source, target, count in (
            (self.start, ledger.y, len(self.process.states)),
            (self.inputs, ledger.p, len(self.process.inputs)),
        ):
            for i in code.range(count):
                target.set(i, source[i], new)
        self.written.set(0, 0, new)
        self.next_time.set(0, self.times[0], new)
        self.window.set(self.span * 1e-3, new)
        ledger.begin(new)

    def apply(self, passed: list[Value]) -> None:
        """Make the first jump whose cumulative rate is not passed; none if all are."""
        code, ledger = self.code, self.ledger
        if code.lanes == 1:
            ledger.jump(self.table, functools.reduce(operator.add, [each.to(INT) for each in passed]))
            return
        for i, column in enumerate(zip(*self.process.changes, strict=True)):
            change = code.constant(column[0], code.reals)
            for beyond, before, after in zip(passed, column, [*column[1:], 0.0], strict=True):
                change = code.select(beyond, after, change) if before != after else change
            if any(column):
                ledger.y[i] = ledger.y[i] + change

    def wait(self, pace: Value, stop: Value) -> Value:
        """Go to the next candidate, or to `stop` if that is sooner. The next jump does not wait for the division."""
        ledger, hazard = self.ledger, self.random.exponential() * self.ledger.values([UNIT])[0]
        happens = hazard < (stop - ledger.t) * pace
        ledger.wait_until(self.code.select(happens, self.code.minimum(ledger.t + hazard / pace, stop), stop))
        return happens

    def step(self) -> Value:
        """Gives the lanes in which a rate is negative or not finite."""
        code, ledger = self.code, self.ledger
        stop, t, unit = ledger.next_stop(self.next_time[0]), ledger.t.now(), ledger.values([UNIT])[0]
        if contains(self.rates, "time"):
            stop = code.minimum(t + self.window, stop)
            ceiling = add(*(high for _, high in bounds(self.rates, {TIME: (FROM, TO)})))
            pace = ledger.values([ceiling], {FROM: t, TO: stop})[0] * (1 + 1e-12)
            stop = code.select(
                pace * (stop - t) < 64.0 * unit, stop, t
            )  # a loose bound: try again with a shorter window
            self.window.set(
                code.minimum(
                    code.maximum(code.minimum(4.0 * unit / pace, self.window * 2.0), self.window * 0.25),
                    self.span * 0.02,
                )
            )
            happens = self.wait(pace, stop)
            rates = ledger.values(self.rates)
            sums = _running_sums(rates)
            stuck = self.window < t * 1e-15 + 1e-200
        else:
            rates = ledger.values(self.rates)
            sums = _running_sums(rates)
            pace = sums[-1]
            happens = self.wait(pace, stop)
            stuck = pace * t > 1e15 * unit  # time would no longer advance
        mark = code.select(happens, self.random.uniform() * pace, 1e308)
        passed = [mark >= each for each in sums]
        self.apply(passed)
        ledger.jumps.set(ledger.jumps + (~passed[-1]).to(REAL))
        ledger.after_change(self.lanes.busy.now())
        return stuck | ~(sums[-1] < 1e300) | (functools.reduce(code.minimum, rates) < 0.0)

    def report(self, due: Value, failed: Value) -> None:
        code, lanes, ledger, width = self.code, self.lanes, self.ledger, len(self.process.outputs)
        ledger.write_outputs()
        for lane in lanes.each(due):
            done = self.written.lane(0, lane)[0]
            lanes.copy_out(lane, ledger.row, width, self.series.at((lanes.run_of(lane) * self.points + done) * width))
            self.written.lane(0, lane)[0] = done + 1
            self.next_time.lane(0, lane)[0] = self.times[done + 1]
            self.control.view(REAL)[1] = self.times[done] / self.span
        ended = failed | (lanes.busy & (self.written[0] >= self.points))
        with code.when(ended):
            ledger.write_end(code.select(failed, float(Status.BAD_RATE), float(Status.DONE)))
            for lane in lanes.each(ended):
                lanes.copy_out(
                    lane, ledger.row, self.process.end_width, self.ends.at(lanes.run_of(lane) * self.process.end_width)
                )
            lanes.busy.set(lanes.busy & ~ended)

    def write(self) -> None:
        code, lanes = self.code, self.lanes
        failed, due, quiet = code.variable(code.bools), code.variable(code.bools), code.variable(INT)
        with code.repeat(lambda: lanes.working(self.control)):
            with code.when(lanes.wanting()):
                self.begin()
            quiet.set(100_000)  # jumps between two looks at the stop flag
            with code.repeat(lambda: quiet > 0):
                failed.set(lanes.busy & self.step())
                due.set(lanes.busy & (self.ledger.t >= self.next_time[0]))
                quiet.set(code.select((due | failed).any(), 0, quiet - 1))
            self.report(due.now(), failed.now())
        code.finish()


class Kernel:
    def __init__(self, process: Process, rates: tuple[Expr, ...], many: bool) -> None:
        size = len(walk(rates))
        writer = _Writer(process, rates, 2 * jit.register_lanes() if many and size < 400 else 1)
        writer.write()
        self.workspace = writer.memory.size
        self._library = jit.Library(
            writer.module, jit.TUNED if size < 400 else jit.QUICK if size < jit.LARGE else jit.PLAIN
        )
        self.run = self._library.function("run")


kernel = jit.cached(Kernel)
