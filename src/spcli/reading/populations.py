"""Whose table it is: the sex and the year that a text names."""

import re
from collections.abc import Iterable

from spcli.reading.words import phrases, read_words, with_symbols_joined
from spcli.scenario.mortality import Sex
from spcli.support.names import normalised

_SEXES: tuple[Sex, ...] = ("male", "female", "all")
# English comes last, so that M beside F is male whatever else there is.
_LETTER_PAIRS = [pair.split("_") for pair in phrases("letters")]
_USUAL_LETTERS: dict[str, Sex] = {"m": "male", "f": "female"}
_LONE_LETTERS: dict[str, Sex] = {"h": "male", "w": "female", "u": "all", "t": "all"}
SEX_LETTERS = frozenset(_LONE_LETTERS).union(*_LETTER_PAIRS)

_YEAR = r"(?:1[6-9]|2[01])\d\d"
PERIOD = re.compile(rf"(?<![\d.])({_YEAR})(?: ?(?:[-\u2013/_]|to|bis|à) ?({_YEAR}|\d\d))?(?!\d)", re.IGNORECASE)
_FULL_DATE = re.compile(rf"{_YEAR}([-/.])\d\d?\1\d\d?(?!\d)|(?<!\d)\d\d?[-/. ](?:\d\d?|[A-Za-z]{{3,9}})[-/. ]{_YEAR}")
# 2010/12 is a period, but 2019-03 is a month.
_LONGEST_SHORT_PERIOD = 15


def sex_named(text: str, short: bool = False) -> Sex | None:
    """With `short`, `text` is a cell or a column's name, where an initial is enough."""
    return sexes_named([text])[text] if short else _sex_in(read_words(normalised(text)).meanings)


def sexes_named(texts: Iterable[str]) -> dict[str, Sex | None]:
    """For cells or names that stand together, since M is male beside F but female beside H."""
    words = {text: set(with_symbols_joined(normalised(text)).split("_")) - {""} for text in texts}
    letters, used = dict(_USUAL_LETTERS), set().union(*words.values())
    for male, female in _LETTER_PAIRS:
        if {male, female} <= used:
            letters |= {male: "male", female: "female", "t": "all"}
    sexes = {}
    for text, own in words.items():
        meanings = read_words(normalised(text)).meanings
        initials = _LONE_LETTERS | letters if len(own) == 1 else letters
        short = [
            *(meaning.removeprefix("short_") for meaning in meanings),
            *(initials[word] for word in own if word in initials),
        ]
        # A whole word outweighs an initial, which may stand for anything.
        sexes[text] = _sex_in(meanings - {"all"}) or _sex_in(frozenset(short))
    return sexes


def _sex_in(meanings: frozenset[str]) -> Sex | None:
    if {"male", "female"} <= meanings or "blend" in meanings:
        return "all"
    return next((sex for sex in _SEXES if sex in meanings), None)


def year_named(text: str) -> str | None:
    """The one year, or period such as 2018-2020, that a text names."""
    found = {_period(first, last) for first, last in PERIOD.findall(_FULL_DATE.sub("", text))}
    return found.pop() if len(found) == 1 else None


def _period(first: str, last: str) -> str:
    if len(last) == 2:
        span = (int(last) - int(first)) % 100
        last = str(int(first) + span) if 0 < span <= _LONGEST_SHORT_PERIOD else ""
    return f"{first}-{last}" if last else first
