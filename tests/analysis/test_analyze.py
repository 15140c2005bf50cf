"""Models that are not in the catalog, and faults that other tools are reported to have."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from reference import build, closed_sir, value_of

import epiwary as ew


@pytest.mark.parametrize(("size", "seed"), [(1, 0.01), (1000, 10), (1e8, 1)])
def test_closed_sir_has_beta_over_gamma_and_a_continuum(size, seed):
    result = ew.analyze(closed_sir(size, seed))
    assert approx(2.5) == result.R0 and str(result.formulas["R0"]) == "beta/gamma"
    assert not result.equilibria and len(result.continua) == 1 and result.complete
    assert "continuum" in str(result) and result.elasticities["gamma"] == -1


def test_seir_given_as_equations_with_awkward_names():
    model = ew.Model(
        equations={
            "S": "lambda - beta*S*I/N - mu*S",
            "E": "beta*S*I/N - (pi + mu)*E",
            "I": "pi*E - (gamma + mu)*I",
            "O": "gamma*I - mu*O",
        },
        compartments={"S": 990, "E": 0, "I": 10, "O": 0},
        parameters={"lambda": 10, "beta": 0.6, "mu": 0.01, "pi": 0.2, "gamma": 0.1},
        let={"N": "S + E + I + O"},
        infected=["E", "I"],
    )
    result = ew.analyze(model)
    assert approx(0.6 * 0.2 / (0.21 * 0.11)) == result.R0
    assert value_of(result.formulas["R0"], beta=2, pi=3, gamma=4, mu=1) == approx(2 * 3 / (4 * 5))
    assert result.elasticities["pi"] == approx(0.01 / 0.21)
    assert result.equilibria[1].state["S"] == approx(1000 / result.R0)


def test_host_and_vector_has_a_square_root():
    flows = ["S -> I : a*S*W", "I -> S : r*I", "V -> W : b*V*I", "W -> V : m*W"]
    result = ew.analyze(build(flows, {"S": 0.9, "I": 0.1, "V": 2, "W": 0}, ["I", "W"], a=3, r=0.5, b=1, m=2))
    assert approx(6**0.5) == result.R0 and len(result.conserved) == 2
    assert value_of(result.formulas["R0"], a=8, r=1, b=1, m=1) == approx(4)


def test_two_strains_take_the_larger_number():
    flows = ["S -> I : a*S*I", "I -> S : I", "S -> J : b*S*J", "J -> S : J"]
    result = ew.analyze(build(flows, {"S": 0.8, "I": 0.1, "J": 0.1}, ["I", "J"], a=2, b=3))
    assert value_of(result.formulas["R0"], a=5, b=3) == 5
    assert sorted(e.stability for e in result.equilibria) == ["stable", "unstable", "unstable"]


def test_nested_square_roots_are_all_found():
    model = ew.Model(equations={"x": "x^2 - 4*x + 2", "y": "y^2 - 2*x*y + 3"}, compartments={"x": 1, "y": 1})
    result, x = ew.analyze(model), 2 + 2**0.5
    assert sorted(e.state["y"] for e in result.equilibria) == approx([x - (x * x - 3) ** 0.5, x + (x * x - 3) ** 0.5])


def test_a_model_that_is_not_rational_is_searched_and_says_so():
    flows = ["S -> I : beta*exp(-k*I)*S*I", "I -> S : I"]
    result = ew.analyze(build(flows, {"S": 0.9, "I": 0.1}, ["I"], beta=3, k=2))
    infected = result.equilibria[1].state["I"]
    assert 3 * 2.718281828459045 ** (-2 * infected) * (1 - infected) == approx(1)
    assert not result.complete and "may be incomplete" in str(result) and str(result.formulas["R0"]) == "beta"


def test_a_spent_budget_falls_back_also_off_the_main_thread():
    with ThreadPoolExecutor() as pool:
        result = pool.submit(ew.analyze, ew.load("sun-sis"), budget=1e-9).result()
    assert len(result.equilibria) == 4 and not result.complete and result.R0_with_awareness == approx(2.39045454545)


def test_a_model_that_changes_with_time_must_be_frozen():
    model = build(
        ["S -> I : b*(1 + t)*S*I", "I -> S : I"],
        {"S": 0.9, "I": 0.1},
        ["I"],
        events=[{"at": 2, "set": {"b": "b/4"}}],
        b=2,
    )
    with pytest.raises(ew.InputError, match="--at"):
        ew.analyze(model)
    assert [ew.analyze(model, at=t).R0 for t in (0, 1, 2, 3)] == approx([2, 4, 1.5, 2])


@settings(max_examples=6)
@given(st.sampled_from([1, 10**4, 10**8]), st.permutations(range(5)), st.permutations("abcde"))
def test_scale_order_and_names_change_no_conclusion(size, order, letters):
    su, sa, i, ra, ru = letters
    pressure = f"6*({sa} + {ra})/N"
    flows = [
        f"-> {su} : N/4",
        f"{su} -> {i} : 1.5*{su}*{i}/N",
        f"{sa} -> {i} : 1.5*{sa}*{i}/N",
        f"{su} -> {sa} : {pressure}*{su}",
    ]
    flows += [f"{sa} -> {su} : 4*{sa}", f"{sa} -> {ra} : 8*{sa}", f"{i} -> {ra} : 0.1*{i}", f"{ra} -> {ru} : 4*{ra}"]
    flows += [f"{ru} -> {ra} : {pressure}*{ru}", *(f"{c} -> : {c}/4" for c in letters)]
    result = ew.analyze(build(flows, {letters[k]: "N/5" for k in order}, [i], [sa, ra], N=size), budget=2)
    assert result.verdict == "depends on the start" and approx(1.5 / 0.35) == result.R0
    assert sorted(e.state[i] / size for e in result.equilibria if e.stability == "stable") == approx(
        [0, 0.461604], abs=1e-6
    )
    assert all(min(e.state.values()) >= 0 for e in result.equilibria) and len(result.equilibria) == 4


def test_json_is_strict_even_when_r0_is_infinite():
    result = ew.analyze(build(["S -> I : S*I"], {"S": 0.9, "I": 0.1}, ["I"]))
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["R0"] is None
    assert "R0 is infinite" in str(result)
