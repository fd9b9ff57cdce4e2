"""Results as named columns. pandas takes a second to import, so a DataFrame is made only on request."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

Columns = Mapping[str, Any]
"""Equally long lists, numpy arrays or Arrow arrays by name. None is a missing value."""


def from_rows(rows: Iterable[Mapping[str, Any]]) -> dict[str, list[Any]]:
    listed = list(rows)
    names = dict.fromkeys(name for row in listed for name in row)
    return {name: [row.get(name) for row in listed] for name in names}


def to_rows(columns: Columns) -> Iterator[dict[str, Any]]:
    """Rows of plain Python values, made a batch at a time."""
    batch = 10_000
    for start in range(0, row_count(columns), batch):
        parts = [_plain(column[start : start + batch]) for column in columns.values()]
        yield from (dict(zip(columns, row, strict=True)) for row in zip(*parts, strict=True))


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


def to_frame(columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame({name: c.to_pandas() if hasattr(c, "to_pandas") else c for name, c in columns.items()})


def _plain(column: Any) -> list[Any]:
    if hasattr(column, "to_pylist"):
        return list(column.to_pylist())
    return [value.item() if hasattr(value, "item") else value for value in column]
