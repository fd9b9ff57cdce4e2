import hashlib
import io
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reading.samples import SAVED, as_text, as_workbook, read_table

from spcli.errors import InputError
from spcli.reading.cells.delimited import Delimited
from spcli.reading.cells.sheet import Limits
from spcli.support.dates import parse_dates

POLICIES = [["Policy ID", "IssueAge", "fund"], ["007", 40, 1234.5], ["A, b", 51, 0.25]]


def read(path, **options):
    return read_table(path, **options)


def column(saved, *cells):
    return read(saved(as_text([["policy_id", "fund"], *(["a", cell] for cell in cells)], ";")))


def repacked(content, name, change):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as new:
        for entry in old.namelist():
            new.writestr(entry, change(old.read(entry)) if entry == name else old.read(entry))
    return stream.getvalue()


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_table(saved, way):
    path = saved(SAVED[way](POLICIES))
    table = read(path)
    assert table.text("policy_id")[0] == "007"
    assert table.numbers("fund").values[:2].tolist() == [1234.5, 0.25]
    assert table.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()


def test_the_header_is_the_row_with_most_hints(saved):
    table = read(saved("Fund,Growth\nPolicy ID,IssueAge,fund\n1,2,3\n"))
    assert table.names == ("policy_id", "issue_age", "fund")


def test_lines_count_blank_lines_and_line_breaks_in_cells(saved):
    table = read(saved('title\n\npolicy_id,fund\na,1\n\n"b\nc",2\n,\nd,3\n'))
    assert table.lines.tolist() == [4, 6, 9]
    assert table.text("policy_id") == ["a", "b\nc", "d"]


def test_ragged_rows_are_kept_and_named(saved):
    table = read(saved("policy_id,fund,note\na,1,x\nb,1,5,\nc\nd,2,y\ne,3,z\n"))
    assert table.text("policy_id") == list("abcde")
    assert table.ragged.tolist() == [False, True, True, False, False]
    assert (table.place(1), table.ragged_reason(1)[:30]) == ("line 3", "4 cells where the header has 3")


@pytest.mark.parametrize("rest", ["c,3\n", '"c,3\nd,4\n'])
def test_a_stray_quote_swallows_no_rows(saved, rest):
    with pytest.raises(InputError, match="line 3: a quote is not closed"):
        read(saved(f'policy_id,fund\na,1\n"b,2\n{rest}'))


@settings(max_examples=150, deadline=None, database=None)
@given(st.lists(st.lists(st.text('a1 ,"é', max_size=3), max_size=4), max_size=8))
def test_the_fast_parser_agrees_with_the_plain_one(rows):
    def content(body):
        cells = zip(body.lines.tolist(), *(column.cells.to_pylist() for column in body.columns), strict=True)
        return [row for row in cells if any(row[1:])], body.ragged

    sheet = Delimited(as_text([["a", "b", "c"], *[["1", "2", "3"]] * 9, *rows]).encode(), ",", Limits(10**6))
    header, *below = sheet.rows()
    assert content(sheet.body(header)) == content(sheet._checked(below, header, 3))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "2,000", "-3e2"], [1234.5, 2000, -300]),
        (["1.234,5", "2.000", "0,5"], [1234.5, 2000, 0.5]),
        (["1\u00a0234,5", "1'000", "\u22122"], [1234.5, 1000, -2]),
        (["1.234", "0.125"], [1.234, 0.125]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["2,5 %", "5‰", "１２"], [0.025, 0.005, 12]),
    ],
)
def test_numbers(saved, cells, values):
    assert column(saved, *cells).numbers("fund").values.tolist() == values


def test_bad_cells_are_flagged_with_a_reason(saved):
    numbers = column(saved, "1.5", "2.5", "", "n/a", "inf", "1e999", "3,5", "1,234").numbers("fund")
    assert numbers.empty.tolist() == [False, False, True] + [False] * 5
    assert numbers.unreadable.tolist() == [False] * 3 + [True] * 5
    assert "'n/a' is not a number" in numbers.reason(3)
    assert "mixes decimal points and decimal commas" in numbers.reason(6)


def test_a_number_that_reads_two_ways_needs_settling(saved):
    table = column(saved, "7", "1,234")
    with pytest.raises(InputError, match=r"line 3, column fund: '1,234' could be 1234 or 1\.234; set book\.decimal"):
        table.numbers("fund")
    assert read(table.path, decimal_mark=".").numbers("fund").values[1] == 1234
    assert table.numbers("fund", small=True).values[1] == 1.234
    assert read(saved("fund;rate\n1.234;0,02\n")).numbers("fund").values[0] == 1234
    assert read(saved("policy_id,fund\na,1.234\n")).numbers("fund").values[0] == 1.234


def test_workbook_cells_read_as_they_are_shown(saved):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in (["policy_id", "fund"], [12.0, 1.234], [42, 0.025], ["x", "2,5"], ["y", "=1+1"]):
        book.active.append(row)
    book.active["A3"].number_format, book.active["B3"].number_format = "00000", "0.0%"
    book.save(stream)
    table = read(saved(stream.getvalue()))
    numbers = table.numbers("fund")
    assert table.text("policy_id") == ["12", "00042", "x", "y"]
    assert numbers.values[:3].tolist() == [1.234, 0.025, 2.5]
    assert numbers.unreadable[3] and "no saved result" in numbers.reason(3)


def test_parquet(tmp_path):
    columns = {"Policy ID": [12345678901.0, np.nan], "fund": pa.array([1.234, None], pa.float32()), "x": [[1], []]}
    pq.write_table(pa.table(columns), tmp_path / "policies")
    table = read(tmp_path / "policies")
    assert table.text("policy_id") == ["12345678901", ""]
    assert table.numbers("fund").values[0] == 1.234
    assert table.numbers("fund").empty.tolist() == [False, True]
    assert table.place(1) == "row 2"


def test_one_of_several_sheets_must_be_chosen(saved):
    path = saved(as_workbook(Old=POLICIES[:2], New=POLICIES))
    with pytest.raises(InputError, match=r"set --sheet or book.sheet to one of 'Old', 'New'"):
        read(path)
    assert len(read(path, sheet="new")) == 2


SHEET = "xl/worksheets/sheet1.xml"
REFUSED = {
    "both called fund": b"fund,Fund \n1,2\n",
    "is empty": b" \n",
    "no header row": b"a,b\n1,2\n",
    "web page": b"<!DOCTYPE html><html></html>",
    "password-protected or damaged": b"\xd0\xcf\x11\xe0 and so on",
    "not a text file": bytes(range(256)),
    "UTF-16 text is damaged": "fund\n1".encode("utf-16")[:-1],
    "Parquet file is damaged": b"PAR1\x15 and no more",
    "workbook is damaged": as_workbook(Data=POLICIES)[:-40],
    "unpacks to": repacked(as_workbook(Data=POLICIES), SHEET, lambda xml: xml + b" " * 5_000_000),
    "entities": repacked(as_workbook(Data=POLICIES), SHEET, lambda xml: b'<!DOCTYPE a [<!ENTITY b "c">]>' + xml),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_the_file_and_the_cause(saved, cause):
    with pytest.raises(InputError, match=rf"input\.csv: .*{cause}"):
        read(saved(REFUSED[cause]))


def test_the_size_limit(saved):
    with pytest.raises(InputError, match=r"larger than the limit of 0\.001 MB"):
        read(saved("fund\n" + "1\n" * 1000), max_bytes=1000)


@pytest.mark.parametrize(
    "spelling",
    ["2025-03-04T00:00:00", "2025/3/4", "20250304", "04.03.2025", "4 Mar 2025", "04-Mar-25", "March 4, 2025", "45720"],
)
def test_date_spellings(spelling):
    assert parse_dates([spelling], None, "")[spelling] == date(2025, 3, 4)


def test_the_order_of_day_and_month_is_never_guessed():
    with pytest.raises(InputError, match="3/4/2025 could have its day or its month first; say which"):
        parse_dates(["3/4/2025"], None, "say which")
    assert list(parse_dates(["3/4/25", "6/14/61"], None, "").values()) == [date(2025, 3, 4), date(1961, 6, 14)]
    assert parse_dates(["2025-02-30", "25-03-04"], None, "") == {"2025-02-30": None, "25-03-04": None}
