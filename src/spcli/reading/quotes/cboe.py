"""Cboe's download of an option chain: the spot and a time stamp, then a call and a put on each row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import numpy as np

from spcli.reading.cells.arrow import from_strings, matching
from spcli.reading.cells.numbers import never_thousands, parse_numbers
from spcli.reading.cells.sheet import Row
from spcli.reading.place import Header
from spcli.reading.quotes.listing import Listing
from spcli.reading.source import Source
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


def as_options(source: Source) -> Source:
    """With its sides named, and its day. Its volatilities rest on forwards that it does not give, and are unused."""
    header, names = source.header, source.table.names
    day, notes = (source.day, ()) if source.day else _trading_day(header.title.lower())
    columns = {
        f"{kind}_{side}": names.index(side, names.index(f"{kind}s"))
        for kind in ("call", "put")
        for side in ("bid", "ask")
    }
    columns |= {"expiry": names.index("expiration_date"), "strike": names.index("strike")}
    # Cboe writes the month first, but a spreadsheet may have saved the dates again.
    is_resaved = matching(source.table.cells("expiration_date"), r"^((1[3-9]|[23]\d)\D|\d\d?\.)").any()
    order = header.keys.date_order or (None if is_resaved else "month-first")
    labels = [next((ours for ours, at in columns.items() if at == place), "") for place in range(len(names))]
    header = Header(header.sheet, Row(header.row.line, labels), header.keys.model_copy(update={"date_order": order}))
    return replace(source, table=replace(source.table, header=header), headings=header.headings, day=day).noting(*notes)


def with_index(listing: Listing, source: Source) -> Listing:
    """With the spot and each option's root. Options on shares and funds are American, and those on indices European."""
    roots, title = [re.split(r"\d", symbol)[0] for symbol in source.table.text("calls")], source.header.title.lower()
    inputs = {"source": "Cboe option chain"} | (
        {"american": True} if title and not re.search(r"index|\^|spx", title) else {}
    )
    return replace(
        listing, series=np.repeat(np.array(roots, object), 2), spot=_spot(source), inputs=listing.inputs | inputs
    )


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
