"""Cboe's download of an option chain: the spot and a time stamp, then a call and a put on each row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np

from spcli.reading.cells.arrow import from_strings
from spcli.reading.cells.numbers import parse_numbers
from spcli.reading.cells.sheet import Row
from spcli.reading.market_table import MarketTable
from spcli.reading.place import Header
from spcli.reading.quotes.listing import QuoteList
from spcli.support.dates import parse_dates

_DAY = re.compile(r"\d\d? [a-z]{3,9},? \d{4}|[a-z]{3,9} \d\d?,? +\d{4}|\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{4}")
_TIME = re.compile(r"(\d\d?):(\d\d)(?::\d\d)?\s*([ap]m)?\s*(?:(e[sd]?t)|(?:gmt|utc)([+-]\d\d?)?)")
_SIDES = ["calls", "bid", "ask", "puts", "bid", "ask"]
_OPENING = time(9, 30)
_SATURDAY = 5


def is_cboe(names: Sequence[str]) -> bool:
    """Its two bids and two asks are told apart only by their order."""
    sides = [name for name in names if name in _SIDES]
    return {"expiration_date", "strike"} <= set(names) and sides == _SIDES


def as_options(table: MarketTable) -> MarketTable:
    """With its sides named, and its day. Its volatilities rest on forwards that it does not give, and are unused."""
    table.day, names = table.day or _trading_day(table), table.names
    labels = [""] * len(names)
    labels[names.index("expiration_date")], labels[names.index("strike")] = "expiry", "strike"
    for kind in ("call", "put"):
        for side in ("bid", "ask"):
            labels[names.index(side, names.index(f"{kind}s"))] = f"{kind}_{side}"
    # Cboe writes the month first, but a spreadsheet may have saved the dates again.
    is_resaved = table.matching("expiration_date", r"^((1[3-9]|[23]\d)\D|\d\d?\.)").any()
    keys = table.keys.model_copy(
        update={"date_order": table.keys.date_order or (None if is_resaved else "month-first")}
    )
    return replace(table, header=Header(table.header.sheet, Row(table.header.row.line, labels), keys))


def with_index(listing: QuoteList, table: MarketTable) -> QuoteList:
    """With the spot and each option's root. Options on shares and funds are American, and those on indices European."""
    roots, title = [re.split(r"\d", symbol)[0] for symbol in table.text("calls")], table.header.title.lower()
    listing.inputs["source"] = "Cboe option chain"
    if title and not re.search(r"index|\^|spx", title):
        listing.inputs["american"] = True
    return replace(listing, series=np.array(roots, object).repeat(2), spot=_spot(table))


def _trading_day(table: MarketTable) -> date | None:
    """A download made at a weekend, or before New York opens, holds the last weekday's quotes."""
    title = table.header.title.lower()
    days = parse_dates(_DAY.findall(title), "month-first", "")
    if (stamped := next(filter(None, days.values()), None)) is None:
        return None
    day = stamped
    if clock := _TIME.search(title):
        hour = int(clock[1]) % 12 + 12 * (clock[3] == "pm") if clock[3] else int(clock[1])
        # New York's summer time is used all year, so that no quote of the morning is put back a day.
        hours = hour if clock[4] else hour - int(clock[5] or 0) - 4
        local = datetime.combine(stamped, time()) + timedelta(hours=hours, minutes=int(clock[2]))
        day = local.date() - timedelta(local.time() < _OPENING)
    while day.weekday() >= _SATURDAY:
        day -= timedelta(1)
    if day != stamped:
        table.note(
            f"Cboe's file is stamped {stamped}, outside trading hours, so its quotes are taken to be of {day} "
            "(calibration.equity.date)"
        )
    return day


def _spot(table: MarketTable) -> float | None:
    """The second cell of the line that names the index: "Last: 6632.19", or in older files a bare number."""
    cells = (re.sub(r"(?i)last:\s*", "", row[1]) for row in table.header.above)
    values = (parse_numbers(from_strings([cell])).values[0] for cell in cells)
    return next((float(value) for value in values if value > 0), None)
