import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from reference import build

import epiwary as ew
from epiwary import catalog
from epiwary.model.evaluate import evaluate
from epiwary.model.parser import Names, parse
from epiwary.model.structure import conservation_laws, warnings_about

NAMES = Names(["a", "b", "beta", "alpha1"])
VALUES = {"a": 2.0, "b": 3.0, "beta": 5.0, "alpha1": 7.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a^2", -4),
        ("a^b^2", 512),
        ("a**-1", 0.5),
        ("a/b*3", 2),
        ("a - b - 1", -2),
        ("1 < a < b", 1),
        ("not a > b and b > a", 1),
        ("β·α₁ − a²", 31),
        ("[a + b]×2", 10),
    ],
)
def test_precedence_and_pasted_signs(text, value):
    assert evaluate([parse(text, NAMES)], VALUES)[0] == approx(value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("beta a b", r'write "beta\*a"'),
        ("0,5*a", "0.5, not 0,5"),
        ("bta*a", 'Did you mean "beta"'),
        ("9^9^9^9", "exponent"),
        ("1e999999999", "out of range"),
        ("(" * 500 + "a" + ")" * 500, "nested deeper"),
        ("a" + "/b" * 5000, "nested deeper"),
        ("beta(1 - a)", "To multiply"),
        ("__import__('os')", "unknown function"),
    ],
    ids=range(9),
)
def test_errors_say_what_to_write(text, words):
    with pytest.raises(ew.InputError, match=words):
        parse(text, NAMES)


@settings(max_examples=300)
@given(
    st.text(max_size=30)
    | st.lists(st.sampled_from([*"ab()+-*/^,<09.e ", "if", "min", "and", "not ", "exp("]), max_size=14).map("".join)
)
def test_any_text_gives_an_expression_or_a_clear_error(text):
    with contextlib.suppress(ew.InputError):
        assert parse(text, NAMES).depth >= 1


SHAPES = [
    "({} + {})",
    "({} - {})",
    "({} * {})",
    "({} / {})",
    "(-{})^2*{}",
    "if({} < {}, a, 2)",
    "min({}, -{})",
    "2^({}/(9 + {}^2))",
]


@settings(max_examples=200)
@given(
    st.recursive(
        st.sampled_from(["a", "b", "0.1", "3", "(1/3)"]),
        lambda x: st.builds(str.format, st.sampled_from(SHAPES), x, x),
        max_leaves=9,
    )
)
def test_printing_then_parsing_keeps_the_value(text):
    first = parse(text, NAMES)
    before, after = evaluate([first, parse(str(first), NAMES)], VALUES)
    assert not np.isfinite(before) or after == approx(before, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("name", catalog.names())
def test_flows_recovered_from_equations_are_the_models_own(name):
    model = ew.load(name)
    typed = model._rebuilt(equations=model._written(), flows=None)
    assert {flow.arrow for flow in typed.flows} == {flow.arrow for flow in model.flows}
    point = {**model.parameters, **{c: 0.1 * (i + 2) for i, c in enumerate(model.compartments)}}
    assert evaluate(typed._balance(typed._rates), point) == approx(evaluate(model._field, point))


def test_a_split_is_recovered_as_two_flows_from_its_source():
    equations = {"E": "-(k + 1)*E", "I": "(1 - p)*k*E", "A": "p*k*E"}
    model = ew.Model(equations=equations, compartments=dict.fromkeys("EIA", 1), parameters={"k": 1, "p": 0.3})
    assert sorted(flow.arrow for flow in model.flows) == ["E ->", "E -> A", "E -> I"]


def test_a_term_that_drains_an_empty_compartment_is_named():
    model = ew.Model(equations={"S": "-a*C", "C": "a*C"}, compartments={"S": 1, "C": 1}, parameters={"a": 1})
    assert '"S -> C : a*C"' in warnings_about(model)[0] and "drains S" in warnings_about(model)[0]


def test_births_that_match_deaths_are_a_conservation_law():
    model = build(["-> S : m*(S + I)", "S -> I : S*I", "S -> : m*S", "I -> : m*I"], {"S": 1, "I": 1}, m=0.3)
    assert [str(law.of()) for law in conservation_laws(model)] == ["S + I"]


def test_a_model_is_immutable():
    model = ew.load("sir")
    assert model.set(N="1/4").initial["S"] == approx(0.2475) and model.parameters["N"] == 1
    with pytest.raises(AttributeError):
        model.title = "other"
