"""Rows that are no policy in force: those that have ended, totals, and stray text."""

import json
import re
from datetime import date

import numpy as np

from spcli.errors import InputError
from spcli.reading.books.doubts import DATE, holds, sample_of
from spcli.reading.books.lists import holds_list
from spcli.reading.books.names import is_fund
from spcli.reading.books.rows import Rows
from spcli.reading.cells.arrow import matching, taken
from spcli.reading.table import Table
from spcli.reading.words import mentions, pattern
from spcli.scenario.book import MONEY, BookSettings
from spcli.support.arrays import Bools, Floats, Ints
from spcli.support.dates import parse_dates
from spcli.support.names import listed, normalised, quoted

_MOST_STATUSES = 20
_IDS_SAMPLED = 1000
# A row that lacks so many of the cells that every policy has is of another kind.
_MANY_EMPTY_CELLS = 3


def ask_about_ended(unknown: list[int], table: Table, settings: BookSettings) -> None:
    """A column that is not read may say that some policies have ended: by a status, a flag or a date in the past."""
    for place in unknown:
        name, label = table.header.written[place], table.header.labels[place]
        sample, keep = sample_of(table, place).unique().to_pylist(), None
        if pattern("<ended> term off").search(name) and holds(table, place, DATE) and not all(map(str.isdigit, sample)):
            days = parse_dates(sample, settings.date_order or "day-first", "").values()
            if not any(day and day <= (settings.valuation_date or date.today()) for day in days):
                continue
            problem, keep = "has dates in the past, as of policies that have ended", [""]
        elif len(sample) <= _MOST_STATUSES:
            cells = table.cells(place).unique().to_pylist()
            live, ended = ([cell for cell in cells if mentions(kind, normalised(cell))] for kind in ("live", "ended"))
            is_flag = pattern("(is_)?(<live>|<ended>)(_(flag|ind|indicator|yn))?").fullmatch(name) and len(cells) <= 3
            is_named = is_flag or (mentions("status", name) and not mentions("other_status", name))
            live = [cell for cell in live if cell not in ended]
            if not (ended and (live or is_named or {*cells} - {*ended} == {""})) and not (
                is_named and 1 < len(cells) > len(live)
            ):
                continue
            problem = f"holds {listed(map(quoted, cells), 12)}, so some policies may have ended"
            keep = (
                [cell for cell in cells if cell not in ended]
                if {*cells} <= {*live, *ended, *[""] * (not live)}
                else None
            )
        else:
            continue
        key, cells_kept = (
            json.dumps(label, ensure_ascii=False),
            json.dumps(keep, ensure_ascii=False) if keep else "[...]",
        )
        raise InputError(
            f"column {label} {problem}; under [book], name the cells of the rows to value, as in\n"
            f"where = {{ {label if re.fullmatch('[A-Za-z0-9_]+', label) else key} = {cells_kept} }}\n"
            "or, only if every row is to be valued, list the column in book.ignore"
        )


def fail_totals(rows: Rows) -> None:
    """A total is known by its sums, and by lacking what every policy has or by an identifier unlike theirs."""
    ids, last = rows.cells("policy_id"), np.arange(len(rows)) == len(rows) - 1
    filled = np.array([rows.filled(name) for name in rows.columns if name != "policy_id"], bool).reshape(-1, len(rows))
    worded, bare = matching(ids, "(?i)tota|sum|gesamt"), np.asarray(~filled.any(axis=0) & bool(len(filled)))
    suspects = np.flatnonzero(worded | last | ~filled.all(axis=0))
    names = [name for name in rows.columns if (is_fund(name) or name in MONEY) and not holds_list(rows, name).any()]
    amounts, sums = [np.fmax(rows.parsed(name, False).values, 0) for name in names], np.zeros(len(rows), bool)
    for step in (1, 1, -1):  # of the rows above; of those again, without their subtotals; and of the rows below
        counted = [np.where(sums, 0, each) if sums.any() else each for each in amounts]
        found = _sum_of_a_run([each[::step] for each in counted], suspects if step > 0 else len(rows) - 1 - suspects)
        # A row that only repeats its neighbour's amounts is seldom a total.
        repeats = np.all([each[suspects] == each[(suspects - step) % len(rows)] for each in amounts], axis=0)
        sums[
            suspects[
                found & (~repeats | worded[suspects] | (np.sum(~filled[:, suspects], axis=0) >= _MANY_EMPTY_CELLS))
            ]
        ] = True
    policies = ~(sums | bare | worded)
    if policies.all():
        return
    shapes = {_shape(text) for text in taken(ids, np.flatnonzero(policies)[:_IDS_SAMPLED]).to_pylist()}
    lacked = np.sum(~filled[filled[:, policies].all(axis=1) & policies.any()], axis=0)
    totals, strays = sums & (lacked > 0), np.zeros(len(rows), bool)
    for row, text in zip(np.flatnonzero(~policies), taken(ids, ~policies).to_pylist(), strict=True):
        is_unlike = bool(shapes) and _shape(text) not in shapes
        is_called_so = worded[row] and mentions("total", normalised(text)) and not re.search(r"\d", text)
        totals[row] |= is_called_so or (
            is_unlike and ((worded[row] and lacked[row] > 0) or (sums[row] and (last[row] or worded[row])))
        )
        strays[row] = bare[row] and is_unlike and (" " in text or lacked[row] >= _MANY_EMPTY_CELLS)
    rows.fail(totals, "policy_id", "a row of totals is no policy; remove it or, if it is one, fill in its cells")
    rows.fail(strays, "policy_id", "this text stands alone, and is no policy; remove it, or set book.last_row")


def _sum_of_a_run(columns: list[Floats], places: Ints) -> Bools:
    """Whether the row at each place has amounts, and each is the sum of some rows just before it, but for rounding."""
    found, has_amounts = np.ones(len(places), bool), np.zeros(len(places), bool)
    for values in columns:
        running = np.concatenate([[0], np.cumsum(values)])
        own, slack = values[places], np.minimum(0.5, 1e-3 * values[places])
        start = running[np.searchsorted(running, running[places] - own - slack)]
        found &= np.abs(running[places] - start - own) <= slack
        has_amounts |= own > 0
    return found & has_amounts


def _shape(identifier: str) -> str:
    return re.sub(r"[^\W\d]+", lambda word: "a" if len(word[0]) < 3 else "w", re.sub(r"\d+", "9", identifier))
