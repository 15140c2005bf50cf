"""Plots of time courses and sweeps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import cm, colors
from matplotlib.figure import Figure

from epiwary.analysis.sweep import Sweep
from epiwary.display.style import BLACK, BLUE, GREY, RED, legend_beside, line_style, panels, plain
from epiwary.display.typeset import label
from epiwary.model.expr import names_in
from epiwary.model.model import Model
from epiwary.simulation.compare import Comparison
from epiwary.simulation.ensemble import Ensemble
from epiwary.simulation.result import Simulation

_MOST_LINES = 16


def shown_names(model: Model) -> list[str]:
    """The compartments; or, for a pair or a group model, the lets that sum them up."""
    sums = [
        key
        for key, x in model._lets.items()
        if x.op == "add" and all(a.op == "name" and a.value in model.compartments for a in x.args)
    ]
    covered = {c for key in sums for c in names_in(model._lets[key])}
    summed = (
        len(sums) > 1
        and covered == set(model.compartments)
        and len(sums) < len(covered)
        and all("_" in c for c in covered)
    )
    return (sums if summed else list(model.compartments))[:_MOST_LINES]


def draw_course(axes: Any, run: Simulation, bands: Mapping[str, Any] | None = None, only: Sequence[str] = ()) -> None:
    series = {**run.state, **run.observables}
    for i, key in enumerate(shown_names(run.model)):
        if only and key not in only:
            continue
        axes.plot(run.t, series[key], label=label(key), **line_style(i))
        for low, high in (("0.025", "0.975"), ("0.25", "0.75")) if bands else ():
            axes.fill_between(run.t, bands[key][low], bands[key][high], color=line_style(i)["color"], alpha=0.15, lw=0)  # type: ignore[index]
    axes.set(xlabel="time", ylabel="size of the compartment", xlim=(run.t[0], run.t[-1]))
    legend_beside(axes)


def plot_simulation(run: Simulation) -> Figure:
    series = {**run.state, **run.observables}
    tops = {key: np.abs(series[key]).max() for key in shown_names(run.model)}
    small = [key for key, top in tops.items() if 0 < top < 0.04 * max(tops.values())]
    figure, grid = panels(1 + bool(small), size=(5.6, 4) if small else None)
    draw_course(grid[0], run)
    if small:
        draw_course(grid[1], run, only=small)
        grid[1].set_ylabel("the small compartments")
    figure.suptitle(plain(run.model._label), fontsize=10)
    return figure


def _bins(values: Any) -> Any:
    """Counts take few values, so each bar holds the same number of them."""
    levels = np.unique(values[np.isfinite(values)].round(12))
    if len(levels) < 2:
        return 1
    step = np.diff(levels).min()
    width = step * np.ceil(np.ptp(levels) / step / 30)
    return np.arange(levels[0] - step / 2, levels[-1] + width, width)


def plot_ensemble(result: Ensemble) -> Figure:
    spreads = dict(result.measures) if result.runs > 1 else {}
    figure, (first, *rest) = panels(1 + len(spreads), 2, (5.4, 3.8) if spreads else None)
    draw_course(first, result, result.quantiles if result.runs > 1 else None)
    first.set_title(
        plain(result.model._label) + f"\nmean of {result.runs:,} runs, with 50% and 95% bands" * (result.runs > 1)
    )
    for axes, (text, values) in zip(rest, spreads.items(), strict=True):
        axes.hist(values[np.isfinite(values)], _bins(values), color=BLUE)
        axes.set(xlabel=label(text), ylabel="runs")
    return figure


def plot_comparison(result: Comparison) -> Figure:
    names, run = result.model.compartments[:9], result.network
    figure, grid = panels(len(names), 2 if len(names) == 4 else 3, (4.0, 3.0))
    for axes, c in zip(grid, names, strict=True):
        bands = run.quantiles[c]
        axes.fill_between(run.t, bands["0.025"], bands["0.975"], color=GREY, alpha=0.3, lw=0, label="95% of the runs")
        for level, course in result.courses.items():
            axes.plot(
                run.t,
                course[c],
                {"mean field": "--", "pairs": "-."}.get(level, "-"),
                color={"mean field": BLUE, "pairs": RED}.get(level, BLACK),
                label=level,
            )
        axes.set(xlabel="time", ylabel=label(c))
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _is_logarithmic(values: Any) -> bool:
    levels = np.unique(values)
    return bool(
        len(levels) > 2 and levels[0] > 0 and levels[-1] > 30 * levels[0] and np.ptp(np.diff(np.log(levels))) < 1e-6
    )


def _draw_measure(axes: Any, varied: Mapping[str, Any], text: str, values: Any) -> None:
    (across, x), *rest = varied.items()
    axes.set(xlabel=label(across), xscale="log" if _is_logarithmic(x) else "linear")
    if not rest or np.unique(rest[0][1]).size == 1:
        order = np.argsort(x)
        axes.plot(x[order], values[order], "-" if len(np.unique(x)) == len(x) > 1 else ".")
        axes.set_ylabel(label(text))
        return
    up, y = rest[0]
    (xs, column), (ys, row) = (np.unique(each, return_inverse=True) for each in (x, y))
    if len(xs) * len(ys) == len(x) == len(np.unique(row * len(xs) + column)):
        grid = np.empty((len(ys), len(xs)))
        grid[row, column] = values
        drawn = axes.pcolormesh(xs, ys, np.ma.masked_invalid(grid), rasterized=True)
        if text.startswith("R0") and np.nanmin(grid) < 1 < np.nanmax(grid):
            axes.clabel(axes.contour(xs, ys, grid, [1], colors="white"), fmt="%g")
    else:
        drawn = axes.scatter(x, y, c=values, s=8, rasterized=True)
    axes.set(ylabel=label(up), yscale="log" if _is_logarithmic(y) else "linear")
    axes.figure.colorbar(drawn, label=label(text))


def plot_sweep(result: Sweep) -> Figure:
    if result.measures or result.values is None:
        figure, grid = panels(len(result.measures))
        for axes, (text, values) in zip(grid, result.measures.items(), strict=True):
            _draw_measure(axes, result.varied, text, values)
        return figure
    model, (key, x) = result.model, next(iter(result.varied.items()))
    names = (model.infected or model.compartments)[:6]
    figure, grid = panels(len(names))
    scale = cm.ScalarMappable(colors.Normalize(np.nanmin(x), np.nanmax(x)), "viridis")
    for axes, compartment in zip(grid, names, strict=True):
        for i in np.unique(np.linspace(0, len(x) - 1, 60).astype(int)):
            axes.plot(
                result.t, result.values[i, :, model.compartments.index(compartment)], color=scale.to_rgba(x[i]), lw=1
            )
        axes.set(xlabel="time", ylabel=label(compartment))
    figure.colorbar(scale, ax=grid, label=label(key))
    return figure
