"""Maturities written as years, or as tenors such as 6M and 10Y."""

import re
import unicodedata

DAYS_PER_YEAR = 365.0

_IN_UNITS = r"(_(?!date)[a-z]+){0,2}"
# In order of preference, since "year" may be a calendar year beside a true maturity, and "duration" a bond's.
MATURITY_NAMES = (
    re.compile(
        r"(time_to_|residual_)?(maturity|maturities|tenors?|term|scadenza|maturite|(rest)?laufzeit)" + _IN_UNITS
    ),
    re.compile(r"(years?|months|days)(_to_maturity)?|(t|ttm|time)(_(in_)?(y|years|months|days))?|anni"),
    re.compile(r"(echeance|plazo|vencimiento|duration|duree|durata)" + _IN_UNITS + "|jahre|annees|anos|maturity_date"),
)
_UNITS = {
    "y|yrs?|years?|a|ann[oi]|ans?|annees?|anos?|j|jahre?|jahren": 1.0,
    "m|mos?|mths?|months?|mes[ei]|mes(es)?|mois|monate?|monaten": 12.0,
    "w|wks?|weeks?|wochen?|semaines?|settimane|semanas?": DAYS_PER_YEAR / 7,
    "d|days?|tage?|tagen|jours?|giorni|dias?": DAYS_PER_YEAR,
}
_PART = r"(\d+(?:[.,]\d+)?)[-_ ]*([a-z]+)[_ ]*"


def per_year(unit: str) -> float | None:
    return next((count for pattern, count in _UNITS.items() if re.fullmatch(pattern, unit)), None)


def unit_named(name: str) -> float:
    """The periods in a year, by the unit in a normalised name such as term_in_months; 1 if it has none."""
    return next((count for word in name.split("_") if (count := per_year(word))), 1.0)


def is_maturity_name(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in MATURITY_NAMES)


def tenor_in(name: str) -> tuple[float, str] | None:
    """The one tenor in a normalised name such as eur_swap_10y, and the other words."""
    match = re.fullmatch(r"((?:[a-z]+_)*)(\d+(?:\.\d+)?_?[a-z]+)((?:_[a-z]+)*)", name)
    years = match and tenor_years(match[2])
    return (years, (match[1] + match[3][1:]).strip("_")) if match and years else None


def tenor_years(text: str) -> float | None:
    """None unless each number has a unit: 6M, 1Y6M, 10 years, ON."""
    tenor = unicodedata.normalize("NFKD", text).lower().strip()
    tenor = "".join(letter for letter in tenor if not unicodedata.combining(letter))
    if tenor in ("on", "o/n", "overnight"):
        return 1 / DAYS_PER_YEAR
    if len(tenor) > 30 or not re.fullmatch(f"(?:{_PART})+", tenor):
        return None
    years = 0.0
    for number, unit in re.findall(_PART, tenor):
        if (count := per_year(unit)) is None:
            return None
        years += float(number.replace(",", ".")) / count
    return years
