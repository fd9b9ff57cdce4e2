"""Equity options: a row for each, or a grid of volatilities by expiry and strike."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from spcli.errors import InputError, blaming
from spcli.reading.cells.arrow import from_strings
from spcli.reading.cells.numbers import Numbers, parse_numbers
from spcli.reading.quotes.cboe import as_options, is_cboe, with_index
from spcli.reading.quotes.listing import (
    MAX_EXPIRY,
    VALUE_ROLES,
    Listing,
    Strikes,
    cells_of_grid,
    check_size,
    column_of,
    open_quotes,
    role_of,
    side_of,
    weights,
    within,
    years_across,
)
from spcli.reading.source import Source
from spcli.reading.table import refuse
from spcli.reading.units import agreed, divisor, in_units, tenor_years, units_named
from spcli.reading.words import mentions, pattern
from spcli.scenario.calibration import EquityQuotes
from spcli.support.arrays import Floats, Texts
from spcli.support.names import normalised, quoted

# A typical volatility below the first is a decimal, and above the second a percentage.
_SURELY_DECIMAL, _SURELY_PERCENT = 1.5, 4.0
# Where a vendor has no volatility it writes 0, or a filler below this.
_FILLER = 1e-4
_LARGEST_MONEYNESS = 5.0
_WAYS_TO_QUOTE = (("vol",), ("bid_vol", "ask_vol"), ("bid", "ask"), ("price",))
_BY_ROW = ("forward", "discount", "weight", "spot")
_INITIALS = {"c": "call", "ce": "call", "p": "put", "pe": "put"}
_AXIS = re.compile(r"\d[\d._]*(_percent)?|atmf?")
_DATE = re.compile(r"\d+[._]\d+[._]\d{4}|\d{4}[._]\d+[._]\d+")
_WANTED = (
    "option quotes; name the columns expiry, strike and implied_vol (or type, with price or with bid and ask), "
    "give a grid of volatilities with expiries down and strikes across"
)


def read_options(path: Path, terms: EquityQuotes) -> Listing:
    with blaming(str(path)):
        source = open_quotes(path, terms, _score, _WANTED)
        if is_cboe(source.table.names):
            return with_index(_rows(as_options(source)), source)
        return (_rows if _is_rows(source.table.names) else _grid)(source)


def _is_rows(names: Sequence[str]) -> bool:
    found = set(map(role_of, names))
    return all(found & set(any_of) for any_of in (("expiry", "tenor"), ("strike", "moneyness"), VALUE_ROLES))


def _axis_columns(names: Sequence[str]) -> list[int]:
    dated = r"\d_[a-z]{3}|[a-z]{3}_\d"
    others = enumerate(names[1:], 1)
    return [at for at, name in others if _AXIS.fullmatch(name) or tenor_years(name) or re.search(dated, name)]


def _score(names: Sequence[str]) -> int:
    if is_cboe(names) or _is_rows(names):
        return 3
    if len(across := _axis_columns(names)) < 2:
        return 0
    corner = "_".join(filter(None, names[: across[0]]))
    return 2 if mentions("expiry", corner) or mentions("strike", corner) else int(not corner)


def _rows(source: Source) -> Listing:
    def first(*roles: str) -> int:
        return source.preferred(column for role in roles if (column := column_of(source, role)) is not None)[0]

    expiry, strike, notes = first("expiry", "tenor"), first("strike", "moneyness"), list[str]()
    sides = sorted({side_of(name) for name in source.table.names if role_of(name) in VALUE_ROLES} - {""}) or [""]
    read = {expiry, strike, column_of(source, "type")}
    check_size(len(source.table) * len(sides))
    parts = [_quoted_values(source, side, read, notes) for side in sides]
    strikes, levels = _strikes(
        source.numbers(strike, needed=True), source.places, source.headings[strike], source, notes
    )
    shared = {"expiry": source.column_years("expiry", expiry, MAX_EXPIRY), "strike": levels, **_by_row(source)}
    for role in ("vol", "price"):
        if (column := column_of(source, role)) is not None and column in read and len(source.table) > 3:
            source.refuse_swapped(shared["expiry"], source.numbers(column, small=True).values, (expiry, column))
    columns = {name: np.transpose([part[name] for part in parts]).ravel() for name in parts[0]}
    columns |= {name: np.repeat(values, len(sides)) for name, values in shared.items()}
    places = np.repeat(source.places, len(sides)).tolist()
    return _finished(source.noting(*notes), places, "table of options", strikes, read, **columns)


def _quoted_values(source: Source, side: str, read: set[int | None], notes: list[str]) -> dict[str, Any]:
    """Volatilities are preferred to prices, and bids and asks to one price. Adds the columns used to `read`."""
    found = {role: at for role in VALUE_ROLES if (at := column_of(source, role, side)) is not None}
    choices = [roles for roles in _WAYS_TO_QUOTE if {*roles} <= {*found}]
    if not choices:
        raise InputError("the file has only one side of its quotes; give both bid and ask, or a price")
    choices.sort(key=lambda roles: found[roles[0]] not in source.header.given)

    def column(role: str) -> Floats:
        read.add(found[role])
        numbers = source.numbers(found[role], small="vol" in role)
        if "vol" not in role:
            return numbers.values / divisor(source.keys.units_of("price"))
        return _decimals(numbers, f"{source.headings[found[role]]} {source.header.title}", source)

    values = [column(role) for role in choices[0]]
    if "vol" in choices[0][0] and "vol" not in choices[-1][0] and np.mean(values[-1] > _FILLER) < 0.5:
        label = source.header.labels[found[choices[0][0]]]
        notes.append(f"column {label} is mostly 0 or empty, so the prices are used")
        choices = [roles for roles in choices if "vol" not in roles[0]]
        values = [column(role) for role in choices[0]]
    name, blank = "vol" if "vol" in choices[0][0] else "price", np.full(len(source.table), np.nan)
    quote = dict.fromkeys(("vol", "price", "bid", "spread"), blank) | {name: np.mean(values, axis=0)}
    if len(values) == 2:
        quote |= {"bid": values[0], "spread": values[1] - values[0]}
    elif name == "vol" and "bid" in found and np.isfinite(bids := column("bid")).any():
        quote["bid"] = np.nan_to_num(bids)  # the volatility beside a missing bid is a filler
        read.add(found.get("ask"))
    return quote | {"kind": np.full(len(blank), side, object) if side else _kinds(source, needed=name == "price")}


def _kinds(source: Source, needed: bool) -> Texts:
    column = column_of(source, "type")
    if column is None and needed:
        raise InputError("the file has prices, but does not say which are calls; add a column type, of C and P")
    cells = [""] * len(source.table) if column is None else source.table.text(column)
    kinds = np.array([_INITIALS.get(name) or side_of(name) for name in map(normalised, cells)], object)
    unknown = np.flatnonzero((kinds == "") & needed)[:100].tolist()
    refuse(f"{source.table.place(row)}: {quoted(cells[row])} is not a type of option; write C or P" for row in unknown)
    return kinds


def _by_row(source: Source) -> dict[str, Floats]:
    columns = {
        "forward": within(source, "forward", 0, np.inf, "a forward is a level of the index, above 0"),
        "discount": within(source, "discount", 0, 2, "a discount factor is today's price of 1, such as 0.97"),
        "weight": weights(source),
    }
    return {name: values for name, values in columns.items() if values is not None}


def _grid(source: Source) -> Listing:
    table, header, columns, notes = source.table, source.header, _axis_columns(source.table.names), list[str]()
    others = [at for at in range(columns[0]) if role_of(table.names[at]) not in ("date", *_BY_ROW)]
    if (first := next((at for at in source.preferred(others) if any(table.text(at))), None)) is None:
        raise InputError(f"no column gives each row's expiry or strike; name it in {source.keys.name('columns')}")
    corner = source.headings[first]
    words = normalised(f"{header.title} {corner} {header.sheet.name or ''}")
    if re.search(r"delta|log_moneyness|(?<!strike_)prices?(?![^_])", words) and not re.search(
        "(spot|index)_price", words
    ):
        raise InputError("a grid must hold volatilities by strike or by moneyness; else give a row for each option")
    rows, across, vols, places = cells_of_grid(source, columns)
    heads = [header.headings[at] for at in columns]
    if _has_expiries_down(table.names[first], [table.names[at] for at in columns]):
        expiry, cells, at = source.column_years("expiry", first, MAX_EXPIRY)[rows], heads, across
    else:
        expiry, cells, at = years_across(source, "expiry", columns, corner)[across], table.text(first), rows
    where = [header.place] * len(cells) if cells is heads else source.places
    label = f"{corner} {'atmf' * ('atmf' in map(normalised, cells))}"
    strikes, levels = _strikes(_axis_numbers(cells, source), where, label, source, notes)
    quotes = {name: column[rows] for name, column in _by_row(source).items()} | {"expiry": expiry, "strike": levels[at]}
    quotes["vol"] = _decimals(vols, f"{header.title} {corner}" * (strikes == "absolute"), source)
    return _finished(source.noting(*notes), places, "grid of volatilities", strikes, {first, *columns}, **quotes)


def _has_expiries_down(corner: str, heads: list[str]) -> bool:
    """Tenors or dates across settle it. Otherwise the corner names the rows first, as in "expiry / strike"."""
    if not all(_AXIS.fullmatch(head) and not _DATE.fullmatch(head) for head in heads):
        return False
    expiry, strike = pattern("<expiry>").search(corner), pattern("<strike>").search(corner)
    if any(head.endswith("percent") or head.startswith("atm") for head in heads) or not strike:
        return True
    return expiry is not None and expiry.start() < strike.start()


def _axis_numbers(cells: Sequence[str], source: Source) -> Numbers:
    texts = from_strings(["100%" if normalised(cell).startswith("atm") else cell for cell in cells])
    return parse_numbers(texts, source.table.settled, source.keys.decimal_mark)


def _strikes(
    numbers: Numbers, places: list[str], label: str, source: Source, notes: list[str]
) -> tuple[Strikes, Floats]:
    """What the strikes are measured against; and their levels, or else their shares as decimals."""
    terms = cast(EquityQuotes, source.keys)
    values, signed, key = in_units(numbers, terms.units_of("strike")), numbers.signed, terms.name("strikes")
    bad, fix = np.flatnonzero(~(values > 0))[:100].tolist(), "give levels, or shares such as 0.9 or 90%"
    refuse(f"{places[row]}: the strike {numbers.cells[row]} is not above 0; {fix}" for row in bad)
    name, is_grid = normalised(label), not _is_rows(source.table.names)
    words = f"{name}_{normalised(source.header.title)}" if is_grid or role_of(name) == "moneyness" else name
    stated: Any = next((kind for kind in ("forward", "spot") if mentions(f"of_the_{kind}", words)), None)
    is_share = signed.any() or "moneyness" in words or (not is_grid and re.search("percent|pct|relative", name))
    strikes: Strikes = agreed(key, terms.strikes, stated) or ("spot" if is_share else "absolute")
    if strikes == "absolute":
        if signed.any():
            raise InputError(f"the strikes are percentages; {terms.advice('strikes', ['spot', 'forward'])}")
        return strikes, values
    in_percent = not signed.all() and np.median(values[~signed]) > _LARGEST_MONEYNESS
    shares = np.where(signed, values, values / (100 if in_percent else 1))
    if np.median(shares) > _LARGEST_MONEYNESS:
        advice = terms.advice("strikes", ["absolute"])
        raise InputError(f"strikes of about {np.median(values):g} are not shares of the {strikes}; {advice}")
    if not (terms.strikes or stated):
        notes.append(f'the strikes are taken for shares of the spot; for shares of the forward set {key} = "forward"')
    return strikes, shares


def _decimals(vols: Numbers, words: str, source: Source) -> Floats:
    if not len(bare := vols.values[~vols.signed & (vols.values > _FILLER)]):
        return vols.values
    keys, typical = source.keys, float(np.median(bare))
    units = agreed(keys.name("units"), keys.units_of("vol"), units_named(words))
    if units is None and typical > 100 * _SURELY_DECIMAL:
        advice = keys.advice("units", ["per-thousand", "bp", "percent"])
        raise InputError(f"volatilities of about {typical:.3g} are too high even for percentages; {advice}")
    if units is None and _SURELY_DECIMAL <= typical <= _SURELY_PERCENT:
        advice = keys.advice("units", ["decimal", "percent"])
        raise InputError(f"volatilities of about {typical:.3g} could be decimals or percentages; {advice}")
    units = units or ("decimal" if typical < _SURELY_DECIMAL else "percent")
    if not _SURELY_DECIMAL / 100 <= typical / divisor(units) <= _SURELY_PERCENT and (units != "decimal" or typical > 1):
        fix = f"correct the column, its heading or {keys.name('units')}"
        raise InputError(f"as {units}, a volatility of {typical:.3g} is not plausible; {fix}")
    return in_units(vols, units)


def _finished(
    source: Source, places: list[str], layout: str, strikes: Strikes, read: set[Any], **columns: Any
) -> Listing:
    spots = within(source, "spot", 0, np.inf, "the spot is a level of the index, above 0")
    spot = None if spots is None or np.isnan(spots).all() else float(np.nanmedian(spots))
    is_american = mentions("american", normalised(f"{source.header.title} {source.constants}"))
    inputs = source.inputs(layout, strikes=strikes, american=is_american or None)
    source = source.noting(*source.unread_notes([*read, *(column_of(source, role) for role in _BY_ROW)]))
    return Listing.of(source, places, inputs, strikes=strikes, spot=spot, **columns)
