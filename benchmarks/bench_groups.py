"""Time and memory of blom-sir over 18 and over 180 groups, as whole commands."""

import tempfile
from pathlib import Path

import harness
import numpy as np


def main(folder: Path) -> None:
    rows = []
    for count in (18, 180):
        age = np.linspace(0, 90, count)
        sizes = np.exp(-((age / 70) ** 4))
        matrix = (1 + 6 * np.exp(-(np.subtract.outer(age, age) ** 2) / 50)) * sizes  # full, and reciprocal
        np.savetxt(folder / "m.csv", matrix, delimiter=",")
        np.savetxt(folder / "n.csv", sizes)
        model, direct = (
            folder / "model.toml",
            2 * np.abs(np.linalg.eigvals(matrix)).max() / np.average(matrix.sum(axis=1), weights=sizes),
        )
        steps = {
            "stratify": (
                "stratify",
                "blom-sir",
                "--set",
                "aI=1,aA=1",
                "--contacts",
                folder / "m.csv",
                "--sizes",
                folder / "n.csv",
                "--out",
                model,
            ),
            "R0": ("sweep", model, "--vary", "beta=2:2:1", "--measure", "R0"),
            "simulate": ("simulate", model, "--until", 100),
            "analyze": ("analyze", model),
        }
        for label, words in steps.items():
            seconds, memory, printed = harness.command(*words)
            assert label not in ("R0", "analyze") or f"{direct:.6g}" in printed, printed
            rows.append([5 * count, label, f"{seconds:.1f}", f"{memory:.0f}"])
    harness.report("blom-sir over groups", ["compartments", "", "s", "MB"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
