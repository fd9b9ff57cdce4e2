"""Cboe's download of an option chain: the spot and a time stamp, then a call and a put on each row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np

from spcli.calibration.files.listing import Listing
from spcli.calibration.files.source import Source
from spcli.reading.arrow import from_strings
from spcli.reading.dates import parse_dates
from spcli.reading.numbers import never_thousands, parse_numbers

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
    table, names = source.table, source.table.names
    source = replace(
        source, terms=source.terms.model_copy(update={"date_order": source.terms.date_order or _order(source)})
    )
    day, notes = (source.day, ()) if source.day else _trading_day(table.header.title.lower())
    source = replace(source, day=day)
    source.check_size(2 * len(table))
    expiry = source.column_years(names.index("expiration_date"))
    strike = source.within("strike", 0, np.inf, "a strike is above 0", needed=True)
    symbols = [names.index("calls"), names.index("puts")]
    bid, ask = (
        np.transpose([source.numbers(names.index(name, start)).values for start in symbols]).ravel()
        for name in ("bid", "ask")
    )
    roots = [re.split(r"\d", symbol)[0] for symbol in table.text(symbols[0])]
    assert strike is not None
    return Listing.of(
        np.repeat(source.places(), 2).tolist(),
        expiry=np.repeat(expiry, 2),
        strike=np.repeat(strike, 2),
        kind=np.array(["call", "put"] * len(table), object),
        series=np.repeat(np.array(roots, object), 2),
        price=(bid + ask) / 2,
        bid=bid,
        spread=ask - bid,
        day=day,
        spot=_spot(source),
        inputs=source.inputs("Cboe option chain"),
        notes=source.notes + notes,
    )


def _order(source: Source) -> str | None:
    """Cboe writes the month first, but a spreadsheet may have saved the dates again."""
    cells = source.table.text("expiration_date")
    return None if any(re.match(r"(1[3-9]|[23]\d)\D|\d\d?\.", cell) for cell in cells) else "month-first"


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
    cells = [re.sub(r"(?i)last:", "", row.cells[1]).strip() for row in source.table.header.above if len(row.cells) > 1]
    values = (parse_numbers(from_strings([cell]), never_thousands).values[0] for cell in cells)
    return next((float(value) for value in values if value > 0), None)
