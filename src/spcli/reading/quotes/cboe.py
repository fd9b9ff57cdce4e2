"""Cboe's download of an option chain: the spot and a time stamp, then a call and a put on each row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np

from spcli.reading.cells.arrow import from_strings
from spcli.reading.cells.numbers import never_thousands, parse_numbers
from spcli.reading.quotes.listing import MAX_EXPIRY, Listing, check_size, within
from spcli.reading.source import Source
from spcli.reading.units import divisor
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


def read_cboe(source: Source) -> Listing:
    """Its own implied volatilities are not used: they rest on forwards that the file does not give."""
    table, names, keys, title = source.table, source.table.names, source.keys, source.header.title.lower()
    day, notes = (source.day, ()) if source.day else _trading_day(title)
    # Cboe writes the month first, but a spreadsheet may have saved the dates again.
    if not keys.date_order and not any(
        re.match(r"(1[3-9]|[23]\d)\D|\d\d?\.", cell) for cell in table.text("expiration_date")
    ):
        table = replace(table, header=replace(table.header, keys=keys.model_copy(update={"date_order": "month-first"})))
    source, symbols = replace(source, table=table, day=day).noting(*notes), [names.index("calls"), names.index("puts")]
    check_size(2 * len(table))
    bid, ask = (
        np.transpose([source.numbers(names.index(name, start)).values for start in symbols]).ravel()
        / divisor(keys.units_of("price"))
        for name in ("bid", "ask")
    )
    by_row: dict[str, Any] = {
        "expiry": source.column_years("expiry", names.index("expiration_date"), MAX_EXPIRY),
        "strike": within(source, "strike", 0, np.inf, "a strike is above 0", needed=True),
        "series": np.array([re.split(r"\d", symbol)[0] for symbol in table.text(symbols[0])], object),
    }
    columns = {name: np.repeat(values, 2) for name, values in by_row.items()}
    columns |= {"kind": np.array(["call", "put"] * len(table), object), "price": (bid + ask) / 2, "spread": ask - bid}
    # Options on shares and funds are American, and those on indices European.
    inputs = source.inputs("Cboe option chain", american=bool(title and not re.search(r"index|\^|spx", title)) or None)
    return Listing.of(source, np.repeat(source.places, 2).tolist(), inputs, bid=bid, spot=_spot(source), **columns)


def _trading_day(title: str) -> tuple[date | None, tuple[str, ...]]:
    """A download made at a weekend, or before New York opens, holds the last weekday's quotes."""
    days = parse_dates(_DAY.findall(title), "month-first", "")
    if (stamped := next(filter(None, days.values()), None)) is None:
        return None, ()
    day = stamped
    if clock := _TIME.search(title):
        hour = int(clock[1]) % 12 + 12 * (clock[3] == "pm") if clock[3] else int(clock[1])
        # New York's summer time is used all year, so that no quote of the morning is put back a day.
        hours = hour if clock[4] else hour - int(clock[5] or 0) - 4
        local = datetime.combine(stamped, time()) + timedelta(hours=hours, minutes=int(clock[2]))
        day = local.date() - timedelta(local.time() < _OPENING)
    while day.weekday() >= _SATURDAY:
        day -= timedelta(1)
    if day == stamped:
        return day, ()
    return day, (
        f"Cboe's file is stamped {stamped}, outside trading hours, so its quotes are taken to be of {day} "
        "(calibration.equity.date)",
    )


def _spot(source: Source) -> float | None:
    """The second cell of the line that names the index: "Last: 6632.19", or in older files a bare number."""
    cells = [re.sub(r"(?i)last:", "", row.cells[1]).strip() for row in source.header.above if len(row.cells) > 1]
    values = (parse_numbers(from_strings([cell]), never_thousands).values[0] for cell in cells)
    return next((float(value) for value in values if value > 0), None)
