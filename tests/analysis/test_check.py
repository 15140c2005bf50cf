import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from reference import build, case_named, model_of

import epiwary as ew
from epiwary import catalog
from epiwary.cli.main import main
from epiwary.papers.reproduce import PRINTED


def judge(model, **claim):
    return ew.check(ew.load(model)._rebuilt(claims=[claim]), budget=4).claims[0]


@pytest.mark.parametrize("name", catalog.names())
def test_the_catalogs_claims_hold(name):
    assert {claim.verdict for claim in ew.check(ew.load(name), budget=0.8).claims} <= {"proved", "supported"}


@pytest.mark.parametrize("path", sorted(PRINTED.glob("*.toml")), ids=lambda path: path.stem)
def test_the_printed_errors_are_refuted(path):
    assert {claim.verdict for claim in ew.check(ew.load(path.stem), path).claims} == {"refuted"}


def test_a_refutation_comes_with_a_command_that_shows_it(capsys):
    outcome = judge("sun-sis", when="alpha1 < omega1 and beta > gamma", stable={"Sn": "gamma/beta", "In": "1 - Sn"})
    values = outcome.counterexample
    assert (
        values["alpha1"] < values["omega1"]
        and values["alpha1"] <= values["alpha2"] < 1
        and all(len(f"{x:g}") <= 4 for x in values.values())
    )
    assert main(outcome.command.split()[1:]) == 0
    assert "endemic, unaware unstable" in " ".join(capsys.readouterr().out.split())


R2A = (
    "(alpha1*gamma/beta*(omega2 + theta*gamma + L) + alpha2*(1 - gamma/beta)*(omega1 + theta*gamma + "
    "L))/(omega1*(omega2 + theta*gamma) + L*omega2)"
)
SLIPS = [
    (" + ", " - "),
    ("omega1", "omega2"),
    ("omega2", "omega1"),
    ("theta*", ""),
    ("gamma", "beta"),
    ("*omega2", ""),
    ("alpha2", "alpha1"),
]


@settings(max_examples=15)
@given(st.sampled_from(SLIPS), st.integers(0, 9))
def test_planted_slips_are_caught(slip, which):
    parts = R2A.split(slip[0])
    cut = 1 + which % (len(parts) - 1)
    wrong = slip[0].join(parts[:cut]) + slip[1] + slip[0].join(parts[cut:])
    setting = {
        "let": {"L": "sigma2*(beta - gamma)"},
        "when": "beta > gamma",
        "at": {"Sn": "gamma/beta", "In": "1 - Sn"},
    }
    assert judge("sun-sis", formula={"aware": wrong}, **setting).verdict == "refuted"


@pytest.mark.parametrize(
    ("model", "claim", "verdict"),
    [
        ("sis", {"when": "beta > gamma and gamma > beta", "holds": "beta < 0"}, "undecided"),
        ("sis", {"when": "beta == 3*gamma", "formula": {"R0": 3}}, "proved"),
        ("sis", {"when": "beta < 1.00001*gamma", "endemic": 0}, "refuted"),
        ("sis", {"holds": "beta != 1234.5*gamma"}, "refuted"),
        ("sis", {"holds": "sin(beta)^2 + cos(beta)^2 < 1.5"}, "supported"),
        ("sis", {"equilibrium": {"S": 2}}, "refuted"),
        ("sis", {"equilibrium": {"S": "sqrt(beta - 1)^2 + 2 - beta"}}, "supported"),
        ("sis", {"set": {"beta": 0.6, "gamma": 0.6}, "stable": {"S": 1}}, "undecided"),
        ("sis", {"set": {"beta": 0.6, "gamma": 0.6}, "global": {"S": 1}}, "proved"),
        ("sis", {"lyapunov": "I", "at": {"S": 1}}, "refuted"),
        ("sis", {"when": "beta < gamma", "lyapunov": "-I^2", "at": {"S": 1}}, "refuted"),
        ("sir", {"lyapunov": "S - S_star*log(S) + I - I_star*log(I)", "at": "endemic"}, "proved"),
        ("guo-sis", {"dulac": "1"}, "refuted"),
        ("guo-sis", {"number": "2.89", "of": "R0"}, "refuted"),
        ("guo-sis", {"number": "2.9", "of": "R0"}, "supported"),
        ("blom-sir", {"set": {"aC": 0, "aI": 0}, "formula": {"R0_with_awareness": "beta*N/(alpha + mu)"}}, "refuted"),
    ],
)
def test_verdicts(model, claim, verdict):
    assert judge(model, **claim).verdict == verdict


@pytest.mark.parametrize(
    "claim",
    [
        {},
        {"formula": {"R9": "1"}},
        {"holds": "S > 1"},
        {"stable": {"X": 1}},
        {"number": "many", "of": "R0"},
        {"endemic": 1, "when": "beta"},
    ],
)
def test_bad_claims_name_their_place(claim):
    with pytest.raises(ew.InputError, match="claim 1"):
        judge("sis", **claim)


def test_the_exit_code_tells_a_refutation():
    assert main(["check", "sis"]) == 0 and main(["check", "guo-sis", "--claims", str(PRINTED / "guo-sis.toml")]) == 1


SEIR = ["-> S : 0.1", "S -> E : b*S*I", "E -> I : E", "I -> R : I", *(f"{c} -> : 0.1*{c}" for c in "SEIR")]
GROUPS = [
    flow for i in range(3) for flow in (f"S{i} -> I{i} : S{i}*(I{i} + {i + 1}*I{(i + 1) % 3})", f"I{i} -> S{i} : I{i}")
]
PROVABLE = [model_of(case_named("guo-sis", f"fig1{panel}")) for panel in "abc"]
PROVABLE += [model_of(case_named("memarbashi-sis", name)) for name in ("fig2a", "fig2b", "fig4")]
PROVABLE += [ew.load("sun-sis").set(beta=b, alpha1=a, alpha2=a, omega2=0.5) for b in (0.5, 1.8) for a in (0.3, 0.6)]
PROVABLE += [build(SEIR, {"S": 0.9, "E": 0, "I": 0.1, "R": 0}, ["E", "I"], b=b) for b in (0.5, 3)]
PROVABLE += [build(GROUPS, {f"{c}{i}": 0.5 for i in range(3) for c in "SI"}, ["I0", "I1", "I2"])]


@pytest.mark.parametrize("model", PROVABLE, ids=range(len(PROVABLE)))
def test_global_stability_is_proved(model):
    assert ew.analyze(model, budget=20).global_stability.proved


def test_a_stable_equilibrium_inside_a_stable_cycle_is_not_called_global():
    growth = "(-0.05 + 0.6*r - r^2)"
    equations = {"x": f"x*({growth}*(x - 5) - (y - 5))", "y": f"y*(x - 5 + {growth}*(y - 5))"}
    result = ew.analyze(
        ew.Model(equations=equations, let={"r": "(x - 5)^2 + (y - 5)^2"}, compartments={"x": 5, "y": 5})
    )
    assert not (result.global_stability and result.global_stability.proved)


@pytest.mark.parametrize(
    "case",
    [
        ("sun-sis", "hopf"),
        ("sun-sis", "bistable-outside-constraints"),
        ("memarbashi-sir", "focus"),
        ("blom-limit", "all three sources"),
        ("blom-sir", "not in thesis: bistable above threshold (29)"),
    ],
)
def test_what_is_proved_global_is_what_simulations_reach(case):
    base, rng = model_of(case_named(*case)), np.random.default_rng(0)
    for spread in (0, 0.1, 0.5, 1, 1, 1):
        model = base.set({key: float(f"{x * np.exp(spread * rng.normal()):.3g}") for key, x in base.parameters.items()})
        result = ew.analyze(model, budget=2)
        if result.verdict in ("depends on the start", "no stable equilibrium"):
            assert result.global_stability is None
        elif result.global_stability and result.global_stability.proved:
            starts = rng.dirichlet(np.full(len(model.compartments), 0.5), 8).T
            ends = ew.sweep(
                model,
                dict(zip(model.compartments, starts, strict=True)),
                measures=[f"final({c})" for c in model.compartments],
            )
            target = result.equilibria[result.global_stability.equilibrium].state
            assert [x.tolist() for x in ends.measures.values()] == [approx([x] * 8, abs=1e-5) for x in target.values()]
