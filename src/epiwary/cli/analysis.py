"""analyze, bifurcate, regimes, check and reproduce."""

from argparse import Namespace
from typing import Any

import epiwary as ew
from epiwary.cli import shared


def _analyze(args: Namespace) -> None:
    model, spans = shared.load_model(args), shared.ranges(args.vary)
    result = ew.analyze(model, **shared.options(args, "at", "budget"))
    diagrams: list[Any] = [ew.bifurcate(model, {key: span}, at=args.at) for key, span in spans.items()]
    if len(spans) == 2:
        diagrams.append(ew.regimes(model, spans, at=args.at))
    shared.emit(args, result, *diagrams, text=ew.latex(result) if args.latex else None)


def _bifurcate(args: Namespace) -> None:
    shared.emit(args, ew.bifurcate(shared.load_model(args), shared.ranges(args.vary), at=args.at))


def _regimes(args: Namespace) -> None:
    spans = {
        key: (low, high, count, *["log"] * log)
        for key, (low, high, count, log) in shared.ranges(args.vary, count=100).items()
    }
    shared.emit(args, ew.regimes(shared.load_model(args), spans, **shared.options(args, "at", *shared.BATCH)))


def _check(args: Namespace) -> int:
    result = ew.check(shared.load_model(args, args.claims), args.claims, **shared.options(args, "at", "budget"))
    shared.emit(args, result)
    failing = ("refuted", "undecided") if args.strict else ("refuted",)
    return int(any(claim.verdict in failing for claim in result.claims))


def _reproduce(args: Namespace) -> None:
    from epiwary.papers.reproduce import reproduce

    for line in reproduce(args.paper, args.out):
        print(line, flush=True)


def add_commands(commands: Any) -> None:
    parser = shared.command(commands, "analyze", "thresholds, equilibria, stability and the verdict", _analyze)
    shared.takes_model(parser)
    shared.takes_time(parser)
    parser.add_argument("--latex", action="store_true", help="print the equations and formulas as LaTeX")
    parser.add_argument("--budget", type=float, metavar="SECONDS", help="time for each exact step (default 5)")
    shared.repeatable(parser, "--vary", "NAME=LO:HI", "add a bifurcation diagram; two also add a regime map")
    shared.gives_result(parser)

    parser = shared.command(commands, "bifurcate", "the bifurcation diagram in one or two parameters", _bifurcate)
    shared.takes_model(parser)
    shared.takes_time(parser)
    shared.repeatable(parser, "--vary", "NAME=LO:HI", "a parameter and its range; once or twice", True)
    shared.gives_result(parser)

    parser = shared.command(commands, "regimes", "a map of what is stable over two parameters", _regimes)
    shared.takes_model(parser)
    shared.takes_time(parser)
    shared.repeatable(parser, "--vary", "NAME=LO:HI:COUNT", "an axis, given twice; add :log for even ratios", True)
    shared.takes_batch(parser)
    shared.gives_result(parser)

    parser = shared.command(commands, "check", "prove or refute the claims in a model file", _check)
    shared.takes_model(parser)
    shared.takes_time(parser)
    parser.add_argument("--budget", type=float, metavar="SECONDS", help="time for each claim (default 10)")
    parser.add_argument("--claims", metavar="FILE", help="judge the claims in this file, not the model's own")
    parser.add_argument("--strict", action="store_true", help="exit with 1 also if a claim is undecided")
    shared.gives_result(parser)

    parser = shared.command(commands, "reproduce", "the figures and claims of the four papers, as HTML", _reproduce)
    parser.add_argument("paper", choices=["sun", "blom", "memarbashi", "guo", "all"])
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the pages")
