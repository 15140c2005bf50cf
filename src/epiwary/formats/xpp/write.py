"""A Model as an .ode file that XPPAUT runs as it is."""

import graphlib
import itertools

from epiwary.core.errors import InputError, quoted
from epiwary.formats.foreign import ascii_names, extras_text, without_once
from epiwary.formats.xpp.expressions import BUILT_IN, UNSUPPORTED, XppPrinter
from epiwary.formats.xpp.read import MARK
from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.expr import TIME, ZERO, Expr, add, apply, contains, fold, name, names_in, num, rebuild
from epiwary.model.model import Model
from epiwary.model.parts import Event
from epiwary.model.structure import scale_of

_LONGEST_NAME, _LONGEST_TEXT = 9, 240  # XPPAUT silently cuts what is longer than its buffers
_RESERVED = {
    *BUILT_IN,
    *UNSUPPORTED,
    *["t", "pi", "not", "if", "then", "else", "of", "start", "end", "set", "nxxqq", "d", "done"],
}
_RESERVED |= {f"arg{i}" for i in range(1, 21)} | {"overall", "share"}
_FUNCTIONS = {"overall": "overall(x)=x", "share": "share(a,b)=if(b==0)then(0)else(a/b)"}
_EARLY = 1e-9  # XPPAUT misses an event whose moment is exactly one of its output times


def _level(condition: Expr) -> Expr:
    """A quantity that rises through zero when the condition turns true."""
    op, args = condition.op, condition.args
    if op in ("and", "or"):
        return apply("min" if op == "and" else "max", *map(_level, args))
    if op in ("<", "<=", ">", ">="):
        return args[0] - args[1] if op[0] == ">" else args[1] - args[0]
    return -_level(args[0]) if op == "not" else condition - num(0.5)


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model, self.ids = model, ascii_names(model, _LONGEST_NAME, _RESERVED)
        self.text, self.lines = XppPrinter(self.ids), list[str]()
        taken = {own.lower() for own in self.ids.values()}
        self.spare = (key for i in itertools.count(1) if (key := f"z{i}") not in taken)

    def new(self) -> str:
        own = next(self.spare)
        self.ids[f"@{own}"] = own
        return f"@{own}"

    def short(self, x: Expr) -> str:
        """The text of `x`, with its long parts moved into fixed quantities."""

        def fixed(part: Expr) -> Expr:
            if len(self.text(part)) < 12:
                return part
            self.lines.append(f"{self.ids[key := self.new()]}={self.text(part)}")
            return name(key)

        def step(node: Expr, args: list[Expr]) -> Expr:
            if len(self.text(rebuild(node, args))) > _LONGEST_TEXT:
                args = [*map(fixed, args)]
                while len(args) > 12:
                    args = [fixed(apply(node.op, *args[:12])), *args[12:]]
            return rebuild(node, args)

        return self.text(fold([x], step)[0])

    def define(self, left: str, x: Expr) -> None:
        self.lines.append(f"{left}={self.short(x)}")

    def event(self, event: Event) -> None:
        model = self.model
        opening = event.at_start and event.condition is apply(">=", TIME, ZERO)
        if (
            event.at_start
            and not opening
            and evaluate_exactly(model._inline([event.condition]), model._values | model._state)[0]
        ):
            raise InputError(
                f"XPPAUT cannot fire the event {quoted(event.condition)} at the start. "
                "Change the starting values instead."
            )
        sets = dict(zip(dict(event.sets), model._inline([x for _, x in event.sets]), strict=True))
        # A variable changes at once, so whatever reads its old value comes first.
        readers = {
            key: [k for k, x in sets.items() if k != key and key in model._starts and key in names_in(x)]
            for key in sets
        }
        try:
            order = list(graphlib.TopologicalSorter(readers).static_order())
        except graphlib.CycleError:
            raise InputError(f"XPPAUT cannot swap compartments, as the event {quoted(event.condition)} does.") from None
        level = add(_level(event.condition), num(_EARLY * (TIME in event.condition.args)))
        changes = ";".join(f"{self.ids[key]}={self.text(sets[key])}" for key in order)
        moment = "0 t" if opening else f"1 {self.text(model._inline([level])[0])}"
        self.lines.append(f"global {moment} {{{changes}}}")


def write_xpp(model: Model) -> str:
    model = without_once(model)
    writer = _Writer(model)
    ids, lines = writer.ids, writer.lines
    renamed = {own: key for key, own in ids.items() if own != key}
    lines += [f"par {ids[key]}={value!r}" for key, value in model.parameters.items()]
    lines += [f"init {ids[key]}={value!r}" for key, value in model.initial.items()]
    lines += [line for op, line in _FUNCTIONS.items() if contains(model._typed(), op)]
    needs = {key: [used for used in names_in(x) if used in model._lets] for key, x in model._lets.items()}
    for key in graphlib.TopologicalSorter(needs).static_order():
        writer.define(ids[key], model._lets[key])
    for key, x in model._written().items():
        writer.define(f"{ids[key]}'", x)
    for event in model._events:
        writer.event(event)
    step = 0.005 if model._events else 0.1  # it places an event by a straight line over one step
    solver = f"meth=cvode, tol=1e-11, atol={1e-16 * scale_of(model):.0e}"
    lines += [f"@ total=100, dt={step}, {solver}, bounds=1e30, maxstor=100000", "done"]
    starts = {key: x for key, x in model._starts.items() if x.op != "num"}
    extras = extras_text(model, {"names": renamed, "starts": starts})
    return "\n".join([*lines, "", *(MARK + line for line in extras.split("\n") if line)]) + "\n"
