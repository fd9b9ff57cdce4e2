"""Find the curve in a file, whatever its layout, or say what the file is instead."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

from spcli.errors import InputError, blaming
from spcli.reading.cells.document import Document, opened, version_of
from spcli.reading.curves import ecb, eiopa
from spcli.reading.curves.meaning import meaning_of
from spcli.reading.curves.plain import has_no_zero_rates, is_plain, missing_columns, read_plain
from spcli.reading.curves.rates import CurveFile
from spcli.reading.curves.wide import is_wide, read_wide
from spcli.reading.market_table import MarketTable, market_table
from spcli.reading.place import STARTS_AS_A_NUMBER, Header, find_headers, one_header
from spcli.scenario.curve import FileCurve
from spcli.support.files import Version, current_version
from spcli.support.names import normalised

# Above this size an ECB download is thinned as it is read, which keeps a twentieth of it.
STREAMED_FROM_BYTES = 10_000_000
_EIOPA_INSTEAD = "use the workbook whose name ends in Term_Structures, from the same download"
_BUNDESBANK_INSTEAD = (
    "copy one day's zero rates for each residual maturity (the Bundesbank's series ZST.ZI) into a table with the "
    'columns maturity and rate, and set curve.units = "percent" and curve.compounding = "annual"; or use the ECB\'s '
    "download, which has all six parameters in one file"
)
# A pattern for the normalised words at the top of a sheet, and what to say. The Bundesbank's formula gives annually
# compounded rates, so its parameters must not be advised for kind = "svensson", which is continuous.
_OTHER_FILES = {
    r"smith_wilson|sw_qb|_maturities_\w+_values": f"EIOPA's Smith-Wilson parameters, not its rates; {_EIOPA_INSTEAD}",
    r"fundamental_spread|pd_co_?d|va_portfolio": f"EIOPA's spreads or portfolios, not its rates; {_EIOPA_INSTEAD}",
    r"zst\.[bt]\d|parameter_(beta|tau)_?\d": f"one Svensson parameter of the Bundesbank's; {_BUNDESBANK_INSTEAD}",
    r"bbsis\.|bbk01\.": f"a Bundesbank time series, with a file or column for each maturity; {_BUNDESBANK_INSTEAD}",
    r"sv_c_ym\.(if|py|srs)_": "the ECB's forward rates, par yields or spreads; " + ecb.SERIES_ADVICE,
    r"(^|_)(qx|lx|q_x|xtbml)(_|$)": "a life table; give it as mortality.table, and a yield curve here",
    r"(^|_)(strike|swaptions?|volatilit[a-z]+)(_|$)": "a file of option quotes; give it in [calibration]",
}
_WANTED = "a curve's columns; use a central bank's or EIOPA's spot curve, name them maturity and rate"


def read_curve(path: Path, terms: FileCurve) -> CurveFile:
    return _read(current_version(path, ecb.MAX_DOWNLOAD_BYTES) or version_of(path, "curve.path"), terms)


@lru_cache(maxsize=256)
def _read(version: Version, terms: FileCurve) -> CurveFile:
    with blaming(version.path):
        is_large = Path(version.path).stat().st_size > STREAMED_FROM_BYTES
        is_whole = not is_large or terms.header_row is not None or terms.last_row
        document = (None if is_whole else ecb.thinned(version)) or opened(version)
        headers = find_headers(document, _score, terms)
        headers = [each for each in headers if _reader(each.names) or eiopa.label_column(each) is not None]
        if not headers:
            raise _no_curve(document, terms)
        headers, notes = _likeliest(headers, terms)
        header = one_header(headers, _score)
        if (reader := _reader(header.names)) is None and eiopa.is_uncalculated(header):
            raise _uncalculated(header)
        table = market_table(header, document, terms.date)
        table.note(*notes)
        return (reader or eiopa.read_eiopa)(table, terms)


def _reader(names: Sequence[str]) -> Callable[[MarketTable, FileCurve], CurveFile] | None:
    readers = ((ecb.is_ecb_long, ecb.read_ecb_long), (is_plain, read_plain), (is_wide, read_wide))
    return next((read for is_such, read in readers if is_such(names)), None)


def _score(names: Sequence[str]) -> int:
    return 2 if _reader(names) else int("main_menu" in names or "euro" in names)


def _likeliest(headers: list[Header], terms: FileCurve) -> tuple[list[Header], list[str]]:
    """Of a workbook's sheets, and a note if that is a choice."""
    eiopas = [each for each in headers if each.sheet.name == eiopa.SHEETS[bool(terms.volatility_adjustment)]]
    if len(headers) == 1 or eiopas:
        return eiopas or headers, []
    # The Bank of England gives one curve four times: spot and forward, each whole and for its short end.
    usable = [each for each in headers if meaning_of(each.sheet.name or "") != "forward"] or headers
    whole = [each for each in usable if "short_end" not in normalised(each.sheet.name or "")]
    whole = [each for each in whole if terms.quoted == "par" or not has_no_zero_rates(each.names)]
    chosen = whole if len(whole) == 1 else usable
    return chosen, [f"the curve is read from sheet {chosen[0].sheet.name!r}; curve.sheet picks another"]


def _no_curve(document: Document, terms: FileCurve) -> InputError:
    def wordiness(names: Sequence[str]) -> int:
        """Any row will do to reach a sheet, but one of several names is likelier to be its header."""
        return 1 + (sum(name[:1].isalpha() for name in names) > 1)

    headers = find_headers(document, wordiness, terms)
    for header in headers:
        words = normalised(" ".join([header.sheet.name or "", *(row.text[:2000] for row in header.sheet.head[:15])]))
        if what := next((what for pattern, what in _OTHER_FILES.items() if re.search(pattern, words)), None):
            return InputError(f"this is {what}")
    for header in headers:
        if any(cell.startswith("=") for cell in header.labels):
            return _uncalculated(header)
    for header in headers:
        counts = (sum(bool(STARTS_AS_A_NUMBER.match(cell)) for cell in row.cells) for row in header.below[:3])
        if wordiness(header.names) > 1 and max(counts, default=0) > 1 and not document.is_markup:
            problem = missing_columns(one_header([header], wordiness))
            return InputError(problem or "the maturities and rates are one column; name two")
    return document.no_header(_WANTED, "curve")


def _uncalculated(header: Header) -> InputError:
    return InputError(
        f"{header.place}: this sheet was saved uncalculated, so its formulas have no results; "
        "open the workbook in a spreadsheet, recalculate it and save it"
    )
