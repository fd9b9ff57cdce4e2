"""One day's curve as a file gives it, and the choice of that day."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from spcli.errors import InputError
from spcli.market.files.meaning import Clue
from spcli.market.files.rows import refuse, refuse_unread
from spcli.reading.dates import parse_dates
from spcli.reading.names import listed, quoted
from spcli.reading.table import Table
from spcli.scenario.curve import Compounding, FileCurve
from spcli.scenario.mortality import Units
from spcli.support.arrays import Bools

PARAMETERS = ("beta0", "beta1", "beta2", "beta3", "tau1", "tau2")
DATE_NAMES = (
    "date",
    "time_period",
    "as_of",
    "as_of_date",
    "asof",
    "curve_date",
    "valuation_date",
    "reference_date",
    "observation_date",
    "data",
    "datum",
    "fecha",
    "stichtag",
)
DATE_ORDER_ADVICE = 'set curve.date_order to "day-first" or "month-first"'
# Unlabelled rates up to this are decimals, as in a scenario: as percentages, all would be under 15 basis points.
SURELY_DECIMAL = 0.15


class Quote(NamedTuple):
    item: float | str
    """A maturity in years, or the name of a Svensson parameter."""
    value: float
    signed: bool
    """Written with a percent sign, so that `value` is a decimal already."""
    place: str


@dataclass(frozen=True)
class Quotes:
    layout: str
    quotes: list[Quote]
    day: date | None = None
    kind: Literal["rates", "discount factors"] = "rates"
    units: Units | None = None
    compounding: Compounding | None = None
    details: dict[str, object] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    clue: Clue | None = None


class Day(NamedTuple):
    table: Table
    day: date | None
    notes: tuple[str, ...]


def date_column(names: Sequence[str]) -> str | None:
    return next((name for name in DATE_NAMES if name in names), None)


def chosen_day(table: Table, has_values: Bools, terms: FileCurve, column: int | str | None = None) -> Day:
    """The rows of `terms.date`, or of the latest day that has values."""
    if not has_values.any():
        raise InputError("every value is empty or NA; export the file again")
    column = date_column(table.names) if column is None else column
    if column is None:
        return Day(table, None, ())
    cells = table.text(column)
    dates = parse_dates(cells, terms.date_order, DATE_ORDER_ADVICE)
    days = [dates[cell] for cell in cells]
    undated = [row for row, day in enumerate(days) if day is None]
    refuse([f"{table.place(row)}: {quoted(cells[row])} is not a date; write it as 2026-10-29" for row in undated])
    offered = sorted({day for day, usable in zip(days, has_values, strict=True) if day and usable})
    chosen, notes = terms.date or offered[-1], []
    if chosen not in offered:
        after = bisect(offered, chosen)
        nearest = " or ".join(map(str, offered[max(after - 1, 0) : after + 1]))
        raise InputError(f"curve.date: the file has no curve for {chosen}; use the nearest, {nearest}")
    if terms.date is None:
        which = "only" if len(offered) == 1 else "latest"
        notes.append(f"curve of {chosen}, the {which} in its file" + "; curve.date picks another" * (len(offered) > 1))
    return Day(table.only(np.array([day == chosen for day in days])), chosen, tuple(notes))


def surroundings(table: Table) -> list[tuple[str, str | None]]:
    """The texts around a table that may say what it holds, the most telling first."""
    return [
        ("title", " ".join(table.header.title.split())),
        ("sheet", table.header.sheet.name),
        ("name", Path(table.path).stem),
    ]


def gap_notes(missing: set[float | str]) -> tuple[str, ...]:
    maturities = sorted(item for item in missing if isinstance(item, float))
    years = listed(f"{maturity:g}" for maturity in maturities)
    return (f"the curve has no rate that day for the maturities {years}",) if maturities else ()


def quotes_in(table: Table, column: int, items: list[float] | list[float | str], terms: FileCurve) -> list[Quote]:
    """One for each row, all of which must hold a number."""
    numbers = table.numbers(column, decimal_mark=terms.decimal_mark, small=True)
    refuse_unread(table, column, numbers)
    label = table.header.labels[column]
    return [
        Quote(item, float(numbers.values[row]), bool(numbers.signed[row]), f"{table.place(row)}, column {label}")
        for row, item in enumerate(items)
    ]
