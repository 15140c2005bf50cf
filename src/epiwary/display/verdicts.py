"""The picture of a check: each claim in the column of its verdict."""

from matplotlib.figure import Figure

from epiwary.analysis.check import VERDICTS, Check
from epiwary.display.style import GREEN, GREY, RED, SKY, panels, plain


def plot_check(result: Check) -> Figure:
    figure, (axes,) = panels(size=(8, 1 + 0.25 * len(result.claims)))
    columns = [VERDICTS.index(claim.verdict) for claim in result.claims]
    axes.scatter(columns, range(len(columns)), c=[(GREEN, SKY, GREY, RED)[i] for i in columns])
    axes.set_yticks(range(len(columns)), [plain(claim.name[:60]) for claim in result.claims])
    axes.set_xticks(range(len(VERDICTS)), VERDICTS)
    axes.set(xlim=(-0.5, len(VERDICTS) - 0.5), ylim=(len(columns), -1))
    axes.grid(axis="y", lw=0.3)
    return figure
