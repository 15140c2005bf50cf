"""What an integrator is asked to solve, and the places where its right-hand side jumps or bends."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from epiwary.model.calculus import along, as_choices
from epiwary.model.expr import ONE, TIME, ZERO, Expr, apply, contains, fold, name, rebuild, walk
from epiwary.model.expr import replace as replace_parts
from epiwary.model.parts import Event

_ORDERINGS = ("<", "<=", ">", ">=")


@dataclass(frozen=True)
class System:
    """states' = field, from `starts`. A run gets a value for each of `inputs`."""

    states: tuple[str, ...]
    field: tuple[Expr, ...]
    starts: tuple[Expr, ...]
    inputs: tuple[str, ...]
    outputs: tuple[Expr, ...]
    people: int  # the first so many states are compartments; the rest are tallies and the like
    resting: int = 0  # so many tallies after them must also stand still before a run counts as settled
    peaks: tuple[Expr, ...] = ()
    events: tuple[Event, ...] = ()
    kinks: bool = True  # whether the corners of min, max and abs are located

    @property
    def rules(self) -> list[Expr]:
        return [*self.field, *(event.condition for event in self.events)]

    @cached_property
    def timed(self) -> bool:
        return contains(self.rules, "time")


def depending_on(roots: Sequence[Expr], leaves: Iterable[Expr]) -> set[Expr]:
    """The parts of the expressions in which one of `leaves` occurs."""
    found = set(leaves)
    for node in walk(roots):
        if any(arg in found for arg in node.args):
            found.add(node)
    return found


@dataclass(frozen=True)
class Switches:
    """The tests whose outcome can change during a run.

    Within a step each keeps its outcome, its mode, so the field is smooth. A step ends where a test first
    disagrees with its mode. min, max and abs count as tests.
    """

    modes: tuple[Expr, ...]
    fresh: tuple[Expr, ...]  # the tests as they were written
    held: tuple[Expr, ...]  # the same, with the tests inside them replaced by modes
    levels: tuple[Expr, ...]  # the continuous quantity behind each
    field: tuple[Expr, ...]


def find_switches(system: System) -> Switches:
    rules = as_choices(system.rules) if system.kinks else system.rules
    moving = depending_on(rules, [TIME, *map(name, system.states)])
    tests: dict[Expr, Expr] = {}
    modes: dict[Expr, Expr] = {}

    def hold(node: Expr, args: list[Expr]) -> Expr:
        if node in moving and node.op in (*_ORDERINGS, "floor"):
            tests[node] = Expr(node.op, tuple(args))
            return modes.setdefault(node, Expr("mode", (), len(modes)))
        root = node.op == "sqrt" or (node.op == "pow" and (args[1].op != "num" or args[1].value.denominator > 1))
        if root and node.args[0] in moving and (args[0].op == "name" or contains(args[:1], "mode")):
            args[0] = apply("max", args[0], ZERO)  # a trial stage may lie just past a switch, or just below empty
        return rebuild(node, args)

    field = fold(rules, hold)[: len(system.field)]
    levels = [t.args[0] if t.op == "floor" else t.args[0] - t.args[1] for t in tests.values()]
    return Switches(tuple(modes.values()), tuple(tests), tuple(tests.values()), tuple(levels), tuple(field))


def zero_time(level: Expr, states: Iterable[str]) -> Expr | None:
    """When `level` is zero, if it is a straight line in time that no state enters."""
    slope = along([level], {TIME: ONE})[0]
    moving = depending_on([level], map(name, states))
    timed = depending_on([level], [TIME])
    bends = any(node in timed and node.op not in ("time", "add", "neg", "mul", "div") for node in walk([level]))
    if slope is ZERO or level in moving or bends or contains([slope], "time"):
        return None
    return -replace_parts([level], {TIME: ZERO})[0] / slope


def last_known_change(system: System) -> Expr:
    """A time after which nothing is scheduled: a run is not called settled before it."""
    timed = depending_on(system.rules, [TIME])
    levels = [
        n.args[0] - n.args[1] if n.op != "add" else n
        for n in walk(system.rules)
        if n in timed and n.op in (*_ORDERINGS, "add")
    ]
    times = [time for level in levels if (time := zero_time(level, system.states)) is not None]
    return apply("max", ZERO, *times) if times else ZERO


def resolving_clocks(system: System) -> System:
    """Integrate each wave in time that a test reads, so that steps stay short against it while nothing else moves."""
    tests = [node for node in walk(system.rules) if node.op in (*_ORDERINGS, "floor", "min", "max", "abs")]
    timed = depending_on(tests, [TIME])
    waves = [node for node in walk(tests) if node in timed and node.op in ("sin", "cos")]
    return replace(
        system,
        states=(*system.states, *(f"@clock{i}" for i in range(len(waves)))),
        field=(*system.field, *(wave + 2 for wave in waves)),
        starts=(*system.starts, *[ZERO] * len(waves)),
    )


# A derivative is carried as its sum with this multiple of its state. Its error is then judged against the state's
# size, so steps stay stable for it, and yet its own zeros and rounding noise do not shorten them.
_CARRIER = 1000


def with_derivatives(system: System, directions: Sequence[Mapping[str, Expr]]) -> System:
    """Append the derivatives of the outputs along each direction, which gives rates of change for some inputs.

    They are exact if no switch or event has a moment that depends on those inputs.
    """
    states = list(system.states)
    field, starts, outputs = (list(x) for x in (system.field, system.starts, system.outputs))
    sets = [list(event.sets) for event in system.events]
    changed = dict.fromkeys(key for event in system.events for key, _ in event.sets if key in system.inputs)
    for number, direction in enumerate(directions):
        seeds = {name(key): rate for key, rate in direction.items()}
        carried = {key: f"@d{number} {key}" for key in (*system.states, *changed)}
        motion = seeds | {name(key): name(own) - _CARRIER * name(key) for key, own in carried.items()}
        slopes, begins = [*system.field, *[ZERO] * len(changed)], [*system.starts, *map(name, changed)]
        states += carried.values()
        field += [d + _CARRIER * x for x, d in zip(slopes, along(slopes, motion), strict=True)]
        starts += [d + _CARRIER * x for x, d in zip(begins, along(begins, seeds), strict=True)]
        outputs += along(system.outputs, motion)
        for more, event in zip(sets, system.events, strict=True):
            more += [(carried[key], along([x], motion)[0] + _CARRIER * x) for key, x in event.sets]
    events = tuple(replace(event, sets=tuple(more)) for event, more in zip(system.events, sets, strict=True))
    return replace(
        system, states=tuple(states), field=tuple(field), starts=tuple(starts), outputs=tuple(outputs), events=events
    )


_RAMP = 1e-7  # relative width of a smoothed switch: the error that it makes is of this order


def smoothed(system: System) -> System:
    """Each test on the state replaced by a steep ramp.

    Where both sides of a switch push the state into it, the ramp's solution follows the switch as Filippov's
    sliding solution does, while exact switching would never get past that moment.
    """
    moving = depending_on(system.field, map(name, system.states))
    population = apply("add", *(apply("abs", name(state)) for state in system.states[: system.people]))
    soft: set[Expr] = set()

    def step(node: Expr, args: list[Expr]) -> Expr:
        if node in moving and node.op in _ORDERINGS:
            low, high = args if node.op[0] == "<" else args[::-1]
            fixed = [side for side, original in zip(args, node.args, strict=True) if original not in moving]
            if fixed == [ZERO]:  # a test for an empty compartment: the ramp ends at zero, so it stays non-negative
                ramp = apply("tanh", (high - low) / (_RAMP * population / 100))
                weight = ramp if low is ZERO else 1 + ramp
            else:
                size = apply("sqrt", apply("add", *(side * side for side in fixed or args))) + 1e-5 * _RAMP * population
                weight = (1 + apply("tanh", (high - low) / (_RAMP * size))) / 2
        elif node.op in ("and", "or", "not") and soft & set(node.args):
            misses = [1 - arg for arg in args]
            weight = (
                apply("mul", *args)
                if node.op == "and"
                else misses[0]
                if node.op == "not"
                else 1 - apply("mul", *misses)
            )
        elif node.op == "if" and node.args[0] in soft:
            return args[0] * args[1] + (1 - args[0]) * args[2]
        else:
            return rebuild(node, args)
        soft.add(node)
        return weight

    return replace(system, field=tuple(fold(system.field, step)), kinks=False)
