"""Read a column of text as numbers, in either decimal convention."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spcli.reading.cells.arrow import Cells, distinct, from_strings, is_blank, matching, taken, to_numpy
from spcli.reading.cells.sheet import Column
from spcli.support.arrays import Bools, Floats
from spcli.support.names import quoted

DecimalMark = Literal[".", ","]
Settle = Callable[[str], DecimalMark]
"""Given a cell such as 1,234 in a column that shows no decimal mark elsewhere, names the mark or raises."""

_GRAMMAR = r"^[+-]?((\d+|[1-9]\d{{0,2}}([{groups} ']\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"
_WITH_POINT, _WITH_COMMA = _GRAMMAR.format(mark=".", groups=","), _GRAMMAR.format(mark=",", groups=".")
NO_VALUE = r"(?i)^(#?n[./]?[ad]\.?|nan|null|none|\.+|-+|:|\x{2013}|\x{2014})?$"
_CURRENCIES = "$€£¥"
_SIGNS = {"%": 100.0, "‰": 1000.0}


def never_thousands(cell: str) -> DecimalMark:
    """For rates, probabilities and ages, which cannot reach 1,234."""
    return "," if "," in cell else "."


@dataclass(frozen=True, eq=False)
class Numbers:
    cells: Cells
    values: Floats
    """NaN where empty or unreadable. 2% is 0.02."""
    empty: Bools
    signed: Bools
    """Where a percent or per-mille sign has been applied."""

    @property
    def unreadable(self) -> Bools:
        return np.isnan(self.values) & ~self.empty

    @property
    def absent(self) -> Bools:
        """Empty, or marked as having no value: NA, #N/A, a dash."""
        return matching(self.cells, NO_VALUE)

    def reason(self, row: int | np.intp) -> str:
        """Why this row has no value, and the fix."""
        cell = self.cells[row].as_py()
        if not cell:
            return "the cell is empty; fill it in"
        if cell.startswith("="):
            return (
                f"the formula {quoted(cell)} has no saved result; recalculate the workbook in a spreadsheet and save it"
            )
        if np.any(_conventions(_bare(from_strings([cell]))[0])) and set(cell).isdisjoint("eE" + _CURRENCIES):
            return f"{quoted(cell)} is in a column that mixes decimal points and decimal commas; use one of them"
        return f"{quoted(cell)} is not a number; write one such as 1234.5"


def parse_numbers(cells: Cells, settle: Settle = never_thousands, mark: DecimalMark | None = None) -> Numbers:
    """The decimal mark is `mark`, else the one that most cells show, else what `settle` says."""
    empty = is_blank(cells)
    if (plain := _plain_values(taken(cells, ~empty) if empty.any() else cells, mark)) is not None:
        values = np.full(len(cells), np.nan)
        values[~empty] = np.where(np.isfinite(plain), plain, np.nan)
        return Numbers(cells, values, empty, np.zeros(len(cells), bool))
    texts, codes = distinct(cells)
    texts, divisor = _bare(texts)
    with_point, with_comma = _conventions(texts)
    if mark is None:
        points, commas = (with_point & ~with_comma)[codes].sum(), (with_comma & ~with_point)[codes].sum()
        mark, either_way = "." if points >= commas else ",", with_point & with_comma & matching(texts, "[.,]")
        if points and commas:
            with_point, with_comma = with_point & ~either_way, with_comma & ~either_way
        elif points == commas and either_way.any():
            mark = settle(texts[either_way.argmax()].as_py())
    values, readable = np.full(len(texts), np.nan), with_point if mark == "." else with_comma
    values[readable] = _cast(pc.replace_substring_regex(taken(texts, readable), rf"[^\d{mark}eE+-]", ""), mark)
    values[np.isinf(values)] = np.nan
    return Numbers(cells, (values / divisor)[codes], empty, (divisor != 1)[codes])


def column_numbers(column: Column, settle: Settle, mark: DecimalMark | None) -> Numbers:
    """A cell that its file stores as a number has a decimal point, whatever the text around it has."""
    cells, stored = column
    numbers = parse_numbers(cells, settle, "." if stored.any() else mark)
    if stored.any() and not stored.all():
        numbers.values[~stored] = parse_numbers(taken(cells, ~stored), settle, mark).values
    return numbers


def marks_shown(cells: Cells) -> set[DecimalMark]:
    """The decimal marks of those cells that can be read in one convention only."""
    with_point, with_comma = _conventions(_bare(cells)[0])
    shown: dict[DecimalMark, Bools] = {".": with_point & ~with_comma, ",": with_comma & ~with_point}
    return {mark for mark, where in shown.items() if where.any()}


def _plain_values(cells: Cells, mark: DecimalMark | None) -> Floats | None:
    """The quick way, for a column with no bad cells, signs or thousands, whose first cells show its decimal mark."""
    letters = cells.buffers()[2].to_pybytes() if len(cells) else b""
    if mark is None:
        mark = "," if b"," in letters else "."
        if mark.encode() in letters and marks_shown(cells.slice(0, 1000)) != {mark}:
            return None
    if letters.translate(None, f"0123456789-{mark}".encode()):
        return None
    try:
        return _cast(cells, mark)
    except pa.ArrowInvalid:
        return None


def _bare(cells: Cells) -> tuple[Cells, Floats]:
    """The cells without percent signs and typographic characters, and what each sign divides by."""
    divisor = np.ones(len(cells))
    if matching(cells, "[^ -#&')-~]").any():
        # Accounts put a negative number in brackets; a bare (1) is more often a footnote's mark.
        cells = pc.replace_substring_regex(pc.utf8_normalize(cells, "NFKC"), r"^\((.*\d(?:[.,]\d.*| ?%))\)$", r"-\1")
        # Amounts in two currencies stay unread.
        if len(symbols := [symbol for symbol in _CURRENCIES if matching(cells, f"[{symbol}]").any()]) == 1:
            cells = pc.replace_substring_regex(cells, f"^(-?)[{symbols[0]}] ?| ?[{symbols[0]}]$", r"\1")
        for sign, size in _SIGNS.items():
            divisor[matching(cells, f"{sign}$")] = size
        for pattern, plain in ((" ?[%‰]$", ""), (r"^[\x{2212}\x{2013}]", "-"), (r"\x{2019}", "'")):
            cells = pc.replace_substring_regex(cells, pattern, plain)
    return cells, divisor


def _conventions(cells: Cells) -> tuple[Bools, Bools]:
    return matching(cells, _WITH_POINT), matching(cells, _WITH_COMMA)


def _cast(cells: Cells, mark: DecimalMark) -> Floats:
    return to_numpy((cells if mark == "." else pc.replace_substring(cells, ",", ".")).cast(pa.float64()))
