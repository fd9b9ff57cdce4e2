"""A table with a row for each maturity, and rates or discount factors."""

import math
import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from spcli.errors import InputError
from spcli.market.files.conventions import compounding_named, units_named
from spcli.market.files.meaning import Clue, first_clue, meaning_of
from spcli.market.files.quotes import DATE_ORDER_ADVICE, Quotes, chosen_day, date_column, quotes_in, surroundings
from spcli.market.files.rows import Rows, refuse
from spcli.market.files.tenors import DAYS_PER_YEAR, MATURITY_NAMES, tenor_years, unit_named
from spcli.reading.dates import parse_dates
from spcli.reading.document import Header
from spcli.reading.names import listed, normalised, quoted
from spcli.reading.table import Table
from spcli.scenario.curve import FileCurve

_RATE_WORDS = {"rate", "rates", "zero", "zeros", "spot", "yield", "yields", "zc", "tasso", "taux", "zins", "zinssatz"}
_FOREIGN_RATE_WORDS = {"tassi", "rendimento", "rendement", "rendite", "kassazins", "tasa", "interes"}
_OTHER_RATES = {"forward", "fwd", "spread", "date", "type", "inflation"}
_BASIS_POINTS = {"bp", "bps", "basis"}
_DISCOUNT = re.compile(
    r"(discount(_?factors?)?|df|p|p_t|p_0_t|(zero_coupon_|zcb_|bond_)?price|(abzinsungs|diskont(ierungs)?)faktor"
    r"|facteur_d_actualisation|fattore_di_sconto|factor_de_descuento)(_percent)?"
)
_MOST_CHOICES = 30


def is_plain(names: Sequence[str], terms: FileCurve) -> bool:
    maturities = _maturity_columns(names, terms)
    # A column's number would fit a row of data too.
    if not maturities or names[maturities[0]][:1].isdigit():
        return False
    others = [name for name in names if name != names[maturities[0]]]
    return bool(_named(names, terms.column)) or any(
        _holds_zero_rates(name) or _holds_other_rates(name) for name in others
    )


def has_no_zero_rates(names: Sequence[str], terms: FileCurve) -> bool:
    """Whether this is a plain table of par or forward rates alone."""
    return is_plain(names, terms) and not any(map(_holds_zero_rates, names))


def read_plain(rows: Rows, terms: FileCurve) -> Quotes:
    header = rows.table.header
    maturity, maturity_notes = _maturity_column(header, terms)
    column, column_notes = _value_column(header, maturity, terms)
    table, day, notes = chosen_day(rows.table, ~rows.table.numbers(column, small=True).absent, terms)
    years, counted_from = _maturities(table, maturity, rows.labels[maturity], day or terms.date, terms)
    label, quotes = rows.labels[column], quotes_in(table, column, years, terms)
    if _BASIS_POINTS.intersection(normalised(label).split("_")):
        quotes = [quote if quote.signed else quote._replace(value=quote.value / 1e4, signed=True) for quote in quotes]
    if is_discount := bool(_DISCOUNT.fullmatch(table.names[column])):
        clue: Clue | None = Clue("zero", f"its column {quoted(label)}", certain=True)
    elif clue := first_clue([("column", label)]):
        clue = clue._replace(certain=clue.meaning == "zero")
    else:
        clue = first_clue(surroundings(table))
    return Quotes(
        "table of maturities",
        quotes,
        day or counted_from,
        "discount factors" if is_discount else "rates",
        units_named(label),
        compounding_named(label, is_column_name=True),
        {"column": header.labels[column], "maturity_column": header.labels[maturity]},
        (*notes, *maturity_notes, *column_notes),
        clue,
    )


def missing_columns(header: Header, terms: FileCurve) -> str:
    """The keys that would make a plain curve of a table whose names are not known."""
    names, problems = header.names, []
    maturities = _maturity_columns(names, terms)[:1]
    values = _named(names, terms.column) or [place for place, name in enumerate(names) if _holds_zero_rates(name)]
    others = [place for place, name in enumerate(names) if name and name != date_column(names)]
    for key, found, taken, content in (
        ("maturity_column", maturities, values, "maturities"),
        ("column", values, maturities, "rates"),
    ):
        if not found:
            given = getattr(terms, key)
            fault = f"the table has no column {given!r}" if given else f"no column's name says that it holds {content}"
            places = [place for place in others if place not in taken]
            # Maturities usually come first, so that column is the last to be offered for the rates.
            choices = _choices(header, places[1:] + places[:1] if key == "column" and not taken else places)
            problems.append(f"{fault}; set curve.{key} to {choices}")
    return ", and ".join(problems)


def _named(names: Sequence[str], key: str | None) -> list[int]:
    """The columns that a key names: by name, else by number from 1."""
    if key is None:
        return []
    places = [place for place, name in enumerate(names) if name and name == normalised(key)]
    return places or ([int(key) - 1] if key.isdecimal() and 0 < int(key) <= len(names) else [])


def _choices(header: Header, places: Sequence[int]) -> str:
    """Each as the key would give it: a repeated name by its number."""
    labels, names = header.labels, header.names
    choices = [repr(labels[at]) if names.count(names[at]) == 1 else f"{at + 1} ({labels[at]})" for at in places]
    return " or ".join(choices) if len(choices) <= _MOST_CHOICES else f"one of {listed(choices, _MOST_CHOICES)}"


def _maturity_columns(names: Sequence[str], terms: FileCurve) -> list[int]:
    if terms.maturity_column is not None:
        return _named(names, terms.maturity_column)
    return [place for pattern in MATURITY_NAMES for place, name in enumerate(names) if pattern.fullmatch(name)]


def _maturity_column(header: Header, terms: FileCurve) -> tuple[int, tuple[str, ...]]:
    first, *others = places = _maturity_columns(header.names, terms)
    if header.names.count(header.names[first]) > 1 and others:
        raise InputError(f"several columns hold maturities; set curve.maturity_column to {_choices(header, places)}")
    note = f"the curve's maturities are read from column {header.labels[first]}; curve.maturity_column picks another"
    return first, (note,) if others else ()


def _holds_zero_rates(name: str) -> bool:
    words = set(name.split("_"))
    is_rate = words & (_RATE_WORDS | _FOREIGN_RATE_WORDS) and not words & (_OTHER_RATES | _BASIS_POINTS | {"swap"})
    return bool(_DISCOUNT.fullmatch(name) or name == "r" or (is_rate and meaning_of(name) in (None, "zero")))


def _holds_other_rates(name: str) -> bool:
    words = set(name.split("_"))
    if words & (_OTHER_RATES - {"forward", "fwd"}) or _holds_zero_rates(name):
        return False
    return meaning_of(name) is not None


def _value_column(header: Header, maturity: int, terms: FileCurve) -> tuple[int, tuple[str, ...]]:
    names = header.names
    others = [place for place, name in enumerate(names) if name and place != maturity]
    if terms.column is not None:
        if not (offered := [place for place in _named(names, terms.column) if place != maturity]):
            raise InputError(
                f"curve.column: the table has no rates in a column {terms.column!r}; use {_choices(header, others)}"
            )
    else:
        zero = [place for place in others if _holds_zero_rates(names[place])]
        rest = [place for place in others if _holds_other_rates(names[place])]
        par = [place for place in rest if meaning_of(names[place]) == "par"]
        offered = (par if terms.quoted == "par" else zero) or zero or par or rest or others
    if len(offered) == 1:
        return offered[0], ()
    factors = [place for place in offered if _DISCOUNT.fullmatch(names[place])]
    if len(offered) == 2 and len(factors) == 1:
        # Discount factors need no conventions; a scenario that gives them means the rates.
        offered.remove(factors[0])
        column = offered[0] if terms.units or terms.compounding or terms.quoted == "par" else factors[0]
        return column, (f"the curve is read from column {header.labels[column]}; curve.column picks another",)
    raise InputError(f"several columns could hold the curve; set curve.column to {_choices(header, offered)}")


def _maturities(
    table: Table, column: int, label: str, today: date | None, terms: FileCurve
) -> tuple[list[float], date | None]:
    """In years, and the day that they were counted from if they are written as dates."""
    unit = unit_named(normalised(label))
    numbers, cells = table.numbers(column, small=unit <= 12), table.text(column)
    plain = np.where(numbers.signed, np.nan, numbers.values / unit).tolist()
    years = [tenor_years(cell) if math.isnan(number) else number for number, cell in zip(plain, cells, strict=True)]
    unread = [cell for cell, maturity in zip(cells, years, strict=True) if maturity is None]
    days = {cell: day for cell, day in parse_dates(unread, terms.date_order, DATE_ORDER_ADVICE).items() if day}
    if days:
        if today is None:
            raise InputError("the maturities are dates; set curve.date to the day of the curve, to count them from")
        counted = {cell: (day - today).days / DAYS_PER_YEAR for cell, day in days.items()}
        years = [counted.get(cell, maturity) for cell, maturity in zip(cells, years, strict=True)]
    refuse(
        [
            f"{table.place(row)}: {quoted(cells[row])} is not a maturity; write years, or a tenor such as 6M or 10Y"
            for row, maturity in enumerate(years)
            if maturity is None or maturity < 0
        ]
    )
    return [maturity for maturity in years if maturity is not None], today if days else None
