"""The spectrum at an equilibrium: inside its face, and the growth rate of each group that is absent there.

Pair models divide by the size of a class, so they have no Jacobian where that class is empty. A rare class
still grows exponentially once its neighbourhood has settled; `rare_state` finds that neighbourhood.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epiwary.analysis.field import Face, Field, null_basis
from epiwary.core.arrays import Array

RARE = 1e-70  # as a share of the population: squares of it are lost to rounding, yet do not underflow
_ESTABLISHED = 1e25  # a rare class that has a head start on another: far larger, and still rare
_NOISE = 1e-11  # a real part below this share of the largest rate cannot be told from zero in floats

Indices = NDArray[np.int64]


def _components(linked: NDArray[np.bool_]) -> list[Indices]:
    """The sets of indices that all reach one another."""
    reach = linked | np.eye(len(linked), dtype=bool)
    for _ in range(len(linked).bit_length()):
        reach = reach.astype(np.float32) @ reach.astype(np.float32) > 0
    return [np.array(group) for group in dict.fromkeys(tuple(np.flatnonzero(row)) for row in reach & reach.T)]


@dataclass(frozen=True)
class Group:
    """Empty compartments that grow or fade together. `contagion` is the one that they carry, if any."""

    members: Indices
    contagion: str | None


class Boundary:
    """What can invade a face."""

    def __init__(self, face: Face) -> None:
        self.face, self.field = face, face.field
        field, empty = self.field, face.empty
        sets = {key: field.indices(names) for key, names in field.model._contagions().items()}
        if field.guarded:
            rank = np.array([*(np.isin(empty, members) for members in sets.values()), np.ones(len(empty))]).argmax(
                axis=0
            )
            parts = [empty[rank == i] for i in np.unique(rank)]
            fills = field.closure.closures([{*face.occupied, *part} for part in parts]) if parts else []
            feeds = np.array([[part[0] in filled for part in parts] for filled in fills], dtype=bool).reshape(
                len(parts), len(parts)
            )
            parts = [np.concatenate([parts[i] for i in mutual]) for mutual in _components(feeds)]
        else:
            generic = field.point(np.isin(np.arange(field.size), face.occupied) * field.closure.states[:, 0])
            generic[field.size :] = [field.closure.values[key] for key in field.inputs[field.size :]]
            parts = [empty[part] for part in _components(field.jacobian(generic)[np.ix_(empty, empty)] != 0)]
        self.groups = [
            Group(part, next((key for key, members in sets.items() if np.isin(part, members).all()), None))
            for part in parts
        ]
        self._directions: dict[tuple[int, ...], Array] = {}

    def _settled(self, point: Array, members: Indices) -> tuple[float, Array]:
        """The growth rate and the make-up v of a rare class: f(point + eps*v)/eps = rate*v."""
        tiny, key = RARE * self.field.scale, tuple(members)
        v, point = self._directions.get(key), point.copy()

        def linear(direction: Array) -> Array:
            point[members] = tiny * direction
            return self.field.jacobian(point)[np.ix_(members, members)]

        for attempt in range(8):
            if v is None or attempt:  # follow the flow towards it
                v = np.full(len(members), 1 / len(members)) if v is None else v
                dt = 0.5 / (np.abs(np.diag(linear(v))).max() + 1e-300)
                for _ in range(40 << attempt):
                    point[members] = tiny * v
                    v = np.maximum(v + dt * self.field.function(point)[members] / tiny, 1e-200)
                    v /= v.sum()
            guess, rate = v, 0.0
            for _ in range(12):  # the field is homogeneous in v, so this is Newton's method
                matrix = linear(guess)
                if not np.isfinite(matrix).all():
                    return np.nan, v
                rates, vectors = np.linalg.eig(matrix)
                best = int(np.argmax(rates.real))
                rate, new = float(rates[best].real), vectors[:, best].real / (vectors[:, best].real.sum() or 1)
                if not new.min() > -1e-9:
                    break
                guess, moved = np.maximum(new, 1e-40), np.abs(new - guess).max()
                if moved < 1e-13:
                    self._directions[key] = guess
                    return rate, guess
        assert v is not None
        return float((linear(v) @ v).sum()), v

    def rare_state(self, point: Array, group: Group) -> tuple[float, Array]:
        """The group's growth rate, and the point with the group rare and settled."""
        tiny, members = RARE * self.field.scale, group.members
        inside = point.copy()
        fed = [g for g in self.groups if g is not group and g.members[0] in self._reached(group)]
        ahead = [self._settled(point, g.members) for g in fed]
        for other, (_, v) in zip(fed, ahead, strict=True):
            inside[other.members] = tiny * _ESTABLISHED * v
        rate, v = self._settled(inside, members)
        if fed and rate > max(own for own, _ in ahead):  # it outgrows the classes that it feeds, which then trail it
            members, inside = np.concatenate([members, *(g.members for g in fed)]), point.copy()
            rate, v = self._settled(inside, members)
        inside[members] = tiny * v
        return rate, inside

    def _reached(self, group: Group) -> Array:
        key = (-1, *group.members)
        if key not in self._directions:
            self._directions[key] = np.array(
                sorted(self.field.closure.closures([{*self.face.occupied, *group.members}])[0])
            )
        return self._directions[key]

    def smooth(self, jacobian: Array) -> bool:
        return not self.field.guarded and bool(np.isfinite(jacobian).all())

    def growth(self, point: Array, jacobian: Array) -> list[float]:
        """Each group's growth rate while it is rare."""
        if not self.smooth(jacobian):
            return [self.rare_state(point, group)[0] for group in self.groups]
        blocks = [jacobian[g.members[:, None], g.members] for g in self.groups]
        return [float(b[0, 0] if len(b) == 1 else np.linalg.eigvals(b).real.max()) for b in blocks]

    def spectrum(self, point: Array) -> NDArray[np.complex128]:
        """All eigenvalues but the conserved ones, the largest real part first. NaN if the field has no slope there."""
        jacobian, empty = self.field.jacobian(point), self.face.empty
        inner = self.face.within(jacobian)
        if not np.isfinite(inner).all():
            return np.array([complex(np.nan)])
        if self.smooth(jacobian):
            unused = self.field.weights[~self.field.weights[:, self.face.occupied].any(axis=1)]
            basis = null_basis(unused[:, empty])
            across = np.linalg.eigvals(basis.T @ jacobian[np.ix_(empty, empty)] @ basis)
        else:
            across = np.array(self.growth(point, jacobian))
        return ordered(np.concatenate([np.linalg.eigvals(inner), across]))


def boundary(face: Face) -> Boundary:
    face.boundary = face.boundary or Boundary(face)
    return face.boundary


def ordered(values: NDArray) -> NDArray[np.complex128]:
    return np.array(sorted(map(complex, values), key=lambda z: (-z.real, -z.imag)), dtype=complex)


def stability_of(eigenvalues: NDArray[np.complex128], noise: float = _NOISE) -> str:
    if not len(eigenvalues):
        return "stable"
    lead, floor = eigenvalues.real.max(), noise * np.abs(np.nan_to_num(eigenvalues, posinf=0, neginf=0)).max()
    return "unstable" if lead > floor else "stable" if lead < -floor else "marginal"


def seen_from_inside(field: Field, point: Array) -> Array:
    """The point, with the absent classes rare if quotients need that: q(S/I) then has its limit, and not 0/0."""
    edge = boundary(field.face_of(point))
    return edge.rare_state(point, edge.groups[0])[1] if field.guarded and edge.groups else point
