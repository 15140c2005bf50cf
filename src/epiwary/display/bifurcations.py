"""Bifurcation diagrams and regime maps."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from epiwary.analysis.bifurcate import Bifurcations
from epiwary.analysis.regimes import LEGEND, Regimes
from epiwary.display.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, legend_beside, panels, plain
from epiwary.display.typeset import label

_MARKS = {
    "fold": ("s", RED),
    "transcritical": ("o", "white"),
    "hopf": ("D", ORANGE),
    "cycle-fold": ("v", GREEN),
    "period-doubling": ("^", PURPLE),
    "torus": ("P", SKY),
    "homoclinic": ("*", RED),
    "cusp": ("^", RED),
    "bogdanov-takens": ("*", PURPLE),
    "generalized-hopf": ("D", GREEN),
}
_CURVES = {"fold": (RED, "-"), "hopf": (GREEN, "-"), "infected": (BLACK, "-"), "aware": (BLUE, "--")}
_FILLS = ["#F2F2F2", "#BFE0F5", "#F6C9A8", "#C5E8D5", "#DDBBD4", "#F7EE9E", "#AAAAAA"]
_WORDS = {"infected": "disease threshold", "aware": "awareness threshold"}


def _named(kind: str) -> str:
    return kind.replace("hopf", "Hopf").replace("bogdanov-takens", "Bogdanov-Takens")


def _mark(axes: Any, kind: str, x: float, y: float) -> None:
    marker, fill = _MARKS.get(kind, ("o", "white"))
    axes.plot(
        x,
        y,
        marker,
        mfc=fill,
        mec=BLACK,
        ms=12 if marker == "*" else 6.5,
        mew=0.8,
        zorder=5,
        clip_on=False,
        label=_named(kind),
    )


def _scale(span: Sequence[float]) -> str:
    return "log" if span[0] > 0 and span[1] >= 100 * span[0] else "linear"


def _by_stability(axes: Any, x: Any, y: Any, stable: Any, colour: str, what: str) -> None:
    start = 0
    for solid, run in itertools.groupby(stable[1:] & stable[:-1]):
        stop = start + len(list(run))
        words = f"{'stable' if solid else 'unstable'} {what}"
        axes.plot(
            x[start : stop + 1],
            y[start : stop + 1],
            "-" if solid else "--",
            color=colour,
            lw=1.8 if solid else 1.1,
            label=words,
        )
        start = stop


def draw_diagram(axes: Any, result: Bifurcations, names: Sequence[str]) -> None:
    """The sum of `names` against the parameter; a cycle by its extremes."""
    ((key, span),) = result.ranges.items()

    def level(state: Mapping[str, Any]) -> Any:
        return sum(state[c] for c in names)

    for branch in result.branches:
        x = branch.parameters[key]
        if branch.minimum is None or branch.maximum is None:
            _by_stability(axes, x, level(branch.state), branch.stable, BLUE, "equilibrium")
        else:
            for extreme in (branch.minimum, branch.maximum):
                _by_stability(axes, x, level(extreme), branch.stable, GREEN, "cycle")
    for point in result.points:
        on = [b for b in result.branches if b.maximum and point.type in ("cycle-fold", "period-doubling", "torus")]
        hits = [level(b.maximum)[b.period == point.normal_form["period"]] for b in on]  # type: ignore[arg-type]
        _mark(axes, point.type, point.parameters[key], next((hit[0] for hit in hits if len(hit)), level(point.state)))
    axes.set(
        xlabel=label(key),
        ylabel=" + ".join(map(label, names)) if len(names) < 4 else "all infected",
        xscale=_scale(span),
        xlim=span,
    )


def _draw_curves(axes: Any, result: Bifurcations | Regimes) -> None:
    for branch in result.branches:
        colour, dashes = _CURVES.get(branch.contagion or branch.type, (PURPLE, ":"))
        x, y = branch.parameters.values()
        axes.plot(x, y, ":", color=GREY, lw=0.9, label="at an unstable state" if not np.all(branch.stable) else None)
        axes.plot(
            x,
            np.where(np.asarray(branch.stable), y, np.nan),
            dashes,
            color=colour,
            lw=1.4,
            label=_WORDS.get(branch.contagion or "", _named(branch.type)),
        )
    for point in result.points:
        _mark(axes, point.type, *point.parameters.values())
    (across, wide), (up, high) = result.ranges.items()
    axes.set(xlabel=label(across), ylabel=label(up), xlim=wide, ylim=high)
    legend_beside(axes)


def plot_bifurcations(result: Bifurcations) -> Figure:
    model = result.model
    if len(result.ranges) == 2:
        figure, (axes,) = panels()
        axes.set(
            **dict(zip(("xscale", "yscale"), map(_scale, result.ranges.values()), strict=True)),
            title=plain(model._label),
        )
        _draw_curves(axes, result)
        return figure
    orbits = [branch for branch in result.branches if branch.period is not None]
    watched = model.infected or model.compartments[:1]
    groups = (
        [[c] for c in watched[:3]] if orbits else [watched]
    )  # the extremes of a sum are not the sums of the extremes
    figure, grid = panels(len(groups) + bool(orbits), 2, (5.0, 3.7) if orbits else None)
    for axes, names in zip(grid, groups, strict=False):
        draw_diagram(axes, result, names)
    ((key, span),) = result.ranges.items()
    for orbit in orbits:
        _by_stability(grid[-1], orbit.parameters[key], orbit.period, orbit.stable, GREEN, "cycle")
        grid[-1].set(xlabel=label(key), ylabel="period", xscale=_scale(span))
    handles, labels = grid[0].get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside right center")
    figure.suptitle(plain(model._label), size=10)
    return figure


def draw_regimes(axes: Any, result: Regimes) -> None:
    xs, ys = result.axes.values()
    codes = np.select([result.regimes == key for key in LEGEND], range(len(LEGEND)))
    axes.pcolormesh(xs, ys, codes.T, cmap=ListedColormap(_FILLS), vmin=-0.5, vmax=len(LEGEND) - 0.5, rasterized=True)
    for key, fill in zip(LEGEND, _FILLS, strict=True):
        if key in result.legend:
            axes.fill([], [], fc=fill, ec="#999999", lw=0.5, label=key)
    for name, axis in (("xscale", xs), ("yscale", ys)):
        axes.set(**{name: "linear" if np.allclose(np.diff(axis), axis[1] - axis[0], atol=0) else "log"})
    _draw_curves(axes, result)


def plot_regimes(result: Regimes) -> Figure:
    figure, (axes,) = panels(size=(7.2, 4.6))
    draw_regimes(axes, result)
    axes.set_title(plain(result.model._label))
    return figure
