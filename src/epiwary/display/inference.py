"""Plots of fits, sensitivities and optimised campaigns."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from epiwary.core.arrays import Array
from epiwary.display.courses import draw_course
from epiwary.display.style import BLACK, BLUE, COLOURS, GREY, RED, Picture, legend_beside, line_style, panels, plain
from epiwary.display.typeset import label
from epiwary.inference.fitted import Curve, Fit, Ranking
from epiwary.inference.optimize import Optimum
from epiwary.inference.sensitivity import Sensitivity
from epiwary.simulation.simulate import simulate


def _times(result: Fit, curve: Curve) -> Array:
    return np.array(curve.time, dtype="datetime64[s]" if result._clock.dated else float)


def _draw_fits(fits: tuple[Fit, ...]) -> Figure:
    first = fits[0]
    figure = Picture(figsize=(8.6, 4.8 * len(first.series)), layout="constrained")
    grid = figure.subplots(2 * len(first.series), sharex=True, height_ratios=[3, 1] * len(first.series))
    for above, below, (column, data) in zip(grid[::2], grid[1::2], first.series.items(), strict=True):
        x, fitted = _times(first, data), data.part == "fitted"
        for result, colour in zip(fits, COLOURS, strict=False):
            curve, name = (
                result.series[column],
                plain(result.model._origin or result.model._label) if fits[1:] else "model",
            )
            band = "95% band" if result._sampled else "95% of the noise"
            above.fill_between(
                x, curve.lower, curve.upper, color=colour, alpha=0.2, lw=0, label=None if fits[1:] else band
            )
            above.plot(x, curve.expected, color=colour, label=name)
            below.plot(x[fitted], curve.residual[fitted], "o", ms=3, color=colour)
        for part, face in (("fitted", BLACK), ("held back", "white")):
            if (own := data.part == part).any():
                above.plot(x[own], data.observed[own], "o", ms=4, color=BLACK, mfc=face, label=f"data, {part}")
        if not fitted.all():
            above.axvline(x[fitted][-1], color=GREY, lw=0.8, ls=":")
        tallest = 2 * max(np.nanmax(data.observed), np.nan_to_num(data.expected).max())
        above.set(ylabel=plain(column), ylim=(None, min(above.get_ylim()[1], tallest)) if tallest > 0 else None)
        above.set_ylim(bottom=0 if np.nanmin(data.observed) >= 0 else None)
        below.axhline(0, color=GREY, lw=0.8)
        below.set_ylabel("residual")
        legend_beside(above)
    if first._clock.dated:
        locator = dates.AutoDateLocator(maxticks=9)
        grid[-1].xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        grid[-1].set_xlabel(plain(first.options["time"]))
    grid[0].set_title("Fits with 95% bands" if fits[1:] else plain(first.model._label))
    return figure


def plot_fit(result: Fit) -> Figure:
    return _draw_fits((result,))


def plot_ranking(result: Ranking) -> Figure:
    return _draw_fits(result.fits)


def plot_posterior(result: Fit) -> Figure:
    samples = result.posterior.samples if result.posterior else {}
    figure, grid = panels(len(samples), 4, (2.6, 2.2))
    for axes, (key, values) in zip(grid, samples.items(), strict=True):
        drawn = values[np.isfinite(values)]
        wide = drawn.min() > 0 and drawn.max() > 30 * drawn.min()
        axes.hist(drawn, np.geomspace(drawn.min(), drawn.max(), 30) if wide else 30, color=BLUE)
        axes.set(xlabel=label(key), yticks=[], xscale="log" if wide else "linear")
    return figure


def _bars(axes: Any, places: Array, indices: list[Any], height: float, **style: Any) -> None:
    values, lower, upper = np.array([[x.value, x.lower, x.upper] for x in indices]).T
    axes.barh(places, values, height, xerr=np.abs([values - lower, upper - values]), error_kw={"lw": 1}, **style)


def plot_sensitivity(result: Sensitivity) -> Figure:
    figure, grid = panels(2 * max(len(result.indices), 1), 2, (4.2, 1.3 + 0.36 * len(result.ranges)))
    for left, right, (text, own) in zip(grid[::2], grid[1::2], result.indices.items(), strict=False):
        keys, places = sorted(own, key=lambda key: own[key]["total"].value), np.arange(len(own))
        _bars(left, places + 0.2, [own[key]["total"] for key in keys], 0.4, color=BLUE, label="total")
        _bars(left, places - 0.2, [own[key]["first_order"] for key in keys], 0.4, color=RED, label="first order")
        _bars(right, places, [own[key]["prcc"] for key in keys], 0.6, color=GREY)
        left.set(xlabel="Sobol index", title=plain(text), xlim=(0, None))
        right.set(xlabel="partial rank correlation", title=plain(text), xlim=(-1.05, 1.05))
        right.axvline(0, color=BLACK, lw=0.8)
        for axes in (left, right):
            axes.set_yticks(places, [*map(label, keys)])
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower left", ncols=2)
    return figure


def plot_optimum(result: Optimum) -> Figure:
    until = result.options["until"]
    figure, (mix, *rest) = panels(2 if until else 1, size=(4.8, 3.4))
    mix.set(title=f"cost {result.cost:.4g}" if result.feasible else "the conditions are not met", ylabel="lever")
    if until:
        for i, (key, values) in enumerate(result.mix.items()):
            mix.stairs(values, [*result.phases, until], baseline=None, label=label(key), lw=2, **line_style(i))
        mix.set(xlabel="time", xlim=(0, until))
        legend_beside(mix)
        draw_course(rest[0], simulate(result.model, until, 401))
    else:
        mix.bar_label(mix.bar([*map(label, result.mix)], [x for (x,) in result.mix.values()], color=BLUE), fmt="%.4g")
    return figure
