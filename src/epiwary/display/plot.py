"""`plot`: the figure for any result."""

import importlib
from typing import Any

from matplotlib.figure import Figure

from epiwary.core.errors import InputError
from epiwary.display.style import styled

_PLOTS = {  # imported on use, so that one plot does not load every method
    "Model": "diagram.plot_flows",
    "Analysis": "portrait.plot_analysis",
    "Bifurcations": "bifurcations.plot_bifurcations",
    "Regimes": "bifurcations.plot_regimes",
    "Check": "verdicts.plot_check",
    "Simulation": "courses.plot_simulation",
    "Ensemble": "courses.plot_ensemble",
    "Comparison": "courses.plot_comparison",
    "Sweep": "courses.plot_sweep",
    "Fit": "inference.plot_fit",
    "Ranking": "inference.plot_ranking",
    "Sensitivity": "inference.plot_sensitivity",
    "Optimum": "inference.plot_optimum",
}


def plot(result: Any) -> Figure:
    """A Matplotlib figure of a result, or the flow diagram of a model."""
    if type(result).__name__ not in _PLOTS:
        raise InputError(f"plot takes a model or a result of epiwary, not a {type(result).__name__}.")
    module, function = _PLOTS[type(result).__name__].split(".")
    with styled():
        return getattr(importlib.import_module(f"epiwary.display.{module}"), function)(result)
