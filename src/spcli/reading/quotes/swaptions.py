"""At-the-money volatilities of swaptions: a grid of expiry by tenor, or a row for each."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spcli.errors import InputError, blaming
from spcli.reading.cells.numbers import Numbers
from spcli.reading.quotes.listing import (
    MAX_EXPIRY,
    Listing,
    cells_of_grid,
    column_of,
    open_quotes,
    role_of,
    weights,
    years_across,
)
from spcli.reading.table import refuse
from spcli.reading.units import agreed, in_units, tenor_years, units_named
from spcli.reading.words import mentions
from spcli.scenario.calibration import RateQuotes
from spcli.scenario.file_keys import Unit
from spcli.support.names import normalised

# No market has had normal volatilities outside the first range, and Black's are always above it.
_PLAUSIBLE = {"normal": (2e-4, 0.05), "black": (0.05, 5.0)}
_USUAL_NORMAL = 0.008
# Even with rates pinned at 0, no volatility has been so far from the median of its day.
_WIDEST_RATIO = 40
_AXES = ("expiry", "tenor")
_WANTED = (
    "swaption volatilities; name the columns expiry, tenor and vol, give expiries down and tenors such as 10Y across"
)
_IF_BLACK = 'calibration.rate.quoted = "black", with calibration.rate.shift if they are shifted'


def read_swaptions(path: Path, terms: RateQuotes, rate_level: float) -> Listing:
    """`rate_level` is that of the curve, by which Black's volatilities are told from normal ones."""
    with blaming(str(path)):
        source = open_quotes(path, terms, _score, _WANTED)
        names, column, weight = source.table.names, column_of(source, "vol"), weights(source)
        if _is_rows(names) and column is not None:
            read = [column_of(source, role) or 0 for role in _AXES] + [column]
            expiry, tenor = (source.column_years(role, read[at], MAX_EXPIRY) for at, role in enumerate(_AXES))
            vols, places = source.numbers(column, small=True), source.places
        else:
            named = [at for at, name in enumerate(names) if role_of(name) in _AXES]
            others = (at for at, name in enumerate(names) if role_of(name) != "date" and any(source.table.text(at)))
            column = source.preferred(named)[0] if named else next(others)
            read = [column, *(at for at in _time_columns(names) if at != column)]
            rows, across, vols, places = cells_of_grid(source, read[1:])
            own, other = _AXES[::-1] if re.match(r"(swap|underlying)_|tenor", names[column]) else _AXES
            down, along = (
                source.column_years(own, column, MAX_EXPIRY)[rows],
                years_across(source, other, read[1:])[across],
            )
            is_open = column not in source.header.given and not re.match("option|expir|swap|underlying", names[column])
            # Options may expire within months, but swaps last a year or more.
            if is_open and own == "tenor" and down.min() < 1 <= along.min():
                own, other = _AXES
            (expiry, tenor), weight = (down, along) if own == "expiry" else (along, down), weight[rows]
            advice = terms.advice(f"columns.{other}", [column + 1])
            source = source.noting(
                *[f"each row of swaptions is taken for one {own}; if it is one {other}, {advice}"] * is_open
            )
        # A cube's other strikes would otherwise be fitted as if they were at the money.
        source.refuse_repeats(list(zip(expiry, tenor, strict=True)), places, "this expiry and tenor", read)
        refuse(f"{places[row]}: a swap's tenor must be above 0; correct it" for row in np.flatnonzero(tenor <= 0)[:100])
        words = f"{source.header.title} {source.header.sheet.name or ''} {source.headings[column]} {source.constants}"
        units, notes = _units(vols, words, terms, rate_level)
        source = source.noting(*notes, *source.unread_notes([*read, column_of(source, "weight")]))
        inputs = source.inputs("swaption volatilities", units=units, quoted=terms.quoted, shift=terms.shift)
        vol = in_units(vols, units)
        typical, fix = np.median(vol[vol > 0]) if (vol > 0).any() else np.nan, "check its units and its heading"
        far = np.flatnonzero((vol > 0) & ((vol > _WIDEST_RATIO * typical) | (vol < typical / _WIDEST_RATIO)))[:100]
        refuse(
            f"{places[row]}: {vols.values[row]:g} is {vol[row] / typical:.3g} times the usual volatility; {fix}"
            for row in far
        )
        return Listing.of(source, places, inputs, expiry=expiry, tenor=tenor, vol=vol, weight=weight)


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


def _units(vols: Numbers, words: str, terms: RateQuotes, level: float) -> tuple[Unit, list[str]]:
    """And notes."""
    is_normal, key = terms.quoted == "normal" or mentions("normal", normalised(words)), terms.name("units")
    if mentions("black", normalised(words)) and not (is_normal or terms.quoted):
        raise InputError(f"the file says that its volatilities are lognormal (Black's); set {_IF_BLACK}")
    units, notes = agreed(key, terms.units_of("vol"), units_named(words)), []
    if not (usable := vols.values > 0).any():
        return units or "decimal", []
    typical, (least, most) = float(np.median(vols.values[usable])), _PLAUSIBLE[terms.quoted or "normal"]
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
        notes = [f'the swaptions state no units; they are taken for normal volatilities in "{units}" ({key})']
    if not least <= (size := float(np.median(in_units(vols, units)[usable]))) <= most:
        otherwise = f". If they are lognormal, set {_IF_BLACK}" * (not is_normal and not terms.quoted)
        raise InputError(
            f"as {units or 'percent'}, the volatilities are about {1e4 * size:,.4g} basis points, which no "
            f"{terms.quoted or 'normal'} volatility is; check {key}{otherwise}"
        )
    return units or "percent", notes
