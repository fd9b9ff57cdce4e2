"""Say what a file with no usable curve is, and what to use instead."""

import re
from collections.abc import Sequence

from spcli.errors import InputError
from spcli.market.files.plain_curve import missing_columns
from spcli.reading.document import Document, Header
from spcli.reading.names import normalised
from spcli.reading.sheet import Sheet
from spcli.scenario.curve import FileCurve

_EIOPA_INSTEAD = "use the workbook whose name ends in Term_Structures, from the same download"
_BUNDESBANK_INSTEAD = (
    "copy one day's zero rates for each residual maturity (the Bundesbank's series ZST.ZI) into a table with the "
    'columns maturity and rate, and set curve.units = "percent" and curve.compounding = "annual"; or use the ECB\'s '
    "download, which has all six parameters in one file"
)
# A pattern for the normalised words at the top of a sheet, and what to say. The Bundesbank's formula gives annually
# compounded rates, so its parameters must not be advised for kind = "svensson", which is continuous.
KNOWN_FILES = (
    (r"smith_wilson|sw_qb|_maturities_\w+_values", f"EIOPA's Smith-Wilson parameters, not its rates; {_EIOPA_INSTEAD}"),
    (r"fundamental_spread|pd_co_?d|va_portfolio", f"EIOPA's spreads or portfolios, not its rates; {_EIOPA_INSTEAD}"),
    (
        r"zst\.[bt]\d|parameter_(beta|tau)_?\d",
        f"a file for one Svensson parameter, as the Bundesbank publishes them, and not a curve; {_BUNDESBANK_INSTEAD}",
    ),
    (r"bbsis\.|bbk01\.", f"a Bundesbank time series, with a file or column for each maturity; {_BUNDESBANK_INSTEAD}"),
    (
        r"sv_c_ym\.(if|py|srs)_",
        "the ECB's forward rates, par yields or spreads; download its series BETA0 to TAU2, or SR_3M to SR_30Y",
    ),
    (r"(?<![^_])(qx|lx|q_x|xtbml)(?![^_])", "a life table; give it as mortality.table, and a yield curve here"),
    (
        r"(?<![^_])(strike|swaptions?|volatilit[a-z]+)(?![^_])",
        "a file of option quotes; give it in [calibration], and a yield curve here",
    ),
)
_WANTED = (
    "a curve's columns; name them maturity, and rate or discount_factor, or use a spot curve as the ECB, EIOPA, "
    "the Federal Reserve, the Bank of England or the Bank of Canada publishes it"
)


def no_curve(document: Document, terms: FileCurve) -> InputError:
    headers = document.headers(_wordiness, terms.sheet, "curve.sheet")
    for header in headers:
        words = normalised(" ".join([header.sheet.name or "", *(row.text[:2000] for row in header.sheet.head[:15])]))
        if what := next((what for pattern, what in KNOWN_FILES if re.search(pattern, words)), None):
            return InputError(f"this is {what}")
    for header in headers:
        if any(cell.startswith("=") for cell in header.labels):
            return uncalculated(header.sheet)
    advice = (missing_columns(header, terms) for header in headers if _has_numbers_below(header))
    problem = None if document.is_markup else next(advice, None)
    return InputError(problem) if problem else document.no_header(_WANTED)


def uncalculated(sheet: Sheet) -> InputError:
    return InputError(
        f"{f'sheet {sheet.name!r}' if sheet.name else 'this sheet'} was saved uncalculated, so its formulas have no "
        "results; open the workbook in a spreadsheet, recalculate it and save it"
    )


def _wordiness(names: Sequence[str]) -> int:
    """Any row will do to reach a sheet, but one of several names is likelier to be its header."""
    return 1 + (sum(name[:1].isalpha() for name in names) > 1)


def _has_numbers_below(header: Header) -> bool:
    below = [row for row in header.sheet.head if row.line > header.row.line][:3]
    has_names = sum(name[:1].isalpha() for name in header.names) > 1
    return has_names and any(sum(bool(re.match(r"\s*-?\d", cell)) for cell in row.cells) > 1 for row in below)
