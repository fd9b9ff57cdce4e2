"""A scenario's `[curve]`, as a discount curve."""

import math
from dataclasses import asdict, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from spcli.errors import InputError, blaming
from spcli.market.bootstrap import par_curve
from spcli.market.curves import CurveRecord, Interpolated, Svensson, Unshifted, continuous_rates
from spcli.market.model import resolve_model
from spcli.scenario.curve import CirCurve, FileCurve, FlatCurve, SvenssonCurve, ZeroCurve
from spcli.scenario.schema import Scenario

if TYPE_CHECKING:
    from spcli.reading.curves.rates import CurveFile


def load_curve(scenario: Scenario) -> CurveRecord:
    terms = scenario.curve
    if isinstance(terms, CirCurve):
        return CurveRecord(Unshifted(resolve_model(scenario.model).rate), {"source": terms.kind})
    if isinstance(terms, FileCurve):
        # Imported here, as it brings in pyarrow.
        from spcli.reading.curves.reader import read_curve

        return _from_file(read_curve(scenario.located(terms.path), terms), bool(terms.fit))
    try:
        return _built(terms, {"source": terms.kind})
    except InputError as error:
        raise InputError(f"curve.rates: {error}") from None


def _built(terms: SvenssonCurve | FlatCurve | ZeroCurve, inputs: dict[str, Any]) -> CurveRecord:
    if isinstance(terms, SvenssonCurve):
        return CurveRecord(Svensson(**terms.model_dump(exclude={"kind"})), inputs)
    maturities, rates = ((1.0,), (terms.rate,)) if isinstance(terms, FlatCurve) else (terms.maturities, terms.rates)
    reach = math.inf if isinstance(terms, FlatCurve) else maturities[-1]
    if terms.quoted != "par":
        return CurveRecord(Interpolated(maturities, continuous_rates(rates, terms.compounding)), inputs, reach=reach)
    record = par_curve(maturities, rates, terms.coupons_per_year, terms.compounding, terms.day_count)
    return replace(record, inputs=inputs | record.inputs, reach=reach)


@lru_cache(maxsize=256)
def _from_file(file: "CurveFile", is_fitted: bool) -> CurveRecord:
    with blaming(file.inputs["path"]):
        record = _built(file.terms, file.inputs)
        record = replace(record, notes=file.notes + record.notes, reach=file.reach)
        return _fitted(record, record.curve) if is_fitted and isinstance(record.curve, Interpolated) else record


def _fitted(record: CurveRecord, given: Interpolated) -> CurveRecord:
    from spcli.market.svensson_fit import fit_svensson

    maturities, rates = np.array(given.maturities), np.array(given.rates)
    curve = fit_svensson(maturities, rates)
    residuals = 1e4 * (curve.zero_rates(maturities) - rates)
    worst = int(np.abs(residuals).argmax())
    note = (
        f"Svensson fit to {len(rates)} rates: residuals of {np.sqrt(np.mean(residuals**2)):.2f} bp root mean square, "
        f"and at most {abs(residuals[worst]):.2f} bp, at {maturities[worst]:g} years"
    )
    inputs = {**record.inputs, "fit": "svensson", **asdict(curve), "residuals_bp": residuals.tolist()}
    return CurveRecord(curve, inputs, (*record.notes, note), record.reach)


def extrapolation_notes(curve: CurveRecord, scenario: Scenario) -> tuple[str, ...]:
    horizon = scenario.contract.term - scenario.contract.elapsed
    if horizon <= curve.reach + 1e-9:
        return ()
    how = "its last forward rate" if isinstance(curve.curve, Interpolated) else "the Svensson formula"
    return (f"the curve ends at {curve.reach:g} years; {how} carries it on to year {horizon:g}",)
