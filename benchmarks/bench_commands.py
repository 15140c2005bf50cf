"""Time and memory of whole commands, start-up included."""

import tempfile
import time
from pathlib import Path

import harness

import epiwary as ew
from epiwary import catalog

EXAMPLES = Path(__file__).parent.parent / "examples"


def first_run() -> float:
    began, model = time.perf_counter(), ew.load(EXAMPLES / "masks.toml")
    ew.simulate(model, 100)
    return time.perf_counter() - began


def main(folder: str) -> None:
    rows = [["from load to a first run, in Python", f"{first_run():.2f}", None]]
    school = EXAMPLES / "school.toml", EXAMPLES / "school.csv"
    grid = "--vary", "aI=0.1:3:1000", "--vary", "nu=0.2:2:1000"
    commands = {
        "--help": [("--help",)],
        "analyze, the slowest catalog model": [("analyze", name) for name in catalog.names()],
        "analyze blom-lattice --pairs 8": [("analyze", "blom-lattice", "--pairs", 8)],
        "fit, the school": [
            ("fit", *school, "--observe", "in_bed=I", "--estimate", "beta,gamma", "--t0", "1978-01-21")
        ],
        "sweep, a million sets": [
            ("sweep", "blom-sir", *grid, "--until", 100, "--measure", "peak(I)", "--measure", "I")
        ],
        "reproduce all": [("reproduce", "all", "--out", folder)],
    }
    for label, each in commands.items():
        seconds, memory, _ = max(harness.command(*words) for words in each)
        rows.append([label, f"{seconds:.2f}", f"{memory:.0f}"])
    harness.report("Whole commands", ["", "s", "MB"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
