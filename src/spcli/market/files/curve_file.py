"""Find the curve in a file, whatever its layout."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from spcli.errors import InputError, blaming
from spcli.market.curves import CurveRecord
from spcli.market.files import eiopa
from spcli.market.files.opening import identity, opened
from spcli.market.files.plain_curve import is_plain, read_plain
from spcli.market.files.quoted_curve import curve_from
from spcli.market.files.quotes import Quotes
from spcli.market.files.rows import Rows, data_rows
from spcli.market.files.series import is_ecb_long, is_wide, read_ecb_long, read_wide
from spcli.reading.document import Document, Header
from spcli.reading.files import Version
from spcli.reading.names import listed, normalised
from spcli.scenario.curve import FileCurve

_WANTED = (
    "a curve's columns; name them maturity, and rate or discount_factor (curve.column picks another name; "
    "par, swap and forward rates are not read), or use an ECB, EIOPA or Federal Reserve file"
)


@lru_cache(maxsize=256)
def read_curve(version: Version, terms: FileCurve) -> CurveRecord:
    with blaming(version.path):
        document, column = opened(version), terms.column and normalised(terms.column)
        header = _one_sheet(_headers(document, terms.sheet, column), terms)
        rows = data_rows(header, document)
        quotes = _quotes(rows, terms, column)
        notes = (*rows.table.notes, *quotes.notes, *_check_keys(quotes, terms))
        record = curve_from(quotes, terms, header.title)
        day = quotes.day and quotes.day.isoformat()
        inputs = identity(document, quotes.layout, header.sheet.name, date=day, **quotes.details)
        return replace(record, inputs=inputs | record.inputs, notes=notes + record.notes)


@lru_cache(maxsize=4)
def _headers(document: Document, sheet: str | None, column: str | None) -> list[Header]:
    def score(names: Sequence[str]) -> int:
        return 2 if _is_tabular(names, column) else int(eiopa.may_be_eiopa(names))

    found = document.headers(score, sheet, "curve.sheet")
    headers = [each for each in found if _is_tabular(each.names, column) or eiopa.label_column(each) is not None]
    if not headers:
        raise document.no_header(_WANTED)
    return headers


def _is_tabular(names: Sequence[str], column: str | None) -> bool:
    return is_ecb_long(names) or is_plain(names, column) or is_wide(names)


def _one_sheet(headers: list[Header], terms: FileCurve) -> Header:
    for header in headers:
        if len(headers) == 1 or header.sheet.name == eiopa.SHEETS[bool(terms.volatility_adjustment)]:
            return header
    choices = listed(repr(header.sheet.name) for header in headers)
    raise InputError(f"several sheets hold a curve; set curve.sheet to one of {choices}")


def _quotes(rows: Rows, terms: FileCurve, column: str | None) -> Quotes:
    names = rows.table.names
    if is_ecb_long(names):
        return read_ecb_long(rows, terms)
    if is_plain(names, column):
        return read_plain(rows, terms)
    return read_wide(rows, terms) if is_wide(names) else eiopa.read_eiopa(rows, terms)


def _check_keys(quotes: Quotes, terms: FileCurve) -> tuple[str, ...]:
    """A key that picks something must not be passed over in silence."""
    for key in ("country", "volatility_adjustment", "series", "column"):
        if getattr(terms, key) is not None and key not in quotes.details:
            raise InputError(f"curve.{key}: does not apply to this file ({quotes.layout}); remove the key")
    if terms.date and not quotes.day:
        return (f"the curve's file has no dates, so curve.date = {terms.date} has no effect",)
    if terms.date and terms.date != quotes.day:
        raise InputError(f"curve.date: the file has no curve for {terms.date}, only for {quotes.day}; use that date")
    return ()
