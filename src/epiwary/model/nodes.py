"""A model as rules for one individual among neighbours. Networks and pairs both start from these."""

from dataclasses import dataclass

import numpy as np

from epiwary.core.errors import InputError
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import ZERO, Expr, add, apply, fold, name, rebuild, replace, substitute
from epiwary.model.model import Model
from epiwary.model.roles import makes_aware
from epiwary.model.structure import scale_of
from epiwary.model.terms import per_head

TOTAL = name("@total")


def near(compartment: str) -> str:
    """The name of a compartment as one node sees it among its neighbours."""
    return f"@near {compartment}"


@dataclass(frozen=True)
class Rule:
    """A node in `source` moves to `target` at `rate`, in which a plain compartment is the population-wide value."""

    source: str
    target: str
    rate: Expr
    flows: tuple[int, ...]  # the flow behind it, and for a death also the birth that refills the node
    spreads_awareness: bool


def localised(model: Model) -> list[Expr]:
    """The rates in neighbours' terms, but for overall(...) and the sum of all compartments."""
    own = {name(c): name(near(c)) for c in model.compartments}
    back = {local: plain for plain, local in own.items()}

    def terms(node: Expr) -> list[Expr]:
        return [term for arg in node.args for term in terms(arg)] if node.op == "add" and node.depth < 12 else [node]

    def step(node: Expr, args: list[Expr]) -> Expr:
        if node.op == "overall":
            return replace(args, back)[0]
        new = own.get(node) or rebuild(node, args)
        if new.op == "add" and back.keys() <= set(parts := terms(new)):
            for local in back:
                parts.remove(local)
            return add(TOTAL, *parts)
        return new

    return fold(model._inline([flow.rate for flow in model.flows], keep_overall=True), step)


def _require_balance(model: Model, births: list[int], deaths: list[int]) -> None:
    shares = np.random.default_rng(0).dirichlet(np.ones(len(model.compartments)), 6).T
    point = {**model.parameters, **dict(zip(model.compartments, scale_of(model) * shares, strict=True))}
    born, dead = evaluate(
        [add(*(model._rates[i] for i in each)) for each in (births, deaths)], point, np.arange(6) * 1.7
    )
    if not np.allclose(born, dead, rtol=1e-9, atol=0):
        raise InputError(
            f"{model._flow_label((deaths or births)[0])}: a network has a fixed number of nodes, "
            "so births must balance "
            "deaths at the starting total. Make them balance, "
            "or add a compartment for empty sites as blom-lattice does."
        )


def rules_of(model: Model) -> list[Rule]:
    for i, flow in enumerate(model.flows):
        if not flow.moves_one:
            raise InputError(f"{model._flow_label(i)}: on a network a flow must move one individual.")
    births = [i for i, flow in enumerate(model.flows) if not flow.sources]
    _require_balance(model, births, [i for i, flow in enumerate(model.flows) if not flow.targets])
    rules = []
    for i, (flow, rate) in enumerate(zip(model.flows, localised(model), strict=True)):
        for source in flow.sources:
            # Where the source does not cancel, as in min(nu*S, cap), the flow is shared out over all of it.
            each = per_head(rate, near(source)) or apply(
                "share", substitute([rate], {near(source): name(source)})[0], name(source)
            )
            rules += [Rule(source, target, each, (i,), makes_aware(flow, model)) for target in flow.targets]
            for j in births if not flow.targets else ():
                odds = apply("share", model._rates[j], add(*(model._rates[k] for k in births))) if births[1:] else 1
                rules.append(Rule(source, model.flows[j].targets[0], each * odds, (i, j), False))
    return [rule for rule in rules if rule.rate is not ZERO]
