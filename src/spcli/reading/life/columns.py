"""Name each column of a grid from its header rows."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

from spcli.reading.cells.sheet import Row
from spcli.reading.life.grid import Evidence, Grid, cell_at, filled, is_fraction
from spcli.reading.life.labels import Label, age_in, combined, read_label
from spcli.reading.populations import sex_named, sexes_named


@dataclass(frozen=True)
class Column:
    place: int
    parts: tuple[str, ...]
    """What each header row says of it, from the top."""
    label: Label
    problem: str | None = None
    """Why its sex cannot be told."""

    @property
    def name(self) -> str:
        return " / ".join(self.parts) or str(self.place + 1)


def named_columns(grid: Grid) -> list[Column]:
    rows = [_spread(grid, level) for level in range(len(grid.headers))]
    sexes = [sexes_named(row) for row in rows]
    columns, given = [], grid.header.given if grid.header else {}
    for place in range(grid.width):
        said = [(row[place], sex[row[place]]) for row, sex in zip(rows, sexes, strict=True) if row[place]]
        if given.get(place):  # of the other rows, only a sex or a year still counts
            said = [(cell, sex) for cell, sex in said if sex or read_label(cell).year or cell == given[place]]
        labels = [replace(read_label(cell), sex=sex) for cell, sex in said]
        label = combined(labels)
        # "Duration" over 0, 1, 2 is not a column of durations; "Age" over "(years)" is one of ages.
        is_age = any(each.axis == "age" for each in labels) and age_in(cell_at(grid.first, place)) is not None
        own = [each.axis for each in labels if each.axis or each != Label(sex=each.sex)] or [None]
        axis = "age" if is_age or place == grid.age_column else own[-1]
        if axis == "age" and is_fraction(cell_at(grid.first, place)) and place != grid.age_column:
            axis = None  # such as "Males, ANB"
        problem = None if label.sex or axis else _missing_sex(grid, rows, place)
        columns.append(Column(place, tuple(cell for cell, _ in said), replace(label, axis=axis), problem))
    if grid.evidence == Evidence.NAMED_AGES:
        columns = _without_doubtful_ages(columns)
    named = [column.label for column in columns if given.get(column.place)]
    outranked = [each for each in columns if not given.get(each.place, not _gives_way(each.label, named))]
    return _with_true_durations(_set_aside(columns, outranked + _person_years(columns)))


def _gives_way(label: Label, named: list[Label]) -> bool:
    """To the columns that the keys name."""
    if label.axis:
        return any(replace(label, unknown=()) == replace(other, unknown=()) for other in named)
    values = [other for other in named if not other.axis]
    is_rival = any(other.measure and other.measure != (label.measure or other.measure) for other in values)
    return bool(values) and (label.says_nothing or label in values or is_rival)


def _set_aside(columns: list[Column], others: list[Column]) -> list[Column]:
    places = {column.place for column in others}
    return [
        replace(each, label=replace(each.label, axis=None, measure="other")) if each.place in places else each
        for each in columns
    ]


def _spread(grid: Grid, level: int) -> list[str]:
    """A row's cells, each carried on over the columns that it spans: those that only lower rows name."""
    row, lower, higher = grid.headers[level], grid.headers[level + 1 :], grid.headers[:level]
    cells = [" ".join(cell_at(row, place).split()) for place in range(grid.width)]
    starts, spread = filled(row), list(cells)
    blocks = _blocks(grid)
    for block in blocks:
        own = [start for start in starts if start in block]
        for place in block:
            if cells[place] or not any(cell_at(other, place).strip() for other in lower):
                continue
            # Where empty columns part the tables, a name anywhere above one belongs to it.
            before = own if len(own) == 1 and len(blocks) > 1 else [start for start in starts if start < place]
            if before and read_label(cells[before[-1]]).axis != "age" and not _parted(higher, before[-1], place):
                spread[place] = cells[before[-1]]
    return spread


def _parted(higher: list[Row], start: int, place: int) -> bool:
    """Whether a group of a higher row begins between the two columns."""
    for row in higher:
        names = [cell_at(row, column).strip() for column in range(start, place + 1)]
        if any(name and name != names[0] for name in names[1:]):
            return True
    return False


def _blocks(grid: Grid) -> list[range]:
    gaps = [place for place in range(grid.width) if not any(cell_at(row, place).strip() for row in grid.headers)]
    edges = zip([-1, *gaps], [*gaps, grid.width], strict=True)
    return [range(gap + 1, end) for gap, end in edges if end > gap + 1]


def _missing_sex(grid: Grid, rows: list[list[str]], place: int) -> str | None:
    """Names centred over their columns leave the first ones bare, and hand the others to the wrong sex."""
    for header, row in zip(grid.headers[:-1], rows, strict=False):
        if not row[place] and rows[-1][place] and {"male", "female"} <= {sex_named(cell) for cell in row}:
            where = grid.sheet.place(header.line)
            return f"{where}: no sex stands above column {place + 1}; write each sex above the first of its columns"
    return None


def _without_doubtful_ages(columns: list[Column]) -> list[Column]:
    """Beside a plain "age", an "age group" is something else."""
    ages = [column for column in columns if column.label.axis == "age"]
    labels = {column.place: map(read_label, column.parts) for column in ages}
    doubtful = [each for each in ages if any(label.axis == "age" and label.unknown for label in labels[each.place])]
    return columns if len(doubtful) == len(ages) else _set_aside(columns, doubtful)


def _person_years(columns: list[Column]) -> list[Column]:
    """L(x) differs from l(x) by its case alone."""
    has_survivors = any(column.label.measure == "lx" and column.parts[-1].startswith("l") for column in columns)
    return [each for each in columns if has_survivors and each.parts and re.fullmatch(r"L\W*x\W*", each.parts[-1])]


def _with_brackets_restored(labels: list[Label]) -> list[Label]:
    """qx, qx+1 and qx+2 are q[x], q[x]+1 and the ultimate."""
    last = max(label.offset or 0 for label in labels)
    if last < 2 or {label.offset or 0 for label in labels if label.duration is None} != set(range(last + 1)):
        return labels
    return [
        label if label.offset == last else replace(label, duration=label.offset or 0, ages="issue", names_duration=True)
        for label in labels
    ]


def _with_true_durations(columns: list[Column]) -> list[Column]:
    """A number is a duration only among others: in a run from 0 or 1, or where the names say so."""
    families = defaultdict(list)
    for column in columns:
        if column.label.axis is None:
            families[column.label.measure].append(column)
    settled = {column.place: column for column in columns}
    for measure, family in families.items():
        labels = _with_brackets_restored([column.label for column in family])
        durations = sorted({label.duration for label in labels if label.duration is not None})
        is_named = any(label.names_duration for label in labels if label.duration is not None)
        # Beside q[x], a plain qx or q(x+2) is the ultimate rate.
        has_brackets = any(label.ages and label.duration is not None for label in labels)
        ultimates = [label.ultimate or (has_brackets and label.duration is None) for label in labels]
        # q1 and q2 are more often two bases than two durations.
        runs = [list(range(first, first + len(durations))) for first in ((0,) if measure else (0, 1))]
        is_run = len(durations) > 1 and durations in runs
        is_select = is_run or (is_named and len(durations) + any(ultimates) > 1)
        for column, label, ultimate in zip(family, labels, ultimates, strict=True):
            if is_select:
                label = replace(label, ultimate=ultimate)
            else:
                words = [str(number) for number in (label.duration, label.offset) if number is not None]
                unknown = (*label.unknown, *words, *["ultimate"] * ultimate)
                label = replace(label, duration=None, ultimate=False, offset=None, unknown=unknown)
            settled[column.place] = replace(column, label=label)
    return list(settled.values())
