import datetime

import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

from epiwary import InputError
from epiwary.formats.series import Reading, read_table

DAYS = [datetime.date(2020, 3, 10) + datetime.timedelta(i) for i in range(6)]
COUNTS = [3, 80, 1260, 76, 22500, 298]


def read(tmp_path, text, encoding="utf-8", column="cases", **how):
    path = tmp_path / "data.csv"
    path.write_bytes(text.encode(encoding))
    return read_table(path, [column], Reading(**how))


def lines(date="%Y-%m-%d", separator=",", number="{}", header=("date", "cases")):
    rows = [header, *((day.strftime(date), number.format(x)) for day, x in zip(DAYS, COUNTS, strict=True))]
    return [separator.join(row) for row in rows]


def is_clean(table):
    return (table.t.tolist(), table.columns["cases"].tolist(), table.clock.label(0)) == (
        [0, 1, 2, 3, 4, 5],
        COUNTS,
        "2020-03-10",
    )


@pytest.mark.parametrize(
    "form",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y%m%d",
        "%d %b %Y",
        "%B %d %Y",
        "%a %d-%b-%y",
        "%Y-%m-%dT18:00:00",
        "%G-W%V-%u",
    ],
)
def test_dates_in_any_spelling(tmp_path, form):
    assert is_clean(read(tmp_path, "\n".join(lines(form))))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("separator", "number"), [(";", "{},0"), ("\t", "{:.1f}"), (",", '"{:,.1f}"')])
def test_encodings_separators_and_number_styles(tmp_path, encoding, separator, number):
    assert is_clean(
        read(tmp_path, "\r\n".join(lines(separator=separator, number=number, header=("Daté", " CASES "))), encoding)
    )


def test_titles_remarks_totals_and_reversed_rows_are_named_not_dropped(tmp_path):
    header, *rows = lines()
    table = read(tmp_path, "\n".join(["Daily report", "", header, *rows[::-1], "", "Total,24217", "Source: here"]))
    assert is_clean(table)
    assert "line 3" in table.notes[0] and "lines 11, 12" in table.notes[1]


def test_a_total_that_also_sums_the_time_column(tmp_path):
    table = read(tmp_path, "place,day,cases\nA,1,5\nA,2,6\nA,4,7\nTotal,7,18")
    assert table.t.tolist() == [0, 1, 3] and "line 5" in table.notes[0]


def test_workbook_and_frames(tmp_path):
    book = openpyxl.Workbook()
    for row in [["A title"], [], ["Date", "Cases"], *zip(DAYS, COUNTS, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    frame = pandas.DataFrame({"when": pandas.to_datetime(DAYS), "cases": pandas.array(COUNTS, dtype="Int64")})
    for data in (tmp_path / "a.xlsx", frame, frame.set_index("when"), {"date": DAYS, "cases": COUNTS}):
        assert is_clean(read_table(data, ["cases"], Reading()))


def test_window_filter_origin_and_unit(tmp_path):
    rows = [f"{place},{row}" for row in lines()[1:] for place in ("North", "South")]
    text = "\n".join(["region,date,cases", *rows])
    with pytest.raises(InputError, match=r'lines 2 and 3 have the same time.*--where "region=North"'):
        read(tmp_path, text)
    table = read(
        tmp_path, text, where={"Region": "south"}, window=("2020-03-12", "14/03/2020"), t0="2020-03-05", unit="week"
    )
    assert np.allclose(table.t[table.inside], [1, 8 / 7, 9 / 7])
    assert table.columns["cases"][table.inside].tolist() == COUNTS[2:5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,cases\n03/04/2020,1\n04/04/2020,2", "line 2.*2020-04-03 or 2020-03-04.*--dates dmy or --dates mdy"),
        ("t;cases\n1;1,200\n2;1,500", "line 2.*--decimal"),
        ("t,cases\n1,1,200\n2,15", "line 2 has more cells"),
        ("date,cases\n2020-02-28,1\n2020-02-30,2", 'line 3: "2020-02-30" is not a date'),
        ("t,cases\n1,5\n2,<5", 'line 3: "<5" is not a number'),
        ("t,case\n1,5", 'Did you mean "case"'),
        ("1,5\n2,6", "no headings"),
        ("a,b,cases\n1,2,3", "--time"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_the_order_option_settles_ambiguous_dates(tmp_path):
    text = "date,cases\n03/04/2020,1\n04/04/2020,2"
    assert [read(tmp_path, text, dates=order).t[1] for order in ("dmy", "mdy")] == [1, 31]


@given(st.lists(st.lists(st.text('0123456789/-.,: eWJan"', max_size=11), min_size=1, max_size=3), max_size=5))
def test_any_cells_give_a_table_or_a_clear_error(tmp_path, rows):
    try:
        table = read(tmp_path, "\n".join(["t;cases", *map(";".join, rows)]))
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert (np.diff(table.t) > 0).all()
