"""The ECB's long format: a row for each series and day."""

import hashlib
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.arrow import distinct, matching
from spcli.reading.cells.document import Document
from spcli.reading.cells.numbers import NO_VALUE
from spcli.reading.cells.sheet import HEADER_SEARCH_ROWS
from spcli.reading.curves.meaning import Quotes, gap_notes, quotes_in
from spcli.reading.curves.wide import ECB, chosen_series, coded_series, split_ecb_key
from spcli.reading.source import Source
from spcli.reading.table import Table
from spcli.scenario.curve import FileCurve
from spcli.support.files import Version, size_in_words
from spcli.support.names import listed, normalised
from spcli.support.text import decode

# A year of all 2,000 series, with their descriptions on every row, is about 300 MB.
MAX_DOWNLOAD_BYTES = 1_000_000_000
SERIES_ADVICE = "download the series BETA0 to TAU2, or SR_3M to SR_30Y, of the ECB's data set YC"
_HEAD_BYTES = 2**16


def is_ecb_long(names: Sequence[str]) -> bool:
    return {"time_period", "obs_value"} <= set(names) and not {"data_type_fm", "key"}.isdisjoint(names)


def read_ecb_long(source: Source, terms: FileCurve) -> Quotes:
    table, values = source.table, source.table.names.index("obs_value")
    (curves, curve_of), (codes, code_of) = _key_part(table, "instrument_fm", 0), _key_part(table, "data_type_fm", 1)
    items = {place: series.item for place, code in enumerate(codes) if (series := coded_series(code))}
    if not (usable := np.isin(code_of, list(items))).any():
        found = listed(code.upper() for code in sorted(set(codes))) or "other series"
        raise InputError(f"no spot rates (SR_) or Svensson parameters here, only {found}; {SERIES_ADVICE}")
    chosen = chosen_series({curves[place] for place in np.unique(curve_of[usable])}, terms)
    usable &= np.array([curve == chosen for curve in curves])[curve_of]
    has_value = ~matching(table.cells(values), NO_VALUE)
    source = source.only(usable).on_one_day("curve", table.names.index("time_period"), has_value[usable])
    source = source.only(~matching(source.table.cells(values), NO_VALUE))
    quotes = quotes_in(source, values, [items[at] for at in code_of[np.searchsorted(table.lines, source.table.lines)]])
    notes = gap_notes({items[place] for place in np.unique(code_of[usable])} - {quote.item for quote in quotes})
    return Quotes(source.noting(*notes), ECB, quotes, {"series": chosen.upper() or None})


def _key_part(table: Table, column: str, part: int) -> tuple[list[str], Any]:
    """The distinct values of a column, or else of that part of the series' key, and each row's place among them."""
    if column not in table.names and "key" not in table.names:
        return [""], np.zeros(len(table), int)
    texts, codes = distinct(table.cells(column if column in table.names else "key"))
    cells = texts.to_pylist()
    return [cell.lower() if column in table.names else split_ecb_key(normalised(cell))[part] for cell in cells], codes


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
