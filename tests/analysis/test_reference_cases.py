"""Every mean-field case of the four papers."""

import numpy as np
import pytest
from pytest import approx
from reference import MEAN_FIELD, case_named, model_of, over, value_of

import epiwary as ew
from epiwary.analysis.equilibria import census, censuses, classify
from epiwary.analysis.field import Field
from epiwary.analysis.thresholds import Thresholds

NUMBERS = {"R1d": "R0", "R2d": "R0_with_awareness", "R02": "R0", "R0": "R0", "R_pre_epidemic": "R0_with_awareness"}


@over([case for case in MEAN_FIELD if case["equilibria"]])
def test_equilibria(case):
    field = Field(model_of(case))
    found = census(field)
    assert found.complete and not found.continua and len(found.points) == len(case["equilibria"])
    for expected in case["equilibria"]:
        (match,) = [p for p in found.points if field.state(p.point) == approx(expected["state"], abs=1e-10, rel=1e-10)]
        stability, eigenvalues = classify(field, match)
        lead = expected["leading_eigenvalue"]
        assert stability == ("stable" if expected["stable"] else "unstable" if lead[0] > 0 else "marginal")
        assert [eigenvalues[0].real, eigenvalues[0].imag] == approx(lead, abs=1e-9, rel=1e-9)


@over([case for case in MEAN_FIELD if case["equilibria"]][::4])
def test_the_numerical_search_finds_the_same_equilibria(case):
    field = Field(model_of(case))
    (found,) = censuses(field, [field.point([0] * field.size)], budget=0)
    assert not found.complete and len(found.points) == len(case["equilibria"])


@over(MEAN_FIELD)
def test_thresholds(case):
    thresholds = Thresholds(model_of(case))
    for key, value in case["reproduction_numbers"].items():
        if key in NUMBERS and not (key == "R0" and "R02" in case["reproduction_numbers"]):
            assert thresholds.value(NUMBERS[key]) == approx(value, rel=1e-10)


@over([case for case in MEAN_FIELD if "trajectory" in case])
def test_trajectories_and_final_sizes(case):
    path, sizes = case["trajectory"], case.get("final_size")
    times = np.atleast_1d(path["t"])
    measures = ["final(total(* -> I))"] if sizes else []
    run = ew.simulate(model_of(case).start(path["initial"]), times[-1], times[-1] + 1, measures=measures)
    for name, values in path["state"].items():
        assert run.state[name][times] == approx(np.atleast_1d(values), rel=1e-7, abs=1e-11)
    if sizes:
        assert run.measures[measures[0]] + path["initial"]["I"] == approx(sizes["ever_infected"], abs=1e-8)


def test_suns_four_thresholds_as_numbers_and_formulas():
    case = case_named("sun-sis", "fig6d")
    result, expected = ew.analyze(model_of(case)), case["reproduction_numbers"]
    none, aware, ill, _ = result.equilibria
    places = {"R1d": (none, "infected"), "R1a": (none, "aware"), "R2d": (aware, "infected"), "R2a": (ill, "aware")}
    elsewhere = case_named("sun-sis", "hopf-R1a-above-1")
    for key, (equilibrium, contagion) in places.items():
        assert equilibrium.invasion[contagion] == approx(expected[key], rel=1e-10)
        formula = equilibrium.invasion_formulas[contagion]
        assert value_of(formula, **elsewhere["parameters"]) == approx(elsewhere["reproduction_numbers"][key], rel=1e-9)


@pytest.mark.parametrize(
    ("model", "name", "verdict"),
    [
        ("guo-sis", "fig1a", "persists"),
        ("guo-sis", "fig1b", "dies out"),
        ("memarbashi-sis", "fig3", "dies out"),
        ("blom-sir", "fig4b aI=2 (fig5b)", "no stable equilibrium"),
        ("blom-sir", "not in thesis: bistable above threshold (29)", "depends on the start"),
        ("blom-sir", "fig7 aI=1", "dies out"),
    ],
)
def test_verdicts(model, name, verdict):
    assert ew.analyze(model_of(case_named(model, name))).verdict == verdict
