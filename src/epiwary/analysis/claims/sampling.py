"""Parameter values at which to try a claim: round ones first, then extreme ratios and the edges of its hypotheses."""

from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from epiwary.analysis.claims.claim import Claim, Values
from epiwary.core.arrays import Array
from epiwary.model.evaluate import evaluate, evaluate_exactly
from epiwary.model.expr import Expr, walk

_ROUND = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 0.9, 1, 2, 3, 4, 5])
_TRIES = 20_000  # candidates drawn for each kind of sample


def is_close(a: Any, b: Any, size: float = 0) -> bool:
    """Equal but for the rounding of a root or a float."""
    return abs(a - b) <= 1e-9 * max(abs(a), abs(b), size)


def truth(condition: Expr, values: Mapping[str, Fraction]) -> bool | None:
    """None if it is undefined, or if two sides differ only by what may be rounding."""
    if condition.op in ("and", "or"):
        parts, decisive = [truth(part, values) for part in condition.args], condition.op == "or"
        return decisive if decisive in parts else None if None in parts else not decisive
    if condition.op == "not":
        return None if (inner := truth(condition.args[0], values)) is None else not inner
    terms = [term for side in condition.args for term in (side.args if side.op == "add" else [side])]
    result, *numbers = evaluate_exactly([condition, *condition.args, *terms], values)
    if result is None or not condition.args:
        return None if result is None else bool(result)
    a, b, *sizes = (x or Fraction(0) for x in numbers)
    if a != b and is_close(a, b, float(max(map(abs, sizes)))):
        return {"==": True, "!=": False}.get(condition.op)
    return bool(result)


def satisfies(claim: Claim, values: Values) -> bool:
    return all(x > 0 for x in values.values()) and all(truth(condition, values) for condition in claim.hypotheses)


def rounded(names: Sequence[str], row: Sequence[float], digits: int) -> Values:
    return {key: Fraction(f"{float(x):.{digits}g}") for key, x in zip(names, row, strict=True)}


def _holding(claim: Claim, rows: Array) -> Array:
    result = np.ones(len(rows), dtype=bool)
    for each in evaluate(claim.hypotheses, dict(zip(claim.free, rows.T, strict=True))):
        result &= np.asarray(each) != 0
    return result


def _edges(claim: Claim, inside: Array, outside: Array) -> Array:
    """Points just within the hypotheses, by bisection towards points outside them."""
    low, high = np.log(inside), np.log(outside)
    for _ in range(12):
        middle = (low + high) / 2
        good = _holding(claim, np.exp(middle))[:, None]
        low, high = np.where(good, middle, low), np.where(good, high, middle)
    return np.exp(low)


def samples(claim: Claim, anchor: Values | None = None) -> Iterator[Values]:
    """`anchor` is a point known to satisfy the hypotheses, to search around when they are narrow."""
    rng, shape = np.random.default_rng(0), (_TRIES, len(claim.free))
    own = {key: claim.model._values[key] for key in claim.free}
    yield from (values for values in (own, anchor) if values is not None and satisfies(claim, values))
    if not claim.free:
        return
    spans = np.array([claim.model._parameters[key].range or (0, np.inf) for key in claim.free], dtype=float).T
    bounded = np.where(
        np.isfinite(spans[1]), spans[0] + np.nan_to_num(spans[1] - spans[0], posinf=0) * rng.random(shape), 0
    )
    centre = np.array([float((anchor or own)[key]) for key in claim.free])
    near = centre * 10 ** (rng.normal(size=shape) * 10 ** rng.uniform(-4, 0, (_TRIES, 1)) * (rng.random(shape) < 0.7))
    pools = [
        (rng.choice(_ROUND, shape), 1),
        (10 ** rng.uniform(-2, 1.5, shape), 1),
        (10 ** rng.uniform(-4, 4, shape), 1),
        (near, 2 if anchor is None else 6),
    ]
    pools = [
        (np.where(bounded > 0, bounded, rows) if i in (1, 2) else rows, digits)
        for i, (rows, digits) in enumerate(pools)
    ]
    kept = [(rows[_holding(claim, rows)][:400], digits) for rows, digits in pools]
    inside, outside = np.vstack([rows for rows, _ in kept]), pools[1][0][~_holding(claim, pools[1][0])]
    if len(inside) and len(outside):
        kept.append(
            (_edges(claim, rng.permutation(inside)[:400], np.resize(outside, (min(len(inside), 400), shape[1]))), 5)
        )
    order = [(0, i) for i in range(12)] + [(k, i + 12 * (k == 0)) for i in range(400) for k in range(len(kept))]
    for k, i in order:
        if i < len(kept[k][0]) and satisfies(claim, values := rounded(claim.free, kept[k][0][i], kept[k][1])):
            yield values


def has_irrational_parts(*roots: Expr) -> bool:
    return any(
        node.op in ("sqrt", "exp", "log", "sin", "cos", "tanh", "pi")
        or (node.op == "pow" and (node.args[1].op != "num" or node.args[1].value.denominator > 1))
        for node in walk(roots)
    )
