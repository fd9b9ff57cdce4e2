"""At-the-money normal volatilities of swaptions: a grid of expiry by tenor, or a row for each."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spcli.calibration.files.names import role_of, roles
from spcli.calibration.files.source import Source, cells_of_grid, leave_out_by_keys
from spcli.calibration.quotes import SwaptionQuotes, leave_out
from spcli.errors import InputError, blaming
from spcli.market.files.conventions import agreed
from spcli.market.files.rows import refuse
from spcli.market.files.tenors import tenor_years
from spcli.reading.names import normalised
from spcli.scenario.calibration import RateQuotes
from spcli.support.arrays import Bools, Floats

TABLE = "calibration.rate"
DIVISORS = {"decimal": 1.0, "percent": 100.0, "bp": 1e4}
# No market has had normal volatilities outside this range, while lognormal ones are always above it.
PLAUSIBLE = (2e-4, 0.05)
_UNIT_WORDS = {"bp": "bps?|basis_points?|bpvol", "percent": "percent|pct", "decimal": "decimals?"}
_LOGNORMAL = re.compile(r"(?<![^_])(log_?normal|black|shifted|sln)(?![^_])")
_NORMAL_ONLY = "only normal (Bachelier) volatilities are read, so export those"
_WANTED = (
    "swaption volatilities; name the columns expiry, tenor and vol, or give expiries down and tenors such as 10Y across"
)


def read_swaptions(path: Path, terms: RateQuotes) -> SwaptionQuotes:
    with blaming(str(path)):
        source = Source.open(path, terms, TABLE, _score, _WANTED)
        table, column = source.table, source.column("vol")
        if _is_rows(table.names) and column is not None:
            times = [source.column(role) or 0 for role in ("expiry", "tenor")]
            (expiry, tenor), numbers = map(source.column_years, times), source.numbers(column, small=True)
            values, signed, places, weight = numbers.values, numbers.signed, source.places(), source.weights()
            label, read = source.labels[column], {*times, column, source.column("weight")}
            _refuse_repeats(expiry, tenor, places)
        else:
            columns = _time_columns(table.names)
            first = next(
                place for place in range(len(table.names)) if place != source.column("date") and any(table.text(place))
            )
            columns = [place for place in columns if place != first]
            rows, across, values, signed, places = cells_of_grid(source, columns)
            header = [table.header.sheet.place(table.header.row.line)] * len(columns)
            label, read = source.labels[first], {first, *columns, source.column("weight")}
            down, along = (
                source.column_years(first)[rows],
                source.years([table.header.labels[at] for at in columns], "", header)[across],
            )
            tenors_down = re.match(r"(swap|underlying)_|tenor", table.names[first]) is not None
            (expiry, tenor), weight = (along, down) if tenors_down else (down, along), source.weights()[rows]
            _refuse_repeats(expiry, tenor, places)
        refuse(
            [f"{places[row]}: a swap's tenor must be above 0; correct it" for row in np.flatnonzero(tenor <= 0)[:100]]
        )
        reason = np.full(len(places), "", object)
        leave_out(reason, expiry <= 0, "expired")
        leave_out(reason, np.isnan(values), "no quote")
        leave_out(reason, values <= 0, "the volatility is not above 0")
        leave_out_by_keys(reason, expiry, weight, terms, TABLE)
        words = normalised(f"{table.header.title} {table.header.sheet.name or ''} {label}")
        vol, units, notes = _decimals(np.where(values > 0, values, np.nan), signed, words, terms)
        notes = source.notes + notes + source.unread_notes(read)
        inputs = source.inputs("swaption volatilities") | {"units": units}
        return SwaptionQuotes(expiry, vol, weight, reason, np.array(places, object), source.day, inputs, notes, tenor)


def _is_rows(names: Sequence[str]) -> bool:
    return {"expiry", "tenor", "vol"} <= roles(names)


def _time_columns(names: Sequence[str]) -> list[int]:
    return [at for at, name in enumerate(names) if re.fullmatch(r"\d\d?([._]\d+)?", name) or tenor_years(name)]


def _score(names: Sequence[str]) -> int:
    if _is_rows(names):
        return 3
    corner, times = names[0] if names else "", _time_columns(names)
    if 0 in times or not times:
        return 0
    is_named = role_of(corner) or re.search("expir|option|tenor|matur", corner)
    return 2 if is_named else int(len(times) > 1 and (not corner or all(tenor_years(names[at]) for at in times)))


def _refuse_repeats(expiry: Floats, tenor: Floats, places: list[str]) -> None:
    """A cube's other strikes would otherwise be fitted as if they were at the money."""
    first: dict[tuple[float, float], str] = {}
    repeats = [
        f"{place}: this expiry and tenor are given already at {earlier}; keep only the at-the-money quote"
        for key, place in zip(zip(expiry.tolist(), tenor.tolist(), strict=True), places, strict=True)
        if (earlier := first.setdefault(key, place)) != place
    ]
    refuse(repeats)


def _decimals(values: Floats, signed: Bools, words: str, terms: RateQuotes) -> tuple[Floats, str, tuple[str, ...]]:
    if _LOGNORMAL.search(words) and not re.search(r"(?<![^_])(?<!log_)(normal|bachelier)", words):
        raise InputError(f"the file says that its volatilities are lognormal (Black's); {_NORMAL_ONLY}")
    named = [units for units, pattern in _UNIT_WORDS.items() if re.search(rf"(?<![^_])({pattern})(?![^_])", words)]
    units = agreed(f"{TABLE}.units", terms.units and str(terms.units), named[0] if len(named) == 1 else None)
    typical, notes = float(np.nanmedian(values)), []
    if units is None and signed.any():
        units = "percent"
    elif units is None:
        if PLAUSIBLE[1] < typical < 1e4 * PLAUSIBLE[0]:
            raise InputError(
                f"volatilities of about {typical:.3g} are normal ones in percent, "
                f'for which set {TABLE}.units = "percent", '
                f"or else lognormal ones; {_NORMAL_ONLY}"
            )
        units = "decimal" if typical <= PLAUSIBLE[1] else "bp"
        notes.append(
            f'the swaptions state no units; they are taken for normal volatilities in "{units}" ({TABLE}.units)'
        )
    vol = np.where(signed, values, values / DIVISORS[units])
    if not PLAUSIBLE[0] <= (typical := float(np.nanmedian(vol))) <= PLAUSIBLE[1]:
        raise InputError(
            f"as {units}, the volatilities are about {1e4 * typical:,.4g} basis points, which no normal volatility is; "
            f"check {TABLE}.units. If they are lognormal, {_NORMAL_ONLY}"
        )
    return vol, units, tuple(notes)
