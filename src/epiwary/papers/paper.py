"""What describes a paper, and drawing that several of them share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

import epiwary as ew
from epiwary.display.style import line_style
from epiwary.display.typeset import label

Figures = Iterator[tuple[Figure, str]]  # each with its caption


@dataclass(frozen=True)
class Paper:
    title: str
    authors: str
    models: Sequence[str]  # in the catalog; the first is drawn
    figures: Callable[[], Figures]
    open_questions: Callable[[], Figures] | None = None


def draw_runs(
    axes: Any,
    model: Any,
    until: float,
    starts: Sequence[Mapping[str, float]] = ({},),
    names: Sequence[str] = (),
    title: str = "",
) -> None:
    for number, start in enumerate(starts):
        run = ew.simulate(model.start(start), until, 801)
        for i, c in enumerate(names or model.compartments):
            axes.plot(run.t, run.state[c], label=None if number else label(c), **line_style(i))
    axes.set(xlabel="time", title=title, xlim=(0, until))


def legend_below(figure: Figure) -> Figure:
    entries = {
        text: handle for axes in figure.axes for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    for axes in figure.axes:
        if legend := axes.get_legend():
            legend.remove()
    inches = 0.7 + 0.075 * max(map(len, entries))  # for one entry
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=min(len(entries), int(figure.get_figwidth() / inches)),
    )
    return figure
