"""Blom's lattice in the pair approximation."""

import itertools

import pytest
from pytest import approx
from reference import LATTICE, build, closed_sir, over

import epiwary as ew
from epiwary.analysis.exact.rational import Ring
from epiwary.model.expr import add, fold, name, rebuild

PAIRS = ew.pairs(ew.load("blom-lattice"), degree=8)


def test_the_pairs_are_bloms_equations_symbolically():
    """His rule: r/z per c neighbour acts on the first site of (a, b) at r*([b = c]/z + (z - 1)/z*q(c/a))."""
    z, beta, alpha, mu, nuC, nuR, nuI = map(name, ["z", "beta", "alpha", "mu", "nuC", "nuR", "nuI"])

    def P(a, b):
        return name("_".join(sorted((a, b), key="ESIR".index)))

    def rate(a, new, b):
        def near(c):
            return int(b == c) / z + (z - 1) / z * P(a, c) / add(*(P(a, d) for d in "ESIR"))

        rules = {
            "ES": mu * add(*map(near, "SIR")),
            "SI": beta * near("I"),
            "IR": alpha,
            "SR": nuC + nuR * near("R") + nuI * near("I"),
        }
        return (rules | dict.fromkeys(["SE", "IE", "RE"], 1)).get(a + new, 0)

    def first_site(a, b):
        return add(*(rate(c, a, b) * P(c, b) - rate(a, c, b) * P(a, b) for c in "ESIR" if c != a))

    ours = fold(PAIRS._field, lambda node, args: args[0] / args[1] if node.op == "share" else rebuild(node, args))
    gaps = [
        own - first_site(a, b) - first_site(b, a)
        for own, (a, b) in zip(ours, itertools.combinations_with_replacement("ESIR", 2), strict=True)
    ]
    assert not any(Ring(gaps).convert(gaps))


@over(LATTICE)
def test_reference_cases(case):
    model = PAIRS.set(case["parameters"])
    result = ew.analyze(model)
    assert len(result.equilibria) == len(case["equilibria"])
    for expected in case["equilibria"]:
        state = {"_".join(key): x for key, x in expected["state"].items()}
        (match,) = [
            e
            for e in result.equilibria
            if {key: (e.state | e.observables)[key] for key in state} == approx(state, abs=1e-9)
        ]
        assert match.stability == ("stable" if expected["stable"] else "unstable")
        assert match.eigenvalues[0].real == approx(expected["leading_eigenvalue"][0], abs=1e-8)
    if "invasion" in case:
        assert result.R0_with_awareness == approx(case["reproduction_numbers"]["R_invasion"], rel=1e-9)
        assert approx(case["invasion"]["q_S_given_I"], rel=1e-9) in [
            e.observables["q_S_given_I"] for e in result.equilibria
        ]
    path = case["trajectory"]
    run = ew.simulate(model.start({"_".join(key): x for key, x in path["initial"].items() if key[1:]}), 10, 11)
    assert run.state["S_I"][path["t"]] == approx(path["state"]["SI"], abs=1e-9)


@pytest.mark.parametrize(
    ("key", "span", "values"),
    [
        ("nuC", (0, 1), [0.391062451011]),
        ("nuR", (0, 6), [48 / 19, 3.58958961461]),
        ("nuI", (0, 20), [11]),
        ("beta", (1, 10), [5.48571428571]),
    ],
)
def test_thresholds_by_continuation(key, span, values):
    result = ew.bifurcate(PAIRS, {key: span})
    assert [(p.type, p.parameters[key]) for p in result.points] == [
        ("transcritical", approx(x, rel=1e-9)) for x in values
    ]
    assert result.policy.thresholds[0].value == approx(values[-1])


def test_known_thresholds_of_sis_and_sir_on_a_regular_network():
    assert approx(1) == ew.analyze(ew.pairs(ew.load("sis").set(beta=0.6 * 5 / 4), 5)).R0
    assert approx(1) == ew.analyze(ew.pairs(closed_sir(1000, 1e-6, 0.2 * 5 / 3), 5)).R0


def test_many_neighbours_give_the_mean_field_and_a_saved_pair_model_is_whole(tmp_path):
    model = ew.load("sun-sis")
    ew.save(ew.pairs(model, 1e7), tmp_path / "pairs.toml")
    closed = ew.load(tmp_path / "pairs.toml")
    assert ew.simulate(closed, 5).observables["Ia"] == approx(ew.simulate(model, 5).state["Ia"], rel=1e-5)
    assert ew.sweep(closed, {"z": [1e7]}, measures=["R0"]).measures["R0"] == approx(3, rel=1e-5)


def test_a_rate_that_cannot_be_closed_is_refused_by_name():
    with pytest.raises(ew.InputError, match=r"flow 2 .*overall\(I\)"):
        ew.pairs(ew.load("guo-sis"), 8)
    media = build(["S -> I : 3*S*I/(1 + overall(I))", "I -> S : I"], {"S": 0.9, "I": 0.1}, ["I"])
    assert ew.simulate(ew.pairs(media, 1e6), 50).observables["I"][-1] == approx(0.5, rel=1e-4)
