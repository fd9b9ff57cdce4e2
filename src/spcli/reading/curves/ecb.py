"""The ECB's long format: a row for each series and day."""

import hashlib
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.document import Document
from spcli.reading.cells.sheet import HEADER_SEARCH_ROWS
from spcli.reading.curves.meaning import note_gaps, quotes_in
from spcli.reading.curves.rates import CurveFile, curve_from
from spcli.reading.curves.wide import ECB, chosen_series, coded_series, split_ecb_key
from spcli.reading.market_table import MarketTable
from spcli.scenario.curve import FileCurve
from spcli.support.arrays import Texts
from spcli.support.files import Version, size_in_words
from spcli.support.names import listed, normalised
from spcli.support.text import decode

# A year of all 2,000 series, with their descriptions on every row, is about 300 MB.
MAX_DOWNLOAD_BYTES = 1_000_000_000
SERIES_ADVICE = "download the series BETA0 to TAU2, or SR_3M to SR_30Y, of the ECB's data set YC"
_HEAD_BYTES = 2**16


def is_ecb_long(names: Sequence[str]) -> bool:
    return {"time_period", "obs_value"} <= set(names) and not {"data_type_fm", "key"}.isdisjoint(names)


def read_ecb_long(table: MarketTable, terms: FileCurve) -> CurveFile:
    values, curves = table.names.index("obs_value"), _key_part(table, "instrument_fm", 0)
    codes = _key_part(table, "data_type_fm", 1)
    if not (usable := np.array([coded_series(code) is not None for code in codes])).any():
        found = listed(map(str.upper, sorted(set(codes)))) or "other series"
        raise InputError(f"no spot rates (SR_) or Svensson parameters here, only {found}; {SERIES_ADVICE}")
    chosen = chosen_series(set(curves[usable]), terms)
    table.keep(usable & (curves == chosen))
    offered = set(_items(table))
    table.keep_one_day("curve", table.names.index("time_period"), table.has_value(values))
    table.keep(table.has_value(values))
    items = _items(table)
    note_gaps(table, offered - set(items))
    return curve_from(table, ECB, quotes_in(table, values, items), terms, series=chosen.upper() or None)


def _items(table: MarketTable) -> list[float | str]:
    return [series.item for series in map(coded_series, _key_part(table, "data_type_fm", 1)) if series]


def _key_part(table: MarketTable, column: str, part: int) -> Texts:
    """Each row's cell in a column, or else that part of its series' key."""
    if column not in table.names and "key" not in table.names:
        return np.full(len(table), "", object)
    cells, codes = table.distinct(column if column in table.names else "key")
    parts = [cell.lower() if column in table.names else split_ecb_key(normalised(cell))[part] for cell in cells]
    return np.array(parts, object)[codes]


@lru_cache(maxsize=2)
def thinned(version: Version) -> Document | None:
    """A download too large to hold, without the lines of the series that are not used; None for any other file."""
    path = Path(version.path)
    try:
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
        text, encoding = decode(head if b"\0" in head else head.rpartition(b"\n")[0])
    except (InputError, OSError):
        return None
    if not re.search(r"(?is)obs.value.*sv_c_ym|data_type_fm.*obs.value", text):
        return None
    if path.stat().st_size > MAX_DOWNLOAD_BYTES:
        raise InputError(f"over the limit of {size_in_words(MAX_DOWNLOAD_BYTES)}; download fewer days or series")
    codec = encoding if encoding.startswith(("UTF-16", "UTF-32")) else "latin-1"  # which keeps every byte
    with path.open(encoding=codec, errors="replace") as lines:
        kept = {number: line for number, line in enumerate(lines, 1) if number <= HEADER_SEARCH_ROWS or _matters(line)}
    document = Document(path, MAX_DOWNLOAD_BYTES, "".join(kept.values()).encode(codec), list(kept))
    with path.open("rb") as stream:
        document.sha256 = hashlib.file_digest(stream, "sha256").hexdigest()
    return document


def _matters(line: str) -> bool:
    """A line that is cut short stays, to be reported."""
    lower = line.lower()
    return "sr_" in lower or "beta" in lower or "tau" in lower or not line.endswith("\n")
