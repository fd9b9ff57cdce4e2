"""What a column's name, or a title, says of the numbers under it."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from spcli.reading.populations import PERIOD, SEX_LETTERS, sex_named, year_named
from spcli.reading.units import UNIT_WORDS
from spcli.reading.words import read_words
from spcli.scenario.mortality import AgeBasis, Sex, Values, YearAxis
from spcli.support.names import as_whole_number, normalised

Axis = Literal["age", "sex", "year", "duration", "function"]
Measure = Values | Literal["rate", "improvement", "trend", "other"]
"""A "rate" may be q or m. A "trend" is an improvement that may be an exponent."""

# Each outweighs those after it: "mortality improvement" is no mortality, and "death rate, qx" is q.
_MEASURES: tuple[Measure, ...] = ("improvement", "trend", "other", "mx", "qx", "lx", "px", "rate")
_SYMBOL = re.compile(r"(?<![a-z])([ql])[ _(\[{]*x(?![a-z])")
# [x], [x]+1 and [x-1]+1: the bracket holds the age at issue.
_SELECT_NOTATION = re.compile(r"\[ ?[xy] ?(?:(?P<back>- ?\d+)|\+ ?(?P<inside>\d+))? ?](?: ?\+ ?(?P<duration>\d+))?")
_LATER_AGE = re.compile(r"(?<=[xy]) ?\+ ?(\d+)")
_WITHIN_THE_YEAR = re.compile(r"\bx\b.{1,12}\bx ?\+ ?1\b", re.IGNORECASE)
_AND_LATER = re.compile(r"\d ?\+(?! ?\d)")
# The l of "l'INSEE" is no symbol for survivors.
_ELIDED_ARTICLE = re.compile(r"\bl['\u2019]", re.IGNORECASE)
_YEAR_WORDS = {"year", "calendar", "birth", "cohort"}
MAX_AGE = 150
_WORDS_AND_BOUNDS = re.compile(r"(?!-)[\w +<>=\u2264\u2265\u2013-]+")
_BESIDE_AN_AGE = {"age", "year", "years", "over", "under", "neutral"}


@dataclass(frozen=True)
class Label:
    axis: Axis | None = None
    """What the column holds, if it is not values."""
    measure: Measure | None = None
    sex: Sex | None = None
    year: str | None = None
    year_axis: YearAxis | None = None
    of_cohorts: bool = False
    """Whether a title speaks of generations, so that a plain "year" could be a year of birth."""
    ages: AgeBasis | None = None
    duration: int | None = None
    names_duration: bool = False
    """Whether words or brackets make it a duration, and not just a bare number."""
    ultimate: bool = False
    offset: int | None = None
    """The k of x + k."""
    unknown: tuple[str, ...] = ()
    """The words that are left, which tell this column from others like it."""

    @property
    def says_nothing(self) -> bool:
        return self == Label(unknown=self.unknown)


@lru_cache(maxsize=4096)
def age_in(cell: str) -> int | None:
    """Of 50, 50.0, 50-51, 110+, 50 Jahre, Y50 or under 1; None for anything else, such as 1-4."""
    text = as_whole_number(unicodedata.normalize("NFKC", cell))
    if len(text) > 40 or not _WORDS_AND_BOUNDS.fullmatch(text):
        return None
    meanings, numbers = read_words(normalised(text))
    if not "".join(numbers).isdecimal() or not meanings <= _BESIDE_AN_AGE:
        return None
    first, *others = map(int, numbers)
    if not others and ("under" in meanings or re.match("<(?!=)", text)):
        return 0 if first == 1 else None
    return first if others in ([], [first + 1]) and first <= MAX_AGE else None


@lru_cache(maxsize=4096)
def read_label(cell: str) -> Label:
    text = unicodedata.normalize("NFKC", as_whole_number(cell[:300])).replace("\u2212", "-").replace("\u2013", "-")
    text = _WITHIN_THE_YEAR.sub("x", text)
    select, year = _SELECT_NOTATION.search(text.lower()), year_named(text)
    later = None if select else _LATER_AGE.search(text.lower())
    if notation := select or later:
        text = f"{text[: notation.start()]}{' x ' if select else ' '}{text[notation.end() :]}"
    name = UNIT_WORDS.sub("", normalised(PERIOD.sub(" ", text) if year else text))
    meanings, unknown = read_words(name)
    unknown = tuple(word for word in unknown if word not in SEX_LETTERS or not sex_named(cell, short=True))
    label = Label(
        measure=_measure(meanings, text),
        year=year,
        year_axis="birth" if meanings & {"birth", "cohort"} else "calendar" if "calendar" in meanings else None,
        ages=("attained" if select["back"] else "issue") if select else _basis(meanings),
        ultimate=not year and ("ultimate" in meanings or bool(_AND_LATER.search(text))),
        offset=int(later[1]) if later else None,
        names_duration=bool(select or meanings & {"duration", "year"}),
        unknown=unknown,
    )
    if label.measure is None and ("age" in meanings or (re.match(r"x(_|$)", name) and not unknown)):
        return replace(label, axis="age")
    if select:
        return replace(label, duration=int(select["duration"] or select["inside"] or 0))
    numbers = [word for word in unknown if word.isdecimal() and len(word) < 4]
    if len(numbers) == 1 and (label.names_duration or (len(unknown) == 1 and meanings <= {"over", "qx", "lx"})):
        rest = tuple(word for word in unknown if word not in numbers)
        return replace(label, duration=int(numbers[0]), ultimate=label.ultimate or "over" in meanings, unknown=rest)
    if label.measure and "duration" in meanings:
        return replace(label, unknown=(*unknown, "select"))
    return replace(label, axis=None if label.measure or year or unknown else _axis(meanings))


def _measure(meanings: frozenset[str], text: str) -> Measure | None:
    named = [measure for measure in _MEASURES if measure in meanings or (measure == "other" and "foreign" in meanings)]
    if named[:2] == ["qx", "lx"] and (symbol := _SYMBOL.search(text.lower())):
        return "qx" if symbol[1] == "q" else "lx"
    return named[0] if named else None


def _basis(meanings: frozenset[str]) -> AgeBasis | None:
    bases: tuple[AgeBasis, ...] = ("issue", "attained")
    named = [basis for basis in bases if basis in meanings]
    return named[0] if len(named) == 1 else None


def _axis(meanings: frozenset[str]) -> Axis | None:
    if meanings & {"issue", "attained", "ultimate", "male", "female", "all"}:
        return None
    axes: tuple[Axis, ...] = ("sex", "duration", "function")
    return next((axis for axis in axes if axis in meanings), "year" if meanings & _YEAR_WORDS else None)


@lru_cache(maxsize=4096)
def combined(*labels: Label) -> Label:
    """From the top header row down: a lower row has the last word."""
    pairs = (pair for label in labels for pair in vars(label).items())
    said = {key: value for key, value in pairs if value is not None and value is not False}
    return replace(Label(**said), unknown=sum((label.unknown for label in labels), ()))


@lru_cache(maxsize=256)
def read_title(title: str, sheet: str = "") -> Label:
    """A title mentions much in passing, so it counts only where it is of one mind."""
    text = f"{sheet}\n{title}"
    meanings = read_words(normalised(_ELIDED_ARTICLE.sub("", text[:5000]))).meanings
    named = [measure for measure in _MEASURES if measure in meanings and measure != "other"]
    if "rate" in meanings and meanings & {"mx", "hmd"}:
        named = ["mx"]
    # A cohort table may be laid out either way, but the Human Mortality Database's is by birth.
    by_birth = ("birth" in meanings or {"hmd", "cohort"} <= meanings) and "calendar" not in meanings
    of_cohorts = bool(meanings & {"birth", "cohort"})
    return Label(
        measure=named[0] if len(named) == 1 else "other" if "foreign" in meanings and not named else None,
        sex=sex_named(sheet, short=True) or sex_named(text),
        year=year_named(sheet) or year_named(title),
        year_axis="birth" if by_birth else "calendar" if "calendar" in meanings and not of_cohorts else None,
        ages=_basis(meanings) if "age" in meanings else None,
        of_cohorts=of_cohorts,
    )
