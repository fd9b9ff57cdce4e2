"""A table with a row for each maturity, and zero rates or discount factors."""

import math
import re
from collections.abc import Sequence

import numpy as np

from spcli.errors import InputError
from spcli.market.files.conventions import compounding_named, units_named
from spcli.market.files.quotes import Quotes, chosen_day, quotes_in
from spcli.market.files.rows import Rows, refuse
from spcli.market.files.tenors import per_year, tenor_years
from spcli.reading.names import listed, normalised, quoted
from spcli.reading.table import Table
from spcli.scenario.curve import FileCurve

# In order of preference, since "year" may be a calendar year beside a true maturity.
_MATURITY = (
    re.compile(r"(time_to_)?(maturity|maturities|tenors?|term|scadenza|maturite|laufzeit)(_(?!date)[a-z]+){0,2}"),
    re.compile(r"(years?|months|days)(_to_maturity)?|(t|ttm|time)(_(in_)?(y|years|months|days))?|anni"),
)
_RATE_WORDS = {"rate", "rates", "zero", "zeros", "spot", "yield", "yields", "zc", "tasso", "taux", "zins", "zinssatz"}
_OTHER_RATES = {"forward", "fwd", "par", "swap", "spread", "date", "type", "inflation", "bp", "bps", "basis"}
_DISCOUNT = re.compile(r"(discount(_?factors?)?|df|p|p_t|p_0_t|(zero_coupon_|zcb_|bond_)?price)(_percent)?")


def is_plain(names: Sequence[str], column: str | None) -> bool:
    return _maturity_column(names) is not None and (column in names or any(map(_holds_values, names)))


def read_plain(rows: Rows, terms: FileCurve) -> Quotes:
    column, choice_notes = _value_column(rows.table, terms)
    table, day, notes = chosen_day(rows.table, ~rows.table.numbers(column, small=True).absent, terms)
    maturity, label = table.position(_maturity_column(table.names) or "maturity"), rows.labels[column]
    return Quotes(
        "table of maturities",
        quotes_in(table, column, _maturities(table, maturity, rows.labels[maturity]), terms),
        day,
        "discount factors" if _DISCOUNT.fullmatch(table.names[column]) else "zero rates",
        units_named(label),
        compounding_named(label, is_column_name=True),
        {"column": table.header.labels[column]},
        (*notes, *choice_notes),
    )


def _maturity_column(names: Sequence[str]) -> str | None:
    return next((name for pattern in _MATURITY for name in names if pattern.fullmatch(name)), None)


def _holds_values(name: str) -> bool:
    words = set(name.split("_"))
    return bool(_DISCOUNT.fullmatch(name) or name == "r" or (words & _RATE_WORDS and not words & _OTHER_RATES))


def _value_column(table: Table, terms: FileCurve) -> tuple[int, tuple[str, ...]]:
    labels = table.header.labels
    if terms.column is not None:
        if normalised(terms.column) not in table.names:
            raise InputError(f"curve.column: the table has no column {terms.column!r}; use one of {listed(labels, 16)}")
        return table.position(normalised(terms.column)), ()
    offered = [table.position(name) for name in table.names if _holds_values(name)]
    if len(offered) == 1:
        return offered[0], ()
    factors = [place for place in offered if _DISCOUNT.fullmatch(table.names[place])]
    if len(offered) == 2 and len(factors) == 1:
        # Discount factors need no conventions; a scenario that gives them means the rates.
        offered.remove(factors[0])
        column = offered[0] if terms.units or terms.compounding else factors[0]
        return column, (f"the curve is read from column {labels[column]}; curve.column picks another",)
    choices = " or ".join(repr(labels[place]) for place in offered)
    raise InputError(f"several columns could hold the curve; set curve.column to {choices}")


def _maturities(table: Table, column: int, label: str) -> list[float]:
    unit = next((count for word in normalised(label).split("_") if (count := per_year(word))), 1.0)
    numbers, cells = table.numbers(column, small=unit <= 12), table.text(column)
    plain = np.where(numbers.signed, np.nan, numbers.values / unit).tolist()
    years = [tenor_years(cell) if math.isnan(number) else number for number, cell in zip(plain, cells, strict=True)]
    refuse(
        [
            f"{table.place(row)}: {quoted(cells[row])} is not a maturity; write years, or a tenor such as 6M or 10Y"
            for row, maturity in enumerate(years)
            if maturity is None or maturity < 0
        ]
    )
    return [maturity for maturity in years if maturity is not None]
