"""Read a life table from a file, whatever its layout."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from spcli.errors import InputError, blaming
from spcli.market.files.life import plausible, soa
from spcli.market.files.life.choice import chosen, spans_years, year_axis
from spcli.market.files.life.grid import find_grid
from spcli.market.files.life.keys import Keys
from spcli.market.files.life.labels import read_label
from spcli.market.files.life.measures import (
    death_probabilities,
    from_survivors,
    measure_of,
    survivors,
)
from spcli.market.files.life.selection import Strip, select_table
from spcli.market.files.life.series import Series, list_series
from spcli.market.files.life.values import Run, read_runs
from spcli.market.files.opening import identity, opened
from spcli.market.generations import ByYear
from spcli.market.mortality import ByAge, LifeRecord, LifeTable
from spcli.reading.document import Document
from spcli.reading.files import Version
from spcli.reading.names import listed, normalised

_WANTED = "a life table's columns; name them age, and qx or lx"
_PUBLISHERS = {
    "ISTAT life table": {"sopravviventi"},
    "Human Mortality Database life table": {"year", "age", "mx", "qx", "ax"},
    "US Social Security life table": {"year", "x", "q_x", "l_x"},
}


@lru_cache(maxsize=256)
def read_life_table(version: Version, keys: Keys) -> LifeRecord:
    with blaming(version.path):
        document, notes = opened(version), list[str]()
        runs, inputs = chosen_runs(document, keys, notes)
        series, measure = [run.series for run in runs], measure_of(runs, keys, notes)
        if measure == "lx":
            strips, units = [Strip(run.series, *survivors(run, keys)) for run in runs], "survivors"
            notes += _unread_columns(series[0], keys)
        else:
            rates, units = death_probabilities(runs, measure, keys, notes)
            strips = [Strip(run.series, run.first_age, qx) for run, qx in zip(runs, rates, strict=True)]
        table: LifeTable
        if spans_years(series, keys):
            table = _by_year(strips, measure == "lx", keys, document.name, notes)
            inputs.pop("year", None)
        elif series[0].is_select:
            table = select_table(strips, measure == "lx", keys, document.name, notes)
        else:
            table = _by_age(strips[0], measure == "lx", document.name)
        inputs |= {"units": units} | ({} if measure in ("qx", "lx") else {"values": measure})
        return LifeRecord(table, inputs, tuple(dict.fromkeys(notes)))


def chosen_runs(document: Document, keys: Keys, notes: list[str]) -> tuple[list[Run], dict[str, Any]]:
    """The chosen table's series, and what results record of where they came from."""
    if file := soa.parsed(document):
        table = chosen(soa.list_series(file, keys), keys, notes)
        inputs = identity(document, file.layout, keys.sheet, name=file.name or None)
    else:
        notes += document.notes
        table = chosen(_series(document, keys.sheet, keys.rows, keys.section), keys, notes)
        sheets, names = {each.source.sheet for each in table}, dict.fromkeys(each.values.name for each in table)
        inputs = identity(
            document, _layout(table[0]), sheets.pop() if len(sheets) == 1 else None, column=listed(names, 4)
        )
    whose = {"sex": table[0].label.sex, "year": table[0].label.year}
    return read_runs(table, keys, document.name, notes), inputs | {key: value for key, value in whose.items() if value}


@lru_cache(maxsize=4)
def _series(document: Document, sheet: str | None, rows: tuple[tuple[str, str], ...], section: str) -> list[Series]:
    grids = [grid for readings in document.readings(sheet, f"{section}.sheet") if (grid := find_grid(readings))]
    if not grids:
        for header in document.headers(_names_ages_and_values, sheet)[:1]:
            raise InputError(f"no ages below the header ({header.sheet.place(header.row.line)}); export the file again")
    if not grids or document.is_markup:
        raise document.no_header(_WANTED)
    found, errors = [], []
    for grid in grids:
        try:
            found += list_series(grid, document.name, rows, section)
        except InputError as error:
            errors.append((grid.evidence, error))
    # A sheet that fails may be the one that is meant, unless it is a poorer candidate than another.
    for evidence, fault in errors:
        if not found or (not rows and evidence >= max(each.source.evidence for each in found)):
            raise fault
    return found


def _names_ages_and_values(names: Sequence[str]) -> bool:
    labels = [read_label(name) for name in names]
    return any(label.axis == "age" for label in labels) and any(label.measure for label in labels)


def _by_age(strip: Strip, are_survivors: bool, name: str) -> ByAge:
    qx = from_survivors(strip.values) if are_survivors else strip.values
    if are_survivors and plausible.impossible(strip.first_age + np.arange(len(qx)), qx):
        raise InputError("as survivors, these numbers halve every year, which is not plausible; use a life table")
    return ByAge(name, strip.first_age + (strip.series.label.offset or 0), tuple(qx.tolist()))


def _by_year(strips: list[Strip], are_survivors: bool, keys: Keys, name: str, notes: list[str]) -> ByYear:
    series = [strip.series for strip in strips]
    if series[0].is_select:
        raise InputError("rates by both duration and year are read for one year only; set mortality.year to it")
    tables = dict(zip(single_years(series), (_by_age(strip, are_survivors, name) for strip in strips), strict=True))
    by_birth = year_axis(series, keys) == "birth"
    if keys.year_axis is None:
        kind = "years of birth" if by_birth else "calendar years, followed along each generation's diagonal"
        notes.append(f"the life table's years are read as {kind} (mortality.year_axis)")
    return ByYear(name, by_birth, tuple(sorted(tables)), tuple(tables[year] for year in sorted(tables)))


def single_years(series: list[Series]) -> list[int]:
    years = [str(each.label.year) for each in series]
    if periods := [year for year in years if not year.isdigit()]:
        raise InputError(
            f"a generation cannot be followed through periods such as {periods[0]}; "
            "give single years, or pick one period with mortality.year"
        )
    return [int(year) for year in years]


def _unread_columns(series: Series, keys: Keys) -> list[str]:
    """Survivors are rounded, so a column of q under a name that is not known would be the better choice."""
    columns = series.source.columns
    unknown = [each.name for each in columns if each.parts and each.label.says_nothing]
    if keys.column or not unknown or series.label.measure is None:
        return []
    return [f"q is worked out from the survivors; if one of {listed(unknown)} holds q, name it in mortality.column"]


def _layout(series: Series) -> str:
    if "national life tables" in series.source.title.lower():
        return "ONS national life table"
    names = {normalised(part) for column in series.source.columns for part in column.parts}
    return next((name for name, marks in _PUBLISHERS.items() if marks <= names), "table of ages")
