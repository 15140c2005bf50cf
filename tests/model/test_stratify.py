import numpy as np
import pandas
import pytest
from reference import SHARED, build, closed_sir, needs_data
from scipy.integrate import solve_ivp

import epiwary as ew
from epiwary import catalog
from epiwary.cli.main import main

SIZES = np.array([1.0, 3, 6])
CONTACTS = np.array([[8, 3, 3], [1, 5, 4], [0.5, 2, 3]])  # reciprocal at these sizes
SHARES = SIZES / SIZES.sum()


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def number(model, which="R0"):
    key = next(iter(model.parameters))
    return ew.sweep(model, {key: [model.parameters[key]]}, measures=[which]).measures[which][0]


@pytest.mark.parametrize("name", catalog.names())
def test_uniform_mixing_gives_back_the_plain_model(name):
    model = ew.load(name)
    grouped = ew.stratify(model, np.tile(7 * SHARES, (3, 1)), SIZES)
    plain, run = ew.simulate(model, 10), ew.simulate(grouped, 10)
    for key, series in {**plain.state, **plain.observables}.items():
        assert run.observables[key] == pytest.approx(series, rel=1e-7, abs=1e-12)


@pytest.mark.parametrize("size", ["N", "(S + I + R)"])
def test_r0_is_the_spectral_radius_however_the_population_is_written(size):
    model = build(
        [f"S -> I : beta*S*I/{size}", "I -> R : gamma*I"], closed_sir().initial, ["I"], beta=0.5, gamma=0.2, N=1
    )
    gammas = np.array([0.1, 0.2, 0.4])
    direct = radius(0.5 * SHARES[:, None] * CONTACTS / SHARES / gammas)
    per_contact, scaled = (
        ew.stratify(model, CONTACTS, SIZES, by_group={"gamma": gammas}, per_contact=x) for x in (True, False)
    )
    assert pytest.approx(direct) == ew.analyze(per_contact).R0
    assert number(scaled) == pytest.approx(direct / (SHARES @ CONTACTS.sum(axis=1)))


def test_rows_are_those_who_are_exposed():
    model = ew.stratify(closed_sir(), [[0, 1], [0, 1]], groups="young,old").start(I_old=0)
    assert ew.simulate(model, 9).state["S_young"][-1] == model.initial["S_young"]
    assert "not reciprocal" in ew.simulate(model, 9).notes[0]
    assert "--transpose" in ew.stratify(closed_sir(), CONTACTS.T, SIZES)._remarks[0]
    assert not ew.stratify(closed_sir(), CONTACTS.T, SIZES, transpose=True)._remarks


def test_awareness_mixes_by_its_own_matrix():
    model = ew.load("blom-sir").set(aA=3).start(I=0, SA=0.01)
    apart = ew.stratify(model, np.ones((2, 2)), awareness_contacts=np.eye(2)).start(SA_2=0)
    together = ew.stratify(model, np.ones((2, 2))).start(SA_2=0)
    assert ew.simulate(apart, 9).state["SA_2"][-1] == 0 < ew.simulate(together, 9).state["SA_2"][-1]


def test_events_act_on_every_group():
    events = [{"at": 3, "set": {"S": "S/2", "R": "R + S/2", "beta": "beta*2"}}]
    model = build(["S -> I : beta*S*I", "I -> R : 0.2*I"], closed_sir().initial, events=events, beta=0.5)
    grouped = ew.stratify(model, np.tile(SHARES, (3, 1)), SIZES, by_group={"beta": [0.5] * 3})
    assert ew.simulate(grouped, 20).observables["R"] == pytest.approx(ew.simulate(model, 20).state["R"])


@pytest.mark.parametrize(
    "text",
    [
        "8,3,3\n1,5,4\n0.5,2,3",
        "Contacts a day\n\na;b;c\n8;3;3\n1;5;4\n0,5;2;3\nSource: a survey",
        ",c,a,b\na,3,8,3\nb,4,1,5\nc,3,0.5,2",
        "age\t0\t5\t10\n0\t8\t3\t3\n5\t1\t5\t4\n10\t0.5\t2\t3",
        "0,1,2\n8,3,3\n1,5,4\n0.5,2,3",
        "a 8 3 3\nb 1 5 4\nc .5 2 3",
        "a,b,c,group,Total\n8,3,3,a,14\n1,5,4,b,10\n0.5,2,3,c,5.5\nTotal,9.5,10,10,29.5",
    ],
)
def test_matrix_files(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    (tmp_path / "n.csv").write_text("group,people\na,100\nb,300\nc,600")
    found = ew.stratify(closed_sir(), tmp_path / "m.csv", tmp_path / "n.csv", groups="x,y,z")
    assert found._field == ew.stratify(closed_sir(), CONTACTS, SIZES, groups="x,y,z")._field


@pytest.mark.parametrize("cell", ["", "NaN", "about 8"])
def test_a_broken_first_cell_does_not_make_its_row_a_heading(tmp_path, cell):
    (tmp_path / "m.csv").write_text(f"{cell},3,3\n1,5,4\n0.5,2,3")
    with pytest.raises(ew.InputError, match="line 1"):
        ew.stratify(closed_sir(), tmp_path / "m.csv")


def test_labels_are_matched_and_name_the_groups():
    labels = ["0-17", "18-64", "65+"]
    frame = pandas.DataFrame(CONTACTS, labels, labels)
    model = ew.stratify(closed_sir(), frame, {"65+": 6, "0-17": 1, "18-64": 3})
    assert model.infected == ("I_0_17", "I_18_64", "I_65plus") and model.initial["I_65plus"] == pytest.approx(0.006)


@pytest.mark.parametrize(
    ("contacts", "options", "message"),
    [
        ([[1, 2, 3], [4, 5, 6]], {}, "square"),
        ([[1, -2], [1, 1]], {}, "negative"),
        (CONTACTS, {"sizes": [1, 2]}, "3 groups.*2 here"),
        (CONTACTS, {"sizes": [1, 0, 2]}, "above zero"),
        (CONTACTS, {"by_group": {"gama": [1, 2, 3]}}, 'Did you mean "gamma"'),
    ],
)
def test_bad_groups(contacts, options, message):
    with pytest.raises(ew.InputError, match=message):
        ew.stratify(closed_sir(), contacts, **options)


@needs_data
def test_blom_over_italys_age_bands(tmp_path, capsys):
    files = [
        SHARED / f"data/Italy_country_level_{part}_18.csv" for part in ("M_overall_contact_matrix", "age_distribution")
    ]
    assert (
        main(
            [
                "stratify",
                "blom-sir",
                "--contacts",
                str(files[0]),
                "--sizes",
                str(files[1]),
                "--out",
                str(tmp_path / "m.toml"),
            ]
        )
        == 0
    )
    assert "Row i, column j" in capsys.readouterr().err
    matrix, sizes = np.loadtxt(files[0], delimiter=","), np.loadtxt(files[1], delimiter=",")[:, 1]
    model = ew.load(tmp_path / "m.toml")
    assert len(model.compartments) == 90
    assert pytest.approx(2 * radius(matrix) / np.average(matrix.sum(axis=1), weights=sizes)) == ew.analyze(model).R0


def test_many_groups_run_through_the_looped_sums_in_every_lane():
    rng = np.random.default_rng(0)
    contacts, sizes = rng.uniform(0, 2, (21, 21)), rng.uniform(1, 3, 21)
    shares, betas = sizes / sizes.sum(), np.linspace(0.01, 0.05, 2000)
    result = ew.sweep(ew.stratify(closed_sir(), contacts, sizes, per_contact=True), {"beta": betas}, 20, 2)

    def field(t, y, beta):
        new = beta * y[:21] * (contacts @ (y[21:] / shares))
        return np.append(-new, new - 0.2 * y[21:])

    for i in (0, 1003, 1999):
        direct = solve_ivp(
            field, (0, 20), np.append(0.99 * shares, 0.01 * shares), args=(betas[i],), rtol=1e-10, atol=1e-14
        )
        assert result.values[i, -1, :42] == pytest.approx(direct.y[:, -1], rel=1e-7)
