"""Exact runs of a well-mixed population."""

import math

import numpy as np

from epiwary.compiler import gillespie, jit
from epiwary.simulation.batches import Arrays, check_stop, control
from epiwary.simulation.process import Setting, table_of


def run_exactly(setting: Setting, task: tuple[int, int, bool]) -> Arrays:
    (first, last, many), (process, rates) = task, setting.mixed
    machine, count, times = gillespie.kernel(process, rates, many), last - first, np.append(setting.times, math.inf)
    series, ends = np.empty((count, len(setting.times), len(process.outputs))), np.zeros((count, process.end_width))
    arrays = (
        setting.inputs,
        setting.first_state,
        setting.seeds(first, count),
        table_of(process),
        times,
        series,
        ends,
        control(),
        jit.aligned(machine.workspace),
    )
    machine.run(count, len(setting.times), *map(jit.address, arrays))
    check_stop()
    return setting.summary(series, ends)
