"""What the readers of options and swaptions share: the table, its day, its times and its numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Self

import numpy as np

from spcli.calibration.files.names import role_of, side_of
from spcli.calibration.quotes import Texts, leave_out
from spcli.errors import InputError
from spcli.market.files.opening import identity, opened, version_of
from spcli.market.files.rows import data_rows, refuse, refuse_unread
from spcli.market.files.tenors import DAYS_PER_YEAR, tenor_years, unit_named
from spcli.reading.arrow import from_strings
from spcli.reading.dates import parse_dates
from spcli.reading.document import Document, Score
from spcli.reading.names import listed, normalised, quoted
from spcli.reading.numbers import Numbers, never_thousands, parse_numbers
from spcli.reading.table import Table
from spcli.scenario.calibration import QuoteFile
from spcli.support.arrays import Bools, Floats

MAX_QUOTES = 50_000
MAX_EXPIRY = 60.0
# A larger number is a date: a spreadsheet's serial, or 20261218.
_LARGEST_COUNT_OF_DAYS = 25_000
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Source:
    document: Document
    table: Table
    labels: tuple[str, ...]
    terms: QuoteFile
    key: str
    """The scenario's table, for messages."""
    day: date | None
    notes: tuple[str, ...]

    @classmethod
    def open(cls, path: Path, terms: QuoteFile, key: str, score: Score, wanted: str) -> Self:
        document = opened(version_of(path, f"{key}.quotes"))
        headers = document.headers(score, terms.sheet, f"{key}.sheet")
        if not headers:
            raise document.no_header(wanted)
        if len(headers) > 1:
            choices = listed((repr(header.sheet.name) for header in headers), 30)
            raise InputError(f"several sheets hold quotes; set {key}.sheet to one of {choices}")
        rows = data_rows(headers[0], document)
        return cls(document, rows.table, rows.labels, terms, key, terms.date, rows.table.notes)._one_day()

    def inputs(self, layout: str) -> dict[str, Any]:
        return identity(self.document, layout, self.table.header.sheet.name, date=self.day and self.day.isoformat())

    def column(self, role: str, side: str = "") -> int | None:
        names = self.table.names
        places = [
            at for at, name in enumerate(names) if role_of(name) == role and (role == "type" or side_of(name) == side)
        ]
        if len(places) > 1:
            labels = " and ".join(repr(self.labels[place]) for place in places)
            raise InputError(
                f"columns {labels} could each hold the {role.replace('_', ' ')}; keep one, and rename the rest"
            )
        return places[0] if places else None

    def places(self) -> list[str]:
        self.check_size(len(self.table))
        return [self.table.place(row) for row in range(len(self.table))]

    def check_size(self, count: int) -> None:
        if count > MAX_QUOTES:
            raise InputError(
                f"{count:,} quotes are more than the limit of {MAX_QUOTES:,}; keep fewer expiries or strikes"
            )

    def numbers(self, column: int, needed: bool = False, small: bool = False) -> Numbers:
        """NaN where a cell is empty or NA, unless a value is `needed`. Any other text is an error."""
        fix = f'set {self.key}.decimal_mark to "." or ","'
        numbers = self.table.numbers(column, decimal_mark=self.terms.decimal_mark, small=small, fix=fix)
        refuse_unread(self.table, column, numbers, needed or ~numbers.absent)
        return numbers

    def within(self, role: str, low: float, high: float, fix: str, needed: bool = False) -> Floats | None:
        """A column's numbers, each above `low` and at most `high`; None if there is no such column."""
        if (column := self.column(role)) is None:
            return None
        values = self.numbers(column, needed, small=high < 1000).values
        bad = np.flatnonzero((values <= low) | (values > high))[:100].tolist()
        refuse(
            [
                f"{self.table.place(row)}, column {self.labels[column]}: {values[row]:g} is not valid; {fix}"
                for row in bad
            ]
        )
        return values

    def weights(self) -> Floats:
        weights = self.within("weight", -1e-300, 1e100, "a weight is 0 or more", needed=True)
        return np.ones(len(self.table)) if weights is None else weights

    def column_years(self, column: int) -> Floats:
        return self.years(self.table.text(column), self.labels[column], self.places())

    def years(self, cells: Sequence[str], label: str, places: Sequence[str]) -> Floats:
        """From numbers in the unit that `label` names, tenors or dates."""
        name = normalised(label)
        unit = DAYS_PER_YEAR if name == "dte" else unit_named(name)
        numbers = parse_numbers(from_strings(cells), never_thousands).values
        years = np.where(numbers > _LARGEST_COUNT_OF_DAYS, np.nan, numbers / unit)
        open_cells = {cell for cell, value in zip(cells, years, strict=True) if np.isnan(value)}
        known = {cell: value for cell in open_cells if (value := tenor_years(cell)) is not None}
        days = {cell: day for cell, day in self.dates(sorted(open_cells - set(known))).items() if day}
        if days:
            if self.day is None:
                raise InputError(
                    f"the expiries are dates, and the file does not give the day of its quotes; set {self.key}.date"
                )
            known |= {cell: (day - self.day).days / DAYS_PER_YEAR for cell, day in days.items()}
        years = np.array([known.get(cell, value) for cell, value in zip(cells, years, strict=True)])
        fix = (
            f'write years up to {MAX_EXPIRY:g}, a tenor such as 6M, or a date; for days, name the column "expiry_days"'
        )
        bad = np.flatnonzero(~(years <= MAX_EXPIRY))[:100].tolist()
        refuse([f"{places[row]}: {quoted(cells[row])} is not a time in years; {fix}" for row in bad])
        return years

    def dates(self, cells: Sequence[str]) -> dict[str, date | None]:
        bare = {cell: _WEEKDAY.sub("", cell) for cell in cells}
        fix = f'set {self.key}.date_order to "day-first" or "month-first"'
        days = parse_dates(bare.values(), self.terms.date_order, fix)
        return {cell: days[spelling] for cell, spelling in bare.items()}

    def unread_notes(self, read: set[int | None]) -> tuple[str, ...]:
        read = read | {self.column("date")}
        labels = [label for place, label in enumerate(self.table.header.labels) if label and place not in read]
        return (f"{self.document.name}: these columns are not read: {listed(labels, 16)}",) if labels else ()

    def _one_day(self) -> Self:
        if (column := self.column("date")) is None:
            return self
        cells, expiry = self.table.text(column), self.column("expiry")
        # One date above the 12th, in either column, settles the order of both.
        days = self.dates([*cells, *(self.table.text(expiry) if expiry is not None else ())])
        undated = [row for row, cell in enumerate(cells) if days[cell] is None][:100]
        refuse(
            [f"{self.table.place(row)}: {quoted(cells[row])} is not a date; write it as 2026-10-29" for row in undated]
        )
        offered = sorted({day for cell in cells if (day := days[cell])})
        if (chosen := self.day or offered[-1]) not in offered:
            raise InputError(f"{self.key}.date: the file has no quotes for {chosen}; use one of {listed(offered)}")
        note = f"quotes of {chosen}, the latest in {self.document.name}; {self.key}.date picks another"
        notes = (note,) * (self.day is None and len(offered) > 1)
        table = self.table.only(np.array([days[cell] == chosen for cell in cells]))
        return replace(self, table=table, day=chosen, notes=self.notes + notes)


def leave_out_by_keys(reason: Texts, expiry: Floats, weight: Floats, terms: QuoteFile, key: str) -> None:
    """The last of the screening, so it also refuses a file of which nothing is left."""
    leave_out(reason, expiry < (terms.min_expiry or 0) - 1e-9, "before min_expiry")
    leave_out(reason, expiry > (terms.max_expiry or np.inf) + 1e-9, "after max_expiry")
    leave_out(reason, weight == 0, "zero weight")
    if not (reason == "").any():
        counts = "; ".join(f"{count} x {why}" for why, count in Counter(reason.tolist()).most_common())
        raise InputError(f"no quote can be used ({counts}); check the file and the keys of [{key}]")


def cells_of_grid(source: Source, columns: Sequence[int]) -> tuple[Any, Any, Floats, Bools, list[str]]:
    """For each filled cell: its row, its position among `columns`, its value, whether it has a %, and its place."""
    source.check_size(len(source.table) * len(columns))
    numbers = [source.numbers(column, small=True) for column in columns]
    values, signed = np.transpose([each.values for each in numbers]), np.transpose([each.signed for each in numbers])
    rows, across = np.nonzero(np.isfinite(values))
    if not len(rows):
        raise InputError("every value is empty or NA; export the file again")
    labels = source.table.header.labels
    places = [
        f"{source.table.place(row)}, column {labels[columns[at]]}"
        for row, at in zip(rows.tolist(), across.tolist(), strict=True)
    ]
    return rows, across, values[rows, across], signed[rows, across], places
