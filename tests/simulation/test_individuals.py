"""The stochastic simulators against master equations, branching processes and the ODE."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from pytest import approx
from reference import SHARED, build, closed_sir, needs_data
from scipy.linalg import expm
from scipy.stats import chisquare

import epiwary as ew
from epiwary.simulation.graphs import graph_of

BOTH = pytest.mark.parametrize("method", ["exact", "tau"])


def assert_distributed_as(samples, chances):
    counts, likely = np.bincount(np.rint(samples).astype(int), minlength=len(chances)), chances * len(samples) > 5
    assert chisquare(counts[likely], chances[likely] / chances[likely].sum() * counts[likely].sum()).pvalue > 1e-3


@BOTH
def test_the_master_equation_of_a_small_population(method):
    k = np.arange(11)
    generator = np.diag((1.8 * k * (10 - k) / 10)[:-1], 1) + np.diag(0.6 * k[1:], -1)
    run = ew.simulate(
        ew.load("sis").start(S=0.8, I=0.2), 2, 3, method=method, population=10, runs=20_000, seed=1, measures=["10*I"]
    )
    assert_distributed_as(run.measures["10*I"], expm(2 * (generator - np.diag(generator.sum(axis=1))))[2])


@pytest.mark.parametrize("own_degree", [False, True])
def test_the_master_equation_of_a_small_weighted_graph_with_mass_media(own_degree):
    weights = np.array([[0, 1, 2, 0, 0], [1, 0, 0.5, 3, 0], [2, 0.5, 0, 0, 0], [0, 3, 0, 0, 0], [0, 0, 0, 0, 0]])
    norms = np.maximum(weights.sum(axis=1), 1e-9) if own_degree else np.full(5, weights.sum() / 5)
    states = np.array(list(itertools.product((0, 1), repeat=5)))
    generator = np.zeros((32, 32))
    for s, i in itertools.product(range(32), range(5)):
        generator[s, s ^ (16 >> i)] = (
            1 if states[s, i] else 6 * (weights[i] @ states[s]) / norms[i] / (1 + 3 * states[s].mean())
        )
    chances = (states.sum(axis=1) == 2) / 10 @ expm(generator - np.diag(generator.sum(axis=1)))
    model = build(["S -> I : 6*S*I/(1 + 3*overall(I))", "I -> S : I"], {"S": 0.6, "I": 0.4}, ["I"])
    run = ew.simulate(
        model, 1, 2, network=nx.from_numpy_array(weights), own_degree=own_degree, runs=12_000, seed=2, measures=["5*I"]
    )
    assert_distributed_as(run.measures["5*I"], np.bincount(states.sum(axis=1), chances))
    assert "isolated" in " ".join(run.notes)


@BOTH
def test_one_case_dies_out_with_chance_one_over_r0(method):
    run = ew.simulate(closed_sir(3000, 1), 60, 4, method=method, runs=3000, seed=3)
    assert (
        run.major_outbreak.value == approx(1 - 1 / 2.5, abs=0.03)
        and run.major_outbreak.lower < run.major_outbreak.value
    )


@pytest.mark.parametrize(
    "options",
    [{"population": 400_000}, {"population": 10**8, "method": "tau"}, {"network": "regular:2000:400", "runs": 8}],
)
def test_large_populations_follow_the_ode(options):
    model = ew.load("blom-sir").set(aI=2, aC=0.1).start(SU=0.9, I=0.1)
    run, mean = (
        ew.simulate(model, 6, 13, seed=4, measures=["total(I -> RA)", "total(I)"], **options),
        ew.simulate(model, 6, 13, measures=["total(I)"]),
    )
    slack = 0.001 if "method" in options else 0.02
    assert all(run.state[c] == approx(mean.state[c], abs=slack) for c in model.compartments)
    assert [x.mean() for x in run.measures.values()] == approx(
        np.array([0.5, 1]) * mean.measures["total(I)"], rel=3 * slack
    )


@pytest.mark.parametrize(
    "options",
    [
        {"runs": 400},
        {"runs": 8, "population": 50_000},
        {"runs": 400, "method": "tau"},
        {"runs": 40, "network": "lattice:100:4"},
    ],
)
def test_rates_that_change_with_time_and_events(options):
    flows = ["X -> Y : k*(if(t > 2 and t < 2.001, 300, 0) + 0.1*(1 + sin(5*t)))*X"]
    run = ew.simulate(
        build(flows, {"X": 1000, "Y": 0}, events=[{"at": 3.3, "set": {"k": 0}}], k=1), 5, 2, seed=5, **options
    )
    assert run.state["X"][-1] == approx(1000 * math.exp(-0.3 - 0.1 * (3.3 + (1 - math.cos(16.5)) / 5)), abs=3)


@BOTH
def test_an_event_moves_whole_people_and_loses_nobody(method):
    model = closed_sir(101, 10)._rebuilt(
        events=[{"when": "I >= 15", "set": {"S": "S/2", "R": "R + S/2"}, "once": True}]
    )
    paths = ew.simulate(model, 20, method=method, runs=50, seed=6).paths
    assert (sum(paths.values()) == 101).all() and (paths["S"] % 1 == 0).all()


def test_competing_exits_never_remove_anyone_twice():
    paths = ew.simulate(
        build(["X -> A : 50*X", "X -> B : 80*X", "X -> C : 3000"], {"X": 5000, "A": 0, "B": 0, "C": 0}),
        1,
        3,
        method="tau",
        runs=200,
        seed=7,
    ).paths
    assert (sum(paths.values()) == 5000).all() and paths["X"].min() == 0


@pytest.mark.parametrize(
    "options", [{"population": 300}, {"population": 3000, "method": "tau"}, {"network": "scale-free:300:4"}]
)
def test_a_seed_gives_one_result_on_any_number_of_threads(options):
    one, two, other = (
        ew.simulate(ew.load("sun-sis"), 3, runs=100, seed=seed, threads=n, **options)
        for seed, n in ((8, 1), (8, 3), (9, 1))
    )
    assert one.to_dict() == two.to_dict() and one.events != other.events


def test_a_negative_rate_is_an_error():
    for options in ({"population": 100}, {"population": 100, "method": "tau"}, {"network": "lattice:10:4"}):
        with pytest.raises(ew.ComputationError, match="negative"):
            ew.simulate(ew.load("sis").set(beta=-1), 50, seed=1, **options)


@pytest.mark.parametrize(
    ("network", "values", "start", "key", "mean"),
    [
        ("regular:10000:8", {}, {}, "I", 0.0727),
        ("regular:10000:8", {"nuI": 2}, {}, "I", 0.048),
        ("regular:10000:8", {"nuR": 4}, {"I": 0, "S": 0.45}, "R", 0.1792),
        ("lattice:100:8", {}, {}, "I", 0),
        ("lattice:100:8", {}, {}, "S", 0.4348),
        ("lattice:100:8", {"beta": 16}, {}, "I", 0.0932),
    ],
)
def test_bloms_lattice(network, values, start, key, mean):
    run = ew.simulate(ew.load("blom-lattice").set(values).start(start), 160, 161, network=network, runs=3, seed=10)
    assert run.state[key][60:].mean() == approx(mean, abs=0.004)


def test_awareness_travels_on_its_own_layer():
    model = ew.load("sun-sis").set(alpha1=3, alpha2=3, omega1=1, omega2=1)
    couples = nx.Graph([(2 * i, 2 * i + 1) for i in range(1000)])
    joined, apart = (
        ew.simulate(model, 60, network="regular:2000:8", awareness_network=layer, seed=1).state
        for layer in ("random:2000:10", couples)
    )
    assert joined["Sa"][-1] > 0.3 and apart["Sa"][-1] == 0 and apart["In"][-1] > 0.5


def test_a_population_that_is_not_balanced_is_refused():
    with pytest.raises(ew.InputError, match="births must balance deaths"):
        ew.simulate(ew.load("guo-sis").set(Lambda=1), 1, network="lattice:5:4")


@pytest.mark.parametrize(
    ("spec", "spread"),
    [
        ("regular:3000:6", (0, 0)),
        ("random:3000:6", (5.4, 6.6)),
        ("small-world:3000:6:0.1", (0.3, 1)),
        ("scale-free:3000:6", (25, 150)),
    ],
)
def test_generated_graphs_are_simple_and_have_their_degrees(spec, spread):
    graph = graph_of(spec, np.random.default_rng(0))
    assert graph.weights is None and graph.strengths().mean() == approx(6, abs=0.15)
    assert spread[0] <= graph.strengths().var() <= spread[1]


@pytest.mark.parametrize(
    "text",
    [
        "1 2 1\n2 3 1\n3 2 2\n3 3 5\n",
        "Contacts\n\nfrom;to;weight\n1;2;0,5\n2;3;1,5\n",
        "100 1 2\n120 2 3\n140 2 3\n160 3 2\n",
    ],
)
def test_edge_lists(tmp_path, text):
    (tmp_path / "edges.txt").write_text(text)
    assert graph_of(tmp_path / "edges.txt", None).strengths().tolist() == [0.5, 2, 1.5]


@needs_data
def test_the_workplace_contacts():
    graph = graph_of(SHARED / "data/workplace_InVS_tij.dat", None)
    assert (graph.size, len(graph.neighbours)) == (92, 2 * 755)


def test_pairs_are_closer_to_the_network_than_the_mean_field(tmp_path):
    result = ew.compare(ew.load("blom-lattice"), 20, network="regular:50000:8", runs=4, seed=1)
    assert result.distances["pairs"]["S"] < 0.015 < 0.05 < result.distances["mean field"]["S"]
    ew.save(ew.simulate(result.model, 1, 3, network="lattice:20:8"), tmp_path / "run.gif")
    assert (tmp_path / "run.gif").read_bytes().startswith(b"GIF89a")
