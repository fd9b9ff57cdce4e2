"""A table with a column for each maturity and, as a rule, a row for each day; and publishers' names for its series."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spcli.errors import InputError
from spcli.reading.curves.meaning import (
    PARAMETERS,
    SURELY_DECIMAL,
    Clue,
    CurveLayout,
    CurveQuote,
    first_clue,
    note_gaps,
    of_zero_rates,
    quotes_in,
    surroundings,
)
from spcli.reading.curves.plain import maturity_columns
from spcli.reading.curves.rates import CurveFile, curve_from
from spcli.reading.market_table import MarketTable, date_column
from spcli.reading.place import Header
from spcli.reading.units import compounding_named, divisor, per_year, tenor_years, units_named
from spcli.scenario.curve import MAX_RATE, FileCurve
from spcli.scenario.file_keys import Unit
from spcli.support.names import listed, normalised

ECB = of_zero_rates("ECB yield curve", "percent")
_FED = of_zero_rates("Federal Reserve yield curve", "percent")
_CANADA = of_zero_rates("Bank of Canada zero-coupon curve", "decimal")
# One layout serves its spot, forward, real and inflation curves, so their titles must tell them apart.
_ENGLAND = CurveLayout("Bank of England yield curve", "percent", "continuous")
_AS_THE_TREASURY = Clue("par", "its columns, named as the US Treasury's", coupons_per_year=2)
_TREASURY = CurveLayout("US Treasury par yields", "percent", None, _AS_THE_TREASURY)
_ANYONE = CurveLayout("table with a row for each day")
# A normalised name, whose group is a count of periods; then the periods in a year, or None if the group is a tenor.
_NAMINGS: tuple[tuple[str, float | None, CurveLayout], ...] = (
    (r"sr_((?:\d+y)?(?:\d+m)?)", None, _ANYONE),
    (r"sveny(\d\d)", 1, _FED),
    (r"zc_?(\d{3,4})_?yr", 100, _CANADA),
    (r"dgs(\d+)|riflgfcy(\d\d)_n\.b|bc_(\d+)year", 1, _TREASURY),
    (r"dgs(\d+)mo|riflgfcm(\d\d)_n\.b|bc_(\d+)month", 12, _TREASURY),
)
# YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_10Y, normalised: G_N_A is the AAA curve, G_N_C that of all issuers.
_ECB_KEY = re.compile(r"\.(g_n_\w+)\.sv_c_ym\.(\w+)")
_WORDED_TENOR = re.compile(r"((?:[a-z]+_)*)(\d+(?:\.\d+)?_?[a-z]+)((?:_[a-z]+)*)")
_LOOKS_LIKE_A_DATE = r"\d{4}|\d[-/. ]\w+[-/., ]+\d"


class CurveSeries(NamedTuple):
    item: float | str
    """A maturity in years, or the name of a Svensson parameter."""
    curve: str = ""
    """Which of the file's curves it belongs to."""
    layout: CurveLayout = _ANYONE


def split_ecb_key(name: str) -> tuple[str, str]:
    """The curve, which is "" if this is not an ECB key, and the code."""
    match = _ECB_KEY.search(name)
    return (match[1], match[2]) if match else ("", name)


@lru_cache(maxsize=8192)
def coded_series(name: str) -> CurveSeries | None:
    curve, code = split_ecb_key(name)
    if (parameter := code.replace("_", "")) in PARAMETERS:
        return CurveSeries(parameter, curve, ECB if curve else _ANYONE)
    for pattern, periods, layout in _NAMINGS:
        if (match := re.fullmatch(pattern, code)) and (count := next(filter(None, match.groups()), None)):
            maturity = float(count) / periods if periods else tenor_years(count)
            return CurveSeries(maturity, curve, ECB if curve else layout) if maturity else None
    return None


def chosen_series(offered: set[str], terms: FileCurve) -> str:
    choices = " or ".join(f'"{name.upper()}"' for name in sorted(offered))
    if terms.series is None and len(offered) > 1:
        hint = " (G_N_A is the AAA curve)" * ("g_n_a" in offered)
        raise InputError(f"the file holds several curves; set curve.series to {choices}{hint}")
    if terms.series is not None and normalised(terms.series) not in offered:
        fix = f"use {choices}" if any(offered) else "remove the key"
        raise InputError(f"curve.series: the file has no series {terms.series!r}; {fix}")
    return next(iter(offered)) if terms.series is None else normalised(terms.series)


def is_wide(names: Sequence[str]) -> bool:
    found, is_dated = _series(names).values(), date_column(names) is not None
    if any(series.curve and series.layout is _ANYONE for series in found):
        return len(found) >= (2 if is_dated else 3)
    return len(found) >= (1 if is_dated else 2 if _corner(names) is not None else 3)


def read_wide(table: MarketTable, terms: FileCurve) -> CurveFile:
    header, found = table.header, _series(table.names, terms.units_of("maturity"))
    chosen, corner = chosen_series({each.curve for each in found.values()}, terms), _corner(table.names)
    items = {place: series.item for place, series in found.items() if series.curve == chosen}
    layout = _layout(header, [found[place] for place in items], corner)
    usable, dates = np.any([table.has_value(place) for place in items], axis=0), date_column(table.names)
    if corner is not None and table.matching(corner, _LOOKS_LIKE_A_DATE).any():
        # Below "months:" the Bank of England repeats the maturities as "years:".
        days = usable & [normalised(cell) != "years" for cell in table.text(corner)]
        table.keep(days)
        usable, dates = usable[days], corner
    if dates is None:
        table.day = None
    table.keep_one_day("curve", dates, usable)
    if len(table) > 1:
        if corner is not None and table.matching(corner, r"^\d").all() and not table.day:
            raise InputError(f"several columns could hold the curve; set curve.column to {header.choices(list(items))}")
        names = {name or at + 1: table.text(at) for at, name in enumerate(header.written) if at not in found}
        named = (terms.advice(f"where.{key}", cells) for key, cells in names.items() if len({*cells}) == len(table))
        fix = next(named, "keep one" if table.day else "add a date column, or keep one")
        raise InputError(
            f"{table.place(0)} and {table.place(1)} both give the curve of {table.day or 'one day'}; {fix}"
        )
    given = [place for place in items if table.has_value(place)[0]]
    quotes = [quote for place in given for quote in quotes_in(table, place, [items[place]])]
    if layout is not _FED:
        note_gaps(table, {items[place] for place in items if place not in given})
    clue = layout.clue or first_clue([("series", chosen), *surroundings(table)])
    if clue is None and any(re.fullmatch(r"[\d.]+_(mo|yr)", table.names[place]) for place in given):
        clue = _AS_THE_TREASURY
    unread = [name for place, name in enumerate(header.headings) if place not in found and re.search(r"[\d#]", name)]
    if unread and layout is _ANYONE and any(item not in PARAMETERS for item in items.values()):
        table.note(f"the curve's columns {listed(unread)} name no maturity, and are not read")
    units, compounding = layout.units or units_named(chosen), layout.compounding
    if layout in (_ENGLAND, _CANADA):
        units = units_named(header.title) or _plausible_units(layout, quotes, terms)
        compounding, clue = compounding_named(header.title) or compounding, clue and clue._replace(certain=True)
        table.note(f"the curve is read as a {layout.name}, in {units} with {compounding} compounding")
    layout = CurveLayout(layout.name, units, compounding, clue)
    return curve_from(table, layout, quotes, terms, series=chosen.upper() or None)


def _corner(names: Sequence[str]) -> int | None:
    """The cell, such as "years:", that names a row of maturities written as bare numbers."""
    place, *others = [place for place, name in enumerate(names) if name] or [0]
    numbers = sum(bool(re.fullmatch(r"[\d._]+", names[other])) for other in others)
    return place if 2 * numbers > len(others) and maturity_columns([names[place]]) else None


def _series(names: Sequence[str], units: Unit | None = None) -> dict[int, CurveSeries]:
    """What each column holds, by position."""
    corner, found, worded = _corner(names), {}, {}
    periods = divisor(units) if units or corner is None else per_year(names[corner]) or 1.0
    # A decimal comma is normalised to an underscore.
    for place, name in enumerate(re.sub(r"(?<=\d)_(?=\d)", ".", name) for name in names):
        if series := coded_series(name):
            found[place] = series
        elif re.fullmatch(r"\d{1,3}(\.\d+)?", name) and (corner is not None or date_column(names) is not None):
            found[place] = CurveSeries(float(name) / periods)
        elif name[:1].isdigit() and (maturity := tenor_years(name)):
            found[place] = CurveSeries(maturity)
        elif (words := _WORDED_TENOR.fullmatch(name)) and (maturity := tenor_years(words[2])):
            worded[place] = CurveSeries(maturity, (words[1] + words[3][1:]).strip("_"))
    return found or worded


def _layout(header: Header, series: list[CurveSeries], corner: int | None) -> CurveLayout:
    if corner is not None and header.headings[corner].endswith(":") and per_year(header.names[corner]):
        return _ENGLAND
    is_fed = "federal reserve" in header.title.lower() and any(each.item in PARAMETERS for each in series)
    return next((each.layout for each in series if each.layout is not _ANYONE), _FED if is_fed else _ANYONE)


def _plausible_units(layout: CurveLayout, quotes: list[CurveQuote], terms: FileCurve) -> Unit | None:
    """The publisher's, unless the sizes suggest that someone has converted the file."""
    largest = max((abs(quote.value) for quote in quotes if not quote.signed), default=None)
    if largest is None or (largest <= MAX_RATE if layout.units == "decimal" else largest > SURELY_DECIMAL):
        return layout.units
    if not terms.units_of("rate"):
        advice = terms.advice("units", ["decimal", "percent"])
        raise InputError(
            f"a {layout.name} is published in {layout.units}, but the largest rate here is {largest:g}; {advice}"
        )
    return terms.units_of("rate")
