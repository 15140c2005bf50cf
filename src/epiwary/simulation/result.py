"""The result of `simulate`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.result import Result, assignments, join_columns, page, table, wrap
from epiwary.model.model import Model

_SHOWN = 9  # columns that fit a terminal


@dataclass(frozen=True, repr=False)
class Simulation(Result):
    """A time course, in the model's own units."""

    model: Model
    options: Mapping[str, Any]
    t: Array
    state: Mapping[str, Array]
    observables: Mapping[str, Array]
    measures: Mapping[str, Any]
    method: str
    notes: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        shown = {key: value for key, value in vars(self).items() if key not in ("model", "options", "notes")}
        return {"inputs": self.model._inputs() | dict(self.options), **shown}

    def _columns(self) -> Mapping[str, Any]:
        return join_columns({"t": self.t}, self.state, self.observables)

    def _course(self) -> str:
        columns = Simulation._columns(self)
        if len(self.state) >= _SHOWN and self.observables:  # a pair or an age model is read by its totals
            columns = join_columns({"t": self.t}, self.observables)
        names = list(columns)[:_SHOWN]
        rows = np.unique(np.linspace(0, len(self.t) - 1, 11).round().astype(int))
        return table(names, [[float(columns[key][i]) for key in names] for i in rows])

    def __str__(self) -> str:
        return page(
            f"{self.model._label} ({self.method})", self._course(), wrap(assignments(self.measures)), notes=self.notes
        )
