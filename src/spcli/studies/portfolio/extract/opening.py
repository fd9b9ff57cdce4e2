"""Turn a table into rows that each have an identifier and a product."""

import numpy as np

from spcli.reading.names import normalised
from spcli.reading.table import Table
from spcli.scenario.schema import Scenario
from spcli.studies.portfolio.extract.doubts import ask_about
from spcli.studies.portfolio.extract.names import match_columns, needed
from spcli.studies.portfolio.extract.notes import column_notes
from spcli.studies.portfolio.extract.rows import Rows, distinct
from spcli.studies.portfolio.extract.terms import read_products
from spcli.studies.portfolio.extract.vocabulary import TOTALS


def open_rows(table: Table, scenario: Scenario) -> Rows:
    terms, products = dict(scenario.contract), scenario.book.products
    defaults = [terms, *(terms | product for product in products.values())]
    found, unknown = match_columns(table, scenario.book)
    ask_about(unknown, table, found, scenario)
    rows = Rows(table, needed(found, scenario.book), defaults, np.zeros(len(table), np.int64))
    rows.warnings += [*table.notes, *column_notes(rows, scenario.book)]
    rows.fail(table.ragged, None, table.ragged_reason)
    rows.fail(~rows.filled("policy_id"), "policy_id", "the cell is empty; give each policy an identifier")
    if normalised(rows.cells("policy_id")[-1].as_py()) in TOTALS:
        rows.fail(np.arange(len(table)) == len(table) - 1, "policy_id", "a row of totals is no policy; remove it")
    texts, codes = distinct(rows.cells("policy_id"))
    if len(texts) < len(table):
        first = np.unique(codes, return_index=True)[1][codes]
        repeats = first != np.arange(len(table))
        rows.fail(repeats, "policy_id", lambda row: f"repeats that of {table.place(first[row])}; make it unique")
    rows.product = read_products(rows, list(products))
    return rows
