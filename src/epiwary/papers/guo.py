"""Guo and Zhang (2017)."""

import epiwary as ew
from epiwary.display.style import panels
from epiwary.papers.paper import Figures, Paper, draw_runs, legend_below

_PANELS = {"a": {}, "b": {"mu": 0.1, "gamma": 0.1, "beta1": 0.1}, "c": {"mu": 0.15, "gamma": 0.1, "beta1": 0.1}}


def _figures() -> Figures:
    figure, grid = panels(3, size=(3.6, 3.2))
    proofs = []
    for axes, (panel, values) in zip(grid, _PANELS.items(), strict=True):
        model = ew.load("guo-sis").set(values)
        result = ew.analyze(model)
        draw_runs(
            axes,
            model,
            100,
            [{"S": 2, "I": 0.5}, {"S": 1, "I": 1}, {"S": 0.3, "I": 2}],
            title=f"({panel}) $R_0$ = {result.R0:.5g}",
        )
        proofs.append(f"({panel}) {result.global_stability}")
    yield legend_below(figure), f"Fig. 1. The three starts and the time span are chosen here. {' '.join(proofs)}"


PAPER = Paper(
    "Dynamics of an SIS epidemic model under media coverage",
    "Wenjuan Guo and Qimin Zhang (2017)",
    ["guo-sis"],
    _figures,
)
