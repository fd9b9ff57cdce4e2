"""Excel 97-2003 workbooks (.xls)."""

import io
from collections.abc import Iterator
from typing import Any

import xlrd

from spcli.reading.cells.sheet import Limits, Row, Sheet, cell_text, refusing_damage

_VERY_HIDDEN = 2
# A spreadsheet signs what it saves. A script does not, and leaves empty text as the result of each formula.
_UNSIGNED = ("", "None")
_DAMAGED = (
    "this workbook is password-protected or damaged, or is another Office document; "
    "open it in a spreadsheet and save it as .xlsx, with no password"
)


class OldWorksheet(Sheet):
    def __init__(self, book: Any, place: int, limits: Limits) -> None:
        self._book, self._limits, self.is_concealed = book, limits, book._sheet_visibility[place] == _VERY_HIDDEN
        self.name, self.counts_from_1904 = book.sheet_names()[place], bool(book.datemode)

    def rows(self) -> Iterator[Row]:
        with refusing_damage(_DAMAGED):
            sheet = self._book.sheet_by_name(self.name)
            self._limits.check_cells(sheet.nrows * sheet.ncols)
            for row in range(sheet.nrows):
                if any(texts := list(map(self._text, sheet.row(row)))):
                    yield Row(row + 1, texts)

    def _text(self, cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = self._book.format_map.get(self._book.xf_list[cell.xf_index].format_key)
            return cell_text(cell.value, (style and style.format_str) or "General")
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, self._book.datemode), "")
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value and self._book.user_name.strip() in _UNSIGNED:
            return "="
        return str(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value).strip()


def old_worksheets(content: bytes, limits: Limits) -> list[Sheet]:
    with refusing_damage(_DAMAGED):
        # xlrd prints its warnings, which would land in the command's output.
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
        )
        return [OldWorksheet(book, place, limits) for place in range(book.nsheets)]
