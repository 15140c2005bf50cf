"""Models out to SBML and XPPAUT, back in, and through the other tools themselves."""

import shutil
import subprocess

import libsbml
import numpy as np
import pytest
from reference import build

import epiwary as ew
from epiwary import catalog

AWKWARD = ew.Model(
    title="<b> & ]]> ünïcode",
    flows=[
        "S -> I : β*(1 + 0.3*sin(2*pi*time()/7))*S*I/(S + I + s)*(1 - 0.5*(3 < time() < 9 or not I != 5))",
        "I -> s : min(a_very_long_name_1*I, 0.2, a_very_long_name_2) + share(I^2, overall(S))/100",
        "2 s -> 1/3 S : if(t > 1, sqrt(s)*s, -log(0.5)*abs(s))/50",
    ],
    compartments={"S": "1 - I", "I": 0.05, "s": 0},
    parameters={"β": 0.9, "a_very_long_name_1": "1/3", "a_very_long_name_2": 0.15, "t": 2, "sin_": 1, "exp": 2},
    infected=["I"],
    events=[
        {"at": 0, "set": {"exp": "t - 0.5"}},
        {"at": 4, "set": {"S": "S/2", "s": "s + β*S/2"}},
        {"at": 6, "set": {"S": "S + 0.5", "β": "β*exp"}},
        {"when": "I > 0.1", "set": {"β": "β*0.9"}, "once": True},
    ],
)
MODELS = {name: ew.load(name) for name in catalog.names()}
MODELS |= {"awkward": AWKWARD, "pairs": ew.pairs(MODELS["blom-lattice"].set(nuI=1, nuR=1), 8)}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def course(model):
    return np.array(list(ew.simulate(model, 10.25, 42).state.values()))


def assert_close(found, expected, tolerance):
    assert (np.abs(found - expected).max(axis=1) <= tolerance * np.abs(expected).max(axis=1) + 1e-15).all()


def saved(model, path):
    ew.save(model, path)
    return path


@each_model
@pytest.mark.parametrize("ending", [".xml", ".ode"])
def test_the_round_trip_keeps_the_model(model, ending, tmp_path):
    back = ew.load(saved(model, tmp_path / f"m{ending}"))
    for part in ("title", "compartments", "infected", "aware", "_claims", "_assume", "_starts", "_totals"):
        assert getattr(back, part) == getattr(model, part)
    assert back.parameters.items() >= model.parameters.items()
    assert_close(course(back), course(model), 1e-8)
    if not model._events and model._origin != "blom-lattice":
        numbers = [
            ew.sweep(each, {next(iter(model.parameters)): [1.5]}, measures=["R0", "R0_with_awareness"])
            for each in (back, model)
        ]
        assert numbers[0].to_frame().to_numpy(float) == pytest.approx(
            numbers[1].to_frame().to_numpy(float), nan_ok=True
        )


@each_model
def test_exported_sbml_is_valid(model, tmp_path):
    document = libsbml.readSBML(str(saved(model, tmp_path / "m.xml")))
    document.checkConsistency()
    problems = map(document.getError, range(document.getNumErrors()))
    assert [each.getMessage() for each in problems if each.getSeverity() >= libsbml.LIBSBML_SEV_ERROR] == []


@each_model
def test_libroadrunner_runs_the_export(model, tmp_path):
    roadrunner = pytest.importorskip("roadrunner", reason='libRoadRunner comes with the "bench" extra')
    runner = roadrunner.RoadRunner(str(saved(model, tmp_path / "m.xml")))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-12, 1e-16
    found = np.array(runner.simulate(0, 10.25, 42, selections=list(model.compartments))).T
    smooth = ~np.isin(np.arange(42), [16, 24])  # at an event's own moment, it reports the state before
    assert_close(found[:, smooth], course(model)[:, smooth], 1e-6)


@each_model
@pytest.mark.skipif(not shutil.which("xppaut"), reason="XPPAUT is not installed")
def test_xppaut_runs_the_export(model, tmp_path):
    subprocess.run(
        ["xppaut", "-silent", saved(model, tmp_path / "m.ode").name], cwd=tmp_path, capture_output=True, check=True
    )
    t, *states = np.loadtxt(tmp_path / "output.dat").T
    found = np.array([np.interp(np.arange(21) / 2, t, x) for x in states])
    assert_close(found, course(model)[:, ::2], 1e-5)


def test_values_edited_in_the_exported_file_win_over_its_extras(tmp_path):
    path = saved(MODELS["sir"], tmp_path / "m.ode")
    path.write_text(path.read_text().replace("init I=0.01", "init I=0.2"))
    assert ew.load(path).initial["I"] == 0.2


def test_what_xppaut_cannot_do_is_refused(tmp_path):
    swap = build(["x -> y : x"], {"x": 1, "y": 0}, events=[{"at": 1, "set": {"x": "y", "y": "x"}}])
    with pytest.raises(ew.InputError, match="cannot swap"):
        ew.save(swap, tmp_path / "m.ode")
    assert not list(tmp_path.iterdir())


def test_a_long_equation_is_cut_into_pieces(tmp_path):
    model = build([f"x -> : k*x/(1 + {i}*x + x^2)" for i in range(1, 200)], {"x": 1}, k=0.01)
    path = saved(model, tmp_path / "m.ode")
    assert max(map(len, path.read_text().split("\n"))) < 300
    assert_close(course(ew.load(path)), course(model), 1e-9)
