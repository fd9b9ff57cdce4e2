"""Stored columns as tables for a page."""

from collections.abc import Sequence
from typing import Any

from spcli.report.filing.folder import Stored
from spcli.support.pages import Listing
from spcli.support.tables import Columns, row_count

MOST_LISTED_ROWS = 200
_ERROR_WORDS = ("error", "allowance", "half_width", "bound", "tolerance", "difference")
_LARGE_AMOUNT = 10_000


def number_format(name: str, values: Sequence[Any]) -> str:
    """Two significant digits for an error. Cents for large amounts, and else four decimals or six digits."""
    sizes = [abs(value) for value in values if isinstance(value, int | float) and abs(value) < float("inf")]
    largest = max(sizes, default=0)
    if any(word in name for word in _ERROR_WORDS) and "discounted" not in name:
        return ",.0f" if largest >= 100 else ".2f" if largest >= 1 else ".2g"
    if all(type(size) is int for size in sizes) and "year" not in name and "." not in name:
        return ",.0f"
    if name in ("year", "maturity", "count", "expiry", "tenor") or "." in name:
        return ".10g" if largest < _LARGE_AMOUNT else ",.10g"
    return ",.2f" if largest >= _LARGE_AMOUNT else ",.4f" if largest >= 1 else ".6f" if largest >= 0.01 else ".6g"


def listing(
    title: str,
    stored: Stored,
    columns: Columns | None = None,
    notes: Sequence[str] = (),
    turned: bool = False,
    money: str | None = None,
) -> Listing:
    """Of the whole file, unless `columns` are given. `money` is one format for all its amounts."""
    count = stored.row_count if columns is None else row_count(columns)
    columns = stored.columns(MOST_LISTED_ROWS) if columns is None else columns
    shown = {name: values[:MOST_LISTED_ROWS] for name, values in columns.items()}
    shown = {name: values for name, values in shown.items() if any(value not in (None, "") for value in values)}
    formats = {name: number_format(name, values) for name, values in shown.items()}
    if money:
        formats |= {name: money for name in shown if name not in ("year", "in_force") and "error" not in name}
    if count > MOST_LISTED_ROWS:
        notes = [f"The first {MOST_LISTED_ROWS} of {count:,} rows; {stored.path.name} has them all.", *notes]
    return Listing(title, shown, formats, notes, stored.path.name, turned)


def rows_where(columns: Columns, name: str, wanted: Any) -> dict[str, list[Any]]:
    rows = [row for row, value in enumerate(columns[name]) if value == wanted]
    return {column: [values[row] for row in rows] for column, values in columns.items() if column != name}


def without(columns: Columns, *names: str) -> Columns:
    return {name: values for name, values in columns.items() if name not in names}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
