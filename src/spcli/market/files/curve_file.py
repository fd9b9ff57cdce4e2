"""Find the curve in a file, whatever its layout."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from spcli.errors import InputError, blaming
from spcli.market.curves import CurveRecord
from spcli.market.files import ecb, eiopa
from spcli.market.files.meaning import meaning_of
from spcli.market.files.opening import identity, opened, version_of
from spcli.market.files.plain_curve import has_no_zero_rates, is_plain, read_plain
from spcli.market.files.quoted_curve import curve_from
from spcli.market.files.quotes import Quotes
from spcli.market.files.rows import Rows, data_rows
from spcli.market.files.unusable import no_curve, uncalculated
from spcli.market.files.wide_curve import is_wide, read_wide
from spcli.reading.document import Document, Header
from spcli.reading.files import Version, current_version
from spcli.reading.names import listed, normalised
from spcli.scenario.curve import FileCurve

Reader = Callable[[Rows, FileCurve], Quotes]

# Above this size an ECB download is read as a stream, which keeps a twentieth of it.
STREAMED_FROM_BYTES = 10_000_000


def read_curve(path: Path, terms: FileCurve) -> CurveRecord:
    version = current_version(path, ecb.MAX_DOWNLOAD_BYTES) or version_of(path, "curve.path")
    return _read(version, terms)


@lru_cache(maxsize=256)
def _read(version: Version, terms: FileCurve) -> CurveRecord:
    with blaming(version.path):
        is_large = Path(version.path).stat().st_size > STREAMED_FROM_BYTES
        if is_large and terms.sheet is None and (streamed := ecb.streamed(version)):
            rows, encoding = streamed
            source = {"source": "", "path": version.path, "sha256": rows.table.sha256, "encoding": encoding}
            return _record(rows, ecb.read_ecb_long(rows, terms), terms, source)
        document = opened(version)
        header, notes = _one_sheet(_headers(document, terms), terms)
        if (reader := _reader(header.names, terms)) is None and eiopa.is_uncalculated(header):
            raise uncalculated(header.sheet)
        rows = data_rows(header, document)
        quotes = (reader or eiopa.read_eiopa)(rows, terms)
        source = identity(document, quotes.layout, header.sheet.name)
        return _record(rows, replace(quotes, notes=notes + quotes.notes), terms, source)


def _record(rows: Rows, quotes: Quotes, terms: FileCurve, source: dict[str, Any]) -> CurveRecord:
    notes = (*rows.table.notes, *quotes.notes, *_check_keys(quotes, terms))
    record = curve_from(quotes, terms, rows.table.header.title)
    details = {"source": quotes.layout, "date": quotes.day and quotes.day.isoformat(), **quotes.details}
    inputs = source | {key: value for key, value in details.items() if value is not None}
    return replace(record, inputs=inputs | record.inputs, notes=notes + record.notes)


def _reader(names: Sequence[str], terms: FileCurve) -> Reader | None:
    if ecb.is_ecb_long(names):
        return ecb.read_ecb_long
    if is_plain(names, terms):
        return read_plain
    return read_wide if is_wide(names) else None


def _headers(document: Document, terms: FileCurve) -> list[Header]:
    def score(names: Sequence[str]) -> int:
        return 2 if _reader(names, terms) else int(eiopa.may_be_eiopa(names))

    found = document.headers(score, terms.sheet, "curve.sheet")
    headers = [each for each in found if _reader(each.names, terms) or eiopa.label_column(each) is not None]
    if not headers:
        raise no_curve(document, terms)
    return headers


def _one_sheet(headers: list[Header], terms: FileCurve) -> tuple[Header, tuple[str, ...]]:
    for header in headers:
        if len(headers) == 1 or header.sheet.name == eiopa.SHEETS[bool(terms.volatility_adjustment)]:
            return header, ()
    # The Bank of England gives one curve four times: spot and forward, each whole and for its short end.
    usable = [each for each in headers if meaning_of(each.sheet.name or "") != "forward"] or headers
    whole = [each for each in usable if "short_end" not in normalised(each.sheet.name or "")]
    if terms.quoted != "par" and terms.column is None:
        whole = [each for each in whole if not has_no_zero_rates(each.names, terms)]
    if len(whole) == 1:
        return whole[0], (f"the curve is read from sheet {whole[0].sheet.name!r}; curve.sheet picks another",)
    choices = listed((repr(header.sheet.name) for header in usable), 30)
    raise InputError(f"several sheets hold a curve; set curve.sheet to one of {choices}")


def _check_keys(quotes: Quotes, terms: FileCurve) -> tuple[str, ...]:
    """A key that picks something must not be passed over in silence."""
    for key in ("country", "volatility_adjustment", "series", "column", "maturity_column"):
        if getattr(terms, key) is not None and key not in quotes.details:
            raise InputError(f"curve.{key}: does not apply to this file ({quotes.layout}); remove the key")
    if terms.date and not quotes.day:
        return (f"the curve's file has no dates, so curve.date = {terms.date} has no effect",)
    if terms.date and terms.date != quotes.day:
        raise InputError(f"curve.date: the file has no curve for {terms.date}, only for {quotes.day}; use that date")
    return ()
