"""The results of `fit`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiwary.core.arrays import Array
from epiwary.core.result import Result, columns_of, page, show, table, wrap
from epiwary.formats.times import Clock
from epiwary.inference.estimation import Estimate
from epiwary.inference.posterior import Posterior
from epiwary.model.model import Model


@dataclass(frozen=True)
class Curve:
    """One observed column beside the model. `part` is "fitted", "held back" or "forecast" for each time."""

    measure: str
    t: Array
    time: tuple[str | float, ...]  # as the data writes it
    part: Array
    observed: Array
    expected: Array
    lower: Array  # 95% of observations lie between this and `upper`
    upper: Array
    residual: Array  # Pearson's


@dataclass(frozen=True)
class HeldBack:
    count: int
    mean_absolute_error: float
    root_mean_square_error: float
    inside_band: int


@dataclass(frozen=True, repr=False)
class Fit(Result):
    model: Model  # with the estimates
    options: Mapping[str, Any]
    estimates: Mapping[str, Estimate]
    noise: Mapping[str, Estimate]
    R0: Estimate | None
    log_likelihood: float
    aic: float
    observations: int
    series: Mapping[str, Curve]
    held_back: Mapping[str, HeldBack]
    posterior: Posterior | None
    notes: tuple[str, ...]
    _clock: Clock
    _sampled: bool  # whether the bands carry the uncertainty of the estimates too

    def _columns(self) -> Mapping[str, Any]:
        fields = ("time", "t", "part", "observed", "expected", "lower", "upper", "residual")
        return columns_of(
            {"column": key, **dict(zip(fields, row, strict=True))}
            for key, curve in self.series.items()
            for row in zip(*(np.asarray(getattr(curve, each)).tolist() for each in fields), strict=True)
        )

    def _estimates(self) -> tuple[list[str], list[list[Any]]]:
        def row(key: str, each: Estimate) -> list[Any]:
            ends = ["open" if end is None else show(end, 4) for end in (each.lower, each.upper)]
            drawn = self.posterior and self.posterior.summary.get(key)
            credible = ["{median:.4g} ({lower:.4g} to {upper:.4g})".format(**drawn)] if drawn else []
            return [key, show(each.value, 7), " to ".join(ends), *credible, each.status.replace("identified", "")]

        listed = {**self.estimates, **({"R0": self.R0} if self.R0 else {}), **self.noise}
        header = ["", "estimate", "95% interval", *["posterior median (95%)"] * bool(self.posterior), ""]
        return header, [row(key, each) for key, each in listed.items()]

    def _scores(self) -> list[str]:
        return [
            f"Log-likelihood {self.log_likelihood:.5f}, AIC {self.aic:.2f}, on {self.observations:,} observations."
        ] + [
            f"Held back from {key}: {each.count} values, mean absolute error {show(each.mean_absolute_error, 4)}, "
            f"{each.inside_band} inside the 95% band."
            for key, each in self.held_back.items()
        ]

    def _forecasts(self) -> list[list[Any]]:
        return [
            [key, curve.time[i], *(float(f"{x[i]:.4g}") for x in (curve.expected, curve.lower, curve.upper))]
            for key, curve in self.series.items()
            for i in np.flatnonzero(curve.part == "forecast")
        ]

    def __str__(self) -> str:
        title = f"{self.model._label}, fitted to {self.options['data']} with {self.options['noise']} noise"
        ahead = self._forecasts()
        forecast = "Forecast:\n" + table(["", "time", "expected", "2.5%", "97.5%"], ahead, 14) if ahead else ""
        return page(
            title, table(*self._estimates(), 200), "\n".join(map(wrap, self._scores())), forecast, notes=self.notes
        )


@dataclass(frozen=True, repr=False)
class Ranking(Result):
    """Several models on the same observations, the lowest AIC first."""

    fits: tuple[Fit, ...]
    notes: tuple[str, ...]

    @property
    def model(self) -> Model:
        return self.fits[0].model

    def _content(self) -> dict[str, Any]:
        return {"ranking": self._rows(), "fits": [each.to_dict() for each in self.fits]}

    def _files(self) -> list[str]:
        return [name for each in self.fits for name in each._files()]

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {
                "model": each.model._origin or each.model._label,
                "unknowns": len(each.estimates) + len(each.noise),
                "log_likelihood": each.log_likelihood,
                "aic": each.aic,
                "aic_difference": each.aic - self.fits[0].aic,
                **{f"held-back error of {key}": x.mean_absolute_error for key, x in each.held_back.items()},
            }
            for each in self.fits
        ]

    def _columns(self) -> Mapping[str, Any]:
        return columns_of(self._rows())

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        rows = self._rows()
        header = [key.replace("aic", "AIC").replace("_", " ") if "held" not in key else key for key in rows[0]]
        return header, [
            [name, count, *(f"{x:.2f}" for x in scores[:3]), *(show(x, 4) for x in scores[3:])]
            for name, count, *scores in map(dict.values, rows)
        ]

    def __str__(self) -> str:
        return page(*map(str, self.fits), "Comparison:\n" + table(*self._table()), notes=self.notes)
