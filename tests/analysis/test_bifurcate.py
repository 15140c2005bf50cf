"""Bifurcations of the four papers' models, and published ones, from the model and a range alone."""

import pytest
from pytest import approx
from reference import FIG_4B, MEAN_FIELD, case_named, model_of, over, value_of

import epiwary as ew
from epiwary.analysis.equilibria import census, classify
from epiwary.analysis.field import Field
from epiwary.analysis.thresholds import Invasion

CATALYTIC = ew.Model(
    equations={"x": "2*q1*z^2 - 2*q5*x^2 - q3*x*y", "y": "q2*z - q6*y - q3*x*y", "s": "q4*z - k*q4*s"},
    let={"z": "1 - x - y - s"},
    compartments={"x": 0.001137, "y": 0.891483, "s": 0.062345},
    parameters={"q1": 2.5, "q2": 2.204678, "q3": 10, "q4": 0.0675, "q5": 1, "q6": 0.1, "k": 0.4},
)


def located(result):
    return [(point.type, *point.parameters.values()) for point in result.points]


def near(*points, digits=2e-6):
    return [(kind, *(approx(x, abs=digits) for x in values)) for kind, *values in points]


@over([case for case in MEAN_FIELD if case.get("bifurcations")])
def test_reference_points_are_found_and_every_point_found_is_real(case):
    model = model_of(case)
    for key in {b["parameter"] for b in case["bifurcations"]}:
        expected = [b for b in case["bifurcations"] if b["parameter"] == key]
        result = ew.bifurcate(model, {key: (0, 2.3 * max(b["value"] for b in expected))})
        for b in expected:
            assert (b["type"], approx(b["value"], rel=1e-9)) in located(result)
        for point in result.points:
            if point.type == "transcritical":  # confirmed by the next-generation matrix
                field = Field(model.set(point.parameters))
                assert Invasion(field, point.contagion).numbers(field.point(point.state.values())[None]) == approx(
                    1, abs=1e-8
                )
        listed = sorted(b["type"] for b in expected if b["type"] != "transcritical")
        assert not listed or sorted(p.type for p in result.points if p.type != "transcritical") == listed
        assert not [note for note in result.notes if "equilibrium branch stops" in note]


def test_bloms_hopf_point_and_cycle():
    result = ew.bifurcate(ew.load("blom-sir").set(FIG_4B), {"aI": (0, 2)})
    (hopf,), cycle = result.points, result.branches[-1]
    assert hopf.criticality == "supercritical" and hopf.normal_form == approx(
        {"omega": 0.610899651007, "l1": -0.0199912787}
    )
    assert (cycle.period[-1], cycle.minimum["I"][-1], cycle.maximum["I"][-1]) == approx(
        (11.1445163834, 0.00620710358949, 0.13355553814), rel=1e-8
    )
    assert cycle.stable.all() and abs(cycle.multipliers[-1, 0]) == approx(0.8482, abs=1e-4)


@over([case for case in MEAN_FIELD if "cycle" in case or "limit_cycle" in case])
def test_analyze_reports_the_cycle(case):
    (cycle,) = ew.analyze(model_of(case)).cycles
    assert cycle.period == approx(case.get("cycle", case.get("limit_cycle"))["period"], rel=5e-8)


def test_the_policy_question_under_a_backward_bifurcation():
    model = model_of(case_named("blom-sir", "not in thesis: bistable above threshold (29)"))
    result = ew.bifurcate(model, {"aA": (0, 10)})
    assert [p.direction for p in result.points if p.contagion == "infected"] == ["backward"]
    assert result.policy.cannot_invade == (approx((5.651741, 10)),) and result.policy.cannot_persist == (
        approx((6.664593, 10)),
    )
    assert value_of(result.policy.thresholds[0].formula, **ew.load("blom-sir").parameters) == approx(8 / 3)


def test_a_range_of_eight_decades():
    result = ew.bifurcate(model_of(case_named("blom-sir", "not in thesis: two Hopf points in aI")), {"aI": (1e-3, 1e5)})
    assert located(result) == near(("hopf", 46.129802), ("hopf", 439.172403))


@over([case for case in MEAN_FIELD if "normal_form" in case])
def test_memarbashis_double_zero(case):
    (point,) = ew.bifurcate(model_of(case), {"beta": (0.1, 1.5), "alpha1": (0.1, 1)}).points
    assert point.type == "bogdanov-takens" and point.parameters == approx(
        {k: case["parameters"][k] for k in ("beta", "alpha1")}
    )
    for key in ("a2", "b2", "a3", "b3", "a4", "b3_prime"):
        assert point.normal_form[key] == approx(case["normal_form"][key], rel=1e-11)
    assert point.normal_form["exact"]["a2"] == "0"
    assert point.normal_form["type"] == (
        "elliptic" if case["normal_form"]["b2_squared_plus_8a3"] else "between focus and elliptic"
    )


def test_the_catalytic_oscillator():
    """The MatCont manual (Govaerts, Kuznetsov, Meijer and others, 2019), which does not divide l1 by omega."""
    line = [p for p in ew.bifurcate(CATALYTIC, {"q2": (0.5, 2.5)}).points if p.type != "cycle-fold"]
    assert [(p.type, p.parameters["q2"]) for p in line] == near(
        ("hopf", 1.040991), ("fold", 1.042049), ("hopf", 1.051558), ("fold", 1.0522)
    )
    assert [p.normal_form["l1"] * p.normal_form["omega"] for p in line[::2]] == approx([4.332247, 10.70259], rel=1e-3)
    plane = ew.bifurcate(CATALYTIC, {"q2": (0.5, 2.5), "k": (0.1, 1.2)})
    assert located(plane) == near(
        ("generalized-hopf", 0.891319, 0.232487),
        ("generalized-hopf", 0.924255, 0.305879),
        ("cusp", 1.006408, 0.355991),
        ("bogdanov-takens", 1.161199, 0.72234),
        ("bogdanov-takens", 1.417627, 0.971397),
    )
    assert [p.normal_form["l2"] * p.normal_form["omega"] for p in plane.points[:2]] == approx(
        [-776.8956, -240.124], rel=1e-4
    )


def test_arinos_vaccination_models():
    """Arino, Cooke, van den Driessche and Velasco-Hernández (2004); Arino, McCluskey and van den Driessche (2003)."""
    sis = ew.Model(
        equations={
            "I": "beta*(1 - I - (1 - sigma)*V)*I - (d + gamma)*I",
            "V": "phi*(1 - I - V) - sigma*beta*I*V - (d + theta)*V + alpha*d",
        },
        compartments={"I": 0.1, "V": 0.1},
        parameters={
            "beta": 0.4,
            "gamma": 0.04762,
            "d": 3.653e-5,
            "alpha": 0.9,
            "sigma": 0.1,
            "theta": 5.4794e-4,
            "phi": 0.1,
        },
        infected=["I"],
    )
    assert located(ew.bifurcate(sis, {"phi": (0, 0.3)})) == near(("transcritical", 0.025351), ("fold", 0.150625))
    sirs = ew.Model(
        equations={
            "S": "(1 - alpha)*d - d*S - beta*S*I - phi*S + theta*V + nu*R",
            "I": "beta*S*I + sigma*beta*V*I - (d + gamma)*I",
            "R": "gamma*I - (d + nu)*R",
        },
        let={"V": "1 - S - I - R"},
        compartments={"S": 0.9, "I": 0.1, "R": 0},
        parameters={
            "beta": 0.4,
            "gamma": "1/21",
            "d": "1/(75*365)",
            "nu": "1/31",
            "alpha": 0.9,
            "theta": "1/(5*365)",
            "phi": 0.05,
            "sigma": 0.1,
        },
        infected=["I"],
    )
    backward, forward = (ew.bifurcate(sirs.set(phi=phi), {"sigma": (0, 1)}) for phi in (0.05, 0.2))
    assert (
        located(backward) == near(("fold", 0.089131), ("transcritical", 0.109428))
        and backward.points[1].direction == "backward"
    )
    assert located(forward) == near(("transcritical", 0.11671)) and forward.points[0].direction == "forward"


@pytest.mark.parametrize(
    ("case", "vary", "expected"),
    [
        (
            ("sun-sis", "fig6d"),
            {"beta": (0.1, 3, 40), "alpha1": (0.05, 1, 30)},
            {"no disease", "awareness only", "disease only", "both"},
        ),
        (
            ("blom-sir", "not in thesis: bistable above threshold (29)"),
            {"aA": (0, 10, 30), "beta": (0.2, 2, 30)},
            {"bistable", "both"},
        ),
        (("blom-sir", "fig4b aI=2 (fig5b)"), {"aI": (0.1, 5, 20, "log"), "nu": (0.1, 2, 20)}, {"oscillating", "both"}),
    ],
)
def test_a_regime_map_agrees_with_solving_each_cell(case, vary, expected):
    model = model_of(case_named(*case))
    frame = ew.regimes(model, vary).to_frame()
    assert expected <= set(frame["regime"])
    for _, row in (
        frame[frame["regime"] != "undecided"].groupby("regime").sample(5, replace=True, random_state=0).iterrows()
    ):
        field = Field(model.set({key: row[key] for key in vary}))
        stable = [field.state(p.point) for p in census(field).points if classify(field, p)[0] == "stable"]
        assert len(stable) == {"bistable": 2, "oscillating": 0}.get(row["regime"], 1)
        assert len(stable) != 1 or any(stable[0][c] for c in model.infected) == (
            row["regime"] in ("both", "disease only")
        )
