"""Blom's Fig. 4b branch, its cycles to aI = 5, and the Hopf curve in (aI, nu), beside AUTO-07p; and a regime map.

AUTO gets hand-reduced Fortran, a starting point and step sizes, and is timed with its compile step. epiwary gets
the model and the ranges, and is timed in a warm process. Needs Debian's auto-07p and gfortran.
"""

from harness import FIG_4B, best_of, report  # isort: skip

import re
import subprocess
import tempfile
from pathlib import Path

import epiwary as ew

FORTRAN = """
SUBROUTINE FUNC(NDIM,U,ICP,PAR,IJAC,F,DFDU,DFDP)
  INTEGER NDIM,ICP(*),IJAC
  DOUBLE PRECISION U(NDIM),PAR(*),F(NDIM),DFDU(NDIM,*),DFDP(NDIM,*),G
  G = PAR(1)*U(3)
  F(1) = 1D0 - U(1)*U(3) - G*U(1) + 0.01D0*U(2) - 0.1D0*U(1)
  F(2) = G*U(1) - U(2)*U(3) - (PAR(2) + 0.11D0)*U(2)
  F(3) = (U(1) + U(2) - 5.1D0)*U(3)
  F(4) = PAR(2)*U(2) + 5D0*U(3) + G*(10D0 - SUM(U)) - 0.11D0*U(4)
END SUBROUTINE
SUBROUTINE STPNT(NDIM,U,PAR,T)
  INTEGER NDIM
  DOUBLE PRECISION U(NDIM),PAR(*),T
  PAR(1:2) = (/0D0, 0.5D0/)
  U = (/5.1D0, 0D0, 0.49D0/5.1D0, 5D0*0.49D0/5.1D0/0.11D0/)
END SUBROUTINE
""" + "".join(f"SUBROUTINE {name}\nEND SUBROUTINE\n" for name in ("BCND", "ICND", "FOPT", "PVLS"))
COMMON = (
    "NDIM=4, NTST=20, NCOL=4, NMX=2000, NPR=5000, DSMIN=1e-6, DSMAX=0.2, EPSL=1e-8, EPSU=1e-8, EPSS=1e-7, ILP=1, ISP=2"
)
RUNS = [
    "IPS=1, IRS=0, ICP=[1], DS=0.02, UZSTOP={1: 5}",
    "IPS=2, IRS=2, ICP=[1, 11], DS=0.02, UZSTOP={1: 5}",
    "IPS=1, IRS=2, ICP=[1, 2], ISW=2, DS=0.02, UZSTOP={1: 5, 2: [0.1, 2]}",
    "IPS=1, IRS=2, ICP=[1, 2], ISW=2, DS=-0.02, UZSTOP={1: 5, 2: [0.1, 2]}",
]


def with_auto() -> tuple[float, float]:
    """The Hopf point and the period at aI = 5."""
    objects = [str(path) for path in Path("/usr/lib/auto-07p/lib").glob("*.o")] or ["-L/usr/lib/auto-07p/lib", "-lauto"]
    with tempfile.TemporaryDirectory() as name:
        folder, outputs = Path(name), []
        (folder / "blom.f90").write_text(FORTRAN)
        subprocess.run(["gfortran", "-fopenmp", "-O", "blom.f90", *objects, "-o", "blom"], cwd=folder, check=True)
        for constants in RUNS:
            (folder / "fort.2").write_text(f"{COMMON}\n{constants}\n")
            outputs.append(subprocess.check_output(["./blom"], cwd=folder, text=True, stderr=subprocess.DEVNULL))
            if len(outputs) == 1:
                (folder / "fort.8").rename(folder / "fort.3")
    return float(re.findall(r"HB\s+\d+\s+(\S+)", outputs[0])[0]), float(re.findall(r"UZ.*\s(\S+)\n", outputs[1])[0])


def with_epiwary() -> tuple[float, float]:
    model = ew.load("blom-sir").set(FIG_4B)
    line = ew.bifurcate(model, {"aI": (0, 5)})
    plane = ew.bifurcate(model, {"aI": (0, 5), "nu": (0.1, 2)})
    assert "hopf" in [branch.type for branch in plane.branches]
    return line.points[0].parameters["aI"], line.branches[-1].period[-1]


def main() -> None:
    rounds = [
        (best_of(2, with_auto), best_of(2, with_epiwary)) for _ in range(8)
    ]  # in turns, so both meet the same load
    timed = dict(zip(["AUTO-07p, with compiling", "epiwary, warm"], map(min, zip(*rounds, strict=True)), strict=True))
    peer = next(iter(timed.values()))[0]
    rows = [[tool, f"{seconds:.3f}", f"{peer / seconds:.2f}", *values] for tool, (seconds, values) in timed.items()]
    report("Continuation", ["tool", "s", "speed against AUTO", "Hopf point", "period at aI = 5"], rows)
    seconds, _ = best_of(1, lambda: ew.regimes(ew.load("sun-sis"), {"beta": (0.1, 3, 200), "alpha1": (0.05, 1, 200)}))
    report("Regime map of sun-sis, cold", ["cells", "s"], [["200 x 200", f"{seconds:.2f}"]])


if __name__ == "__main__":
    main()
