"""Proofs that one equilibrium attracts all interior starts, at given parameter values.

The argument narrows down where the omega-limit set W of an orbit can lie. W is compact and invariant, so a function
that falls wherever it exceeds a level cannot exceed that level on W. Once W lies in a point, a line or a plane, or
in a cooperative system, a theorem on such limit systems ends the proof. docs/methods.md has each in full.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import flint

from epiwary.analysis.exact.decide import impossible
from epiwary.analysis.exact.rational import simplified, to_flint, to_fraction
from epiwary.model.calculus import along, jacobian, partial
from epiwary.model.evaluate import evaluate_exactly
from epiwary.model.expr import ONE, ZERO, Expr, add, apply, mul, name, names_in, num, substitute, total, walk

State = Mapping[str, Fraction]
_SECONDS = 0.4  # for one question to z3


@dataclass(frozen=True)
class Setting:
    field: Mapping[str, Expr]  # rational, with numbers for the parameters
    laws: Sequence[Expr]  # each is zero
    target: State
    marginal: bool
    others: Sequence[tuple[State, Sequence[Sequence[str]]]]  # every other equilibrium, with the groups that invade it
    infected: Sequence[str]
    groups: Sequence[Sequence[str]]  # sums worth watching
    quadratic: Sequence[Sequence[Fraction]]  # a positive definite form that falls near the target, or nothing


@dataclass(frozen=True)
class Proof:
    steps: list[str]
    needs: list[str]  # conditions on the start


def _all(op: str, roots: Sequence[Expr]) -> list[Expr]:
    return [apply(op, root, ZERO) for root in roots]


class _Narrowing:
    def __init__(self, setting: Setting) -> None:
        self.setting, self.names = setting, list(setting.field)
        self.solved: dict[str, Expr] = {}  # compartments that are linear in the others, on W
        self.known: list[Expr] = _all(">=", [*map(name, self.names)])
        self.proof = Proof([], [])
        for law in setting.laws:
            self.impose(law)
        self.from_start = dict(self.solved)

    @property
    def free(self) -> list[str]:
        return [c for c in self.names if c not in self.solved]

    def on(self, *roots: Expr) -> list[Expr]:
        return substitute(roots, self.solved)

    def rate(self, function: Expr) -> Expr:
        return along([function], {name(c): x for c, x in self.setting.field.items()})[0]

    def never(self, *statements: Expr) -> bool:
        return impossible(self.on(*self.known, *statements), seconds=_SECONDS)

    def never_from_start(self, *statements: Expr) -> bool:
        """The same for whole orbits: only the conservation laws and the signs are taken as known."""
        return impossible(substitute([*self.known[: len(self.names)], *statements], self.from_start), seconds=_SECONDS)

    def impose(self, linear: Expr) -> None:
        (linear,) = simplified(self.on(linear))
        if used := [c for c in self.names if c in names_in(linear)]:
            key = min(used, key=lambda c: c in self.setting.infected)
            value = simplified([name(key) - linear / partial([linear], key)[0]])[0]
            self.solved = dict(
                zip(self.solved, simplified(substitute(list(self.solved.values()), {key: value})), strict=True)
            ) | {key: value}

    def level(self, function: Expr) -> Fraction | None:
        """Its value at the target, if that is a rational number."""
        value = evaluate_exactly([function], self.setting.target)[0] or Fraction(0)
        short = value.limit_denominator(10**40)
        return short if abs(short - value) < Fraction(1, 10**100) else None

    def well_posed(self) -> bool:
        """No compartment turns negative, the field is smooth, and every orbit is bounded."""
        if not all(
            self.never_from_start(apply("==", name(c), ZERO), apply("<", x, ZERO))
            for c, x in self.setting.field.items()
        ):
            return False
        everyone, large = total(self.names), num(10**9 * (1 + int(sum(self.setting.target.values()))))
        divisors = [
            n.args[n.op == "div"]
            for n in walk(self.setting.field.values())
            if n.op == "div" or (n.op == "pow" and n.args[1].value < 0)
        ]
        if not all(
            self.never_from_start(apply("==", x, ZERO), apply(">", everyone, ZERO)) for x in divisors if names_in(x)
        ):
            return False
        singular = [x for x in divisors if names_in(x) and not self.never_from_start(apply("==", x, ZERO))]
        if singular and not self.never_from_start(
            apply(">", everyone, ZERO), apply("<", everyone, 1 / large), apply("<=", self.rate(everyone), ZERO)
        ):
            return False
        self.known += _all(">", [everyone]) * bool(singular)
        sums = [everyone, *(total(g) + everyone / 10**k for g in self.setting.groups for k in (3, 6))]
        return any(self.never_from_start(apply(">", u, large), apply(">", self.rate(u), ZERO)) for u in sums)

    def weights(self) -> Expr | None:
        """A linear Lyapunov function for the infected: weights w > 0 with w J = -1."""
        infected = list(self.setting.infected)
        entries = evaluate_exactly(
            [x for row in jacobian([self.setting.field[c] for c in infected], infected) for x in row],
            self.setting.target,
        )
        matrix = flint.fmpq_mat(
            len(infected), len(infected), [to_flint((x or Fraction(0)).limit_denominator(10**9)) for x in entries]
        )
        if len(infected) < 2 or any(self.setting.target[c] for c in infected) or not matrix.det():
            return None
        w = [to_fraction(x) for x in matrix.transpose().solve(flint.fmpq_mat([[-1]] * len(infected))).entries()]
        return (
            add(*(num(Fraction(f"{float(x / max(w)):.6g}")) * name(c) for x, c in zip(w, infected, strict=True)))
            if min(w) > 0
            else None
        )

    def squeeze(self, u: Expr) -> bool:
        """Try to bound a sum by its value at the target, from above and below. Gives whether anything new follows."""
        value = self.level(u)
        if value is None or not names_in(*simplified(self.on(u))):
            return False
        above, below, slope = apply(">", u, num(value)), apply("<", u, num(value)), self.rate(u)
        fresh = [side for side in (above, below) if apply("not", side) not in self.known]
        gained = [side for side in fresh if self.never(side, apply(">=" if side is above else "<=", slope, ZERO))]
        if (
            below in fresh
            and below not in gained
            and self.never_from_start(below, apply(">", u, ZERO), apply("<=", slope, ZERO))
        ):
            gained.append(below)
            self.proof.needs.append(f"{u} > 0")
        self.known += [apply("not", side) for side in gained]
        if gained and len(gained) == len(fresh):
            for linear in [u - num(value)] if value else map(name, names_in(u)):
                self.impose(linear)
            self.known.append(apply("==", slope, ZERO))
            self.proof.steps.append(
                f"{u} tends to {float(value):.6g}"
                + (" (a linear Lyapunov function)" if not value else " (by comparison)")
            )
        elif gained and value:
            self.proof.steps.append(f"in the limit {u} {'<=' if above in gained else '>='} {float(value):.6g}")
        return bool(gained)

    def narrow(self) -> None:
        sums = dict.fromkeys(
            [*map(total, self.setting.groups), *filter(None, [self.weights()]), *map(name, self.names)]
        )
        for _ in self.names:
            if not [u for u in sums if self.free and self.squeeze(u)]:
                break
        while self.proof.steps and self.proof.steps[-1].startswith("in the limit"):  # a bound that nothing has used
            self.proof.steps.pop()

    def repellers(self) -> list[str] | None:
        """For each other equilibrium in the limit system, the condition under which an orbit cannot end there."""
        needs = []
        for state, groups in self.setting.others:
            gaps = evaluate_exactly([name(c) - x for c, x in self.solved.items()], state)
            if all(gap is not None and abs(gap) < Fraction(1, 10**60) for gap in gaps):
                present = [g for g in groups if simplified(self.on(total(g)))[0] is not ZERO]
                if not present:
                    return None
                needs.append(f"{total(present[0])} > 0")
        return needs

    def dulac(self) -> Expr | None:
        x, y = self.free
        varying = [c for c in self.names if names_in(*self.on(name(c)))]
        inside = _all(">", self.on(*map(name, varying)))
        for chosen in (each for k in range(4) for each in itertools.combinations(varying[::-1], k)):
            f, g = self.on(*(self.setting.field[c] / mul(*map(name, chosen)) for c in (x, y)))
            if impossible([*inside, apply(">=", partial([f], x)[0] + partial([g], y)[0], ZERO)], seconds=_SECONDS):
                return ONE / mul(*map(name, chosen))
        return None

    def cooperative(self) -> bool:
        """Cooperative, irreducible and strictly sublinear on a box (Zhao and Jing 1996)."""
        free = self.free
        field = self.on(*(self.setting.field[c] for c in free))
        slopes = jacobian(field, free)
        if any(len(names_in(x)) > 1 for x in self.solved.values()) or any(
            x != 0 for x in evaluate_exactly(field, dict.fromkeys(free, Fraction(0)))
        ):
            return False
        box = self.on(*self.known[: len(self.names)])
        links = [[bool(x) for x in evaluate_exactly(row, dict.fromkeys(free, Fraction(0)))] for row in slopes]
        for way in (links, list(zip(*links, strict=True))):
            reached = {0}
            for _ in free:
                reached |= {j for i in reached for j in range(len(free)) if way[i][j]}
            if len(reached) < len(free):
                return False
        doubts = [[apply("<", x, ZERO)] for i, row in enumerate(slopes) for j, x in enumerate(row) if i != j]
        doubts += [
            [
                *_all(">", [*map(name, free)]),
                apply("<=", f, add(*(x * name(c) for x, c in zip(row, free, strict=True)))),
            ]
            for f, row in zip(field, slopes, strict=True)
        ]
        return all(impossible([*box, *doubt], seconds=_SECONDS) for doubt in doubts)

    def conclude(self) -> bool:
        """Whether the limit system that is left has the target as the only possible end."""
        size, steps = len(self.free), self.proof.steps
        if not size:
            return True
        invariant = simplified(self.on(*(self.rate(name(c) - x) for c, x in self.solved.items())))
        needs = self.repellers()
        if needs is None or any(x is not ZERO for x in invariant) or (self.setting.marginal and size > 1):
            return False
        on_edge = any(not self.setting.target[c] and names_in(*self.on(name(c))) for c in self.names)
        if size == 1:
            steps.append(f"the limit system is one equation in {self.free[0]}, so it converges")
        elif size == 2 and on_edge:
            steps.append("the planar limit system has no interior equilibrium and so no cycle (Poincaré-Bendixson)")
        elif size == 2 and len(needs) <= 2 and (function := self.dulac()) is not None:
            steps.append(
                f"the planar limit system has the Dulac function {function} and so no cycle (Poincaré-Bendixson)"
            )
        elif not on_edge and len(needs) == 1 and self.cooperative():
            steps.append(f"the limit system in {', '.join(self.free)} is cooperative and strictly sublinear")
        else:
            return False
        steps += ["its other equilibria are invaded, so no such orbit ends there"] * bool(needs)
        self.proof.needs.extend(needs)
        return True

    def _volterra_weights(self) -> Iterator[dict[str, Fraction]]:
        """Weight 1 on the uninfected that can be infected, and on the infected their reproductive values."""
        target, infected = self.setting.target, list(self.setting.infected)
        feeding = [
            c for c in self.names if c not in infected and c in names_in(*(self.setting.field[i] for i in infected))
        ]
        rows = jacobian([self.setting.field[c] for c in infected], infected)
        matrix = flint.fmpq_mat([[to_flint(x or 0) for x in evaluate_exactly(row, target)] for row in rows])
        kernel, count = matrix.transpose().numer_denom()[0].nullspace()
        if count == 1 and all(w := [Fraction(int(kernel[i, 0])) for i in range(len(infected))]):
            yield from (
                dict.fromkeys(feeding, Fraction(1)) | {c: abs(x / unit) for c, x in zip(infected, w, strict=True)}
                for unit in w
            )
        yield dict.fromkeys(self.names, Fraction(1))

    def lyapunov(self) -> bool:
        """LaSalle's principle with a Volterra function, or a quadratic function that falls strictly. Gives whether
        W narrowed."""
        target = self.setting.target
        if any(self.level(name(c)) != x for c, x in target.items()):
            return False
        for weights in self._volterra_weights() if self.setting.infected else ():
            inside = _all(">", [name(c) for c in weights if target[c]])
            slope = add(*(num(w) * (1 - num(target[c]) / name(c)) * self.setting.field[c] for c, w in weights.items()))
            if self.never_from_start(*inside, apply(">", slope, ZERO)):
                self.known += [*inside, apply("==", slope, ZERO)]
                self.proof.needs.extend(map(str, inside))
                terms = [num(w) * (name(c) - num(target[c]) * apply("log", name(c))) for c, w in weights.items()]
                self.proof.steps.append(f"the Volterra function {add(*terms)} never rises (LaSalle)")
                return True
        gaps = [name(c) - num(x) for c, x in target.items()]
        form = add(
            *(
                num(p) * a * b
                for row, a in zip(self.setting.quadratic, gaps, strict=False)
                for p, b in zip(row, gaps, strict=True)
            )
        )
        if self.setting.quadratic and self.never(apply(">", form, ZERO), apply(">=", self.rate(form), ZERO)):
            self.proof.steps.append(f"the quadratic Lyapunov function {form} falls strictly")
            for gap in gaps:
                self.impose(gap)
            return True
        return False


def prove_attraction(setting: Setting) -> Proof | None:
    argument = _Narrowing(setting)
    if not argument.well_posed():
        return None
    argument.narrow()
    if argument.conclude():
        return argument.proof
    if argument.lyapunov():
        argument.narrow()
        return argument.proof if argument.conclude() else None
    return None
