"""Compare names whatever their case, accents and spacing, and quote them in messages."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
# Some exports write each column's type after its name.
_TYPE = re.compile(r"\| ?(int|float|double|str|string|bool|date)\d*\s*$", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"\d{1,4}([.,]0+|([.,]\d+)?[eE]\+?0*[0-3])")
_WORD = re.compile(r"[^\W_]+(?:\.[^\W_]+)*")


@lru_cache(maxsize=4096)
def normalised(name: str) -> str:
    """`Issue Age`, `issue-age` and `IssueAge` are all `issue_age`; `Età (%)` is `eta_percent`. Inner dots stay."""
    letters = without_accents(_TYPE.sub("", name))
    spelled = _CAMEL_HUMP.sub(" ", letters).replace("%", " percent ").replace("‰", " per mille ")
    return "_".join(_WORD.findall(spelled.casefold()))


def without_accents(text: str) -> str:
    return "".join(letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))


def as_whole_number(cell: str) -> str:
    """50.0 and 5.0E+01 as 50; any other cell as it is."""
    number = float(cell.replace(",", ".")) if _WHOLE_NUMBER.fullmatch(cell) else 0.5
    return str(int(number)) if number.is_integer() else cell


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def listed(choices: Iterable[object], most: int = 8) -> str:
    """The choices, or the first and last few of many."""
    names = [str(choice) for choice in choices]
    return ", ".join(names if len(names) <= most else [*names[: most // 2], "...", *names[-most // 2 :]])


def as_key(name: str) -> str:
    """Normalised, and without the dots that would part a scenario's key."""
    return normalised(name).replace(".", "_")
