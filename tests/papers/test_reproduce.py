import pytest

from epiwary.cli.main import main
from epiwary.papers.reproduce import PAPERS


def test_a_page_has_figures_and_verdicts(tmp_path):
    assert main(["reproduce", "guo", "--out", str(tmp_path / "new")]) == 0
    page = (tmp_path / "new/guo.html").read_text()
    assert page.count("<img") == 2 and page.count("globally stable (proved)") >= 3 and "<td>refuted</td>" in page


@pytest.mark.parametrize(("paper", "numbers"), [("sun", "23456"), ("memarbashi", "234"), ("blom", "1234567")])
def test_every_figure_is_drawn(paper, numbers):
    assert [caption[:7] for _, caption in PAPERS[paper].figures()] == [f"Fig. {n}." for n in numbers]
