"""The generated code against mathematics."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from reference import build

from epiwary.compiler import jit
from epiwary.compiler.functions import compiled
from epiwary.compiler.ode import Options, end_width, kernel
from epiwary.model.calculus import bounds
from epiwary.model.evaluate import evaluate
from epiwary.model.expr import name
from epiwary.model.parser import Names, parse
from epiwary.simulation.ode import system_of

TEXTS = [
    "exp(-x*y)",
    "tanh(x - y)",
    "x^3/(1 + y^2)",
    "sqrt(x*x + y*y + 1)",
    "max(x, y, 0.5)*abs(x)",
    "cos(3*x) + sin(y)",
]
TEXTS += ["if(x < y or not y > 1, x, 2*y)", "(1 + x*x)^y", "log(2 + x*x)", "share(x, 1 + y*y)"]
ROOTS = [parse(text, Names("xy")) for text in TEXTS]


@given(st.floats(-9, 9), st.floats(-9, 9))
def test_compiled_values_equal_numpys(x, y):
    assert compiled(ROOTS, "xy")([x, y]) == approx(
        np.array(evaluate(ROOTS, {"x": x, "y": y}), dtype=float), rel=1e-13, abs=1e-15
    )


def test_slopes_equal_differences():
    points, function = np.random.default_rng(0).uniform(-2, 2, (50, 2)), compiled(ROOTS, "xy", 2)
    differences = [(function(points + step) - function(points - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert function.linearized(points)[1] == approx(np.stack(differences, axis=-1), rel=1e-5, abs=1e-7)


@given(st.floats(-5, 5), st.floats(0, 4), st.floats(-3, 3))
def test_interval_bounds_enclose_the_values(low, width, y):
    inside = evaluate(ROOTS, {"x": np.linspace(low, low + width, 33), "y": y})
    for values, ends in zip(inside, bounds(ROOTS, {name("x"): (name("a"), name("b"))}), strict=True):
        bottom, top = evaluate(ends, {"a": low, "b": low + width, "y": y})
        assert not bottom > np.min(values) + 1e-9 * abs(bottom) and not top < np.max(values) - 1e-9 * abs(top)


@pytest.mark.parametrize(("method", "order", "step"), [("explicit", 8, 0.5), ("implicit", 4, 0.05)])
def test_order_of_convergence(method, order, step):
    system = system_of(build(["-> X : X*(1 - X)*(1 + cos(t))"], {"X": 0.1}), [name("X")])
    machine, times = kernel(system, method, False), np.array([*np.linspace(0, 6, 38), math.inf])
    truth = 1 / (1 + 9 * np.exp(-times[:-1] - np.sin(times[:-1])))

    def error(longest):
        series, ends = np.zeros(38), np.zeros(end_width(system))
        tail = (
            times,
            series,
            ends,
            np.array(Options(10.0, 0, 1e6, longest, 0, 0)),
            np.zeros(2, dtype=int),
            jit.aligned(machine.workspace),
        )
        machine.run(1, jit.address(np.zeros(1)), 38, *map(jit.address, tail))
        return abs(series - truth).max()

    assert math.log2(error(step) / error(step / 4)) / 2 == approx(order, abs=0.6)
