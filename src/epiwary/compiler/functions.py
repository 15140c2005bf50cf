"""Lists of expressions as compiled functions of many points at once, with their Jacobians."""

from collections.abc import Sequence

import numpy as np
from llvmlite import ir
from numpy.typing import ArrayLike

from epiwary.compiler import jit
from epiwary.compiler.code import INT, REAL, Function
from epiwary.compiler.lower import stored, write
from epiwary.core.arrays import Array
from epiwary.model.calculus import along
from epiwary.model.expr import Expr, name, walk


class Compiled:
    """Maps points (..., inputs) to values (..., outputs). The first `slopes` inputs can be differentiated by."""

    def __init__(self, outputs: tuple[Expr, ...], inputs: tuple[Expr, ...], slopes: int) -> None:
        self.inputs, self.outputs, self.slopes = len(inputs), len(outputs), slopes
        module = ir.Module()
        code = Function(module, "run", [INT, [REAL], [REAL], INT, [REAL]])
        count, points, values, columns, slopes_out = code.arguments
        seeds = [Expr("seed", (), i) for i in range(slopes)]
        tangents = along(outputs, dict(zip(inputs, seeds, strict=False)))
        for point in code.range(count):
            leaves = stored(inputs, points.at(point * self.inputs))
            write(code, outputs, leaves, values.at(point * self.outputs))
            for column in code.range(columns):  # one direction at a time: the code stays the size of the model
                unit = {seed: column.equals(i).to(REAL) for i, seed in enumerate(seeds)}
                write(code, tangents, leaves | unit, slopes_out.at((point * columns + column) * self.outputs))
        code.finish()
        self._library = jit.Library(module, jit.QUICK if len(walk([*outputs, *tangents])) < jit.LARGE else jit.PLAIN)
        self._run = self._library.function("run")

    def linearized(self, points: ArrayLike, columns: int | None = None) -> tuple[Array, Array]:
        """The values, and their derivatives (..., outputs, columns) by the first inputs."""
        points = np.ascontiguousarray(points, dtype=float)
        shape, columns = points.shape[:-1], self.slopes if columns is None else columns
        assert points.shape[-1] == self.inputs and columns <= self.slopes
        values, slopes = np.empty((*shape, self.outputs)), np.empty((*shape, columns, self.outputs))
        count = points.size // self.inputs if self.inputs else int(np.prod(shape))
        self._run(count, jit.address(points), jit.address(values), columns, jit.address(slopes))
        return values, slopes.swapaxes(-1, -2)

    def __call__(self, points: ArrayLike) -> Array:
        return self.linearized(points, 0)[0]


_compiled = jit.cached(Compiled)


def compiled(outputs: Sequence[Expr], inputs: Sequence[str | Expr], slopes: int = 0) -> Compiled:
    return _compiled(tuple(outputs), tuple(name(i) if isinstance(i, str) else i for i in inputs), slopes)
