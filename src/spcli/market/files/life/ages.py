"""Cells as ages."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import pairwise

from spcli.market.files.words import read_words
from spcli.reading.names import normalised

MAX_AGE = 150

_WHOLE_NUMBER = re.compile(r"\d{1,4}([.,]0+|([.,]\d+)?[eE]\+?0*[0-3])")
_WORDS_AND_BOUNDS = re.compile(r"(?!-)[\w +<>=\u2264\u2265\u2013-]+")
_BESIDE_AN_AGE = {"age", "year", "years", "over", "under", "neutral"}


def as_whole_number(cell: str) -> str:
    """50.0 and 5.0E+01 as 50; any other cell as it is."""
    number = float(cell.replace(",", ".")) if _WHOLE_NUMBER.fullmatch(cell) else 0.5
    return str(int(number)) if number.is_integer() else cell


@lru_cache(maxsize=4096)
def age_in(cell: str) -> int | None:
    """Of 50, 50.0, 50-51, 110+, 50 Jahre, Y50 or under 1; None for anything else, such as 1-4."""
    text = as_whole_number(unicodedata.normalize("NFKC", cell).strip())
    if len(text) > 40 or not _WORDS_AND_BOUNDS.fullmatch(text):
        return None
    meanings, numbers = read_words(normalised(text))
    if not numbers or not all(number.isdecimal() for number in numbers) or not meanings <= _BESIDE_AN_AGE:
        return None
    first, *others = map(int, numbers)
    if not others and ("under" in meanings or re.match("<(?!=)", text)):
        return 0 if first == 1 else None
    return first if others in ([], [first + 1]) and first <= MAX_AGE else None


def order_problems(ages: Sequence[int], place: Callable[[int], str], repeat_fix: str) -> tuple[list[int], list[str]]:
    """The rows in order of age, and each gap or repeat in them."""
    order, problems = sorted(range(len(ages)), key=ages.__getitem__), []
    for before, row in pairwise(order):
        if ages[row] == ages[before]:
            problems.append(f"{place(row)}: age {ages[row]} is given already at {place(before)}; {repeat_fix}")
        elif ages[row] > ages[before] + 1:
            problems.append(f"{place(row)}: age {ages[row]} follows {ages[before]}; give a row for every age")
    return order, problems
