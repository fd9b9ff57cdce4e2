"""Excel 97-2003 workbooks (.xls)."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xlrd

from spcli.errors import InputError
from spcli.reading.cell_formats import cell_text
from spcli.reading.sheet import Body, Limits, Row, Sheet, gathered


class OldWorksheet(Sheet):
    def __init__(self, book: Any, name: str, limits: Limits) -> None:
        self._book, self._limits = book, limits
        self.name, self.counts_from_1904 = name, bool(book.datemode)

    def rows(self) -> Iterator[Row]:
        with _refusing_damage():
            sheet = self._book.sheet_by_name(self.name)
            self._limits.check_cells(sheet.nrows * sheet.ncols)
            for row in range(sheet.nrows):
                texts = [self._text(cell) for cell in sheet.row(row)]
                if any(map(str.strip, texts)):
                    yield Row(row + 1, texts)

    def body(self, header: Row) -> Body:
        return gathered((row for row in self.rows() if row.line > header.line), header.width, self._limits, True)

    def _text(self, cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = self._book.format_map.get(self._book.xf_list[cell.xf_index].format_key)
            return cell_text(cell.value, (style and style.format_str) or "General")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, self._book.datemode), "")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        return str(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)


def old_worksheets(content: bytes, limits: Limits) -> list[Sheet]:
    with _refusing_damage():
        # xlrd prints its warnings, which would land in the command's output.
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
        )
        return [OldWorksheet(book, name, limits) for name in book.sheet_names()]


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:  # xlrd lets through whatever its parser raises
        raise InputError(
            "this workbook is password-protected or damaged, or is another Office document; "
            "open it in a spreadsheet and save it as .xlsx, with no password"
        ) from None
