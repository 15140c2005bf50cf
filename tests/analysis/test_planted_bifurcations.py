"""Systems whose bifurcations are known by construction, seen through a random change of coordinates."""

import numpy as np
import pytest
from pytest import approx

import epiwary as ew
from epiwary.analysis.continuation.normal_forms import bogdanov_takens
from epiwary.analysis.field import Field


def disguised(equations, seed=0, rotate=True, **parameters):
    """The system in w0, w1, ... moved to (5, 5, ...) and turned; w0 stays the first coordinate if not `rotate`."""
    size, rng = len(equations), np.random.default_rng(seed)
    mix = (
        np.linalg.qr(rng.normal(size=(size, size)))[0]
        if rotate
        else np.tril(rng.integers(-4, 5, (size, size)) / 4, -1) + np.eye(size)
    )
    back = np.linalg.inv(mix).round(15)
    lets = {f"w{i}": " + ".join(f"({back[i, j]})*(x{j} - 5)" for j in range(size)) for i in range(size)}
    mixed = {f"x{i}": " + ".join(f"({mix[i, j]})*({equations[j]})" for j in range(size)) for i in range(size)}
    return ew.Model(equations=mixed, let=lets, compartments=dict.fromkeys(mixed, 5), parameters=parameters)


def located(result):
    return [(point.type, *point.parameters.values()) for point in result.points]


def test_a_tiny_isola_is_found():
    model = ew.Model(
        equations={"x": "(1 - x)*((x - 3)^2 + (p - 0.7123)^2 - 1e-6)"}, compartments={"x": 1}, parameters={"p": 0}
    )
    result = ew.bifurcate(model, {"p": (0, 5)})
    assert located(result) == [("fold", approx(0.7113, abs=1e-10)), ("fold", approx(0.7133, abs=1e-10))]
    assert "it closes on itself" in [branch.ends[0] for branch in result.branches]


def test_a_neutral_saddle_is_no_hopf_point():
    assert not ew.bifurcate(disguised(["p*w0", "-w1"], p=0.5), {"p": (0.3, 2)}).points


@pytest.mark.parametrize(
    ("equation", "kind"), [("w0*(p - 1 - w0)", "transcritical"), ("w0*(p - 1 - w0^2)", "pitchfork")]
)
def test_branches_that_cross_inside_the_feasible_set(equation, kind):
    result = ew.bifurcate(disguised([equation, "-w1"], rotate=False, p=0), {"p": (0.3, 2)})
    assert located(result) == [(kind, approx(1, abs=1e-6))]


@pytest.mark.parametrize("seed", [1, 2])
def test_hopf_coefficient_and_fold_of_cycles(seed):
    growth = "(p + 0.6*(w0^2 + w1^2) - (w0^2 + w1^2)^2)"
    result = ew.bifurcate(
        disguised([f"{growth}*w0 - 2*w1", f"2*w0 + {growth}*w1", "w0^2 - 3*w2"], seed, p=0), {"p": (-0.5, 0.3)}
    )
    assert located(result) == [("cycle-fold", approx(-0.09, abs=1e-7)), ("hopf", approx(0, abs=1e-10))]
    assert (
        result.points[1].normal_form == approx({"omega": 2, "l1": 0.6})
        and result.points[1].criticality == "subcritical"
    )
    assert result.branches[-1].period == approx(np.pi)


def test_a_torus_point():
    cycle = ["(p - w0^2 - w1^2)*w0 - w1", "w0 + (p - w0^2 - w1^2)*w1"]
    across = ["(w0^2 + w1^2 - 0.5)*w2 - 0.3*w3", "0.3*w2 + (w0^2 + w1^2 - 0.5)*w3"]
    assert located(ew.bifurcate(disguised(cycle + across, rotate=False, p=0), {"p": (-0.2, 0.8)}))[1:] == [
        ("torus", approx(0.5, abs=1e-7))
    ]


def test_a_period_doubling():
    """Across the circle of radius r lies a band with half a twist, along which the growth rate is r - 0.5."""
    cycle = ["(p - w0^2 - w1^2)*w0 - w1", "w0 + (p - w0^2 - w1^2)*w1"]
    across = ["(w0 - 0.5)*w2 + (w1 - 0.5)*w3", "(w1 + 0.5)*w2 - (w0 + 0.5)*w3"]
    result = ew.bifurcate(disguised(cycle + across, rotate=False, p=0), {"p": (-0.2, 0.4)})
    assert located(result)[1:] == [("period-doubling", approx(0.25, abs=1e-7))]


def test_a_homoclinic_orbit():
    """The level set H = 0 of H = w1^2/2 - w0^2/2 + w0^3/3 is a loop, and the cycles are the level sets H = p."""
    model = disguised(["w1", "w0 - w0^2 - w1*(w1^2/2 - w0^2/2 + w0^3/3 - p)"], rotate=False, p=0)
    assert located(ew.bifurcate(model, {"p": (-0.3, 0.1)})) == [
        ("hopf", approx(-1 / 6)),
        ("homoclinic", approx(0, abs=1e-7)),
    ]


@pytest.mark.parametrize("seed", [3, 4])
def test_a_bogdanov_takens_point_with_a_bent_centre_manifold(seed):
    model = disguised(["w1", "p + q*w1 + 2*w0^2 + w2 - 1.5*w0*w1", "w0^2 - 2*w2"], seed, rotate=False, p=0, q=0)
    (point,) = ew.bifurcate(model, {"p": (-0.05, 0.04), "q": (-0.2, 0.3)}).points
    assert point.type == "bogdanov-takens" and point.parameters == approx({"p": 0, "q": 0}, abs=1e-9)
    assert (point.normal_form["a2"], point.normal_form["b2"]) == approx((2.5, -2))


@pytest.mark.parametrize(("a3", "kind"), [(0.7, "saddle"), (-0.7, "focus"), (-0.1, "elliptic")])
@pytest.mark.parametrize("rough", [0, 1e-7 / 3])
def test_degenerate_normal_forms(a3, kind, rough):
    model = disguised(
        ["w1", f"p - 1 + 1.5*w0*w1 + {a3}*w0^3 + 0.4*w0^2*w1 + 0.9*w0^4", "w0*w1 - w2"], 5, rotate=False, p=1
    )
    field = Field(
        model
        if not rough
        else model._rebuilt(equations={k: f"({x})*exp({rough}*(x0 - 5)^6)" for k, x in model._equations.items()})
    )
    form = bogdanov_takens(field, field.point([5, 5, 5]))
    assert [form[key] for key in ("a2", "b2", "a3", "b3", "a4")] == approx([0, 1.5, a3, 0.4, 0.9])
    assert form["type"] == kind and (form["exact"] is None) == bool(rough)
