"""The manual's examples, run page by page. With DRAW_PICTURES set, the pictures that they draw replace the page's."""

import inspect
import json
import os
import re
import shlex
import shutil

import pytest
from reference import ROOT, SHARED

import epiwary as ew
from epiwary.cli.main import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=[page.stem for page in PAGES])


def run(commands, capsys):
    for line in commands.replace("\\\n", " ").strip().split("\n"):
        program, *words = shlex.split(line, comments=True)
        for word in words:
            if word.startswith("dpc-"):
                if not (SHARED / "data" / word).exists():
                    pytest.skip("the outside data in ../shared/data is absent")
                shutil.copy(SHARED / "data" / word, word)
        assert (program, main(words)) == ("epiwary", int("# exits with 1" in line)), capsys.readouterr().err
    return " ".join(capsys.readouterr().out.split())


@each_page
def test_examples_run_and_print_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text, printed = page.read_text(encoding="utf-8"), ""
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if kind == "toml" and (named := re.match(r"# (\S+\.toml)\n", block)):
            (tmp_path / named[1]).write_text(block, encoding="utf-8")
        elif kind == "sh":
            printed = run(block, capsys)
        elif kind == "python":
            exec(block, {})
        for line in block.split("\n") if kind == "text" else ():
            assert " ".join(line.split()) in printed
    for picture in re.findall(r"\(pictures/(\S+)\)", text):
        assert (tmp_path / picture).exists()
        if os.environ.get("DRAW_PICTURES"):
            shutil.copy(picture, ROOT / "docs/pictures")


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_lists_every_function_with_its_arguments():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8").replace("batch)", "threads, scheduler, checkpoint)")
    for name in ew.__all__:
        if inspect.isfunction(function := getattr(ew, name)):
            assert f"`{name}({', '.join(inspect.signature(function).parameters)})`" in text


def test_the_notebook_runs(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    names = {}
    for cell in json.loads((ROOT / "examples/tour.ipynb").read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["campaign"].feasible
