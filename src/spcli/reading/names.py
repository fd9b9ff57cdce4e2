"""Compare names whatever their case, accents and spacing, and quote them in messages."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

_CAMEL_HUMP = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_WORD = re.compile(r"[^\W_]+(?:\.[^\W_]+)*")


@lru_cache(maxsize=4096)
def normalised(name: str) -> str:
    """`Issue Age`, `issue-age` and `IssueAge` are all `issue_age`; `Età (%)` is `eta_percent`. Inner dots stay."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spelled = _CAMEL_HUMP.sub(" ", letters).replace("%", " percent ").replace("‰", " per mille ")
    return "_".join(_WORD.findall(spelled.casefold()))


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def listed(choices: Iterable[object], most: int = 8) -> str:
    """The choices, or the first and last few of many."""
    names = [str(choice) for choice in choices]
    return ", ".join(names if len(names) <= most else [*names[: most // 2], "...", *names[-most // 2 :]])
