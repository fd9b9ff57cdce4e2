"""Stored columns as tables for a page."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from spcli.report.filing.folder import Stored
from spcli.scenario.stresses import Stress
from spcli.support.pages import Listing
from spcli.support.tables import Columns, row_count

MOST_LISTED_ROWS = 200
_ERROR_WORDS = ("error", "allowance", "half_width", "bound", "tolerance", "difference")
_LARGE_AMOUNT = 10_000


def largest(values: Iterable[Any]) -> float:
    return max((abs(value) for value in values if isinstance(value, float) and math.isfinite(value)), default=0.0)


def number_format(name: str, values: Sequence[Any], beside: float = 0.0) -> str:
    """Two significant digits for an error. Amounts have four decimals, or two if large or `beside` large ones."""
    size = largest(values)
    if any(word in name for word in _ERROR_WORDS) and "discounted" not in name:
        return ",.0f" if size >= 100 else ".2f" if size >= 1 else ".2g"
    if name in ("year", "maturity", "expiry", "tenor") or "." in name:
        return ".10g" if "." in name else ".4g"
    if name == "count" or not any(isinstance(value, float) for value in values):
        return ",.12g"
    if size < 1 or name == "delta":
        return ".6f" if size >= 0.01 else ".4g"
    return ",.2f" if max(size, beside) >= _LARGE_AMOUNT else ",.4f"


def stated_keys(stress: Mapping[str, Any]) -> dict[str, Any]:
    """Of a stress, without those left at their defaults."""
    defaults = {key: field.default for key, field in Stress.model_fields.items()}
    return {key: value for key, value in stress.items() if value not in (defaults.get(key), None, "")}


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
    scale = max(map(largest, shown.values()), default=0.0)
    formats = {name: number_format(name, values, scale) for name, values in shown.items()}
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
