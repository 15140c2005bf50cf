"""`report`: results as one HTML page that works offline."""

from typing import Any

from epiwary.analysis.analyze import Analysis, describe
from epiwary.analysis.check import Check, Outcome
from epiwary.core.errors import InputError
from epiwary.core.result import Result, assignments, show
from epiwary.display.diagram import MOST_COMPARTMENTS
from epiwary.display.html import Page, math
from epiwary.display.plot import plot
from epiwary.display.style import styled
from epiwary.model.expr import Expr, name
from epiwary.model.model import Model

_MOST_ROWS = 120
_INVADERS = {"infected": "disease", "aware": "awareness"}


def add_model(page: Page, model: Model) -> None:
    page.heading("Model")
    if len(model.compartments) > MOST_COMPARTMENTS:
        page.text(
            f'It has {len(model.compartments)} compartments and {len(model.flows)} flows; "epiwary show" prints them.'
        )
    else:
        if len(model.flows) <= 40:
            page.figure(
                plot(model),
                "Flows, by their numbers below. Infected compartments have a red edge, aware ones a blue fill.",
            )
            rows = [
                (i, math(*map(name, f.sources), "→", *map(name, f.targets)), math(f.rate))
                for i, f in enumerate(model.flows, 1)
            ]
            page.table(["", "flow", "rate"], rows)
        equations = [
            math(Expr("div", (name("d") * name(c), name("d") * name("t"))), "=", x) for c, x in model._written().items()
        ]
        page.table([], [[line] for line in equations + [math(name(key), "=", x) for key, x in model._lets.items()]])
    values = [(math(name(key)), float(p.value), p.about) for key, p in model._parameters.items()]
    page.table(["parameter", "value", ""], values[:_MOST_ROWS])


def add_analysis(page: Page, result: Analysis) -> None:
    model, contagions = result.model, result.model._contagions()
    page.text(result.explanation, "verdict")
    page.text(str(result.global_stability or ""))
    add_model(page, model)
    page.heading("Thresholds")
    rows = [
        (key.replace("_", " "), getattr(result, key), "" if formula is None else math(formula))
        for key, formula in list(result.formulas.items())[: bool(model.infected) + bool(model.aware)]
    ]
    for i, each in enumerate(result.equilibria, 1):
        rows += [
            (f"{_INVADERS[key]} at E{i}", each.invasion[key], math(formula))
            for key, formula in each.invasion_formulas.items()
            if formula not in result.formulas.values()
        ]
    page.table(["number", "value", "formula"], rows)
    moving = {key: value for key, value in result.elasticities.items() if value}
    page.table(
        ["", *(math(name(key)) for key in moving)],
        [["elasticity of R0", *(show(x, 3) for x in moving.values())]] * bool(moving),
    )
    page.heading("Equilibria")
    page.text(
        "The list is complete." if result.complete else "These were found numerically; the list may be incomplete."
    )
    listed = result.equilibria
    lines: list[list[Any]] = [["", *(e.kind for e in listed)], ["stability", *(e.stability for e in listed)]]
    lines += [[math(name(c)), *(e.state[c] for e in listed)] for c in model.compartments[:_MOST_ROWS]]
    lines += [["leading eigenvalue", *(show(e.eigenvalues[0], 4) if e.eigenvalues else None for e in listed)]]
    lines += [[f"invasion number, {key}", *(e.invasion.get(key) for e in listed)] for key in contagions]
    page.table(["", *(f"E{i}" for i in range(1, len(listed) + 1))], lines if listed else [])
    for continuum in result.continua:
        page.text(describe(continuum))
    forms = [
        (f"E{i}", math(name(c), "=", x))
        for i, e in enumerate(listed, 1)
        for c, x in (e.closed_form or {}).items()
        if e.state[c]
    ]
    page.table(["", "closed form"], forms)
    page.heading("Dynamics")
    page.figure(plot(result), "The run from the model's starting state, and the phase portrait with the equilibria.")


def add_check(page: Page, result: Check) -> None:
    def grounds(claim: Outcome) -> str:
        where = assignments({**(claim.counterexample or {}), **(claim.state or {})})
        return claim.reason if claim.counterexample is None else f"at {where}"

    refuted = any(claim.counterexample is not None for claim in result.claims)
    rows = [[c.name, c.verdict, *[show(c.claimed, 8), show(c.true, 8)] * refuted, grounds(c)] for c in result.claims]
    page.table(["claim", "verdict", *["as stated", "computed"] * refuted, ""], rows)


def add_fit(page: Page, result: Any, drawn: bool = True) -> None:
    from epiwary.display.inference import plot_posterior

    page.heading(f"{result.model._label}, fitted to {result.options['data']} with {result.options['noise']} noise")
    page.table(*result._estimates())
    page.text(" ".join(result._scores()))
    add_notes(page, result)
    if drawn:
        band = "the noise and the uncertainty of the estimates" if result._sampled else "the noise alone"
        page.figure(plot(result), f"The fit, and Pearson's residuals. The band carries {band}.")
    page.table(["forecast", "time", "expected", "2.5%", "97.5%"], result._forecasts()[:_MOST_ROWS])
    if result.posterior:
        with styled():
            page.figure(plot_posterior(result), "Draws from the posterior.")
    add_model(page, result.model)


def add_ranking(page: Page, result: Any) -> None:
    page.heading("Comparison")
    page.table(*result._table())
    page.figure(plot(result), "The fits, and Pearson's residuals.")
    add_notes(page, result)
    for each in result.fits:
        add_fit(page, each, drawn=False)


def add_notes(page: Page, result: Result) -> None:
    for note in result.notes:
        page.text(f"Note: {note}", "note")


def add_result(page: Page, result: Result) -> None:
    if isinstance(result, Analysis):
        add_analysis(page, result)
        add_notes(page, result)
    elif type(result).__name__ == "Fit":
        add_fit(page, result)
    elif type(result).__name__ == "Ranking":
        add_ranking(page, result)
    elif isinstance(result, Check):
        add_check(page, result)
    else:
        page.heading(
            type(result).__name__ + (f" in {' and '.join(result.ranges)}" if hasattr(result, "ranges") else "")
        )
        page.figure(plot(result), "")
        page.text(str(result), "code")


def report(*results: Any) -> str:
    """One self-contained HTML page of the results."""
    if not results or not all(isinstance(result, Result) for result in results):
        raise InputError("report takes one or more results, such as that of analyze.")
    model = results[0].model
    page = Page(model._label, model.source)
    for result in results:
        add_result(page, result)
    return page.render()
