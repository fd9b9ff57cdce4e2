"""Curve histories: the ECB's downloads, the Fed's file, and any table with a column for each maturity."""

import re
from collections.abc import Sequence

import numpy as np

from spcli.errors import InputError
from spcli.market.files.quotes import PARAMETERS, Quotes, chosen_day, date_column, quotes_in
from spcli.market.files.rows import Rows
from spcli.market.files.tenors import tenor_years
from spcli.reading.arrow import matching
from spcli.reading.names import listed, normalised
from spcli.reading.numbers import NO_VALUE
from spcli.scenario.curve import FileCurve

ECB = "ECB yield curve"
FED = "Federal Reserve yield curve"

# YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_10Y, normalised: G_N_A is the AAA curve, G_N_C that of all issuers.
_ECB_KEY = re.compile(r"\.(g_n_\w+)\.sv_c_ym\.(\w+)")
_SPOT = re.compile(r"sr_(\w+)|sveny(\d\d)")


def is_ecb_long(names: Sequence[str]) -> bool:
    return {"time_period", "obs_value"} <= set(names) and not {"data_type_fm", "key"}.isdisjoint(names)


def is_wide(names: Sequence[str]) -> bool:
    dated = date_column(names) is not None
    return sum(_column_item(name, dated)[1] is not None for name in names) >= (1 if dated else 3)


def read_ecb_long(rows: Rows, terms: FileCurve) -> Quotes:
    table = rows.table
    keys = table.text("key") if "key" in table.names else [""] * len(table)
    from_key = {key: _split_key(normalised(key)) for key in set(keys)}
    series, codes = (
        [cell.lower() for cell in table.text(name)] if name in table.names else [from_key[key][part] for key in keys]
        for part, name in enumerate(("instrument_fm", "data_type_fm"))
    )
    item_of = {code: _item(code) for code in set(codes)}
    usable = [name if item_of[code] else None for name, code in zip(series, codes, strict=True)]
    if not (offered := {name for name in usable if name is not None}):
        found = listed(code.upper() for code in sorted(item_of))
        raise InputError(f"no spot rates (SR_) or Svensson parameters here, only {found}; download one of those")
    chosen, values = _chosen_series(offered, terms), table.position("obs_value")
    items = {line: item for line, code in zip(table.lines.tolist(), codes, strict=True) if (item := item_of[code])}
    table = table.only(np.array([name == chosen for name in usable]))
    every_item = {items[line] for line in table.lines.tolist()}
    table, day, notes = chosen_day(table, ~matching(table.cells(values), NO_VALUE), terms)
    table = table.only(~matching(table.cells(values), NO_VALUE))
    quotes = quotes_in(table, values, [items[line] for line in table.lines.tolist()], terms)
    notes += _gap_notes(every_item - {quote.item for quote in quotes})
    details: dict[str, object] = {"series": chosen.upper() or None}
    return Quotes(ECB, quotes, day, units="percent", compounding="continuous", details=details, notes=notes)


def read_wide(rows: Rows, terms: FileCurve) -> Quotes:
    table = rows.table
    described = [_column_item(name, date_column(table.names) is not None) for name in table.names]
    chosen = _chosen_series({series for series, item in described if item is not None}, terms)
    items = {place: item for place, (series, item) in enumerate(described) if series == chosen and item is not None}
    absent = [matching(table.cells(place), NO_VALUE) for place in items]
    table, day, notes = chosen_day(table, ~np.logical_and.reduce(absent), terms)
    if len(table) > 1:
        fix = "keep one" if day else "add a date column, or keep one"
        raise InputError(f"{table.place(0)} and {table.place(1)} both give the curve of {day or 'one day'}; {fix}")
    given = [place for place in items if not matching(table.cells(place), NO_VALUE)[0]]
    quotes = [quote for place in given for quote in quotes_in(table, place, [items[place]], terms)]
    is_fed = any(name.startswith("sveny") for name in table.names) or "federal reserve" in table.header.title.lower()
    notes += _gap_notes({item for place, item in items.items() if place not in given and not is_fed})
    if chosen or is_fed:
        details: dict[str, object] = {"series": chosen.upper() or None}
        layout = FED if is_fed else ECB
        return Quotes(layout, quotes, day, units="percent", compounding="continuous", details=details, notes=notes)
    if any(isinstance(item, float) for item in items.values()):
        notes += ("the curve's columns are taken for zero rates; par yields would need bootstrapping first",)
    return Quotes("table with a row for each day", quotes, day, notes=notes)


def _split_key(name: str) -> tuple[str, str]:
    match = _ECB_KEY.search(name)
    return (match[1], match[2]) if match else ("", name)


def _item(code: str) -> float | str | None:
    if (name := code.replace("_", "")) in PARAMETERS:
        return name
    if match := _SPOT.fullmatch(code):
        return tenor_years(match[1]) if match[1] else float(match[2])
    return None


def _column_item(name: str, dated: bool) -> tuple[str, float | str | None]:
    """A column's ECB series, if any, and the maturity or parameter it holds."""
    series, code = _split_key(name)
    if dated and re.fullmatch(r"\d{1,3}(\.\d+)?", code):
        return series, float(code)
    return series, _item(code) or (tenor_years(code) if code[:1].isdigit() else None)


def _chosen_series(offered: set[str], terms: FileCurve) -> str:
    choices = " or ".join(f'"{name.upper()}"' for name in sorted(offered))
    if terms.series is None:
        if len(offered) > 1:
            raise InputError(f"the file holds several curves; set curve.series to {choices} (G_N_A is the AAA curve)")
        return next(iter(offered))
    if normalised(terms.series) not in offered:
        fix = f"use {choices}" if any(offered) else "remove the key"
        raise InputError(f"curve.series: the file has no series {terms.series!r}; {fix}")
    return normalised(terms.series)


def _gap_notes(missing: set[float | str]) -> tuple[str, ...]:
    maturities = sorted(item for item in missing if isinstance(item, float))
    years = listed(f"{maturity:g}" for maturity in maturities)
    return (f"the curve has no rate that day for the maturities {years}",) if maturities else ()
