"""At-the-money volatilities of swaptions: a grid of expiry by tenor, or a row for each."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spcli.errors import InputError, blaming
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
from spcli.reading.units import agreed, divisor, tenor_years, units_named
from spcli.reading.words import mentions
from spcli.scenario.calibration import RateQuotes
from spcli.scenario.file_keys import Unit
from spcli.support.arrays import Bools, Floats
from spcli.support.names import normalised

# No market has had normal volatilities outside the first range, and Black's are always above it.
_PLAUSIBLE = {"normal": (2e-4, 0.05), "black": (0.05, 5.0)}
_USUAL_NORMAL = 0.008
# Even with rates pinned at 0, no volatility has been so far from the median of its day.
_WIDEST_RATIO = 40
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
            read = [column_of(source, role) or 0 for role in ("expiry", "tenor")] + [column]
            expiry, tenor = (
                source.column_years(role, read[at], MAX_EXPIRY) for at, role in enumerate(("expiry", "tenor"))
            )
            numbers, places = source.numbers(column, small=True), source.places
            values, signed = numbers.values, numbers.signed
        else:
            named = [at for at, name in enumerate(names) if role_of(name) in ("expiry", "tenor")]
            others = (at for at, name in enumerate(names) if role_of(name) != "date" and any(source.table.text(at)))
            column = source.preferred(named)[0] if named else next(others)
            read = [column, *(at for at in _time_columns(names) if at != column)]
            rows, across, values, signed, places = cells_of_grid(source, read[1:])
            tenors_down = re.match(r"(swap|underlying)_|tenor", names[column]) is not None
            down, along = ("tenor", "expiry") if tenors_down else ("expiry", "tenor")
            times = {
                down: source.column_years(down, column, MAX_EXPIRY)[rows],
                along: years_across(source, along, read[1:])[across],
            }
            expiry, tenor, weight = times["expiry"], times["tenor"], weight[rows]
            if column not in source.header.given and (tenors_down or not names[column]):
                advice = terms.advice(f"columns.{along}", [column + 1])
                source = source.noting(f"each row of swaptions is taken for one {down}; if it is one {along}, {advice}")
        # A cube's other strikes would otherwise be fitted as if they were at the money.
        source.refuse_repeats(list(zip(expiry, tenor, strict=True)), places, "this expiry and tenor", read)
        refuse(f"{places[row]}: a swap's tenor must be above 0; correct it" for row in np.flatnonzero(tenor <= 0)[:100])
        words = f"{source.header.title} {source.header.sheet.name or ''} {source.headings[column]}"
        units, notes = _units(values[values > 0], signed[values > 0], words, terms, rate_level)
        source = source.noting(*notes, *source.unread_notes([*read, column_of(source, "weight")]))
        inputs = source.inputs("swaption volatilities", units=units, quoted=terms.quoted, shift=terms.shift)
        vol = np.where(signed, values, values / divisor(units))
        typical, fix = np.median(vol[vol > 0]) if (vol > 0).any() else np.nan, "check its units and its heading"
        far = np.flatnonzero((vol > 0) & ((vol > _WIDEST_RATIO * typical) | (vol < typical / _WIDEST_RATIO)))[:100]
        refuse(
            f"{places[row]}: {values[row]:g} is {vol[row] / typical:.3g} times the usual volatility; {fix}"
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
    if any(
        role_of(name) in ("expiry", "tenor", "date") or re.search("expir|option|tenor|matur", name) for name in corners
    ):
        return 2
    return int(len(times) > 1 and 0 not in times and (not names[0] or all(tenor_years(names[at]) for at in times)))


def _units(values: Floats, signed: Bools, words: str, terms: RateQuotes, level: float) -> tuple[Unit, list[str]]:
    """Of the volatilities above 0, and notes."""
    is_normal = terms.quoted == "normal" or mentions("normal", normalised(words))
    if mentions("black", normalised(words)) and not (is_normal or terms.quoted):
        raise InputError(f"the file says that its volatilities are lognormal (Black's); set {_IF_BLACK}")
    units, notes = agreed(terms.name("units"), terms.units_of("vol"), units_named(words)), []
    if not len(values):
        return units or "decimal", []
    typical, (least, most) = float(np.median(values)), _PLAUSIBLE[terms.quoted or "normal"]
    if units is None and terms.quoted == "black":
        units = "decimal" if typical < most else "percent"
    elif units is None and not signed.any():
        units = "decimal" if typical <= most else "percent" if typical < 1e4 * least else "bp"
        # Read as Black's in percent, the same numbers may give a more usual volatility than they do in basis points.
        misses = np.abs(np.log(np.array([1e-4, max(level, 1e-9) / 100]) * typical / _USUAL_NORMAL))
        if not is_normal and (units == "percent" or (units == "bp" and misses[1] < misses[0])):
            black = "decimal" if units == "percent" else "percent"
            raise InputError(
                f"volatilities of about {typical:.3g} could be normal ones, for which set {terms.name('units')} = "
                f'"{units}"; or Black\'s, for which set {terms.name("units")} = "{black}" and {_IF_BLACK}'
            )
        notes = [
            f'the swaptions state no units; they are taken for normal volatilities in "{units}" ({terms.name("units")})'
        ]
    if not least <= (size := float(np.median(np.where(signed, values, values / divisor(units))))) <= most:
        raise InputError(
            f"as {units or 'percent'}, the volatilities are about {1e4 * size:,.4g} basis points, which no "
            f"{terms.quoted or 'normal'} volatility is; check {terms.name('units')}"
            + f". If they are lognormal, set {_IF_BLACK}"
            * (not is_normal and not terms.quoted)
        )
    return units or "percent", notes
