"""The ECB's long format: a row for each series and day."""

import hashlib
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spcli.errors import InputError
from spcli.reading.cells.arrow import distinct, matching, taken
from spcli.reading.cells.delimited import SEPARATORS, Delimited
from spcli.reading.cells.document import MAX_FILE_BYTES
from spcli.reading.cells.numbers import NO_VALUE
from spcli.reading.cells.sheet import Column, Limits, Row
from spcli.reading.curves.meaning import Quotes, gap_notes, quotes_in
from spcli.reading.curves.wide import ECB, chosen_series, coded_series, split_ecb_key
from spcli.reading.place import Header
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
_NEEDED = ("key", "instrument_fm", "data_type_fm", "time_period", "obs_value")
_USABLE_CODE = r"(?i)(^|\.)\s*(sr_|beta|tau)\w+\s*$"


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
    return [
        cell.lower() if column in table.names else split_ecb_key(normalised(cell))[part] for cell in texts.to_pylist()
    ], codes


@lru_cache(maxsize=2)
def streamed(version: Version) -> Table | None:
    """The usable rows and columns of a download too large to hold; None for any other file."""
    path = Path(version.path)
    try:
        with path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
            text, encoding = decode(head if b"\0" in head else head.rpartition(b"\n")[0])
            sheets = (Delimited(text.encode(), separator, Limits(_HEAD_BYTES)) for separator in SEPARATORS)
            headers = (Header(sheet, row) for sheet in sheets for row in sheet.head)
            if (header := next((each for each in headers if is_ecb_long(each.names)), None)) is None:
                return None
    except (InputError, OSError):
        return None
    if (size := path.stat().st_size) > MAX_DOWNLOAD_BYTES:
        raise InputError(f"over the limit of {size_in_words(MAX_DOWNLOAD_BYTES)}; download fewer days or series")
    places = [place for place, name in enumerate(header.names) if name in _NEEDED]
    kept = Header(header.sheet, Row(header.row.line, [header.labels[place] for place in places]))
    try:
        lines, columns = _usable_rows(path, header, places, encoding)
    except (pa.ArrowInvalid, UnicodeError) as error:
        if size <= MAX_FILE_BYTES:
            return None  # for the tolerant reader, which also knows footnotes
        raise InputError(f"this download is damaged or cut short ({str(error)[:100]}); download it again") from None
    with path.open("rb") as stream:
        sha256 = hashlib.file_digest(stream, "sha256").hexdigest()
    texts = tuple(Column(cells, np.zeros(len(lines), bool)) for cells in columns)
    return Table(version.path, sha256, encoding, (), kept, lines, texts, {})


def _usable_rows(path: Path, header: Header, places: list[int], encoding: str) -> tuple[Any, list[Any]]:
    names, wanted = [str(place) for place in range(len(header.row.cells))], [str(place) for place in places]
    code = str(header.names.index("data_type_fm" if "data_type_fm" in header.names else "key"))
    # Only a wide encoding needs converting, since the columns that are kept are ASCII.
    codec = encoding if encoding.startswith(("UTF-16", "UTF-32")) else "utf8"
    lines, parts, first = [np.empty(0, np.int64)], [], header.row.line + 1
    with pyarrow.csv.open_csv(
        pa.OSFile(str(path)),
        pyarrow.csv.ReadOptions(column_names=names, skip_rows=header.row.line, encoding=codec, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=header.sheet.separator, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted),
    ) as batches:
        for batch in batches:
            usable = matching(batch[code], _USABLE_CODE)
            parts.append([pc.utf8_trim_whitespace(taken(batch[name], usable)) for name in wanted])
            lines.append(first + np.flatnonzero(usable))
            first += len(batch)
    return np.concatenate(lines), [pa.concat_arrays(column) for column in zip(*parts, strict=True)]
