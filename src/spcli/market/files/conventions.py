"""Units and compounding: what a file says, and what the scenario says."""

import re
from typing import TypeVar, get_args

from spcli.errors import InputError
from spcli.reading.names import normalised
from spcli.scenario.curve import Compounding
from spcli.scenario.mortality import Units

Choice = TypeVar("Choice", bound=str)

DIVISORS: dict[Units, float] = {"decimal": 1, "percent": 100, "per-thousand": 1000}

_PER_THOUSAND = r"(per|pour|por|pro|x)_?(mille|mil|thousand|1[._]?000)|1[._]?000(?=_?q)"
_PERCENT = r"percent(age)?|per_cent|pct|per_100"
UNIT_WORDS = re.compile(rf"(?<![^_])(in_)?({_PER_THOUSAND}|{_PERCENT}|decimals?)(?![^_q])(?!_000)")
# "at 2.3 percent interest" says nothing of a table's units.
_A_QUANTITY = re.compile(r"\d\s*(%|percent|per cent)", re.IGNORECASE)


def units_named(text: str) -> Units | None:
    found: set[Units] = set()
    for match in UNIT_WORDS.finditer(normalised(_A_QUANTITY.sub("", text))):
        is_percent = re.fullmatch(_PERCENT, match[2])
        found.add("decimal" if "decimal" in match[2] else "percent" if is_percent else "per-thousand")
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
