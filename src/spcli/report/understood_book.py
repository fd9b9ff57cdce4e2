"""What was made of a book, for `spcli check`: each column, and totals to reconcile with the source."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spcli.books.book import Book
from spcli.books.figures import is_paying, is_single
from spcli.market.loading import Market
from spcli.reading.cells.arrow import is_blank, taken
from spcli.scenario.book import OTHER_FORMS
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.support.arrays import Floats
from spcli.support.names import listed, quoted
from spcli.support.tables import Columns, from_rows
from spcli.support.views import View

_PAID = ("contribution", "premium")
_MONEY = (*_PAID, "fund", "benefit_base", "expense")
_ROWS_SAMPLED = 10_000


def book_views(book: Book) -> list[View]:
    totals = book_totals(book)
    shown = {
        "item": list(totals),
        "value": [
            f"{total:,.2f}".removesuffix("" if name.startswith("total") else ".00") for name, total in totals.items()
        ],
    }
    notes = ["The totals of contribution and premium are yearly, over the policies still paying; expense is yearly."]
    notes += ["Totals leave out the failed rows."]
    notes += ["Policies and amounts are weighted by count."] * book.has_counts
    return [View(f"{book.table.path}: columns", _columns(book)), View("Totals", shown, notes=notes)]


def common_ground(markets: Sequence[Market]) -> Market:
    """The first market, described by what all have in common, and with the range of each word or year that differs."""
    described = {}
    for key, value in markets[0].inputs["mortality"].items():
        values = [market.inputs["mortality"].get(key) for market in markets]
        if all(other == value for other in values):
            described[key] = value
        elif isinstance(value, str | int):
            described[key] = listed(sorted(set(map(str, values))), 4)
    return replace(markets[0], inputs=markets[0].inputs | {"mortality": described})


def book_items(book: Book) -> dict[str, str]:
    """The same for programs, with the failed rows."""
    columns = _columns(book)
    return {
        **{f"book column {label}": ours for label, ours in zip(columns["column"], columns["read as"], strict=True)},
        **{f"book {name}": f"{total:.15g}" for name, total in book_totals(book).items()},
        **{f"book failure {place}": book.failures[row] for place, row in enumerate(sorted(book.failures), 1)},
    }


def book_totals(book: Book) -> dict[str, float]:
    valid = book.valid
    count = np.where(valid, book.count, 0.0)
    totals = {"rows": len(valid), "failed rows": len(book.failures), "policies": count.sum()}
    totals |= {"rows left out by book.where": book.table.left_out} if book.table.left_out else {}
    totals |= {"in force": count[~np.isnan(book.fund)].sum(), "new business": count[np.isnan(book.fund)].sum()}
    kinds = {f"surrender {kind}": book.kind == place for place, kind in enumerate(SURRENDER_TYPES)}
    products = {f"product {name}": book.product == place for place, name in enumerate(book.scenario.book.products, 1)}
    totals |= {name: count[rows].sum() for name, rows in (kinds | products).items() if (rows & valid).any()}
    rows = np.flatnonzero(valid)
    paying, single = is_paying(book, rows), is_single(book, rows)
    paid = {name: np.zeros(len(valid)) for name in ("yearly", "single")}
    paid["yearly"][rows], paid["single"][rows] = paying, single
    weights = {name: count * paid["yearly"] if name in _PAID else count for name in _MONEY}
    weights |= {f"single {name}": count * paid["single"] for name in _PAID if single.any()}
    for name, weight in weights.items():
        if total := np.nansum((weight * getattr(book, name.removeprefix("single ")))[valid]):
            totals[f"total {name}"] = total
    return {name: float(total) for name, total in totals.items()}


def _columns(book: Book) -> Columns:
    table, rows = book.table, []
    for place, label in enumerate(table.header.labels):
        filled = ~is_blank(table.cells(place))
        if ours := [name for name, position in book.columns.items() if position == place]:
            row = {"read as": " and ".join(ours), "values": _values(book, ours[0])}
        elif label or filled.any():
            row = {"read as": "not used", "values": ""}
        else:
            continue
        rows.append({"column": label or f"number {place + 1}", **row, "empty": int(len(table) - filled.sum())})
    return from_rows(rows)


def _values(book: Book, name: str) -> str:
    """The range of what was understood where that is a number for each policy, and otherwise some of the cells."""
    key = OTHER_FORMS.get(name, name)
    known = getattr(book, key)[book.valid] if key in (*_MONEY, "term", "issue_age", "elapsed", "count") else np.empty(0)
    if (known >= 0).any():
        return ("" if key == name else f"{key} ") + _span(known)
    cells = book.table.cells(book.columns[name])
    sample: Any = taken(cells, np.flatnonzero(~is_blank(cells))[:_ROWS_SAMPLED]).unique()
    first = [quoted(text) for text in sample[:5].to_pylist()]
    return listed(first[:3]) + ", ..." if len(sample) > 4 else listed(first)


def _span(values: Floats) -> str:
    least, most = (f"{round(float(end), 4):,.12g}" for end in (np.nanmin(values), np.nanmax(values)))
    return least if least == most else f"{least} to {most}"
