"""Workbooks old and new, Parquet's own types, folders of parts, and tables in memory."""

import io
import uuid
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from reading.samples import read_table

from spcli.errors import InputError
from spcli.support.dates import parse_dates


def read(source, **options):
    return read_table(source, **options)


def xlsx(cells, from_1904=False):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    book.active.append(["fund"])
    for row, (value, number_format) in enumerate(cells, 2):
        book.active.cell(row, 1, value).number_format = number_format
    book.save(stream)
    return stream.getvalue()


def xls(cells, from_1904=False):
    book, stream = xlwt.Workbook(), io.BytesIO()
    book.dates_1904 = from_1904
    book.add_sheet("Notes").write(0, 0, "Nothing here")
    sheet = book.add_sheet("Données")
    sheet.write(0, 0, "fund")
    for row, (value, number_format) in enumerate(cells, 1):
        sheet.write(row, 0, value, xlwt.easyxf(num_format_str=number_format))
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize("workbook", [xls, xlsx])
def test_only_a_real_percent_format_makes_a_percentage(saved, workbook):
    formats = ["0.00%", "0.00_%", '0.00"%"', r"0.00\%", "0.00_%_);(0.00)_%", "0.0%_)", "General"]
    numbers = read(saved(workbook([(1.234, each) for each in formats]))).numbers("fund")
    assert numbers.values.tolist() == pytest.approx([1.234] * 7, rel=1e-15)
    assert numbers.signed.tolist() == [True, False, False, False, False, True, False]


@pytest.mark.parametrize("workbook", [xls, xlsx])
@pytest.mark.parametrize(("from_1904", "serial"), [(False, 45720), (True, 44258)])
def test_date_serials_follow_the_workbook(saved, workbook, from_1904, serial):
    table = read(saved(workbook([(serial, "General"), (serial, "dd/mm/yyyy"), (serial - 36525, "0")], from_1904)))
    days = parse_dates(table.text("fund"), None, "", table.header.sheet.counts_from_1904, early=True)
    assert [days[cell] for cell in table.text("fund")] == [date(2025, 3, 4), date(2025, 3, 4), date(1925, 3, 4)]


def test_an_old_workbook_names_its_sheet_and_rows(saved):
    table = read(saved(xls([(42, "00000"), ("2,5", "@"), (True, "General")])))
    assert table.text("fund") == ["00042", "2,5", "True"]
    assert table.place(1) == "sheet 'Données', row 3"
    with pytest.raises(InputError, match="password-protected or damaged"):
        read(saved(xls([(1, "0")])[:1500]))


def test_parquet_identifiers_lists_and_dates(tmp_path):
    identifier = uuid.UUID("f81d4fae-7dec-11d0-a765-00a0c91e6bf6")
    columns = {
        "policy_id": pa.array([identifier.bytes, None], pa.uuid() if hasattr(pa, "uuid") else pa.binary(16)),
        "raw": pa.array([identifier.bytes, None], pa.binary(16)),
        "fund": pa.array([[1200.0, 50.5], None]),
        "gaps": pa.array([[1, None], []], pa.large_list(pa.int32())),
        "issued": [datetime(2020, 2, 29), None],
        "kept": [1, 2],
    }
    pq.write_table(pa.table(columns), tmp_path / "book")
    table = read(tmp_path / "book")
    assert table.text("policy_id") == table.text("raw") == [str(identifier), ""]
    assert table.text("fund") == ["[1200, 50.5]", ""]
    assert table.text("gaps") == ["[1, ]", "[]"]
    assert table.text("issued") == ["2020-02-29", ""]


@pytest.fixture
def folder(tmp_path):
    book = pa.table({"policy_id": ["a", "b", "c"], "fund": [1.5, 2.0, 3.0], "product": ["x/y", "GMDB", "GMDB"]})
    pq.write_to_dataset(book, tmp_path, ["product"], basename_template="part-{i}.parquet")
    (tmp_path / "_SUCCESS").touch()
    return tmp_path


def test_a_folder_of_parts_is_one_table(folder):
    pq.write_table(pa.table({"product": ["z"], "fund": [4], "policy_id": ["d"]}), folder / "z.parquet")
    table = read(folder)
    assert table.text("policy_id") == ["b", "c", "a", "d"]
    assert table.text("product") == ["GMDB", "GMDB", "x/y", "z"]
    assert table.numbers("fund").values.tolist() == [2, 3, 1.5, 4]
    assert [table.place(row) for row in (1, 3)] == ["product=GMDB/part-0.parquet, row 2", "z.parquet, row 1"]
    (folder / "z.parquet").unlink()
    assert read(folder).sha256 != table.sha256


def test_a_folder_must_hold_one_table_and_nothing_else(folder):
    pq.write_table(pa.table({"policy_id": ["d"], "product": ["z"]}), folder / "z.parquet")
    with pytest.raises(InputError, match=r"z\.parquet and .* differ in the columns fund"):
        read(folder)
    (folder / "z.parquet").write_text("policy_id\nd")
    with pytest.raises(InputError, match=r"z\.parquet is not a Parquet file"):
        read(folder)
    (folder / "_delta_log").mkdir()
    with pytest.raises(InputError, match="export it as plain Parquet"):
        read(folder)


def test_a_frame_reads_as_its_file_would():
    frame = pd.DataFrame(
        {"Fund": [0.1 + 0.2, np.nan, 3], "mixed": [100, np.array([1.5, 2]), None], "sex": pd.Categorical(list("mfm"))},
        index=pd.Index(["007", "b", "c"], name="Policy ID"),
    )
    table = read(frame)
    assert table.names == ("policy_id", "fund", "mixed", "sex")
    assert table.numbers("fund").values[0] == 0.1 + 0.2
    assert [table.text(name)[1] for name in table.names] == ["b", "", "[1.5, 2.0]", "f"]
    assert (table.text("mixed")[2], table.place(0)) == ("", "row 1")


def test_the_hash_of_a_table_in_memory_is_of_its_content():
    arrow = pa.table({"policy_id": ["x", "a", "b"], "fund": [0, 1.5, 2]}).slice(1)
    assert read(arrow).sha256 == read(arrow.to_pandas()).sha256 != read(arrow.slice(1)).sha256
    assert len(read(arrow.slice(2))) == 0
    with pytest.raises(InputError, match="a list is not a table"):
        read([1, 2])
