"""Check a column of ages, and the death probabilities or survivors beside it."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spcli.market.files.conventions import DIVISORS
from spcli.market.files.rows import refuse
from spcli.reading.names import quoted
from spcli.reading.numbers import Numbers
from spcli.scenario.mortality import Units
from spcli.support.arrays import Floats

MAX_AGE = 150

_WORDED_AGE = re.compile(r"(\d{1,3}) ?(?:\+|(?:and|or|e) (?:over|older|more|oltre|più)|years?|ann[oi])")
_ONE_YEAR_BAND = re.compile(r"(\d{1,3}) ?[-\u2013] ?(\d{1,3})")


def whole_ages(numbers: Numbers, places: Sequence[str]) -> list[int]:
    """Ages written as 50, 50.0, 50-51 or 110+."""
    cells = numbers.cells.to_pylist()
    ages = [_age(cell, value) for cell, value in zip(cells, numbers.values.tolist(), strict=True)]
    bad = [row for row, age in enumerate(ages) if age is None]
    fix = "give single years of age, and remove totals and notes"
    refuse([f"{places[row]}: {quoted(cells[row])} is not an age; {fix}" for row in bad])
    return [age for age in ages if age is not None]


def _age(cell: str, number: float) -> int | None:
    text = unicodedata.normalize("NFKC", cell).lower()
    if (match := _WORDED_AGE.fullmatch(text)) or (
        (match := _ONE_YEAR_BAND.fullmatch(text)) and int(match[2]) == int(match[1]) + 1
    ):
        number = float(match[1])
    return int(number) if number.is_integer() and 0 <= number <= MAX_AGE else None


def rising_order(ages: Sequence[int], places: Sequence[str]) -> list[int]:
    """The rows in order of age, which must then run without a gap or a repeat."""
    order, problems = sorted(range(len(ages)), key=ages.__getitem__), []
    for before, row in pairwise(order):
        if ages[row] == ages[before]:
            problems.append(
                f"{places[row]}: age {ages[row]} is given already at {places[before]}; "
                "keep one, or tell the tables apart with a sex or year column"
            )
        elif ages[row] > ages[before] + 1:
            problems.append(f"{places[row]}: age {ages[row]} follows {ages[before]}; give a row for every age")
    refuse(problems)
    return order


def probabilities(numbers: Numbers, units: Units, places: Sequence[str]) -> Floats:
    """q as decimals; NaN stays NaN."""
    qx = np.where(numbers.signed, numbers.values, numbers.values / DIVISORS[units])
    outside = np.flatnonzero((qx < 0) | (qx > 1)).tolist()
    fix = "correct it"
    if units == "decimal" and not (qx < 0).any():
        fix += ', or set mortality.units to "percent" or "per-thousand"'
        if len(outside) > 5:
            outside, fix = outside[:1], f"so are {len(outside) - 1} more; {fix}"
    refuse([f"{places[row]}: q = {qx[row]:g} is outside 0 to 1; {fix}" for row in outside])
    return qx


def survivor_problems(lx: Floats, places: Sequence[str]) -> list[str]:
    problems = [f"{places[row]}: lx = {lx[row]:g} is negative; correct it" for row in np.flatnonzero(lx < 0).tolist()]
    problems += [
        f"{places[row + 1]}: lx rises from {lx[row]:g} to {lx[row + 1]:g}; survivors can only fall, so correct it"
        for row in np.flatnonzero(lx[1:] > lx[:-1]).tolist()
    ]
    if len(lx) < 2 or lx[0] == 0:
        problems.append(f"{places[0]}: survivors must start above 0 and cover two ages or more; correct the column")
    return problems


def from_survivors(lx: Floats) -> Floats:
    """q = 1 - l(x + 1) / l(x), and 1 once nobody is left. The last age has a q only in that case."""
    qx = 1 - np.divide(lx[1:], lx[:-1], out=np.zeros(len(lx) - 1), where=lx[:-1] > 0)
    return np.append(qx, 1.0) if lx[-1] == 0 else qx
