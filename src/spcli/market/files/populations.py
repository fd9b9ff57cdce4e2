"""Whose table it is: the sex and year that a file names, and the choice among them."""

import re
from collections.abc import Collection

from spcli.errors import InputError
from spcli.reading.names import listed, normalised
from spcli.scenario.mortality import Sex

_WORDS: dict[Sex, set[str]] = {
    "male": {"male", "males", "men", "maschi", "uomini", "hommes", "manner", "hombres"},
    "female": {"female", "females", "women", "femmine", "donne", "femmes", "frauen", "mujeres"},
    "all": {"total", "totale", "both", "unisex", "persons", "blend", "blended"},
}
# These say nothing in a sentence, but do in a column's name or a cell.
SHORT_WORDS: dict[str, Sex] = {"m": "male", "f": "female", "t": "all", "all": "all"}
SEX_WORDS = {*SHORT_WORDS, "sexes"}.union(*_WORDS.values())

_YEAR = r"(?:1[6-9]|2[01])\d\d"
_PERIOD = re.compile(rf"(?<![\d.])({_YEAR})(?: ?(?:[-\u2013/_]|to) ?({_YEAR}))?(?!\d)")
_FULL_DATE = re.compile(rf"{_YEAR}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](?:\d\d?|[A-Za-z]{{3,9}})[-/. ]{_YEAR}")


def sex_named(text: str, short: bool = False) -> Sex | None:
    words = set(normalised(text).split("_"))
    found = {sex for sex, names in _WORDS.items() if words & names}
    found |= {sex for word, sex in SHORT_WORDS.items() if short and word in words}
    if {"male", "female"} <= found or words & {"blend", "blended"}:
        return "all"
    return next((sex for sex in _WORDS if sex in found), None)


def year_named(text: str) -> str | None:
    """The one year, or period such as 2018-2020, that a title names."""
    found = {"-".join(filter(None, years)) for years in _PERIOD.findall(_FULL_DATE.sub("", text))}
    return found.pop() if len(found) == 1 else None


def chosen_sex(asked: Sex | None, offered: Collection[str]) -> str | None:
    """None when the file names no sex."""
    choices = " or ".join(f'"{sex}"' for sex in sorted(offered))
    if asked is None and len(offered) > 1:
        raise InputError(f"the file has a table for each sex; set mortality.sex to {choices}")
    if asked and offered and asked not in offered:
        raise InputError(f'mortality.sex is "{asked}", but the file has only {choices}; change the key or the file')
    return (asked or next(iter(offered))) if offered else None


def chosen_year(asked: int | str | None, offered: Collection[str]) -> str | None:
    """A single year also picks the one period that holds it. None when the file names no year."""
    if not offered or (asked is None and len(offered) == 1):
        return next(iter(offered), None)
    if asked is None:
        raise InputError(f"the file has a table for several years; set mortality.year to one of {_choices(offered)}")
    wanted = year_named(str(asked)) or str(asked)
    if wanted in offered:
        return wanted
    holding = [period for period in offered if wanted.isdigit() and period[:4] <= wanted <= period[-4:]]
    if len(holding) == 1:
        return holding[0]
    problem = f"several periods hold {asked}" if holding else f"the file has no table for {asked}"
    if len(offered) == 1:
        raise InputError(f"mortality.year is {asked}, but the file names only {_choices(offered)}; remove the key")
    raise InputError(f"mortality.year: {problem}; use one of {_choices(holding or offered)}")


def _choices(years: Collection[str]) -> str:
    return listed(year if year.isdigit() else f'"{year}"' for year in sorted(years))
