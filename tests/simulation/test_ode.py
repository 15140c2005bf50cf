import math

import numpy as np
import pytest
from pytest import approx
from reference import FIG_4B, build, closed_sir
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import epiwary as ew


def test_a_trough_of_1e_minus_30_keeps_its_digits_and_the_second_wave_its_time():
    model = build(["-> S : mu", "S -> I : 3*S*I", "I -> : I", "S -> : mu*S"], {"S": 0.999, "I": 0.001}, mu=0.0015)
    run = ew.simulate(model, 700, 701)

    def in_logarithms(_, y):
        return [0.0015 * (1 - y[0]) - 3 * y[0] * math.exp(min(y[1], 5)), 3 * y[0] - 1]

    truth = solve_ivp(in_logarithms, (0, 700), [0.999, math.log(0.001)], "DOP853", run.t, rtol=1e-13, atol=1e-14)
    assert run.state["I"].min() < 1e-30 and run.state["I"][300:].max() > 0.01
    assert np.log(run.state["I"]) == approx(truth.y[1], abs=1e-6)


def test_a_stiff_problem_switches_method():
    run = ew.simulate(
        build(["A -> B : 0.04*A", "B -> A : 1e4*B*C", "B -> C : 3e7*B^2"], {"A": 1, "B": 0, "C": 0}), 1e5, 2501
    )
    assert "RODAS" in run.method
    assert [run.state[c][1] for c in "ABC"] == approx([0.7158270687193, 9.185534764e-6, 0.2841637457459], rel=1e-8)


@pytest.mark.parametrize(
    ("rate", "added"),
    [
        ("if(t > 50 and t < 50.001, 1000, 0)", 1),
        ("if(sin(t) > 0.9999, 1, 0)", 16 * 2 * math.acos(0.9999)),
        ("max(0, 1 - 100*abs(t - 31))", 0.01),
        ("exp(-(t - 60)^2)", math.sqrt(math.pi)),
        ("if(t - 7*floor(t/7) < 2, 1, 0)", 30),
    ],
)
def test_short_pulses_are_not_stepped_over(rate, added):
    assert ew.simulate(build([f"-> X : {rate}"], {"X": 1}), 100, 2).state["X"][-1] - 1 == approx(added, rel=1e-6)


def test_events_at_times_and_on_conditions():
    events = [
        {"when": "X < 0.5", "set": {"X": 1, "n": "n + 1"}},
        {"at": [1, 3], "set": {"Y": "Y + 1"}},
        {"when": "t == 2", "set": {"Y": "10*Y"}},
    ]
    run = ew.simulate(build(["X -> : X"], {"X": 1, "Y": 0}, let={"count": "n"}, events=events, n=0), 3, 4)
    assert run.state["X"][-1] == approx(math.exp(-(3 - 4 * math.log(2))), rel=1e-8)
    assert run.observables["count"].tolist() == [0, 1, 2, 4] and run.state["Y"].tolist() == [0, 1, 10, 11]


def test_a_level_that_the_peak_barely_passes_fires_its_event():
    peak = ew.simulate(closed_sir(), 100, measures=["peak(I)"]).measures["peak(I)"]
    assert peak == approx(1 - 0.4 + 0.4 * math.log(0.4 / 0.99), rel=1e-9)
    model = closed_sir()._rebuilt(events=[{"when": f"I > {peak - 1e-7}", "set": {"R": "R + 5"}}])
    assert ew.simulate(model, 100).state["R"][-1] > 5


def test_a_threshold_policy_slides_along_its_switch():
    run = ew.simulate(
        build(["S -> I : if(I > 0.1, 0.05, 0.5)*S*I", "I -> R : 0.1*I"], {"S": 0.99, "I": 0.01, "R": 0}), 40, 5
    )
    assert run.state["I"][1:] == approx(0.1, rel=1e-5) and np.diff(run.state["R"][1:]) == approx(0.1, rel=1e-5)
    assert "slides" in run.notes[0]


@pytest.mark.parametrize("rate", ["sqrt(X)", "if(X > 0, 1, 0)", "1e3*X"])
def test_a_compartment_that_empties_stays_non_negative(rate):
    values = ew.simulate(build([f"X -> Y : {rate}"], {"X": 1, "Y": 0}), 10).state["X"]
    assert values.min() >= 0 and values[-1] < 1e-9


@pytest.mark.parametrize(("beta", "seed"), [(0.5, 1e-2), (0.21, 1e-14)])
def test_final_runs_until_the_outbreak_is_over(beta, seed):
    number = beta / 0.2
    size = 1 + lambertw(-number * (1 - seed) * math.exp(-number)).real / number
    assert ew.simulate(closed_sir(1, seed, beta), 1, measures=["final(R)"]).measures["final(R)"] == approx(
        size, rel=1e-8
    )


def test_final_waits_for_a_scheduled_import():
    model = closed_sir(seed=0)._rebuilt(events=[{"at": 5000, "set": {"I": 0.01}}])
    assert ew.simulate(model, 1, measures=["final(R)"]).measures["final(R)"] > 0.8


def test_a_cycle_has_no_final_value():
    run = ew.simulate(ew.load("blom-sir").set(FIG_4B, aI=2), 10, measures=["final(I)"])
    assert math.isnan(run.measures["final(I)"]) and "not come to rest" in run.notes[0]


def test_a_blow_up_is_an_error_that_gives_the_time():
    with pytest.raises(ew.ComputationError, match="t = 1 "):
        ew.simulate(build(["-> X : X^2"], {"X": 1}), 2)


def test_500_compartments():
    model = build([f"X{i} -> X{i + 1} : X{i}" for i in range(499)], {f"X{i}": int(i == 0) for i in range(500)})
    assert ew.simulate(model, 300, 2).state["X300"][-1] == approx(
        math.exp(300 * math.log(300) - 300 - math.lgamma(301)), rel=1e-7
    )


def test_a_slow_drift_after_extinction_is_followed_to_its_end():
    model = ew.load("blom-sir").set(mu=0, aI=1, aC=1e-7)  # the last susceptibles take 1e8 time units to be vaccinated
    assert ew.simulate(model, 1, measures=["final(RA + RU)"]).measures["final(RA + RU)"] == pytest.approx(1, abs=1e-6)
