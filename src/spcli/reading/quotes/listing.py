"""What the readers of options and swaptions share: the roles of columns, grids, and the listing that they fill."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.document import opened, version_of
from spcli.reading.cells.numbers import Numbers
from spcli.reading.market_table import MarketTable, date_column, market_table
from spcli.reading.place import Score, find_headers, one_header
from spcli.reading.table import refuse
from spcli.reading.units import divisor, without_units
from spcli.reading.words import meaning_in, means, mentions
from spcli.scenario.calibration import QuoteFile
from spcli.support.arrays import Floats, Texts

Strikes = Literal["absolute", "spot", "forward"]
MAX_QUOTES = 50_000
MAX_EXPIRY = 60.0
VALUE_ROLES = ("vol", "bid_vol", "ask_vol", "price", "bid", "ask")
_ROLES_WITH_UNITS = ("expiry", "tenor", "strike", "moneyness", "vol", "bid_vol", "ask_vol")


@dataclass(frozen=True, eq=False)
class QuoteList:
    """A row for each quote, before anything is worked out. NaN, or empty text, is what the file does not give."""

    place: Texts
    expiry: Floats
    tenor: Floats
    strike: Floats
    kind: Texts
    series: Texts
    """Tells apart options that share an expiry date and settle differently."""
    vol: Floats
    price: Floats
    bid: Floats
    """A price or a volatility, as is `spread`."""
    spread: Floats
    forward: Floats
    discount: Floats
    weight: Floats
    day: date | None
    inputs: dict[str, Any]
    notes: tuple[str, ...]
    strikes: Strikes = "absolute"
    spot: float | None = None

    @classmethod
    def of(cls, table: MarketTable, place: Sequence[str], inputs: dict[str, Any], **columns: Any) -> Self:
        for name in ("tenor", "strike", "vol", "price", "bid", "spread", "forward", "discount", "kind", "series"):
            is_text = name in ("kind", "series")
            columns.setdefault(name, np.full(len(place), "", object) if is_text else np.full(len(place), np.nan))
        return cls(np.array(place, object), day=table.day, inputs=inputs, notes=table.notes, **columns)


@lru_cache(maxsize=4096)
def role_of(name: str) -> str | None:
    if role := meaning_in("quotes", name) or next((role for role in ("discount", "date") if means(role, name)), None):
        return role
    bare = without_units(name)
    sideless = "_".join(word for word in bare.split("_") if not side_of(word))
    role = meaning_in("quotes", sideless)
    return role if (bare == name or role in _ROLES_WITH_UNITS) and (sideless == bare or role in VALUE_ROLES) else None


def side_of(name: str) -> str:
    """Whether a column, such as call_bid, is for calls or puts alone."""
    return next((side for side in ("call", "put") if mentions(side, name)), "")


def open_quotes(path: Path, terms: QuoteFile, score: Score, wanted: str) -> MarketTable:
    document = opened(version_of(path, terms.name("quotes")))
    if not (headers := find_headers(document, score, terms)):
        raise document.no_header(wanted, terms.SECTION)
    table = market_table(one_header(headers, score), document, terms.date)
    # One date above the 12th, in either column, settles the order of both.
    expiries = [] if (expiry := column_of(table, "expiry")) is None else table.text(expiry)
    table.keep_one_day("quotes", date_column(table.names), more=expiries)
    check_size(len(table))
    return table


def check_size(count: int) -> None:
    if count > MAX_QUOTES:
        raise InputError(f"{count:,} quotes are more than the limit of {MAX_QUOTES:,}; keep fewer expiries or strikes")


def column_of(table: MarketTable, role: str, side: str = "") -> int | None:
    named = {at: name for at, name in enumerate(table.names) if role_of(name) == role}
    if len(places := table.preferred(at for at in named if role == "type" or side_of(named[at]) == side)) > 1:
        labels = " and ".join(repr(table.labels[at]) for at in places)
        advice = table.keys.advice(f"columns.{side}{'_' * bool(side)}{role}", [at + 1 for at in places])
        raise InputError(f"columns {labels} could each hold the {role.replace('_', ' ')}; {advice}")
    return places[0] if places else None


def within(table: MarketTable, role: str, low: float, high: float, fix: str, needed: bool = False) -> Floats:
    """A column's numbers, each above `low` and at most `high`; NaN if there is no such column."""
    if (column := column_of(table, role)) is None:
        return np.full(len(table), np.nan)
    values = table.valid_numbers(column, needed, small=high < 1000).values / divisor(table.keys.units_of(role))
    bad = np.flatnonzero((values <= low) | (values > high))
    refuse(f"{table.place(row, column)}: {values[row]:g} is not valid; {fix}" for row in bad)
    return values


def weights(table: MarketTable) -> Floats:
    return np.nan_to_num(within(table, "weight", -1e-300, 1e100, "a weight is 0 or more", needed=True), nan=1)


def cells_of_grid(table: MarketTable, columns: Sequence[int]) -> tuple[Any, Any, Numbers, list[str]]:
    """For each filled cell: its row, its position among `columns`, its number and its place."""
    check_size(len(table) * len(columns))
    numbers = [table.valid_numbers(column) for column in columns]
    values, signed = np.transpose([each.values for each in numbers]), np.transpose([each.signed for each in numbers])
    rows, across = np.nonzero(filled := np.isfinite(values))
    if not len(rows):
        raise InputError("every value is empty or NA; export the file again")
    places = list(map(table.place, rows, np.take(columns, across)))
    return rows, across, Numbers(None, values[filled], ~filled[filled], signed[filled]), places


def years_across(table: MarketTable, role: str, columns: Sequence[int], corner: str = "") -> Floats:
    heads = [table.header.headings[at] for at in columns]
    return table.years(role, heads, corner, [table.header.place] * len(heads), MAX_EXPIRY)
