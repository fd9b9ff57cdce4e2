"""A table with a row for each maturity, and rates or discount factors."""

from collections.abc import Sequence

import numpy as np

from spcli.errors import InputError
from spcli.reading.curves.meaning import (
    MAX_MATURITY,
    Clue,
    CurveLayout,
    first_clue,
    meaning_of,
    quotes_in,
    surroundings,
)
from spcli.reading.curves.rates import CurveFile, curve_from
from spcli.reading.market_table import MarketTable, date_column
from spcli.reading.place import Header
from spcli.reading.remarks import objection
from spcli.reading.table import refuse
from spcli.reading.units import compounding_named, per_year, units_named
from spcli.reading.words import means, mentions
from spcli.scenario.curve import FileCurve
from spcli.support.arrays import Floats
from spcli.support.names import normalised, quoted

# Curves in years that run past this have maturities such as 20 or 50, which are no whole half-years as months.
_LONGEST_USUAL_MATURITY = 60


def maturity_columns(names: Sequence[str]) -> list[int]:
    """The likeliest first."""
    meanings = ("maturity", "maturity_2", "maturity_3")
    return [place for meaning in meanings for place, name in enumerate(names) if means(meaning, name)]


def is_plain(names: Sequence[str]) -> bool:
    return any(_holds(name) for first in maturity_columns(names)[:1] for name in names if name != names[first])


def has_no_zero_rates(names: Sequence[str]) -> bool:
    """Whether this is a plain table of par or forward rates alone."""
    return is_plain(names) and "zero" not in map(_holds, names)


def read_plain(table: MarketTable, terms: FileCurve) -> CurveFile:
    header, names, labels, dates = table.header, table.names, table.labels, date_column(table.names)
    maturity, *rivals = table.preferred(maturity_columns(names))
    if rivals and names[rivals[0]] == names[maturity]:
        choices = header.choices([maturity, *rivals])
        raise InputError(f"several columns hold maturities; set curve.maturity_column to {choices}")
    held = {place: kind for place, name in enumerate(names) if place != maturity and (kind := _holds(name))}
    column, notes = _value_column(table, held, terms)
    table.keep_one_day("curve", dates, table.has_value(column))
    table.note(*notes)
    if rivals:
        table.note(f"maturities are read from column {labels[maturity]}; curve.maturity_column picks another")
    years, heading = _maturities(table, maturity), table.heading(column)
    if dates is None and not any(table.dates(table.text(maturity), ahead=True).values()):
        table.day = None
    table.refuse_repeats(years.tolist(), table.places, "this maturity", (maturity, column))
    quotes = quotes_in(table, column, years.tolist())
    table.refuse_swapped(years, np.array([quote.value for quote in quotes]), maturity, column)
    # The older key `column` picks a column without saying what it holds.
    is_discount = _is_discount(names[column] if terms.column is None else header.written[column])
    clue = Clue("zero", f"its column {quoted(labels[column])}") if is_discount else first_clue([("column", heading)])
    if clue:
        clue = clue._replace(certain=clue.meaning == "zero")
    if clue and not terms.quoted and (around := first_clue(surroundings(table))) and around.meaning == "real":
        table.note(f"by {around.source}, the rates may be real or inflation rates; the curve must be a nominal one")
    clue = clue or first_clue([*surroundings(table), ("column", labels[maturity])])
    if not is_discount and "compound" not in heading.lower() and (doubt := objection("rate", [heading])):
        table.note(doubt)
    said = heading if is_discount else f"{heading} {table.constants}"
    conventions = units_named(said), compounding_named(said, True)
    layout = CurveLayout("table of maturities", *conventions, clue, "discount_factor" if is_discount else "rate")
    table.note_unread(*rivals, *held)
    return curve_from(table, layout, quotes, terms, column=labels[column], maturity_column=labels[maturity])


def missing_columns(header: Header) -> str:
    """The keys that would make a plain curve of a table whose names are not known."""
    names, problems = header.names, []
    maturities, values = maturity_columns(names)[:1], [at for at, name in enumerate(names) if _holds(name) == "zero"]
    others = [at for at, name in enumerate(names) if name and at not in (date_column(names), *maturities, *values)]
    for found, what, key in ((maturities, "maturities", "maturity_column"), (values, "rates", "column")):
        if not found:
            fix = f"set curve.{key} to {header.choices(others)}" if others else "add one"
            problems.append(f"no column's name says that it holds {what}; {fix}")
            others = others[1:] + others[:1]  # maturities usually come first
    return ", and ".join(problems)


def _is_discount(name: str) -> bool:
    return any(means(meaning, name.removesuffix("_percent")) for meaning in ("discount", "bond_price"))


def _holds(name: str) -> str | None:
    """The kind of rate, if the column holds any. A plain "rate" counts as zero."""
    if _is_discount(name) or name == "r":
        return "zero"
    return None if mentions("not_a_rate", name) else meaning_of(name) or ("zero" if mentions("rate", name) else None)


def _value_column(table: MarketTable, held: dict[int, str], terms: FileCurve) -> tuple[int, list[str]]:
    """Of those that hold some kind of rate, and a note if that is a choice."""
    places, is_par = table.preferred(held), terms.quoted == "par"
    zero, par = ([place for place in places if held[place] == kind] for kind in ("zero", "par"))
    offered = (par if is_par else zero) or zero or par or places
    # A column in basis points is more often a spread than the curve.
    offered = [place for place in offered if units_named(table.names[place]) != "bp"] or offered
    if len(offered) == 1:
        return offered[0], []
    factors = [place for place in offered if _is_discount(table.names[place])]
    if len(offered) == 2 and len(factors) == 1:
        # Discount factors need no conventions; a scenario that gives them means the rates.
        offered.remove(factors[0])
        column = offered[0] if terms.units_of("rate") or terms.compounding or is_par else factors[0]
        return column, [f"the curve is read from column {table.labels[column]}; curve.column picks another"]
    raise InputError(f"several columns could hold the curve; set curve.column to {table.header.choices(offered)}")


def _maturities(table: MarketTable, column: int) -> Floats:
    years, cells = table.column_years("maturity", column, MAX_MATURITY), table.text(column)
    fix = "is not a maturity: it lies in the past; correct it"
    refuse(f"{table.place(row)}: {quoted(cells[row])} {fix}" for row in np.flatnonzero(years < 0))
    has_units = table.keys.units_of("maturity") or per_year(normalised(table.heading(column)))
    is_bare, long = all(map(str.isdecimal, cells)), years[years >= 12]
    if not has_units and is_bare and len(long) > 2 and long.max() >= _LONGEST_USUAL_MATURITY and not (long % 6).any():
        advice = table.keys.advice("units.maturity", ["months", "years"])
        raise InputError(f"maturities such as {long[0]:g} and {long[-1]:g} look like months; {advice}")
    return years
