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
from spcli.market.files.opening import MAX_FILE_BYTES
from spcli.market.files.publishers import ECB, chosen_series, coded_series, split_ecb_key
from spcli.market.files.quotes import Quotes, chosen_day, gap_notes, quotes_in
from spcli.market.files.rows import Rows
from spcli.reading.arrow import matching, taken, to_numpy
from spcli.reading.delimited import SEPARATORS, Delimited
from spcli.reading.document import Header
from spcli.reading.files import Version, size_in_words
from spcli.reading.names import listed, normalised
from spcli.reading.numbers import NO_VALUE
from spcli.reading.sheet import Column, Limits, Row
from spcli.reading.table import Table
from spcli.reading.text import decode
from spcli.scenario.curve import FileCurve

# A year of all 2,000 series, with their descriptions on every row, is about 300 MB.
MAX_DOWNLOAD_BYTES = 1_000_000_000
_HEAD_BYTES = 2**16
_NEEDED = ("key", "instrument_fm", "data_type_fm", "time_period", "obs_value")
_USABLE_CODE = r"(?i)(^|\.)\s*(sr_|beta|tau)\w+\s*$"


def is_ecb_long(names: Sequence[str]) -> bool:
    return {"time_period", "obs_value"} <= set(names) and not {"data_type_fm", "key"}.isdisjoint(names)


def read_ecb_long(rows: Rows, terms: FileCurve) -> Quotes:
    table = rows.table
    (curves, curve_of_row), (codes, code_of_row) = (
        _key_part(table, "instrument_fm", 0),
        _key_part(table, "data_type_fm", 1),
    )
    series = [coded_series(code) for code in codes]
    usable = np.array([each is not None for each in series])[code_of_row]
    if not usable.any():
        raise _nothing_usable(listed(code.upper() for code in sorted(set(codes))))
    chosen = chosen_series({curves[place] for place in np.unique(curve_of_row[usable])}, terms)
    usable &= np.array([curve == chosen for curve in curves])[curve_of_row]
    items = {place: each.item for place, each in enumerate(series) if each}
    every_item = {items[place] for place in np.unique(code_of_row[usable])}
    values, lines, table = table.position("obs_value"), table.lines, table.only(usable)
    table, day, notes = chosen_day(table, ~matching(table.cells(values), NO_VALUE), terms)
    table = table.only(~matching(table.cells(values), NO_VALUE))
    quotes = quotes_in(table, values, [items[code] for code in code_of_row[np.searchsorted(lines, table.lines)]], terms)
    notes += gap_notes(every_item - {quote.item for quote in quotes})
    details: dict[str, object] = {"series": chosen.upper() or None}
    return Quotes(ECB.layout, quotes, day, "rates", ECB.units, ECB.compounding, details, notes, ECB.clue)


def _nothing_usable(found: str) -> InputError:
    return InputError(
        f"no spot rates (SR_) or Svensson parameters here, only {found}; download the series BETA0 to TAU2, "
        "or SR_3M to SR_30Y, of the ECB's data set YC"
    )


def _key_part(table: Table, column: str, part: int) -> tuple[list[str], Any]:
    """The distinct values of a column, or else of that part of the series' key, and each row's place among them."""
    if column not in table.names and "key" not in table.names:
        return [""], np.zeros(len(table), int)
    encoded = table.cells(column if column in table.names else "key").dictionary_encode()
    distinct = encoded.dictionary.to_pylist()
    values = [cell.lower() if column in table.names else split_ecb_key(normalised(cell))[part] for cell in distinct]
    return values, to_numpy(encoded.indices)


@lru_cache(maxsize=2)
def streamed(version: Version) -> tuple[Rows, str] | None:
    """The usable rows and columns of a download too large to hold, and its encoding; None for any other file."""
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
        raise InputError(
            f"larger than the limit of {size_in_words(MAX_DOWNLOAD_BYTES)}; download fewer days, "
            "or only the series BETA0 to TAU2"
        )
    places = [place for place, name in enumerate(header.names) if name in _NEEDED]
    kept = Header(header.sheet, Row(header.row.line, [header.labels[place] for place in places]))
    try:
        lines, columns = _usable_rows(path, header, places, encoding)
    except (pa.ArrowInvalid, UnicodeError) as error:
        if size <= MAX_FILE_BYTES:
            return None  # for the tolerant reader, which also knows footnotes
        raise InputError(f"this download is damaged or cut short ({str(error)[:100]}); download it again") from None
    if not len(lines):
        raise _nothing_usable("other series")
    with path.open("rb") as stream:
        sha256 = hashlib.file_digest(stream, "sha256").hexdigest()
    no_numbers = np.zeros(len(lines), bool)
    table = Table(version.path, sha256, (), kept, lines, tuple(Column(cells, no_numbers) for cells in columns), {})
    return Rows(table, kept.labels), encoding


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
