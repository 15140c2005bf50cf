"""A model whose rules change with time, stopped at one moment so that it has equilibria."""

from typing import Any

import numpy as np

from epiwary.core.errors import ComputationError, InputError
from epiwary.model.expr import TIME, Expr, contains, name, num, replace
from epiwary.model.model import Model, require_model
from epiwary.model.parts import Flow
from epiwary.model.reading import read_constant
from epiwary.simulation.ode import failure, solve, system_of


def autonomous(model: Model, at: Any = None) -> Model:
    """The model with its rates as they are at time `at`, after the events up to then."""
    require_model(model)
    if not model._events and not contains(model._field, "time"):
        return model
    if at is None:
        cause = "has events" if model._events else "has rates that depend on the time"
        raise InputError(
            f"{model._origin or 'the model'} {cause}, so it has no fixed thresholds or equilibria. "
            "Pass --at T (at=T in Python) to freeze it as it is at time T, such as --at 0."
        )
    moment = read_constant(at)
    if moment < 0:
        raise InputError("--at must not be negative: a model starts at time 0.")
    changed = [key for key in model.parameters if any(key in dict(event.sets) for event in model._events)]
    if changed:
        times = np.array([float(moment), float(moment) + 1e-9])
        run = solve(system_of(model, [*map(name, changed)]), np.array([list(model.parameters.values())]), times)
        if run.status[0]:
            raise ComputationError(
                f"the run up to t = {float(moment):g} failed: {failure(run.status[0], run.reached[0])}."
            )
        model = model.set(dict(zip(changed, run.series[0, 0].tolist(), strict=True)))

    def stopped(entries: dict[str, Expr]) -> dict[str, Expr]:
        return dict(zip(entries, replace(list(entries.values()), {TIME: num(moment)}), strict=True))

    flows = [Flow(flow.takes, flow.gives, stopped({"": flow.rate})[""]) for flow in model.flows]
    dynamics = {"equations": stopped(model._equations)} if model._equations else {"flows": flows}
    remark = (
        f"the model is frozen at t = {float(moment):g}. The results hold only while its rates stay as they are then."
    )
    return model._rebuilt([remark], events=(), let=stopped(model._lets), **dynamics)
