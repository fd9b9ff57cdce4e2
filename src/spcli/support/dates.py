"""Dates in their common spellings."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from typing import Literal

from spcli.errors import InputError

DateOrder = Literal["day-first", "month-first"]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH_1900, _EPOCH_1904 = date(1899, 12, 30), date(1904, 1, 1)

_WEEKDAY_OR_TIME = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |[t ]\d{1,2}:\d\d.*")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)(?:\.0+)?")
# 26-10-29 is left out: its year could be at either end.
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|(?<!-)\d\d)")
_DAY_THEN_NAME = re.compile(r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-. ]*(?P<month>[a-z]{3,9})[-., ]*(?P<year>\d{4}|\d\d)")
_NAME_THEN_DAY = re.compile(r"(?P<month>[a-z]{3,9})[-. ]*(?P<day>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<year>\d{4}|\d\d)")
_SERIAL = re.compile(r"([1-7]\d{4})(?:[.,]\d+)?")
# Below 3000 a number is more likely a year.
_EARLY_SERIAL = re.compile(r"([1-7]\d{4}|[3-9]\d{3})(?:[.,]\d+)?")


def parse_dates(
    cells: Iterable[str],
    order: DateOrder | None,
    fix: str,
    from_1904: bool = False,
    early: bool = False,
    latest_year: int | None = None,
) -> dict[str, date | None]:
    """Each distinct cell's date, or None. One day above 12 settles the order of all; failing that, `fix` is asked.

    Serial numbers count from 1904 if their workbook does. With `early`, they may lie before 1927, as birth dates do.
    A year of two digits is the last such up to `latest_year`, which for observations is next year.
    """
    spellings = {cell: _spelling(cell) for cell in dict.fromkeys(cells)}
    order, latest = order or order_shown(spellings, fix), latest_year or date.today().year + 1
    epoch, serial = _EPOCH_1904 if from_1904 else _EPOCH_1900, _EARLY_SERIAL if early else _SERIAL
    return {
        cell: _parse(spelling, order, latest)
        or (epoch + timedelta(int(days[1])) if (days := serial.fullmatch(spelling)) else None)
        for cell, spelling in spellings.items()
    }


def _spelling(cell: str) -> str:
    return _WEEKDAY_OR_TIME.sub("", " ".join(cell.lower().split()))


def order_shown(cells: Iterable[str], fix: str) -> DateOrder:
    matches = (_YEAR_LAST.fullmatch(_spelling(cell)) for cell in cells if not cell[:4].isdecimal())
    open_dates = [match for match in matches if match and match[1] != match[3]]
    for match in open_dates:
        if int(match[3]) > 12:
            return "month-first"
        if int(match[1]) > 12:
            return "day-first"
    for match in open_dates:
        # Nobody writes the month first with dots.
        if match[2] != "." and int(match[1]) != int(match[3]):
            raise InputError(f"the date {match[0]} could have its day or its month first; {fix}")
    return "day-first"


def _parse(spelling: str, order: DateOrder, latest_year: int) -> date | None:
    def year(digits: str) -> int:
        return int(digits) if len(digits) == 4 else latest_year - (latest_year - int(digits)) % 100

    with suppress(ValueError):
        if match := _YEAR_FIRST.fullmatch(spelling):
            return date(*(int(part) for part in match.groups() if part))
        if match := _YEAR_LAST.fullmatch(spelling):
            day, month = (match[1], match[3]) if order == "day-first" else (match[3], match[1])
            return date(year(match[4]), int(month), int(day))
        if match := _DAY_THEN_NAME.fullmatch(spelling) or _NAME_THEN_DAY.fullmatch(spelling):
            return date(year(match["year"]), _MONTHS.index(match["month"][:3]) + 1, int(match["day"]))
    return None
