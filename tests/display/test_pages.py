import re
from xml.etree import ElementTree

import pytest

import epiwary as ew
from epiwary.display.style import rendered

HOSTILE = r"<script>alert(1)</script> $\bad$ 100% {{ 7*7 }}"


@pytest.fixture(scope="module")
def analysis():
    return ew.analyze(ew.load("guo-sis")._rebuilt(title=HOSTILE, source=HOSTILE))


def test_the_report_is_self_contained_and_keeps_text_as_text(analysis):
    page = ew.report(analysis)
    assert "<script" not in page and "&lt;script&gt;" in page and "{{ 7*7 }}" in page
    assert (
        all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', page)) and page.count("<img") == 2
    )
    assert all(ElementTree.fromstring(formula).tag == "math" for formula in re.findall("<math.*?</math>", page))


def test_latex_has_the_formulas_and_escapes_text(analysis):
    text = ew.latex(analysis)
    assert r"R_0 &= \frac{{\Lambda}\,{\beta}_{1}}{{\mu}\,\left({\mu} + {\gamma}\right)}" in text and r"\bad" not in text


def test_a_planar_model_gets_nullclines(analysis):
    assert sum("nullcline" in text.get_text() for text in ew.plot(analysis).axes[1].get_legend().get_texts()) == 2


def test_a_title_is_not_read_as_mathematics(analysis):
    assert rendered(ew.plot(ew.simulate(analysis.model, 1)), "png").startswith(b"\x89PNG")
