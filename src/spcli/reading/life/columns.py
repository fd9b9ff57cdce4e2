"""Name each column of a grid from its header rows."""

import re
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from spcli.reading.cells.sheet import Row
from spcli.reading.life.grid import AgeGrid, Evidence, is_fraction
from spcli.reading.life.labels import Label, Measure, age_in, combined, read_label
from spcli.reading.populations import sex_named, sexes_named


@dataclass(eq=False)
class LifeColumn:
    place: int
    parts: tuple[str, ...]
    """What each header row says of it, from the top."""
    label: Label
    problem: str | None = None
    """Why its sex cannot be told."""

    @property
    def name(self) -> str:
        return " / ".join(self.parts) or str(self.place + 1)

    def relabel(self, **changes: Any) -> None:
        self.label = replace(self.label, **changes)


def named_columns(grid: AgeGrid) -> list[LifeColumn]:
    rows = [_spread(grid, level) for level in range(len(grid.headers))]
    sexes = list(map(sexes_named, rows))
    columns, given = [], grid.header.given if grid.header else {}
    for place in range(grid.width):
        said = [(row[place], sex[row[place]]) for row, sex in zip(rows, sexes, strict=True) if row[place]]
        if given.get(place):  # of the other rows, only a sex or a year still counts
            said = [(cell, sex) for cell, sex in said if sex or read_label(cell).year or cell == given[place]]
        labels, first = [replace(read_label(cell), sex=sex) for cell, sex in said], grid.first[place]
        # "Duration" over 0, 1, 2 is not a column of durations; "Age" over "(years)" is one of ages.
        axes = [None, *(each.axis for each in labels if each != Label(sex=each.sex))]
        axis = "age" if place == grid.age_column or ("age" in axes and age_in(first) is not None) else axes[-1]
        if axis == "age" and is_fraction(first) and place != grid.age_column:
            axis = None  # such as "Males, ANB"
        label = replace(combined(*labels), axis=axis)
        problem = None if label.sex or axis else _missing_sex(grid, rows, place)
        columns.append(LifeColumn(place, tuple(cell for cell, _ in said), label, problem))
    if grid.evidence == Evidence.NAMED_AGES:
        _set_aside(_doubtful_ages(columns))
    named = [column.label for column in columns if given.get(column.place)]
    outranked = [each for each in columns if not given.get(each.place, not _gives_way(each.label, named))]
    _set_aside(outranked + _person_years(columns))
    for measure in {column.label.measure for column in columns}:
        _settle_durations([each for each in columns if not each.label.axis and each.label.measure == measure], measure)
    return columns


def _gives_way(label: Label, named: list[Label]) -> bool:
    """To the columns that the keys name."""
    if label.axis:
        return any(replace(label, unknown=()) == replace(other, unknown=()) for other in named)
    values = [other for other in named if not other.axis]
    is_rival = any(other.measure and other.measure != (label.measure or other.measure) for other in values)
    return bool(values) and (label.says_nothing or label in values or is_rival)


def _set_aside(columns: list[LifeColumn]) -> None:
    for column in columns:
        column.relabel(axis=None, measure="other")


def _spread(grid: AgeGrid, level: int) -> list[str]:
    """A row's cells, each carried on over the columns that it spans: those that only lower rows name."""
    row, lower, higher = grid.headers[level], grid.headers[level + 1 :], grid.headers[:level]
    cells = [" ".join(row[place].split()) for place in range(grid.width)]
    runs = groupby(range(grid.width), lambda place: any(each[place] for each in grid.headers))
    blocks = [list(places) for is_named, places in runs if is_named]
    for block in blocks:
        own = [place for place in block if row[place]]
        for place in block:
            if row[place] or not any(other[place] for other in lower):
                continue
            # Where empty columns part the tables, a name anywhere above one belongs to it.
            before = own if len(own) == 1 < len(blocks) else [start for start in row.filled if start < place]
            if before and read_label(cells[start := before[-1]]).axis != "age" and not _parted(higher, start, place):
                cells[place] = cells[start]
    return cells


def _parted(higher: list[Row], start: int, place: int) -> bool:
    """Whether a group of a higher row begins between the two columns."""
    return any(name not in ("", row[start]) for row in higher for name in row.cells[start : place + 1])


def _doubtful_ages(columns: list[LifeColumn]) -> list[LifeColumn]:
    """Beside a plain "age", an "age group" is something else."""
    ages = [column for column in columns if column.label.axis == "age"]
    doubtful = [age for age in ages if any(each.axis == "age" and each.unknown for each in map(read_label, age.parts))]
    return [] if doubtful == ages else doubtful


def _settle_durations(family: list[LifeColumn], measure: Measure | None) -> None:
    """A number is a duration only among others: in a run from 0 or 1, or where the names say so."""
    # qx, qx+1 and qx+2 are q[x], q[x]+1 and the ultimate.
    last = max((column.label.offset or 0 for column in family), default=0)
    if last > 1 and {each.label.offset or 0 for each in family if each.label.duration is None} == set(range(last + 1)):
        for column in family:
            if column.label.offset != last:
                column.relabel(duration=column.label.offset or 0, ages="issue", names_duration=True)
    numbered = [column.label for column in family if column.label.duration is not None]
    durations = {label.duration or 0 for label in numbered}
    # Beside q[x], a plain qx or q(x+2) is the ultimate rate.
    if any(label.ages for label in numbered):
        for column in family:
            column.relabel(ultimate=column.label.ultimate or column.label.duration is None)
    # q1 and q2 are more often two bases than two durations.
    runs = (set(range(first, first + len(durations))) for first in ((0,) if measure else (0, 1)))
    count = len(durations) + any(column.label.ultimate for column in family)
    if (len(durations) > 1 and durations in runs) or (count > 1 and any(label.names_duration for label in numbered)):
        return
    for column in family:
        label = column.label
        words = [str(number) for number in (label.duration, label.offset) if number is not None]
        unknown = (*label.unknown, *words, *["ultimate"] * label.ultimate)
        column.relabel(duration=None, ultimate=False, offset=None, unknown=unknown)


def _missing_sex(grid: AgeGrid, rows: list[list[str]], place: int) -> str | None:
    """Names centred over their columns leave the first ones bare, and hand the others to the wrong sex."""
    for header, row in zip(grid.headers[:-1], rows, strict=False):
        if not row[place] and rows[-1][place] and {"male", "female"} <= set(map(sex_named, row)):
            where = grid.sheet.place(header.line)
            return f"{where}: no sex stands above column {place + 1}; write each sex above the first of its columns"
    return None


def _person_years(columns: list[LifeColumn]) -> list[LifeColumn]:
    """L(x) differs from l(x) by its case alone."""
    has_survivors = any(column.label.measure == "lx" and column.parts[-1].startswith("l") for column in columns)
    return [each for each in columns if has_survivors and each.parts and re.fullmatch(r"L\W*x\W*", each.parts[-1])]
