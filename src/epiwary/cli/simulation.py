"""simulate and sweep."""

import math
from argparse import Namespace
from typing import Any

import epiwary as ew
from epiwary.cli import shared
from epiwary.core.errors import InputError


def _simulate(args: Namespace) -> None:
    model = shared.load_model(args)
    shared.emit(args, ew.simulate(model, args.until, measures=args.measure, **shared.options(args, "points", "rtol")))


def _sweep(args: Namespace) -> int:
    import numpy as np

    from epiwary.analysis.sweep import MOST_SETS

    model, spans = shared.load_model(args), shared.ranges(args.vary, count=21)
    if math.prod(span[2] for span in spans.values()) > MOST_SETS:
        raise InputError(f"--vary: the grid has more than the limit of {MOST_SETS:,} sets.")
    axes = [(np.geomspace if log else np.linspace)(low, high, count) for low, high, count, log in spans.values()]
    grid = dict(zip(spans, (each.ravel() for each in np.meshgrid(*axes, indexing="ij")), strict=True))
    result = ew.sweep(model, grid, measures=args.measure, **shared.options(args, "until", "points", "rtol", *shared.BATCH))
    shared.emit(args, result)
    return int(result.failed.all())


def _takes_run(parser: Any, required: bool) -> None:
    parser.add_argument("--until", type=float, required=required, metavar="T", help="the end time")
    parser.add_argument("--points", type=int, metavar="N", help="times to report (default 101)")
    shared.repeatable(parser, "--measure", "MEASURE", 'such as "peak(I)", "final(R)", "total(S -> I)" or R0')
    parser.add_argument("--rtol", type=float, help="relative tolerance (default 1e-10)")


def add_commands(commands: Any) -> None:
    parser = shared.command(commands, "simulate", "a time course: ODE, stochastic, or on a network", _simulate)
    shared.takes_model(parser)
    _takes_run(parser, True)
    shared.gives_result(parser)

    parser = shared.command(commands, "sweep", "measures or time courses over a grid of parameters", _sweep)
    shared.takes_model(parser)
    shared.repeatable(parser, "--vary", "NAME=LO:HI:COUNT", "an axis of the grid; add :log for even ratios", True)
    _takes_run(parser, False)
    shared.takes_batch(parser)
    shared.gives_result(parser)
