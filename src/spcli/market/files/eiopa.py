"""EIOPA's workbook of risk-free rates, or one of its sheets saved as text."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from spcli.errors import InputError
from spcli.market.files.meaning import Clue
from spcli.market.files.quotes import Quotes, quotes_in
from spcli.market.files.rows import Rows, refuse_unread
from spcli.reading.dates import parse_dates
from spcli.reading.document import Header
from spcli.reading.names import listed, normalised
from spcli.scenario.curve import FileCurve

EIOPA = "EIOPA risk-free rates"
SHEETS = {False: "RFR_spot_no_VA", True: "RFR_spot_with_VA"}

_PARAMETER_ROWS = {"coupon_freq", "llp", "ufr"}
# EUR_30_06_2026_SWP_LLP_20_EXT_40_UFR_3.30
_CODE = re.compile(r"([A-Za-z]+)_(\d\d?_\d\d?_\d{4})_")


def may_be_eiopa(names: Sequence[str]) -> bool:
    return "main_menu" in names or "euro" in names


def label_column(header: Header) -> int | None:
    """The column of parameter names and then maturities; None if this is not EIOPA's layout."""
    below = [row for row in header.sheet.head if row.line > header.row.line][:10]
    places = (place for row in below for place, cell in enumerate(row.cells[:4]) if normalised(cell) in _PARAMETER_ROWS)
    return next(places, None)


def is_uncalculated(header: Header) -> bool:
    """The shocked sheets are formulas, whose names of countries are then blank, and whose rates are placeholders."""
    countries = [label for label in header.labels if normalised(label) not in ("", "main_menu")]
    return all(label.startswith(("=", "#")) or label == "0" for label in countries)


def read_eiopa(rows: Rows, terms: FileCurve) -> Quotes:
    table, notes = rows.table, []
    labels = label_column(table.header)
    assert labels is not None
    codes = _codes(table.header)
    column = _country_column(table.header, codes, labels, terms.country or "Euro")
    if terms.country is None:
        notes.append("EIOPA's curve for the Euro; curve.country picks another")
    adjusted = _is_adjusted(table.header, labels)
    words = f"{'with' if adjusted else 'without'} the volatility adjustment"
    if terms.volatility_adjustment is None:
        if adjusted and table.header.sheet.name and terms.sheet is None:
            raise InputError(f"found only the curve {words}; set curve.volatility_adjustment = true to use it")
        notes.append(f"EIOPA's curve {words}; curve.volatility_adjustment picks the other")
    elif terms.volatility_adjustment != adjusted:
        raise InputError(
            f"curve.volatility_adjustment: this sheet is the one {words}; use the workbook's sheet "
            f"{SHEETS[terms.volatility_adjustment]}, or remove the key to take this one"
        )
    names = [normalised(cell) for cell in table.text(labels)]
    first = next((row for row, name in enumerate(names) if name[:1].isdigit()), len(table))
    table = table.only(np.arange(first, len(table)))
    maturities = table.numbers(labels, small=True)
    refuse_unread(table, labels, maturities)
    quotes = quotes_in(table, column, maturities.values.tolist(), terms)
    details = {"country": table.header.labels[column], "volatility_adjustment": adjusted}
    if adjusted and (stated := _stated_adjustment(table.header, labels, column)) is not None:
        details["stated_adjustment"] = stated
    day = _day(codes.get(column))
    clue = Clue("zero", f"its layout ({EIOPA})", certain=True)
    return Quotes(EIOPA, quotes, day, "rates", "decimal", "annual", details, tuple(notes), clue)


def _codes(header: Header) -> dict[int, re.Match[str]]:
    below = next(row for row in header.sheet.head if row.line > header.row.line)
    return {place: match for place, cell in enumerate(below.cells) if (match := _CODE.match(cell.strip()))}


def _day(code: re.Match[str] | None) -> date | None:
    spelling = code[2].replace("_", ".") if code else ""
    return parse_dates([spelling], "day-first", "")[spelling]


def _country_column(header: Header, codes: dict[int, re.Match[str]], labels: int, country: str) -> int:
    countries = {place: name for place, name in enumerate(header.names) if name and place != labels}
    for place, name in countries.items():
        if normalised(country) in (name, codes[place][1].lower() if place in codes else name):
            return place
    offered = listed((header.labels[place] for place in countries), 60)
    raise InputError(f"curve.country: the file has no {country!r}; use one of {offered}")


def _stated_adjustment(header: Header, labels: int, column: int) -> float | None:
    """As a decimal; the row VA has basis points."""
    rows = (row.cells for row in header.sheet.head if len(row.cells) > column and normalised(row.cells[labels]) == "va")
    found = re.fullmatch(r"(-?\d+)([.,]0*)?", next((cells[column].strip() for cells in rows), ""))
    return int(found[1]) / 1e4 if found else None


def _is_adjusted(header: Header, labels: int) -> bool:
    if named := re.search(r"(no|with)_va", normalised(header.sheet.name or "")):
        return named[1] == "with"
    adjustments = (
        row for row in header.sheet.head if [normalised(c) for c in row.cells[labels : labels + 1]] == ["va"]
    )
    return any(re.search("[1-9]", row.text) for row in adjustments)
