"""Each policy's term, time since issue, age at issue and year of birth, from numbers or from dates."""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from spcli.errors import InputError
from spcli.reading.books.names import DATES
from spcli.reading.books.rows import Rows, or_else
from spcli.reading.cells.arrow import Cells, distinct
from spcli.scenario.book import BookSettings
from spcli.scenario.contract import MAX_TERM, SAME_DATE
from spcli.scenario.mortality import AGE_ROUNDING, Birthday
from spcli.support.arrays import Floats, Ints
from spcli.support.dates import order_shown, parse_dates

Days = NDArray[np.datetime64]

MAX_AGE = 130
# A year of two digits is the last such that is at most so many years after the valuation date.
_YEARS_AHEAD = {"issue_date": 5, "birth_date": 0, "maturity_date": 90}
_DAYS_A_YEAR = 365.25
# Cover often ends on the eve of an anniversary, or on a working day near it.
_MATURITY_SLACK = 7 / _DAYS_A_YEAR
# How far two columns for one key may differ, in years: by a rounding to months, or by another rule for ages.
_AGREEMENT = {"elapsed": 1 / 12 + 0.003, "term": 0.0, "issue_age": 1.0}


class Timeline(NamedTuple):
    """NaN where the book does not say."""

    term: Floats
    elapsed: Floats
    issue_age: Floats
    birth: Days


def read_timeline(rows: Rows, settings: BookSettings, age_basis: Birthday | None) -> Timeline:
    issue, birth, maturity = _dates(rows, settings)
    today = np.full(len(rows), settings.valuation_date or "NaT", "datetime64[D]")
    rows.fail(issue > today, "issue_date", lambda row: f"{issue[row]} is after the valuation date, {today[row]}")
    elapsed = _first_given(
        rows,
        "elapsed",
        {
            "elapsed": rows.within("elapsed", rows.numbers("elapsed"), 0, MAX_TERM),
            "issue_date": years_between(issue, today),
            "elapsed_months": rows.within("elapsed_months", rows.numbers("elapsed_months"), 0, 12 * MAX_TERM) / 12,
        },
    )
    # With neither a date nor a time since issue, a policy with no fund is issued today.
    since_issue = np.nan_to_num(or_else(elapsed, rows.default("elapsed") * ("fund" not in rows or rows.funded)))

    by_dates = np.where(np.isnat(issue), since_issue + years_between(today, maturity), years_between(issue, maturity))
    slack = np.where(np.isnat(issue), _AGREEMENT["elapsed"], _MATURITY_SLACK)
    remaining = rows.numbers("remaining_term")
    terms = {
        "term": rows.within("term", rows.numbers("term"), 1, MAX_TERM, whole=True),
        "term_months": _whole_term(rows, "term_months", rows.numbers("term_months") / 12, 0.0),
        "maturity_date": _whole_term(rows, "maturity_date", by_dates, slack),
        "remaining_term": _whole_term(rows, "remaining_term", since_issue + remaining, _AGREEMENT["elapsed"]),
    }
    at_issue = np.where(np.isnat(issue), years_between(birth, today) - since_issue, years_between(birth, issue))
    attained = rows.within("attained_age", rows.numbers("attained_age"), 0, MAX_AGE, whole=True)
    ages = {
        "issue_age": rows.within("issue_age", rows.numbers("issue_age"), 0, MAX_AGE, whole=True),
        "birth_date": _age(rows, "birth_date", np.floor(at_issue + AGE_ROUNDING[age_basis] + SAME_DATE)),
        "attained_age": _age(rows, "attained_age", attained - np.floor(since_issue + SAME_DATE)),
    }
    return Timeline(_first_given(rows, "term", terms), elapsed, _first_given(rows, "issue_age", ages), birth)


def years_between(start: Days, end: Days) -> Floats:
    """Whole months, and the share gone by of the next, over 12. So a monthly anniversary is a contract date exactly.

    A month that is too short for the starting day ends on its own last day.
    """
    years = np.full(len(start), np.nan)
    known = ~np.isnat(start) & ~np.isnat(end)
    if not known.any():
        return years
    first, last = start[known].astype(np.int64), end[known].astype(np.int64)
    # numpy's calendar is slow, so it is asked once for each month and day in range, and not for each row.
    earliest, latest = np.array([min(first.min(), last.min()), max(first.max(), last.max())], "datetime64[D]")
    every_month = np.arange(earliest.astype("datetime64[M]") - 1, latest.astype("datetime64[M]") + 3)
    openings = every_month.astype("datetime64[D]").astype(np.int64)
    month_of_day = np.repeat(np.arange(len(openings) - 1), np.diff(openings))
    first_month, month = month_of_day[first - openings[0]], month_of_day[last - openings[0]]

    def anniversary(in_month: Ints) -> Ints:
        return np.minimum(openings[in_month] + first - openings[first_month], openings[in_month + 1] - 1)

    month -= anniversary(month) > last
    passed, coming = anniversary(month), anniversary(month + 1)
    years[known] = (month - first_month + (last - passed) / (coming - passed)) / 12
    return years


def _dates(rows: Rows, settings: BookSettings) -> Iterable[Days]:
    """The columns of DATES, read together so that one day above 12 settles the order for all."""
    days = dict.fromkeys(DATES, np.full(len(rows), "NaT", "datetime64[D]"))
    texts = {name: _without_times(rows.cells(name)) for name in DATES if name in rows}
    fix, from_1904 = (
        settings.advice("date_order", ["day-first", "month-first"]),
        rows.table.header.sheet.counts_from_1904,
    )
    for name, (cells, codes) in texts.items():
        if settings.valuation_date is None:
            raise InputError(
                f"column {rows.label(name)} holds dates, so the scenario needs the day on which the book is valued; "
                "set book.valuation_date = YYYY-MM-DD"
            )
        order = settings.date_order or order_shown(chain(*(cells for cells, _ in texts.values())), fix)
        parsed = parse_dates(cells, order, fix, from_1904, True, settings.valuation_date.year + _YEARS_AHEAD[name])
        days[name] = np.array([parsed[cell] or "NaT" for cell in cells], "datetime64[D]")[codes]
        rows.fail_cells(np.isnat(days[name]) & rows.filled(name), name, "is not a date; write it as 2026-10-29")
    return days.values()


def _without_times(cells: Cells) -> tuple[list[str], Ints]:
    stamps, of_row = distinct(cells)
    days, of_stamp = distinct(pc.replace_substring_regex(stamps, r"[T ]\d\d?:\d\d.*", ""))
    return days.to_pylist(), of_stamp[of_row]


def _whole_term(rows: Rows, name: str, years: Floats, slack: Floats | float) -> Floats:
    if name not in rows:
        return years
    term = np.round(years)
    bad = (np.abs(years - term) > slack) | (term < 1) | (term > MAX_TERM)
    return rows.without(
        bad, name, years, f"gives a term of {{:.4g}} years; it must be whole, from 1 to {MAX_TERM}"
    ).round()


def _age(rows: Rows, name: str, age: Floats) -> Floats:
    problem = "gives an age at issue of {:g}; check it, and write years in full"
    return rows.without((age < 0) | (age > MAX_AGE), name, age, problem)


def _first_given(rows: Rows, key: str, forms: Mapping[str, Floats]) -> Floats:
    """Each row's value from the first column that it fills. The others must agree with it."""
    present = [name for name in forms if name in rows] or [key]
    values = forms[present[0]]
    for name in present[1:]:
        gap, both = np.abs(forms[name] - values), f"{rows.label(present[0])} and {rows.label(name)}"
        fix = "correct one, or list it in book.ignore"
        rows.fail(gap > _AGREEMENT[key], name, f"columns {both} disagree on {key}; {fix}")
        rows.warn(gap > 2 / _DAYS_A_YEAR, f"columns {both} differ a little on {key} in {{rows}}; the first is used")
        values = or_else(values, forms[name])
    return values
