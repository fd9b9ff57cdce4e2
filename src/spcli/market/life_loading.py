"""A scenario's `[mortality]`, as a life table."""

from spcli.errors import InputError
from spcli.market.mortality import (
    ISTAT_CREDIT,
    ByPolicyYear,
    LifeRecord,
    NoDeaths,
    SelectAndUltimate,
    istat_2025,
)
from spcli.scenario.mortality import Mortality
from spcli.scenario.schema import Scenario

_KEYS_FOR_FILES = ("sheet", "column", "units", "first_age", "decimal_mark")


def load_life_table(scenario: Scenario) -> LifeRecord:
    terms = scenario.mortality
    if terms.table is None:
        return LifeRecord(ByPolicyYear(terms.qx or ()), {"source": "qx in the scenario"})
    if terms.table == "none":
        return LifeRecord(NoDeaths(), {"source": "none"})
    if terms.table == "istat-2025":
        if str(terms.year or 2025) != "2025":
            raise InputError(f"mortality.year is {terms.year}, but istat-2025 is for 2025; remove it, or use a file")
        sex = terms.sex or "all"
        return LifeRecord(istat_2025(sex), {"source": ISTAT_CREDIT, "sex": sex, "year": "2025"})
    from spcli.market.files.life_file import read_life_table
    from spcli.market.files.opening import version_of

    version = version_of(scenario.located(terms.table), "mortality.table", ', or "istat-2025" or "none"')
    # Stresses vary these two, and need not read the file again.
    return read_life_table(version, terms.model_copy(update={"scale": 1.0, "age_shift": 0}))


def idle_key_notes(life: LifeRecord, terms: Mortality) -> list[str]:
    """Not errors, because `extends` hands these keys on when it swaps the table."""
    if terms.table == "none":
        return []
    notes = [
        f"the mortality table states no {key}, so mortality.{key} = {getattr(terms, key)} has no effect"
        for key in ("sex", "year")
        if getattr(terms, key) is not None and key not in life.inputs
    ]
    if terms.select and not isinstance(life.table, SelectAndUltimate):
        notes.append("the mortality table has no select rates, so mortality.select has no effect")
    if "path" not in life.inputs:
        idle = [key for key in _KEYS_FOR_FILES if getattr(terms, key) is not None]
        notes += [f"the mortality table is not a file, so mortality.{key} has no effect" for key in idle]
    return notes
