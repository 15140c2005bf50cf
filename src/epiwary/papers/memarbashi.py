"""Memarbashi and Tahavor."""

import epiwary as ew
from epiwary.display.portrait import draw_portrait
from epiwary.display.style import BLUE, GREY, panels
from epiwary.papers.paper import Figures, Paper, draw_runs, legend_below

_HALF = dict.fromkeys(("A", "mu", "nu", "d", "alpha1", "alpha2", "beta"), 0.5)
_FIG_3 = {"A": 0.25, "mu": 0.25, "d": 0.25, "nu": 0.5, "alpha1": 0.5, "alpha2": 0.15, "beta": 0.75, "K": 1.02}


def _portraits(number: int, settings: dict[str, dict[str, float]]) -> Figures:
    figure, grid = panels(len(settings), size=(5.6, 4.6))
    proofs = []
    for axes, (panel, values) in zip(grid, settings.items(), strict=True):
        model = ew.load("memarbashi-sis").set(values).start(S1=0.3, S2=0.3, I=0.4)
        result = ew.analyze(model)
        draw_portrait(axes, result, ew.simulate(model, 200, 2001))
        axes.set_title(panel)
        proofs.append(f"{panel} {result.global_stability}")
    yield legend_below(figure), f"Fig. {number}. A = mu and the start are chosen here. {' '.join(proofs)}"


def _figures() -> Figures:
    yield from _portraits(2, {"(a)": _HALF, "(b)": _HALF | dict.fromkeys(("A", "mu", "d"), 0.1666)})
    model = ew.load("memarbashi-sis", allow_negative=True).set(_FIG_3).start(S1=1.1, S2=-0.105, I=0.005)
    figure, (plane, infected, susceptible) = panels(3, size=(3.6, 3.2))
    for seed, colour in ((0.05, GREY), (0.02, GREY), (0.01, GREY), (0.005, BLUE)):
        loop = ew.simulate(model.start(I=seed, S2=-0.1 - seed), 300, 6001).state
        plane.plot(loop["S1"], loop["I"], color=colour)
    plane.fill([0, 1, 0], [0, 0, 1], color="#C5E8D5", label="feasible set")
    plane.set(xlabel="$S_1$", ylabel="$I$", title="(a)")
    plane.legend()
    for axes, c, title in ((infected, "I", "(b) $I$"), (susceptible, "S1", "(c) $S_1$")):
        draw_runs(axes, model, 100, names=[c], title=title)
    peak = ew.simulate(model, 100, measures=["peak(I)"]).measures["peak(I)"]
    yield (
        figure,
        "Fig. 3. The time span and the grey orbits are chosen here. The paper's start has S2 = -0.105, "
        f"and I peaks at {peak:.4g} times the population: the loops lie outside the feasible set.",
    )
    yield from _portraits(4, {"": {}})


def _beyond() -> Figures:
    result = ew.regimes(ew.load("memarbashi-sir"), {"beta": (0.02, 1, 80), "alpha1": (0.02, 0.8, 80)})
    regimes = ", ".join(key for key in result.legend if key != "undecided")
    curves = " and ".join(sorted({branch.type for branch in result.branches}))
    yield (
        ew.plot(result),
        (
            "The SIR extension of section 5, whose contact flow is printed without its factor S1. "
            "With that factor, it has the "
            f"thresholds of the SIS model. The only curves found in this plane are {curves}; "
            f"the regimes are: {regimes}."
        ),
    )


PAPER = Paper(
    "Dynamics of an improved SIS epidemic model",
    "Reza Memarbashi and Milad Tahavor",
    ["memarbashi-sis", "memarbashi-sir"],
    _figures,
    _beyond,
)
