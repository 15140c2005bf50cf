import json

import numpy as np
import pytest
from reference import ROOT, SHARED, build, closed_sir, needs_data
from scipy import optimize, stats

import epiwary as ew
from epiwary.cli.main import main
from epiwary.formats.series import Reading, read_table
from epiwary.inference import problem

SCHOOL, COUNTS = ew.load(ROOT / "examples/school.toml"), ROOT / "examples/school.csv"
TOWN = closed_sir(10_000, 10)
DAYS = np.arange(61)
CASES = -np.diff(ew.simulate(TOWN, 60, 61).state["S"])


def school(observe="I", estimate="beta,gamma", **options):
    return ew.fit(SCHOOL, COUNTS, {"in_bed": observe}, estimate, t0="1978-01-21", **options)


def town(data, **options):
    return ew.fit(
        TOWN.set(beta=1, gamma=0.1), data, {"y": "new(S -> I)"}, "beta,gamma", **{"t0": 0, "starts": 4} | options
    )


def values(result):
    return [each.value for each in result.estimates.values()]


def test_the_school_outbreak_as_a_command(tmp_path, capsys):
    options = ["--observe", "in_bed=I", "--estimate", "beta,gamma", "--t0", "1978-01-21", "--json"]
    saved = ["--save-model", str(tmp_path / "m.toml"), "--report", str(tmp_path / "r.html")]
    assert main(["fit", str(ROOT / "examples/school.toml"), str(COUNTS), *options, *saved]) == 0
    result = json.loads(capsys.readouterr().out)
    assert [x["value"] for x in result["estimates"].values()] == pytest.approx([1.689435, 0.476116], abs=1e-6)
    assert (result["log_likelihood"], result["aic"]) == pytest.approx((-76.28908, 156.57816), abs=1e-5)
    assert "overdispersed" in result["notes"][0]
    assert pytest.approx(result["R0"]["value"]) == ew.analyze(ew.load(tmp_path / "m.toml")).R0


@pytest.mark.parametrize("noise", ["poisson", "negbin"])
def test_each_end_of_an_interval_loses_the_chi_squared_threshold(noise):
    result = school(noise=noise)
    y = result.series["in_bed"].observed

    def log_likelihood(beta, gamma, k=None):
        mean = ew.simulate(SCHOOL.set(beta=beta, gamma=gamma), 14, 15).state["I"][1:]
        return (stats.poisson.logpmf(y, mean) if k is None else stats.nbinom.logpmf(y, k, k / (k + mean))).sum()

    spread = [each.value for each in result.noise.values()]
    assert log_likelihood(*values(result), *spread) == pytest.approx(result.log_likelihood, abs=1e-7)
    for end, rates in (
        (result.estimates["beta"].upper, lambda end, gamma: (end, gamma)),
        (result.R0.lower, lambda end, gamma: (end * gamma, gamma)),
    ):
        best = optimize.minimize(
            lambda x, end=end, rates=rates: -log_likelihood(*rates(end, np.exp(x[0])), *np.exp(x[1:])),
            np.log([0.47, *spread]),
            method="Nelder-Mead",
        )
        assert result.log_likelihood + best.fun == pytest.approx(1.9207, abs=3e-3)


@pytest.mark.parametrize(("noise", "size"), [("normal", 1), ("poisson", 1e9), ("negbin", 1e6)])
def test_data_without_noise_give_the_truth_within_very_narrow_intervals(noise, size):
    model = closed_sir(size, size / 100)
    result = ew.fit(
        model.set(beta=400, gamma=0.1), ew.simulate(model, 40, 21).to_frame(), {"I": "I"}, "beta,gamma", noise=noise
    )
    for each, truth in zip([*result.estimates.values(), result.R0], (0.5, 0.2, 2.5), strict=True):
        assert each.status == "identified" and 0.99 * truth < each.lower < truth < each.upper < 1.01 * truth


@pytest.mark.parametrize("seed", range(3))
def test_a_first_guess_in_the_wrong_units_does_no_harm(seed):
    model = ew.load("sir").set(N=763, mu=0).start(S=762, I=1)  # its beta is not divided by N
    result = ew.fit(model, COUNTS, {"in_bed": "I"}, "beta,alpha", t0="1978-01-21", seed=seed)
    assert values(result) == pytest.approx([1.689435 / 763, 0.476116], rel=1e-5)


def test_normal_noise_gives_the_t_interval_of_a_straight_line():
    t, rng = np.arange(1.0, 9), np.random.default_rng(1)
    y = 5 + 2 * t + rng.normal(0, 0.5, 8)
    result = ew.fit(build(["-> x : a"], {"x": 1}, a=1), {"t": t, "y": y}, {"y": "x"}, "a,x", t0=0, noise="normal")
    line, slope = stats.linregress(t, y), result.estimates["a"]
    half = stats.t.ppf(0.975, 6) * line.stderr
    assert (slope.value, slope.lower, slope.upper) == pytest.approx(
        (line.slope, line.slope - half, line.slope + half), abs=1e-4
    )
    assert result.R0 is None


@pytest.mark.parametrize("noise", ["poisson", "negbin", "normal"])
def test_gradients_are_exact_with_events_starts_fractions_and_two_series(noise):
    flows = ["S -> I : beta*S*I/1000", "I -> R : min(gamma*I, 40)"]
    model = build(
        flows,
        {"S": "1000 - I", "I": 5, "R": 0},
        events=[{"at": 7.5, "set": {"beta": "beta*cut"}}],
        beta=0.7,
        gamma=0.2,
        cut=0.6,
    )
    observe, spans = {"a": "rho*new(S -> I)", "b": "R"}, problem.read_unknowns("beta,gamma,cut,I,rho")
    model = problem.with_fractions(model, spans, list(observe.values()))
    table = read_table({"t": DAYS[1:21], "a": DAYS[1:21] % 7 + 9, "b": DAYS[1:21] ** 2}, list(observe), Reading(t0=0))
    likelihood = problem.likelihood_of(
        model, problem.series_of(model, table, observe, ["b"], None, False, []), spans, noise
    )
    z = likelihood.coordinates([[each.guess for each in likelihood.unknowns]])
    steps = 1e-5 * np.eye(z.size)
    assert likelihood.prediction.exact
    assert likelihood.slope(z).gradient[0] == pytest.approx(
        (likelihood(z + steps) - likelihood(z - steps)) / 2e-5, rel=1e-5
    )


def test_the_day_of_a_lockdown_can_be_estimated():
    flows = ["S -> I : if(t < day, 0.5, 0.15)*S*I/10000", "I -> R : gamma*I"]
    model = build(flows, {"S": 9990, "I": 10, "R": 0}, ["I"], day=12.3, gamma=0.2)
    data = {"t": DAYS[:41], "y": ew.simulate(model, 40, 41).state["I"]}
    result = ew.fit(model.set(day=20), data, {"y": "I"}, "day,gamma", starts=8)
    assert values(result) == pytest.approx([12.3, 0.2], rel=1e-5)
    assert any("central differences" in note for note in result.notes)


def test_counts_totals_weeks_and_gaps_all_recover_the_truth():
    t, thinned = DAYS[1:], np.delete(np.arange(60), [10, 11, 20, 33])
    uneven = np.array([3, 4, 6, 10, 11, 15, 18, 24, 25, 30, 37, 40, 48])
    forms = [
        ({"t": t, "y": CASES}, {}),
        ({"t": t, "y": CASES}, {"weekly": True}),
        ({"t": t, "y": CASES}, {"window": (9, 40)}),
        ({"t": t, "y": np.cumsum(CASES)}, {"cumulative": ["y"]}),
        ({"t": t, "y": np.cumsum(CASES) + 500}, {"cumulative": ["y"], "window": (9, None)}),
        ({"t": t, "y": np.where(t % 9, CASES, np.nan)}, {}),
        ({"t": t[thinned], "y": CASES[thinned]}, {}),
        ({"t": t[thinned], "y": np.diff(np.cumsum(CASES)[thinned], prepend=0)}, {}),
        ({"t": uneven, "y": np.diff(np.cumsum(CASES)[uneven - 1], prepend=0)}, {}),
        ({"week starting": DAYS[:56:7], "y": CASES[:56].reshape(8, 7).sum(axis=1)}, {}),
    ]
    for data, options in forms:
        assert values(town(data, **options)) == pytest.approx([0.5, 0.2], rel=1e-6)


def test_what_is_left_out_or_unclear_is_said():
    totals = np.cumsum(CASES)
    totals[30] = totals[28]
    result = town({"t": DAYS[1:], "y": totals}, cumulative=["y"])
    assert values(result) == pytest.approx([0.5, 0.2], rel=1e-6) and result.observations == 59
    assert any("falls at 31" in note and "line 32" in note for note in result.notes)
    assert any("pass --t0 0" in note for note in town({"t": DAYS[1:], "y": CASES}, t0=None).notes)
    assert any("--cumulative y" in note for note in town({"t": DAYS[1:], "y": np.cumsum(CASES)}).notes)
    with pytest.raises(ew.InputError, match=r"line 5 follows a gap.*--interval previous"):
        town({"t": [1, 2, 3, 5, 6], "y": [1, 2, 0, 2, 1]})


def test_unidentifiable_and_bounded_parameters_are_named():
    model = build(["S -> I : c*p*S*I/763", "I -> R : gamma*I"], SCHOOL.initial, ["I"], c=10, p=0.1, gamma=0.5, idle=1)
    result = ew.fit(model, COUNTS, {"in_bed": "I"}, "c,p,gamma,idle", t0="1978-01-21")
    assert [x.status for x in result.estimates.values()] == ["not identifiable"] * 2 + [
        "identified",
        "not identifiable",
    ]
    assert (result.estimates["c"].upper, result.R0.status) == (None, "identified")
    assert result.R0.lower == pytest.approx(school().R0.lower, rel=1e-4)
    assert "c and p are not identifiable" in result.notes[0]
    bounded = school(estimate={"beta": (0, 1.5), "gamma": None})
    assert (bounded.estimates["beta"].status, bounded.estimates["beta"].upper) == ("on a bound", pytest.approx(1.5))
    assert "beta sits on a bound" in bounded.notes[0]


def test_bands_hold_the_uncertainty_of_the_estimates_and_the_true_model_ranks_first():
    y = np.random.default_rng(3).poisson(CASES[:24])
    wrong = build(["S -> I : beta*S/100", "I -> R : gamma*I"], TOWN.initial, ["I"], beta=0.5, gamma=0.2)
    data, observe = {"t": DAYS[1:25], "y": y}, {"y": "new(S -> I)"}
    ranking = ew.fit([wrong, TOWN], data, observe, "beta,gamma", t0=0, holdout=8, forecast=6, starts=8)
    best, other = ranking.fits
    curve = best.series["y"]
    assert "N" in best.model.parameters and best.aic < other.aic
    assert best.held_back["y"].mean_absolute_error < other.held_back["y"].mean_absolute_error
    assert curve.part.tolist() == ["fitted"] * 16 + ["held back"] * 8 + ["forecast"] * 6
    assert (curve.lower < CASES[:30]).all() and (CASES[:30] < curve.upper).all()
    nudged = [best.model.set({key: each.value + 1e-6}) for key, each in best.estimates.items()]
    slopes = np.array([-np.diff(ew.simulate(each, 30, 31).state["S"]) - curve.expected for each in nudged]) / 1e-6
    covariance = np.linalg.inv(slopes[:, :16] / curve.expected[:16] @ slopes[:, :16].T)
    variance = curve.expected[23] + slopes[:, 23] @ covariance @ slopes[:, 23]  # of the noise, and of the estimates
    assert variance > 2 * curve.expected[23]
    assert curve.upper[23] - curve.lower[23] == pytest.approx(3.92 * np.sqrt(variance), rel=0.2)
    assert "held-back error of y" in ew.report(ranking) and len(ranking.to_frame()) == 2


def test_the_posterior_of_a_poisson_rate_is_its_gamma_distribution():
    data = {"t": [1, 2, 3, 4], "y": [3, 7, 4, 6]}
    result = ew.fit(build(["-> x : a"], {"x": 0}, a=1), data, {"y": "new(-> x)"}, "a", t0=0, posterior=True)
    assert result.posterior.converged
    assert list(result.posterior.summary["a"].values()) == pytest.approx(
        stats.gamma.ppf([0.5, 0.025, 0.975], 20) / 4, rel=0.05
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimate": "bta"}, 'Did you mean "beta"'),
        ({"observe": "peak(I)"}, "at each time"),
        ({"noise": "gauss"}, "unknown noise"),
        ({"observe": "0*I"}, "is 3 at 1978-01-22, where the model expects none"),
        ({"holdout": 14}, "too little"),
        ({"weekly": True}, "sums counts"),
        ({"window": ("1990-01-01", None)}, "no row lies in the window"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(ew.InputError, match=message):
        school(**options)


def test_saving_a_fit_never_overwrites_its_data(tmp_path):
    (data := tmp_path / "d.csv").write_text(COUNTS.read_text())
    with pytest.raises(ew.InputError, match="never overwritten"):
        ew.save(ew.fit(SCHOOL, data, {"in_bed": "I"}, "beta", starts=2), data)
    assert data.read_text() == COUNTS.read_text()


@needs_data
def test_italy_is_read_as_it_is():
    models = [ew.load(name).set(N=59_641_488) for name in ("seir", "seir-behaviour")]
    data, estimate = SHARED / "data/dpc-covid19-ita-andamento-nazionale.csv", "beta,I,half,memory,fatigue"
    options = {"cumulative": ["deceduti"], "window": (None, "2020-12-31"), "t0": "2020-02-01", "weekly": True}
    ranking = ew.fit(models, data, {"deceduti": "0.01*new(I -> *)"}, estimate, noise="negbin", **options)
    assert [each.model._origin for each in ranking.fits] == ["seir-behaviour", "seir"]
    assert any("falls at 2020-06-24" in note for note in ranking.notes)
