"""Turn a table into rows that each have an identifier and a product, and say how its columns were read."""

import numpy as np
import pyarrow.compute as pc

from spcli.reading.books.doubts import ColumnSample, ask_about
from spcli.reading.books.names import match_columns, needed
from spcli.reading.books.rows import Rows
from spcli.reading.books.strays import ask_about_ended, fail_totals
from spcli.reading.books.terms import read_products
from spcli.reading.cells.arrow import distinct, to_mask
from spcli.reading.table import Table
from spcli.scenario.book import COLUMNS, OTHER_FORMS, STATE_KEYS
from spcli.scenario.schema import Scenario

# The other keys describe a product, and are the scenario's to give.
_DIFFER_BY_POLICY = ("term", "issue_age", "contribution", "premium", "payments_per_year", *STATE_KEYS)


def open_rows(table: Table, scenario: Scenario) -> Rows:
    terms, settings, names = dict(scenario.contract), scenario.book, table.header.written
    found, places = match_columns(table, settings)
    unknown = {place: ColumnSample(table, place) for place in places}
    ask_about_ended(unknown, table, settings)
    ask_about(unknown, table, found, scenario)
    defaults = [terms, *(terms | product for product in settings.products.values())]
    rows = Rows(table, needed(found, settings), defaults, np.zeros(len(table), np.int64), warnings=[*table.notes])
    usual = (ours for ours, place in rows.columns.items() if names[place] != ours and place not in table.header.given)
    if renamed := ", ".join(f"{rows.label(ours)} as {ours}" for ours in usual if ours in COLUMNS):
        rows.warnings.append(f"columns are read by their usual meaning: {renamed}")
    if unused := sorted({*unknown, *found.values()} - {*rows.columns.values()}):
        rows.warnings.append(f"these columns are not used: {', '.join(names[place] for place in unused)}")
    rows.fail(table.ragged, None, table.ragged_reason)
    rows.fail(~rows.filled("policy_id"), "policy_id", "the cell is empty; give each policy an identifier")
    fail_totals(rows)
    _fail_repeats(rows)
    rows.product = read_products(rows, list(settings.products))
    return rows


def _fail_repeats(rows: Rows) -> None:
    """Every row of a repeated identifier fails, or the total would depend on their order."""
    ids = rows.cells("policy_id")
    if to_mask(pc.less(ids[:-1], ids[1:])).all():  # as most extracts are sorted
        return
    codes = distinct(ids)[1]
    if (repeated := np.bincount(codes)[codes] > 1).any():
        order = np.argsort(codes, kind="stable")
        start = np.searchsorted(codes[order], codes)
        other = order[start + (repeated & (order[start] == np.arange(len(rows))))]
        rows.fail(repeated, "policy_id", lambda row: f"repeats that of {rows.table.place(other[row])}; make it unique")


def stand_in_notes(rows: Rows) -> list[str]:
    notes, absent, valid = [], [], rows.valid
    for key, where in rows.stood_in.items():
        products = np.unique(rows.product[where & valid]).tolist()
        if sources := [rows.label(name) for name in rows.columns if key in (name, OTHER_FORMS.get(name))]:
            whose = "their product's or the scenario's" if any(products) else "the scenario's"
            count = int(np.sum(where & valid))
            notes += [f"column {sources[0]} is empty in {count:,} rows, which take {whose} value"] if count else []
        elif key in _DIFFER_BY_POLICY:
            value = rows.defaults[0].get(key)
            if any(rows.defaults[product].get(key) is value for product in products):
                absent.append(f"{key} = {list(value) if isinstance(value, tuple) else format(value, 'g')}")
    return notes + ([f"the book has no column for these, and takes the scenario's: {', '.join(absent)}"] * bool(absent))
