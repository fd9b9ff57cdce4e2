"""Tell what a table's numbers are and in what units, and turn them into death probabilities."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from spcli.errors import InputError
from spcli.reading.cells.numbers import Numbers
from spcli.reading.life.plausible import AgeProfile
from spcli.reading.life.strips import Strip, from_survivors
from spcli.reading.life.values import RADIXES, AgeRun
from spcli.reading.remarks import objection
from spcli.reading.table import refuse
from spcli.reading.units import agreed, in_units, units_named
from spcli.scenario.file_keys import Unit
from spcli.scenario.mortality import Values
from spcli.support.arrays import Floats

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
    """All the cells of a table, so that one measure and one choice of units hold for them all."""

    def __init__(self, runs: Sequence[AgeRun]) -> None:
        self.runs, self.series, self.keys = runs, runs[0].series, runs[0].keys

    @cached_property
    def numbers(self) -> Numbers:
        """Of their text, only the first series' is kept."""
        parts = [run.refuse_unread(run.numbers()) for run in self.runs]
        values, signed = np.hstack([each.values for each in parts]), np.hstack([each.signed for each in parts])
        return replace(parts[0], values=values, signed=signed)

    @property
    def falls(self) -> bool:
        """As survivors do."""
        readings = (run.as_survivors[0].values for run in self.runs)
        steps = np.hstack([np.diff(lx[lx > 0]) for lx in readings])
        return bool(steps.any() and steps.max() <= 0)

    def split(self, values: Floats) -> list[Strip]:
        parts = np.split(values, np.cumsum([len(run.rows) for run in self.runs]))
        return [Strip(run.series, run.first_age, part) for run, part in zip(self.runs, parts, strict=False)]

    def place(self, cell: int | np.intp) -> str:
        run, row = [(run, row) for run in self.runs for row in range(len(run.rows))][cell]
        return run.place(row) + f", column {run.series.name}" * (len(self.runs) > 1)

    def stated_units(self, what: str) -> Unit | None:
        """By the key, the columns' names or the cells' own signs."""
        series, numbers, key = self.series, self.numbers, self.keys.name("units")
        functions = (series.rows[0][each.place] for each in series.origin.columns if each.label.axis == "function")
        units = agreed(key, self.keys.unit, units_named(" ".join([series.name, *functions])))
        if units or not numbers.signed.any():
            return units
        for cell in np.flatnonzero(~numbers.signed & (np.abs(numbers.values) > 0)):
            raise InputError(f"{self.place(cell)}: {what} lacks the sign of other rows; add it, or set {key}")
        return "per-thousand" if "‰" in numbers.cells[0].as_py() else "percent"

    def values_advice(self, *choices: Values) -> str:
        return self.keys.advice("values", choices, [_MEANINGS[choice] for choice in choices])


def measure_of(cells: Pooled, notes: list[str]) -> Values:
    """By the key, the column's name or the title; else by the numbers, with a note; else it is asked."""
    series, keys, runs = cells.series, cells.keys, cells.runs
    if keys.values:
        return keys.values
    doubt = objection("life_table", [series.name, *series.origin.title.splitlines(), *series.origin.footnotes])
    symbols = {re.sub(r"\W", "", each.name): each for each in series.origin.columns}
    if symbols.get("Lx") is series.values and "Tx" in symbols and runs[0].numbers().values[0] not in RADIXES:
        doubt = f"beside Tx, column {series.name} holds years lived, not survivors; use the table's qx or lx"
    if doubt:
        raise InputError(f"{doubt}; only if that is not so, {cells.values_advice('lx' if cells.falls else 'qx')}")
    own = series.label.measure
    named = own or series.origin.label.measure
    # A title's word counts only if the numbers run the right way for it.
    if named in _MEANINGS and (own or cells.falls == (named in ("lx", "px"))):
        return named
    name = f"column {series.name}" if own else "its title"
    if named == "rate" and not (own and keys.column):
        raise InputError(f"{name} speaks of death rates, which may be of two kinds; {cells.values_advice('qx', 'mx')}")
    if named in ("improvement", "trend") or (named == "other" and not own):
        raise InputError(
            f"{name} suggests that these numbers are not mortality; use a life table or, if they are, "
            f"{cells.values_advice('lx' if cells.falls else 'qx')}"
        )
    inferred: Values = "qx"
    if cells.falls:
        # Life expectancies fall too, but from under a thousand.
        largest = [np.nanmax(run.numbers().values, initial=0) for run in runs]
        if max(largest) >= _LEAST_RADIX or any(run.as_survivors[0].values[0] in RADIXES for run in runs):
            inferred = "lx"
        elif len(runs[0].rows) > 2 and runs[0].ages[-1] > 30:
            advice = cells.values_advice("lx", "px") if largest[0] <= 1 else cells.values_advice("lx")
            raise InputError(
                f"column {series.name} falls with age, as death probabilities do not; "
                f"use another or, if it is mortality, {advice}"
            )
    if inferred == "lx" or (series.origin.columns and keys.column is None):
        notes.append(
            f"the life table does not say what it holds; it is read as {_MEANINGS[inferred]} (mortality.values)"
        )
    return inferred


def death_probabilities(cells: Pooled, measure: Values) -> tuple[list[Strip], Unit]:
    """From q, p or m, with NaN where a select table has no rate."""
    ages, series = np.hstack([run.ages for run in cells.runs]), cells.series

    def converted(units: Unit | None) -> AgeProfile:
        values = in_units(cells.numbers, units)
        if measure != "mx":
            return AgeProfile(ages, 1 - values if measure == "px" else values)
        is_possible = (values >= 0) & ((values <= 1) | (ages >= _CENTRAL_RATES_PASS_1_FROM_AGE))
        return AgeProfile(ages, np.where(is_possible, np.minimum(values / (1 + np.abs(values) / 2), 1), values))

    units, usual = cells.stated_units("q"), {each: converted(each) for each in _USUAL_UNITS}
    if not (units or usual["decimal"].fits or usual["decimal"].is_too_low):
        # A title may speak of another column, so it counts only where decimals make no sense.
        units = units_named(series.origin.title)
    others = sorted((each for each in usual if usual[each].fits), key=lambda each: usual[each].distance_from_usual)
    if not (series.origin.columns or cells.keys.unit) or units_named(series.name) or cells.numbers.signed.any():
        others = []  # the format, the name or the cells say what they are
    rates = converted(units)
    _refuse_outside(cells, rates, others)
    if measure == "qx" and rates.is_impossible and cells.falls:
        raise InputError(f"these numbers fall from {rates.qx[0]:g}, as q does not; {cells.values_advice('px', 'lx')}")
    _refuse_implausible(cells, rates, units, others)
    return cells.split(rates.qx), units or "decimal"


def _refuse_outside(cells: Pooled, rates: AgeProfile, other_units: list[str]) -> None:
    outside, fix = rates.outside, "correct it"
    if outside and cells.falls:
        fix += f" or, since the numbers only fall, {cells.values_advice('lx')}"
    elif other_units:
        fix += f", or {cells.keys.advice('units', other_units)}"
    if len(outside) > _MOST_ROWS_OUTSIDE:
        outside, fix = outside[:1], f"so are {len(outside) - 1} more; {fix}"
    refuse(f"{cells.place(cell)}: q = {rates.qx[cell]:g} is outside 0 to 1; {fix}" for cell in outside)


def _refuse_implausible(cells: Pooled, rates: AgeProfile, units: Unit | None, other_units: list[str]) -> None:
    keys, level, is_impossible = cells.keys, rates.too_high, rates.is_impossible
    if level and (is_impossible or units is None):
        choices = other_units if is_impossible else [*other_units, "decimal"]
        if not other_units:
            meant = f" or, if they are meant so, {keys.advice('units', choices)}" if choices else ""
            raise InputError(f"{level}, which is not plausible as mortality; use a life table{meant}")
        raise InputError(
            f"{level}, which is too high for a decimal; {keys.advice('units', choices)}; or use a life table"
        )
    if units not in (None, "decimal") and rates.is_too_low:
        fix = keys.advice("units", other_units) if other_units else "correct the file's units"
        raise InputError(f"in {units}, q is far lower than in any population; {fix}")
    if not keys.values and rates.falls_with_age:
        raise InputError(
            "these rates are lower in old age than at working ages, which is not plausible as mortality; "
            f"use a life table or, if they are meant so, {cells.values_advice('qx')}"
        )


def survivors(run: AgeRun) -> Strip:
    """A generation's column may open with zeros, for the years before the table began."""
    if run.series.label.year:
        run = run.part(int(np.argmax(run.as_survivors[0].values != 0)), len(run.rows))
    best, other = run.refuse_unread(run.as_survivors[0]).values, run.as_survivors[1].values
    refuse(run.survivor_problems(best))
    if not np.isnan(other).any() and not run.survivor_problems(other):
        for row in np.flatnonzero(np.abs(from_survivors(best) - from_survivors(other)) > 1e-12):
            row += best[row] == other[row]
            advice = run.keys.advice("decimal_mark", [".", ","])
            raise InputError(f"{run.place(row)}: lx could be {best[row]:g} or {other[row]:g}; {advice}")
    return Strip(run.series, run.first_age, best, are_survivors=True)
