"""From what a user asks `fit` for to a likelihood."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epiwary.core.errors import InputError, at, quoted, unknown
from epiwary.formats.cells import heading
from epiwary.formats.series import Table
from epiwary.inference.likelihood import Likelihood, Unknown
from epiwary.inference.noise import FAMILIES
from epiwary.inference.observations import Observed, observed
from epiwary.model.expr import contains
from epiwary.model.model import Model
from epiwary.model.parts import Parameter
from epiwary.model.reading import as_spans, read_parameter, read_span
from epiwary.model.starts import variable_name, with_start_parameters
from epiwary.model.structure import scale_of
from epiwary.simulation.measures import parse_measure

_LINEAR_BELOW, _SEARCH_UP_TO = 1e-4, 1e6  # times a parameter's typical size

Spans = Mapping[str, tuple[float, float] | None]


def read_unknowns(estimate: Any) -> Spans:
    """Names, or a mapping from names to (low, high) or None."""
    if isinstance(estimate, str):
        estimate = [key.strip() for key in estimate.split(",") if key.strip()]
    given = as_spans(estimate, "estimate")
    if not given:
        raise InputError("name what to estimate, such as --estimate beta,gamma.")
    return {key: None if span is None else read_span(key, span) for key, span in given.items()}


def is_mentioned(key: str, measures: Sequence[str]) -> bool:
    return any(re.search(rf"(?<!\w){re.escape(key)}(?!\w)", measure) for measure in measures)


def with_fractions(model: Model, spans: Spans, measures: Sequence[str]) -> Model:
    """An estimated name that only a measure uses is a reporting fraction, or has the range that is given."""
    new: dict[str, Parameter] = {}
    for key, span in spans.items():
        if not model._names.find(key) and is_mentioned(key, measures):
            ends = span or (0, 1)
            new[key] = read_parameter({"value": sum(ends) / 2, "range": ends, "about": "of the observations"})
    return model._rebuilt(parameters=model._parameters | new) if new else model


def series_of(
    model: Model,
    table: Table,
    observe: Mapping[str, str],
    cumulative: Sequence[str],
    interval: Any,
    weekly: bool,
    notes: list[str],
) -> list[Observed]:
    for column in cumulative:
        if heading(column) not in map(heading, observe):
            raise unknown("observed column", column, observe)

    def noting(column: str) -> Callable[[str], None]:
        return lambda text: notes.append(f"column {quoted(column)}: {text}")

    found = []
    for column, text in observe.items():
        measure, note = parse_measure(text, model), noting(column)
        counts = contains([measure], "new")
        running = heading(column) in map(heading, cumulative) or contains([measure], "total")
        with at(f"{table.source}: column {quoted(column)}"):
            kind = "cumulative" if running else "count" if counts else "level"
            series = observed(table, column, text, kind, interval, weekly, note)
        rises = np.diff(series.values)
        if not running and len(rises) >= 10 and (rises >= 0).mean() > 0.98 and rises.any():
            note(f"it hardly ever falls. If it is a running total, pass --cumulative {column}, or the fit is wrong.")
        found.append(replace(series, differenced=running and not counts))
    if weekly and not any(each.counted for each in found):
        raise InputError("--weekly sums counts, so it needs a measure with new(...) or a cumulative column.")
    return found


def check_counts(series: Sequence[Observed], table: Table, noise: str) -> list[str]:
    notes = []
    for each in series if FAMILIES[noise].counts else ():
        if (each.values < 0).any():
            i = int(np.argmax(each.values < 0))
            raise InputError(
                f"{table.source}: column {quoted(each.column)} is {each.values[i]:g} at "
                f"{table.clock.label(each.t[i])}, "
                "and a count cannot be negative. Empty that cell, or pass --noise normal."
            )
        if (np.abs(each.values - np.round(each.values)) > 1e-9).any():
            notes.append(
                f"column {quoted(each.column)} does not hold whole counts, so the likelihood and the intervals of "
                f"{noise} noise mean little. For shares, rates or averages, pass --noise normal."
            )
    return notes


def _unknown(model: Model, label: str, key: str, span: tuple[float, float] | None) -> Unknown:
    value, declared = model.parameters[key], model._parameters[key].range
    span = span or (declared and (float(declared[0]), float(declared[1])))
    typical = abs(value) or (1e-3 * scale_of(model) if label != key else 1.0)
    if span is None:
        low = -_SEARCH_UP_TO * typical if value < 0 else 0.0
        return Unknown(label, key, low, value, _SEARCH_UP_TO * typical, _LINEAR_BELOW * typical, (not low, False))
    if not span[0] <= value <= span[1] or not value:
        typical = max(map(abs, span)) / 2
        value = value if span[0] <= value <= span[1] else sum(span) / 2
    return Unknown(label, key, span[0], value, span[1], typical * (1 if span[0] < 0 else _LINEAR_BELOW))


def likelihood_of(model: Model, series: Sequence[Observed], spans: Spans, noise: str) -> Likelihood:
    with at("--estimate"):
        named = {variable_name(model, typed): span for typed, span in spans.items()}
    model, keys = with_start_parameters(model, list(named))
    unknowns = [_unknown(model, label, key, span) for (label, span), key in zip(named.items(), keys, strict=True)]
    family = FAMILIES[noise]
    for each in series if family.spread else ():
        low, guess, high = family.spreads(each.values)
        unknowns.append(Unknown(f"{family.spread}({each.column})", "", low, guess, high, 1e-6 * low, (False, False)))
    likelihood = Likelihood(model, tuple(series), noise, tuple(unknowns))
    if likelihood.count < len(unknowns):
        raise InputError(f"{likelihood.count} observations cannot determine {len(unknowns)} unknowns. Estimate fewer.")
    return likelihood
