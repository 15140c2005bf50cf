"""Epidemic models in which awareness and behaviour feed back on the disease.

The names below are the whole public interface. Each is imported on first use, so a command pays only for
what it runs.
"""

import importlib
from typing import TYPE_CHECKING, Any

from epiwary.core.errors import ComputationError as ComputationError
from epiwary.core.errors import InputError as InputError
from epiwary.core.version import __version__ as __version__

_HOMES = {
    "Model": "model.model",
    "load": "catalog",
    "pairs": "model.pairs",
    "stratify": "formats.groups",
    "analyze": "analysis.analyze",
    "bifurcate": "analysis.bifurcate",
    "regimes": "analysis.regimes",
    "check": "analysis.check",
    "simulate": "simulation.simulate",
    "compare": "simulation.compare",
    "sweep": "analysis.sweep",
    "fit": "inference.fit",
    "sensitivity": "inference.sensitivity",
    "optimize": "inference.optimize",
    "plot": "display.plot",
    "report": "display.report",
    "latex": "display.latex",
    "save": "display.save",
}
__all__ = ["ComputationError", "InputError"]
__all__ += list(_HOMES)

if TYPE_CHECKING:
    from epiwary.analysis.analyze import analyze as analyze
    from epiwary.analysis.bifurcate import bifurcate as bifurcate
    from epiwary.analysis.check import check as check
    from epiwary.analysis.regimes import regimes as regimes
    from epiwary.analysis.sweep import sweep as sweep
    from epiwary.catalog import load as load
    from epiwary.display.latex import latex as latex
    from epiwary.display.plot import plot as plot
    from epiwary.display.report import report as report
    from epiwary.display.save import save as save
    from epiwary.formats.groups import stratify as stratify
    from epiwary.inference.fit import fit as fit
    from epiwary.inference.optimize import optimize as optimize
    from epiwary.inference.sensitivity import sensitivity as sensitivity
    from epiwary.model.model import Model as Model
    from epiwary.model.pairs import pairs as pairs
    from epiwary.simulation.compare import compare as compare
    from epiwary.simulation.simulate import simulate as simulate
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'epiwary' has no attribute {name!r}")
        return getattr(importlib.import_module(f"epiwary.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
