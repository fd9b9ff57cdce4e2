"""Equity options: a row for each, or a grid of volatilities by expiry and strike."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from spcli.errors import InputError, blaming
from spcli.reading.cells.arrow import from_strings
from spcli.reading.cells.numbers import Numbers, parse_numbers
from spcli.reading.market_table import MarketTable
from spcli.reading.quotes.cboe import as_options, is_cboe, with_index
from spcli.reading.quotes.listing import (
    MAX_EXPIRY,
    VALUE_ROLES,
    QuoteList,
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
_BY_ROW = ("date", "forward", "discount", "weight", "spot")
_INITIALS = {"c": "call", "ce": "call", "p": "put", "pe": "put"}
_AXIS = re.compile(r"\d[\d._]*(_percent)?|atmf?")
_DATE = re.compile(r"\d+[._]\d+[._]\d{4}|\d{4}[._]\d+[._]\d+")
_WANTED = (
    "option quotes; name the columns expiry, strike and implied_vol (or type, with price or with bid and ask), "
    "give a grid of volatilities with expiries down and strikes across"
)


def read_options(path: Path, terms: EquityQuotes) -> QuoteList:
    with blaming(str(path)):
        table = open_quotes(path, terms, _score, _WANTED)
        if is_cboe(table.names):
            return with_index(_rows(as_options(table)), table)
        return (_rows if _is_rows(table.names) else _grid)(table)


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


def _rows(table: MarketTable) -> QuoteList:
    def first(*roles: str) -> int:
        return table.preferred(column for role in roles if (column := column_of(table, role)) is not None)[0]

    expiry, strike = first("expiry", "tenor"), first("strike", "moneyness")
    sides = sorted({side_of(name) for name in table.names if role_of(name) in VALUE_ROLES} - {""}) or [""]
    table.read.add(column_of(table, "type"))
    check_size(len(table) * len(sides))
    parts = [_quoted_values(table, side) for side in sides]
    numbers = table.valid_numbers(strike, needed=True, small=False)
    strikes, levels = _strikes(numbers, table.places, table.heading(strike), table)
    shared = {"expiry": table.column_years("expiry", expiry, MAX_EXPIRY), "strike": levels, **_by_row(table)}
    for role in ("vol", "price"):
        if (column := column_of(table, role)) is not None and column in table.read and len(table) > 3:
            table.refuse_swapped(shared["expiry"], table.valid_numbers(column).values, expiry, column)
    columns = {name: np.transpose([(shared | part)[name] for part in parts]).ravel() for name in shared | parts[0]}
    return _finished(table, np.repeat(table.places, len(sides)).tolist(), "table of options", strikes, columns)


def _quoted_values(table: MarketTable, side: str) -> dict[str, Any]:
    """Volatilities are preferred to prices, and bids and asks to one price."""
    found = {role: at for role in VALUE_ROLES if (at := column_of(table, role, side)) is not None}
    choices = [roles for roles in _WAYS_TO_QUOTE if {*roles} <= {*found}]
    if not choices:
        raise InputError("the file has only one side of its quotes; give both bid and ask, or a price")
    choices.sort(key=lambda roles: found[roles[0]] not in table.header.given)

    def column(role: str) -> Floats:
        numbers = table.valid_numbers(found[role], small="vol" in role)
        if "vol" not in role:
            return numbers.values / divisor(table.keys.units_of("price"))
        return _decimals(numbers, f"{table.heading(found[role])} {table.header.title}", table)

    name, values = "vol" if "vol" in choices[0][0] else "price", list(map(column, choices[0]))
    if name == "vol" and "vol" not in choices[-1][0] and np.mean(values[-1] > _FILLER) < 0.5:
        table.note(f"column {table.labels[found[choices[0][0]]]} is mostly 0 or empty, so the prices are used")
        name, values = "price", list(map(column, next(roles for roles in choices if "vol" not in roles[0])))
    quote = dict.fromkeys(("vol", "price", "bid", "spread"), np.full(len(table), np.nan)) | {name: np.mean(values, 0)}
    if len(values) == 2:
        quote |= {"bid": values[0], "spread": values[1] - values[0]}
    elif name == "vol" and "bid" in found and np.isfinite(bids := column("bid")).any():
        quote["bid"] = np.nan_to_num(bids)  # the volatility beside a missing bid is a filler
        table.read.add(found.get("ask"))
    return quote | {"kind": np.full(len(table), side, object) if side else _kinds(table, needed=name == "price")}


def _kinds(table: MarketTable, needed: bool) -> Texts:
    column = column_of(table, "type")
    if column is None and needed:
        raise InputError("the file has prices, but does not say which are calls; add a column type, of C and P")
    cells = [""] * len(table) if column is None else table.text(column)
    kinds = np.array([_INITIALS.get(name) or side_of(name) for name in map(normalised, cells)], object)
    unknown = np.flatnonzero((kinds == "") & needed)
    refuse(f"{table.place(row)}: {quoted(cells[row])} is not a type of option; write C or P" for row in unknown)
    return kinds


def _by_row(table: MarketTable) -> dict[str, Floats]:
    return {
        "forward": within(table, "forward", 0, np.inf, "a forward is a level of the index, above 0"),
        "discount": within(table, "discount", 0, 2, "a discount factor is today's price of 1, such as 0.97"),
        "weight": weights(table),
    }


def _grid(table: MarketTable) -> QuoteList:
    header, columns = table.header, _axis_columns(table.names)
    others = table.preferred(at for at in range(columns[0]) if role_of(table.names[at]) not in _BY_ROW)
    if (first := next((at for at in others if any(table.text(at))), None)) is None:
        raise InputError(f"no column gives each row's expiry or strike; name it in {table.keys.name('columns')}")
    corner = table.heading(first)
    words = normalised(f"{header.title} {corner} {header.sheet.name or ''}")
    if re.search(r"delta|log_moneyness|(?<!strike_)prices?(?![^_])", words) and not re.search(
        "(spot|index)_price", words
    ):
        raise InputError("a grid must hold volatilities by strike or by moneyness; else give a row for each option")
    rows, across, vols, places = cells_of_grid(table, columns)
    if _has_expiries_down(table.names[first], [table.names[at] for at in columns]):
        expiry, at = table.column_years("expiry", first, MAX_EXPIRY)[rows], across
        cells, where = [header.headings[at] for at in columns], [header.place] * len(columns)
    else:
        expiry, at = years_across(table, "expiry", columns, corner)[across], rows
        cells, where = table.text(first), table.places
        table.read.add(first)
    texts = from_strings(["100%" if normalised(cell).startswith("atm") else cell for cell in cells])
    label = f"{corner} {'atmf' * ('atmf' in map(normalised, cells))}"
    strikes, levels = _strikes(parse_numbers(texts, table.settled, table.keys.decimal_mark), where, label, table)
    quotes = {name: column[rows] for name, column in _by_row(table).items()} | {"expiry": expiry, "strike": levels[at]}
    quotes["vol"] = _decimals(vols, f"{header.title} {corner}" * (strikes == "absolute"), table)
    return _finished(table, places, "grid of volatilities", strikes, quotes)


def _has_expiries_down(corner: str, heads: list[str]) -> bool:
    """Tenors or dates across settle it. Otherwise the corner names the rows first, as in "expiry / strike"."""
    if not all(_AXIS.fullmatch(head) and not _DATE.fullmatch(head) for head in heads):
        return False
    expiry, strike = pattern("<expiry>").search(corner), pattern("<strike>").search(corner)
    if any(head.endswith("percent") or head.startswith("atm") for head in heads) or not strike:
        return True
    return expiry is not None and expiry.start() < strike.start()


def _strikes(numbers: Numbers, places: list[str], label: str, table: MarketTable) -> tuple[Strikes, Floats]:
    """What the strikes are measured against; and their levels, or else their shares as decimals."""
    terms = cast(EquityQuotes, table.keys)
    values, signed, key = in_units(numbers, terms.units_of("strike")), numbers.signed, terms.name("strikes")
    bad, fix = np.flatnonzero(~(values > 0)), "give levels, or shares such as 0.9 or 90%"
    refuse(f"{places[row]}: the strike {numbers.cells[row]} is not above 0; {fix}" for row in bad)
    name, is_grid = normalised(label), not _is_rows(table.names)
    words = f"{name}_{normalised(table.header.title)}" if is_grid or role_of(name) == "moneyness" else name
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
        table.note(f'the strikes are taken for shares of the spot; for shares of the forward set {key} = "forward"')
    return strikes, shares


def _decimals(vols: Numbers, words: str, table: MarketTable) -> Floats:
    if not len(bare := vols.values[~vols.signed & (vols.values > _FILLER)]):
        return vols.values
    keys, typical = table.keys, np.median(bare)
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
    table: MarketTable, places: list[str], layout: str, strikes: Strikes, columns: dict[str, Any]
) -> QuoteList:
    spots = within(table, "spot", 0, np.inf, "the spot is a level of the index, above 0")
    spot = None if np.isnan(spots).all() else float(np.nanmedian(spots))
    is_american = mentions("american", normalised(f"{table.header.title} {table.constants}"))
    table.note_unread()
    inputs = table.inputs(layout, strikes=strikes, american=is_american or None)
    return QuoteList.of(table, places, inputs, strikes=strikes, spot=spot, **columns)
