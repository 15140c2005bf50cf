"""A numerical search for equilibria, face by face, for models that exact algebra cannot take."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epiwary.analysis.field import Face, Field, solve_many
from epiwary.core.arrays import Array
from epiwary.model.expr import name
from epiwary.simulation.ode import solve, system_of

_SAME = 1e-6  # relative distance under which two solutions are one


def same_state(a: Array, b: Array, scale: float) -> bool:
    return bool((np.abs(a - b) <= _SAME * np.maximum(np.abs(a), np.abs(b)) + 1e-10 * scale).all())


def come_to_rest(field: Field, points: Array, most_steps: float = 2e4) -> Array:
    """Where each point ends up if it comes to rest; NaN if not."""
    model = field.model
    system = system_of(model, [*map(name, model.compartments)], free_starts=model.compartments)
    system = replace(system, inputs=(*system.inputs[len(model.parameters) :], *field.inputs[field.size :]))
    fastest = np.nan_to_num(np.abs(np.diag(field.jacobian(points[0]))), posinf=0).max() or 1.0
    ended = points.copy()
    ended[:, : field.size] = solve(
        system, points, np.array([1 / fastest]), 1e-8, settle=True, most_steps=most_steps
    ).final
    return ended


def random_starts(face: Face, base: Array, count: int, rng: np.random.Generator) -> Array:
    """Points of the face, even and lopsided, that have the conserved totals where scaling can give them."""
    field, size = face.field, len(face.occupied)
    spread = np.linspace(0.3, 6, count)[:, None]
    shares = 10 ** (-spread * rng.random((count, size)))
    points = np.tile(base, (count, 1))
    points[:, : field.size] = 0
    points[:, face.occupied] = field.scale * shares / shares.sum(axis=1, keepdims=True)
    if not field.laws:
        points[count // 2 :, : field.size] *= 10 ** rng.uniform(-3, 3, (count - count // 2, 1))
    for row, weights in enumerate(field.weights):
        held = points[:, : field.size] @ weights
        if (weights >= 0).all() and held.all():
            wanted = held - field.function(points)[:, field.size + row]
            points[:, np.flatnonzero(weights)] *= np.maximum(wanted / held, 1e-12)[:, None]
    return points


def _newton_in_logarithms(face: Face, points: Array, rounds: int = 70) -> Array:
    """Newton's method on the growth rates per head, which keeps compartments positive and ignores smaller faces."""
    points, count = points.copy(), len(face.occupied)
    own = (face.rows[:, None] == face.occupied).astype(float)
    live, done = np.arange(len(points)), np.zeros(len(points), dtype=bool)
    with np.errstate(all="ignore"):
        for attempt in range(rounds):
            x = points[live[:, None], face.occupied]
            residual, slopes = face.system(points[live])
            # Dividing by x suits a compartment that feeds itself, and slows one fed from outside: try both.
            per_head = (live % 2 == 0)[:, None, None] * (attempt < rounds - 15) * own * residual[:, :, None]
            matrix = slopes[..., :count] * x[:, None, :] - per_head
            size = np.abs(matrix).max(axis=2) + 1e-300
            step = solve_many(matrix / size[:, :, None], residual / size)
            longest = np.abs(step).max(axis=1)
            points[live[:, None], face.occupied] = x * np.exp(-np.clip(step, -2, 2))
            done[live[longest < 1e-8]] = True
            live = live[(longest >= 1e-8) & (x.min(axis=1) > 1e-30 * face.field.scale)]
            if not len(live):
                break
    return points[done]


def is_equilibrium(field: Field, points: Array) -> Array:
    """Whether each residual is rounding noise against the terms that make it up."""
    values, slopes = field.function.linearized(points, field.size)
    with np.errstate(all="ignore"):
        gross = (np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)) @ np.abs(points[:, : field.size, None]))[..., 0]
    return (np.abs(values) <= 1e-9 * gross + 1e-14 * gross.max(axis=1, keepdims=True)).all(axis=1)


def lies_on_continuum(field: Field, point: Array) -> bool:
    """Whether a step along a neutral direction, corrected sideways, finds another equilibrium."""
    face = field.face_of(point)
    count = len(face.occupied)
    slopes = face.system(point)[1][:, :count]
    if not count or not np.isfinite(slopes).all():
        return False
    weights = point[face.occupied] + 1e-3 * field.scale
    _, sizes, directions = np.linalg.svd(
        slopes * weights / (np.abs(slopes * weights).max(axis=1, keepdims=True) + 1e-300)
    )
    if sizes[-1] > 1e-9 * sizes[0]:
        return False
    moved = point.copy()
    moved[face.occupied] += 0.01 * weights * directions[-1]
    for _ in range(8):
        residual, slopes = face.system(moved)
        if not np.isfinite(slopes).all():
            return False
        matrix = np.vstack([slopes[:, :count] * weights, directions[-1] * np.abs(slopes * weights.max()).max()])
        moved[face.occupied] -= weights * np.linalg.lstsq(matrix, np.append(residual, 0), rcond=1e-11)[0]
    return bool(is_equilibrium(field, moved[None])[0])


def search(field: Field, base: Array, empty: Sequence[int] = (), seconds: float = 6.0, starts: int = 64) -> list[Array]:
    """Equilibria at the parameters of `base` with the compartments in `empty` at zero."""
    rng, deadline = np.random.default_rng(0), time.monotonic() + seconds
    allowed = [i for i in range(field.size) if i not in empty]
    shapes = [shape for shape in field.shapes if not shape & set(empty)]
    shapes += [shape for shape in field.closure.closures([allowed, ()]) if not shape & set(empty)]
    contagions = [set(field.indices(names)) for names in field.model._contagions().values()]
    shapes = sorted(
        set(shapes), key=lambda s: (sum(bool(s & c) and not c <= s for c in contagions), -len(s), sorted(s))
    )
    count = max(2, min(starts, 40_000 // field.size**2))
    found: list[Array] = []
    for number, shape in enumerate(shapes):
        if number > 3 and time.monotonic() > deadline:
            break
        face = field.face(shape)
        candidates = (
            random_starts(face, base, count, rng) if shape else base[None] * (np.arange(len(base)) >= field.size)
        )
        if shape:
            candidates = _newton_in_logarithms(face, candidates)
        if shape and not len(candidates) and field.size <= 200:  # the flow itself finds the stable ones
            rested = come_to_rest(field, random_starts(face, base, 2, rng)[:1], 3e3)
            rested = rested[np.isfinite(rested).all(axis=1)]
            rested[:, : field.size] *= rested[:, : field.size] > 1e-9 * field.scale
            candidates = np.array([field.face_of(p).polish(p[None])[0][0] for p in rested]).reshape(-1, len(base))
        for point in candidates[is_equilibrium(field, candidates) & (candidates[:, : field.size] >= 0).all(axis=1)]:
            twin = next((i for i, other in enumerate(found) if same_state(point, other, field.scale)), None)
            if twin is None:
                found.append(point)
            elif np.count_nonzero(point) < np.count_nonzero(found[twin]):
                found[twin] = point
    return found
