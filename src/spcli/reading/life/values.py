"""Read a series' cells as numbers by age."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self, get_args

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.arrow import from_strings, matching
from spcli.reading.cells.numbers import NO_VALUE, DecimalMark, Numbers, column_numbers, never_thousands
from spcli.reading.cells.sheet import Column, Row, StoredNumber
from spcli.reading.life.grid import Evidence
from spcli.reading.life.keys import Keys
from spcli.reading.life.labels import age_in
from spcli.reading.life.series import Series, repeat_advice
from spcli.reading.table import refuse
from spcli.support.arrays import Floats, Ints
from spcli.support.names import quoted

RADIXES = [10.0**power for power in range(10)]
_FEWEST_AGES_FROM_BIRTH = 101
# Few live this long, so that observed rates have holes.
_SPARSE_FROM_AGE = 100


@dataclass(frozen=True, eq=False)
class Run:
    """A series' rows in order of age, from its first value to its last."""

    series: Series
    first_age: int
    rows: Sequence[Row]

    @property
    def ages(self) -> Ints:
        return np.arange(self.first_age, self.first_age + len(self.rows))

    def place(self, row: int | np.intp) -> str:
        return self.series.source.place(self.rows[int(row)].line)

    def part(self, start: int, stop: int) -> Self:
        return replace(self, first_age=self.first_age + start, rows=self.rows[start:stop])

    def numbers(self, mark: DecimalMark | None) -> Numbers:
        cells = [row.cells[self.series.values.place] for row in self.rows]
        stored = np.array([type(cell) is StoredNumber for cell in cells], bool)
        return column_numbers(Column(from_strings([cell.strip() for cell in cells]), stored), never_thousands, mark)

    def refuse_unread(self, numbers: Numbers) -> Numbers:
        """A select table may lack a rate, which is an error only for the policies that need it."""
        bad, name = np.isnan(numbers.values), self.series.values.name
        if bad.any() and self.series.label.duration is not None:
            bad &= ~numbers.absent
        refuse(f"{self.place(row)}, column {name}: {numbers.reason(row)}" for row in np.flatnonzero(bad)[:100].tolist())
        return numbers

    def survivor_readings(self, keys: Keys) -> list[Numbers]:
        """With each decimal mark, the likelier first: as survivors only fall, 1.020 before 646 is 1020."""
        readings = map(self.numbers, (keys.decimal_mark,) if keys.decimal_mark else get_args(DecimalMark))
        return sorted(readings, key=lambda lx: (np.isnan(lx.values).sum(), len(self.survivor_problems(lx.values))))

    def survivor_problems(self, lx: Floats) -> list[str]:
        problems = [f"{self.place(row)}: lx = {lx[row]:g} is negative; correct it" for row in np.flatnonzero(lx < 0)]
        problems += [
            f"{self.place(row + 1)}: lx rises from {lx[row]:g} to {lx[row + 1]:g}; it can only fall, so correct it"
            for row in np.flatnonzero(lx[1:] > lx[:-1])
        ]
        if lx[0] == 0 or (len(lx) < 2 and not self.series.is_select):
            problems.append(
                f"{self.place(0)}: survivors must start above 0 and cover two ages or more; correct the column"
            )
        return problems


def read_runs(table: list[Series], keys: Keys, file_name: str, notes: list[str]) -> list[Run]:
    """Of a table in several series, those with no values are left out."""
    for source in dict.fromkeys(each.source for each in table):
        refuse(source.problems)
        notes += source.notes
    runs = []
    for series in table:
        whole = _without_ages(series, keys, notes) if series.ages is None else _by_age(series, keys, notes)
        absent = matching(from_strings([row.cells[series.values.place].strip() for row in whole.rows]), NO_VALUE)
        if absent.all():
            continue
        start = int(absent.argmin())
        late_holes = np.flatnonzero(absent & (whole.ages >= max(_SPARSE_FROM_AGE, whole.first_age + start)))
        stop = int(np.flatnonzero(~absent[: late_holes[0] if len(late_holes) else None])[-1]) + 1
        runs.append(run := whole.part(start, stop))
        # One sex's table often starts later or ends sooner than the column of ages.
        if len(run.rows) < len(whole.rows) and len(table) == 1:
            notes.append(f"{file_name} has values only for ages {run.ages[0]} to {run.ages[-1]}")
    if not runs:
        raise InputError(f"column {table[0].values.name} has no values; export the file again")
    return runs


def _by_age(series: Series, keys: Keys, notes: list[str]) -> Run:
    assert series.ages is not None
    column, place = series.ages.place, series.source.place
    rows = [row for row in series.rows if row.cells[column].strip() or row.cells[series.values.place].strip()]
    # Beside l(x + 2), the rows of ages 0 and 1 are called -2 and -1.
    below_zero = {f"{sign}{age}": -age for age in range(1, 26) for sign in "-\u2212" if series.is_select}
    read = [below_zero.get(cell, age_in(cell)) for cell in (row.cells[column].strip() for row in rows)]
    fix = "give single years of age, and remove totals and notes"
    bad = [row for row, age in zip(rows, read, strict=True) if age is None][:100]
    refuse([f"{place(row.line)}: {quoted(row.cells[column].strip())} is not an age; {fix}" for row in bad])
    ages = [age for age in read if age is not None]
    if len(set(ages)) < len(ages) and (advice := repeat_advice(series, keys)):
        raise InputError(advice)
    order = sorted(range(len(ages)), key=ages.__getitem__)
    refuse(
        f"{place(rows[row].line)}: age {ages[row]} "
        + (
            f"is given already at {place(rows[before].line)}; keep one, or add a column of sexes or years"
            if ages[row] == ages[before]
            else f"follows {ages[before]}; give a row for every age"
        )
        for before, row in pairwise(order)
        if ages[row] != ages[before] + 1
    )
    run = Run(series, min(ages, default=0), [rows[row] for row in order])
    if series.source.evidence == Evidence.NAMED_AGES:
        if keys.first_age is not None:
            raise InputError(f"{keys.name('first_age')}: the file has a column of ages; remove the key")
        return run
    if keys.first_age is not None:
        return replace(run, first_age=keys.first_age)
    is_worded = any(character.isalpha() for row in rows for character in row.cells[column])
    if not is_worded and (run.first_age <= 1 or series.ages.parts):
        raise InputError(
            f"column {series.ages.name} counts from {run.first_age}, which may be ages or just numbers; "
            f"call it age, or set {keys.name('first_age')} to the age of the first row"
        )
    if not is_worded:
        notes.append(f"the life table's column {column + 1} has no name, and is taken for ages")
    return run


def _without_ages(series: Series, keys: Keys, notes: list[str]) -> Run:
    run, are_survivors = Run(series, keys.first_age or 0, series.rows), series.label.measure == "lx"
    numbers = run.refuse_unread(run.survivor_readings(keys)[0] if are_survivors else run.numbers(keys.decimal_mark))
    steps = np.diff([row.line for row in run.rows])
    for row in np.flatnonzero(steps > steps.min(initial=2))[:1]:
        raise InputError(
            f"{run.place(row + 1)} follows an empty row, which may be a missing age, as the file has no ages; "
            "remove the empty row, or add a column of ages"
        )
    if keys.first_age is None:
        if not (are_survivors and numbers.values[0] in RADIXES and len(run.rows) >= _FEWEST_AGES_FROM_BIRTH):
            raise InputError(
                f"found no column of ages; call it age, or set {keys.name('first_age')} to the age of the first row"
            )
        notes.append("the life table has no ages, so its first row is taken as age 0; mortality.first_age sets another")
    return run
