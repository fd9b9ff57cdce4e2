"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import openpyxl

from spcli.errors import InputError
from spcli.reading.cells.sheet import Limits, Row, Sheet, cell_text, refusing_damage
from spcli.support.files import size_in_words

_MAX_ROWS = 2**20
# Real sheets pack about tenfold.
_MAX_PACKING = 200
_NO_RESULT = rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>|</c>%s)"
# A script that cannot calculate saves 0 as each result, and asks whoever opens the workbook to work them out.
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
_DAMAGED = "this workbook is damaged, or declares XML entities ({}); open it in a spreadsheet and save it again"


class Worksheet(Sheet):
    def __init__(self, values: Any, formulas: Any, no_results: tuple[str, ...], limits: Limits) -> None:
        self._values, self._formulas, self._no_results, self._limits = values, formulas, no_results, limits
        self.is_concealed = values.sheet_state == "veryHidden"
        self.name, self.counts_from_1904 = values.title, values.parent.epoch.year == 1904

    def rows(self) -> Iterator[Row]:
        with refusing_damage(_DAMAGED):
            formula_rows = _cells_of(self._formulas) if self._formulas else repeat(())
            count = 0
            for line, (cells, formulas) in enumerate(zip(_cells_of(self._values), formula_rows, strict=False), 1):
                self._limits.check_cells(count := count + len(cells))
                if line > _MAX_ROWS:
                    raise InputError(f"sheet {self.name!r} has more rows than a workbook can hold; save it again")
                texts = [cell_text(cell.value, cell.number_format) for cell in cells]
                for place, formula in enumerate(formulas):
                    if formula.data_type == "f" and texts[place] in self._no_results and cells[place].data_type == "n":
                        texts[place] = formula.value if isinstance(formula.value, str) else "="
                if any(texts):
                    yield Row(line, texts)


def worksheets(content: bytes, limits: Limits) -> list[Sheet]:
    """openpyxl parses with defusedxml, so entities are refused."""
    with refusing_damage(_DAMAGED), zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that do not affect values
        _check_archive(archive, len(content), limits)
        values = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
        has_placeholders, formulas = _holds(archive, "workbook.xml", _NEVER_CALCULATED), None
        no_results = ("", "0", "0%", "1899-12-30", "00:00:00") if has_placeholders else ("",)
        if _holds(archive, "worksheets/", re.compile(_NO_RESULT % (b"|<v>0</v>" * has_placeholders))):
            formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True, keep_links=False)
        return [Worksheet(sheet, formulas and formulas[sheet.title], no_results, limits) for sheet in values.worksheets]


def _check_archive(archive: zipfile.ZipFile, packed: int, limits: Limits) -> None:
    if not any(name.endswith("workbook.xml") for name in archive.namelist()):
        raise InputError("this archive is not an .xlsx workbook; unpack it, or save the table as .xlsx or CSV")
    # zipfile never yields more than an entry declares, so the declared sizes are binding.
    unpacked = sum(entry.file_size for entry in archive.infolist())
    limit = min(limits.unpacked_bytes, _MAX_PACKING * packed)
    if unpacked > limit:
        raise InputError(
            f"unpacks to {size_in_words(unpacked)}, over the limit of {size_in_words(limit)} for this workbook; "
            "save the one sheet that is needed as CSV"
        )


def _holds(archive: zipfile.ZipFile, part: str, pattern: re.Pattern[bytes]) -> bool:
    for name in archive.namelist():
        if part in name:
            with archive.open(name) as stream:
                block = b""
                while more := stream.read(2**20):
                    if pattern.search(block := block[-64:] + more):
                        return True
    return False


def _cells_of(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some writers declare a smaller range than they fill
    rows = sheet.iter_rows()
    while True:
        with warnings.catch_warnings(action="ignore"):
            cells = next(rows, None)
        if cells is None:
            return
        yield cells
