import pytest

from epiwary import InputError
from epiwary.formats.edges import read_edges


def read(tmp_path, text, columns=None):
    (tmp_path / "e.csv").write_text(text)
    return read_edges(tmp_path / "e.csv", columns)[1]


@pytest.mark.parametrize("heading", ["", "a,b,weight\n", "From,To,Duration\n", "who,whom,minutes\n", "# a remark\n"])
def test_headings_are_told_from_edges(tmp_path, heading):
    assert read(tmp_path, f"{heading}Ann,Bob,1.5\nBob,Cy,2") == [("Ann", "Bob", 1.5), ("Bob", "Cy", 2)]


def test_nodes_may_be_called_like_headings(tmp_path):
    assert len(read(tmp_path, "u,v\nv,w\nw,u")) == 3


def test_a_first_line_that_may_be_either_is_refused(tmp_path):
    text = "who,whom\nAnn,Bob\nBob,Cy"
    with pytest.raises(InputError, match="headings or an edge"):
        read(tmp_path, text)
    assert len(read(tmp_path, text, "i,j")) == 3
