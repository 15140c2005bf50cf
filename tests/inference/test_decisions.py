import math

import pytest
from reference import build, closed_sir

import epiwary as ew

BLOM = ew.load("blom-sir")


def test_sobol_indices_of_the_ishigami_function():
    model = build(["-> x : sin(a) + 7*sin(b)^2 + 0.1*c^4*sin(a) + 20"], {"x": 0}, a=1, b=1, c=1)
    result = ew.sensitivity(model, ["x"], dict.fromkeys("abc", (-math.pi, math.pi)), until=1, samples=8192)
    known = {"a": (0.3139, 0.5576), "b": (0.4424, 0.4424), "c": (0, 0.2437)}
    for key, own in result.indices["x"].items():
        for index, truth in zip((own["first_order"], own["total"]), known[key], strict=True):
            assert index.value == pytest.approx(truth, abs=0.01) and index.lower < truth < index.upper
    assert len(ew.plot(result).axes) == 2


def test_rank_correlations_have_the_signs_of_the_effects_and_starts_can_vary():
    result = ew.sensitivity(
        closed_sir(), ["R0", "N"], {"beta": None, "gamma": (0.1, 1, "log"), "S": (0.5, 1), "R": (0, 1)}, samples=256
    )
    found = {key: own["prcc"] for key, own in result.indices["R0"].items()}
    assert found["beta"].lower > 0.5 and found["S"].lower > 0.5 and found["gamma"].upper < -0.9
    assert found["R"].lower < 0 < found["R"].upper
    assert "20% either way" in result.notes[0] and "N does not change" in result.notes[-1]


def test_a_measure_that_often_fails_gives_no_indices():
    with pytest.raises(ew.ComputationError, match="no finite value"):
        ew.sensitivity(closed_sir(), ["log(beta - 0.5)"], ["beta"], samples=16)


def test_a_single_lever_gives_bloms_threshold():
    result = ew.optimize(BLOM, {"aC": (0, 100)}, "aC", ["R0_with_awareness < 1"])
    assert result.mix["aC"][0] == pytest.approx(7 / 6, rel=1e-7)
    assert result.feasible and result.can_persist is False
    assert ew.analyze(result.model).R0_with_awareness < 1


def test_a_smooth_optimum_is_found_to_many_digits():
    result = ew.optimize(closed_sir(), {"beta": (0, 2), "gamma": (0.01, 2)}, "(beta - 1)^2 + gamma^2", ["R0 < 1"])
    assert (result.mix["beta"][0], result.mix["gamma"][0], result.cost) == pytest.approx((0.5, 0.5, 0.5), abs=1e-5)


def test_it_warns_when_the_disease_cannot_invade_yet_persists():
    model = BLOM.set(beta=1.5, alpha=0.1, mu=0.25, nu=8, u=4)
    result = ew.optimize(model, {"aA": (0, 10)}, "aA", ["R0_with_awareness < 1"])
    assert result.cost == pytest.approx(5.651741, abs=1e-6)
    assert result.can_persist and "yet it can persist" in result.notes[-1]


def test_it_says_when_no_mix_meets_the_conditions():
    result = ew.optimize(BLOM, {"aI": (0, 50), "aC": (0, 1)}, "aI + aC", ["R0_with_awareness < 1"])
    assert not result.feasible and result.mix["aC"] == (1,) and "No mix" in str(result)


def test_phases_cost_less_and_the_saved_campaign_keeps_its_conditions(tmp_path):
    limits = {"peak(I)": 0.1, "peak(rate(SA -> RA))": 0.3}
    problem = BLOM.set(mu=0), {"aC": (0, 5)}, "aC^2", [f"{key} < {x}" for key, x in limits.items()]
    constant, phased = (ew.optimize(*problem, until=20, phases=phases) for phases in (None, [0, 2, 4]))
    assert constant.feasible and phased.feasible and phased.cost < constant.cost / 2
    assert phased.cost == pytest.approx(
        sum(x * x * share for x, share in zip(phased.mix["aC"], (0.1, 0.1, 0.8), strict=True))
    )
    ew.save(phased.model, tmp_path / "campaign.toml")
    run = ew.simulate(ew.load(tmp_path / "campaign.toml"), 20, measures=list(limits))
    assert all(run.measures[key] < x for key, x in limits.items()) and run.measures["peak(I)"] > 0.0999
    assert len(ew.plot(phased).axes) == 2
