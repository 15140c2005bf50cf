"""The picture of an analysis: a time course and a phase portrait."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epiwary.analysis.analyze import Analysis
from epiwary.analysis.field import Field
from epiwary.analysis.search import random_starts
from epiwary.analysis.sweep import sweep
from epiwary.core.arrays import Array
from epiwary.core.errors import ComputationError
from epiwary.display.courses import draw_course
from epiwary.display.style import BLACK, BLUE, GREY, RED, legend_beside, panels
from epiwary.display.typeset import label
from epiwary.model.structure import relaxing_total
from epiwary.simulation.result import Simulation
from epiwary.simulation.simulate import simulate

_FILL = {"stable": BLACK, "unstable": "white", "marginal": GREY}


def telling_course(analysis: Analysis) -> Simulation | None:
    """A run long enough to show where the model goes: until it rests, or over several cycles."""
    model, field = analysis.model, Field(analysis.model)
    fastest = np.nan_to_num(np.abs(field.jacobian(field.point(model.initial.values()))), posinf=0).max() or 1.0
    run = None
    for until in 10 / fastest * 2.0 ** np.arange(16):
        try:
            run = simulate(model, float(f"{until:.1g}"), 801, rtol=1e-8)
        except ComputationError:
            break
        values = np.array(list(run.state.values()))
        late, whole = np.ptp(values[:, 560:], axis=1), np.ptp(values, axis=1)
        growing = (values[:, -1] > 1.5 * values[:, 560]).any()
        turns = (np.diff(np.sign(np.diff(values, axis=1)), axis=1) < 0).sum(axis=1).max()
        if ((late <= 0.01 * whole + 1e-12 * field.scale).all() and not growing) or turns >= 10:
            break
    return run


class _View:
    """Two quantities to look at, and the linear relations that give the other compartments, if there are enough."""

    def __init__(self, analysis: Analysis) -> None:
        model = analysis.model
        self.field = field = Field(model)
        start, size = np.array(list(model.initial.values())), field.size
        self.rows, self.totals, self.remark = field.weights, field.weights @ start, ""
        if size - len(self.rows) == 3 and (total := relaxing_total(model)):
            self.rows, self.totals = np.vstack([self.rows, np.ones(size)]), np.append(self.totals, total)
            self.remark = f", at the population's limit of {total:.4g}"
        self.dimension = size - len(self.rows)
        infected = field.indices(model.infected)
        sources = field.indices(c for f in model.flows if set(f.targets) & set(model.infected) for c in f.sources)
        across = [i for i in dict.fromkeys([*sources, *range(size)]) if i not in infected]
        pairs = [
            (i, j) for j, i in itertools.product([*infected, *range(size)][:20], [*across, *infected][:20]) if i != j
        ] or [(0, 0)]
        self.axes = np.eye(size)[list(pairs[0])]
        self.labels = [label(model.compartments[i]) for i in pairs[0]]
        for pair in pairs if self.dimension == 2 else ():
            if np.linalg.matrix_rank(np.vstack([np.eye(size)[list(pair)], self.rows])) == size:
                self.axes, self.labels = np.eye(size)[list(pair)], [label(model.compartments[i]) for i in pair]
                break
        if self.dimension > 2 and len(infected) > 1 and across:
            self.axes = np.array(
                [np.isin(np.arange(size), group) for group in (sources or across[:1], infected)], dtype=float
            )
            self.axes[0, infected] = 0
            self.labels = ["all susceptible" if self.axes[0].sum() > 1 else self.labels[0], "all infected"]

    def states(self, coordinates: Array, axes: Array) -> Array:
        sides = np.concatenate(
            [coordinates, np.broadcast_to(self.totals, (*coordinates.shape[:-1], len(self.totals)))], axis=-1
        )
        return sides @ np.linalg.inv(np.vstack([axes, self.rows])).T

    def velocities(self, states: Array) -> Array:
        parameters = np.broadcast_to(self.field.parameters, (*states.shape[:-1], len(self.field.parameters)))
        slopes = (
            self.field.function(np.concatenate([states, parameters], axis=-1))[..., : self.field.size] @ self.axes.T
        )
        return np.where((states >= -1e-12 * self.field.scale).all(axis=-1, keepdims=True), slopes, np.nan)


def _draw_plane(axes: Any, view: _View, top: Array) -> None:
    xs, ys = (np.linspace(0, end, 161) for end in top)
    u, v = np.moveaxis(view.velocities(view.states(np.stack(np.meshgrid(xs, ys), axis=-1), view.axes)), -1, 0)
    axes.streamplot(
        xs, ys, np.ma.masked_invalid(u), np.ma.masked_invalid(v), color="#BBBBBB", linewidth=0.7, density=0.9
    )
    for slope, colour, name in zip((u, v), (BLUE, RED), view.labels, strict=True):
        if np.isfinite(slope[1:, 1:]).any() and np.nanmin(slope[1:, 1:]) < 0 < np.nanmax(slope[1:, 1:]):
            axes.contour(xs[1:], ys[1:], slope[1:, 1:], [0], colors=colour, linewidths=1.6)
            axes.plot([], [], color=colour, label=f"{name} nullcline")


def _draw_orbits(axes: Any, view: _View, analysis: Analysis, until: float) -> None:
    field = view.field
    starts = random_starts(field.face(range(field.size)), field.point([0] * field.size), 24, np.random.default_rng(3))
    vary = dict(zip(analysis.model.compartments, starts[:12, : field.size].T, strict=True))
    for orbit in sweep(analysis.model, vary, until, 1500, rtol=1e-7).values:  # type: ignore[union-attr]
        axes.plot(*(orbit @ view.axes.T).T, color="#BBBBBB", lw=0.7, label="from other starts")


def draw_portrait(axes: Any, analysis: Analysis, run: Simulation | None) -> None:
    view = _View(analysis)
    size = view.field.size
    marks = np.array([list(e.state.values()) for e in analysis.equilibria]).reshape(-1, size) @ view.axes.T
    path = np.array(list(run.state.values())).T @ view.axes.T if run else np.zeros((1, 2))
    top = 1.12 * np.nanmax(np.vstack([marks, path]), axis=0)
    top = np.where(top > 0, top, view.field.scale)
    if view.dimension == 1:
        xs = np.linspace(0, top[1], 300)
        axes.plot(
            xs,
            view.velocities(view.states(xs[:, None], view.axes[1:]))[:, 1]
            if np.linalg.matrix_rank(np.vstack([view.axes[1:], view.rows])) == size
            else 0 * xs,
            color=BLUE,
        )
        axes.axhline(0, color=GREY, lw=0.7)
        axes.set(xlabel=view.labels[1], ylabel=f"rate of change of {view.labels[1]}", title="Phase line")
        marks = np.column_stack([marks[:, 1], np.zeros(len(marks))])
    else:
        if view.dimension == 2:
            _draw_plane(axes, view, top)
        elif run and size <= 100:
            _draw_orbits(axes, view, analysis, run.t[-1])
        axes.plot(*path.T, color=BLACK, lw=1.2, label="from the start")
        title = f"Phase plane{view.remark}" if view.dimension == 2 else "Orbits, projected"
        axes.set(xlabel=view.labels[0], ylabel=view.labels[1], title=title)
    names: dict[tuple[float, ...], list[str]] = {}
    for i, (mark, each) in enumerate(zip(marks, analysis.equilibria, strict=True), 1):
        axes.plot(*mark, "o", mec=BLACK, mfc=_FILL[each.stability], ms=7, clip_on=False, zorder=5, label=each.stability)
        near = next((other for other in names if (np.abs(mark - other) < 0.05 * top).all()), tuple(mark))
        names.setdefault(near, []).append(f"$E_{{{i}}}$")
    for place, texts in names.items():
        axes.annotate(", ".join(texts), place, xytext=(6, 6), textcoords="offset points", zorder=6)
    legend_beside(axes)


def plot_analysis(analysis: Analysis) -> Figure:
    figure, (left, right) = panels(2, size=(5.4, 3.8))
    run = telling_course(analysis)
    if run:
        draw_course(left, run)
    left.set_title("Time course" if run else "The simulation fails from this start")
    draw_portrait(right, analysis, run)
    return figure
