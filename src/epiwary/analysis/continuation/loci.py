"""Curves of fold, Hopf and transcritical points in two parameters, and the codimension-two points on them."""

import itertools

import numpy as np

from epiwary.analysis.continuation import branches
from epiwary.analysis.continuation.branches import Branch, OnFace, Ranges, critical_pair, signed_least, spectrum_at
from epiwary.analysis.continuation.curve import Curve, Node, begin, passes_through, trace_both_ways
from epiwary.analysis.continuation.normal_forms import lyapunov, quadratic
from epiwary.analysis.equilibria import censuses
from epiwary.analysis.field import Field
from epiwary.core.arrays import Array

ENDS_AT_DOUBLE_ZERO = "it ends at a Bogdanov-Takens point"


class Locus(OnFace):
    """Equilibria at which `condition` is zero as well."""

    type: str
    longest, first = 0.1, 0.05

    def condition(self, points: Array) -> Array:
        raise NotImplementedError

    def otherwise_stable(self, curve: Curve) -> Array:
        """Where no other eigenvalue is unstable, so that crossing the curve changes what is seen."""
        rates = [
            np.array([*each.inner.real, *each.growth]) for each in (spectrum_at(self, node.u) for node in curve.nodes)
        ]
        return np.array(
            [
                rate.max() <= 1e-6 * np.abs(self.field.jacobian(self.point(node.u))).max()
                for rate, node in zip(rates, curve.nodes, strict=True)
            ]
        )

    def _inner(self, points: Array) -> Array:
        inner = self.face.within(self.field.jacobian(points))
        return inner if np.isfinite(inner).all() else np.zeros_like(inner)

    def system(self, u: Array) -> tuple[Array, Array]:
        residual, slopes = super().system(u)
        steps = 1e-7 / self.weights(u)  # the slope only steers Newton's method; the residual decides the accuracy
        points = np.tile(self.point(u), (len(u) + 1, 1))
        points[np.arange(1, len(u) + 1), self.places] += steps
        values = self.condition(points)
        return np.append(residual, values[0]), np.vstack([slopes, (values[1:] - values[0]) / steps])


class FoldLocus(Locus):
    type = "fold"
    CUSP, DOUBLE_ZERO = range(2)

    def condition(self, points: Array) -> Array:
        inner = self._inner(points)
        sign, logarithm = np.linalg.slogdet(inner)
        return sign * np.exp(logarithm - np.log(np.linalg.svd(inner[0], compute_uv=False)[:-1] + 1e-300).sum())

    def inspect(self, node: Node, previous: Node | None) -> None:
        point = self.point(node.u)
        inner = self._inner(point)
        left, _, right = np.linalg.svd(inner)
        v, w = right[-1], left[:, -1]
        if previous is not None:
            v, w = v * np.sign(v @ previous.memo[0]), w * np.sign(w @ previous.memo[1])
        node.memo = v, w
        bend = (
            quadratic(self.field, point, self.face.basis @ v, self.face.basis @ w)
            * np.abs(point[: self.field.size]).sum()
        )
        node.tests = np.array([np.tanh(bend / (np.abs(inner).max() + 1e-300)) if len(inner) > 1 else bend, w @ v])


class HopfLocus(Locus):
    type = "hopf"

    def __init__(self, *args: object) -> None:
        super().__init__(*args)  # type: ignore[arg-type]
        self.reasons = [*self.reasons, ENDS_AT_DOUBLE_ZERO]

    def condition(self, points: Array) -> Array:
        return critical_pair(np.linalg.eigvals(self._inner(points)).astype(complex))[0]

    def margins(self, u: Array) -> Array:
        inner = self._inner(self.point(u))
        squared_frequency = critical_pair(np.linalg.eigvals(inner).astype(complex))[1]
        return np.append(super().margins(u), squared_frequency / (inner**2).sum())

    def inspect(self, node: Node, previous: Node | None) -> None:
        point = self.point(node.u)
        omega, (first,) = lyapunov(self.field, point, self.face.basis)
        rate = np.abs(self._inner(point)).max()
        size = np.abs(point[: self.field.size]).sum()
        node.memo = first  # its sign is the criticality; scaled so that it stays finite towards a double zero
        node.tests = np.array([np.arcsinh(first * size**2 * (omega / rate) ** 3) if omega > 1e-5 * rate else np.nan])


class TranscriticalLocus(Locus):
    type = "transcritical"

    def __init__(self, *args: object, group: int) -> None:
        super().__init__(*args)  # type: ignore[arg-type]
        self.group = group

    def condition(self, points: Array) -> Array:
        group = self.edge.groups[self.group]
        jacobians = self.field.jacobian(points)
        if self.edge.smooth(jacobians):
            return np.linalg.eigvals(jacobians[:, group.members[:, None], group.members]).real.max(axis=1)
        return np.array([self.edge.rare_state(point, group)[0] for point in points])

    def inspect(self, node: Node, previous: Node | None) -> None:
        spectrum = spectrum_at(self, node.u)
        rate = np.abs(self.field.jacobian(self.point(node.u))).max() + 1e-300
        others = [g / rate for i, g in enumerate(spectrum.growth) if i != self.group]
        node.tests = np.array([signed_least((spectrum.inner / rate).astype(complex).tolist()), *others])


def is_hopf(node: Node) -> bool:
    """A pair of real eigenvalues that sum to zero is a neutral saddle, not a Hopf point."""
    return bool(critical_pair(node.memo.inner.astype(complex))[1] > 0)


def _locus_through(branch: Branch, test: int, node: Node, ranges: Ranges) -> Locus | None:
    arguments = branch.face, branch.point(node.u), ranges, (0, 1)
    if test >= branches.FIRST_GROUP:
        real = not branch.field.guarded or branches.emerging(
            branch, node, branch.edge.groups[test - branches.FIRST_GROUP], ranges
        )
        return TranscriticalLocus(*arguments, group=test - branches.FIRST_GROUP) if real else None
    if test == branches.HOPF and is_hopf(node):
        return HopfLocus(*arguments)
    return FoldLocus(*arguments) if test == branches.FOLD else None


def _lines(low: float, high: float, own: float) -> list[float]:
    """Just inside both edges, the model's own value, and the middle in the even or the logarithmic sense."""
    wide = low > 0 and high > 30 * low
    inset = 1.013e-3 * (min(low, high - low) if low > 0 else high - low)
    middle = low * (high / low) ** 0.487 if wide else low + 0.487 * (high - low)
    near = own * 1.00731  # not the value itself, which is often a special one
    return [
        low + inset,
        high - inset,
        middle,
        *[near] * (low < near < high and abs(near - middle) > 0.05 * abs(middle)),
    ]


def trace_loci(field: Field, ranges: Ranges) -> tuple[list[tuple[Locus, Curve]], list[str]]:
    """Every curve that crosses one of a few lines in each direction, or that starts at a double zero on one found."""
    curves: list[tuple[Locus, Curve]] = []
    notes: list[str] = []

    def follow(problem: Locus, u: Array) -> None:
        def same_kind(known: Locus) -> bool:
            return (
                known.type == problem.type
                and known.face is problem.face
                and vars(known).get("group") == vars(problem).get("group")
            )

        if any(same_kind(k) and passes_through(k, c.nodes, u) for k, c in curves):
            return
        start = begin(problem, u)
        if (
            start is None
            or problem.margins(start.u).min() <= 0
            or any(same_kind(k) and passes_through(k, c.nodes, start.u) for k, c in curves)
        ):
            return
        curve = trace_both_ways(problem, start)
        curves.append((problem, curve))
        base = problem.point(u)
        if isinstance(problem, FoldLocus):
            for node in (node for test, node in curve.found if test == FoldLocus.DOUBLE_ZERO):
                hopf = HopfLocus(problem.face, base, ranges, (0, 1))
                if origin := begin(hopf, node.u):
                    follow(
                        hopf,
                        max((origin.u + h * origin.tangent for h in (1e-3, -1e-3)), key=lambda v: hopf.margins(v)[-1]),
                    )
        for end, node in zip(curve.ends, (curve.nodes[0], curve.nodes[-1]), strict=True):
            fold = FoldLocus(problem.face, base, ranges, (0, 1))
            if end == ENDS_AT_DOUBLE_ZERO and (origin := begin(fold, node.u)):
                follow(fold, origin.u + 1e-3 * origin.tangent)

    lines = [
        [float(f"{x:.6g}") for x in _lines(*span, float(own))]
        for span, own in zip(ranges, field.parameters, strict=False)
    ]
    crossings = {place: field.point([0] * field.size, place) for place in itertools.product(*lines)}
    solved = dict(zip(crossings, censuses(field, list(crossings.values()), starts=24), strict=True))
    for axis in (0, 1):
        for value in lines[1 - axis]:
            on_line = [place for place in crossings if place[1 - axis] == value]
            seeds = [solved[place] for place in on_line]
            if not field.rational:  # a numerical search can miss some, so it looks in more places
                seeds += branches.seeds_along(field, crossings[on_line[0]], ranges, axis, thorough=False)
            found = branches.scan(field, seeds, ranges, axis, thorough=False)
            notes += found.notes
            for branch, curve in found.curves:
                for test, node in curve.found:
                    if problem := _locus_through(branch, test, node, ranges):
                        follow(problem, branch.point(node.u)[problem.places])
    return curves, list(dict.fromkeys(notes))
