"""What the benchmarks share: one thread for the peers' libraries, best-of timing, and the printed table."""

import os
import platform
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


def report(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    from epiwary.core.result import table

    print(f"\n{title} ({platform.machine()}, {os.cpu_count()} cores)\n{table(header, rows)}")
