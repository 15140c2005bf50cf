"""Events per second on one thread: the exact method beside rebop, and networks beside EoN's fast_SIS."""

from harness import best_of, report  # isort: skip

import subprocess
import sys

import EoN
import networkx
import rebop

import epiwary as ew

PEOPLE = 100_000
SUN, SIS = ew.load("sun-sis"), ew.load("sis").start(S=0.9, I=0.1)
SCALING = """
import re, sys, time, epiwary as ew
from epiwary.simulation.ensemble import layers_of
size = int(sys.argv[1])
model, (graph,) = ew.load("sis").start(S=0.4, I=0.6), layers_of(1, f"regular:{size}:8")
ew.simulate(model, 1e-6, network=graph)
start = time.perf_counter()
events = ew.simulate(model, 1e7 / size, network=graph, seed=1).events
seconds = time.perf_counter() - start
print(seconds / events * 1e9, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024)
"""


def with_rebop() -> float:
    """sun-sis as mass-action reactions. Gives the share infected at the end."""
    p, system = SUN.parameters, rebop.Gillespie()
    for who, ill, exposure in (("Sn", "In", 1), ("Sa", "Ia", p["sigma2"])):
        for source, strength in (("In", 1), ("Ia", p["sigma1"])):
            system.add_reaction(p["beta"] * exposure * strength / PEOPLE, [who, source], [ill, source])
    for who, aware, rate in (("Sn", "Sa", p["alpha1"]), ("In", "Ia", p["alpha2"])):
        for source in ("Sa", "Ia"):
            system.add_reaction(rate / PEOPLE, [who, source], [aware, source])
    for old, new, rate in (("Sa", "Sn", p["omega1"]), ("Ia", "In", p["omega2"]), ("In", "Sn", p["gamma"])):
        system.add_reaction(rate, [old], [new])
    system.add_reaction(p["theta"] * p["gamma"], ["Ia"], ["Sa"])
    run = system.run({c: round(x * PEOPLE) for c, x in SUN.initial.items()}, tmax=100, nb_steps=100, rng=1)
    return float(run["In"][-1] + run["Ia"][-1]) / PEOPLE


def well_mixed() -> None:
    rows = []
    for runs in (1, 32):
        seconds, result = best_of(
            4, lambda runs=runs: ew.simulate(SUN, 100, population=PEOPLE, runs=runs, seed=1, threads=1)
        )
        rows.append(
            [
                f"epiwary, {runs} run{'s' * (runs > 1)}",
                result.events / seconds,
                result.state["In"][-1] + result.state["Ia"][-1],
            ]
        )
    seconds, infected = best_of(4, with_rebop)
    rows.insert(0, ["rebop", result.events / result.runs / seconds, infected])  # it counts none, so take the mean
    lines = [[tool, f"{pace / 1e6:.1f}", f"{pace / rows[0][1]:.1f}", f"{end:.3f}"] for tool, pace, end in rows]
    report(
        "sun-sis, 100,000 people, to t = 100",
        ["tool", "million events/s", "against rebop", "infected at the end"],
        lines,
    )


def on_networks() -> None:
    graph = networkx.random_regular_graph(8, 10_000, seed=1)
    seconds, (times, _, infected) = best_of(2, lambda: EoN.fast_SIS(graph, 1.8 / 8, 0.6, rho=0.1, tmax=40))
    rows = [["EoN fast_SIS", len(times) / seconds, infected[-1] / 10_000]]
    matrix = networkx.to_scipy_sparse_array(graph)
    seconds, result = best_of(5, lambda: ew.simulate(SIS, 40, network=matrix, seed=1, threads=1))
    rows.append(["epiwary", result.events / seconds, result.state["I"][-1]])
    lines = [[tool, f"{pace / 1e3:.0f}", f"{pace / rows[0][1]:.1f}", f"{end:.3f}"] for tool, pace, end in rows]
    report(
        "SIS on a random 8-regular graph of 10,000, to t = 40",
        ["tool", "thousand events/s", "against EoN", "infected at the end"],
        lines,
    )
    sizes = (10**4, 10**5, 10**6)
    outputs = [subprocess.check_output([sys.executable, "-c", SCALING, str(size)], text=True).split() for size in sizes]
    report(
        "Cost by size",
        ["nodes", "ns per event", "peak MB"],
        [[f"{n:,}", *(round(float(x)) for x in out)] for n, out in zip(sizes, outputs, strict=True)],
    )


if __name__ == "__main__":
    well_mixed()
    on_networks()
