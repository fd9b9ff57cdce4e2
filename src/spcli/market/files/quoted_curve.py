"""Check one day's quotes, settle their units and compounding, and make the curve."""

import math
from dataclasses import asdict, replace
from itertools import pairwise

import numpy as np

from spcli.errors import InputError
from spcli.market.bootstrap import par_curve
from spcli.market.curves import CurveRecord, Interpolated, Svensson, continuous_rates
from spcli.market.files.conventions import DIVISORS, agreed, compounding_named, units_named
from spcli.market.files.meaning import PAR_ADVICE, Clue, settled
from spcli.market.files.quotes import PARAMETERS, SURELY_DECIMAL, Quote, Quotes
from spcli.market.files.rows import refuse
from spcli.scenario.curve import MAX_RATE, FileCurve
from spcli.scenario.mortality import Units

MAX_MATURITY = 200
_COMPOUNDING_ADVICE = (
    'the file does not say how its rates compound; set curve.compounding to "continuous", "annual" or "semiannual"'
)
_OR_PAR = f" if they are zero rates. For par yields or swap rates, {PAR_ADVICE}"
_SAMPLE_MATURITIES = np.array([1.0, 2, 5, 10, 20, 30])


def curve_from(quotes: Quotes, terms: FileCurve, title: str) -> CurveRecord:
    """Svensson parameters are used when the file has them all, since its rates only sample them."""
    parameters = {quote.item: quote for quote in quotes.quotes if isinstance(quote.item, str)}
    is_par = (
        settled(Clue("zero", "its Svensson parameters", certain=True) if parameters else quotes.clue, terms) == "par"
    )
    units = agreed("curve.units", terms.units, quotes.units)
    compounding = agreed("curve.compounding", terms.compounding, quotes.compounding)
    _refuse_repeats(quotes.quotes)
    points = sorted(quote for quote in quotes.quotes if not isinstance(quote.item, str))
    missing = [name for name in PARAMETERS if name not in parameters]
    if parameters and not missing:
        agreed("curve.compounding", compounding, "continuous")
        record = _from_parameters(parameters, units or units_named(title))
        unfitted = ("the curve's file gives Svensson parameters, so curve.fit has no effect",) if terms.fit else ()
        return replace(record, notes=record.notes + unfitted, reach=float(points[-1].item) if points else math.inf)
    lacking = f"the curve of {quotes.day or 'the file'} lacks {', '.join(missing)}"
    if parameters and not points:
        raise InputError(f"{lacking}; add what is missing, or set curve.date to a day with all six parameters")
    if quotes.kind == "discount factors":
        record = _from_discount_factors(_checked_maturities(points), units or "decimal")
        _refuse_unless_one(points, units or "decimal")
    else:
        units, compounding = units or units_named(title), compounding or compounding_named(title)
        may_be_par = quotes.clue is None and terms.quoted is None
        problems = [] if compounding or is_par else [_COMPOUNDING_ADVICE + _OR_PAR * may_be_par]
        maturities, rates, units, notes = _decimal_rates(
            _checked_maturities(points), units, problems, quotes.units is None
        )
        if is_par:
            record = par_curve(maturities, rates, terms.coupons_per_year, compounding)
        else:
            assert compounding is not None
            inputs = {"compounding": compounding, "maturities": maturities, "rates": rates}
            record = CurveRecord(Interpolated(tuple(maturities), continuous_rates(rates, compounding)), inputs)
        record = CurveRecord(record.curve, {"units": units} | record.inputs, notes + record.notes, maturities[-1])
    if parameters:
        record = replace(record, notes=(f"{lacking}, so its zero rates are used", *record.notes))
    return _fitted(record) if terms.fit else record


def _refuse_repeats(quotes: list[Quote]) -> None:
    ordered = sorted(quotes, key=lambda quote: str(quote.item))
    refuse(
        [
            f"{later.place}: {'' if isinstance(later.item, str) else 'the maturity '}{later.item} "
            f"is given already at {earlier.place}; keep one of them"
            for earlier, later in pairwise(ordered)
            if earlier.item == later.item
        ]
    )


def _checked_maturities(points: list[Quote]) -> list[Quote]:
    """Without maturity 0, where every curve is 1."""
    fix = 'maturities are years from today, unless written as 6M or in a column called "months" or "days"'
    too_long = [quote for quote in points if float(quote.item) > MAX_MATURITY]
    refuse([f"{quote.place}: its maturity, {quote.item:g}, is over {MAX_MATURITY}; {fix}" for quote in too_long[:1]])
    if not (positive := [quote for quote in points if float(quote.item) > 0]):
        raise InputError("the curve has no maturity above 0; add one")
    return positive


def _decimal(quote: Quote, units: Units) -> float:
    return quote.value if quote.signed else quote.value / DIVISORS[units]


def _units_by_size(sizes: list[float]) -> tuple[Units, tuple[str, ...]]:
    units: Units
    if max(sizes) <= SURELY_DECIMAL:
        units = "decimal"
    elif MAX_RATE < np.median(sizes) < 100 * SURELY_DECIMAL:
        units = "percent"
    else:
        raise InputError(
            f"rates of size {min(sizes):g} to {max(sizes):g} could be decimals or percentages; "
            'set curve.units to "decimal" or "percent"'
        )
    return units, (f"the curve's file states no units; by its rates' size they are \"{units}\" (curve.units)",)


def _decimal_rates(
    points: list[Quote], units: Units | None, other_problems: list[str], units_are_open: bool
) -> tuple[list[float], list[float], Units, tuple[str, ...]]:
    """Maturities, rates, their units in the file, and notes. The `other_problems` are reported with those found."""
    problems: list[str] = []
    notes: tuple[str, ...] = ()
    bare = [quote for quote in points if not quote.signed and quote.value]
    if units is None and any(quote.signed for quote in points):
        units = "percent"
        if bare:
            problems.append(
                f"{bare[0].place}: {bare[0].value:g} lacks the % of other rows; "
                'set curve.units to "decimal" or "percent", for the rates that have no sign'
            )
    elif units is None:
        try:
            units, notes = _units_by_size([abs(quote.value) for quote in points])
        except InputError as error:
            problems += error.problems
    refuse(problems + other_problems)
    assert units is not None
    fix = 'correct it, or set curve.units = "percent"' if units_are_open and units == "decimal" else "correct it"
    maturities, rates = [float(quote.item) for quote in points], [_decimal(quote, units) for quote in points]
    refuse(
        [
            f"{quote.place}: as {units}, {quote.value:g} is a rate of {rate:.0%}; {fix}"
            for quote, rate in zip(points, rates, strict=True)
            if abs(rate) > MAX_RATE
        ]
    )
    return maturities, rates, units, notes + _tiny_rate_notes(rates, units)


def _tiny_rate_notes(rates: list[float], units: Units) -> tuple[str, ...]:
    if units == "decimal" or not 0 < max(map(abs, rates)) < SURELY_DECIMAL / 100:
        return ()
    return (f"read as {units}, every rate of the curve is under {SURELY_DECIMAL}%; check that they are not decimals",)


def _from_discount_factors(points: list[Quote], units: Units) -> CurveRecord:
    maturities, factors = [float(quote.item) for quote in points], [_decimal(quote, units) for quote in points]
    rates = [-math.log(p) / years if p > 0 else math.inf for p, years in zip(factors, maturities, strict=True)]
    per_hundred = units == "decimal" and min(factors) > 1
    fix = 'set curve.units = "percent" if these are prices per 100' if per_hundred else "correct it"
    refuse(
        [
            f"{quote.place}: {quote.value:g} cannot be the discount factor for {quote.item:g} years; {fix}"
            for quote, rate, factor in zip(points, rates, factors, strict=True)
            if abs(rate) > MAX_RATE or factor > 5
        ]
    )
    inputs = {"units": units, "maturities": maturities, "discount_factors": factors}
    return CurveRecord(Interpolated(tuple(maturities), tuple(rates)), inputs, (), maturities[-1])


def _refuse_unless_one(points: list[Quote], units: Units) -> None:
    if points[0].item == 0 and not math.isclose(_decimal(points[0], units), 1, abs_tol=1e-6):
        raise InputError(f"{points[0].place}: the discount factor at maturity 0 must be 1; correct it")


def _from_parameters(parameters: dict[str, Quote], units: Units | None) -> CurveRecord:
    beta3, tau1, tau2 = (parameters[name] for name in ("beta3", "tau1", "tau2"))
    # Before 1980 the Fed fits no second hump, and marks tau2 as -999.99.
    taus = (tau1, tau2 if beta3.value or tau2.value > 0 else tau1)
    refuse(
        [f"{q.place}: {q.item} is {q.value:g}; it must be a time in years" for q in taus if not 1e-6 < q.value < 1e6]
    )

    def curve(units: Units) -> Svensson:
        return Svensson(*(_decimal(parameters[name], units) for name in PARAMETERS[:4]), *(q.value for q in taus))

    notes: tuple[str, ...] = ()
    with np.errstate(all="ignore"):
        if units is None:
            units, notes = _units_by_size(np.abs(curve("decimal").zero_rates(_SAMPLE_MATURITIES)).tolist())
        rates = curve(units).zero_rates(_SAMPLE_MATURITIES)
    if not np.all(np.abs(rates) <= MAX_RATE):
        raise InputError(
            f"{parameters['beta0'].place}: as {units}, the parameters give rates beyond {MAX_RATE:.0%}; "
            "correct them, or curve.units"
        )
    inputs = {"units": units, "compounding": "continuous", **asdict(curve(units))}
    return CurveRecord(curve(units), inputs, notes + _tiny_rate_notes(rates.tolist(), units))


def _fitted(record: CurveRecord) -> CurveRecord:
    from spcli.market.svensson_fit import fit_svensson

    assert isinstance(record.curve, Interpolated)
    maturities, rates = np.array(record.curve.maturities), np.array(record.curve.rates)
    curve = fit_svensson(maturities, rates)
    residuals = 1e4 * (curve.zero_rates(maturities) - rates)
    worst = int(np.abs(residuals).argmax())
    note = (
        f"Svensson fit to {len(rates)} rates: residuals of {np.sqrt(np.mean(residuals**2)):.2f} bp root mean square, "
        f"and at most {abs(residuals[worst]):.2f} bp, at {maturities[worst]:g} years"
    )
    inputs = {**record.inputs, "fit": "svensson", **asdict(curve), "residuals_bp": residuals.tolist()}
    return CurveRecord(curve, inputs, (*record.notes, note), record.reach)
