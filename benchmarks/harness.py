"""What the benchmarks share: one thread for the peers' libraries, best-of timing, and the printed table."""

import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

FIG_4B = {"N": 10, "beta": 1, "alpha": 5, "mu": 0.1, "nu": 0.5, "u": 0.01}


def best_of(repeats: int, work: Callable[[], Any]) -> tuple[float, Any]:
    """The shortest time of `repeats` calls, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def command(*words: object) -> tuple[float, float, str]:
    """Seconds, peak megabytes, and what it printed."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "epiwary", *map(str, words)], stdout=subprocess.PIPE, text=True
    ) as child:
        printed = child.stdout.read()
        usage = os.wait4(child.pid, 0)[2]
    return time.perf_counter() - began, usage.ru_maxrss / 1024, printed


def report(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    from epiwary.core.result import table

    print(f"\n{title} ({platform.machine()}, {os.cpu_count()} cores)\n{table(header, rows)}")
