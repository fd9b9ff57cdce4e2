"""List every run of values by age in a grid: side by side, stacked by other columns, or in sections."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import get_args

from spcli.errors import InputError
from spcli.reading.cells.sheet import Row, ragged_reason
from spcli.reading.life.columns import Column, named_columns
from spcli.reading.life.grid import Evidence, Grid, cell_at, filled, is_number
from spcli.reading.life.keys import Keys
from spcli.reading.life.labels import Label, age_in, combined, read_label, read_title
from spcli.reading.populations import sex_named, sexes_named, year_named
from spcli.reading.table import chosen_cells, is_footnote, stacking_advice
from spcli.scenario.mortality import AgeBasis, Values
from spcli.support.names import listed, normalised, quoted

_ROWS_SEARCHED_FOR_A_NUMBER = 200
_WANTED = {"sex": "a sex: male, female or all", "year": "a year, such as 2020 or 2018-2020", "duration": "a duration"}


@dataclass(frozen=True, eq=False)
class Source:
    """What the series of one grid share."""

    sheet: str | None
    title: str
    place: Callable[[int], str]
    """Of a line, in words."""
    evidence: Evidence = Evidence.NAMED_AGES
    columns: Sequence[Column] = ()
    usual_ages: AgeBasis | None = None
    """What its format means by the age of a select row, unless the file or the user says otherwise."""
    notes: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    """Faults of its rows, which count only if one of its series is chosen."""

    @property
    def label(self) -> Label:
        return read_title(self.title, self.sheet)


@dataclass(frozen=True, eq=False)
class Series:
    source: Source
    rows: Sequence[Row]
    ages: Column | None
    values: Column
    label: Label

    @property
    def stated_ages(self) -> set[int | None]:
        return {age_in(row.cells[self.ages.place]) for row in self.rows if self.ages} - {None}

    @property
    def is_select(self) -> bool:
        return self.label.duration is not None or self.label.ultimate


def list_series(grid: Grid, file_name: str, keys: Keys) -> list[Series]:
    columns = named_columns(grid)
    title = "\n".join(row.text for row in grid.above if row not in grid.headers or len(filled(row)) == 1)
    source = Source(grid.sheet.name, title, grid.sheet.place, grid.evidence, columns)
    sections, settled = _sections(grid, source, file_name), set()
    for key, name, wanted in keys.selection:
        settled.add(place := _place_of(grid, columns, key, name))
        offered = dict.fromkeys(row.cells[place].strip() for _, rows in sections for row in rows)
        kept = chosen_cells(key, list(offered), wanted)
        sections = [(heading, [row for row in rows if row.cells[place].strip() in kept]) for heading, rows in sections]
    every_row = [row for _, rows in sections for row in rows]
    axes = _stacking_columns(columns, every_row, grid.age_column, settled)
    stacks: dict[Label, list[Row]] = defaultdict(list)
    meanings = [_meanings(column, every_row, source) for column in axes]
    for heading, rows in sections:
        by_cells = defaultdict(list)
        for row in rows:
            by_cells[tuple(row.cells[column.place].strip() for column in axes)].append(row)
        for cells, stack in by_cells.items():
            stacks[combined([heading, *(known[cell] for known, cell in zip(meanings, cells, strict=True))])] += stack
    found = [
        Series(source, rows, ages, column, combined([label, stacked]))
        for column, ages, label in _value_columns(columns, every_row)
        for stacked, rows in stacks.items()
    ]
    return _joined(found)


def _joined(found: list[Series]) -> list[Series]:
    """A table set in blocks side by side, as on a printed page, is one: each block's ages go on from the last's."""
    joined: list[Series] = []
    latest: dict[Label, int] = {}
    for each in found:
        before = joined[latest[each.label]] if each.label in latest else each
        if before.ages and each.ages and before.ages != each.ages:
            moved = {before.ages.place: each.ages.place, before.values.place: each.values.place}
            if (earlier := before.stated_ages) and (later := each.stated_ages) and earlier.isdisjoint(later):
                rows = [Row(line, [cells[moved.get(at, at)] for at in range(len(cells))]) for line, cells in each.rows]
                joined[latest[each.label]] = replace(before, rows=[*before.rows, *rows])
                continue
        latest[each.label] = len(joined)
        joined.append(each)
    return joined


def _value_columns(columns: list[Column], rows: list[Row]) -> Iterator[tuple[Column, Column | None, Label]]:
    ages = [column for column in columns if column.label.axis == "age"]
    gaps = [column.place for column in columns if not column.parts and column not in ages]
    for column in columns:
        label, place = column.label, column.place
        has_number = any(is_number(row.cells[place]) for row in rows[:_ROWS_SEARCHED_FOR_A_NUMBER])
        if label.axis or not (has_number or (column.parts and not label.says_nothing)):
            continue
        own = _age_column(column, ages, gaps)
        following = columns[place + 1].label if place + 1 < len(columns) else Label()
        if label.ultimate and following.axis == "age" and (following.offset or following.ages == "attained"):
            own, label = columns[place + 1], replace(label, offset=0)
        elif label.ultimate and own and own.label.offset:
            label = replace(label, offset=0)
        corner = own.label if own else Label()
        yield column, own, replace(label, year_axis=label.year_axis or corner.year_axis)


def _age_column(column: Column, ages: list[Column], gaps: list[int]) -> Column | None:
    """The nearest to the left, within the same table if it has one. Select rates go by the age at issue, if given."""
    place = column.place
    near = [age for age in ages if not any(min(age.place, place) < gap < max(age.place, place) for gap in gaps)] or ages
    if column.label.duration is not None and not column.label.ultimate:
        of_ultimate = [age for age in near if age.label.offset or (age.label.ages == "attained" and age.place > place)]
        near = [age for age in near if age.label.ages == "issue"] or [age for age in near if age not in of_ultimate]
    left = [age for age in near if age.place < place]
    return left[-1] if left else next(iter(near), None)


def _sections(grid: Grid, source: Source, file_name: str) -> list[tuple[Label, list[Row]]]:
    """The data rows, padded to the grid's width, under each line that names a sex or a year."""
    rows = [row for row in grid.sheet.rows() if row.line >= grid.first.line and not re.match("#( |$)", row.cells[0])]
    width, lengths = grid.width, {len(row.cells) for row in grid.headers}
    lengths.add(max(width, Counter(len(row.cells) for row in rows[:100]).most_common(1)[0][0]))

    ages = [column.place for column in source.columns if column.label.axis == "age"]

    def is_ragged(row: Row) -> bool:
        return grid.sheet.separator is not None and (len(row.cells) not in lengths or row.width > width)

    def is_text(row: Row) -> bool:
        cells = [row.cells[place].strip() for place in filled(row)]
        if grid.age_column is None:
            return is_footnote(cells, is_ragged(row))
        if any(age_in(cell_at(row, place)) is not None for place in (grid.age_column, *ages)):
            return False
        alone = len(cells) == 1 and not (is_number(cells[0]) and not year_named(cells[0]))
        return alone or is_footnote(cells, is_ragged(row)) or not any(character.isdigit() for character in row.text)

    end = len(rows)
    while end > 1 and is_text(rows[end - 1]):
        end -= 1
    if end < len(rows):
        where, text = source.place(rows[end].line), quoted(rows[end].cells[filled(rows[end])[0]].strip())
        source.notes.append(f"the text from {where} of {file_name} on ({text}) is taken for footnotes")
    sections: list[tuple[Label, list[Row]]] = [(Label(), [])]
    between, headers = [], {row.text for row in grid.headers}
    for row in rows[:end]:
        if grid.age_column is not None and (row.text in headers or is_text(row)):
            between.append(row)
            continue
        if between and (heading := _heading([each for each in between if each.text not in headers])) != Label():
            sections.append((combined([sections[-1][0], heading]), []))
        elif between and not any(each.text in headers for each in between):
            sections[-1][1].extend(between)  # refused, by their lines, if this table is chosen
        sections[-1][1].append(row)
        between = []
    ragged = (row for _, rows in sections for row in rows if is_ragged(row))
    source.problems.extend(f"{source.place(line)}: {ragged_reason(len(cells), width)}" for line, cells in ragged)
    first = _first_heading(grid, [heading for heading, _ in sections])
    return [
        (combined([first, heading]), [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows])
        for heading, rows in sections
    ]


def _heading(rows: Sequence[Row]) -> Label:
    return combined(Label(sex=sex_named(row.text, short=len(row.text) < 12), year=year_named(row.text)) for row in rows)


def _first_heading(grid: Grid, later: list[Label]) -> Label:
    """From the lines between the header and the data, and from the title for what later sections name."""
    lines = [row for row in grid.above if row not in grid.headers]
    title = _heading(lines)
    sex, year = any(each.sex for each in later), any(each.year for each in later)
    below = [row for row in lines if grid.headers and row.line > grid.headers[-1].line]
    return combined([Label(sex=title.sex if sex else None, year=title.year if year else None), _heading(below)])


def _place_of(grid: Grid, columns: list[Column], key: str, name: str) -> int:
    """Of the column that the key `where` names: as it is read, as it is written, or by its number."""
    wanted = normalised(name).replace(".", "_")
    places = [each.place for each in columns if wanted in (row_key(each), str(each.place + 1))]
    for place in places or (grid.header.called(name) if grid.header else []):
        return place
    raise InputError(f"{key}: the table has no such column; use one of {listed(map(row_key, columns), 16)}")


def row_key(column: Column) -> str:
    """The name by which the key `where` knows a column."""
    return normalised(column.name).replace(".", "_")


def _stacking_columns(columns: list[Column], rows: list[Row], ages: int | None, settled: set[int]) -> list[Column]:
    """One column for each axis. A year or a duration that just runs along with the age stacks nothing."""
    ages_repeat = ages is None or len({row.cells[ages] for row in rows}) < len(rows)
    axes: dict[str, Column] = {}
    for column in sorted(columns, key=lambda column: column.label.year_axis != "birth"):
        axis, varies = column.label.axis, len({row.cells[column.place] for row in rows}) > 1
        if axis in (None, "age") or (column.place in settled and axis != "function"):
            continue
        if axis == "function" and any(each.label.measure in get_args(Values) for each in columns):
            continue
        one_year = axis == "year" and not varies and rows and year_named(rows[0].cells[column.place])
        if (ages_repeat and varies) or axis in ("sex", "function") or one_year:
            axes.setdefault(str(axis), column)
    return list(axes.values())


def _meanings(column: Column, rows: list[Row], source: Source) -> dict[str, Label]:
    """What each distinct cell of a stacking column says."""
    lines = {row.cells[column.place].strip(): row.line for row in reversed(rows)}
    axis, meanings = column.label.axis, {}
    sexes = sexes_named(lines) if axis == "sex" else {}
    year_axis = column.label.year_axis or source.label.year_axis or (None if source.label.of_cohorts else "calendar")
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
                fix += f"; to use the rows of one code, set mortality.where.{row_key(column)} to it"
            raise InputError(f"{source.place(lines[cell])}: {quoted(cell)} is not {_WANTED[str(axis)]}; {fix}")
    return meanings


def repeat_advice(series: Series, keys: Keys) -> str | None:
    """For ages that come again: the column that tells their rows apart, if there is one."""
    assert series.ages is not None
    ages = [row.cells[series.ages.place] for row in series.rows]
    for column in series.source.columns:
        cells = [row.cells[column.place].strip() for row in series.rows]
        is_key = column.label.axis != "age" and column.label.measure is None and column is not series.values
        if is_key and (advice := stacking_advice(ages, [(column.name, cells)], keys)):
            counts = sorted({int(cell) if cell.isdecimal() else -1 for cell in cells})
            if counts[0] not in (0, 1) or counts != list(range(counts[0], counts[0] + len(counts))):
                return advice
            # The rows of one duration would stand for every policy year.
            select = keys.advice("columns.duration", [column.place + 1])
            return f"if column {column.name} is the policy year, {select}; only if not, {advice}"
    return None
