"""How publishers name a curve's series, and the conventions that go with each naming. A new one is a row of NAMINGS."""

import re
from functools import lru_cache
from typing import NamedTuple

from spcli.errors import InputError
from spcli.market.files.meaning import Clue
from spcli.market.files.quotes import PARAMETERS
from spcli.market.files.tenors import tenor_years
from spcli.reading.names import normalised
from spcli.scenario.curve import Compounding, FileCurve
from spcli.scenario.mortality import Units


class Publisher(NamedTuple):
    layout: str
    units: Units | None = None
    compounding: Compounding | None = None
    clue: Clue | None = None


def _of_zero_rates(layout: str, units: Units) -> Publisher:
    return Publisher(layout, units, "continuous", Clue("zero", f"its layout ({layout})", certain=True))


ECB = _of_zero_rates("ECB yield curve", "percent")
FED = _of_zero_rates("Federal Reserve yield curve", "percent")
CANADA = _of_zero_rates("Bank of Canada zero-coupon curve", "decimal")
# One layout serves its spot, forward, real and inflation curves, so their titles must tell them apart.
ENGLAND = Publisher("Bank of England yield curve", "percent", "continuous")
TREASURY = Publisher("US Treasury par yields", "percent", None, Clue("par", "its series' codes (US Treasury yields)"))
ANYONE = Publisher("table with a row for each day")

# A normalised name, whose group is a count of periods; then the periods in a year, or None if the group is a tenor.
NAMINGS: tuple[tuple[str, float | None, Publisher], ...] = (
    (r"sr_((?:\d+y)?(?:\d+m)?)", None, ANYONE),
    (r"sveny(\d\d)", 1, FED),
    (r"zc_?(\d{3,4})_?yr", 100, CANADA),
    (r"dgs(\d+)|riflgfcy(\d\d)_n\.b|bc_(\d+)year", 1, TREASURY),
    (r"dgs(\d+)mo|riflgfcm(\d\d)_n\.b|bc_(\d+)month", 12, TREASURY),
)

# YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_10Y, normalised: G_N_A is the AAA curve, G_N_C that of all issuers.
_ECB_KEY = re.compile(r"\.(g_n_\w+)\.sv_c_ym\.(\w+)")


class Series(NamedTuple):
    item: float | str
    """A maturity in years, or the name of a Svensson parameter."""
    curve: str = ""
    """Which of the file's curves it belongs to."""
    publisher: Publisher = ANYONE


def split_ecb_key(name: str) -> tuple[str, str]:
    """The curve, which is "" if this is not an ECB key, and the code."""
    match = _ECB_KEY.search(name)
    return (match[1], match[2]) if match else ("", name)


@lru_cache(maxsize=8192)
def coded_series(name: str) -> Series | None:
    curve, code = split_ecb_key(name)
    if (parameter := code.replace("_", "")) in PARAMETERS:
        return Series(parameter, curve, ECB if curve else ANYONE)
    for pattern, per_year, publisher in NAMINGS:
        if (match := re.fullmatch(pattern, code)) and (count := next(filter(None, match.groups()), None)):
            maturity = float(count) / per_year if per_year else tenor_years(count)
            return Series(maturity, curve, ECB if curve else publisher) if maturity else None
    return None


def chosen_series(offered: set[str], terms: FileCurve) -> str:
    choices = " or ".join(f'"{name.upper()}"' for name in sorted(offered))
    if terms.series is None:
        if len(offered) > 1:
            hint = " (G_N_A is the AAA curve)" * ("g_n_a" in offered)
            raise InputError(f"the file holds several curves; set curve.series to {choices}{hint}")
        return next(iter(offered))
    if normalised(terms.series) not in offered:
        fix = f"use {choices}" if any(offered) else "remove the key"
        raise InputError(f"curve.series: the file has no series {terms.series!r}; {fix}")
    return normalised(terms.series)
