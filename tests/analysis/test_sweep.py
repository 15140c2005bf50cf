import numpy as np
import pytest
from pytest import approx
from reference import FIG_4B, build, closed_sir

import epiwary as ew

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    "model",
    [
        ew.load("blom-sir").set(FIG_4B, aI=2),
        build(
            ["S -> I : beta*exp(-5*I)*S*I/(S + I + R)", "I -> R : 0.2*I"],
            {"S": 0.99, "I": 0.01, "R": 0},
            events=[{"when": "I > 0.05", "set": {"beta": "0.7*beta"}}],
            beta=1,
        ),
        build(["S -> I : beta*(1 + 0.3*cos(t))*S*sqrt(I)", "I -> S : I"], {"S": 0.99, "I": 0.01}, beta=1),
    ],
)
def test_lanes_and_threads_give_what_single_runs_give(model):
    betas = RNG.uniform(0.6, 1.5, 2003)
    one, two = (ew.sweep(model, {"beta": betas}, 30, 31, measures=["peak(I)"], threads=threads) for threads in (1, 2))
    assert np.array_equal(one.values, two.values) and one.values.shape == (2003, 31, len(model.compartments))
    for i in (0, 1000, 2002):
        run = ew.simulate(model.set(beta=betas[i]), 30, 31, measures=["peak(I)"])
        assert one.values[i] == approx(np.array(list(run.state.values())).T, rel=1e-6)
        assert one.measures["peak(I)"][i] == approx(run.measures["peak(I)"], rel=1e-8)


def test_failed_sets_are_flagged_and_leave_the_others_whole():
    result = ew.sweep(build(["-> X : k*X^2"], {"X": "2 + k"}, k=0), {"k": [-1, 5, np.nan, -3, 0]}, 2, 3)
    assert result.failed.tolist() == [False, True, True, True, False] and np.isnan(result.values[1:4, -1]).all()
    assert result.values[[0, 4], -1, 0] == approx([1 / 3, 2]) and "sets failed" in result.notes[0]


def test_a_stiff_set_among_mild_ones():
    rates = np.array([1.0] * 2047 + [1e7])
    result = ew.sweep(build(["X -> Y : k*X", "Y -> X : k*Y"], {"X": 1, "Y": 0}, k=1), {"k": rates}, 1, 2)
    assert result.values[:, -1, 0] == approx((1 + np.exp(-2 * rates)) / 2, rel=1e-8)


def test_r0_with_awareness_follows_the_state_that_settles():
    alphas = np.array([0.2, 0.45, 0.6, 0.9])
    result = ew.sweep(
        ew.load("sun-sis").set(sigma1=1, theta=1), {"alpha1": alphas}, measures=["R0", "R0_with_awareness"]
    )
    spread = np.maximum(alphas / 0.5, 1)
    assert result.measures["R0"] == approx(3) and result.measures["R0_with_awareness"] == approx(
        3 * (0.5 * (spread - 1) + 1) / spread
    )


def test_measures_combine_and_starting_values_vary():
    result = ew.sweep(
        closed_sir(), {"I": [0.01, 0.2]}, measures=["total(S -> I) + 1 - final(R)", "gamma*total(I) - total(I -> *)"]
    )
    assert list(result.measures.values()) == [approx([0.99, 0.8]), approx([0, 0], abs=1e-9)]


@pytest.mark.parametrize(
    ("measure", "words"),
    [("total(R -> S)", "no flow R -> S"), ("peek(I)", 'mean "peak"'), ("peak(new(S -> I))", "rate")],
)
def test_bad_measures(measure, words):
    with pytest.raises(ew.InputError, match=words):
        ew.sweep(closed_sir(), {"beta": [1]}, 1, measures=[measure])
