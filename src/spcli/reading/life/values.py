"""Read a series' cells as numbers by age."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.numbers import DecimalMark, Numbers, column_numbers, never_thousands
from spcli.reading.cells.sheet import Row, column_from
from spcli.reading.life.columns import LifeColumn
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
class AgeRun:
    """A series' rows in order of age, from its first value to its last."""

    series: Series
    keys: Keys
    first_age: int
    rows: list[Row]

    @property
    def ages(self) -> Ints:
        return np.arange(self.first_age, self.first_age + len(self.rows))

    def place(self, row: int | np.intp) -> str:
        return self.series.origin.place(self.rows[row].line)

    def part(self, start: int, stop: int) -> Self:
        return replace(self, first_age=self.first_age + start, rows=self.rows[start:stop])

    def numbers(self, mark: DecimalMark | None = None) -> Numbers:
        cells = column_from([row[self.series.values.place] for row in self.rows])
        return column_numbers(cells, never_thousands, self.keys.decimal_mark or mark)

    @cached_property
    def as_survivors(self) -> list[Numbers]:
        """With each decimal mark, the likelier first: as survivors only fall, 1.020 before 646 is 1020."""
        readings = self.numbers("."), self.numbers(",")
        return sorted(readings, key=lambda lx: (np.isnan(lx.values).sum(), len(self.survivor_problems(lx.values))))

    def refuse_unread(self, numbers: Numbers) -> Numbers:
        """A select table may lack a rate, which is an error only for the policies that need it."""
        bad = np.flatnonzero(np.isnan(numbers.values) & (self.series.label.duration is None or ~numbers.absent))
        refuse(f"{self.place(row)}, column {self.series.name}: {numbers.reason(row)}" for row in bad[:100])
        return numbers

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


def read_runs(table: list[Series], keys: Keys, file_name: str, notes: list[str]) -> list[AgeRun]:
    """Of a table in several series, those with no values are left out."""
    for origin in dict.fromkeys(each.origin for each in table):
        refuse(origin.problems)
        notes += origin.notes
    runs = []
    for series in table:
        whole = _by_age(series, series.ages, keys, notes) if series.ages else _without_ages(series, keys, notes)
        if (absent := whole.numbers().absent).all():
            continue
        start = int(absent.argmin())
        past_a_hole = np.logical_or.accumulate(absent & (whole.ages >= max(_SPARSE_FROM_AGE, whole.ages[start])))
        runs.append(run := whole.part(start, int(np.flatnonzero(~absent & ~past_a_hole)[-1]) + 1))
        # One sex's table often starts later or ends sooner than the column of ages.
        if len(run.rows) < len(whole.rows) and len(table) == 1:
            notes.append(f"{file_name} has values only for ages {run.ages[0]} to {run.ages[-1]}")
    if not runs:
        raise InputError(f"column {table[0].name} has no values; export the file again")
    return runs


def _by_age(series: Series, column: LifeColumn, keys: Keys, notes: list[str]) -> AgeRun:
    place, at = series.origin.place, column.place
    # Beside l(x + 2), the rows of ages 0 and 1 are called -2 and -1.
    below_zero = {f"{sign}{age}": -age for age in range(1, 26) for sign in "-\u2212" if series.is_select}
    read = [
        (below_zero.get(row[at], age_in(row[at])), row) for row in series.rows if row[at] or row[series.values.place]
    ]
    fix = "give single years of age, and remove totals and notes"
    refuse(f"{place(row.line)}: {quoted(row[at])} is not an age; {fix}" for age, row in read if age is None)
    aged = sorted((age, row) for age, row in read if age is not None)
    if len(dict(aged)) < len(aged) and (advice := repeat_advice(series, keys)):
        raise InputError(advice)
    refuse(
        f"{place(row.line)}: age {age} "
        + (
            f"is given already at {place(row_before.line)}; keep one, or add a column of sexes or years"
            if age == before
            else f"follows {before}; give a row for every age"
        )
        for (before, row_before), (age, row) in pairwise(aged)
        if age != before + 1
    )
    first, is_named = min(dict(aged), default=0), series.origin.evidence == Evidence.NAMED_AGES
    if keys.first_age is not None:
        if is_named:
            raise InputError(f"{keys.name('first_age')}: the file has a column of ages; remove the key")
        first = keys.first_age
    elif not is_named and not any(map(str.isalpha, "".join(series.age_cells))):
        if first <= 1 or column.parts:
            raise InputError(
                f"column {column.name} counts from {first}, which may be ages or just numbers; "
                f"call it age, or set {keys.name('first_age')} to the age of the first row"
            )
        notes.append(f"the life table's column {at + 1} has no name, and is taken for ages")
    return AgeRun(series, keys, first, [row for _, row in aged])


def _without_ages(series: Series, keys: Keys, notes: list[str]) -> AgeRun:
    run, are_survivors = AgeRun(series, keys, keys.first_age or 0, series.rows), series.label.measure == "lx"
    numbers = run.refuse_unread(run.as_survivors[0] if are_survivors else run.numbers())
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
