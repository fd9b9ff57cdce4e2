"""A table with a column for each maturity and, as a rule, a row for each day."""

import re
from collections.abc import Sequence

import numpy as np

from spcli.errors import InputError
from spcli.market.files.conventions import compounding_named, units_named
from spcli.market.files.meaning import Clue, first_clue
from spcli.market.files.publishers import (
    ANYONE,
    CANADA,
    ENGLAND,
    FED,
    Publisher,
    Series,
    chosen_series,
    coded_series,
    split_ecb_key,
)
from spcli.market.files.quotes import (
    SURELY_DECIMAL,
    Quote,
    Quotes,
    chosen_day,
    date_column,
    gap_notes,
    quotes_in,
    surroundings,
)
from spcli.market.files.rows import Rows
from spcli.market.files.tenors import is_maturity_name, per_year, tenor_in, tenor_years, unit_named
from spcli.reading.arrow import matching
from spcli.reading.names import listed, normalised
from spcli.reading.numbers import NO_VALUE
from spcli.reading.table import Table
from spcli.scenario.curve import MAX_RATE, FileCurve
from spcli.scenario.mortality import Units

_BARE_NUMBER = re.compile(r"\d{1,3}(\.\d+)?")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")
_TREASURY_TENOR = re.compile(r"[\d.]+_(mo|yr)")
_LOOKS_LIKE_A_DATE = r"\d{4}|\d[-/. ]\w+[-/., ]+\d"


def is_wide(names: Sequence[str]) -> bool:
    # A decimal comma is normalised to an underscore.
    found = _series([re.sub(r"^(\d+)_(?=\d)", r"\1.", name) for name in names]).values()
    if any(series.curve and series.publisher is ANYONE for series in found):
        return len(found) >= (2 if date_column(names) else 3)
    return len(found) >= (1 if date_column(names) else 2 if _corner(names) is not None else 3)


def read_wide(rows: Rows, terms: FileCurve) -> Quotes:
    table, header = rows.table, rows.table.header
    found = _series([normalised(_DECIMAL_COMMA.sub(".", label)) for label in header.labels])
    if not found:
        raise InputError(f"the columns {listed(header.labels)} are not maturities; name them as 6M or 10Y")
    chosen = chosen_series({series.curve for series in found.values()}, terms)
    items = {place: series.item for place, series in found.items() if series.curve == chosen}
    publisher, corner = _publisher(table, [found[place] for place in items]), _corner(table.names)
    has_values = ~np.logical_and.reduce([matching(table.cells(place), NO_VALUE) for place in items])
    dates = None
    if corner is not None and matching(table.cells(corner), _LOOKS_LIKE_A_DATE).any():
        # Below "months:" the Bank of England repeats the maturities as "years:".
        dates, days = corner, has_values & ~np.array([bool(per_year(normalised(c))) for c in table.text(corner)])
        table, has_values = table.only(days), has_values[days]
    table, day, notes = chosen_day(table, has_values, terms, dates)
    if len(table) > 1 and corner is not None and matching(table.cells(corner), r"^\d").all() and not day:
        choices = listed((repr(header.labels[place]) for place in items), 30)
        raise InputError(f"several columns could hold the curve; set curve.column to one of {choices}")
    if len(table) > 1:
        fix = "keep one" if day else "add a date column, or keep one"
        raise InputError(f"{table.place(0)} and {table.place(1)} both give the curve of {day or 'one day'}; {fix}")
    given = [place for place in items if not matching(table.cells(place), NO_VALUE)[0]]
    quotes = [quote for place in given for quote in quotes_in(table, place, [items[place]], terms)]
    if publisher is not FED:
        notes += gap_notes({item for place, item in items.items() if place not in given})
    clue = _clue(table, publisher, chosen, corner, given)
    if publisher is ANYONE and any(isinstance(item, float) for item in items.values()):
        notes += _unread_notes(table, found)
        if clue is None and terms.quoted is None:
            notes += ('the curve\'s columns are taken for zero rates; for par yields set curve.quoted = "par"',)
    units, compounding = publisher.units or units_named(chosen), publisher.compounding
    if publisher in (ENGLAND, CANADA):
        units = units_named(header.title) or _plausible_units(publisher, quotes, terms)
        compounding = compounding_named(header.title) or compounding
        notes += (f"the curve is read as a {publisher.layout}, in {units} with {compounding} compounding",)
    details: dict[str, object] = {"series": chosen.upper() or None}
    return Quotes(publisher.layout, quotes, day, "rates", units, compounding, details, notes, clue)


def _corner(names: Sequence[str]) -> int | None:
    """The cell, such as "years:", that names a row of maturities written as bare numbers."""
    place, *others = [place for place, name in enumerate(names) if name] or [0]
    numbers = sum(bool(re.fullmatch(r"[\d._]+", names[other])) for other in others)
    return place if 2 * numbers > len(others) and is_maturity_name(names[place]) else None


def _series(names: Sequence[str]) -> dict[int, Series]:
    """What each column holds, by position."""
    corner = _corner(names)
    periods = unit_named(names[corner]) if corner is not None else 1.0 if date_column(names) else None
    found, worded = {}, {}
    for place, name in enumerate(names):
        if series := coded_series(name):
            found[place] = series
        elif periods and _BARE_NUMBER.fullmatch(name):
            found[place] = Series(float(name) / periods)
        elif name[:1].isdigit() and (maturity := tenor_years(name)):
            found[place] = Series(maturity)
        elif not split_ecb_key(name)[0] and (tenor := tenor_in(name)):
            worded[place] = Series(*tenor)
    return found or worded


def _publisher(table: Table, series: list[Series]) -> Publisher:
    corner = _corner(table.names)
    if corner is not None and table.header.labels[corner].endswith(":") and per_year(table.names[corner]):
        return ENGLAND
    by_name = next((each.publisher for each in series if each.publisher is not ANYONE), ANYONE)
    if by_name is ANYONE and "federal reserve" in table.header.title.lower():
        return FED if any(isinstance(each.item, str) for each in series) else ANYONE
    return by_name


def _clue(table: Table, publisher: Publisher, curve: str, corner: int | None, given: list[int]) -> Clue | None:
    if publisher.clue:
        return publisher.clue
    row_name = table.text(corner or 0)[0]
    clue = first_clue([("series", curve), ("row", row_name), *surroundings(table)])
    if publisher is ENGLAND:
        return clue and clue._replace(certain=True)
    if clue is None and any(_TREASURY_TENOR.fullmatch(table.names[place]) for place in given):
        return Clue("par", "its columns, named as the US Treasury's")
    return clue


def _plausible_units(publisher: Publisher, quotes: list[Quote], terms: FileCurve) -> Units | None:
    """The publisher's, unless the sizes suggest that someone has converted the file."""
    largest = max((abs(quote.value) for quote in quotes if not quote.signed), default=None)
    if largest is None or (largest <= MAX_RATE if publisher.units == "decimal" else largest > SURELY_DECIMAL):
        return publisher.units
    if terms.units is None:
        raise InputError(
            f"a {publisher.layout} is published in {publisher.units}, but the largest rate here is {largest:g}; "
            'set curve.units to "decimal" or "percent"'
        )
    return terms.units


def _unread_notes(table: Table, found: dict[int, Series]) -> tuple[str, ...]:
    labels = [
        label for place, label in enumerate(table.header.labels) if place not in found and re.search(r"[\d#]", label)
    ]
    return (f"the curve's columns {listed(labels)} name no maturity, and are not read",) if labels else ()
