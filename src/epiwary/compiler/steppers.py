"""One step of an explicit or an implicit method, with its error estimate and its interpolant."""

import functools
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epiwary.compiler import tableaux
from epiwary.compiler.code import INT, REAL, Array, Function, Value, Workspace


@dataclass
class Stage:
    """What a stepper works with. `slope` holds the field at (t, y); a step fills `y_new` and `slope_new`."""

    code: Function
    memory: Workspace
    size: int
    y: Array
    y_new: Array
    slope: Array
    slope_new: Array
    field: Callable[[Value, Array, Array], None]  # time, state, result
    tangent: Callable[[Value, Array, Value, Array], None]  # time, state, column (`size` for the time), result
    tolerance: Callable[..., Value]  # of an entry, given the states to measure it by
    each: Callable[[int], Iterator[Any]]

    def vectors(self, count: int) -> list[Array]:
        return [self.memory.take(self.size, self.code.reals) for _ in range(count)]


def _weighted(weights: Mapping[int, float], stages: Sequence[Array], i: Any) -> Any:
    """The newest stage is added last, so that the rest of the sum need not wait for it."""
    terms = [stages[j][i] * weight for j, weight in weights.items()]
    return functools.reduce(operator.add, terms) if terms else 0.0


class Stepper:
    order: int
    degree: int

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        self.coefficients = stage.vectors(self.degree)
        (self.trial,) = stage.vectors(1)

    def propose(self, wish: Value) -> Value:
        """The size of the next step, given the one that the last error suggests."""
        return wish

    def attempt(self, t: Value, h: Value) -> tuple[Value, Value | None]:
        """Step by h. Gives the squared error in units of the tolerance, and whether stability limits the step."""
        raise NotImplementedError

    def prepare(self, t: Value, h: Value) -> None:
        """Fill `coefficients` for the step just made."""
        raise NotImplementedError

    def interpolate(self, theta: Value, into: Array) -> None:
        """y + theta*(c0 + (1 - theta)*(c1 + theta*(c2 + ...))), the form that both methods have."""
        weights = [1.0 - theta, theta]
        for i in self.stage.each(self.stage.size):
            value = self.coefficients[-1][i]
            for j in reversed(range(self.degree - 1)):
                value = self.coefficients[j][i] + weights[j % 2] * value
            into[i] = self.stage.y[i] + theta * value


class DormandPrince(Stepper):
    order, degree = 8, 7
    _NEAR_LIMIT = 2.5  # h times the fastest rate; the method is stable up to 6.1, and accuracy alone keeps it below 1

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        self.k = [stage.slope, *stage.vectors(11), stage.slope_new, *stage.vectors(3)]

    def _stage(self, s: int, t: Value, h: Value, into: Array) -> None:
        for i in self.stage.each(self.stage.size):
            into[i] = self.stage.y[i] + h * _weighted(tableaux.DOP_A[s], self.k, i)
        self.stage.field(t + h * tableaux.DOP_C[s], into, self.k[s])

    def attempt(self, t: Value, h: Value) -> tuple[Value, Value | None]:
        stage, code = self.stage, self.stage.code
        for s in range(1, 13):
            self._stage(s, t, h, stage.y_new if s == 12 else self.trial)
        fifth, third, slope_gap, state_gap = sums = [code.variable(code.reals) for _ in range(4)]
        for i in stage.each(stage.size):
            weight = 1.0 / stage.tolerance(i, stage.y, stage.y_new)
            errors = [_weighted(row, self.k, i) for row in (tableaux.DOP_ERROR5, tableaux.DOP_ERROR3)]
            # Stages 11 and 12 are at the same time, so their differences estimate the fastest rate.
            gaps = [self.k[12][i] - self.k[11][i], stage.y_new[i] - self.trial[i]]
            for total, term in zip(sums, errors + gaps, strict=True):
                scaled = term * weight
                total.set(total + scaled * scaled)
        error = h * h * fifth * (fifth / (fifth + 0.01 * third + 1e-300))
        return error, h * h * slope_gap > state_gap * self._NEAR_LIMIT**2

    def prepare(self, t: Value, h: Value) -> None:
        stage = self.stage
        for s in range(13, 16):
            self._stage(s, t, h, self.trial)
        for i in stage.each(stage.size):
            change = stage.y_new[i] - stage.y[i]
            ends = [change, h * stage.slope[i] - change, 2.0 * change - h * (stage.slope[i] + stage.slope_new[i])]
            values = ends + [h * _weighted(row, self.k, i) for row in tableaux.DOP_DENSE]
            for coefficient, value in zip(self.coefficients, values, strict=True):
                coefficient[i] = value


class Rodas(Stepper):
    """For one lane: its elimination pivots, and skips zeros."""

    order, degree = 4, 3

    def __init__(self, stage: Stage) -> None:
        super().__init__(stage)
        *self.k, self.by_time, self.sizes = stage.vectors(8)
        self.matrix = stage.memory.take(stage.size**2, REAL)  # by columns
        self.pivots = stage.memory.take(stage.size, INT)

    def _column(self, j: Any) -> Array:
        return self.matrix.at(j * self.stage.size)

    def _eliminate(self, k: Value, target: Array) -> None:
        code, pivot = self.stage.code, self.pivots[k]
        top = target[pivot]
        target[pivot], target[k] = target[k], top
        with code.when(top.differs(0.0)):
            for i in code.range(k + 1, self.stage.size):
                target[i] = target[i] - self._column(k)[i] * top

    def _factor(self) -> None:
        """Pivots are judged against the size of their row's terms (Skeel's scaling).

        Otherwise the rounding of the large compartments would reach one that is all but empty, and its relative
        error would reject every long step.
        """
        code, n, sizes = self.stage.code, self.stage.size, self.sizes
        for i in code.range(n):
            sizes[i] = 1e-300
        for j in code.range(n):
            column, scale = self._column(j), self.stage.tolerance(j, self.stage.y)
            for i in code.range(n):
                sizes[i] = sizes[i] + abs(column[i]) * scale
        for k in code.range(n):
            column, best = self._column(k), code.variable(INT, k)
            largest = code.variable(
                REAL, 8.0 * abs(column[k]) / sizes[k]
            )  # the diagonal stays unless it is clearly worse
            for i in code.range(k + 1, n):
                own = abs(column[i]) / sizes[i]
                best.set(i, where=own > largest)
                largest.set(code.maximum(own, largest))
            self.pivots[k], sizes[best] = best, sizes[k]
            top = column[best]
            column[best], column[k] = column[k], top
            for i in code.range(k + 1, n):
                column[i] = column[i] / top
            for j in code.range(k + 1, n):
                self._eliminate(k, self._column(j))

    def _solve(self, b: Array) -> None:
        code, n = self.stage.code, self.stage.size
        for k in code.range(n):
            self._eliminate(k, b)
        for back in code.range(n):
            k = (n - 1) - back
            b[k] = x = b[k] / self._column(k)[k]
            for i in code.range(k):
                b[i] = b[i] - self._column(k)[i] * x

    def attempt(self, t: Value, h: Value) -> tuple[Value, Value | None]:
        stage, code, n = self.stage, self.stage.code, self.stage.size
        stage.tangent(t, stage.y, code.constant(n, INT), self.by_time)
        for j in code.range(n):  # the matrix is 1/(gamma*h) - J
            column = self._column(j)
            stage.tangent(t, stage.y, j, column)
            for i in code.range(n):
                column[i] = code.select(abs(column[i]) < 1e300, -column[i], 0.0)
            column[j] = column[j] + 1.0 / (h * tableaux.RODAS_GAMMA)
        self._factor()
        for s, k in enumerate(self.k):
            for i in code.range(n):
                self.trial[i] = stage.y[i] + _weighted(tableaux.RODAS_A[s], self.k, i)
            stage.field(t + h * tableaux.RODAS_TIMES[s], self.trial, k)
            for i in code.range(n):
                k[i] = k[i] + _weighted(tableaux.RODAS_C[s], self.k, i) / h + h * tableaux.RODAS_D[s] * self.by_time[i]
            self._solve(k)
        for i in code.range(n):
            stage.y_new[i] = self.trial[i] + self.k[5][i]
        stage.field(t + h, stage.y_new, stage.slope_new)
        error = code.variable(REAL)
        for i in code.range(stage.size):
            scaled = (
                self.k[5][i] / stage.tolerance(i, stage.y, stage.y_new) + 0.0 * stage.slope_new[i]
            )  # an undefined field fails the step
            error.set(error + scaled * scaled)
        return error.now(), None

    def prepare(self, t: Value, h: Value) -> None:
        for i in self.stage.code.range(self.stage.size):
            self.coefficients[0][i] = self.stage.y_new[i] - self.stage.y[i]
            for coefficient, row in zip(self.coefficients[1:], tableaux.RODAS_DENSE, strict=True):
                coefficient[i] = _weighted(row, self.k, i)
