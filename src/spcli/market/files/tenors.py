"""Maturities written as years, or as tenors such as 6M and 10Y."""

import re
import unicodedata

_UNITS = {
    "y|yrs?|years?|a|ann[oi]|ans?|j|jahre?": 1.0,
    "m|mos?|mths?|months?|mes[ei]|mois|monate?": 12.0,
    "w|wks?|weeks?": 365 / 7,
    "d|days?": 365.0,
}
_PART = r"(\d+(?:[.,]\d+)?)[-_ ]*([a-z]+)[_ ]*"


def per_year(unit: str) -> float | None:
    return next((count for pattern, count in _UNITS.items() if re.fullmatch(pattern, unit)), None)


def tenor_years(text: str) -> float | None:
    """None unless each number has a unit: 6M, 1Y6M, 10 years, ON."""
    tenor = unicodedata.normalize("NFKC", text).lower().strip()
    if tenor in ("on", "o/n", "overnight"):
        return 1 / 365
    if len(tenor) > 30 or not re.fullmatch(f"(?:{_PART})+", tenor):
        return None
    years = 0.0
    for number, unit in re.findall(_PART, tenor):
        if (count := per_year(unit)) is None:
            return None
        years += float(number.replace(",", ".")) / count
    return years
