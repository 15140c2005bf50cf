"""`check`: each claim of a model file proved, refuted, supported or left undecided."""

import itertools
import shlex
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from epiwary.analysis.claims import functions, states, values
from epiwary.analysis.claims.claim import CannotTell, Claim, Mismatch, Values
from epiwary.analysis.claims.kind import Kind
from epiwary.analysis.claims.sampling import rounded, samples, satisfies
from epiwary.analysis.exact import decide, doubts
from epiwary.analysis.field import Field
from epiwary.analysis.frozen import autonomous
from epiwary.core.budget import OutOfTime, within
from epiwary.core.errors import ComputationError, InputError, at, positive_number, quoted
from epiwary.core.files import PathLike
from epiwary.core.progress import Progress
from epiwary.core.result import Result, assignments, columns_of, page, show, wrap
from epiwary.formats.toml import read_claims
from epiwary.model.expr import num
from epiwary.model.model import Model

VERDICTS = ("proved", "supported", "undecided", "refuted")
_KINDS: dict[str, type[Kind]] = {
    "formula": values.Formula,
    "number": values.Number,
    "equilibrium": states.IsEquilibrium,
    "stable": states.Stability,
    "unstable": states.Stability,
    "endemic": states.Count,
    "each": states.Each,
    "holds": states.Holds,
    "global": states.Global,
    "lyapunov": functions.Lyapunov,
    "dulac": functions.Dulac,
}
_BEFORE_PROOF = 8  # samples: most slips show in these, and a proof of a false claim can only run out of time


@dataclass(frozen=True)
class Outcome:
    name: str
    verdict: str
    reason: str
    counterexample: Mapping[str, float] | None = None  # the parameters
    state: Mapping[str, float] | None = None
    claimed: Any = None
    true: Any = None
    command: str | None = None
    samples: int = 0

    def __str__(self) -> str:
        lines = [f"{self.verdict:<10} {self.name}", wrap(self.reason, " " * 11)]
        if self.counterexample is not None:
            where = assignments(self.counterexample, 12) + (f"; state {assignments(self.state)}" if self.state else "")
            lines += [
                wrap(f"claimed: {show(self.claimed, 12)}; true: {show(self.true, 12)}", " " * 11),
                wrap(f"at {where}", " " * 11),
                f"{'':11}see: {self.command}",
            ]
        return "\n".join(lines)


@dataclass(frozen=True, repr=False)
class Check(Result):
    model: Model
    claims: tuple[Outcome, ...]
    notes: tuple[str, ...] = ()

    def _content(self) -> dict[str, Any]:
        return {"inputs": self.model._inputs(), "claims": self.claims}

    def _columns(self) -> Mapping[str, Any]:
        return columns_of(
            {key: getattr(c, key) for key in ("name", "verdict", "reason", "claimed", "true", "command")}
            for c in self.claims
        )

    def __str__(self) -> str:
        counts = [f"{n} {verdict}" for verdict in VERDICTS if (n := sum(c.verdict == verdict for c in self.claims))]
        return page(
            self.model._label,
            "\n".join(map(str, self.claims)),
            ", ".join(counts) + "." if counts else "",
            notes=self.notes,
        )


class _Trial:
    def __init__(self, kind: Kind) -> None:
        self.kind, self.claim = kind, kind.claim
        self.passed, self.doubtful, self.disputed = 0, "", ""
        self.first: Field | None = None
        self.deadline = time.monotonic() + self.claim.budget

    def _refuted(self, sample: Values, mismatch: Mismatch) -> Outcome:
        claim, everything = self.claim, self.claim.all_values(sample)
        verb, _, options = mismatch.command.partition(" ")
        words = [
            "epiwary",
            verb,
            claim.whole._origin or "MODEL",
            *(["--pairs", str(claim.entry["pairs"])] if "pairs" in claim.entry else []),
        ]
        words += ["--set", ",".join(f"{key}={num(x)}" for key, x in everything.items())] if everything else []
        words += [part for key, x in claim.entry.get("start", {}).items() for part in ("--start", f"{key}={x}")]
        floats = {key: float(x) for key, x in everything.items()}
        reason = "by a counterexample, confirmed by a second method"
        return Outcome(
            claim.name,
            "refuted",
            reason,
            floats,
            mismatch.state,
            mismatch.claimed,
            mismatch.true,
            f"{shlex.join(words)} {options}".strip(),
            self.passed,
        )

    def at(self, sample: Values) -> Outcome | None:
        """The refutation that the sample gives, if both methods agree on it."""
        try:
            model = self.claim.model.set(sample)
        except InputError as error:
            self.doubtful = str(error)
            return None
        try:
            field = Field(model)
            mismatch = self.kind.test(field, False)
            if mismatch and not self.kind.test(field, True):
                self.disputed = f"two methods disagree at {assignments(sample)}"
                return None
        except (CannotTell, ComputationError, OverflowError) as error:
            self.doubtful = str(error)
            return None
        self.passed, self.first = self.passed + (not mismatch), self.first or field
        return self._refuted(sample, mismatch) if mismatch else None

    def shortened(self, sample: Mapping[str, Any]) -> Outcome | None:
        """Try values from z3 or from an edge with as few digits as will do."""
        row = [float(sample.get(key, self.claim.model._values[key])) for key in self.claim.free]
        shorter = [rounded(self.claim.free, row, digits) for digits in (1, 2, 3, 4, 6, 9, 15)]
        exact = {key: sample.get(key, self.claim.model._values[key]) for key in self.claim.free}
        return next(filter(None, (self.at(each) for each in [*shorter, exact] if satisfies(self.claim, each))), None)

    def search(self, stream: Iterator[Values], most: int) -> Outcome | None:
        for sample in itertools.islice(stream, most):
            if refuted := self.at(sample):
                return (
                    self.shortened(sample) or refuted
                    if any(len(str(x.denominator)) > 3 for x in sample.values())
                    else refuted
                )
            if time.monotonic() > self.deadline:
                break
        return None

    def prove(self) -> Outcome | None:
        claim, kind = self.claim, self.kind
        if self.first is None:
            return None
        if not claim.free and self.passed and (how := kind.proof_at_one_point(self.first)):
            return Outcome(claim.name, "proved", f"by {how}")
        attempts = kind.attempts(self.first)
        for attempt in attempts:
            try:
                method, example = within(
                    claim.budget / 2 / len(attempts), doubts.dispel, claim.hypotheses, claim.free, *attempt
                )
            except OutOfTime:
                continue
            if method:
                return Outcome(claim.name, "proved", f"by {' and '.join(filter(None, [kind.theory, method]))}")
            if example is not None and (refuted := self.shortened(example)):
                return refuted
        return None

    def run(self) -> Outcome:
        claim, stream = self.claim, samples(self.claim)
        first = next(stream, None)
        if first is None:
            try:
                anchor = within(claim.budget / 2, decide.example, claim.hypotheses, claim.free)
            except (OutOfTime, decide.Undecided):
                return Outcome(claim.name, "undecided", "no values were found that satisfy its hypotheses")
            if anchor is None:
                return Outcome(
                    claim.name, "undecided", "no values satisfy its hypotheses (shown by z3), so it claims nothing"
                )
            stream = samples(claim, {key: anchor.get(key, claim.model._values[key]) for key in claim.free})
        stream = itertools.chain([first] if first is not None else [], stream)
        outcome = (
            self.search(stream, _BEFORE_PROOF)
            or self.prove()
            or self.search(stream, self.kind.most_samples - _BEFORE_PROOF)
        )
        if outcome:
            return outcome
        if not self.passed or self.disputed:
            return Outcome(
                claim.name,
                "undecided",
                self.disputed or self.doubtful or "no values were found that satisfy its hypotheses",
                samples=self.passed,
            )
        true = getattr(self.kind, "true", None)
        how = (
            f"no counterexample in {self.passed} sample{'s' * (self.passed > 1)}"
            if true is None
            else f"computed numerically as {true:.10g}"
        )
        return Outcome(claim.name, "supported", how, samples=self.passed)


def check(model: Model, claims: PathLike | None = None, *, budget: float = 10, at: float | None = None) -> Check:
    """Judge the model's claims, or those in the file `claims`, with about `budget` seconds for each."""
    model, budget = autonomous(model, at), positive_number(budget, "budget")
    kinds = [
        _read(entry, number, model, budget)
        for number, entry in enumerate(model._claims if claims is None else read_claims(claims), 1)
    ]
    outcomes: list[Outcome] = []
    with Progress("checking", len(kinds)) as progress:
        for kind in kinds:
            progress.update(len(outcomes))
            with _place(model, len(outcomes) + 1, kind.claim.entry):
                outcomes.append(_Trial(kind).run())
    return Check(model, tuple(outcomes), () if kinds else ("the model has no [[claims]], so nothing was checked.",))


def _place(model: Model, number: int, entry: Mapping[str, Any]) -> Any:
    return at(
        f"{model._origin or 'the model'}, claim {number}" + (f" {quoted(entry['name'])}" if "name" in entry else "")
    )


def _read(entry: Mapping[str, Any], number: int, model: Model, budget: float) -> Kind:
    with _place(model, number, entry):
        claim = Claim(entry, number, model, budget)
        return _KINDS[claim.kind](claim)
