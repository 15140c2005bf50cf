"""A model's vector field in numbers, and its equilibrium equations on each face of the feasible set.

A *point* is one array: the compartments, then the varied parameters, then the other parameters.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiwary.analysis.exact.rational import is_rational
from epiwary.analysis.exact.steady import at_values
from epiwary.compiler.functions import Compiled, compiled
from epiwary.core.arrays import Array
from epiwary.model.expr import Expr, contains
from epiwary.model.model import Model
from epiwary.model.structure import Faces, conservation_laws, echelon, scale_of

MOST_FOR_ALGEBRA = 40  # compartments


def null_basis(rows: Array) -> Array:
    """Orthonormal columns that the rows send to zero."""
    if not rows.size:
        return np.eye(rows.shape[1])
    _, sizes, basis = np.linalg.svd(rows)
    return basis[int((sizes > 1e-10).sum()) :].T


def solve_many(matrices: Array, sides: Array) -> Array:
    """Solve a stack of systems. A singular one gets its shortest least-squares solution, an undefined one NaN."""
    try:
        return np.linalg.solve(matrices, sides[..., None])[..., 0]
    except np.linalg.LinAlgError:
        defined = np.asarray(np.isfinite(matrices).all(axis=(-1, -2)))
        inverse = np.linalg.pinv(np.where(defined[..., None, None], matrices, 0), rtol=1e-13)
        return np.where(defined[..., None], (inverse @ sides[..., None])[..., 0], np.nan)


class Field:
    def __init__(self, model: Model, varied: Sequence[str] = ()) -> None:
        self.model, self.varied, self.size = model, tuple(varied), len(model.compartments)
        self.inputs = (*model.compartments, *varied, *(key for key in model.parameters if key not in varied))
        self.parameters = np.array([model.parameters[key] for key in self.inputs[self.size :]])
        self.scale = scale_of(model)
        self.laws = conservation_laws(model, varied)
        self.equations = [*model._field, *(law.of() - law.of(model._initial) for law in self.laws)]
        weights = [[float(dict(law.weights).get(c, 0)) for c in model.compartments] for law in self.laws]
        self.weights = np.array(weights).reshape(-1, self.size)
        self.guarded = contains(model._field, "share")  # it has quotients that are 0/0 where a class is empty
        self.too_hard = ""  # why exact elimination is not tried again
        self._faces: dict[tuple[int, ...], Face] = {}

    def compile(self, outputs: Sequence[Expr], slopes: int = 0) -> Compiled:
        return compiled(outputs, self.inputs, slopes)

    @cached_property
    def function(self) -> Compiled:
        """The field and then each law's excess, with slopes by the compartments and the varied parameters."""
        return self.compile(self.equations, self.size + len(self.varied))

    @cached_property
    def closure(self) -> Faces:
        return Faces(self.model, self.varied)

    @cached_property
    def shapes(self) -> list[frozenset[int]]:
        """The faces that the dynamics cannot leave; for a large model, those with and without each contagion."""
        return self.closure.all(64 if self.size <= MOST_FOR_ALGEBRA else 0)[0]

    @cached_property
    def rational(self) -> bool:
        fixed = {key: value for key, value in self.model._values.items() if key not in self.varied}
        return self.size <= MOST_FOR_ALGEBRA and is_rational(at_values(self.equations, fixed))

    @cached_property
    def tangent(self) -> Array:
        """An orthonormal basis of the directions that keep every conserved total."""
        return null_basis(self.weights)

    def point(self, state: Iterable[Any], varied: Sequence[float] = ()) -> Array:
        point = np.concatenate([np.array([float(x) for x in state]), self.parameters])
        point[self.size : self.size + len(varied)] = varied
        return point

    def jacobian(self, points: Array) -> Array:
        return self.function.linearized(points, self.size)[1][..., : self.size, :]

    def indices(self, names: Iterable[str]) -> list[int]:
        return [self.model.compartments.index(c) for c in names]

    def state(self, point: Array) -> dict[str, float]:
        return dict(zip(self.model.compartments, point.tolist(), strict=False))

    def values(self, point: Array) -> Mapping[str, Any]:
        return dict(zip(self.inputs, point.T, strict=True))

    def face(self, occupied: Iterable[int]) -> "Face":
        key = tuple(sorted(map(int, occupied)))
        if key not in self._faces:
            self._faces[key] = Face(self, key)
        return self._faces[key]

    def face_of(self, point: Array) -> "Face":
        """The smallest face that holds the point and that the dynamics cannot leave."""
        occupied = tuple(np.flatnonzero(point[: self.size]).tolist())
        if occupied not in self._faces:
            self._faces[occupied] = self.face(self.closure.closures([occupied])[0])
        return self._faces[occupied]


class Face:
    """The square system for equilibria with only some compartments occupied: each law replaces one equation."""

    def __init__(self, field: Field, occupied: tuple[int, ...]) -> None:
        self.field, self.occupied = field, np.array(occupied, dtype=int)
        self.empty = np.setdiff1d(np.arange(field.size), self.occupied)
        weights = field.weights[:, self.occupied]
        laws: list[int] = []
        for i in range(len(weights)):
            if weights.size and np.linalg.matrix_rank(weights[[*laws, i]]) > len(laws):
                laws.append(i)
        replaced = echelon(weights[laws])[1]
        self.rows = np.concatenate([np.delete(self.occupied, replaced), field.size + np.array(laws, dtype=int)])
        self.columns = np.concatenate([self.occupied, field.size + np.arange(len(field.varied))])
        self.tangent = null_basis(weights)
        self.basis = np.eye(field.size)[:, self.occupied] @ self.tangent  # the same, in all compartments
        self.boundary: Any = None  # kept here by linearization.boundary

    def system(self, points: Array) -> tuple[Array, Array]:
        """The residuals, and their slopes by the occupied compartments and then the varied parameters."""
        values, slopes = self.field.function.linearized(points)
        return values.take(self.rows, -1), slopes.take(self.rows, -2).take(self.columns, -1)

    def within(self, jacobian: Array) -> Array:
        """The linearisation inside the face, without its conserved directions."""
        block = jacobian.take(self.occupied, -2).take(self.occupied, -1)
        return self.tangent.T @ block @ self.tangent if self.field.laws else block

    def polish(self, points: Array, rounds: int = 12) -> tuple[Array, NDArray[np.bool_]]:
        """Newton's method at fixed parameters on a stack of points. Gives them, and which have converged."""
        points, count = points.copy(), len(self.occupied)
        done, live = np.full(len(points), count == 0), np.arange(len(points) if count else 0)
        with np.errstate(all="ignore"):
            for _ in range(rounds):
                if not len(live):
                    break
                residual, slopes = self.system(points[live])
                step = solve_many(slopes[..., :count], residual)
                new = points[live[:, None], self.occupied] - step
                points[live[:, None], self.occupied] = new
                error = (np.abs(step) / (np.abs(new) + 1e-6 * np.abs(new).max(axis=1, keepdims=True) + 1e-300)).max(
                    axis=1
                )
                done[live[error < 1e-9]] = True
                live = live[error >= 1e-9]
        return points, done
