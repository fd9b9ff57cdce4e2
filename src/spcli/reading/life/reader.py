"""Read a life table from a file, whatever its layout."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from spcli.errors import InputError, blaming
from spcli.reading.cells.document import Document, opened
from spcli.reading.life import plausible, soa
from spcli.reading.life.choice import chosen, spans_years, year_axis
from spcli.reading.life.grid import find_grid, names_ages_and_values, placed_by_keys
from spcli.reading.life.keys import Keys
from spcli.reading.life.measures import death_probabilities, from_survivors, measure_of, survivors
from spcli.reading.life.selection import Rates, SelectRates, Strip, select_table
from spcli.reading.life.series import Series, list_series
from spcli.reading.life.values import Run, read_runs
from spcli.reading.place import find_headers
from spcli.reading.source import identity
from spcli.reading.words import mentions
from spcli.scenario.file_keys import Unit
from spcli.support.files import Version
from spcli.support.names import listed, normalised

_WANTED = "a life table's columns; name them age, and qx or lx"
_PUBLISHERS = {
    "ISTAT life table": {"sopravviventi"},
    "Human Mortality Database life table": {"year", "age", "mx", "qx", "ax"},
    "US Social Security life table": {"year", "x", "q_x", "l_x"},
}


@dataclass(frozen=True, eq=False)
class LifeFile:
    name: str
    tables: dict[int, Rates]
    """By year, or under 0 if there is one table for all years."""
    inputs: dict[str, Any]
    notes: tuple[str, ...]
    select: SelectRates | None = None
    by_birth: bool = False


@lru_cache(maxsize=256)
def read_life_table(version: Version, keys: Keys) -> LifeFile:
    with blaming(version.path):
        document, notes = opened(version), list[str]()
        runs, inputs = chosen_runs(document, keys, notes)
        series, measure = [run.series for run in runs], measure_of(runs, keys, notes)
        units: Unit
        if measure == "lx":
            strips, units = [Strip(run.series, *survivors(run, keys)) for run in runs], "survivors"
            notes += _unread_columns(series[0], keys)
        else:
            rates, units = death_probabilities(runs, measure, keys, notes)
            strips = [Strip(run.series, run.first_age, qx) for run, qx in zip(runs, rates, strict=True)]
        select, by_birth = None, year_axis(series, keys) == "birth"
        if spans_years(series, keys):
            if series[0].is_select:
                raise InputError("rates by both duration and year are read for one year only; set mortality.year to it")
            tables = dict(zip(single_years(series), (_by_age(strip, measure == "lx") for strip in strips), strict=True))
            kind = "years of birth" if by_birth else "calendar years, followed along each generation's diagonal"
            notes += [f"the life table's years are read as {kind} (mortality.year_axis)"] * (keys.year_axis is None)
            inputs.pop("year", None)
        elif series[0].is_select:
            select, ultimate = select_table(strips, measure == "lx", keys, notes)
            tables = {0: ultimate} if ultimate else {}
        else:
            tables = {0: _by_age(strips[0], measure == "lx")}
        inputs |= {"units": units} | ({} if measure in ("qx", "lx") else {"values": measure})
        said = tuple(dict.fromkeys(notes))
        return LifeFile(document.name, dict(sorted(tables.items())), inputs, said, select, by_birth)


def chosen_runs(document: Document, keys: Keys, notes: list[str]) -> tuple[list[Run], dict[str, Any]]:
    """The chosen table's series, and what results record of where they came from."""
    for_everyone = keys.model_copy(update={"sex": None, "year": None})
    if (blocks := soa.parsed(document, for_everyone)) is not None:
        table = chosen(soa.list_series(blocks, keys, document.is_markup), keys, notes)
        words = [name := blocks[0].fact("tablename"), *(each.fact("tabledescription") for each in blocks)]
        inputs = identity(document, "SOA XTbML" if document.is_markup else "SOA table", keys.sheet, name=name or None)
    else:
        notes += document.notes
        first, *_ = table = chosen(_series(document, for_everyone), keys, notes)
        sheets, names = {each.source.sheet for each in table}, dict.fromkeys(each.values.name for each in table)
        inputs = identity(document, _layout(first), sheets.pop() if len(sheets) == 1 else None, column=listed(names, 4))
        words = [first.source.title, first.source.sheet or "", *names, first.ages.name if first.ages else ""]
    says_nearest = any(mentions("nearest_birthday", normalised(text[:5000])) for text in words)
    whose = {"sex": table[0].label.sex, "year": table[0].label.year, "ages": "not by last birthday" * says_nearest}
    return read_runs(table, keys, document.name, notes), inputs | {key: value for key, value in whose.items() if value}


@lru_cache(maxsize=4)
def _series(document: Document, keys: Keys) -> list[Series]:
    placed = placed_by_keys(document, keys)
    tiers = list(document.tiers(keys.sheet, keys.name("sheet"))) if placed is None else [[[each] for each in placed]]
    if document.encoding:  # a text file is one sheet, and every separator is tried
        tiers = [[[split for sheets in tiers for readings in sheets for split in readings]]]
    grids = next(filter(None, ([grid for each in sheets if (grid := find_grid(each))] for sheets in tiers)), [])
    for header in [] if grids else find_headers(document, names_ages_and_values, keys)[:1]:
        raise InputError(f"no ages below the header ({header.place}); export the file again")
    if not grids or document.is_markup:
        raise document.no_header(_WANTED, keys.section)
    found, errors = [], []
    for grid in grids:
        try:
            found += list_series(grid, document.name, keys)
        except InputError as error:
            errors.append((grid.evidence, error))
    # A sheet that fails may be the one that is meant, unless it is a poorer candidate than another.
    for evidence, fault in errors:
        if not found or (not keys.selection and evidence >= max(each.source.evidence for each in found)):
            raise fault
    return found


def _by_age(strip: Strip, are_survivors: bool) -> Rates:
    qx = from_survivors(strip.values) if are_survivors else strip.values
    if are_survivors and plausible.impossible(strip.first_age + np.arange(len(qx)), qx):
        raise InputError("as survivors, these numbers halve every year, which is not plausible; use a life table")
    return strip.first_age + (strip.series.label.offset or 0), tuple(qx.tolist())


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
