"""What curves and quotes share: a table in which any bad cell is an error, its day, its times and its numbers."""

from bisect import bisect
from collections.abc import Container, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.arrow import from_strings
from spcli.reading.cells.document import Document
from spcli.reading.cells.numbers import NO_VALUE, Numbers, never_thousands, parse_numbers
from spcli.reading.cells.sheet import Row, Sheet
from spcli.reading.place import STARTS_AS_A_NUMBER, Header
from spcli.reading.remarks import unheeded_units
from spcli.reading.table import Table, footnote_note, is_footnote, refuse, stacking_advice, table_for_each
from spcli.reading.units import DAYS_PER_YEAR, divisor, per_year, tenor_years
from spcli.reading.words import meaning_in, means, mentions, pattern
from spcli.scenario.file_keys import FileKeys
from spcli.support.arrays import Bools, Floats
from spcli.support.dates import parse_dates
from spcli.support.names import listed, normalised, quoted

# A larger number is a date: a spreadsheet's serial, or 20261218.
_LARGEST_COUNT_OF_DAYS = 25_000
# A year of two digits that lies ahead is at most so far ahead.
_FARTHEST_YEAR = 80
_BARE_TIME = r"^[\d.,]{1,7}$"


@dataclass(eq=False)
class MarketTable(Table):
    units: Sequence[str] = ()
    """A row of units below the header."""
    day: date | None = None
    read: set[int | None] = field(default_factory=set)
    """The columns that have been used."""

    @property
    def places(self) -> list[str]:
        return list(map(self.place, range(len(self))))

    def heading(self, column: int) -> str:
        """All that is said of a column: by the keys, by its name, and by the row of units."""
        # A letter or two name no unit, once the keys have said what the column is.
        said = self.header.headings[column], (label := self.labels[column]) * (len(label) > 2), self.units[column]
        return " ".join(filter(None, dict.fromkeys(said)))

    @property
    def constants(self) -> str:
        """The words that every row repeats, such as its units, which say as much as a heading."""
        columns = (self.distinct(at)[0] for at, name in enumerate(self.names) if not mentions("beside_a_rate", name))
        return " ".join(text for text, *others in columns if not others and not STARTS_AS_A_NUMBER.match(text))

    def inputs(self, layout: str, **details: Any) -> dict[str, Any]:
        return identity(self, layout, self.header.sheet.name, date=self.day and str(self.day), **details)

    def valid_numbers(self, column: int, needed: bool = False, small: bool = True) -> Numbers:
        """NaN where a cell is empty or NA, unless a value is `needed`. Any other text is an error."""
        self.read.add(column)
        numbers = self.numbers(column, small)
        bad = np.flatnonzero(np.isnan(numbers.values) & (needed or ~numbers.absent))[:100]
        refuse(f"{self.place(row, column)}: {numbers.reason(row)}" for row in bad)
        return numbers

    def has_value(self, column: int) -> Bools:
        return ~self.matching(column, NO_VALUE)

    def keep_one_day(
        self, what: str, column: int | None, usable: Bools | None = None, more: Iterable[str] = ()
    ) -> None:
        """The rows of `day`, or of the latest that has `usable` ones. `more` dates may settle the order of all."""
        if usable is not None and not usable.any():
            raise InputError("every value is empty or NA; export the file again")
        if column is None:
            return
        cells, key = self.text(column), self.keys.name("date")
        dates = self.dates([*cells, *more])
        days, fix = np.array([dates[cell] for cell in cells]), "is not a date; write it as 2026-10-29"
        refuse(f"{self.place(row)}: {quoted(cells[row])} {fix}" for row, day in enumerate(days) if not day)
        offered = sorted(set(days if usable is None else days[usable]))
        if (chosen := self.day or offered[-1]) not in offered:
            after = bisect(offered, chosen)
            nearest = " or ".join(map(str, offered[max(after - 1, 0) : after + 1]))
            raise InputError(f"{key}: the file has no {what} for {chosen}; use the nearest, {nearest}")
        if not self.day and (offered[1:] or what == "curve"):
            which = f"latest in its file; {key} picks another" if offered[1:] else "only in its file"
            self.note(f"{what} of {chosen}, the {which}")
        self.day = chosen
        self.keep(days == chosen)

    def preferred(self, places: Iterable[int]) -> list[int]:
        """Of the columns that could have one meaning, those that the key `columns` names, if any."""
        places = list(places)
        return [place for place in places if place in self.header.given] or places

    def dates(self, cells: Iterable[str], ahead: bool = False) -> dict[str, date | None]:
        fix = self.keys.advice("date_order", ["day-first", "month-first"])
        latest = (self.day or date.today()).year + _FARTHEST_YEAR if ahead else None
        return parse_dates(cells, self.keys.date_order, fix, self.header.sheet.counts_from_1904, latest_year=latest)

    def years(self, role: str, cells: list[str], heading: str, places: list[str], most: float) -> Floats:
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
        refuse(f"{places[row]}: {quoted(cells[row])} {fix}" for row in np.flatnonzero(~(years <= most)))
        return years

    def column_years(self, role: str, column: int, most: float) -> Floats:
        self.read.add(column)
        cells, heading, is_bare = self.text(column), self.heading(column), self.matching(column, _BARE_TIME).all()
        if is_bare and not (self.keys.units_of(role) or per_year(normalised(heading))):
            for at in filter(self._holds_time_units, range(len(self.names))):
                if at == column + 1 or self.names[at] in ("unit", "units"):
                    self.read.add(at)
                    self.note(f"column {self.labels[column]} is read in the units of column {self.labels[at]}")
                    cells = [f"{cell} {unit}" for cell, unit in zip(self.text(column), self.text(at), strict=True)]
            if cells == self.text(column):
                self.note(*unheeded_units(self, role, "years", self.labels[column]))
        return self.years(role, cells, heading, self.places, most)

    def _holds_time_units(self, column: int) -> bool:
        """Such as MO and YR. Under a heading such as "unit" one will do, even a lone M, and a bad cell is an error."""
        name, words = self.names[column], map(normalised, self.distinct(column)[0])
        if mentions("unit", name):
            return any(meaning_in("time", word) for word in words)
        return bool(name) and all(word[1:] and meaning_in("time", word) for word in words)

    def refuse_repeats(self, items: Sequence[Hashable], places: Sequence[str], what: str, read: Container[int]) -> None:
        """Names the column, if any of those not `read`, by which the rows fall into several tables."""
        first: dict[Hashable, str] = {}
        pairs = [(first.setdefault(item, place), place) for item, place in zip(items, places, strict=True)]
        others = ((label, self.text(at)) for at, label in enumerate(self.labels) if at not in read)
        if len(first) < len(items) == len(self) and (advice := stacking_advice(items, others, self.keys)):
            raise InputError(advice)
        refuse(
            f"{place}: {what} is given already at {earlier}; keep one" for earlier, place in pairs if earlier != place
        )

    def refuse_swapped(self, times: Floats, values: Floats, first: int, second: int) -> None:
        """Times are round and far apart, and rates or volatilities are neither."""
        if len(set(values)) < 2 or not np.minimum(times, values).min() > 0 or self.header.given:
            return
        times_round, values_round = (np.allclose(12 * each, np.round(12 * each), atol=1e-3) for each in (times, values))
        if values_round and not times_round and values.max() / values.min() > 1.5 * times.max() / times.min():
            raise InputError(
                f"column {self.labels[second]} looks like times and column {self.labels[first]} does not, as if their "
                f"headings were swapped; correct them, or say which is which in {self.keys.name('columns')}"
            )

    def note_unread(self, *understood: int | None) -> None:
        read = {*self.read, *understood, date_column(self.names), *self.header.selecting}
        for at in (at for at, name in enumerate(self.names) if name and at not in read):
            cells = [cell for cell in self.distinct(at)[0] if cell and not STARTS_AS_A_NUMBER.match(cell)]
            are_currencies = all(pattern("<currency>").fullmatch(cell.lower()) for cell in cells)
            if cells[1:] and (are_currencies or mentions("population", self.names[at])):
                problem = table_for_each(self.labels[at], cells, self.keys)
                raise InputError(f"{problem}; only if they are one, list the column in {self.keys.name('ignore')}")
        if labels := [label for place, label in enumerate(self.header.headings) if label and place not in read]:
            self.note(f"{Path(self.path).name}: these columns are not read: {listed(labels, 16)}")


def market_table(header: Header, document: Document, day: date | None) -> MarketTable:
    rows = _data_rows(header.sheet, header.row.line, tuple(header.row.cells), header.keys.last_row, document)
    table = replace(rows, header=header, day=day, read=set())
    table.select()
    refuse(f"{table.place(row)}: {table.ragged_reason(row)}" for row in np.flatnonzero(table.ragged))
    return table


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
) -> MarketTable:
    """Without comments and footnotes, and apart from any row of units."""
    table = MarketTable.below(Header(sheet, Row(line, list(names)), FileKeys(last_row=last_row)), document)
    keep, table.units, ragged, end = ~table.matching(0, "^#( |$)"), [""] * len(names), table.ragged, len(table)

    def cells(row: int) -> list[str]:
        return [column.cells[row].as_py() for column in table.columns]

    if end and table.names[1:] and not (ragged[0] or any(map(STARTS_AS_A_NUMBER.match, cells(0)))):
        table.units, keep[0] = cells(0), False
    while end and is_footnote(cells(end - 1), ragged[end - 1]):
        end -= 1
    if end < len(table):
        keep[end:], table.footnotes = False, tuple(" ".join(cells(row)).strip() for row in range(end, len(table)))
        table.note(footnote_note(table.place(end), document.name, cells(end)))
    if not keep.any():
        raise InputError(f"no data below the header ({table.header.place}); export the file again")
    table.keep(keep)
    return table
