"""Epidemic models in which awareness and behaviour feed back on the disease.

The names below are the whole public interface. Each is imported on first use, so a command pays only for
what it runs.
"""

import importlib
from typing import TYPE_CHECKING, Any

from epiwary.core.errors import ComputationError, InputError
from epiwary.core.version import __version__

_HOMES = {
    "Model": "model.model",
    "load": "catalog",
    "analyze": "analysis.analyze",
    "simulate": "simulation.simulate",
    "sweep": "analysis.sweep",
    "bifurcate": "analysis.bifurcate",
    "regimes": "analysis.regimes",
    "pairs": "model.pairs",
    "compare": "simulation.compare",
    "check": "analysis.check",
    "plot": "display.plot",
    "report": "display.report",
    "latex": "display.latex",
    "save": "display.save",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epiwary' has no attribute {name!r}")
    return getattr(importlib.import_module(f"epiwary.{_HOMES[name]}"), name)
