"""Units and compounding: what a file says, and what the scenario says."""

import re
from typing import TypeVar, get_args

from spcli.errors import InputError
from spcli.market.files.words import phrases
from spcli.reading.names import normalised
from spcli.scenario.curve import Compounding
from spcli.scenario.mortality import Units

Choice = TypeVar("Choice", bound=str)

DIVISORS: dict[Units, float] = {
    "decimal": 1,
    "percent": 100,
    "per-thousand": 1000,
    "per-10000": 10_000,
    "per-100000": 100_000,
}

_PER, _PERCENT, _THOUSAND = ("|".join(phrases(meaning)) for meaning in ("per", "percent", "thousand"))
_UNIT_PATTERNS: dict[Units, str] = {
    "per-100000": rf"(?:{_PER})_?100[._]?000|100[._]?000(?=_?q)",
    "per-10000": rf"(?:{_PER})_?10[._]?000|10[._]?000(?=_?q)",
    "per-thousand": rf"(?:{_PER})_?(?:{_THOUSAND}|1[._]?000)|1[._]?000(?=_?q)",
    "percent": rf"{_PERCENT}|(?:{_PER})_100",
    "decimal": "decimals?",
}
UNIT_WORDS = re.compile(rf"(?<![^_])(?:in_)?(?:({')|('.join(_UNIT_PATTERNS.values())}))(?![^_q])(?!_000)")
# "at 2.3 percent interest" says nothing of a table's units.
_A_QUANTITY = re.compile(rf"\d\s*(%|{_PERCENT.replace('_', ' ')})", re.IGNORECASE)


def units_named(text: str) -> Units | None:
    matches = UNIT_WORDS.finditer(normalised(_A_QUANTITY.sub("", text)))
    found = {units for match in matches for units, words in zip(_UNIT_PATTERNS, match.groups(), strict=True) if words}
    return found.pop() if len(found) == 1 else None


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
