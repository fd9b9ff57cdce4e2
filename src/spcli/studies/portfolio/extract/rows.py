"""An extract's cells under our names, with what stands in for them, and the rows that have failed."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from spcli.reading.arrow import Cells, is_blank, to_numpy
from spcli.reading.table import Table
from spcli.studies.portfolio.extract.names import FURTHER_FUND
from spcli.support.arrays import Bools, Floats, Ints

Reason = str | Callable[[int], str]
"""Text, or a way to make it from the row."""


def distinct(cells: Cells) -> tuple[Cells, Ints]:
    """The distinct texts, and each row's position among them."""
    encoded = cells.dictionary_encode()
    return encoded.dictionary, to_numpy(encoded.indices).astype(np.int64)


def groups(*keys: Any) -> tuple[Ints, Ints]:
    """The first row of each distinct combination of `keys`, and each row's group. Groups are in the keys' order."""
    combined, size = np.zeros(len(keys[0]), np.int64), 1
    for key in keys:
        codes, count = _ranks(key)
        if size * count >= 2**62:
            combined, size = _ranks(combined)
        combined, size = combined * count + codes, size * count
    codes, count = _ranks(combined)
    firsts = np.full(count, len(codes))
    np.minimum.at(firsts, codes, np.arange(len(codes)))
    return firsts, codes


def _ranks(key: Any) -> tuple[Ints, int]:
    """Each value's place among the distinct ones, and how many those are. Small integers need no sorting."""
    if len(key) and key.dtype.kind in "bi" and int(key.max()) - (least := int(key.min())) <= len(key):
        places = np.cumsum(np.bincount(key - least) > 0)
        return places[key - least] - 1, int(places[-1])
    values, codes = np.unique(key, return_inverse=True)
    return codes, len(values)


def members_of(group: Ints) -> list[Ints]:
    """The positions in each of the `groups`."""
    sizes = np.bincount(group)
    # The narrowest type is sorted by radix.
    order = np.argsort(group.astype(np.min_scalar_type(len(sizes))), kind="stable")
    return [order[start:end] for start, end in pairwise([0, *np.cumsum(sizes).tolist()])]


def record_failures(failures: dict[int, str], table: Table, rows: Any, column: str | None, reason: Reason) -> None:
    """A row keeps its first failure."""
    where = f", column {column}" if column else ""
    for row in np.asarray(rows).tolist():
        if row not in failures:
            failures[row] = f"{table.place(row)}{where}: {reason(row) if callable(reason) else reason}"


@dataclass
class Rows:
    table: Table
    columns: dict[str, int]
    """The position in the table of each of our columns that it has."""
    defaults: list[dict[str, Any]]
    """The scenario's contract keys, then the same under each product."""
    product: Ints
    """Each row's position in `defaults`."""
    failures: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    stood_in: dict[str, Bools] = field(default_factory=dict)
    """By key, the rows that took the scenario's or their product's value."""

    def __len__(self) -> int:
        return len(self.table)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def valid(self) -> Bools:
        valid = np.ones(len(self), bool)
        valid[list(self.failures)] = False
        return valid

    def cells(self, name: str) -> Cells:
        return self.table.cells(self.columns[name])

    def filled(self, name: str) -> Bools:
        return ~is_blank(self.cells(name)) if name in self else np.zeros(len(self), bool)

    @property
    def fund_parts(self) -> list[str]:
        return [name for name in self.columns if name == "fund" or name.startswith(FURTHER_FUND)]

    @property
    def funded(self) -> Bools:
        return np.any([np.zeros(len(self), bool), *map(self.filled, self.fund_parts)], axis=0)

    def label(self, name: str) -> str:
        """The file's name for our column."""
        return self.table.names[self.columns[name]] if name in self else name

    def fail(self, where: Bools, name: str | None, reason: Reason) -> None:
        record_failures(self.failures, self.table, np.flatnonzero(where), name and self.label(name), reason)

    def warn(self, where: Bools, text: str) -> None:
        """`text` names the valid ones among the rows `where` as {rows}."""
        if len(places := np.flatnonzero(where & self.valid)):
            first = self.table.place(int(places[0]))
            rows = f"{len(places):,} rows (the first at {first})" if len(places) > 1 else f"1 row ({first})"
            self.warnings.append(text.replace("{rows}", rows))

    def numbers(self, name: str, small: bool = True, skip: Bools | None = None, rates: bool = False) -> Floats:
        """NaN where the cell is empty, bad or in `skip`, or the column absent. Only `rates` may be percentages."""
        if name not in self:
            return np.full(len(self), np.nan)
        wanted = np.ones(len(self), bool) if skip is None else ~skip
        if not wanted.any():
            return np.full(len(self), np.nan)
        numbers = self.table.numbers(self.columns[name], small=small)
        self.fail(numbers.unreadable & wanted, name, numbers.reason)
        if not rates:
            self.fail(numbers.signed, name, "a percentage has no meaning here; give the number itself")
        return np.where(wanted, numbers.values, np.nan)

    def within(self, name: str, values: Floats, least: float, most: float, whole: bool = False) -> Floats:
        """`values`, with NaN in the rows that fail for being out of range."""
        bad = (values < least) | (values > most) | (whole & (values % 1 > 0))
        kind = "a whole number" if whole else "a number"
        self.fail(bad, name, lambda row: f"{values[row]:g} is not valid; use {kind} from {least:g} to {most:g}")
        return np.where(bad, np.nan, values)

    def default(self, key: str) -> Floats:
        """Each row's value by its product or the scenario, NaN if none; of a list by year, the first."""
        values = [np.nan if (value := terms.get(key)) is None else np.ravel(value)[0] for terms in self.defaults]
        return np.array(values, float)[self.product]

    def or_default(self, key: str, values: Floats) -> Floats:
        default = self.default(key)
        self.stood_in[key] = np.isnan(values) & ~np.isnan(default)
        return np.where(np.isnan(values), default, values)
