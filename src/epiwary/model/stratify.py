"""A model over groups that mix by a contact matrix.

The rule is the one for networks, with a group's contacts in the place of a node's neighbours. A flow out of X in
group i has the plain model's rate per head, in which a compartment Y stands for sum_j C[i][j] Y_j / w_j. Here w_j is
group j's share of the population. So if everyone mixes alike, the totals follow the plain model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from epiwary.core.arrays import Array
from epiwary.core.errors import InputError, quoted
from epiwary.model import limits
from epiwary.model.expr import Expr, add, apply, fold, name, names_in, num, rebuild, substitute, total
from epiwary.model.model import Model
from epiwary.model.nodes import TOTAL, localised, near
from epiwary.model.parts import Event, Flow, Parameter
from epiwary.model.roles import makes_aware
from epiwary.model.spelling import fresh
from epiwary.model.terms import per_head


@dataclass(frozen=True)
class Groups:
    names: Sequence[str]
    shares: Sequence[Fraction]
    contacts: Array
    awareness_contacts: Array | None
    values: Mapping[str, Sequence[Fraction]]  # of the parameters that differ by group


def _sizes_kept_whole(rates: list[Expr], model: Model) -> list[Expr]:
    """A divisor that is a plain sum of compartments, as in I/(S + I + R), is the size of the whole population."""
    plain = {name(near(c)): name(c) for c in model.compartments}

    def step(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("div", "share") and args[1].op == "add" and all(term in plain for term in args[1].args):
            args[1] = add(*(plain[term] for term in args[1].args))
        return rebuild(node, args)

    return fold(rates, step)


class _Builder:
    def __init__(self, model: Model, groups: Groups) -> None:
        self.model, self.groups, self.taken = model, groups, set(model._names.declared)
        self.own = {
            key: [self.new(f"{key}_{g}") for g in groups.names] for key in (*model.compartments, *groups.values)
        }
        self.lets: dict[str, Expr] = {c: total(self.own[c]) for c in model.compartments}
        self.met: dict[tuple[str, int, bool], Expr] = {}

    def new(self, wanted: str) -> str:
        self.taken.add(key := fresh(wanted, self.taken))
        return key

    def parameters(self, i: int) -> dict[str, Expr]:
        return {key: name(self.own[key][i]) for key in self.groups.values}

    def alone(self, i: int) -> dict[str, Expr]:
        """The compartments as they would be if the whole population were like group i."""
        return {c: name(self.own[c][i]) / num(self.groups.shares[i]) for c in self.model.compartments}

    def meets(self, c: str, i: int, hearing: bool) -> Expr:
        if (c, i, hearing) not in self.met:
            matrix = self.groups.awareness_contacts if hearing else self.groups.contacts
            assert matrix is not None
            weights = (num(float(f"{x / float(w):.15g}")) for x, w in zip(matrix[i], self.groups.shares, strict=True))
            key = self.new(f"_{c}_{'heard' if hearing else 'met'}_by_{self.groups.names[i]}")
            self.lets[key] = add(*(weight * name(own) for weight, own in zip(weights, self.own[c], strict=True)))
            self.met[c, i, hearing] = name(key)
        return self.met[c, i, hearing]

    def flows(self, flow: Flow, rate: Expr) -> list[Flow]:
        model, groups = self.model, self.groups
        hearing = groups.awareness_contacts is not None and makes_aware(flow, model)
        rate = substitute([rate], {TOTAL.value: total(model.compartments)})[0]
        for source in flow.sources[:1]:  # where the source does not cancel, the flow is shared out over all of it
            whole = substitute([rate], {near(source): name(source)})[0]
            rate = per_head(rate, near(source)) or apply("share", whole, name(source))
        local = [c for c in model.compartments if near(c) in names_in(rate)]
        flows = []
        for i, share in enumerate(groups.shares):
            if flow.sources:
                size, seen = name(self.own[flow.sources[0]][i]), {near(c): self.meets(c, i, hearing) for c in local}
            else:
                size, seen = num(share), {near(c): x for c, x in self.alone(i).items()}
            changes = {self.own[c][i]: x for c, x in flow.changes.items()}
            flows.append(Flow.of(changes, substitute([rate], seen | self.parameters(i))[0] * size))
        return flows

    def is_shared(self, x: Expr) -> bool:
        return not self.groups.values.keys() & set(names_in(*self.model._inline([x])))

    def event(self, event: Event) -> Event:
        sets = []
        for key, x in event.sets:
            if not self.is_shared(event.condition) or not (key in self.own or self.is_shared(x)):
                raise InputError(
                    f"the event {quoted(event.condition)} is for everyone, but reads a parameter that differs by group."
                )
            for i, own in enumerate(self.own.get(key, ())):
                grouped = self.parameters(i) | (self.alone(i) if key in self.model.compartments else {})
                scale = self.groups.shares[i] if key in self.model.compartments else 1
                sets.append((own, scale * substitute(self.model._inline([x]), grouped)[0]))
            sets += [(key, x)] * (key not in self.own)
        return replace(event, sets=tuple(sets))


def over_groups(model: Model, groups: Groups, source: str, remarks: Sequence[str]) -> Model:
    count = len(groups.names)
    if count * len(model.compartments) > limits.COMPARTMENTS:
        raise InputError(
            f"{count} groups make {count * len(model.compartments):,} compartments; "
            f"the limit is {limits.COMPARTMENTS:,}."
        )
    if model._invasion:
        raise InputError("a model with its own [invasion] numbers, such as a pair model, cannot be stratified.")
    builder = _Builder(model, groups)
    own, rates = builder.own, _sizes_kept_whole(localised(model), model)
    flows = [each for flow, rate in zip(model.flows, rates, strict=True) for each in builder.flows(flow, rate)]
    kept = {key: x for key, x in model._lets.items() if builder.is_shared(x)}
    lost = [f"{key} now differs by group, and is no longer reported." for key in model._lets if key not in kept]
    parameters: dict[str, Parameter] = {}
    for key, parameter in model._parameters.items():
        listed = zip(own.get(key, [key]), groups.values.get(key, [parameter.value]), strict=True)
        parameters |= {each: replace(parameter, value=value) for each, value in listed}
    return model._rebuilt(
        [*remarks, *lost],
        title=f"{model._label}, over {count} groups",
        source=source,
        compartments={
            own[c][i]: share * substitute([start], builder.parameters(i))[0]
            for c, start in model._initial.items()
            for i, share in enumerate(groups.shares)
        },
        parameters=parameters,
        let=builder.lets | kept,
        flows=flows,
        events=[*map(builder.event, model._events)],
        assume=list(
            dict.fromkeys(
                substitute([x], builder.parameters(i))[0] for x in model._inline(model._assume) for i in range(count)
            )
        ),
        **{key: [each for c in members for each in own[c]] for key, members in model._contagions().items()},
        totals=None,
        claims=(),
    )
