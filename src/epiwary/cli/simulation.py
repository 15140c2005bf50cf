"""simulate and sweep."""

import math
from argparse import Namespace
from typing import Any

import epiwary as ew
from epiwary.cli import shared
from epiwary.core.errors import InputError


def _simulate(args: Namespace) -> None:
    model = shared.load_model(args, args.network, args.awareness_network)
    chance = ("method", "population", "runs", "seed", "major", "network", "awareness_network", "own_degree", "columns")
    options = shared.options(args, "points", "rtol", *chance, *shared.BATCH)
    if (args.gif or args.snapshots) and not (args.network or "").startswith("lattice:"):
        raise InputError("--gif and --snapshots need --network lattice:SIDE:NEIGHBOURS.")
    options.setdefault("network", None)
    result: Any = (ew.compare if args.compare else ew.simulate)(model, args.until, **options, measures=args.measure)
    shared.emit(args, result)
    if args.gif or args.snapshots:
        from epiwary.display.lattice import save_snapshots

        run = result.network if args.compare else result
        if args.gif:
            ew.save(run, args.gif)
        if args.snapshots:
            save_snapshots(run, args.snapshots)


def _sweep(args: Namespace) -> int:
    import numpy as np

    from epiwary.analysis.sweep import MOST_SETS

    model, spans = shared.load_model(args), shared.ranges(args.vary, count=21)
    if math.prod(span[2] for span in spans.values()) > MOST_SETS:
        raise InputError(f"--vary: the grid has more than the limit of {MOST_SETS:,} sets.")
    axes = [(np.geomspace if log else np.linspace)(low, high, count) for low, high, count, log in spans.values()]
    grid = dict(zip(spans, (each.ravel() for each in np.meshgrid(*axes, indexing="ij")), strict=True))
    result = ew.sweep(
        model, grid, measures=args.measure, **shared.options(args, "until", "points", "rtol", *shared.BATCH)
    )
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
    group = parser.add_argument_group("individuals")
    group.add_argument(
        "--method", choices=["ode", "exact", "tau"], help="default: ode, or exact with the options below"
    )
    group.add_argument("--population", type=float, metavar="N", help="how many people the model's total stands for")
    group.add_argument("--runs", type=int, metavar="R")
    group.add_argument("--seed", type=int, metavar="K")
    group.add_argument("--major", type=int, metavar="CASES", help="a major outbreak has more (default: N^(2/3))")
    group = parser.add_argument_group("networks")
    forms = "lattice:SIDE:4|8, regular:N:K, random:N:K, small-world:N:K:P, scale-free:N:K, or an edge-list file"
    group.add_argument("--network", metavar="SPEC", help=forms)
    group.add_argument("--awareness-network", metavar="SPEC", help="a second layer, on which awareness travels")
    group.add_argument("--own-degree", action="store_true", help="divide by each node's degree, not by the mean")
    group.add_argument("--columns", metavar="i,j,w", help="what an edge list holds, such as t,i,j")
    group.add_argument("--compare", action="store_true", help="mean field, pairs and network together")
    group.add_argument("--gif", metavar="FILE.gif", help="animate a lattice")
    group.add_argument("--snapshots", metavar="FILE", help="draw a lattice at six times")
    shared.takes_batch(parser)
    shared.gives_result(parser)

    parser = shared.command(commands, "sweep", "measures or time courses over a grid of parameters", _sweep)
    shared.takes_model(parser)
    shared.repeatable(parser, "--vary", "NAME=LO:HI:COUNT", "an axis of the grid; add :log for even ratios", True)
    _takes_run(parser, False)
    shared.takes_batch(parser)
    shared.gives_result(parser)
