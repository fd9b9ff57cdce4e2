"""Read a life table from a file, whatever its layout."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from spcli.errors import InputError, blaming
from spcli.reading.cells.document import Document, opened
from spcli.reading.life import soa
from spcli.reading.life.choice import chosen, spans_years, year_axis
from spcli.reading.life.grid import find_grid, names_ages_and_values, placed_by_keys
from spcli.reading.life.keys import Keys
from spcli.reading.life.measures import Pooled, death_probabilities, measure_of, survivors
from spcli.reading.life.plausible import AgeProfile
from spcli.reading.life.selection import SelectRates, select_table
from spcli.reading.life.series import Series, list_series
from spcli.reading.life.strips import Rates, Strip
from spcli.reading.life.values import read_runs
from spcli.reading.market_table import identity
from spcli.reading.place import find_headers
from spcli.reading.words import mentions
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
        cells, inputs, notes = chosen_table(opened(version), keys)
        series, measure = [run.series for run in cells.runs], measure_of(cells, notes)
        if measure == "lx":
            strips, inputs["units"] = list(map(survivors, cells.runs)), "survivors"
            # Survivors are rounded, so a column of q under a name that is not known would be the better choice.
            unknown = listed(each.name for each in series[0].origin.columns if each.parts and each.label.says_nothing)
            if unknown and series[0].label.measure and not keys.column:
                notes.append(
                    f"q is worked out from the survivors; if one of {unknown} holds q, name it in mortality.column"
                )
        else:
            strips, inputs["units"] = death_probabilities(cells, measure)
        if measure in ("px", "mx"):
            inputs["values"] = measure
        if measure == "mx":
            notes.append("the life table holds central death rates m, which are converted by q = m / (1 + m / 2)")
        select, by_birth = None, year_axis(series, keys) == "birth"
        if spans_years(series, keys):
            if series[0].is_select:
                raise InputError("rates by both duration and year are read for one year only; set mortality.year to it")
            tables = dict(sorted((single_year(strip.series), _by_age(strip)) for strip in strips))
            kind = "years of birth" if by_birth else "calendar years, followed along each generation's diagonal"
            notes += [f"the life table's years are read as {kind} (mortality.year_axis)"] * (keys.year_axis is None)
            inputs.pop("year", None)
        elif series[0].is_select:
            select, ultimate = select_table(strips, keys, notes)
            tables = {0: ultimate} if ultimate else {}
        else:
            tables = {0: _by_age(strips[0])}
        return LifeFile(Path(version.path).name, tables, inputs, tuple(dict.fromkeys(notes)), select, by_birth)


def chosen_table(document: Document, keys: Keys) -> tuple[Pooled, dict[str, Any], list[str]]:
    """Its cells, what results record of where they came from, and notes."""
    for_everyone, notes = keys.model_copy(update={"sex": None, "year": None}), list[str]()
    if (blocks := soa.parsed(document, for_everyone)) is not None:
        table = chosen(soa.list_series(blocks, keys, document.is_markup), keys, notes)
        words = [name := blocks[0].facts["tablename"], *(each.facts["tabledescription"] for each in blocks)]
        inputs = identity(document, "SOA XTbML" if document.is_markup else "SOA table", keys.sheet, name=name or None)
    else:
        notes += document.notes
        first, *_ = table = chosen(_series(document, for_everyone), keys, notes)
        sheets, names = {each.origin.sheet for each in table}, dict.fromkeys(each.name for each in table)
        inputs = identity(document, _layout(first), sheets.pop() if len(sheets) == 1 else None, column=listed(names, 4))
        words = [first.origin.title, first.origin.sheet or "", *names, first.ages.name if first.ages else ""]
    says_nearest = any(mentions("nearest_birthday", normalised(text[:5000])) for text in words)
    whose = {"sex": table[0].label.sex, "year": table[0].label.year, "ages": "not by last birthday" * says_nearest}
    inputs |= {key: value for key, value in whose.items() if value}
    return Pooled(read_runs(table, keys, document.name, notes)), inputs, notes


@lru_cache(maxsize=4)
def _series(document: Document, keys: Keys) -> list[Series]:
    placed = placed_by_keys(document, keys)
    tiers = list(document.tiers(keys)) if placed is None else [[[each] for each in placed]]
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
        if not found or (not keys.selection and evidence >= max(each.origin.evidence for each in found)):
            raise fault
    return found


def _by_age(strip: Strip) -> Rates:
    if strip.are_survivors and AgeProfile(strip.ages[: len(strip.qx)], strip.qx).is_impossible:
        raise InputError("as survivors, these numbers halve every year, which is not plausible; use a life table")
    return strip.moved(strip.series.label.offset or 0).rates


def single_year(series: Series) -> int:
    if not (year := str(series.label.year)).isdigit():
        raise InputError(
            f"a generation cannot be followed through periods such as {year}; "
            "give single years, or pick one period with mortality.year"
        )
    return int(year)


def _layout(series: Series) -> str:
    if "national life tables" in series.origin.title.lower():
        return "ONS national life table"
    names = {normalised(part) for column in series.origin.columns for part in column.parts}
    return next((name for name, marks in _PUBLISHERS.items() if marks <= names), "table of ages")
