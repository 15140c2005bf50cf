"""`regimes`: what is stable at each point of a plane of parameters.

All equilibria are found at a few cells, then followed from cell to cell by Newton's method. Further cells are
solved in full as a check, until those turn up nothing new.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epiwary.analysis.bifurcate import Branch, early_stops, read_ranges, two_parameters
from epiwary.analysis.continuation.points import SpecialPoint
from epiwary.analysis.equilibria import censuses
from epiwary.analysis.field import Face, Field
from epiwary.analysis.frozen import autonomous
from epiwary.analysis.linearization import boundary
from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, whole_number
from epiwary.core.files import PathLike
from epiwary.core.result import Result, join_columns, page, table
from epiwary.model.model import Model
from epiwary.model.reading import as_list, as_table
from epiwary.model.structure import warnings_about
from epiwary.simulation.batches import Arrays, Batch, check_stop, slices

LEGEND = {
    "no disease": "the disease dies out, and nobody is aware",
    "awareness only": "the disease dies out, and awareness persists",
    "disease only": "the disease persists, and nobody is aware",
    "both": "disease and awareness persist",
    "bistable": "several states are stable: the start decides",
    "oscillating": "no equilibrium is stable, and one is an unstable focus",
    "undecided": "exactly on a threshold, a continuum of equilibria, or none found stable",
}
BISTABLE, OSCILLATING, UNDECIDED = 4, 5, 6
_SLOTS = 8  # equilibria kept per cell and face
_TILE = 20_000  # cells in one task
Cells = NDArray[np.int64]


@dataclass(frozen=True, repr=False)
class Regimes(Result):
    model: Model
    ranges: Mapping[str, tuple[float, float]]
    axes: Mapping[str, Array]
    regimes: NDArray[np.str_]  # [first parameter, second parameter]
    legend: Mapping[str, str]
    branches: tuple[Branch, ...]
    points: tuple[SpecialPoint, ...]
    notes: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        shown = {key: getattr(self, key) for key in ("axes", "legend", "points", "branches", "regimes")}
        return {"inputs": self.model._inputs() | {"vary": self.ranges}, **shown}

    def _columns(self) -> Mapping[str, Any]:
        grids = np.meshgrid(*self.axes.values(), indexing="ij")
        return join_columns(
            dict(zip(self.axes, (grid.ravel() for grid in grids), strict=True)), {"regime": self.regimes.ravel()}
        )

    def __str__(self) -> str:
        rows = [[key, f"{100 * (self.regimes == key).mean():.3g}%", words] for key, words in self.legend.items()]
        marks = (
            table(["point", *self.axes], [[p.type, *p.parameters.values()] for p in self.points]) if self.points else ""
        )
        return page(
            f"{self.model._label}, over {' and '.join(self.axes)}",
            table(["regime", "share", ""], rows),
            marks,
            notes=self.notes,
        )


class _Sheets:
    """The equilibria on one face, over the cells of a tile."""

    def __init__(self, face: Face, bases: Array, shape: tuple[int, int]) -> None:
        self.face, self.bases, self.shape = face, bases, shape
        self.states = np.full((len(bases), _SLOTS, len(face.occupied)), np.nan, dtype=np.float32)
        self.count = np.zeros(len(bases), dtype=int)
        self.stable, self.spirals = np.zeros(len(bases), dtype=int), np.zeros(len(bases), dtype=bool)

    def _known(self, cells: Cells, x: Array) -> NDArray[np.bool_]:
        stored = self.states[cells, : max(self.count[cells].max(initial=0), 1)]
        near = np.abs(stored - x[:, None]) <= 1e-5 * x[:, None] + 1e-12 * self.face.field.scale
        return np.asarray(near.all(axis=2)).any(axis=1) & (self.count[cells] > 0)

    def _judge(self, cells: Cells, points: Array) -> None:
        field, edge = self.face.field, boundary(self.face)
        jacobians = field.jacobian(points)
        inner = np.linalg.eigvals(np.nan_to_num(self.face.within(jacobians), posinf=0, neginf=0))
        floor = 1e-11 * np.abs(np.nan_to_num(jacobians, posinf=0, neginf=0)).max(axis=(1, 2))
        holds = inner.real.max(axis=1, initial=-np.inf) < -floor
        self.spirals[cells] |= ((inner.real > 0) & (inner.imag != 0)).any(axis=1)
        if edge.smooth(jacobians):
            for group in edge.groups:
                holds[holds] = (
                    np.linalg.eigvals(jacobians[holds][:, group.members[:, None], group.members]).real.max(axis=1)
                    < -floor[holds]
                )
        else:
            holds[holds] = [max(edge.growth(points[i], jacobians[i]), default=-1) < 0 for i in np.flatnonzero(holds)]
        self.stable[cells] += holds

    def _add(self, cells: Cells, points: Array) -> tuple[Cells, Array]:
        """Keep those that are new, one to a cell at a time. Gives them."""
        kept = np.zeros(len(cells), dtype=bool)
        waiting = np.arange(len(cells))
        while len(
            waiting := waiting[
                ~self._known(cells[waiting], points[waiting][:, self.face.occupied])
                & (self.count[cells[waiting]] < _SLOTS)
            ]
        ):
            first = waiting[np.unique(cells[waiting], return_index=True)[1]]
            self.states[cells[first], self.count[cells[first]]] = points[first][:, self.face.occupied]
            self.count[cells[first]] += 1
            self._judge(cells[first], points[first])
            kept[first], waiting = True, np.setdiff1d(waiting, first)
        return cells[kept], points[kept]

    def spread(self, cells: Cells, points: Array) -> bool:
        """Follow these equilibria as far as they go. Gives whether any was new."""
        cells, points = self._add(cells, points)
        new, size, (rows, columns) = bool(len(cells)), self.face.field.size, self.shape
        while len(cells):
            check_stop()
            i, j = np.divmod(cells, columns)
            ways = np.array([i > 0, i < rows - 1, j > 0, j < columns - 1])
            onward = cells + np.array([-columns, columns, -1, 1])[:, None]
            # A neighbour that has as many equilibria on this face already has this one too.
            ways[ways] = self.count[onward[ways]] < np.broadcast_to(self.count[cells], ways.shape)[ways]
            origin, came = np.nonzero(ways)[1], onward[ways]
            guesses = np.hstack([points[origin, :size], self.bases[came, size:]])
            solved, good = self.face.polish(guesses, 20)
            good &= (solved[:, self.face.occupied] > 1e-12 * self.face.field.scale).all(axis=1)
            good &= ~self.face.field.function(solved)[:, self.face.empty].any(
                axis=1
            )  # a face may hold on an edge alone
            cells, points = self._add(came[good], solved[good])
        return new


def _tile(shared: tuple[Model, tuple[str, ...], Array], task: tuple[Array, Cells]) -> Arrays:
    (model, names, ys), (xs, hints) = shared, task
    field, shape = Field(model, names), (len(xs), len(ys))
    bases = np.tile(field.point([0] * field.size), (len(xs) * len(ys), 1))
    bases[:, field.size], bases[:, field.size + 1] = np.repeat(xs, len(ys)), np.tile(ys, len(xs))
    sheets: dict[Face, _Sheets] = {}
    rng, checked = np.random.default_rng(0), np.zeros(len(bases), dtype=bool)
    effort = 24 if field.rational else 6
    corners = np.array([0, len(ys) - 1, len(bases) - len(ys), len(bases) - 1])
    cells = np.concatenate([corners, rng.choice(len(bases), effort), rng.permutation(hints)[: 4 * effort]])
    for _ in range(12):
        cells = np.unique(cells[~checked[cells]])
        checked[cells], groups = True, dict[Face, list[tuple[int, Array]]]()
        for cell, found in zip(
            cells, censuses(field, list(bases[cells]), budget=30, starts=24) if len(cells) else (), strict=True
        ):
            for each in found.points:
                groups.setdefault(field.face(np.flatnonzero(each.point[: field.size])), []).append((cell, each.point))
        news = [
            sheets.setdefault(face, _Sheets(face, bases, shape)).spread(*map(np.array, zip(*pairs, strict=True)))
            for face, pairs in groups.items()
        ]
        if not any(news):
            break
        lacking = np.flatnonzero((sum(sheet.stable for sheet in sheets.values()) == 0) & ~checked)
        cells = np.concatenate([rng.permutation(lacking)[: 2 * effort], rng.choice(len(bases), effort // 2)])
    regime, stable = np.full(len(bases), UNDECIDED), np.zeros(len(bases), dtype=int)
    for sheet in sheets.values():
        regime[sheet.spirals] = OSCILLATING
    for face, sheet in sheets.items():
        has = [np.isin(field.indices(members), face.occupied).any() for members in (model.aware, model.infected)]
        regime[sheet.stable > 0], stable = has[0] + 2 * has[1], stable + sheet.stable
    regime[stable > 1] = BISTABLE
    return {"regime": regime.reshape(shape)}


def _beside(curves: list[Branch], xs: Array, ys: Array) -> Cells:
    """The cells around the fold and transcritical curves, where a narrow region would lie."""
    near = [np.zeros(0, dtype=int)]
    for curve in curves:
        i, j = (np.searchsorted(axis, values) for axis, values in zip((xs, ys), curve.parameters.values(), strict=True))
        near += [
            np.clip(i - a, 0, len(xs) - 1) * len(ys) + np.clip(j - b, 0, len(ys) - 1) for a in (0, 1) for b in (0, 1)
        ] * (curve.type != "hopf")
    return np.unique(np.concatenate(near))


def regimes(
    model: Model,
    vary: Mapping[str, tuple[Any, ...]],
    *,
    at: float | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: PathLike | None = None,
) -> Regimes:
    """Map two parameters, each given as (low, high), (low, high, count) or (low, high, count, "log")."""
    model = autonomous(model, at)
    specs = {key: as_list(span, f"the range of {key}") for key, span in as_table(vary, "the ranges").items()}
    ranges = read_ranges(model, {key: span[:2] for key, span in specs.items()}, (2,))
    if not model.infected:
        raise InputError('regimes needs the infected compartments. List them as infected = ["I"], or pass --infected.')
    axes = {}
    for (key, span), spec in zip(ranges.items(), specs.values(), strict=True):
        if spec[3:] not in ([], ["log"]) or (spec[3:] and span[0] <= 0):
            raise InputError(f'the range of {key} may end with "log" only, and must then lie above zero.')
        axes[key] = (np.geomspace if spec[3:] else np.linspace)(
            *span, whole_number([*spec, 100][2], f"the count of {key}", 2, 2000)
        )
    (xs, ys), field = axes.values(), Field(model, list(ranges))
    curves, points, _, notes = two_parameters(field, list(ranges.values()))
    hints, width = _beside(curves, xs, ys), len(ys)
    tasks = [
        (xs[a:b], hints[(hints >= a * width) & (hints < b * width)] - a * width)
        for a, b in slices(len(xs), max(2, _TILE // width))
    ]
    tiles = Batch(threads, scheduler, checkpoint).map("mapping", _tile, (model, tuple(ranges), ys), tasks)
    labels = np.array(list(LEGEND))[np.vstack([tile["regime"] for tile in tiles])]
    legend = {
        key: words if model.aware else words.replace(", and nobody is aware", "")
        for key, words in LEGEND.items()
        if (labels == key).any()
    }
    return Regimes(
        model,
        ranges,
        axes,
        labels,
        legend,
        tuple(curves),
        tuple(points),
        (*warnings_about(model), *notes, *early_stops(curves)),
    )
