"""Read an improvement scale: yearly falls in q by age, or by age and calendar year."""

from functools import lru_cache
from pathlib import Path

import numpy as np

from spcli.errors import InputError, blaming
from spcli.reading.cells.document import opened
from spcli.reading.life.choice import year_axis
from spcli.reading.life.keys import Keys
from spcli.reading.life.measures import Pooled
from spcli.reading.life.reader import LifeFile, chosen_table, single_year
from spcli.reading.life.strips import Strip
from spcli.reading.units import in_units
from spcli.scenario.file_keys import Unit
from spcli.scenario.mortality import MAX_IMPROVEMENT
from spcli.support.files import Version
from spcli.support.names import listed

# At single ages and years, mortality has moved by far more than is typical.
_LARGEST_FALL = 0.5


@lru_cache(maxsize=64)
def read_scale(version: Version, keys: Keys) -> LifeFile:
    with blaming(version.path):
        cells, inputs, notes = chosen_table(opened(version), keys)
        first, *others = series = [run.series for run in cells.runs]
        if first.is_select or (others and year_axis(series, keys) == "birth"):
            raise InputError("an improvement scale must be by age, or by age and calendar year; use another file")
        if first.label.measure in ("qx", "lx", "px", "mx"):
            raise InputError(f"column {first.name} is mortality, not its improvement; use another column")
        if (first.label.measure or first.origin.label.measure) == "trend" and not keys.compounding:
            meanings = ["q falls by a factor 1 - r a year", "by a factor exp(-r), as in the DAV and AVÖ tables"]
            advice = keys.advice("compounding", ["annual", "continuous"], meanings)
            raise InputError(f"a trend may be a rate or an exponent; {advice}")
        years = list(map(single_year, series)) if others else [0]
        if sorted(years) != list(range(min(years), max(years) + 1)):
            raise InputError(f"the scale's years are {listed(sorted(years))}; give a column for every year")
        falls, inputs["units"] = _falls(cells)
    tables = {}
    for year, run, strip in sorted(zip(years, cells.runs, falls, strict=True)):
        # A first row such as "<= 20" holds for the younger ages too.
        youngest = run.rows[0][run.series.ages.place] if run.series.ages else ""
        younger = run.first_age * youngest.startswith(("<=", "\u2264"))
        tables[year] = run.first_age - younger, tuple(np.pad(strip.values, (younger, 0), "edge").tolist())
    inputs.pop("year", None)
    if others:
        inputs["first_year"] = min(years)
        notes.append(f"the improvement scale ends in {max(years)}, whose rates hold for all later years")
    inputs["first_ages"] = [age for age, _ in tables.values()]
    inputs["rates"] = [list(rates) for _, rates in tables.values()]
    return LifeFile(Path(version.path).name, tables, inputs, tuple(notes))


def _falls(cells: Pooled) -> tuple[list[Strip], Unit]:
    def fits(units: Unit) -> bool:
        sizes = np.abs(in_units(cells.numbers, units))
        return bool(np.median(sizes) <= MAX_IMPROVEMENT and sizes.max() < _LARGEST_FALL)

    keys, units = cells.keys, cells.stated_units("the rate") or "decimal"
    values = in_units(cells.numbers, units)
    if not fits(units):
        otherwise = f" or, if they are falls in percent, {keys.advice('units', ['percent'])}"
        raise InputError(
            f"these numbers reach {np.abs(values).max():g}, too much for a year's fall in mortality; "
            "give the falls themselves (0.015, not the factor 0.985)"
            + otherwise
            * (units == "decimal" and fits("percent"))
        )
    # Mortality improves. Some publish that as a fall above 0, and others as a change below it.
    if np.sign(values).sum() < 0 and not keys.quoted:
        meanings = ["-0.02 lowers q by 2% a year", "it raises q, and mortality really worsens"]
        advice = keys.advice("quoted", ["change", "fall"], meanings)
        raise InputError(f"the scale is mostly below 0, so by its sign mortality would worsen each year; {advice}")
    return cells.split(-values if keys.quoted == "change" else values), units
