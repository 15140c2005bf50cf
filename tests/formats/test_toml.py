import pickle

import pytest
from reference import ROOT

import epiwary as ew
from epiwary.formats.toml import write_toml

CLEAN = """infected = ["I"]
flows = ["S -> I : beta*S*I", "I -> S : gamma*I - 0*I"]
[compartments]
S = 0.9
I = 0.1
[parameters]
beta = 0.5
gamma = "1/14"
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "flu.toml").write_bytes(text.encode(encoding))
    return ew.load(tmp_path / "flu.toml")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("\n", "\r\n"), "utf-16"),
        (CLEAN, "utf-16-le"),
        (CLEAN.replace('"1/14"', "1/14"), "utf-8"),
        (CLEAN.replace("0.5", ".5").replace('"I"]', "“I”]").replace("beta = ", "beta\u00a0= "), "cp1252"),
        (CLEAN.replace("->", "→").replace("beta*S*I", "𝛽·S×I").replace(" - ", " − "), "utf-8"),
    ],
    ids=range(6),
)
def test_files_as_people_type_them(tmp_path, text, encoding):
    assert write_toml(load(tmp_path, text, encoding)) == write_toml(load(tmp_path, CLEAN))


def test_greek_keys_need_no_quotes(tmp_path):
    assert load(tmp_path, CLEAN.replace("beta", "β")).set(beta=2).parameters["β"] == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            CLEAN.replace("beta*", "bta*"),
            r'flu.toml, flow 1 "S -> I : bta\*S\*I": unknown name "bta". Did you mean "beta"\?',
        ),
        (CLEAN + "S = 1", "declared twice"),
        (CLEAN + "beta = 1", "line 9.*declared twice"),
        (CLEAN + '[let]\na = "b"\nb = "a"', "circular"),
        (CLEAN.replace("0.9", "-0.9"), "compartment S.*--allow-negative"),
        (CLEAN.replace("0.9", "nan"), "not a finite number"),
        (CLEAN.replace("0.5", "0,5"), "line 7.*0.5, not 0,5"),
        (CLEAN.replace("beta*S*I", "S/(beta - 0.5)"), "flow 1.*divides by zero"),
        (CLEAN.replace('"]\n[c', '"\n[c'), "not valid TOML"),
        (CLEAN.replace("flows", "flow"), 'Did you mean "flows"'),
        ("format = 2\n" + CLEAN, "Upgrade"),
        (" \n", "empty"),
        ("#" * 10_000_001, "larger than the limit"),
    ],
    ids=range(13),
)
def test_bad_files(tmp_path, text, words):
    with pytest.raises(ew.InputError, match=words):
        load(tmp_path, text)


def test_lets_that_double_at_every_step_stay_cheap(tmp_path):
    lets = "\n".join(f'a{i + 1} = "a{i}*a{i} + a{i}"' for i in range(60))
    model = load(tmp_path, CLEAN.replace("beta*S", "min(a60, beta)*S") + f'[let]\na0 = "-I"\n{lets}')
    assert ew.simulate(model, 1).state["I"][-1] < 0.1


def test_every_key_of_format_1_loads_and_is_written_back(tmp_path):
    model = ew.load(ROOT / "tests/data/format-1.toml")
    again = load(tmp_path, write_toml(pickle.loads(pickle.dumps(model))))
    assert again._parts() == model._parts()
    assert ew.simulate(again, 30).state["R"][-1] == ew.simulate(model, 30).state["R"][-1] > 10
