import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import closed_sir

import epiwary as ew

TYPED = """\
# SIR, as it might be found
" a comment for the screen
dS/dt = -Force(s, I)
i'=force(S,i) - GAMMA*i
dr/dT=gamma*I*heav(t+1)
force(a,b) = beta*a*b/\\
  n
N=S+I+R
aux N=n
aux prevalence=I/N
p Beta = .5  gamma=0.2, unused
!R0=beta/gamma
S(0)=0.99
init i=1e-2
@ total=100, dt=.1
set high {beta=2}
d
x'=what follows the end
"""


def load(tmp_path, text):
    (tmp_path / "m.ode").write_text(text, encoding="utf-8")
    return ew.load(tmp_path / "m.ode")


def test_a_file_as_people_type_it(tmp_path):
    model = load(tmp_path, TYPED)
    run, known = ew.simulate(model, 50), ew.simulate(closed_sir(), 50)
    assert (model.compartments, model.infected, list(model.parameters)) == (
        ("S", "i", "r"),
        ("i",),
        ["Beta", "gamma", "unused"],
    )
    assert run.observables["prevalence"] == pytest.approx(known.state["I"])
    assert ew.analyze(model, at=0).R0 == pytest.approx(run.observables["R0"][0]) == 2.5
    assert any('"set"' in note for note in run.notes)


@pytest.mark.parametrize(
    ("text", "value"),  # as XPPAUT 6.11 prints them
    [
        ("3>1+1", 2),
        ("2*3>4", 0),
        ("2^3^2", 64),
        ("-2^2", -4),
        ("0&1+1", 1),
        ("heav(0)", 1),
        ("mod(-1,3)", 2),
        ("IF(1<2)THEN(7)ELSE(8)*2", 14),
    ],
)
def test_signs_bind_as_in_xppaut(tmp_path, text, value):
    assert ew.simulate(load(tmp_path, f"x'=0\naux a={text}"), 1, 2).observables["a"][0] == value


def test_arrays_events_and_a_later_start(tmp_path):
    model = load(
        tmp_path, "x[1..2]'=[j]\n%[3..4]\nx[j]'=0\ninit x[j]=[j-1]\n%\nglobal 1 t-10.5 {x3=x4;x4=x3+1}\n@ t0=10"
    )
    assert [x[-1] for x in ew.simulate(model, 1).state.values()] == pytest.approx([1, 2, 3, 4])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("y'=delay(x,2)", r"delay\(\) is not supported"),
        ("wiener w", "wiener noise is not supported"),
        ("0=x-1", "algebraic equation"),
        ("y(t+1)=y", "discrete map"),
        ("@ meth=discrete", "discrete map"),
        ("par X=1", "letter case"),
        ("par a=0,5", "0.5, not 0,5"),
        ("y'=2 x", 'write "2\\*x"'),
        ("init z=1", "no equation"),
    ],
)
def test_errors_name_the_line(tmp_path, line, message):
    with pytest.raises(ew.InputError, match=f"line 2 .*{message}"):
        load(tmp_path, f"x'=-x\n{line}")


WORDS = [
    *[
        "x",
        "X",
        "y",
        "a",
        "t",
        "1",
        "0",
        ".5",
        "=",
        "'",
        "(",
        ")",
        ",",
        "+",
        "-",
        "*",
        "/",
        "^",
        "<",
        "&",
        "|",
        "{",
        "}",
        ";",
        "[",
        "]",
        "..",
        "%",
        "!",
        "@",
        "#",
        "\\",
        "j",
        "f",
    ],
    " ",
    "\n",
    "\n",
    "\n#epiwary ",
]
WORDS += [
    "par ",
    "init ",
    "aux ",
    "global 1 ",
    "if(",
    ")then(",
    ")else(",
    "heav(",
    "not",
    "f(x)=",
    "y'=",
    "names",
    "[1..2]",
]


@settings(max_examples=400)
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(WORDS), max_size=14).map("".join)))
def test_any_text_gives_a_model_or_a_clear_error(tmp_path, text):
    try:
        model = load(tmp_path, f"par a=1\nx'=-x\n{text}")
    except ew.InputError as error:
        assert "m.ode" in str(error)
    else:
        assert "x" in model.compartments
