"""Snapshots and animations of a run on a lattice."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from PIL import Image

from epiwary.core.errors import InputError
from epiwary.core.files import PathLike, replacing
from epiwary.display.style import BLACK, BLUE, GREEN, ORANGE, PURPLE, RED, SKY, panels, styled
from epiwary.display.typeset import label

_MOST_FRAMES = 200


def _draw(run: Any, moments: Any, size: float) -> tuple[Figure, list[Any]]:
    """The infected are in warm colours, the aware in cool ones, and the rest pale."""
    if getattr(run, "frames", None) is None:
        raise InputError(
            "pictures of a lattice need a run on lattice:SIDE:NEIGHBOURS, with sites times points below 60 million."
        )
    model = run.model
    pools = [["#FFFFFF", "#CFCFCF", "#F0E442", "#8A8A8A"], [BLUE, SKY, GREEN], [RED, ORANGE, PURPLE, BLACK]]
    colours = []
    for c in model.compartments:
        pool = pools[2 if c in model.infected else c in model.aware]
        pool.append(pool.pop(0))
        colours.append(pool[-1])
    figure, grid = panels(len(moments), 3, (size, size))
    for axes, i in zip(grid, moments, strict=True):
        axes.imshow(
            run.frames[i], cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5, interpolation="nearest"
        )
        axes.set(title=f"t = {run.t[i]:.4g}", xticks=[], yticks=[])
        axes.spines[:].set_visible(True)
    keys = [
        Patch(fc=colour, ec=BLACK, lw=0.5, label=label(c))
        for c, colour in zip(model.compartments, colours, strict=True)
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 6))
    return figure, grid


def save_snapshots(run: Any, path: PathLike) -> None:
    with styled(), replacing(path) as scratch:
        _draw(run, np.unique(np.linspace(0, len(run.t) - 1, 6).round().astype(int)), 3.0)[0].savefig(scratch, dpi=160)


def save_animation(run: Any, path: PathLike) -> None:
    with styled():
        figure, (axes,) = _draw(run, [0], 5.0)
    canvas, pictures = FigureCanvasAgg(figure), []
    for i in np.unique(np.linspace(0, len(run.t) - 1, _MOST_FRAMES).round().astype(int)):
        axes.images[0].set_data(run.frames[i])
        axes.title.set_text(f"t = {run.t[i]:.4g}")
        canvas.draw()
        figure.set_layout_engine("none")
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(32))
    with replacing(path) as scratch:
        pictures[0].save(scratch, save_all=True, append_images=pictures[1:], duration=80, loop=0)
