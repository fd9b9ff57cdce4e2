"""EIOPA's workbook of risk-free rates, or one of its sheets saved as text."""

import re

import numpy as np

from spcli.errors import InputError
from spcli.reading.curves.meaning import of_zero_rates, quotes_in
from spcli.reading.curves.rates import CurveFile, curve_from
from spcli.reading.market_table import MarketTable
from spcli.reading.place import Header
from spcli.scenario.curve import FileCurve
from spcli.support.dates import parse_dates
from spcli.support.names import listed, normalised

_EIOPA = of_zero_rates("EIOPA risk-free rates", "decimal", "annual")
SHEETS = {False: "RFR_spot_no_VA", True: "RFR_spot_with_VA"}

_PARAMETER_ROWS = {"coupon_freq", "llp", "ufr"}
# EUR_30_06_2026_SWP_LLP_20_EXT_40_UFR_3.30
_CODE = re.compile(r"([A-Za-z]+)_(\d\d?_\d\d?_\d{4})_")


def label_column(header: Header) -> int | None:
    """The column of parameter names and then maturities; None if this is not EIOPA's layout."""
    cells = ((place, cell) for row in header.below[:10] for place, cell in enumerate(row.cells[:4]))
    return next((place for place, cell in cells if normalised(cell) in _PARAMETER_ROWS), None)


def is_uncalculated(header: Header) -> bool:
    """The shocked sheets are formulas, whose names of countries are then blank, and whose rates are placeholders."""
    countries = [label for label in header.labels if normalised(label) not in ("", "main_menu")]
    return all(label.startswith(("=", "#")) or label == "0" for label in countries)


def read_eiopa(table: MarketTable, terms: FileCurve) -> CurveFile:
    header, labels = table.header, label_column(table.header) or 0
    codes = {place: match for place, cell in enumerate(header.below[0].cells) if (match := _CODE.match(cell))}
    column = _country_column(header, codes, labels, terms.country or "Euro")
    if terms.country is None:
        table.note("EIOPA's curve for the Euro; curve.country picks another")
    rows = [row for row in header.sheet.head if normalised(row[labels]) == "va"]
    named = re.search(r"(no|with)_va", normalised(header.sheet.name or ""))
    adjusted = named[1] == "with" if named else any(re.search("[1-9]", row.text) for row in rows)
    words = f"{'with' if adjusted else 'without'} the volatility adjustment"
    if terms.volatility_adjustment is None:
        if adjusted and header.sheet.name and terms.sheet is None:
            raise InputError(f"found only the curve {words}; set curve.volatility_adjustment = true to use it")
        table.note(f"EIOPA's curve {words}; curve.volatility_adjustment picks the other")
    elif terms.volatility_adjustment != adjusted:
        raise InputError(
            f"curve.volatility_adjustment: this sheet is the one {words}; use the workbook's sheet "
            f"{SHEETS[terms.volatility_adjustment]}, or remove the key to take this one"
        )
    table.keep(np.logical_or.accumulate(table.matching(labels, r"^\d")))
    quotes = quotes_in(table, column, table.valid_numbers(labels, needed=True).values.tolist())
    spelling = codes[column][2].replace("_", ".") if column in codes else ""
    table.day = parse_dates([spelling], "day-first", "")[spelling]
    if terms.date and table.day and terms.date != table.day:
        raise InputError(f"curve.date: the file has no curve for {terms.date}, only for {table.day}; use that date")
    picked = {"country": header.headings[column], "volatility_adjustment": adjusted}
    if adjusted and rows and (in_basis_points := re.fullmatch(r"(-?\d+)([.,]0*)?", rows[0][column])):
        picked["stated_adjustment"] = int(in_basis_points[1]) / 1e4
    return curve_from(table, _EIOPA, quotes, terms, **picked)


def _country_column(header: Header, codes: dict[int, re.Match[str]], labels: int, country: str) -> int:
    countries = {place: name for place, name in enumerate(header.names) if name and place != labels}
    for place, name in countries.items():
        if normalised(country) in (name, codes[place][1].lower() if place in codes else name):
            return place
    offered = listed((header.labels[place] for place in countries), 60)
    raise InputError(f"curve.country: the file has no {country!r}; use one of {offered}")
