"""Read one column of q or l, with its ages."""

from typing import Any, get_args

import numpy as np

from spcli.errors import InputError
from spcli.market.files.ages import from_survivors, probabilities, rising_order, survivor_problems, whole_ages
from spcli.market.files.conventions import agreed, units_named
from spcli.market.files.life_columns import Candidate
from spcli.market.files.rows import Rows, refuse, refuse_unread
from spcli.market.mortality import ByAge
from spcli.reading.arrow import is_blank
from spcli.reading.numbers import DecimalMark, Numbers
from spcli.reading.table import Table
from spcli.scenario.mortality import Mortality, Units
from spcli.support.arrays import Floats

_RADIXES = [10.0**power for power in range(10)]
_WORKING_AGES = (15, 60)
# No population has lost a tenth of its working-age members in a typical year.
_IMPLAUSIBLE_Q = 0.1


def read_values(found: Candidate, rows: Rows, terms: Mortality, name: str) -> tuple[ByAge, dict[str, Any], list[str]]:
    """The table, what results record of it, and notes."""
    table, notes = rows.table if found.rows is None else rows.table.only(found.rows), list(rows.table.notes)
    if found.ages is None:
        first_age = _first_age(table, found, terms, notes)
    else:
        if terms.first_age is not None:
            raise InputError("mortality.first_age: the file has a column of ages; remove the key")
        table, first_age = _by_age(table, found.ages, found.values)
    present = np.flatnonzero(~table.numbers(found.values, small=True).absent)
    if not len(present):
        raise InputError(f"column {rows.labels[found.values]} has no values; export the file again")
    # One sex's table often starts later or ends sooner than the column of ages.
    if present[0] > 0 or present[-1] < len(table) - 1:
        notes.append(f"{name} has values only for ages {first_age + present[0]} to {first_age + present[-1]}")
    table, first_age = table.only(np.arange(present[0], present[-1] + 1)), first_age + int(present[0])
    details: dict[str, Any] = {"column": table.header.labels[found.values]}
    if found.kind == "lx":
        qx, details["units"] = _from_survivors(table, found.values, terms), "survivors"
    else:
        qx, details["units"] = _from_probabilities(table, found.values, rows.labels[found.values], first_age, terms)
    return ByAge(name, first_age, tuple(qx.tolist())), details, notes


def _places(table: Table) -> list[str]:
    return [table.place(row) for row in range(len(table))]


def _by_age(table: Table, ages_column: int, values_column: int) -> tuple[Table, int]:
    table = table.only(~(is_blank(table.cells(ages_column)) & is_blank(table.cells(values_column))))
    places = _places(table)
    ages = whole_ages(table.numbers(ages_column, small=True), places)
    return table.only(np.array(rising_order(ages, places), np.int64)), min(ages, default=0)


def _first_age(table: Table, found: Candidate, terms: Mortality, notes: list[str]) -> int:
    numbers = table.numbers(found.values, decimal_mark=terms.decimal_mark, small=True)
    if found.kind == "lx":
        numbers = _readings(table, found.values, terms)[0]
    refuse_unread(table, found.values, numbers)
    steps = np.diff(table.lines)
    for row in np.flatnonzero(steps > steps.min(initial=2))[:1]:
        raise InputError(
            f"{table.place(row + 1)} follows an empty row, which may be a missing age, as the file has no ages; "
            "remove the empty row, or add a column of ages"
        )
    if terms.first_age is not None:
        return terms.first_age
    if found.kind == "lx" and numbers.values[0] in _RADIXES and len(table) > 100:
        notes.append("the life table has no ages, so its first row is taken as age 0; mortality.first_age sets another")
        return 0
    raise InputError("found no column of ages; call it age, or set mortality.first_age to the age of the first row")


def _from_probabilities(
    table: Table, column: int, label: str, first_age: int, terms: Mortality
) -> tuple[Floats, Units]:
    numbers = table.numbers(column, decimal_mark=terms.decimal_mark, small=True)
    refuse_unread(table, column, numbers)
    units = agreed("mortality.units", terms.units, units_named(label))
    bare = ~numbers.signed & (numbers.values != 0)
    if units is None and numbers.signed.any():
        for row in np.flatnonzero(bare)[:1]:
            raise InputError(f"{table.place(row)}: q lacks the sign of other rows; add it, or set mortality.units")
        units = "per-thousand" if "‰" in table.text(column)[0] else "percent"
    if units is None:
        working = numbers.values[slice(*(max(age - first_age, 0) for age in _WORKING_AGES))]
        too_large = len(working) > 0 and np.median(working) > _IMPLAUSIBLE_Q
        # A title may speak of another column, so it counts only where decimals make no sense.
        units = units_named(table.header.title) if too_large or numbers.values.max() > 1 else None
        if units is None and too_large and numbers.values.max() <= 1:
            raise InputError(
                f"q is typically {np.median(working):g} at working ages, which is too high for a decimal; "
                'set mortality.units to "percent" or "per-thousand", or to "decimal" if it is one'
            )
    return probabilities(numbers, units or "decimal", _places(table)), units or "decimal"


def _readings(table: Table, column: int, terms: Mortality) -> list[Numbers]:
    """Survivors with each decimal mark, the likelier first: as they only fall, 1.020 before 646 is 1020."""
    marks, places = (terms.decimal_mark,) if terms.decimal_mark else get_args(DecimalMark), _places(table)
    readings = [table.numbers(column, decimal_mark=mark) for mark in marks]
    return sorted(readings, key=lambda read: (np.isnan(read.values).sum(), len(survivor_problems(read.values, places))))


def _from_survivors(table: Table, column: int, terms: Mortality) -> Floats:
    readings, places = _readings(table, column, terms), _places(table)
    best, other = readings[0].values, readings[-1].values
    refuse_unread(table, column, readings[0])
    refuse(survivor_problems(best, places))
    qx = from_survivors(best)
    if not np.isnan(other).any() and not survivor_problems(other, places):
        for row in np.flatnonzero(~np.isclose(qx, from_survivors(other), rtol=0, atol=1e-12))[:1]:
            row += best[row] == other[row]
            raise InputError(
                f'{places[row]}: lx could be {best[row]:g} or {other[row]:g}; set mortality.decimal_mark to "." or ","'
            )
    return qx
