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

    def _columns(self) -> Mapping[str, Any]:
        return join_columns({"t": self.t}, self.state, self.observables)

    def _course(self) -> str:
        lets = {key: self.observables[key] for key in self.model._reported()}
        by_totals = len(self.state) >= _SHOWN and lets  # as a pair or a group model is read
        columns = join_columns({"t": self.t}, {} if by_totals else self.state, lets)
        names = list(columns)[:_SHOWN]
        rows = np.unique(np.linspace(0, len(self.t) - 1, 11).round().astype(int))
        return table(names, [[float(columns[key][i]) for key in names] for i in rows])

    def __str__(self) -> str:
        return page(
            f"{self.model._label} ({self.method})", self._course(), wrap(assignments(self.measures)), notes=self.notes
        )
