"""Tell what a table's numbers are and in what units, and turn them into death probabilities."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from spcli.errors import InputError
from spcli.reading.life import plausible
from spcli.reading.life.keys import Keys
from spcli.reading.life.values import RADIXES, Run
from spcli.reading.table import refuse
from spcli.reading.units import agreed, in_units, units_named
from spcli.scenario.file_keys import Unit
from spcli.scenario.mortality import Values
from spcli.support.arrays import Floats, Ints

_MEANINGS: dict[Values, str] = {
    "qx": "death probabilities",
    "lx": "survivors",
    "px": "probabilities of surviving the year",
    "mx": "central death rates",
}
_USUAL_UNITS = ("decimal", "percent", "per-thousand", "per-10000", "per-100000")
_LEAST_RADIX = 1000
_MOST_ROWS_OUTSIDE = 5
# A central rate passes 1 only among the very old.
_CENTRAL_RATES_PASS_1_FROM_AGE = 85


class Pooled:
    """All the cells of a table, so that one choice of units holds for them all."""

    def __init__(self, runs: Sequence[Run], keys: Keys) -> None:
        self.runs, self.numbers = runs, [run.refuse_unread(run.numbers(keys.decimal_mark)) for run in runs]
        self.ages, self.signed = (
            np.concatenate([run.ages for run in runs]),
            np.concatenate([each.signed for each in self.numbers]),
        )
        self._ends = np.cumsum([len(run.rows) for run in runs])

    def in_units(self, units: Unit) -> Floats:
        return np.concatenate([in_units(each, units) for each in self.numbers])

    def split(self, values: Floats) -> list[Floats]:
        return np.split(values, self._ends[:-1])

    def place(self, cell: int) -> str:
        run = self.runs[at := int(np.searchsorted(self._ends, cell, "right"))]
        return run.place(cell - self._ends[at]) + f", column {run.series.values.name}" * (len(self.runs) > 1)


def stated_units(cells: Pooled, keys: Keys, what: str) -> Unit | None:
    """By the key, the columns' names or the cells' own signs."""
    series = cells.runs[0].series
    functions = [column.place for column in series.source.columns if column.label.axis == "function"]
    name = " ".join([series.values.name, *(series.rows[0].cells[place] for place in functions)])
    units = agreed(keys.name("units"), keys.unit, units_named(name))
    if units is None and cells.signed.any():
        values = cells.in_units("decimal")
        for cell in np.flatnonzero(~cells.signed & (values != 0) & ~np.isnan(values))[:1]:
            raise InputError(
                f"{cells.place(cell)}: {what} lacks the sign of other rows; add it, or set {keys.name('units')}"
            )
        return "per-thousand" if "‰" in cells.numbers[0].cells[0].as_py() else "percent"
    return units


def measure_of(runs: Sequence[Run], keys: Keys, notes: list[str]) -> Values:
    """By the key, the column's name or the title; else by the numbers, with a note; else it is asked."""
    series = runs[0].series
    own, title = series.label.measure, series.source.label.measure
    if keys.values:
        return keys.values
    named = own or title
    for measure in get_args(Values):
        # A title's word counts only if the numbers run the right way for it.
        if named == measure and (own or _fall(runs, keys) == (measure in ("lx", "px"))):
            return measure
    name = f"column {series.values.name}" if own else "its title"
    if named == "rate" and not (own and keys.column):
        raise InputError(f"{name} speaks of death rates, which may be of two kinds; {_values_advice(keys, 'qx', 'mx')}")
    if named in ("improvement", "trend") or (named == "other" and not own):
        raise InputError(
            f"{name} suggests that these numbers are not mortality; use a life table or, if they are, "
            f"{_values_advice(keys, 'lx' if _fall(runs, keys) else 'qx')}"
        )
    inferred: Values = "lx" if _are_survivors(runs, keys) else "qx"
    if inferred == "qx" and _fall(runs, keys) and len(runs[0].rows) > 2 and runs[0].ages[-1] > 30:
        is_share = np.nanmax(runs[0].numbers(keys.decimal_mark).values) <= 1
        advice = _values_advice(keys, "lx", "px") if is_share else _values_advice(keys, "lx")
        raise InputError(
            f"column {series.values.name} falls with age, as death probabilities do not; "
            f"use another or, if it is mortality, {advice}"
        )
    if inferred == "lx" or (series.source.columns and keys.column is None):
        notes.append(
            f"the life table does not say what it holds; it is read as {_MEANINGS[inferred]} (mortality.values)"
        )
    return inferred


def _values_advice(keys: Keys, *choices: Values) -> str:
    return keys.advice("values", choices, [_MEANINGS[choice] for choice in choices])


def _fall(runs: Sequence[Run], keys: Keys) -> bool:
    readings = (run.survivor_readings(keys)[0].values for run in runs)
    falling = [lx[lx > 0] for lx in readings]
    return all(np.all(np.diff(lx) <= 0) for lx in falling) and any(len(lx) > 1 and lx[-1] < lx[0] for lx in falling)


def _are_survivors(runs: Sequence[Run], keys: Keys) -> bool:
    """Life expectancies fall too, but from under a thousand."""
    if not _fall(runs, keys):
        return False
    if max(np.nanmax(run.numbers(keys.decimal_mark).values, initial=0) for run in runs) >= _LEAST_RADIX:
        return True
    return any(run.survivor_readings(keys)[0].values[0] in RADIXES for run in runs)


def death_probabilities(
    runs: Sequence[Run], measure: Values, keys: Keys, notes: list[str]
) -> tuple[list[Floats], Unit]:
    """From q, p or m, with NaN where a select table has no rate."""
    cells = Pooled(runs, keys)
    ages = cells.ages

    def converted(units: Unit) -> Floats:
        values = cells.in_units(units)
        if measure != "mx":
            return 1 - values if measure == "px" else values
        is_possible = (values >= 0) & ((values <= 1) | (ages >= _CENTRAL_RATES_PASS_1_FROM_AGE))
        return np.where(is_possible, np.minimum(values / (1 + np.abs(values) / 2), 1), values)

    def fits(units: Unit) -> bool:
        qx = converted(units)
        return not (((qx < 0) | (qx > 1)).any() or plausible.too_high(ages, qx) or plausible.too_low(ages, qx))

    units = stated_units(cells, keys, "q")
    if units is None and not fits("decimal") and not plausible.too_low(ages, converted("decimal")):
        # A title may speak of another column, so it counts only where decimals make no sense.
        units = units_named(runs[0].series.source.title)
    qx, others = converted(units or "decimal"), [each for each in _USUAL_UNITS if fits(each)]
    others.sort(key=lambda each: plausible.distance_from_usual(ages, converted(each)))
    if (
        not (runs[0].series.source.columns or keys.unit)
        or units_named(runs[0].series.values.name)
        or cells.signed.any()
    ):
        others = []  # the format, the name or the cells say what they are
    _refuse_outside(cells, qx, others, keys)
    if measure == "qx" and plausible.impossible(ages, qx) and _fall(runs, keys):
        raise InputError(f"these numbers fall from {qx[0]:g}, as q does not; {_values_advice(keys, 'px', 'lx')}")
    _refuse_implausible(ages, qx, units, others, keys)
    if measure == "mx":
        notes.append("the life table holds central death rates m, which are converted by q = m / (1 + m / 2)")
    return cells.split(qx), units or "decimal"


def _refuse_outside(cells: Pooled, qx: Floats, other_units: list[str], keys: Keys) -> None:
    outside = np.flatnonzero((qx < 0) | (qx > 1)).tolist()
    fix = "correct it"
    if outside and _fall(cells.runs, keys):
        fix += f" or, since the numbers only fall, {_values_advice(keys, 'lx')}"
    elif other_units:
        fix += f", or {keys.advice('units', other_units)}"
    if len(outside) > _MOST_ROWS_OUTSIDE:
        outside, fix = outside[:1], f"so are {len(outside) - 1} more; {fix}"
    refuse([f"{cells.place(cell)}: q = {qx[cell]:g} is outside 0 to 1; {fix}" for cell in outside])


def _refuse_implausible(ages: Ints, qx: Floats, units: Unit | None, other_units: list[str], keys: Keys) -> None:
    level, is_impossible = plausible.too_high(ages, qx), plausible.impossible(ages, qx)
    if level and (is_impossible or units is None):
        choices: list[str] = other_units if is_impossible else [*other_units, "decimal"]
        if not other_units:
            meant = f" or, if they are meant so, {keys.advice('units', choices)}" if choices else ""
            raise InputError(f"{level}, which is not plausible as mortality; use a life table{meant}")
        raise InputError(
            f"{level}, which is too high for a decimal; {keys.advice('units', choices)}; or use a life table"
        )
    if units not in (None, "decimal") and plausible.too_low(ages, qx):
        fix = keys.advice("units", other_units) if other_units else "correct the file's units"
        raise InputError(f"in {units}, q is far lower than in any population; {fix}")
    if not keys.values and plausible.falls_with_age(ages, qx):
        raise InputError(
            "these rates are lower in old age than at working ages, which is not plausible as mortality; "
            f"use a life table or, if they are meant so, {_values_advice(keys, 'qx')}"
        )


def survivors(run: Run, keys: Keys) -> tuple[int, Floats]:
    """The first age and lx. A generation's column may open with zeros, for the years before the table began."""
    readings = run.survivor_readings(keys)
    if run.series.label.year and (start := int(np.argmax(readings[0].values != 0))):
        return survivors(run.part(start, len(run.rows)), keys)
    best, other = run.refuse_unread(readings[0]).values, readings[-1].values
    refuse(run.survivor_problems(best))
    if not np.isnan(other).any() and not run.survivor_problems(other):
        for row in np.flatnonzero(~np.isclose(from_survivors(best), from_survivors(other), rtol=0, atol=1e-12))[:1]:
            row += best[row] == other[row]
            advice = keys.advice("decimal_mark", [".", ","])
            raise InputError(f"{run.place(row)}: lx could be {best[row]:g} or {other[row]:g}; {advice}")
    return run.first_age, best


def deaths_between(now: Floats, next_year: Floats) -> Floats:
    """q = 1 - l(x + 1) / l(x), and 1 once nobody is left."""
    return 1 - np.divide(next_year, now, out=np.zeros(now.shape), where=now != 0)


def from_survivors(lx: Floats) -> Floats:
    """The last age has a q only if nobody is left by then."""
    qx = deaths_between(lx[:-1], lx[1:])
    return np.append(qx, 1.0) if lx[-1] == 0 else qx
