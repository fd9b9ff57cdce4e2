"""Rows that are no policy in force: those that have ended, totals, and stray text."""

import json
from datetime import date

import numpy as np
import pyarrow.compute as pc

from spcli.errors import InputError
from spcli.reading.books.doubts import DATE, ColumnSample
from spcli.reading.books.names import gives, is_fund
from spcli.reading.books.rows import Rows
from spcli.reading.cells.arrow import Cells, is_blank, matching, taken, to_mask
from spcli.reading.table import Table
from spcli.reading.words import WORDS, means, mentions, pattern
from spcli.scenario.book import MONEY, BookSettings
from spcli.support.arrays import Floats, Ints
from spcli.support.dates import parse_dates
from spcli.support.names import as_key, listed, normalised, quoted

_MOST_STATUSES = 20
_IDS_SAMPLED = 1000
# A row that lacks so many of the cells that policies have is of another kind, whatever its identifier.
_MANY_EMPTY_CELLS = 3


def ask_about_ended(unknown: dict[int, ColumnSample], table: Table, settings: BookSettings) -> None:
    """A column that is not read may say that some policies have ended: by a status, a flag or a date in the past."""
    for place, column in unknown.items():
        name, label = column.name, column.label
        if means("exit_date", name) and column.holds(DATE):
            days = parse_dates(table.distinct(place)[0], settings.date_order or "day-first", "")
            kept = [cell for cell, day in days.items() if not day or day > (settings.valuation_date or date.today())]
            is_doubtful, problem = 0 < len(kept) < len(days), "has dates in the past"
        elif len(column.cells.unique()) <= _MOST_STATUSES:
            cells = table.distinct(place)[0]
            (is_doubtful, kept), problem = _statuses(name, cells), f"holds {listed(map(quoted, cells), 12)}"
        else:
            continue
        if is_doubtful:
            key = as_key(name) if name.isascii() else place + 1
            advice = f"list their cells in book.where.{key}, or remove the other rows"
            advice = settings.advice(f"where.{key}", [kept]) if 0 < len(kept) <= _MOST_STATUSES else advice
            raise InputError(
                f"column {label} {problem}, so some policies may have ended; to value only those in force, {advice}; "
                f"only if every row is to be valued, add {json.dumps(label, ensure_ascii=False)} to book.ignore"
            )


def _statuses(name: str, cells: list[str]) -> tuple[bool, list[str]]:
    """Whether some cells may mark an ended policy, and those to keep if all are understood."""
    if mentions("other_status", name):
        return False, []
    is_named = mentions("status", name) or (means("flag", name) and len(cells) <= 3)
    # Under any other name, only a cell that says nothing else counts: "Closed Bond" is a fund.
    says = {
        kind: pattern(f"<{kind}>").search if is_named else pattern(f"<{kind}>").fullmatch for kind in ("ended", "live")
    }
    ended = [cell for cell in cells if says["ended"](normalised(cell))]
    live = [cell for cell in cells if says["live"](normalised(cell)) and cell not in ended]
    others = [cell for cell in cells if cell and cell not in live + ended]
    if ended:
        return bool(is_named or live or not others), [] if others else [cell for cell in cells if cell not in ended]
    # "Active" beside "Passive" is a fund's style.
    says_so = any(means("in_force", normalised(cell)) for cell in live) and "passive" not in map(normalised, others)
    return bool(others) and len({*map(normalised, cells)}) > 1 and (is_named or says_so), []


def fail_totals(rows: Rows) -> None:
    """A total is known by its sums, and by lacking what policies have or by an identifier unlike theirs."""
    ids, ends = rows.cells("policy_id"), np.zeros(len(rows), bool)
    ends[:1] = ends[-1:] = True
    amounts = {at: name for name, at in rows.columns.items() if is_fund(name) or name in MONEY}
    since_issue = [at for name, at in rows.columns.items() if gives([name], "elapsed")]
    blanks = {at: is_blank(column.cells) for at, column in enumerate(rows.table.columns)}
    gaps = {at: blank for at, blank in blanks.items() if 0 < blank.sum() <= len(rows) / 2}
    # New business has no fund and no time since issue.
    lacks = (blank & rows.funded if at in since_issue else blank for at, blank in gaps.items() if at not in amounts)
    lacked, missing = sum(lacks, none := np.zeros(len(rows), np.int16)), sum(gaps.values(), none)
    worded, spaced = matching(ids, "(?i)tota|sum|gesamt"), to_mask(pc.match_substring(ids, " "))
    statistics = matching(ids, f"(?i)^({WORDS['headings']['statistic'].replace(' ', '|').replace('_', ' ')}):?$")
    controls = matching(ids, r"(?i)^(9{4,}|0{4,}|z{3,})(\.0+)?$")  # as a file's control record is numbered
    bare = np.all([missing > 0, *(blanks[at] for at in amounts)], axis=0)
    suspects = np.flatnonzero(worded | controls | ends | (lacked > 0) | (spaced & ~spaced.all()))
    columns, summed = [np.fmax(rows.parsed(name, False).values, 0) for name in amounts.values()], none.astype(int)
    summed[suspects] = _rows_summed(columns, suspects)
    if (subtotals := (summed > 1) | (worded & (summed > 0))).any():
        columns = [each * ~subtotals for each in columns]
        summed[suspects] = np.maximum(summed[suspects], _rows_summed(columns, suspects))
    below = _rows_summed([each[::-1] for each in columns], len(rows) - 1 - suspects)
    summed[suspects] = np.maximum(summed[suspects], below)
    # A row that only repeats its neighbour's amounts is seldom a total.
    sums = (summed > 1) | ((summed == 1) & (worded | (lacked > 1)))
    if not (odd := sums | bare | worded | statistics).any():
        return
    usual, unlike = _shapes(taken(ids, np.flatnonzero(~odd)[:_IDS_SAMPLED])), np.zeros(len(rows), bool)
    unlike[odd] = ~to_mask(pc.is_in(_shapes(taken(ids, odd)), usual)) & bool(len(usual))
    totals = (unlike & (sums | (worded & (lacked > 0)))) | ((summed > 1) & (lacked >= _MANY_EMPTY_CELLS))
    totals |= (unlike & statistics) | (sums & controls)
    for row in np.flatnonzero(worded & (sums | ~matching(ids, r"\d"))).tolist():
        totals[row] |= mentions("total", normalised(ids[row].as_py()))
    strays = bare & unlike & ((spaced & (missing >= len(blanks) - 1)) | (missing > _MANY_EMPTY_CELLS))
    rows.fail(totals, "policy_id", "a row of totals is no policy; remove it or, if it is one, name it like the others")
    rows.warn((summed > 2) & ends, "the amounts in {rows} are the sums of other rows; remove any total")
    rows.fail(strays, "policy_id", "this text stands alone, and is no policy; remove it, or set book.last_row")


def _rows_summed(columns: list[Floats], places: Ints) -> Ints:
    """How many of the rows just before each place add up to all its amounts, but for rounding; 0 if none do."""
    first, last = np.zeros(len(places), np.int64), places.copy()
    for values in columns:
        running, own = np.concatenate([[0], np.cumsum(values)]), values[places]
        start, slack = running[places] - own, np.minimum(0.5, 1e-3 * own)
        first = np.where(own > 0, np.maximum(first, np.searchsorted(running, start - slack)), first)
        last = np.where(own > 0, np.minimum(last, np.searchsorted(running, start + slack, "right") - 1), last)
    return np.where(first <= last, places - last, 0)


def _shapes(identifiers: Cells) -> Cells:
    for part, mark in ((r"\d+", "9"), (r"\pL{3,}", "*"), (r"\pL+", "a")):
        identifiers = pc.replace_substring_regex(identifiers, part, mark)
    return identifiers
