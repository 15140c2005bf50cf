"""`plot`: the figure for any result."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from epiwary.core.errors import InputError
from epiwary.display import bifurcations, courses, diagram, portrait, verdicts
from epiwary.display.style import styled

_PLOTS: dict[str, Callable[[Any], Figure]] = {
    "Model": diagram.plot_flows,
    "Analysis": portrait.plot_analysis,
    "Simulation": courses.plot_simulation,
    "Bifurcations": bifurcations.plot_bifurcations,
    "Regimes": bifurcations.plot_regimes,
    "Ensemble": courses.plot_ensemble,
    "Comparison": courses.plot_comparison,
    "Check": verdicts.plot_check,
    "Sweep": courses.plot_sweep,
}


def plot(result: Any) -> Figure:
    """A Matplotlib figure of a result, or the flow diagram of a model."""
    if type(result).__name__ not in _PLOTS:
        raise InputError(f"plot takes a model or a result of epiwary, not a {type(result).__name__}.")
    with styled():
        return _PLOTS[type(result).__name__](result)
