"""A scenario's `[curve]`, as a discount curve."""

import math
from dataclasses import replace

from spcli.errors import InputError
from spcli.market.bootstrap import par_curve
from spcli.market.curves import CurveRecord, Interpolated, Svensson, Unshifted, continuous_rates
from spcli.market.model import resolve_model
from spcli.scenario.curve import FileCurve, FlatCurve, SvenssonCurve, ZeroCurve
from spcli.scenario.schema import Scenario


def load_curve(scenario: Scenario) -> CurveRecord:
    terms = scenario.curve
    inputs = {"source": terms.kind}
    if isinstance(terms, SvenssonCurve):
        curve = Svensson(terms.beta0, terms.beta1, terms.beta2, terms.beta3, terms.tau1, terms.tau2)
        return CurveRecord(curve, inputs)
    if isinstance(terms, FlatCurve | ZeroCurve) and terms.quoted == "par":
        return _typed_par_curve(terms)
    if isinstance(terms, FlatCurve):
        return CurveRecord(Interpolated((1.0,), continuous_rates([terms.rate], terms.compounding)), inputs)
    if isinstance(terms, ZeroCurve):
        rates = continuous_rates(terms.rates, terms.compounding)
        return CurveRecord(Interpolated(terms.maturities, rates), inputs, reach=terms.maturities[-1])
    if isinstance(terms, FileCurve):
        # Imported here, as it brings in pyarrow.
        from spcli.market.files.curve_file import read_curve

        return read_curve(scenario.located(terms.path), terms)
    return CurveRecord(Unshifted(resolve_model(scenario.model).rate), inputs)


def _typed_par_curve(terms: FlatCurve | ZeroCurve) -> CurveRecord:
    maturities, rates = ((1.0,), (terms.rate,)) if isinstance(terms, FlatCurve) else (terms.maturities, terms.rates)
    try:
        record = par_curve(maturities, rates, terms.coupons_per_year, terms.compounding)
    except InputError as error:
        raise InputError(f"curve.rates: {error}") from None
    reach = math.inf if isinstance(terms, FlatCurve) else record.reach
    return replace(record, inputs={"source": terms.kind} | record.inputs, reach=reach)


def extrapolation_notes(curve: CurveRecord, scenario: Scenario) -> tuple[str, ...]:
    horizon = scenario.contract.term - scenario.contract.elapsed
    if horizon <= curve.reach + 1e-9:
        return ()
    how = "its last forward rate" if isinstance(curve.curve, Interpolated) else "the Svensson formula"
    return (f"the curve ends at {curve.reach:g} years; {how} carries it on to year {horizon:g}",)
