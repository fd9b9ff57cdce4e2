"""What curves and quotes share: a table in which any bad cell is an error, its day, its times and its numbers."""

from bisect import bisect
from collections.abc import Container, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.arrow import from_strings, matching
from spcli.reading.cells.document import Document
from spcli.reading.cells.numbers import Numbers, never_thousands, parse_numbers
from spcli.reading.cells.sheet import Row, Sheet
from spcli.reading.place import STARTS_AS_A_NUMBER, Header
from spcli.reading.table import Table, is_footnote, refuse, stacking_advice
from spcli.reading.units import DAYS_PER_YEAR, divisor, per_year, tenor_years
from spcli.reading.words import means, mentions
from spcli.scenario.file_keys import FileKeys
from spcli.support.arrays import Bools, Floats
from spcli.support.dates import parse_dates
from spcli.support.names import listed, normalised, quoted

# A larger number is a date: a spreadsheet's serial, or 20261218.
_LARGEST_COUNT_OF_DAYS = 25_000
# A year of two digits that lies ahead is at most so far ahead.
_FARTHEST_YEAR = 80


@dataclass(frozen=True, eq=False)
class Source:
    table: Table
    headings: tuple[str, ...]
    """All that is said of each column: by the keys, by its name, and by a row of units below that."""
    day: date | None = None

    @classmethod
    def below(cls, header: Header, document: Document, day: date | None) -> Self:
        table, units = _data_rows(header.sheet, header.row.line, (*header.row.cells,), header.keys.last_row, document)
        # A letter or two name no unit, once the keys have said what the column is.
        labels = (label * (len(label) > 2) for label in header.labels)
        said = zip(header.headings, labels, units, strict=True)
        headings = tuple(" ".join(filter(None, dict.fromkeys(words))) for words in said)
        table = replace(table, header=header).selected()
        refuse(f"{table.place(row)}: {table.ragged_reason(row)}" for row in np.flatnonzero(table.ragged).tolist())
        return cls(table, headings, day)

    @property
    def header(self) -> Header:
        return self.table.header

    @property
    def keys(self) -> FileKeys:
        return self.header.keys

    @property
    def places(self) -> list[str]:
        return [self.table.place(row) for row in range(len(self.table))]

    @property
    def constants(self) -> str:
        """The words that every row repeats, such as its units, which say as much as a heading."""
        named = zip(self.table.names, self.table.columns, strict=False)
        columns = (column.cells.unique() for name, column in named if not mentions("beside_a_rate", name))
        return " ".join(
            text for cells in columns if len(cells) == 1 and not STARTS_AS_A_NUMBER.match(text := cells[0].as_py())
        )

    def only(self, rows: Bools) -> Self:
        return replace(self, table=self.table.only(rows))

    def noting(self, *notes: str) -> Self:
        return replace(self, table=replace(self.table, notes=self.table.notes + notes))

    def inputs(self, layout: str, **details: Any) -> dict[str, Any]:
        day = self.day and self.day.isoformat()
        return identity(self.table, layout, self.header.sheet.name, date=day, **details)

    def preferred(self, places: Iterable[int]) -> list[int]:
        """Of the columns that could have one meaning, those that the key `columns` names, if any."""
        places = list(places)
        return [place for place in places if place in self.header.given] or places

    def numbers(self, column: int, needed: bool = False, small: bool = False) -> Numbers:
        """NaN where a cell is empty or NA, unless a value is `needed`. Any other text is an error."""
        numbers, label = self.table.numbers(column, small), self.header.labels[column]
        bad = np.flatnonzero(np.isnan(numbers.values) & (needed or ~numbers.absent))[:100].tolist()
        refuse(f"{self.table.place(row)}, column {label}: {numbers.reason(row)}" for row in bad)
        return numbers

    def dates(self, cells: Iterable[str], ahead: bool = False) -> dict[str, date | None]:
        fix = self.keys.advice("date_order", ["day-first", "month-first"])
        latest = (self.day or date.today()).year + _FARTHEST_YEAR if ahead else None
        return parse_dates(cells, self.keys.date_order, fix, self.header.sheet.counts_from_1904, latest_year=latest)

    def on_one_day(self, what: str, column: int | None, usable: Bools | None = None, more: Iterable[str] = ()) -> Self:
        """The rows of `day`, or of the latest that has `usable` ones. `more` dates may settle the order of all."""
        if usable is not None and not usable.any():
            raise InputError("every value is empty or NA; export the file again")
        if column is None:
            return self
        cells, key = self.table.text(column), self.keys.name("date")
        dates = self.dates([*cells, *more])
        days, fix = [dates[cell] for cell in cells], "is not a date; write it as 2026-10-29"
        refuse(f"{self.table.place(row)}: {quoted(cells[row])} {fix}" for row, day in enumerate(days) if not day)
        offered = sorted({day for row, day in enumerate(days) if day and (usable is None or usable[row])})
        if (chosen := self.day or offered[-1]) not in offered:
            after = bisect(offered, chosen)
            nearest = " or ".join(map(str, offered[max(after - 1, 0) : after + 1]))
            raise InputError(f"{key}: the file has no {what} for {chosen}; use the nearest, {nearest}")
        which = f"latest in its file; {key} picks another" if len(offered) > 1 else "only in its file"
        notes = [f"{what} of {chosen}, the {which}"] * (not self.day and (len(offered) > 1 or what == "curve"))
        return replace(self.only(np.array([day == chosen for day in days])), day=chosen).noting(*notes)

    def years(self, role: str, cells: Sequence[str], heading: str, places: Sequence[str], most: float) -> Floats:
        """From tenors, dates, or numbers in the unit that the keys or the `heading` name."""
        stated = self.keys.units_of(role)
        unit = divisor(stated) if stated else per_year(normalised(heading)) or 1.0
        small: Any = never_thousands if unit <= 12 else lambda cell: "." if "," in cell else ","
        numbers = parse_numbers(from_strings(cells), small, self.keys.decimal_mark)
        years = np.where(numbers.signed | (numbers.values > _LARGEST_COUNT_OF_DAYS), np.nan, numbers.values / unit)
        known = {cell: tenor_years(cell) for cell, value in zip(cells, years, strict=True) if np.isnan(value)}
        for cell, day in self.dates([cell for cell in known if known[cell] is None], ahead=True).items():
            if day and not self.day:
                fix = f"set {self.keys.name('date')} to the day to count it from"
                raise InputError(f"the {role} {quoted(cell)} is a date; {fix}")
            known[cell] = (day - self.day).days / DAYS_PER_YEAR if day and self.day else None
        years = np.array([known.get(cell, value) for cell, value in zip(cells, years, strict=True)], float)
        fix = f"is not a time in years; write years up to {most:g}, a tenor such as 6M, or a date"
        if np.nanmax(numbers.values, initial=0) > most:
            fix += f"; for other units, {self.keys.advice(f'units.{role}', ['months', 'days'])}"
        refuse(f"{places[row]}: {quoted(cells[row])} {fix}" for row in np.flatnonzero(~(years <= most)).tolist())
        return years

    def column_years(self, role: str, column: int, most: float) -> Floats:
        return self.years(role, self.table.text(column), self.headings[column], self.places, most)

    def refuse_repeats(self, items: Sequence[Hashable], places: Sequence[str], what: str, read: Container[int]) -> None:
        """Names the column, if any of those not `read`, by which the rows fall into several tables."""
        first: dict[Hashable, str] = {}
        pairs = [(first.setdefault(item, place), place) for item, place in zip(items, places, strict=True)]
        if len(first) < len(items) == len(self.table):
            others = (
                (self.header.labels[at], self.table.text(at)) for at in range(len(self.headings)) if at not in read
            )
            refuse(filter(None, [stacking_advice(items, others, self.keys)]))
        refuse(
            f"{place}: {what} is given already at {earlier}; keep one" for earlier, place in pairs if earlier != place
        )

    def refuse_swapped(self, times: Floats, values: Floats, columns: Sequence[int]) -> None:
        """Times are round and far apart, and rates or volatilities are neither."""
        if len(set(values.tolist())) < 2 or not (np.all(times > 0) and np.all(values > 0)) or self.header.given:
            return
        times_round, values_round = (np.allclose(12 * each, np.round(12 * each), atol=1e-3) for each in (times, values))
        if values_round and not times_round and values.max() / values.min() > 1.5 * times.max() / times.min():
            first, second = (self.header.labels[column] for column in columns)
            raise InputError(
                f"column {second} looks like times and column {first} does not, as if their headings were swapped; "
                f"correct them, or say which is which in {self.keys.name('columns')}"
            )

    def unread_notes(self, read: Iterable[int | None]) -> tuple[str, ...]:
        read = {*read, date_column(self.table.names), *self.header.selecting}
        labels = [label for place, label in enumerate(self.header.headings) if label and place not in read]
        return (f"{Path(self.table.path).name}: these columns are not read: {listed(labels, 16)}",) * bool(labels)


def date_column(names: Sequence[str]) -> int | None:
    dates = [place for place, name in enumerate(names) if means("date", name)]
    return min(dates, key=lambda place: names[place] != "date", default=None)


def identity(file: Document | Table, layout: str, sheet: str | None, **details: Any) -> dict[str, Any]:
    """What results record of any file, then those `details` that are known."""
    known = {"source": layout, "path": file.path, "sha256": file.sha256, "encoding": file.encoding, "sheet": sheet}
    return {key: value for key, value in (known | details).items() if value is not None}


@lru_cache(maxsize=8)
def _data_rows(
    sheet: Sheet, line: int, names: tuple[str, ...], last_row: int | None, document: Document
) -> tuple[Table, list[str]]:
    """Without comments and footnotes, and apart from any row of units."""
    header = Header(sheet, Row(line, list(names)), FileKeys(last_row=last_row))
    table = Table.below(header, document)
    keep, units, ragged = ~matching(table.cells(0), "^#( |$)"), [""] * header.row.width, table.ragged

    def cells(row: int) -> list[str]:
        return [column.cells[row].as_py() for column in table.columns]

    if len(table) and len(units) > 1 and not (ragged[0] or any(map(STARTS_AS_A_NUMBER.match, cells(0)))):
        units, keep[0] = cells(0), False
    end = len(table)
    while end and is_footnote(cells(end - 1), ragged[end - 1]):
        end -= 1
    if end < len(table):
        keep[end:] = False
        text = quoted(next(filter(None, cells(end)), ""))
        note = f"the text from {table.place(end)} of {document.name} on ({text}) is taken for footnotes"
        table = replace(table, notes=(*table.notes, note))
    if not keep.any():
        raise InputError(f"no data below the header ({header.place}); export the file again")
    return table.only(keep), units
