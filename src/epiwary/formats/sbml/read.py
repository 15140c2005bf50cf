"""An SBML file as a Model. A species stands for what it stands for in SBML's own formulas."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from epiwary.core.errors import InputError, at, quoted
from epiwary.formats.foreign import Contents, applied, require_modest, tidy
from epiwary.formats.sbml.document import parsed
from epiwary.formats.sbml.events import Triggered, in_sequence
from epiwary.formats.sbml.mathml import from_tree, number
from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.expr import ONE, TIME, ZERO, Expr, apply, contains, mul, name, names_in, num, replace
from epiwary.model.parts import Event, Flow
from epiwary.model.reading import from_that_moment, resolve
from epiwary.model.spelling import KEYWORDS, fresh
from epiwary.model.terms import flows_from_equations

Change = tuple[str, Fraction, Expr]  # a state moves by this number times this factor, for each unit of a rate


class _Reader:
    def __init__(self, source: Any) -> None:
        self.source, self.remarks = source, list[str]()
        self.functions: dict[str, tuple[list[str], Expr] | None] = {}
        self.stoichiometries = [s for r in source.reactions for s in (*r.reactants, *r.products) if s.isSetId()]
        declared = [
            x.getId()
            for x in (
                *source.compartments,
                *source.species,
                *source.parameters,
                *source.reactions,
                *self.stoichiometries,
            )
        ]
        self.taken = set(declared)
        if len(self.taken) < len(declared):
            raise InputError(f'the id "{next(key for key in declared if declared.count(key) > 1)}" is declared twice.')
        self.names = {key: self.new(key) if key in KEYWORDS else key for key in declared}
        self.values: dict[str, Expr] = {}  # at time zero
        self.lets: dict[str, Expr] = {}
        self.slopes: dict[str, Expr] = {}
        self.amounts: dict[str, tuple[str, Expr]] = {}  # of species whose compartment changes in size, with that size

    def new(self, wanted: str) -> str:
        self.taken.add(key := fresh(wanted, self.taken))
        return key

    def id(self, key: str) -> str:
        if key not in self.names:
            raise InputError(f"{quoted(key)} is not declared.")
        return self.names[key]

    def math(self, element: Any, local: Mapping[str, str] | None = None) -> Expr:
        own = local or {}
        found = from_tree(element and element.getMath(), lambda key: name(own.get(key) or self.id(key)), self.call)
        require_modest([found])
        return found

    def call(self, key: str, args: list[Expr]) -> Expr:
        definition = self.source.getFunctionDefinition(key)
        if key not in self.functions and definition is not None:
            self.functions[key] = None
            formal = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
            with at(f"function {key}"):
                body = from_tree(
                    definition.getBody(), lambda x: name(f"@{x}" if x in formal else self.id(x)), self.call
                )
            self.functions[key] = [f"@{x}" for x in formal], body
        known = self.functions.get(key)
        if known is None or len(known[0]) != len(args):
            raise InputError(
                f"the function {key}() is not defined, calls itself, or gets the wrong number of arguments."
            )
        return applied(key, *known, args)

    def read_rules(self) -> None:
        for place, rule in enumerate(self.source.rules, 1):
            if rule.isAlgebraic():
                raise InputError(
                    f"rule {place} is an algebraic rule, which is not supported. Solve it for one variable."
                )
            with at(f"the rule for {rule.getVariable()}"):
                (self.slopes if rule.isRate() else self.lets)[self.id(rule.getVariable())] = self.math(rule)
        if self.source.getNumConstraints():
            self.remarks.append("the file's constraints do not change its dynamics, and are not checked.")

    def read_values(self) -> None:
        given = [(c, c.getSize() if c.isSetSize() else 1.0) for c in self.source.compartments]
        given += [(p, p.getValue()) for p in self.source.parameters if p.isSetValue()]
        given += [(s, s.getStoichiometry()) for s in self.stoichiometries]
        self.values = {self.id(x.getId()): number(value) for x, value in given if not math.isnan(value)}
        for species in self.source.species:
            size = name(self.id(species.getCompartment()))
            if species.isSetInitialAmount():
                self.values[self.id(species.getId())] = number(species.getInitialAmount()) / self.volume(species)
            elif species.isSetInitialConcentration():
                scale = size if self.volume(species) is ONE else ONE
                self.values[self.id(species.getId())] = number(species.getInitialConcentration()) * scale
        for assignment in self.source.initial_assignments:
            with at(f"the initial assignment to {assignment.getSymbol()}"):
                self.values[self.id(assignment.getSymbol())] = self.math(assignment)

    def volume(self, species: Any) -> Expr:
        """The amount of the species for each unit of its symbol."""
        place = self.source.getCompartment(species.getCompartment())
        flat = species.getHasOnlySubstanceUnits() or place is None or place.getSpatialDimensionsAsDouble() == 0
        return ONE if flat else name(self.id(species.getCompartment()))

    def read_events(self) -> list[Event]:
        found = []
        for place, event in enumerate(self.source.events, 1):
            with at(f"event {event.getId() or place}"):
                if event.isSetDelay() and event.getDelay().isSetMath() and self.math(event.getDelay()) is not ZERO:
                    raise InputError("an event with a delay is not supported. Move the delay into its trigger.")
                rank = self.math(event.getPriority()) if event.isSetPriority() else ZERO
                if rank.op != "num":
                    raise InputError("a priority that is not a number is not supported.")
                condition = from_that_moment(self.math(event.getTrigger()))
                sets = tuple((self.id(each.getVariable()), self.math(each)) for each in event.event_assignments)
                at_start = self.source.getLevel() > 2 and not event.getTrigger().getInitialValue()
            own = Event(condition, sets, False, at_start, event.getName())
            found += [Triggered(own, rank.value, event.getUseValuesFromTriggerTime())] * bool(sets)
        return in_sequence(found, resolve(self.lets, "the rules"))

    def read_rate(self, reaction: Any) -> Expr:
        if reaction.isSetFast() and reaction.getFast():
            raise InputError("a fast reaction is not supported. Give it a large rate instead.")
        law, local = reaction.getKineticLaw(), {}
        for parameter in (law.local_parameters if law.getLevel() > 2 else law.parameters) if law else ():
            local[parameter.getId()] = key = self.new(f"{reaction.getId()}_{parameter.getId()}")
            self.values |= {key: number(parameter.getValue())} if parameter.isSetValue() else {}
        return self.math(law, local)

    def changes(self, reaction: Any) -> list[Change]:
        found = []
        for sign, listed in ((-1, reaction.reactants), (1, reaction.products)):
            for each in listed:
                key, species = self.id(each.getSpecies()), self.source.getSpecies(each.getSpecies())
                if species is None or species.getBoundaryCondition() or species.getConstant():
                    continue
                if key in self.slopes or (key in self.lets and key not in self.amounts):
                    raise InputError(f"{key} is changed by both this reaction and a rule. Make it a boundary species.")
                size = num(tidy(each.getStoichiometry())) if math.isfinite(each.getStoichiometry()) else ONE
                size = self.math(each.getStoichiometryMath()) if each.isSetStoichiometryMath() else size
                size = name(self.id(each.getId())) if each.isSetId() and not each.isSetStoichiometryMath() else size
                factor = species.getConversionFactor() or self.source.getConversionFactor()
                count, size = (size.value, ONE) if size.op == "num" else (Fraction(1), size)
                size *= name(self.id(factor)) if factor else ONE
                state, volume = (self.amounts[key][0], ONE) if key in self.amounts else (key, self.volume(species))
                found.append((state, sign * count, size / volume))
        return found

    def count_amounts(self, events: list[Event]) -> None:
        """Where a compartment changes in size, the state is the amount, and the species is a let."""
        moving = {*self.slopes, *(key for event in events for key, _ in event.sets)}
        moving |= {self.id(x.getId()) for x in (*self.source.species, *self.source.reactions)}
        rules = resolve(self.lets, "the rules")
        moving |= {key for key, x in rules.items() if contains([x], "time") or moving & set(names_in(x))}
        for species in self.source.species:
            key, size = self.id(species.getId()), self.volume(species)
            if key in self.slopes and any(size.value in dict(event.sets) for event in events):
                raise InputError(
                    f"an event resizes the compartment of {key}, which has a rate rule. That is not supported."
                )
            if size.value in moving and key not in (*self.lets, *self.slopes) and key in self.values:
                amount = self.new(f"{key}_amount")
                self.amounts[key], self.values[f"@{key}"] = (amount, size), self.values.pop(key)
                self.values[amount], self.lets[key] = name(f"@{key}") * size, name(amount) / size

    def starts(self, rates: Mapping[str, Expr], kept: set[str]) -> dict[str, Expr]:
        """Every value at time zero, in terms of the parameters in `kept`."""
        known = {**self.values, **self.lets, **rates} | {key: name(f"@{key}") for key in self.amounts}
        open_ = {key: x for key, x in known.items() if key not in kept}
        at_zero = dict(zip(open_, replace(list(open_.values()), {TIME: ZERO}), strict=True))
        return resolve(at_zero, "the initial assignments and rules")


def _flows(changes: list[Change], rate: Expr) -> list[Flow]:
    """One flow; or one for each factor, where stoichiometries or sizes are not plain numbers."""
    groups: dict[Expr, dict[str, Fraction]] = {}
    for key, count, factor in changes:
        group = groups.setdefault(ONE if factor.op == "num" else factor, {})
        group[key] = group.get(key, 0) + count * (factor.value if factor.op == "num" else 1)
    flows = []
    for factor, group in groups.items():
        if sizes := {abs(x) for x in group.values() if x}:
            unit = Fraction(1) if 1 in sizes or all(x.denominator == 1 for x in sizes) else min(sizes)
            scaled = mul(num(unit), factor, *(rate.args if rate.op == "mul" else [rate]))
            flows.append(Flow.of({key: x / unit for key, x in group.items()}, scaled))
    return flows


def _quantities(
    reader: _Reader, rates: Mapping[str, Expr], events: list[Event], formulas: list[Expr]
) -> dict[str, Any]:
    """Sort what the file declares into compartments, parameters, lets, and sizes to write in as numbers.

    Initial assignments that must be carried out at the start are put in front of `events`.
    """
    source, values, changed = reader.source, reader.values, {key for event in events for key, _ in event.sets}
    free = [reader.id(s.getId()) for s in source.species if not (s.getBoundaryCondition() or s.getConstant())]
    free = [reader.amounts[key][0] if key in reader.amounts else key for key in free]
    states = dict.fromkeys(key for key in (*free, *reader.slopes) if key not in reader.lets)
    rest = [key for key in values if key not in states and key not in reader.lets and key[0] != "@"]
    sizes = {reader.id(x.getId()) for x in (*source.compartments, *reader.stoichiometries)} - changed
    plain = {key: values[key].value for key in rest if values[key].op == "num" and key not in sizes}
    starts = reader.starts(rates, set(plain))
    used = names_in(*formulas, *reader.lets.values(), *(starts.get(key, name(key)) for key in (*states, *rest)))
    if missing := [key for key in used if key not in starts and key not in plain]:
        raise InputError(f'"{missing[0]}" has no value. Give it one, or an initial assignment.')
    lets, folded = reader.lets | {key: rates[key] for key in used if key in rates}, dict[str, Fraction]()
    assigned: dict[str, Expr] = {}  # what events change, or would if it were a let, is a parameter set at the start
    for key in [key for key in rest if key not in plain]:
        value, reads = evaluate_exactly([starts[key]], plain)[0], set(names_in(starts[key]))
        if not changed & {key, *reads} and (reads or value is None):
            lets[key] = starts[key]
        elif value is None:
            raise InputError(f'"{key}" is not a finite number at the start.')
        else:
            (folded if key in sizes and not reads else plain)[key] = value
            assigned |= {key: starts[key]} if reads else {}
    if assigned:
        events.insert(0, Event(apply(">=", TIME, ZERO), tuple(assigned.items()), name="initial assignments"))
        reader.remarks.append(
            f"initial assignments set {', '.join(list(assigned)[:8])}; --set acts on the parameters behind them."
        )
    typed = {
        key: values[key]
        for key in states
        if all(x in states or (x in plain and x not in assigned) for x in names_in(values[key]))
    }
    compartments = {key: replace([typed.get(key, starts[key])], {TIME: ZERO})[0] for key in states}
    signed = [x for key, x in starts.items() if key in reader.slopes and source.getSpecies(key) is None]
    negative = any((x or 0) < 0 for x in evaluate_exactly(signed, plain))  # a parameter with a rate rule may be so
    return {
        "allow_negative": negative,
        "compartments": compartments,
        "parameters": plain,
        "let": lets,
        "folded": folded,
    }


def _parts(reader: _Reader) -> dict[str, Any]:
    reader.read_rules()
    reader.read_values()
    events, rates, changes = reader.read_events(), {}, {}
    reader.count_amounts(events)
    for reaction in reader.source.reactions:
        with at(f"reaction {reaction.getId()}"):
            key = reader.id(reaction.getId())
            rates[key], changes[key] = reader.read_rate(reaction), reader.changes(reaction)
    formulas = [*rates.values(), *reader.slopes.values(), *(size for each in changes.values() for _, _, size in each)]
    formulas += [x for event in events for x in (event.condition, *dict(event.sets).values())]
    parts = _quantities(reader, rates, events, formulas)
    folded = {name(key): num(value) for key, value in parts.pop("folded").items()}

    def done(x: Expr) -> Expr:
        return replace([x], folded)[0]

    def finished(event: Event) -> Event:
        targets = [(reader.amounts.get(key, (key, ONE)), x) for key, x in event.sets]
        sets = tuple((key, done(x * size)) for (key, size), x in targets)
        return Event(done(event.condition), sets, False, event.at_start, event.name)

    lets = {key: done(x) for key, x in parts["let"].items()}
    flows = [flow for key in rates for flow in _flows([(c, n, done(x)) for c, n, x in changes[key]], done(rates[key]))]
    slopes = {key: done(reader.slopes.get(key, ZERO)) for key in parts["compartments"]}
    parts |= (
        {"flows": flows + flows_from_equations(slopes, resolve(lets, "the rules"))} if flows else {"equations": slopes}
    )
    return parts | {
        "title": reader.source.getName(),
        "let": lets,
        "events": [*map(finished, events)],
    }


def read_sbml(text: str) -> Contents:
    document, extras = parsed(text)
    reader = _Reader(document.getModel())
    return Contents(_parts(reader), extras, reader.remarks)
