"""At-the-money volatilities of swaptions: a grid of expiry by tenor, or a row for each."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spcli.errors import InputError, blaming
from spcli.reading.cells.numbers import Numbers
from spcli.reading.market_table import MarketTable
from spcli.reading.quotes.listing import (
    MAX_EXPIRY,
    QuoteList,
    cells_of_grid,
    column_of,
    open_quotes,
    role_of,
    weights,
    years_across,
)
from spcli.reading.remarks import objection
from spcli.reading.table import refuse
from spcli.reading.units import agreed, divisor, in_units, tenor_years, units_named
from spcli.reading.words import mentions
from spcli.scenario.calibration import RateQuotes
from spcli.scenario.file_keys import Unit
from spcli.support.names import normalised

# No market has had normal volatilities outside the first range, and Black's are always above it.
_PLAUSIBLE = {"normal": (2e-4, 0.05), "black": (0.05, 5.0)}
_USUAL_NORMAL = 0.008
# Even with rates pinned at 0, no volatility has been so far from the median of its day.
_WIDEST_RATIO = 40
# No normal volatility for a day has been higher.
_HIGHEST_DAILY, _TRADING_DAYS = 0.002, 252
_AXES = ("expiry", "tenor")
_WANTED = (
    "swaption volatilities; name the columns expiry, tenor and vol, give expiries down and tenors such as 10Y across"
)
_IF_BLACK = 'calibration.rate.quoted = "black", with calibration.rate.shift if they are shifted'


def read_swaptions(path: Path, terms: RateQuotes, rate_level: float) -> QuoteList:
    """`rate_level` is that of the curve, by which Black's volatilities are told from normal ones."""
    with blaming(str(path)):
        table = open_quotes(path, terms, _score, _WANTED)
        names, column, weight = table.names, column_of(table, "vol"), weights(table)
        if _is_rows(names) and column is not None:
            axes = {role: column_of(table, role) or 0 for role in _AXES}
            times = {role: table.column_years(role, at, MAX_EXPIRY) for role, at in axes.items()}
            vols, places, read = table.valid_numbers(column), table.places, [column, *axes.values()]
        else:
            named = table.preferred(at for at, name in enumerate(names) if role_of(name) in _AXES)
            others = (at for at, name in enumerate(names) if role_of(name) != "date" and any(table.text(at)))
            column = named[0] if named else next(others)
            read = [column, *(at for at in _time_columns(names) if at != column)]
            rows, across, vols, places = cells_of_grid(table, read[1:])
            own, other = _AXES[::-1] if re.match(r"(swap|underlying)_|tenor", names[column]) else _AXES
            down = table.column_years(own, column, MAX_EXPIRY)[rows]
            along = years_across(table, other, read[1:])[across]
            if column not in table.header.given and not re.match("option|expir|swap|underlying", names[column]):
                # Options may expire within months, but swaps last a year or more.
                if down.min() < 1 <= along.min():
                    own, other = _AXES
                advice = terms.advice(f"columns.{other}", [column + 1])
                table.note(f"each row of swaptions is taken for one {own}; if it is one {other}, {advice}")
            times, weight = {own: down, other: along}, weight[rows]
        expiry, tenor = times["expiry"], times["tenor"]
        # A cube's other strikes would otherwise be fitted as if they were at the money.
        table.refuse_repeats(list(zip(expiry, tenor, strict=True)), places, "this expiry and tenor", read)
        refuse(f"{places[row]}: a swap's tenor must be above 0; correct it" for row in np.flatnonzero(tenor <= 0))
        words = f"{table.header.title} {table.header.sheet.name or ''} {table.heading(column)} {table.constants}"
        units = _units(vols, words, terms, rate_level, table)
        _check_conventions(vols, units, terms, table)
        vol = in_units(vols, units)
        if (quoted := vol > 0).any():
            ratio, fix = vol / np.median(vol[quoted]), "check its units and its heading"
            refuse(
                f"{places[row]}: {vols.values[row]:g} is {ratio[row]:.3g} times the usual volatility; {fix}"
                for row in np.flatnonzero(quoted & ((ratio > _WIDEST_RATIO) | (ratio < 1 / _WIDEST_RATIO)))
            )
        table.note_unread()
        inputs = table.inputs("swaption volatilities", units=units, quoted=terms.quoted, shift=terms.shift)
        return QuoteList.of(table, places, inputs, **times, vol=vol, weight=weight)


def _check_conventions(vols: Numbers, units: Unit, terms: RateQuotes, table: MarketTable) -> None:
    """A shift or a period that the file states must be in the keys too: a period as a factor in `units`."""
    headings = [table.heading(at) for at, name in enumerate(table.names) if name]
    said = [*table.header.title.splitlines(), *table.footnotes, *headings, table.constants]
    shifts = {size for at, name in enumerate(table.names) if mentions("shift", name) for size in table.text(at)}
    if terms.quoted == "black" and len(shifts) > 1:
        raise InputError(f"the shift differs by row; use the rows of one shift, by {terms.name('where')}")
    if terms.quoted == "black" and terms.shift is None and shifts != {"0"} and (shift := objection("unshifted", said)):
        raise InputError(shift)
    is_low = not any(in_units(vols, units) > _HIGHEST_DAILY)
    if is_low and isinstance(units, str) and (daily := objection("low_vol", said)):
        factors = [round(days**0.5 / divisor(units), 12) for days in (_TRADING_DAYS, 1)]
        advice = terms.advice("units.vol", factors, [f"for a day, of {_TRADING_DAYS} a year", "for a year after all"])
        raise InputError(f"{daily}; {'write them for a year' if vols.signed.any() else advice}")


def _is_rows(names: Sequence[str]) -> bool:
    return {"expiry", "tenor", "vol"} <= set(map(role_of, names))


def _time_columns(names: Sequence[str]) -> list[int]:
    return [at for at, name in enumerate(names) if re.fullmatch(r"\d\d?([._]\d+)?", name) or tenor_years(name)]


def _score(names: Sequence[str]) -> int:
    if _is_rows(names):
        return 3
    if not (times := _time_columns(names)):
        return 0
    corners = [name for at, name in enumerate(names) if at not in times]
    if any(role_of(name) in (*_AXES, "date") or re.search("expir|option|tenor|matur", name) for name in corners):
        return 2
    return int(len(times) > 1 and 0 not in times and (not names[0] or all(tenor_years(names[at]) for at in times)))


def _units(vols: Numbers, words: str, terms: RateQuotes, level: float, table: MarketTable) -> Unit:
    is_normal, key = terms.quoted == "normal" or mentions("normal", normalised(words)), terms.name("units")
    if mentions("black", normalised(words)) and not (is_normal or terms.quoted):
        raise InputError(f"the file says that its volatilities are lognormal (Black's); set {_IF_BLACK}")
    stated = terms.units_of("vol")
    units = stated if isinstance(stated, float | int) else agreed(key, stated, units_named(words))
    if not (usable := vols.values > 0).any():
        return units or "decimal"
    typical, (least, most) = np.median(vols.values[usable]), _PLAUSIBLE[terms.quoted or "normal"]
    if units is None and terms.quoted == "black":
        units = "decimal" if typical < most else "percent"
    elif units is None and not vols.signed.any():
        units = "decimal" if typical <= most else "percent" if typical < 1e4 * least else "bp"
        # Read as Black's in percent, the same numbers may give a more usual volatility than they do in basis points.
        misses = np.abs(np.log(np.array([1e-4, max(level, 1e-9) / 100]) * typical / _USUAL_NORMAL))
        if not is_normal and (units == "percent" or (units == "bp" and misses[1] < misses[0])):
            raise InputError(
                f'volatilities of about {typical:.3g} could be normal ones, for which set {key} = "{units}"; or '
                f'Black\'s, for which set {key} = "{"decimal" if units == "percent" else "percent"}" and {_IF_BLACK}'
            )
        table.note(f'the swaptions state no units; they are taken for normal volatilities in "{units}" ({key})')
    if not least <= (size := np.median(in_units(vols, units)[usable])) <= most:
        otherwise = f". If they are lognormal, set {_IF_BLACK}" * (not is_normal and not terms.quoted)
        raise InputError(
            f"as {units or 'percent'}, the volatilities are about {1e4 * size:,.4g} basis points, which no "
            f"{terms.quoted or 'normal'} volatility is; check {key}{otherwise}"
        )
    return units or "percent"
