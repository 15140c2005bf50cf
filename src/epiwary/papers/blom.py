"""Blom (2020). The thesis's images were not available, so the ranges of all axes are chosen here."""

from typing import Any

import numpy as np

import epiwary as ew
from epiwary.display.bifurcations import draw_diagram
from epiwary.display.style import BLUE, RED, line_style, panels
from epiwary.display.typeset import label
from epiwary.papers.paper import Figures, Paper, draw_runs, legend_below

_FIG_4B = {"N": 10, "beta": 1, "alpha": 5, "mu": 0.1, "nu": 0.5, "u": 0.01}


def _along(model: Any, key: str, values: Any, measure: str, until: float | None = None) -> Any:
    return ew.sweep(model, {key: values}, until, measures=[measure]).measures[measure]


def _draw_endemic(axes: Any, model: Any, key: str, top: float, title: str = "") -> None:
    branch: Any
    (branch,) = [
        b for b in ew.bifurcate(model, {key: (0, top)}).branches if b.type == "equilibrium" and b.state["I"].any()
    ]
    x, state = branch.parameters[key], {"S": branch.state["SU"] + branch.state["SA"], **branch.state}
    for i, c in enumerate(("S", "SA", "I", "RA", "RU")):
        axes.plot(x, state[c], color=line_style(i)["color"], linestyle="--", lw=1)
        axes.plot(x, np.where(branch.stable, state[c], np.nan), label=label(c), **line_style(i))
    axes.set(xlabel=label(key), title=title, yscale="log" if model.parameters["N"] > 1 else "linear")
    axes.set_ylim((0.01, 15) if model.parameters["N"] > 1 else (0, None))


def _thresholds(model: Any) -> Figures:
    policies: dict[str, Any] = {key: ew.bifurcate(model, {key: (0, 5)}).policy for key in ("aC", "aA")}
    formulas = {key: str(policy.thresholds[0].formula) for key, policy in policies.items()}
    figure, grid = panels(3, size=(3.6, 3.2))
    spans = {"beta": (1, 4.2), "nu": (0.7, 10), "mu": (0.01, 1.5)}
    for axes, panel, (key, span) in zip(grid, "abc", spans.items(), strict=True):
        values = np.linspace(*span, 200)
        for (route, formula), colour in zip(formulas.items(), (BLUE, RED), strict=True):
            axes.plot(values, _along(model, key, values, formula), color=colour, label=f"critical {label(route)}")
        axes.set(xlabel="$R_0$" if key == "beta" else label(key), title=f"({panel})")
    yield legend_below(figure), "Fig. 2. The thresholds (28) and (29), derived from the equations."


def _final_sizes(model: Any) -> Figures:
    weekly, left = model.set(beta=1.5, mu=0).start(SU=0.98, I=0.01, RA=0.01), "1 - SU - SA - total(SA -> RA)"
    figure, grid = panels(3, size=(3.6, 3.2))
    values = np.linspace(0, 5, 76)
    for axes, key in zip(grid, ("aC", "aI", "aA"), strict=True):
        axes.plot(values, _along(weekly, key, values, f"final({left})"), label="at the end of the epidemic")
        axes.plot(values, _along(weekly, key, values, left, 10), "--", label="at t = 10, where the thesis stops")
        axes.set(xlabel=label(key), ylabel="$1 - S - V$", ylim=(0, 1))
    yield legend_below(figure), "Fig. 7. The plotted share includes the 0.01 who are immune at the start."


def _figures() -> Figures:
    model, numbers = ew.load("blom-sir"), np.linspace(0.01, 5, 120)
    figure, (axes,) = panels(size=(4.6, 3.2))
    axes.plot(
        numbers, _along(ew.load("sir").set(mu=0, alpha=1).start(S="1 - 1e-9", I=1e-9), "beta", numbers, "final(R)")
    )
    axes.set(xlabel="$R_0$", ylabel="$1 - s$")
    yield figure, "Fig. 1. The final size, from a seed of 1e-9."
    yield from _thresholds(model)
    figure, (axes,) = panels(size=(5, 3.6))
    _draw_endemic(axes, model, "aC", 1.5)
    yield legend_below(figure), "Fig. 3. The endemic state against awareness from outside."
    systems = {"(a)": model, "(b)": model.set(_FIG_4B)}
    figure, grid = panels(2, size=(4.6, 3.6))
    for axes, (panel, each) in zip(grid, systems.items(), strict=True):
        _draw_endemic(axes, each, "aI", 5, panel)
    yield (
        legend_below(figure),
        "Fig. 4. The endemic state against awareness from the infectious; dashed where it is unstable.",
    )
    figure, grid = panels(2, size=(4.6, 3.6))
    for axes, (panel, each), until in zip(grid, systems.items(), (30, 150), strict=True):
        draw_runs(axes, each.set(aI=2), until, title=panel)
    yield legend_below(figure), "Fig. 5. Both systems at aI = 2. The start, with 1% infectious, is chosen here."
    figure, (axes,) = panels(size=(5, 3.6))
    _draw_endemic(axes, model, "aA", 3)
    yield legend_below(figure), "Fig. 6. The endemic state against awareness from the aware."
    yield from _final_sizes(model)


def _beyond() -> Figures:
    lattice = ew.load("blom-lattice")
    result: Any = ew.bifurcate(ew.pairs(lattice, 8), {"nuI": (0, 15)})
    values = np.arange(0, 15, 2)
    figure, (axes,) = panels(size=(5.4, 4))
    for branch in result.branches:
        infected = sum(x * (1 if c == "I_I" else "I" in c) for c, x in branch.state.items())
        axes.plot(branch.parameters["nuI"], np.where(branch.stable, infected, np.nan), color=BLUE, label="pairs")
    for network, marker in (("regular:10000:8", "o"), ("lattice:100:8", "x")):
        means = [ew.simulate(lattice.set(nuI=x), 100, network=network, seed=1).state["I"][50:].mean() for x in values]
        axes.plot(values, means, marker, color=RED, mfc="none", label=network)
    axes.set(xlabel=label("nuI"), ylabel="share of sites infected")
    yield (
        legend_below(figure),
        "Awareness driven by infected neighbours (section 4.3), unlike aI in the well-mixed model, can stop an "
        f"invasion. {result.policy.statement} That is for pairs; "
        "on the square lattice the disease dies out even without it.",
    )
    saturating = ew.load("blom-saturating").set(_FIG_4B)
    result = ew.regimes(saturating, {"aI": (0.1, 20, 80), "b": (0, 40, 80)})
    diagrams = [ew.bifurcate(saturating.set(b=b), {"aI": (0.1, 20)}) for b in (0, 40)]
    onsets = [min(p.parameters["aI"] for p in each.points if p.type == "hopf") for each in diagrams]
    yield (
        ew.plot(result),
        "Saturating awareness, at the rates of Fig. 4b. It leaves the threshold alone and delays the cycles: "
        f"they begin at aI = {onsets[0]:.4g} for b = 0, and at aI = {onsets[1]:.4g} for b = 40.",
    )
    figure, grid = panels(2, size=(4.6, 3.6))
    statements = []
    for axes, cap in zip(grid, (0.15, 0.3), strict=True):
        result = ew.bifurcate(ew.load("blom-capacity").set(cap=cap), {"aC": (0, 3)})
        draw_diagram(axes, result, ["I"])
        axes.set_title(f"capacity {cap}")
        statements.append(f"At a capacity of {cap}: {result.policy.statement}")
    yield (
        legend_below(figure),
        f"Limited vaccination capacity. Once demand reaches it, more awareness changes nothing. {' '.join(statements)}",
    )


MODELS = ["blom-sir", "sir", "blom-limit", "blom-lattice", "blom-saturating", "blom-capacity"]
PAPER = Paper(
    "Spread of disease awareness during an epidemic",
    "Patrick Blom (2020), master's thesis, University of Helsinki",
    MODELS,
    _figures,
    _beyond,
)
