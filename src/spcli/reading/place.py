"""Find a table's place in a file: its sheet, its header row, and the columns that the user's keys name."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

from spcli.errors import InputError
from spcli.reading.cells.delimited import SPACES
from spcli.reading.cells.document import Document
from spcli.reading.cells.sheet import MAX_COLUMNS, Row, Sheet
from spcli.scenario.file_keys import FileKeys
from spcli.support.names import as_key, listed, normalised

Score = Callable[[Sequence[str]], int]
"""How much a row of normalised names looks like the header: 0 for not at all."""

NO_KEYS = FileKeys()
STARTS_AS_A_NUMBER = re.compile(r"\s*[-+.,<]?\d")


@dataclass(frozen=True, eq=False)
class Header:
    sheet: Sheet
    row: Row
    keys: FileKeys = NO_KEYS

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The column names as written."""
        return tuple(map(str.strip, self.row.cells[: self.row.width]))

    @cached_property
    def written(self) -> tuple[str, ...]:
        return tuple(normalised(label[:300]) for label in self.labels)

    @cached_property
    def given(self) -> dict[int, str]:
        """By position, our name for each column in the key `columns`, and "" for each in `ignore`."""
        pairs = [("", theirs) for theirs in self.keys.ignore or ()] + self.keys.mapped
        return {place: ours for ours, theirs in pairs for place in self.called(theirs)}

    @cached_property
    def headings(self) -> tuple[str, ...]:
        """What the columns are taken to be called."""
        return tuple(self.given.get(place, label) for place, label in enumerate(self.labels))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(normalised(heading[:300]) for heading in self.headings) if self.given else self.written

    @property
    def selecting(self) -> set[int]:
        """The columns that the key `where` names."""
        return {place for _, name, _ in self.keys.selection for place in self.called(name)}

    @property
    def above(self) -> list[Row]:
        return [row for row in self.sheet.head if row.line < self.row.line]

    @property
    def below(self) -> list[Row]:
        return [row for row in self.sheet.first_rows if row.line > self.row.line]

    @property
    def title(self) -> str:
        return "\n".join(row.text for row in self.above)

    @property
    def place(self) -> str:
        return self.sheet.place(self.row.line)

    def called(self, theirs: str) -> list[int]:
        """The columns of this name, else the one of this number from 1."""
        wanted = as_key(theirs)
        places = [place for place, name in enumerate(self.written) if name and name.replace(".", "_") == wanted]
        return places or ([int(theirs) - 1] if theirs.isdecimal() and 0 < int(theirs) <= len(self.labels) else [])

    def column(self, key: str, theirs: str) -> int:
        """The one column that a key names."""
        if len(places := self.called(theirs)) == 1:
            return places[0]
        problem = "several columns are called" if places else "the file has no column"
        offered = places or [place for place, name in enumerate(self.written) if name]
        raise InputError(f"{key}: {problem} {theirs!r}; use {self.choices(offered)}")

    def choices(self, places: Sequence[int]) -> str:
        """Each as a key would give it: a repeated name by its number."""
        labels, names = self.labels, self.written
        choices = [repr(labels[at]) if names.count(names[at]) == 1 else f"{at + 1} ({labels[at]})" for at in places]
        return " or ".join(choices) if len(choices) <= 5 else f"one of {listed(choices, 40)}"


def find_headers(document: Document, score: Score, keys: FileKeys = NO_KEYS) -> list[Header]:
    """The best header row of each sheet that has one."""
    for sheets in document.tiers(keys):
        if headers := [header for readings in sheets if (header := _best_header(readings, score, keys))]:
            return headers
    return []


def one_header(headers: Sequence[Header], score: Score) -> Header:
    """Of those found, with every column that its keys name."""
    header, keys = headers[0], headers[0].keys
    if len(headers) > 1:
        choices = listed((repr(each.sheet.name) for each in headers), 30)
        raise InputError(f"several sheets hold a table; set {keys.name('sheet')} to one of {choices}")
    for ours, theirs in keys.mapped:
        header.column(keys.name(f"columns.{ours}"), theirs)
    is_sure = keys.header_row is not None or not header.row.line or score(header.written) or _is_named(header)
    if not (is_sure or _heads_numbers(header)):
        raise InputError(
            f"{header.place} could be the header or data; set {keys.name('header_row')} to the header's row, "
            "or to 0 if there is none"
        )
    return header


def _best_header(readings: Sequence[Sheet], score: Score, keys: FileKeys) -> Header | None:
    ranks = {}
    for header in (Header(sheet, row, keys) for sheet in readings for row in _candidates(sheet, keys.header_row)):
        row, separator = header.row, header.sheet.separator
        if row.width <= MAX_COLUMNS and (points := score(header.names)):
            lines_up = separator is None or any(len(other.cells) == len(row.cells) for other in header.below[:5])
            by_keys = (len(header.given), score(header.written), _heads_numbers(header)) if keys.mapped else ()
            if lines_up or separator != SPACES:
                ranks[header] = _is_named(header), points, by_keys, lines_up, len(row.filled)
    return max(ranks, key=ranks.__getitem__, default=None)


def _candidates(sheet: Sheet, line: int | None) -> list[Row]:
    rows = sheet.head
    if line is None or not rows or not rows[0].line:
        return rows
    if line:
        return [row for row in takewhile(lambda row: row.line <= line, sheet.rows()) if row.line == line]
    return [Row(0, [f"column {number + 1}" for number in range(max(row.width for row in rows))])]


def _is_named(header: Header) -> int:
    """How many of its columns the keys call by name. A column's number would fit any row."""
    names = [*(theirs for _, theirs in header.keys.mapped), *(header.keys.ignore or ())]
    return sum(not theirs.isdecimal() and bool(header.called(theirs)) for theirs in names)


def _heads_numbers(header: Header) -> bool:
    below = [cell for row in header.below[:1] for cell in row.cells]
    return not any(map(STARTS_AS_A_NUMBER.match, header.labels)) and any(map(STARTS_AS_A_NUMBER.match, below))
