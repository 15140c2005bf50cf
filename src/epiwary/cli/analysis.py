"""analyze, bifurcate, regimes, check and reproduce."""

from argparse import Namespace
from typing import Any

import epiwary as ew
from epiwary.cli import shared


def _analyze(args: Namespace) -> None:
    result = ew.analyze(shared.load_model(args), **shared.options(args, "at", "budget"))
    shared.emit(args, result, text=ew.latex(result) if args.latex else None)


def add_commands(commands: Any) -> None:
    parser = shared.command(commands, "analyze", "thresholds, equilibria, stability and the verdict", _analyze)
    shared.takes_model(parser)
    shared.takes_time(parser)
    parser.add_argument("--latex", action="store_true", help="print the equations and formulas as LaTeX")
    parser.add_argument("--budget", type=float, metavar="SECONDS", help="time for each exact step (default 5)")
    shared.gives_result(parser)
