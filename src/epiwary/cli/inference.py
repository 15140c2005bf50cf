"""fit, sensitivity and optimize."""

import sys
from argparse import Namespace
from typing import Any

import epiwary as ew
from epiwary.cli import shared

_READING = ("time", "t0", "cumulative", "weekly", "interval", "dates", "unit", "decimal", "sheet", "encoding")


def _spans(texts: list[str]) -> dict[str, Any]:
    """NAME, or NAME=LO:HI."""
    parts = [text.partition("=") for text in shared.names(texts)]
    return {key.strip(): [end.strip() for end in span.split(":")] if sign else None for key, sign, span in parts}


def _finish(args: Namespace, result: Any) -> None:
    shared.emit(args, result)
    if args.save_model:
        ew.save(result.model, args.save_model)
        print(f"wrote {args.save_model}", file=sys.stderr)


def _fit(args: Namespace) -> None:
    models = shared.load_models(args, [args.model, *args.against], args.data)
    options = shared.options(
        args, *_READING, "noise", "holdout", "forecast", "posterior", "starts", "seed", *shared.BATCH
    )
    options |= {
        "window": (args.first, args.last),
        "where": shared.assignments(args.where, "--where", "COLUMN=VALUE", listed=False),
    }
    observe, estimate = (
        shared.assignments(args.observe, "--observe", "COLUMN=MEASURE", listed=False),
        _spans(args.estimate),
    )
    _finish(args, ew.fit(models if args.against else models[0], args.data, observe, estimate, **options))


def _sensitivity(args: Namespace) -> None:
    options = shared.options(args, "until", "samples", "seed", *shared.BATCH)
    shared.emit(args, ew.sensitivity(shared.load_model(args), args.measure, _spans(args.vary) or None, **options))


def _optimize(args: Namespace) -> int:
    options = shared.options(args, "until", "seed", "threads", "phases")
    if args.phases and "," in args.phases:
        options["phases"] = shared.names(args.phases)
    result = ew.optimize(shared.load_model(args), _spans(args.vary), args.cost, args.subject_to, **options)
    _finish(args, result)
    return int(not result.feasible)


def _takes_data(parser: Any) -> None:
    group = parser.add_argument_group("the data")
    group.add_argument("--time", metavar="COLUMN", help="default: the column of dates, or one called t, day, ...")
    group.add_argument(
        "--t0", metavar="TIME", help="the time or date at which the model starts (default: the first row)"
    )
    group.add_argument("--from", dest="first", metavar="TIME", help="leave out earlier rows")
    group.add_argument("--to", dest="last", metavar="TIME", help="leave out later rows")
    shared.repeatable(group, "--where", "COLUMN=VALUE", "keep only such rows")
    shared.repeatable(group, "--cumulative", "COLUMN", "it is a running total: fit its rises")
    group.add_argument("--weekly", action="store_true", help="sum counts over weeks")
    group.add_argument("--interval", metavar="LENGTH", help='the time that each count covers, or "previous" (row)')
    group.add_argument("--dates", choices=["dmy", "mdy", "ymd"], help="the order of day, month and year")
    group.add_argument(
        "--unit", choices=["day", "week", "month", "year"], help="the model's unit of time (default: day)"
    )
    group.add_argument("--decimal", choices=[".", ","], metavar=".|,", help="the decimal mark")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook")
    group.add_argument("--encoding", metavar="NAME", help="if it is not UTF-8, UTF-16 or Windows-1252")


def add_commands(commands: Any) -> None:
    parser = shared.command(commands, "fit", "estimate parameters from data, compare models and forecast", _fit)
    shared.takes_model(parser)
    parser.add_argument("data", metavar="DATA", help="a CSV, TSV or xlsx file")
    shared.repeatable(parser, "--observe", "COLUMN=MEASURE", 'such as "cases=rho*new(S -> I)"', True)
    shared.repeatable(
        parser, "--estimate", "a,b=LO:HI", "parameters, compartments (their starts) or new fractions", True
    )
    parser.add_argument("--noise", choices=["poisson", "negbin", "normal"], help="default: poisson")
    shared.repeatable(parser, "--against", "MODEL", "fit this model too, and compare")
    parser.add_argument(
        "--holdout", type=int, metavar="N", help="keep the last N times out of the fit, and predict them"
    )
    parser.add_argument("--forecast", type=float, metavar="T", help="predict this far past the data")
    parser.add_argument("--posterior", action="store_true", help="sample the posterior with emcee")
    parser.add_argument("--starts", type=int, metavar="N", help="starting points of the search (default 32)")
    parser.add_argument("--seed", type=int, metavar="K")
    parser.add_argument("--save-model", metavar="FILE", help="write the fitted model")
    _takes_data(parser)
    shared.takes_batch(parser)
    shared.gives_result(parser)

    parser = shared.command(commands, "sensitivity", "Sobol indices and rank correlations of a measure", _sensitivity)
    shared.takes_model(parser)
    shared.repeatable(parser, "--measure", "MEASURE", 'such as "peak(I)" or R0', True)
    shared.repeatable(parser, "--vary", "NAME=LO:HI", "add :log for even ratios (default: the parameters with a range)")
    parser.add_argument("--until", type=float, metavar="T", help="the end time (default: until the model rests)")
    parser.add_argument("--samples", type=int, metavar="N", help="default 4096")
    parser.add_argument("--seed", type=int, metavar="K")
    shared.takes_batch(parser)
    shared.gives_result(parser)

    parser = shared.command(commands, "optimize", "the cheapest mix of levers that meets some conditions", _optimize)
    shared.takes_model(parser)
    shared.repeatable(parser, "--vary", "NAME=LO:HI", "a lever and its range", True)
    parser.add_argument("--cost", required=True, metavar="MEASURE", help='such as "aC + 2*aI"')
    shared.repeatable(parser, "--subject-to", "CONDITION", 'such as "R0_with_awareness < 1" or "peak(I) < 0.1"')
    parser.add_argument("--until", type=float, metavar="T", help="the end time (default: until the model rests)")
    parser.add_argument("--phases", metavar="N|0,T1,T2", help="a number of equal phases, or their starting times")
    parser.add_argument("--seed", type=int, metavar="K")
    parser.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    parser.add_argument("--save-model", metavar="FILE", help="write the model with the mix")
    shared.gives_result(parser)
