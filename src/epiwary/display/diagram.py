"""The flow diagram: stages of the disease from left to right, the aware below the unaware."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from epiwary.display.style import BLACK, BLUE, RED, panels
from epiwary.display.typeset import label
from epiwary.model.model import Model
from epiwary.model.roles import net_gain

MOST_COMPARTMENTS = 24
_STEP = np.array([2.0, -1.7])


def _layout(model: Model) -> dict[str, np.ndarray]:
    moves = [(s, t, flow) for flow in model.flows for s in flow.sources for t in flow.targets]
    sideways = [(s, t) for s, t, f in moves if net_gain(f, model.aware) and not net_gain(f, model.infected)]
    first = [s for s, t, _ in moves if t in model.infected and s not in model.infected]
    stage: dict[str, int] = {}
    for root in [*first, *model.compartments]:
        layer = [] if root in stage else list(dict.fromkeys(first)) if root in first else [root]
        depth = 0
        while layer:
            stage |= dict.fromkeys(layer, depth)
            layer, depth = list(dict.fromkeys(t for s, t, _ in moves if s in layer and t not in stage)), depth + 1
    for s, t in sideways:  # the same people, aware or not, stand in one column
        if not (s in first) ^ (t in first):
            stage[s] = stage[t] = max(stage[s], stage[t])
    used: set[tuple[int, int]] = set()
    places = {}
    for c in model.compartments:
        row = int(c in model.aware)
        while (stage[c], row) in used:
            row += 1
        used.add((stage[c], row))
        places[c] = np.array([stage[c], row]) * _STEP
    return places


def plot_flows(model: Model) -> Figure:
    """Each arrow carries the numbers of its flows."""
    places = _layout(model)
    points = np.array(list(places.values()))
    low, high = points.min(axis=0) - 1.05, points.max(axis=0) + 1.05
    figure, (axes,) = panels(size=tuple(0.85 * (high - low)))
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    boxes = {}
    for c, place in places.items():
        edge = RED if c in model.infected else BLACK
        box = {"boxstyle": "round,pad=0.55", "fc": "#DCEEF8" if c in model.aware else "white", "ec": edge, "lw": 1.5}
        boxes[c] = axes.text(*place, label(c), ha="center", va="center", size=13 if len(c) < 8 else 9, bbox=box)
    arrows: dict[tuple[str, str], list[str]] = {}
    for number, flow in enumerate(model.flows, 1):
        for ends in [(s, t) for s in flow.sources or ("",) for t in flow.targets or ("",)]:
            arrows.setdefault(ends, []).append(str(number))
    figure.draw_without_rendering()
    for (source, target), numbers in arrows.items():
        bend = 0.0
        if source and target:
            a, b = places[source], places[target]
            crosses = any(
                math.dist(a, p) + math.dist(p, b) < math.dist(a, b) + 0.05
                for c, p in places.items()
                if c not in (source, target)
            )
            bend = 0.3 if crosses else 0.18 * ((target, source) in arrows)
            middle = (
                a
                + 0.5 * (b - a)
                + bend / 2 * np.array([b[1] - a[1], a[0] - b[0]])
                + (0 if bend else 0.07 * (b - a) * (a != b).all())
            )
        else:
            own = source or target
            up = 1 if places[own][1] > points[:, 1].min() or len(set(points[:, 1])) == 1 else -1
            far = places[own] + (np.array([0.55, 0.85 * up]) if source else np.array([-0.55, 0.85 * up]))
            a, b = (places[own], far) if source else (far, places[own])
            middle = places[own] + 0.72 * (far - places[own]) + np.array([0.2 if source else -0.2, -0.05 * up])
        ends_at: dict[str, Any] = {
            key: boxes[c].get_bbox_patch() for key, c in (("patchA", source), ("patchB", target)) if c
        }
        style: dict[str, Any] = {
            "arrowstyle": "-|>",
            "mutation_scale": 13,
            "connectionstyle": f"arc3,rad={bend}",
            "color": "#444444",
        }
        axes.add_patch(FancyArrowPatch(tuple(a), tuple(b), shrinkA=2, shrinkB=2, **style, **ends_at))
        axes.text(
            *middle,
            ", ".join(numbers),
            ha="center",
            va="center",
            size=8,
            color=BLUE,
            bbox={"fc": "white", "ec": "none", "pad": 1},
        )
    return figure
