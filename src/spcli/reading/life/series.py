"""List every run of values by age in a grid: side by side, stacked by other columns, or in sections."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from statistics import mode
from typing import Any, Self, get_args

from spcli.errors import InputError
from spcli.reading.cells.sheet import Row, ragged_reason
from spcli.reading.life.columns import LifeColumn, named_columns
from spcli.reading.life.grid import NUMBER, AgeGrid, Evidence
from spcli.reading.life.keys import Keys
from spcli.reading.life.labels import Label, age_in, combined, read_label, read_title
from spcli.reading.populations import sex_named, sexes_named, year_named
from spcli.reading.table import chosen_cells, footnote_note, is_footnote, stacking_advice
from spcli.scenario.mortality import AgeBasis, Values
from spcli.support.names import as_key, listed, quoted

_ROWS_SEARCHED_FOR_A_NUMBER = 200
_WANTED = {"sex": "a sex: male, female or all", "year": "a year, such as 2020 or 2018-2020", "duration": "a duration"}


@dataclass(frozen=True, eq=False)
class SeriesOrigin:
    """What the series of one grid share."""

    sheet: str | None
    title: str
    place: Callable[[int], str]
    """Of a line, in words."""
    evidence: Evidence = Evidence.NAMED_AGES
    columns: Sequence[LifeColumn] = ()
    usual_ages: AgeBasis | None = None
    """What its format means by the age of a select row, unless the file or the user says otherwise."""
    notes: list[str] = field(default_factory=list)
    footnotes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Faults of its rows, which count only if one of its series is chosen."""

    @property
    def label(self) -> Label:
        return read_title(self.title, self.sheet or "")


@dataclass(eq=False)
class Series:
    origin: SeriesOrigin
    rows: list[Row]
    ages: LifeColumn | None
    values: LifeColumn
    label: Label

    @property
    def is_select(self) -> bool:
        return self.label.duration is not None or self.label.ultimate

    @property
    def name(self) -> str:
        return self.values.name

    @property
    def age_cells(self) -> list[str]:
        return [row[self.ages.place] for row in self.rows if self.ages]

    def relabelled(self, **changes: Any) -> Self:
        return replace(self, label=replace(self.label, **changes))


def list_series(grid: AgeGrid, file_name: str, keys: Keys) -> list[Series]:
    columns = named_columns(grid)
    title = "\n".join(row.text for row in grid.above if row not in grid.headers or len(row.filled) == 1)
    origin = SeriesOrigin(grid.sheet.name, title, grid.sheet.place, grid.evidence, columns)
    (rows, headings), settled = _sections(grid, origin, file_name), set()
    for key, name, wanted in keys.selection:
        settled.add(place := _place_of(grid, columns, key, name))
        kept = chosen_cells(key, list(dict.fromkeys(row[place] for row in rows)), wanted)
        rows = [row for row in rows if row[place] in kept]
    axes = {each.place: _meanings(each, rows, origin) for each in _stacking_columns(columns, rows, grid, settled)}
    stacks = defaultdict(list)
    for row in rows:
        stacks[combined(headings[row.line], *(known[row[place]] for place, known in axes.items()))].append(row)
    return _joined(
        Series(origin, stack, ages, column, combined(label, stacked))
        for column, ages, label in _value_columns(columns, rows)
        for stacked, stack in stacks.items()
    )


def _joined(found: Iterable[Series]) -> list[Series]:
    """A table set in blocks side by side, as on a printed page, is one: each block's ages go on from the last's."""
    joined = []
    latest: dict[Label, Series] = {}
    for each in found:
        before = latest.get(each.label, each)
        if before.ages and each.ages and before.ages != each.ages:
            moved = {before.ages.place: each.ages.place, before.values.place: each.values.place}
            earlier, later = (set(map(age_in, series.age_cells)) - {None} for series in (before, each))
            if earlier and later and earlier.isdisjoint(later):
                places = [moved.get(at, at) for at in range(len(each.origin.columns))]
                before.rows = before.rows + [Row(row.line, [row[at] for at in places]) for row in each.rows]
                continue
        latest[each.label] = each
        joined.append(each)
    return joined


def _value_columns(columns: list[LifeColumn], rows: list[Row]) -> Iterator[tuple[LifeColumn, LifeColumn | None, Label]]:
    ages = [column for column in columns if column.label.axis == "age"]
    gaps = [column.place for column in columns if not column.parts and column not in ages]
    attained = {age.place: age for age in ages if age.label.offset or age.label.ages == "attained"}
    for column in columns:
        label, place = column.label, column.place
        has_number = any(NUMBER.fullmatch(row[place]) for row in rows[:_ROWS_SEARCHED_FOR_A_NUMBER])
        if label.axis or not (has_number or (column.parts and not label.says_nothing)):
            continue
        own = _age_column(column, ages, gaps)
        if label.ultimate and (place + 1 in attained or (own and own.label.offset)):
            own, label = attained.get(place + 1, own), replace(label, offset=0)
        yield column, own, combined(Label(year_axis=own.label.year_axis), label) if own else label


def _age_column(column: LifeColumn, ages: list[LifeColumn], gaps: list[int]) -> LifeColumn | None:
    """The nearest to the left, within the same table if it has one. Select rates go by the age at issue, if given."""
    place = column.place
    near = [age for age in ages if not any(min(age.place, place) < gap < max(age.place, place) for gap in gaps)] or ages
    if column.label.duration is not None and not column.label.ultimate:
        of_ultimate = [age for age in near if age.label.offset or (age.label.ages == "attained" and age.place > place)]
        near = [age for age in near if age.label.ages == "issue"] or [age for age in near if age not in of_ultimate]
    left = [age for age in near if age.place < place]
    return left[-1] if left else next(iter(near), None)


def _sections(grid: AgeGrid, origin: SeriesOrigin, file_name: str) -> tuple[list[Row], dict[int, Label]]:
    """The data rows and, by line, the sex or the year that the text above each names."""
    rows = [row for row in grid.sheet.rows() if row.line >= grid.first.line and not re.match("#( |$)", row[0])]
    width, lengths = grid.width, {len(row.cells) for row in grid.headers}
    lengths.add(max(width, mode(len(row.cells) for row in rows[:100])))
    ages = [column.place for column in origin.columns if column.label.axis == "age"]

    def is_ragged(row: Row) -> bool:
        return grid.sheet.separator is not None and (len(row.cells) not in lengths or any(row.cells[width:]))

    def is_text(row: Row) -> bool:
        if grid.age_column is None:
            return is_footnote(row.cells, is_ragged(row))
        if any(age_in(row[place]) is not None for place in (grid.age_column, *ages)):
            return False
        alone = len(row.filled) == 1 and not (NUMBER.fullmatch(row.text) and not year_named(row.text))
        return alone or is_footnote(row.cells, is_ragged(row)) or not any(map(str.isdigit, row.text))

    footnote = None
    while len(rows) > 1 and is_text(rows[-1]):
        origin.footnotes.append((footnote := rows.pop()).text)
    if footnote:
        origin.notes.append(footnote_note(origin.place(footnote.line), file_name, footnote.cells))
    headings, heading, headers = dict[int, Label](), Label(), {row.text for row in grid.headers}
    for are_text, group in groupby(
        rows, lambda row: grid.age_column is not None and (row.text in headers or is_text(row))
    ):
        block = list(group)
        if are_text:
            said = _heading(row for row in block if row.text not in headers)
            heading = combined(heading, said)
            if said != Label() or any(row.text in headers for row in block):
                continue
        # Any other text is refused, by its line, if this table is chosen.
        headings.update((row.line, heading) for row in block)
    rows = [row for row in rows if row.line in headings]
    origin.problems.extend(
        f"{origin.place(row.line)}: {ragged_reason(len(row.cells), width)}" for row in filter(is_ragged, rows)
    )
    # The first section is named below the header, or in the title if later sections name the same kind of thing.
    lines = [row for row in grid.above if row not in grid.headers]
    title = _heading(lines)
    below = _heading(row for row in lines if grid.headers and row.line > grid.headers[-1].line)
    first = Label(sex=title.sex if heading.sex else None, year=heading.year and title.year)
    return rows, {line: combined(first, below, own) for line, own in headings.items()}


def _heading(rows: Iterable[Row]) -> Label:
    return combined(*(Label(sex=sex_named(row.text, len(row.text) < 12), year=year_named(row.text)) for row in rows))


def _place_of(grid: AgeGrid, columns: list[LifeColumn], key: str, name: str) -> int:
    """Of the column that the key `where` names: as it is read, as it is written, or by its number."""
    names = [as_key(each.name) for each in columns]
    places = [at for at, own in enumerate(names) if as_key(name) in (own, str(at + 1))]
    for place in places or (grid.header.called(name) if grid.header else []):
        return place
    raise InputError(f"{key}: the table has no such column; use one of {listed(names, 16)}")


def _stacking_columns(
    columns: list[LifeColumn], rows: list[Row], grid: AgeGrid, settled: set[int]
) -> Iterable[LifeColumn]:
    """One column for each axis. A year or a duration that just runs along with the age stacks nothing."""
    ages_repeat = grid.age_column is None or len({row[grid.age_column] for row in rows}) < len(rows)
    axes: dict[str, LifeColumn] = {}
    for column in sorted(columns, key=lambda column: column.label.year_axis != "birth"):
        if (axis := column.label.axis) == "function":
            if not any(each.label.measure in get_args(Values) for each in columns):
                axes.setdefault(axis, column)
        elif axis and axis != "age" and column.place not in settled:
            cell, *others = {row[column.place] for row in rows} or {""}
            if axis == "sex" or (ages_repeat if others else axis == "year" and year_named(cell)):
                axes.setdefault(axis, column)
    return axes.values()


def _meanings(column: LifeColumn, rows: list[Row], origin: SeriesOrigin) -> dict[str, Label]:
    """What each distinct cell of a stacking column says."""
    lines = {row[column.place]: row.line for row in reversed(rows)}
    axis, meanings = column.label.axis, {}
    sexes = sexes_named(lines) if axis == "sex" else {}
    year_axis = column.label.year_axis or origin.label.year_axis or (None if origin.label.of_cohorts else "calendar")
    for cell in sorted(lines, key=lines.__getitem__):
        label = read_label(re.sub(r"(?<=^\d)[.,'\s](?=\d{3}$)", "", cell))
        if axis == "sex" and sexes[cell]:
            meanings[cell] = Label(sex=sexes[cell])
        elif axis == "year" and label.year:
            meanings[cell] = Label(year=label.year, year_axis=year_axis)
        elif axis == "duration" and (label.duration is not None or label.ultimate):
            meanings[cell] = Label(duration=label.duration, ultimate=label.ultimate)
        elif axis == "function":
            meanings[cell] = Label(measure=label.measure or "other", unknown=label.unknown)
        else:
            fix = "correct it, or remove the row"
            if axis == "sex" and len(lines) <= len(_WANTED):
                fix += f"; to use the rows of one code, set mortality.where.{as_key(column.name)} to it"
            raise InputError(f"{origin.place(lines[cell])}: {quoted(cell)} is not {_WANTED[str(axis)]}; {fix}")
    return meanings


def repeat_advice(series: Series, keys: Keys) -> str | None:
    """For ages that come again: the column that tells their rows apart, if there is one."""
    for column in series.origin.columns:
        cells = [row[column.place] for row in series.rows]
        is_key = column.label.axis != "age" and column.label.measure is None and column is not series.values
        if is_key and (advice := stacking_advice(series.age_cells, [(column.name, cells)], keys)):
            counts = sorted({int(cell) if cell.isdecimal() else -1 for cell in cells})
            if counts[0] not in (0, 1) or counts[-1] - counts[0] >= len(counts):
                return advice
            # The rows of one duration would stand for every policy year.
            select = keys.advice("columns.duration", [column.place + 1])
            return f"if column {column.name} is the policy year, {select}; only if not, {advice}"
    return None
