"""An extract's cells under our names, with what stands in for them, and the rows that have failed."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spcli.errors import InputError
from spcli.reading.books.names import against, is_fund, units_in_heading
from spcli.reading.cells.arrow import Cells, is_blank
from spcli.reading.cells.numbers import Numbers
from spcli.reading.remarks import unheeded_units
from spcli.reading.table import Table
from spcli.reading.units import divisor, in_units
from spcli.scenario.book import MONEY, BookSettings
from spcli.support.arrays import Bools, Floats, Ints
from spcli.support.names import quoted

# Under a heading in percent, rates and shares up to these may have been written as decimals all the same.
_LARGE_RATE, _LARGE_SHARE = 0.15, 2.0
# From these sizes on, a bare number is likelier a small percentage than a decimal. The first ending that fits counts.
_LIKELIER_PERCENT = {"lapse_rate": 0.5, "withdrawal_rate": 0.25, "_fee": 0.05, "_rate": 0.1, "_inflation": 0.2}

Reason = str | Callable[[int], str]
"""Text, or a way to make it from the row."""


def record_failures(failures: dict[int, str], table: Table, rows: Any, column: str | None, reason: Reason) -> None:
    """A row keeps its first failure."""
    where = f", column {column}" if column else ""
    for row in np.asarray(rows).tolist():
        if row not in failures:
            failures[row] = f"{table.place(row)}{where}: {reason(row) if callable(reason) else reason}"


def or_else(values: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(values), others, values)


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
    _parsed: dict[tuple[int, bool], Numbers] = field(default_factory=dict)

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

    def by_text(self, name: str, meaning: Callable[[str], int]) -> Ints:
        """Each row's `meaning`, which is asked once for each distinct cell."""
        texts, codes = self.table.distinct(self.columns[name])
        return np.array(list(map(meaning, texts)))[codes]

    def filled(self, name: str) -> Bools:
        return ~is_blank(self.cells(name)) if name in self else np.zeros(len(self), bool)

    @property
    def fund_parts(self) -> list[str]:
        return [name for name in self.columns if is_fund(name)]

    @property
    def funded(self) -> Bools:
        return np.any([np.zeros(len(self), bool), *map(self.filled, self.fund_parts)], axis=0)

    def label(self, name: str) -> str:
        """The file's name for our column."""
        return self.table.header.written[self.columns[name]] if name in self else name

    def fail(self, where: Bools, name: str | None, reason: Reason) -> None:
        record_failures(self.failures, self.table, np.flatnonzero(where), name and self.label(name), reason)

    def fail_cells(self, where: Bools, name: str, problem: str) -> None:
        """The message begins with the cell."""
        self.fail(where, name, lambda row: f"{quoted(self.cells(name)[row].as_py())} {problem}")

    def without(self, bad: Bools, name: str, values: Floats, problem: str) -> Floats:
        """`values`, with NaN in the `bad` rows, which fail. `problem` has a field for the value."""
        self.fail(bad, name, lambda row: problem.format(values[row]))
        return np.where(bad, np.nan, values)

    def warn(self, where: Bools, text: str) -> None:
        """`text` names the valid ones among the rows `where` as {rows}."""
        if len(places := np.flatnonzero(where & self.valid)):
            first = self.table.place(places[0])
            rows = f"{len(places):,} rows (the first at {first})" if len(places) > 1 else f"1 row ({first})"
            self.warnings.append(text.replace("{rows}", rows))

    def numbers(self, name: str, small: bool = True, skip: Bools | None = None, rates: bool = False) -> Floats:
        """NaN where the cell is empty, bad or in `skip`, or the column absent. Only `rates` may be percentages."""
        wanted = np.ones(len(self), bool) if skip is None else ~skip
        if name not in self or not wanted.any():
            return np.broadcast_to(np.nan, len(self))
        numbers = self.parsed(name, small)
        self.fail(numbers.unreadable & wanted, name, numbers.reason)
        if not rates:
            self.fail(numbers.signed, name, "a percentage has no meaning here; give the number itself")
        return np.where(wanted, self.in_our_units(name, numbers), np.nan)

    def parsed(self, name: str, small: bool) -> Numbers:
        if (key := (self.columns[name], small)) not in self._parsed:
            self._parsed[key] = self.table.numbers(*key)
        return self._parsed[key]

    def in_our_units(self, name: str, numbers: Numbers) -> Floats:
        """By the key `units`, else by the heading. A cell's own percent sign comes before both."""
        keys, ours = self.table.keys, "fund" if is_fund(name) else name
        label, stated = self.table.labels[self.columns[name]], keys.units_of(ours)
        if not stated and (problem := against(ours, label)):
            self.warnings.append(f"column {label} is read as it stands, but {problem}")
        if not (units := stated or units_in_heading(ours, label)) and not numbers.signed.all():
            self._doubt_units(ours, label, np.where(numbers.signed, 0, numbers.values))
        if divisor(units) == 1:
            return numbers.values
        if not stated:
            largest = np.nanmax(np.abs(numbers.values[~numbers.signed]), initial=0)
            large = _LARGE_SHARE if re.search("level|fraction|share", ours) else _LARGE_RATE
            if ours in BookSettings.RATES and 0 < largest <= large:
                advice = keys.advice(f"units.{ours}", ["decimal", units])
                raise InputError(f"column {label} is headed as {units}, but holds the sizes of decimals; {advice}")
            self.warnings.append(f"column {label} is read in {units} (book.units.{ours})")
        return in_units(numbers, units)

    def _doubt_units(self, ours: str, label: str, values: Floats) -> None:
        keys = self.table.keys
        if taken := "years" if ours in keys.TIMES else "decimal" if ours in keys.RATES else int(ours in MONEY):
            self.warnings += unheeded_units(self.table, ours, taken, label)
        least = next((size for ending, size in _LIKELIER_PERCENT.items() if ours.endswith(ending)), np.inf)
        if (high := values >= least).any():
            advice, first = keys.advice(f"units.{ours}", ["percent", "decimal"]), values[high][0]
            self.warn(high, f"column {label} may be in percent in {{rows}}: {first:g} is read as {first:.0%}; {advice}")

    def within(self, name: str, values: Floats, least: float, most: float, whole: bool = False) -> Floats:
        """`values`, with NaN in the rows that fail for being out of range."""
        if name not in self:
            return values
        bad = (values < least) | (values > most) | (whole and values > np.floor(values))
        kind = "a whole number" if whole else "a number"
        return self.without(bad, name, values, f"{{:g}} is not valid; use {kind} from {least:g} to {most:g}")

    def default(self, key: str) -> Floats:
        """Each row's value by its product or the scenario, NaN if none; of a list by year, the first."""
        values = [np.nan if (value := terms.get(key)) is None else np.ravel(value)[0] for terms in self.defaults]
        return np.array(values, float)[self.product] if values[1:] else np.broadcast_to(float(values[0]), len(self))

    def or_default(self, key: str, values: Floats) -> Floats:
        default = self.default(key)
        self.stood_in[key] = np.isnan(values) & ~np.isnan(default)
        return or_else(values, default)
