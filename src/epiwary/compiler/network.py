"""Exact simulation on a network, by composition and rejection (Slepoy, Thompson and Plimpton 2008).

Each node sits in the bin of a power of two that bounds its rate. A candidate is a bin, chosen by its weight, and
a uniform node in it; it fires with the ratio of its true rate to the bound. So an event costs a visit to each
neighbour, whatever the size of the network. Where rates read the time or population-wide values, the bounds hold
for a window of those, and all nodes are binned again when the run leaves it.
"""

import functools
import itertools
import operator
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

from epiwary.compiler import jit
from epiwary.compiler.code import BOOL, BYTE, INT, INT32, REAL, Array, Function, Value, Workspace
from epiwary.compiler.jumps import FROM, TO, Ledger, Process, Random
from epiwary.compiler.lanes import Status
from epiwary.model.calculus import bounds
from epiwary.model.expr import TIME, Expr, add, contains, name, names_in, walk

BINS, _MIDDLE = 64, 32  # bin b bounds rates by 2^(b - 32); bin 0 holds the nodes that cannot fire
_TOP = BINS - 2  # the room of the last bin is scratch
_WINDOWS = 100  # stretches of time with their own bounds, for rates that depend on it


@dataclass(frozen=True)
class Contacts:
    """Jump j takes a node from sources[j] to targets[j] at rates[j].

    In the rates, Expr("seen", k) is the node's weight of neighbours of kind watched[k] = (layer, state), and
    Expr("norm", layer) is what turns that into the model's units.
    """

    sources: tuple[int, ...]
    targets: tuple[int, ...]
    rates: tuple[Expr, ...]
    watched: tuple[tuple[int, int], ...]
    weighted: tuple[bool, ...]  # by layer
    own_degree: bool

    @property
    def record(self) -> int:
        """Reals per node: one that packs its state, bin and place, its `seen`, and its norms if they differ by node."""
        return 1 + len(self.watched) + len(self.weighted) * self.own_degree


class _Writer:
    def __init__(self, process: Process, contacts: Contacts) -> None:
        self.process, self.contacts, self.module = process, contacts, ir.Module()
        layer = [[INT], [INT32], [REAL]]  # where each node's neighbours begin, those neighbours, and the weights
        arrays = [[REAL], [REAL], [INT], [REAL], [REAL], [REAL], [REAL], [INT], [REAL], [REAL], [INT32], [BYTE], [REAL]]
        self.code = code = Function(self.module, "run", [INT, INT, INT, *arrays, *layer * len(contacts.weighted)])
        self.size, self.points, self.filming, self.inputs, self.start, self.seeds, self.table, self.times = (
            code.arguments[:8]
        )
        self.series, self.ends, self.control, block, self.records, self.members, self.frames, self.norms = (
            code.arguments[8:16]
        )
        self.layers = [code.arguments[16 + 3 * i : 19 + 3 * i] for i in range(len(contacts.weighted))]
        self.memory = memory = Workspace(block)
        self.ledger, self.random = Ledger(code, memory, process), Random(code)
        self.counts, self.occupied, self.broken = memory.take(BINS, INT), code.variable(INT), code.variable(BOOL)
        self.shared = [key for key in names_in(*contacts.rates) if key in process.states]
        self.low, self.high, self.until = (
            memory.take(len(self.shared), REAL),
            memory.take(len(self.shared), REAL),
            code.variable(REAL),
        )
        self.since = code.variable(REAL)
        intervals = {name(key): (Expr("low", (), i), Expr("high", (), i)) for i, key in enumerate(self.shared)} | {
            TIME: (FROM, TO)
        }
        self.ceilings = [high for _, high in bounds(contacts.rates, intervals)]

    def record(self, node: Value) -> Array:
        return self.records.at(node * self.contacts.record)

    def state(self, record: Array) -> Value:
        return record.view(BYTE)[0].to(INT)

    def leaves(self, record: Array) -> dict[Expr, Any]:
        contacts, seen = self.contacts, len(self.contacts.watched)
        leaves: dict[Expr, Any] = {Expr("seen", (), k): (record, 1 + k) for k in range(seen)} | {
            FROM: self.since,
            TO: self.until,
        }
        leaves |= {
            Expr("norm", (), i): (record, 1 + seen + i) if contacts.own_degree else (self.norms, i)
            for i in range(len(self.layers))
        }
        return leaves | {
            Expr(op, (), i): (ends, i)
            for op, ends in (("low", self.low), ("high", self.high))
            for i in range(len(self.shared))
        }

    def wanted_bin(self, node: Value) -> tuple[Value, Value]:
        """The bin that the node's bound asks for, and whether it must move: it may stay in the next one above."""
        code, record, sources = self.code, self.record(node), self.contacts.sources
        kinds = sorted(set(sources))
        totals = [
            add(*(high for high, source in zip(self.ceilings, sources, strict=True) if source == kind))
            for kind in kinds
        ]
        bits, state = code.constant(0, INT), self.state(record)
        for kind, total in zip(kinds, self.ledger.values(totals, self.leaves(record)), strict=True):
            bits = bits | (
                (total + 0.0).bits_as(INT) & (0 - state.equals(kind).to(INT))
            )  # a mask, where a choice may branch
        exponent = ((bits + ((1 << 52) - 1)) >> 52) - (1023 - _MIDDLE)
        new = code.maximum(exponent, bits.differs(0).to(INT) * 2)
        gap = record.view(BYTE)[1].to(INT) - new
        return new, (gap >> 1).differs(0)

    def move(self, node: Value, new: Value) -> None:
        code, record = self.code, self.record(node)
        self.broken.set(self.broken | (new > _TOP))  # also if the bound is negative or NaN
        old, new = record.view(BYTE)[1].to(INT), code.minimum(new, _TOP)
        self.counts[old] = last = self.counts[old] - 1
        moved, spot = self.members[old * self.size + last], record.view(INT32)[1]
        self.members[old * self.size + spot.to(INT)] = moved
        self.record(moved.to(INT)).view(INT32)[1] = spot
        end = self.counts[new]
        self.members[new * self.size + end], record.view(INT32)[1] = node.to(INT32), end.to(INT32)
        self.counts[new] = end + 1
        self.occupied.set((self.occupied | (code.constant(1, INT) << new)) & -2)
        record.view(BYTE)[1] = new.to(BYTE)

    def place(self, node: Value) -> None:
        self.move(node, self.wanted_bin(node)[0])

    def rebin(self) -> None:
        """Open new windows around the time and the population-wide counts."""
        code, ledger = self.code, self.ledger
        divisors = names_in(*(node.args[1] for node in walk(self.contacts.rates) if node.op in ("div", "share")))
        for i, key in enumerate(self.shared):
            count = ledger.values([name(key)])[0]
            slack = count * 0.2 + (0.0 if key in divisors else self.size.to(REAL) * 0.002 + 2.0)
            self.low[i], self.high[i] = code.maximum(count - slack, 0.0), count + slack
        self.since.set(ledger.t)
        self.until.set(
            ledger.t + self.times[self.points - 1] * (1 / _WINDOWS if contains(self.contacts.rates, "time") else 2)
        )
        for node in code.range(self.size):
            self.place(node)

    def weight(self, b: Value) -> Value:
        return ((b + (1023 - _MIDDLE)) << 52).bits_as(REAL)

    def tell_neighbours(self, node: Value, old: Any, new: Value, then_place: bool) -> None:
        code = self.code
        for index, (begins, neighbours, weights) in enumerate(self.layers):
            shifts = {
                k: new.equals(kind).to(REAL) - old.equals(kind).to(REAL)
                for k, (layer, kind) in enumerate(self.contacts.watched)
                if layer == index
            }
            if shifts:
                with code.when(functools.reduce(operator.or_, [shift.differs(0.0) for shift in shifts.values()])):
                    # The neighbours that must move are listed first: this loop then has no branch to mispredict.
                    movers, count = self.members.at((_TOP + 1) * self.size), code.variable(INT)
                    for edge in code.range(begins[node], begins[node + 1]):
                        other = neighbours[edge]
                        record = self.record(other.to(INT))
                        for k, shift in shifts.items():
                            record[1 + k] = record[1 + k] + (
                                shift * weights[edge] if self.contacts.weighted[index] else shift
                            )
                        if then_place:
                            movers[count] = other
                            count.set(count + self.wanted_bin(other.to(INT))[1].to(INT))
                    for i in code.range(count) if then_place else ():
                        self.place(movers[i].to(INT))

    def candidate(self, pace: Value) -> None:
        code, ledger, contacts = self.code, self.ledger, self.contacts
        left, chosen = code.variable(REAL, self.random.uniform() * pace), code.variable(INT)
        for b in code.set_bits(self.occupied.now()):
            here = ((left >= 0.0) & (self.counts[b] > 0)).to(INT)
            chosen.set(chosen + here * (b - chosen))
            left.set(left - self.counts[b].to(REAL) * self.weight(b))
        spot = (self.random.uniform() * self.counts[chosen].to(REAL)).to(INT)
        node = self.members[chosen * self.size + spot].to(INT)
        record = self.record(node)
        old = self.state(record)
        rates = [
            code.select(old.equals(s), rate, 0.0)
            for s, rate in zip(contacts.sources, ledger.values(contacts.rates, self.leaves(record)), strict=True)
        ]
        self.broken.set(self.broken | ~(functools.reduce(code.minimum, rates) >= 0.0))
        mark = self.random.uniform() * self.weight(chosen)
        passed = [mark >= each for each in itertools.accumulate(rates)]
        with code.when(~passed[-1]):
            new = code.constant(contacts.targets[0], INT)
            for beyond, target in zip(passed, contacts.targets[1:], strict=False):
                new = code.select(beyond, target, new)
            record.view(BYTE)[0] = new.to(BYTE)
            ledger.jump(self.table, functools.reduce(operator.add, [each.to(INT) for each in passed]))
            ledger.jumps.set(ledger.jumps + 1.0)
            self.place(node)
            self.tell_neighbours(node, old, new, True)

    def report(self, done: Value) -> None:
        code, width = self.code, len(self.process.outputs)
        self.ledger.write_outputs()
        for i in code.range(width):
            self.series[done * width + i] = self.ledger.row[i]
        for node in code.range(self.size * self.filming):
            self.frames[done * self.size + node] = self.record(node).view(BYTE)[0]
        self.control.view(REAL)[1] = self.ledger.t / self.times[self.points - 1]

    def write(self) -> None:
        code, ledger, always = self.code, self.ledger, self.code.constant(True, BOOL)
        self.random.seed(self.seeds)
        for source, target, count in (
            (self.start, ledger.y, len(self.process.states)),
            (self.inputs, ledger.p, len(self.process.inputs)),
        ):
            for i in code.range(count):
                target[i] = source[i]
        self.counts[0] = self.size
        for node in code.range(self.size):
            self.members[node] = self.record(node).view(INT32)[1] = node.to(INT32)
            self.tell_neighbours(node, code.constant(-1, INT), self.state(self.record(node)), False)
        ledger.begin(always)
        done, stale, pace = code.variable(INT), code.variable(BOOL, True), code.variable(REAL)
        with code.repeat(lambda: (done < self.points) & ~self.broken & self.control.shared(0).equals(0)):
            with code.when(stale, likely=False):
                self.rebin()
            pace.set(0.0)
            for b in code.set_bits(self.occupied.now()):
                pace.set(pace + self.counts[b].to(REAL) * self.weight(b))
            arrival, stop = (
                ledger.t + self.random.exponential() / pace,
                code.minimum(ledger.next_stop(self.times[done]), self.until),
            )
            ledger.wait_until(code.minimum(arrival, stop))
            with code.when(arrival < stop, likely=True):
                self.candidate(pace.now())
            stale.set(ledger.after_change(always) | (ledger.t >= self.until))
            for j, people in enumerate(ledger.values([*map(name, self.shared)])):
                stale.set(stale | (people < self.low[j]) | (people > self.high[j]))
            with code.when(ledger.t >= self.times[done], likely=False):
                self.report(done.now())
                done.set(done + 1)
        ledger.write_end(code.select(self.broken, float(Status.BAD_RATE), float(Status.DONE)))
        for i in range(self.process.end_width):
            self.ends[i] = ledger.row[i]
        code.finish()


class Kernel:
    def __init__(self, process: Process, contacts: Contacts) -> None:
        writer = _Writer(process, contacts)
        writer.write()
        self.workspace = writer.memory.size
        self._library = jit.Library(writer.module, jit.TUNED if len(walk(contacts.rates)) < 400 else jit.QUICK)
        self.run = self._library.function("run")


kernel = jit.cached(Kernel)
