"""SBML's events, which may all read the values from before any of them, as events that fire one after another."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from epiwary.model.expr import Expr, names_in, substitute
from epiwary.model.parts import Event


class Triggered(NamedTuple):
    event: Event
    priority: Fraction
    reads_early: bool  # its values are those of the moment at which it is triggered


def _merged(events: list[Triggered]) -> list[Triggered]:
    """Events on one trigger become one, so that they can even swap two values."""
    kept: list[Triggered] = []
    for new in events:
        moments = [(old.event.condition, old.event.at_start) for old in kept]
        if new.reads_early and (moment := (new.event.condition, new.event.at_start)) in moments:
            old = kept[place := moments.index(moment)]
            sets = dict(old.event.sets) | dict(new.event.sets)
            kept[place] = old._replace(event=replace(old.event, sets=tuple(sets.items())))
        else:
            kept.append(new)
    return kept


def in_sequence(events: list[Triggered], lets: Mapping[str, Expr]) -> list[Event]:
    """By priority; but one that reads early goes before those that change what it reads."""
    waiting, done = _merged(sorted(events, key=lambda each: -each.priority)), []
    reads = {each: set(names_in(*substitute([x for _, x in each.event.sets], lets))) for each in waiting}

    def must_wait(writer: Triggered) -> bool:
        writes = dict(writer.event.sets).keys()
        return any(
            other.reads_early and writes & reads[other] and writes.isdisjoint(dict(other.event.sets))
            for other in waiting
        )

    while waiting:
        waiting.remove(first := next((each for each in waiting if not must_wait(each)), waiting[0]))
        done.append(first.event)
    return done
