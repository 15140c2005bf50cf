"""The pair approximation of a model on a network where everyone has z neighbours."""

import itertools
from fractions import Fraction
from typing import Any

from epiwary.core.errors import InputError, positive_number
from epiwary.model import limits
from epiwary.model.calculus import partial
from epiwary.model.expr import JUMPS, ZERO, Expr, add, apply, name, names_in, replace, substitute, total, walk
from epiwary.model.model import Model, require_model
from epiwary.model.nodes import TOTAL, Rule, near, rules_of
from epiwary.model.parts import Flow, Parameter
from epiwary.model.reading import read_constant
from epiwary.model.spelling import fresh


def _affine(model: Model, rule: Rule) -> tuple[Expr, dict[str, Expr]]:
    """The rule's rate without neighbours, and what each kind of neighbour adds."""
    local = {near(c): c for c in model.compartments}
    slopes = {local[key]: partial([rule.rate], key)[0] for key in names_in(rule.rate) if key in local}
    if local.keys() & set(names_in(*slopes.values(), *(node for node in walk([rule.rate]) if node.op in JUMPS))):
        raise InputError(
            f"{model._flow_label(rule.flows[0])}: pairs cannot close this rate, since per head it is not linear in the "
            "neighbours. If it responds to the whole population, write overall(I) for I."
        )
    return substitute([rule.rate], dict.fromkeys(local, ZERO))[0], slopes


def pairs(model: Model, degree: Any) -> Model:
    """A model whose compartments are the ordered pairs of neighbours, such as S_I, with z as a parameter.

    The pairs are in the model's own units: like pairs plus twice the unlike ones sum to the population.
    """
    if positive_number(degree, "the degree") <= 1:
        raise InputError("the degree must be above 1.")
    kinds, taken = require_model(model).compartments, set(model._names.declared)
    if len(kinds) * (len(kinds) + 1) // 2 > limits.COMPARTMENTS // 2:
        raise InputError(
            f"{len(kinds)} compartments make too many pairs; the limit is {limits.COMPARTMENTS // 2:,} pairs."
        )
    if any(key in kinds for event in model._events for key, _ in event.sets):
        raise InputError("pairs cannot follow an event that sets a compartment. Let it set a parameter instead.")

    def new(wanted: str) -> str:
        taken.add(key := fresh(wanted, taken))
        return key

    z, pair = name(new("z")), {}
    for a, b in itertools.combinations_with_replacement(kinds, 2):
        pair[a, b] = pair[b, a] = new(f"{a}_{b}")
    odds = {(c, a): new(f"q_{c}_given_{a}") for a in kinds for c in kinds}
    size = add(*model._initial.values())
    flows: dict[tuple[str, str], list[Expr]] = {}
    turnover: list[tuple[Rule, Expr]] = []
    for rule in rules_of(model):
        alone, slopes = _affine(model, rule)
        a = rule.source
        turnover.append(
            (rule, alone * name(a) + add(*(slope * size * name(pair[a, c]) for c, slope in slopes.items())))
        )
        for b in kinds if rule.target != a else ():  # one neighbour is known to be b; the other z - 1 are typical of a
            seen = {c: (z - 1) * name(odds[c, a]) + int(c == b) for c in slopes}
            rate = alone + add(*(slope * size * seen[c] / z for c, slope in slopes.items()))
            flows.setdefault((pair[a, b], pair[rule.target, b]), []).append(rate)
    like = {pair[a, a] for a in kinds}
    lets = {a: total(pair[a, b] for b in kinds) for a in kinds} | model._lets
    lets |= {key: apply("share", name(pair[a, c]), name(a)) for (c, a), key in odds.items()}
    numbers = {}
    for contagion, members in model._contagions().items():
        gained, lost = (
            [flux for r, flux in turnover if (r.target in members) - (r.source in members) == way] for way in (1, -1)
        )
        numbers[contagion] = replace([apply("share", add(*gained), add(*lost))], {TOTAL: size})[0]
    rates = replace([add(*terms) * name(source) for (source, _), terms in flows.items()], {TOTAL: size})
    return model._rebuilt(
        title=f"{model._label}: pair approximation",
        compartments={key: model._initial[a] * model._initial[b] / size for (a, b), key in pair.items()},
        parameters=model._parameters | {z.value: Parameter(read_constant(degree), None, "neighbours of each node")},
        let=lets,
        flows=[
            Flow.of({source: Fraction(-1 - (source in like)), target: Fraction(1 + (target in like))}, rate)
            for (source, target), rate in zip(flows, rates, strict=True)
        ],
        **{
            key: list(dict.fromkeys(p for (a, _), p in pair.items() if a in members))
            for key, members in model._contagions().items()
        },
        invasion=numbers,
        totals={key: total(members) for key, members in model._contagions().items()},
        claims=(),
    )
