import json
import signal
import subprocess
import sys

import pytest

from epiwary.cli.main import main


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_help_imports_nothing_heavy():
    code = "import sys, epiwary.cli.main as m; m._parser(); print({'numpy', 'flint', 'llvmlite'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_show_gives_a_file_that_analyze_reads(capsys):
    assert main(["show", "guo-sis", "--set", "beta2=0.2", "--out", "mine.toml"]) == 0
    assert main(["analyze", "mine.toml", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["inputs"]["parameters"]["beta2"] == 0.2 and "outside the model's assumption" in err


def test_tables_keep_text_as_text(tmp_path):
    assert (
        main(["sweep", "sis", "--vary", "beta=1:2:3", "--measure=-final(I)", "--out", "a.csv", "--plot", "a.png"]) == 0
    )
    header, first, *_ = (tmp_path / "a.csv").read_text().splitlines()
    assert header == "beta,'-final(I),failed" and float(first.split(",")[1]) == pytest.approx(-0.4)


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("analyze sun-sys", 'Did you mean "sun-sis"'),
        ("analyze sis --set S=1", "--start"),
        ("analyze sis --set beta", "NAME=VALUE"),
        ("simulate sis --until -1", "above zero"),
        ("simulate sis --until 1 --out no/where.csv", "does not exist"),
        ("simulate sis --until 1 --plot a.doc", ".png"),
        ("simulate memarbashi-sis --until 1 --start S2=-0.1", "--allow-negative"),
        ("sweep sis --vary beta=1 --until 1", "LO:HI:COUNT"),
    ],
)
def test_bad_input_exits_with_2(command, words, capsys):
    assert main(command.split()) == 2
    assert words in capsys.readouterr().err


def test_an_input_is_never_overwritten(tmp_path):
    main(["show", "sis", "--out", "mine.toml"])
    before = (tmp_path / "mine.toml").read_text()
    assert main(["show", "mine.toml", "--set", "beta=9", "--out", "./mine.toml"]) == 2
    assert (tmp_path / "mine.toml").read_text() == before


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_long_work_shows_progress_and_stops_on_ctrl_c(tmp_path):
    command = (
        "sweep blom-sir --set N=10,beta=1,alpha=5,mu=0.1,nu=0.5,u=0.01 --vary aI=2:3:1000 --until 1e6 --measure "
        "I --out a.csv --threads 1"
    )
    process = subprocess.Popen([sys.executable, "-m", "epiwary", *command.split()], stderr=subprocess.PIPE, text=True)
    assert "sweeping" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130 and not list(tmp_path.iterdir())
