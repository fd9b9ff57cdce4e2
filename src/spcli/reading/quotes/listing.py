"""What the readers of options and swaptions share: the roles of columns, grids, and the listing that they fill."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.document import opened, version_of
from spcli.reading.cells.numbers import Numbers
from spcli.reading.place import Score, find_headers, one_header
from spcli.reading.source import Source, date_column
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
class Listing:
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
    strikes: Strikes = "absolute"
    day: date | None = None
    spot: float | None = None
    inputs: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, source: Source, place: Sequence[str], inputs: dict[str, Any], **columns: Any) -> Self:
        numbers = ("tenor", "strike", "vol", "price", "bid", "spread", "forward", "discount")
        given: dict[str, Any] = {name: np.full(len(place), np.nan) for name in numbers}
        given |= {name: np.full(len(place), "", object) for name in ("kind", "series")} | columns
        return cls(place=np.array(place, object), day=source.day, inputs=inputs, notes=source.table.notes, **given)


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


def open_quotes(path: Path, terms: QuoteFile, score: Score, wanted: str) -> Source:
    document = opened(version_of(path, terms.name("quotes")))
    if not (headers := find_headers(document, score, terms)):
        raise document.no_header(wanted, terms.SECTION)
    source = Source.below(one_header(headers, score), document, terms.date)
    # One date above the 12th, in either column, settles the order of both.
    expiries = [] if (expiry := column_of(source, "expiry")) is None else source.table.text(expiry)
    source = source.on_one_day("quotes", date_column(source.table.names), more=expiries)
    check_size(len(source.table))
    return source


def check_size(count: int) -> None:
    if count > MAX_QUOTES:
        raise InputError(f"{count:,} quotes are more than the limit of {MAX_QUOTES:,}; keep fewer expiries or strikes")


def column_of(source: Source, role: str, side: str = "") -> int | None:
    named = {at: name for at, name in enumerate(source.table.names) if role_of(name) == role}
    if len(places := source.preferred(at for at in named if role == "type" or side_of(named[at]) == side)) > 1:
        labels = " and ".join(repr(source.header.labels[at]) for at in places)
        advice = source.keys.advice(f"columns.{side}{'_' * bool(side)}{role}", [at + 1 for at in places])
        raise InputError(f"columns {labels} could each hold the {role.replace('_', ' ')}; {advice}")
    return places[0] if places else None


def within(source: Source, role: str, low: float, high: float, fix: str, needed: bool = False) -> Floats | None:
    """A column's numbers, each above `low` and at most `high`; None if there is no such column."""
    if (column := column_of(source, role)) is None:
        return None
    values = source.numbers(column, needed, small=high < 1000).values / divisor(source.keys.units_of(role))
    bad, label = np.flatnonzero((values <= low) | (values > high))[:100].tolist(), source.header.labels[column]
    refuse(f"{source.table.place(row)}, column {label}: {values[row]:g} is not valid; {fix}" for row in bad)
    return values


def weights(source: Source) -> Floats:
    given = within(source, "weight", -1e-300, 1e100, "a weight is 0 or more", needed=True)
    return np.ones(len(source.table)) if given is None else given


def cells_of_grid(source: Source, columns: Sequence[int]) -> tuple[Any, Any, Numbers, list[str]]:
    """For each filled cell: its row, its position among `columns`, its number and its place."""
    check_size(len(source.table) * len(columns))
    numbers = [source.numbers(column, small=True) for column in columns]
    values, signed = np.transpose([each.values for each in numbers]), np.transpose([each.signed for each in numbers])
    rows, across = np.nonzero(filled := np.isfinite(values))
    if not len(rows):
        raise InputError("every value is empty or NA; export the file again")
    lines, labels = source.places, source.header.labels
    places = [f"{lines[row]}, column {labels[columns[at]]}" for row, at in zip(rows, across.tolist(), strict=True)]
    return rows, across, Numbers(None, values[filled], ~filled[filled], signed[filled]), places


def years_across(source: Source, role: str, columns: Sequence[int], corner: str = "") -> Floats:
    heads = [source.header.headings[at] for at in columns]
    return source.years(role, heads, corner, [source.header.place] * len(heads), MAX_EXPIRY)
