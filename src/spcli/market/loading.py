"""A scenario's curve and life table, read into memory."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spcli.errors import InputError, blaming
from spcli.market.curves import CurveRecord, DiscountCurve, Interpolated, Svensson, Unshifted, continuous_rates
from spcli.market.model import resolve_model
from spcli.market.mortality import (
    ISTAT_CREDIT,
    Adjusted,
    ByPolicyYear,
    LifeRecord,
    LifeTable,
    NoDeaths,
    SelectAndUltimate,
    istat_2025,
)
from spcli.reading.files import anchored
from spcli.scenario.market import FileCurve, FlatCurve, Mortality, SvenssonCurve, ZeroCurve
from spcli.scenario.schema import Scenario

_KEYS_FOR_FILES = ("sheet", "column", "units", "first_age", "decimal_mark")


@dataclass(frozen=True)
class Market:
    """Holds no open file and pickles, so it can go to a worker that has no shared disk."""

    curve: DiscountCurve
    life_table: LifeTable
    inputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For "curve" and "mortality": what was read, as JSON values. Results record it."""
    notes: tuple[str, ...] = ()
    """Choices made for the user, such as the date taken from a file. Commands print them."""


def load_market(scenario: Scenario) -> Market:
    """Files are parsed once and remembered until they change. The problems of both come in one report."""
    with blaming(scenario.source):
        try:
            curve = _curve(scenario)
        except InputError as curve_error:
            try:
                _life_table(scenario)
            except InputError as life_error:
                raise InputError(*_with_source(curve_error), *_with_source(life_error)) from None
            raise
        life = _life_table(scenario)
    terms, table = scenario.mortality, life.table
    inputs = {"curve": dict(curve.inputs), "mortality": life.inputs | table.values()}
    notes = (*curve.notes, *_extrapolation_notes(curve, scenario), *life.notes, *_idle_key_notes(life, terms))
    if terms.scale == 1 and terms.age_shift == 0:
        return Market(curve.curve, table, inputs, notes)
    inputs["mortality"] |= {"scale": terms.scale, "age_shift": terms.age_shift}
    return Market(curve.curve, Adjusted(table, terms.scale, terms.age_shift), inputs, notes)


def _with_source(error: InputError) -> list[str]:
    return [f"{error.source}: {problem}" if error.source else problem for problem in error.problems]


def _located(path: str, scenario: Scenario) -> Path:
    """`load` anchors paths, but a sweep or `updated` can set a relative one afterwards."""
    return anchored(path, Path(scenario.source or "").parent)


def _curve(scenario: Scenario) -> CurveRecord:
    terms = scenario.curve
    inputs = {"source": terms.kind}
    if isinstance(terms, SvenssonCurve):
        curve = Svensson(terms.beta0, terms.beta1, terms.beta2, terms.beta3, terms.tau1, terms.tau2)
        return CurveRecord(curve, inputs)
    if isinstance(terms, FlatCurve):
        return CurveRecord(Interpolated((1.0,), continuous_rates([terms.rate], terms.compounding)), inputs)
    if isinstance(terms, ZeroCurve):
        rates = continuous_rates(terms.rates, terms.compounding)
        return CurveRecord(Interpolated(terms.maturities, rates), inputs, reach=terms.maturities[-1])
    if isinstance(terms, FileCurve):
        # Imported here, as it brings in pyarrow.
        from spcli.market.files.curve_file import read_curve
        from spcli.market.files.opening import version_of

        return read_curve(version_of(_located(terms.path, scenario), "curve.path"), terms)
    return CurveRecord(Unshifted(resolve_model(scenario.model).rate), inputs)


def _life_table(scenario: Scenario) -> LifeRecord:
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

    version = version_of(_located(terms.table, scenario), "mortality.table", ', or "istat-2025" or "none"')
    # Stresses vary these two, and need not read the file again.
    return read_life_table(version, terms.model_copy(update={"scale": 1.0, "age_shift": 0}))


def _extrapolation_notes(curve: CurveRecord, scenario: Scenario) -> tuple[str, ...]:
    horizon = scenario.contract.term - scenario.contract.elapsed
    if horizon <= curve.reach + 1e-9:
        return ()
    how = "its last forward rate" if isinstance(curve.curve, Interpolated) else "the Svensson formula"
    return (f"the curve ends at {curve.reach:g} years; {how} carries it on to year {horizon:g}",)


def _idle_key_notes(life: LifeRecord, terms: Mortality) -> list[str]:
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
