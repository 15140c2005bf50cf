"""The reference cases in tests/data, and small helpers that many tests share."""

import json
from pathlib import Path

import pytest

import epiwary as ew

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
CASES = [case for name in ("sis", "blom") for case in json.loads((ROOT / f"tests/data/{name}-values.json").read_text())]
MEAN_FIELD = [case for case in CASES if case["model"] != "blom-lattice"]
LATTICE = [case for case in CASES if case["model"] == "blom-lattice"]
FIG_4B = {"N": 10, "beta": 1, "alpha": 5, "mu": 0.1, "nu": 0.5, "u": 0.01}

needs_data = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the outside data in ../shared/data is absent")


def over(cases):
    return pytest.mark.parametrize("case", cases, ids=[f"{case['model']} {case['case']}" for case in cases])


def model_of(case):
    return ew.load(case["model"], allow_negative=True).set(case["parameters"])


def case_named(model, name):
    return next(case for case in CASES if (case["model"], case["case"]) == (model, name))


def build(flows, start, infected=(), aware=(), let=None, events=(), **parameters):
    return ew.Model(
        flows=flows, compartments=start, parameters=parameters, infected=infected, aware=aware, let=let, events=events
    )


def closed_sir(size=1.0, seed=0.01, beta=0.5, gamma=0.2):
    start = {"S": size - seed, "I": seed, "R": 0}
    return build(["S -> I : beta*S*I/N", "I -> R : gamma*I"], start, ["I"], beta=beta, gamma=gamma, N=size)


def value_of(formula, **values):
    """A formula's text, read back through a model."""
    model = build(["x -> : 0*x"], {"x": 1}, let={"result": str(formula)}, **values)
    return ew.simulate(model, 1, 2).observables["result"][0]
