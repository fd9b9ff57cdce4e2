"""Equity options: a row for each, or a grid of volatilities by expiry and strike."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spcli.calibration.files.cboe import is_cboe, read_cboe
from spcli.calibration.files.listing import Listing, Strikes
from spcli.calibration.files.names import KINDS, role_of, roles
from spcli.calibration.files.source import Source, cells_of_grid
from spcli.errors import InputError, blaming
from spcli.market.files.conventions import agreed, units_named
from spcli.market.files.rows import refuse
from spcli.market.files.tenors import tenor_years
from spcli.reading.arrow import from_strings
from spcli.reading.names import normalised, quoted
from spcli.reading.numbers import parse_numbers
from spcli.scenario.calibration import EquityQuotes
from spcli.support.arrays import Bools, Floats

TABLE = "calibration.equity"
# A typical volatility below the first is a decimal, and above the second a percentage.
_SURELY_DECIMAL, _SURELY_PERCENT = 1.5, 4.0
_LARGEST_MONEYNESS = 5.0
_VALUE_ROLES = ("vol", "bid_vol", "ask_vol", "price", "bid", "ask")
_AXIS = re.compile(r"\d[\d._]*(_percent)?|atmf?")
_EXPIRY_WORDS = re.compile(r"expir|matur|tenor|term|echeance|scadenza|vencimiento|laufzeit|(?<![^_])t(?![^_])")
_STRIKE_WORDS = re.compile(r"strike|moneyness|(?<![^_])k(?![^_])")
_OF_THE_FORWARD = re.compile(
    r"(forward|fwd)_moneyness|(?<![^_])(k|strike)_(f|forward)(?![^_])|of_(the_)?(forward|fwd)|atmf"
)
_OF_THE_SPOT = re.compile(r"spot_moneyness|(?<![^_])(k|strike)_(s|spot)(?![^_])|of_(the_)?spot")
_WANTED = (
    "option quotes; name the columns expiry, strike and implied_vol (or type, with price or with bid and ask), "
    "or give a grid of volatilities with expiries down and strikes across"
)


def read_options(path: Path, terms: EquityQuotes) -> Listing:
    with blaming(str(path)):
        source = Source.open(path, terms, TABLE, _score, _WANTED)
        names = source.table.names
        return (
            read_cboe(source) if is_cboe(names) else _rows(source, terms) if _is_rows(names) else _grid(source, terms)
        )


def _is_rows(names: Sequence[str]) -> bool:
    found = roles(names)
    return all(found & set(any_of) for any_of in (("expiry", "tenor"), ("strike", "moneyness"), _VALUE_ROLES))


def _axis_columns(names: Sequence[str]) -> list[int]:
    return [
        at
        for at, name in enumerate(names)
        if at and (_AXIS.fullmatch(name) or tenor_years(name) or re.search(r"\d_[a-z]{3}|[a-z]{3}_\d", name))
    ]


def _score(names: Sequence[str]) -> int:
    if is_cboe(names) or _is_rows(names):
        return 3
    across = _axis_columns(names)
    if len(across) < 2:
        return 0
    corner = " ".join(names[: across[0]])
    return 2 if _EXPIRY_WORDS.search(corner) or _STRIKE_WORDS.search(corner) else int(not corner.strip())


def _rows(source: Source, terms: EquityQuotes) -> Listing:
    def first(*choices: str) -> int:
        return next(column for role in choices if (column := source.column(role)) is not None)

    expiry, strike = first("expiry", "tenor"), first("strike", "moneyness")
    sides = [
        side for side in ("call", "put") if any(source.column(role, side) is not None for role in _VALUE_ROLES)
    ] or [""]
    read: set[int | None] = {expiry, strike, *map(source.column, ("forward", "discount", "weight", "spot", "type"))}
    parts = [_quoted_values(source, side, terms, read) for side in sides]
    numbers = source.numbers(strike, needed=True)
    strikes, levels, notes = _strikes(
        numbers.values, numbers.signed, source.labels[strike], source, source.places(), terms
    )
    shared = {"expiry": source.column_years(expiry), "strike": levels, **_by_row(source)}
    columns = {name: np.transpose([part[name] for part in parts]).ravel() for name in parts[0]}
    columns |= {name: np.repeat(values, len(sides)) for name, values in shared.items()}
    listing = Listing.of(np.repeat(source.places(), len(sides)).tolist(), **columns)
    return _finished(listing, source, "table of options", strikes, notes + source.unread_notes(read))


def _quoted_values(source: Source, side: str, terms: EquityQuotes, read: set[int | None]) -> dict[str, Any]:
    """Volatilities are preferred to prices, and bids and asks to a single price. Adds the columns used to `read`."""
    vol, bid_vol, ask_vol, price, bid, ask = (source.column(role, side) for role in _VALUE_ROLES)
    choices = (("vol", vol), ("vol", bid_vol, ask_vol), ("price", bid, ask), ("price", price))
    chosen = next((choice for choice in choices if None not in choice), None)
    if chosen is None:
        raise InputError("the file has only one side of its quotes; give both bid and ask, or a price")
    name, columns = str(chosen[0]), [column for column in chosen[1:] if isinstance(column, int)]
    read.update(columns)
    numbers = [source.numbers(column, small=name == "vol") for column in columns]
    values = [
        _decimals(each.values, each.signed, f"{source.labels[column]} {source.table.header.title}", terms)
        if name == "vol"
        else each.values
        for each, column in zip(numbers, columns, strict=True)
    ]
    blank = np.full(len(source.table), np.nan)
    two_sided = {"bid": values[0], "spread": values[1] - values[0]} if len(values) == 2 else {}
    kind = np.full(len(blank), side, object) if side else _kinds(source, needed=name == "price")
    return dict.fromkeys(("vol", "price", "bid", "spread"), blank) | {
        name: np.mean(values, axis=0),
        "kind": kind,
        **two_sided,
    }


def _kinds(source: Source, needed: bool) -> Any:
    if (column := source.column("type")) is None:
        if needed:
            raise InputError("the file has prices, but does not say which are calls; add a column type, of C and P")
        return np.full(len(source.table), "", object)
    cells = source.table.text(column)
    kinds = np.array([KINDS.get(normalised(cell), "") for cell in cells], object)
    unknown = np.flatnonzero((kinds == "") & needed)[:100].tolist()
    refuse(
        [f"{source.table.place(row)}: {quoted(cells[row])} is not a type of option; write C or P" for row in unknown]
    )
    return kinds


def _by_row(source: Source) -> dict[str, Floats]:
    columns = {
        "forward": source.within("forward", 0, np.inf, "a forward is a level of the index, above 0"),
        "discount": source.within("discount", 0, 2, "a discount factor is today's price of 1, such as 0.97"),
        "weight": source.weights(),
    }
    return {name: values for name, values in columns.items() if values is not None}


def _grid(source: Source, terms: EquityQuotes) -> Listing:
    table, columns = source.table, _axis_columns(source.table.names)
    others = [
        at
        for at in range(columns[0])
        if role_of(table.names[at]) not in ("date", "forward", "discount", "weight", "spot")
    ]
    first = next((at for at in others if any(table.text(at))), None)
    if first is None:
        raise source.document.no_header(_WANTED)
    corner, heads = source.labels[first], [table.header.labels[at] for at in columns]
    words = normalised(f"{table.header.title} {corner} {table.header.sheet.name or ''}")
    if re.search(r"delta|log_moneyness|(?<!strike_)prices?(?![^_])", words) and not re.search(
        r"(spot|index)_price", words
    ):
        raise InputError(
            "a grid must hold volatilities by strike or by moneyness; give anything else as a row for each option"
        )
    rows, across, values, signed, places = cells_of_grid(source, columns)
    header = [table.header.sheet.place(table.header.row.line)] * len(columns)
    if _has_expiries_down(table.names[first], [table.names[at] for at in columns]):
        expiry, cells, at = source.column_years(first)[rows], heads, across
    else:
        expiry, cells, at = source.years(heads, corner, header)[across], table.text(first), rows
    axis = _axis_numbers(cells, source)
    label = f"{corner} {'atmf' * any(normalised(cell) == 'atmf' for cell in cells)}"
    strikes, levels, notes = _strikes(axis[0][at], axis[1][at], label, source, places, terms)
    by_row = {name: column[rows] for name, column in _by_row(source).items()}
    vol = _decimals(values, signed, f"{table.header.title} {corner}" * (strikes == "absolute"), terms)
    read = {first, *columns, *map(source.column, ("forward", "discount", "weight", "spot"))}
    listing = Listing.of(places, expiry=expiry, strike=levels, vol=vol, **by_row)
    return _finished(listing, source, "grid of volatilities", strikes, notes + source.unread_notes(read))


def _has_expiries_down(corner: str, heads: list[str]) -> bool:
    """Tenors or dates across settle it. Otherwise the corner names the rows first, as in "expiry / strike"."""
    if not all(
        _AXIS.fullmatch(head) and not re.fullmatch(r"\d+[._]\d+[._]\d{4}|\d{4}[._]\d+[._]\d+", head) for head in heads
    ):
        return False
    expiry, strike = _EXPIRY_WORDS.search(corner), _STRIKE_WORDS.search(corner)
    if any(head.endswith("percent") or head.startswith("atm") for head in heads) or not strike:
        return True
    return expiry is not None and expiry.start() < strike.start()


def _axis_numbers(cells: Sequence[str], source: Source) -> tuple[Floats, Bools]:
    def settle(cell: str) -> Any:
        if source.table.header.sheet.separator in (",", None) and "." in cell:
            return "."
        raise InputError(f'the strike {quoted(cell)} can be read in two ways; set {TABLE}.decimal_mark to "." or ","')

    texts = ["100%" if normalised(cell).startswith("atm") else cell for cell in cells]
    numbers = parse_numbers(from_strings(texts), settle, source.terms.decimal_mark)
    refuse(
        [
            f"{quoted(cells[at])} is not a strike; write a level, or a share such as 90%"
            for at in np.flatnonzero(np.isnan(numbers.values)).tolist()
        ]
    )
    return numbers.values, numbers.signed


def _strikes(
    values: Floats, signed: Bools, label: str, source: Source, places: list[str], terms: EquityQuotes
) -> tuple[Strikes, Floats, tuple[str, ...]]:
    """What the strikes are measured against; their levels, or else their shares as decimals; and notes."""
    fix = "give strikes as levels, or as shares such as 0.9 or 90%"
    refuse(
        [
            f"{places[row]}: the strike {values[row]:g} is not above 0; {fix}"
            for row in np.flatnonzero(values <= 0)[:100]
        ]
    )
    name, is_grid = normalised(label), not _is_rows(source.table.names)
    words = f"{name}_{normalised(source.table.header.title)}" if is_grid or role_of(name) == "moneyness" else name
    stated: Strikes | None = (
        "forward" if _OF_THE_FORWARD.search(words) else "spot" if _OF_THE_SPOT.search(words) else None
    )
    is_share = signed.any() or "moneyness" in words or (not is_grid and re.search("percent|pct|relative", name))
    strikes = agreed(f"{TABLE}.strikes", terms.strikes, stated) or ("spot" if is_share else "absolute")
    if strikes == "absolute":
        if signed.any():
            raise InputError(f'the strikes are percentages; set {TABLE}.strikes to "spot" or "forward"')
        return strikes, values, ()
    in_percent = not signed.all() and np.median(values[~signed]) > _LARGEST_MONEYNESS
    shares = np.where(signed, values, values / (100 if in_percent else 1))
    if np.median(shares) > _LARGEST_MONEYNESS:
        raise InputError(
            f'strikes of about {np.median(values):g} are not shares of the {strikes}; set {TABLE}.strikes = "absolute"'
        )
    note = f'the strikes are taken for shares of the spot; for shares of the forward set {TABLE}.strikes = "forward"'
    return strikes, shares, () if terms.strikes or stated else (note,)


def _decimals(values: Floats, signed: Bools, words: str, terms: EquityQuotes) -> Floats:
    bare = values[~signed & (values > 0)]
    if not len(bare):
        return values
    units, typical = agreed(f"{TABLE}.units", terms.units, units_named(words)), float(np.median(bare))
    by_size = "decimal" if typical < _SURELY_DECIMAL else "percent" if typical > _SURELY_PERCENT else None
    if units is None and by_size is None:
        raise InputError(
            f"volatilities of about {typical:.3g} could be decimals or percentages; "
            f'set {TABLE}.units to "decimal" or "percent"'
        )
    if units and by_size and units != by_size:
        culprit = f"{TABLE}.units" if terms.units else "the heading"
        raise InputError(f"as {units}, a volatility of {typical:.3g} is not plausible; correct {culprit}")
    return np.where(signed, values, values / (100 if (units or by_size) == "percent" else 1))


def _finished(listing: Listing, source: Source, layout: str, strikes: Strikes, notes: tuple[str, ...]) -> Listing:
    spots = source.within("spot", 0, np.inf, "the spot is a level of the index, above 0")
    spot = None if spots is None or np.isnan(spots).all() else float(np.nanmedian(spots))
    inputs = source.inputs(layout) | {"strikes": strikes}
    return replace(listing, strikes=strikes, day=source.day, spot=spot, inputs=inputs, notes=source.notes + notes)
