import json
import math

import libsbml
import numpy as np
import pytest
from reference import SHARED, build, needs_data

import epiwary as ew
from epiwary import catalog
from epiwary.model.guess import likely_infected

PUBLISHED = sorted((SHARED / "data/sbml").glob("*.xml"))


def made(element, **attributes):
    for key, value in attributes.items():
        getattr(element, f"set{key}")(libsbml.parseL3Formula(value) if key == "Math" else value)
    return element


class Sample:
    """A in a room of size 2 decays into three B in a hall of size 5, at a pace set by a boundary species."""

    def __init__(self, path):
        self.path, self.document = path / "m.xml", libsbml.SBMLDocument(3, 1)
        self.model = model = self.document.createModel()
        for key, size in (("room", 2), ("hall", 5)):
            made(model.createCompartment(), Id=key, Size=size, Constant=False, SpatialDimensions=3)
        for key, place, amount in (("A", "room", 8), ("B", "hall", 0), ("X", "hall", 10)):
            species = made(model.createSpecies(), Id=key, Compartment=place, InitialAmount=amount, Constant=False)
            made(species, HasOnlySubstanceUnits=False, BoundaryCondition=key == "X")
        made(model.createParameter(), Id="k", Value=99, Constant=False)
        made(model.createFunctionDefinition(), Id="law", Math="lambda(k, a, k*a)")
        self.reaction = reaction = made(model.createReaction(), Id="r", Reversible=False, Fast=False)
        for create, key, size in (
            (reaction.createReactant, "A", 1),
            (reaction.createReactant, "X", 1),
            (reaction.createProduct, "B", 3),
        ):
            made(create(), Species=key, Stoichiometry=size, Constant=True)
        self.law = made(reaction.createKineticLaw(), Math="room*law(k, A)*X")
        made(self.law.createLocalParameter(), Id="k", Value=0.25)

    def event(self, trigger, **sets):
        event = made(self.model.createEvent(), UseValuesFromTriggerTime=True)
        made(event.createTrigger(), Math=trigger, InitialValue=True, Persistent=True)
        for key, value in sets.items():
            made(event.createEventAssignment(), Variable=key, Math=value)
        return event

    def add_submodel(self):
        self.document.enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
        made(self.model.getPlugin("comp").createSubmodel(), Id="part", ModelRef="elsewhere")

    def load(self):
        libsbml.writeSBML(self.document, str(self.path))
        return ew.load(self.path)

    def at(self, t):
        run = ew.simulate(self.load(), t, 2)
        return {key: x[-1] for key, x in {**run.state, **run.observables}.items()}


@pytest.fixture
def sample(tmp_path):
    return Sample(tmp_path)


def test_sizes_stoichiometry_boundary_species_and_local_parameters(sample):
    assert sample.at(2) == pytest.approx({"A": 4 / math.e, "B": 3 * 8 * (1 - 1 / math.e) / 5})
    assert dict(sample.load().parameters) == {"k": 99, "X": 2, "r_k": 0.25}


def test_a_growing_compartment_dilutes(sample):
    made(sample.model.createRateRule(), Variable="room", Math="1")
    assert sample.at(2)["A"] == pytest.approx(8 / math.e / 4)


def test_a_size_given_by_a_constant_rule_keeps_species_and_flows_whole(sample):
    made(sample.model.getSpecies("B"), Compartment="room")
    made(sample.model.createAssignmentRule(), Variable="room", Math="2*k/99")
    assert [flow.arrow for flow in sample.load().flows] == ["A -> 3 B"]
    assert sample.at(2)["B"] == pytest.approx(12 * (1 - 1 / math.e))


def test_a_parameter_with_a_rate_rule_may_be_negative(sample):
    made(sample.model.getParameter("k"), Value=-1)
    made(sample.model.createRateRule(), Variable="k", Math="1")
    assert sample.at(3)["k"] == pytest.approx(2)


def test_initial_assignments_keep_the_values_of_time_zero(sample):
    made(sample.model.createParameter(), Id="early", Constant=True)
    made(sample.model.createParameter(), Id="both", Constant=False)
    made(sample.model.createInitialAssignment(), Symbol="early", Math="k + A + time")
    made(sample.model.createInitialAssignment(), Symbol="B", Math="early/103")
    made(sample.model.createAssignmentRule(), Variable="both", Math="piecewise(0, time < 1, early + k + r)")
    sample.event("time > 1", k="0")
    assert sample.load().initial["B"] == 1
    assert sample.at(2)["both"] == pytest.approx(103 + 4 / math.e)
    assert ew.simulate(sample.load().set(k=9), 2).observables["both"][-1] == pytest.approx(13 + 4 / math.e)


def test_events_on_one_trigger_read_the_values_from_before(sample):
    sample.law.setMath(libsbml.parseL3Formula("0"))
    sample.event("time >= 1", A="B")
    sample.event("time >= 1", B="A")
    sample.event("time >= 0", A="77")  # true from the start, so it never turns true
    assert sample.at(2) == {"A": 0, "B": 4}
    sample.event("time >= 3", B="50")
    sample.event("time >= 3 && time < 9", A="B")
    assert sample.at(4) == {"A": 4, "B": 50}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: made(s.model.createAlgebraicRule(), Math="k - A"), "algebraic rule"),
        (lambda s: made(s.law, Math="delay(A, 2)"), r"reaction r: delay\(\)"),
        (lambda s: made(s.event("time > 1", k="1").createDelay(), Math="2"), "event with a delay"),
        (lambda s: made(s.reaction, Fast=True), "fast reaction"),
        (lambda s: made(s.law, Math="arctan(A)"), r"arctan\(\) is not supported"),
        (lambda s: made(s.law, Math="nobody*A"), '"nobody" is not declared'),
        (lambda s: made(s.model.getFunctionDefinition(0), Math="lambda(k, a, law(k, a))"), "calls itself"),
        (Sample.add_submodel, 'package "comp"'),
    ],
)
def test_what_is_not_supported_is_refused_by_name(sample, change, message):
    change(sample)
    with pytest.raises(ew.InputError, match=message):
        sample.load()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<html/>", "not SBML"),
        ("<sbml>\n<a></sbml>", "line 2"),
        ("<!DOCTYPE a []><sbml/>", "DOCTYPE"),
        ("<sbml/>", "not valid SBML"),
    ],
)
def test_other_xml(tmp_path, text, message):
    (tmp_path / "m.xml").write_text(text)
    with pytest.raises(ew.InputError, match=message):
        ew.load(tmp_path / "m.xml")


@pytest.mark.parametrize("name", [name for name in catalog.names() if name != "blom-lattice"])
def test_the_structure_tells_the_infected(name):
    model = ew.load(name)
    assert set(likely_infected(model)) == set(model.infected)


def test_the_guess_takes_in_weak_transmitters_vectors_and_water():
    flows = ["S -> A : (I + 0.001*A)*S/(S + A + I + R)", "A -> I : A", "I -> R : I", "R -> S : R"]
    assert likely_infected(build(flows, dict.fromkeys("SAIR", 1))) == ["A", "I"]
    flows = ["S -> I : S*Y/(S + I)", "I -> S : I", "X -> Y : X*I/(S + I)", "Y -> : Y", "-> X : X + Y"]
    assert likely_infected(build(flows, dict.fromkeys("SIXY", 1))) == ["I", "Y"]
    flows = ["S -> I : S*W/(1 + W)", "I -> R : I", "-> W : I", "W -> : W"]
    assert likely_infected(build(flows, dict.fromkeys("SIRW", 1))) == ["I", "W"]


@needs_data
@pytest.mark.parametrize("path", PUBLISHED, ids=[path.stem for path in PUBLISHED])
def test_published_models_match_libroadrunner(path):
    model, known = ew.load(path), json.loads((SHARED / "reference/sbml-trajectories.json").read_text())[path.name]
    run = ew.simulate(model, known["t"][-1], len(known["t"]))
    for key, series in known["state"].items():
        assert run.state[key] == pytest.approx(series, abs=1e-5 * np.abs(series).max())
    assert any("a guess" in note for note in run.notes)
    assert ew.analyze(model, at=0, budget=1).R0 > 0
