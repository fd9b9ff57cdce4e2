"""A scenario's `[mortality]`, as a life table."""

from dataclasses import replace
from typing import Any

from spcli.errors import InputError
from spcli.market.generations import ByYear, Improved, Scale
from spcli.market.mortality import (
    ISTAT_CREDIT,
    ByAge,
    ByPolicyYear,
    LifeRecord,
    NoDeaths,
    SelectAndUltimate,
    born_in,
    is_generational,
    istat_2025,
    likely_birth_year,
)
from spcli.scenario.file_keys import FileKeys
from spcli.scenario.mortality import AGE_ROUNDING, Mortality
from spcli.scenario.schema import Scenario

_KEYS_FOR_FILES = (*FileKeys.model_fields, "column", "values", "first_age")
_AGES_OF_A_FLAT_SCALE = 400


def load_life_table(scenario: Scenario) -> LifeRecord:
    """A generational table may come without a year of birth, for a book to give it one."""
    terms, life = scenario.mortality, _base_table(scenario)
    if terms.improvement and terms.needs_age:
        life = _improved(life, scenario)
    if not is_generational(life.table):
        return life
    year, notes = terms.birth_year, life.notes
    today, contract = scenario.book.valuation_date, scenario.contract
    if year is None and today and contract.issue_age is not None:
        year = likely_birth_year(today, contract.issue_age - AGE_ROUNDING[terms.age_basis], contract.elapsed)
        notes += (f"the birth year is taken as {year}, from the age and the valuation date (mortality.birth_year)",)
    if year is None:
        return life
    return LifeRecord(born_in(life.table, year - terms.age_shift), life.inputs | {"birth_year": year}, notes)


def _base_table(scenario: Scenario) -> LifeRecord:
    terms = scenario.mortality
    if terms.qx_by_age is not None:
        table = ByAge("mortality.qx_by_age", terms.first_age or 0, terms.qx_by_age)
        return LifeRecord(table, {"source": "qx_by_age in the scenario"})
    if terms.table is None:
        return LifeRecord(ByPolicyYear(terms.qx or ()), {"source": "qx in the scenario"})
    if terms.table == "none":
        return LifeRecord(NoDeaths(), {"source": "none"})
    if terms.table == "istat-2025":
        if str(terms.year or 2025) != "2025":
            raise InputError(f"mortality.year is {terms.year}, but istat-2025 is for 2025; remove it, or use a file")
        sex = terms.sex or "all"
        return LifeRecord(istat_2025(sex), {"source": ISTAT_CREDIT, "sex": sex, "year": "2025"})
    # Imported here, as they bring in pyarrow.
    from spcli.reading.cells.document import version_of
    from spcli.reading.life.keys import Keys
    from spcli.reading.life.reader import read_life_table

    version = version_of(scenario.located(terms.table), "mortality.table", ', or "istat-2025" or "none"')
    file = read_life_table(version, Keys.of(terms, terms))
    tables = tuple(ByAge(file.name, *rates) for rates in file.tables.values())
    if file.select:
        return LifeRecord(SelectAndUltimate(file.name, *file.select, next(iter(tables), None)), file.inputs, file.notes)
    whole = tables[0] if 0 in file.tables else ByYear(file.name, file.by_birth, tuple(file.tables), tables)
    return LifeRecord(whole, file.inputs, file.notes)


def _improved(life: LifeRecord, scenario: Scenario) -> LifeRecord:
    terms = scenario.mortality.improvement
    assert terms is not None
    if is_generational(life.table):
        raise InputError(
            "mortality.improvement: the life table is generational, so it improves already; "
            "remove [mortality.improvement], or use a table of one period"
        )
    inputs: dict[str, Any] = {"base_year": terms.base_year, "compounding": terms.compounding or "annual"}
    notes = life.notes
    if terms.table is None:
        scale = Scale("the rate", None, (ByAge("the rate", 0, (terms.rate or 0.0,) * _AGES_OF_A_FLAT_SCALE),))
        inputs["rate"] = terms.rate
    else:
        from spcli.reading.cells.document import version_of
        from spcli.reading.life.keys import Keys
        from spcli.reading.life.scales import read_scale

        version = version_of(scenario.located(terms.table), "mortality.improvement.table")
        file = read_scale(version, Keys.of(scenario.mortality, terms))
        columns, read = tuple(ByAge(file.name, *rates) for rates in file.tables.values()), file.inputs
        scale = Scale(file.name, min(file.tables) or None, columns)
        if {life.inputs.get("sex"), read.get("sex")} == {"male", "female"}:
            raise InputError(
                f"mortality.improvement.table: the scale is {read['sex']}, but the life table is "
                f"{life.inputs['sex']}; use the scale for the same sex"
            )
        inputs, notes = inputs | read, notes + file.notes
    table = Improved(life.table, terms.base_year, scale, terms.compounding == "continuous")
    recorded = {f"improvement_{key}": value for key, value in inputs.items()}
    return replace(life, table=table, inputs=life.inputs | recorded, notes=tuple(dict.fromkeys(notes)))


def idle_key_notes(life: LifeRecord, terms: Mortality) -> list[str]:
    """Not errors, because `extends` hands these keys on when it swaps the table."""
    if terms.table == "none":
        return []
    base = life.table.base if isinstance(life.table, Improved) else life.table
    notes = [
        f"the mortality table states no {key}, so mortality.{key} = {getattr(terms, key)} has no effect"
        for key in ("sex", "year")
        if getattr(terms, key) is not None and key not in life.inputs and f"improvement_{key}" not in life.inputs
    ]

    def idle(reason: str, *keys: str) -> list[str]:
        stated = (key for key in keys if getattr(terms, key) is not None)
        return [f"the mortality table {reason}, so mortality.{key} has no effect" for key in stated]

    if not isinstance(base, SelectAndUltimate) and terms.select is not False:
        notes += idle("has no select rates", "select", "select_ages", "ultimate_ages")
    if not is_generational(life.table):
        notes += idle("is the same for every generation", "birth_year", "year_axis")
    if "path" not in life.inputs:
        notes += idle("is not a file", *(key for key in _KEYS_FOR_FILES if key != "first_age" or not terms.qx_by_age))
    return notes
