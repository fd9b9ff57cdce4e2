"""Read an improvement scale: yearly falls in q by age, or by age and calendar year."""

from functools import lru_cache
from typing import Any

import numpy as np

from spcli.errors import InputError, blaming
from spcli.market.files.life.choice import year_axis
from spcli.market.files.life.keys import Keys
from spcli.market.files.life.measures import pooled, stated_units
from spcli.market.files.life.reader import chosen_runs, single_years
from spcli.market.files.life.values import Run
from spcli.market.files.opening import opened
from spcli.market.generations import Scale
from spcli.market.mortality import ByAge
from spcli.reading.files import Version
from spcli.reading.names import listed
from spcli.scenario.mortality import MAX_IMPROVEMENT, Units
from spcli.support.arrays import Floats

# At single ages and years, mortality has moved by far more than is typical.
_LARGEST_FALL = 0.5
_USUAL_UNITS: tuple[Units, ...] = ("decimal", "percent")


@lru_cache(maxsize=64)
def read_scale(version: Version, keys: Keys, has_compounding: bool) -> tuple[Scale, dict[str, Any], tuple[str, ...]]:
    """The scale, what results record of it, and notes."""
    with blaming(version.path):
        document, notes = opened(version), list[str]()
        runs, inputs = chosen_runs(document, keys, notes)
        series = [run.series for run in runs]
        if series[0].is_select or (len(runs) > 1 and year_axis(series, keys) == "birth"):
            raise InputError("an improvement scale must be by age, or by age and calendar year; use another file")
        measure = series[0].label.measure or series[0].source.label.measure
        if series[0].label.measure in ("qx", "lx", "px", "mx"):
            raise InputError(f"column {series[0].values.name} is mortality, not its improvement; use another column")
        if measure == "trend" and not has_compounding:
            meanings = ["q falls by a factor 1 - r a year", "by a factor exp(-r), as in the DAV and AVÖ tables"]
            advice = keys.either("compounding", ["annual", "continuous"], meanings)
            raise InputError(f"a trend may be a rate or an exponent; {advice}")
        years = single_years(series) if len(runs) > 1 else [0]
        if sorted(years) != list(range(min(years), max(years) + 1)):
            raise InputError(f"the scale's years are {listed(sorted(years))}; give a column for every year")
        falls, units = _falls(runs, keys)
        columns = {
            year: ByAge(document.name, run.first_age, tuple(rates.tolist()))
            for year, run, rates in zip(years, runs, falls, strict=True)
        }
        scale = Scale(document.name, min(years) or None, tuple(columns[year] for year in sorted(columns)))
    inputs = {key: value for key, value in inputs.items() if key != "year"} | {"units": units}
    if scale.first_year:
        inputs["first_year"] = scale.first_year
        notes.append(f"the improvement scale ends in {max(years)}, whose rates hold for all later years")
    inputs["first_ages"] = [column.first_age for column in scale.columns]
    return scale, inputs | {"rates": [list(column.qx) for column in scale.columns]}, tuple(notes)


def _falls(runs: list[Run], keys: Keys) -> tuple[list[Floats], Units]:
    cells = pooled(runs, keys)

    def fits(units: Units) -> bool:
        sizes = np.abs(cells.in_units(units))
        return bool(np.median(sizes) <= MAX_IMPROVEMENT and sizes.max() < _LARGEST_FALL)

    units = stated_units(cells, keys, "the rate") or "decimal"
    if not fits(units):
        others = [each for each in _USUAL_UNITS if fits(each)] if units == "decimal" else []
        raise InputError(
            f"these numbers reach {np.abs(cells.in_units(units)).max():g}, too much for a year's fall in mortality; "
            "give the falls themselves (0.015, not the factor 0.985)"
            + (f" or, if they are falls in percent, {keys.either('units', others)}" if others else "")
        )
    return cells.split(cells.in_units(units)), units
