"""Units of size and of time: what a heading says, and what the user's keys say."""

import re
from typing import TypeVar, get_args

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.numbers import Numbers
from spcli.reading.words import meaning_in, mentions, phrases
from spcli.scenario.curve import Compounding
from spcli.scenario.file_keys import Unit, Units
from spcli.support.arrays import Floats
from spcli.support.names import normalised, without_accents

Choice = TypeVar("Choice")

DAYS_PER_YEAR = 365.0
_DIVISORS = {"decimal": 1, "percent": 100, "bp": 1e4, "per-thousand": 1e3, "per-10000": 1e4, "per-100000": 1e5}
_DIVISORS |= {"thousands": 1e-3, "millions": 1e-6, "years": 1, "months": 12, "weeks": DAYS_PER_YEAR / 7}
_DIVISORS |= {"days": DAYS_PER_YEAR, "quarters": 4, "semesters": 2}

_PER, _PERCENT, _THOUSAND = ("|".join(phrases(meaning)) for meaning in ("per", "percent", "thousand"))
_UNIT_PATTERNS: dict[Units, str] = {
    "per-100000": rf"(?:{_PER})_?100[._]?000|100[._]?000(?=_?q)",
    "per-10000": rf"(?:{_PER})_?10[._]?000|10[._]?000(?=_?q)",
    "per-thousand": rf"(?:{_PER})_?(?:{_THOUSAND}|1[._]?000)|1[._]?000(?=_?q)",
    "percent": rf"{_PERCENT}|(?:{_PER})_100",
    "bp": "bps?|basis_points?|bpvol",
    "decimal": "decimals?",
}
UNIT_WORDS = re.compile(rf"(?<![^_])(?:in_)?(?:({')|('.join(_UNIT_PATTERNS.values())}))(?![^_q])(?!_000)")
# "at 2.3 percent interest" and "shocked by 50 bp" say nothing of a table's units.
_A_QUANTITY = re.compile(rf"\d\s*(%|bp|basis|{_PERCENT.replace('_', ' ')})", re.IGNORECASE)
_DAYS_TO_END = {"on": 1, "o/n": 1, "overnight": 1, "tn": 2, "t/n": 2, "sn": 3, "s/n": 3}
_TENOR_PART = r"(\d+(?:[.,]\d+)?)[-_ ]*([a-z]+)[_ ]*"


def divisor(units: Unit | None) -> float:
    """What a cell is divided by. A number in the key `units` is what it is multiplied by."""
    return _DIVISORS[units] if isinstance(units, str) else 1 / (units or 1)


def in_units(numbers: Numbers, units: Unit | None) -> Floats:
    """As decimals. A cell's own percent sign comes before `units`."""
    return np.where(numbers.signed, numbers.values, numbers.values / divisor(units))


def units_named(text: str) -> Units | None:
    matches = UNIT_WORDS.finditer(normalised(_A_QUANTITY.sub("", text)))
    found = {units for match in matches for units, words in zip(_UNIT_PATTERNS, match.groups(), strict=True) if words}
    return found.pop() if len(found) == 1 else None


def without_units(name: str) -> str:
    """A normalised heading less the units that it ends in: fund_fee_bp is fund_fee, and term_in_months is term."""
    *first, last = UNIT_WORDS.sub("", name).strip("_").split("_")
    has_unit = first and (meaning_in("time", last) or mentions("thousands", last) or mentions("millions", last))
    return "_".join(first if has_unit else [*first, last]).removesuffix("_in")


def compounding_named(text: str, is_column_name: bool = False) -> Compounding | None:
    """An "annual rate" is a rate per year, however compounded, so that word alone settles nothing."""
    name = normalised(text).replace("semi_annual", "semiannual")
    found = [
        kind
        for kind in get_args(Compounding)
        if re.search(rf"(?<![^_]){kind}(ly)?_(compound|effective)|(compound(ed|ing)|effective)_{kind}", name)
        or (is_column_name and kind != "annual" and kind in name)
    ]
    return found[0] if len(found) == 1 else None


def agreed(key: str, asked: Choice | None, stated: Choice | None) -> Choice | None:
    if asked and stated and asked != stated:
        raise InputError(f'{key} is "{asked}", but the file says {stated}; remove the key, or correct the file')
    return asked or stated


def per_year(name: str) -> float | None:
    """The periods in a year, by the unit in a normalised name such as m or term_in_months."""
    units = (unit for word in name.replace("half_year", "semester").split("_") if (unit := meaning_in("time", word)))
    return DAYS_PER_YEAR if mentions("in_days", name) else next((_DIVISORS[unit] for unit in units), None)


def tenor_years(text: str) -> float | None:
    """None unless each number has a unit: 6M, 1Y6M, 10 years, ON."""
    tenor = without_accents(text).lower().strip()
    if tenor in _DAYS_TO_END:
        return _DAYS_TO_END[tenor] / DAYS_PER_YEAR
    if len(tenor) > 30 or not re.fullmatch(f"(?:{_TENOR_PART})+", tenor):
        return None
    parts = [(float(number.replace(",", ".")), per_year(unit)) for number, unit in re.findall(_TENOR_PART, tenor)]
    return sum(number / count for number, count in parts if count) if all(count for _, count in parts) else None
