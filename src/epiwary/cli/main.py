"""The entry point: choose the command, and turn errors into messages and exit codes."""

import argparse
import contextlib
import gc
import os
import sys
from collections.abc import Sequence

from epiwary.cli import analysis, inference, models, simulation
from epiwary.core.errors import ComputationError, InputError
from epiwary.core.version import __version__


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="epiwary",
        description="Epidemic models in which awareness and behaviour feed back on the disease.",
        epilog='MODEL is a file or a name from "epiwary models". Try: epiwary analyze sun-sis --report sun.html',
    )
    parser.add_argument("--version", action="version", version=f"epiwary {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for group in (models, analysis, simulation, inference):
        group.add_commands(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """0 done; 1 a claim refuted or a computation failed; 2 bad input; 130 interrupted."""
    parser = _parser()
    args = parser.parse_args(argv)
    if "run" not in args:
        parser.print_help()
        return 0
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are small, and batches use the cores
    gc.set_threshold(50_000)  # expressions are many small objects without cycles
    with contextlib.suppress(AttributeError):
        encoding = None if sys.stdout.isatty() else "utf-8"  # what goes to a file is read back as UTF-8
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")  # type: ignore[union-attr]
    try:
        code = args.run(args) or 0
        sys.stdout.flush()
        return code
    except (InputError, ComputationError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except MemoryError:
        print("error: there is not enough memory. Ask for fewer points, sets or runs.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("stopped.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
