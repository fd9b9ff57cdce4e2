"""Settle the units and compounding of one day's quotes, and check that they make a curve."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spcli.errors import InputError
from spcli.reading.curves.meaning import PAR_ADVICE, PARAMETERS, SURELY_DECIMAL, Clue, Quote, Quotes, settled
from spcli.reading.table import refuse
from spcli.reading.units import agreed, compounding_named, divisor, units_named
from spcli.scenario.curve import MAX_RATE, FileCurve, SvenssonCurve, ZeroCurve, svensson_parts
from spcli.scenario.file_keys import Unit

_COMPOUNDING_ADVICE = (
    'the file does not say how its rates compound; set curve.compounding to "continuous", "annual" or "semiannual"'
)
_OR_PAR = f" if they are zero rates. For par yields or swap rates, {PAR_ADVICE}"
_ASK_UNITS = 'set curve.units to "decimal" or "percent"'
_TAKEN_FOR_ZERO = 'the curve is taken for zero rates; for par yields or swap rates set curve.quoted = "par"'
_SAMPLE_MATURITIES = (1.0, 2, 5, 10, 20, 30)
# No market's rates have been below about -1.2%, and no curve under 15% has spanned this much from end to end.
_LOWEST_SEEN, _WIDEST_SPAN = -0.012, 0.07
# A shocked curve may be lower.
_LOWEST_RATE = -0.025
# A rate this far beyond both its neighbours is more likely a slip than a hump.
_SPIKE = 0.015


@dataclass(frozen=True, eq=False)
class CurveFile:
    """A file's curve, as it could have been typed into the scenario."""

    terms: SvenssonCurve | ZeroCurve
    inputs: dict[str, Any]
    notes: tuple[str, ...] = ()
    reach: float = math.inf


def curve_from(quotes: Quotes, terms: FileCurve) -> CurveFile:
    """Svensson parameters are used when the file has them all, since its rates only sample them."""
    source, layout = quotes.source, quotes.layout
    parameters = {quote.item: quote for quote in quotes.quotes if isinstance(quote.item, str)}
    clue = Clue("zero", "its Svensson parameters", certain=True) if parameters else layout.clue
    quoted, title = settled(clue, terms), source.header.title
    units = agreed("curve.units", terms.units_of(quotes.kind), layout.units)
    compounding = agreed("curve.compounding", terms.compounding, layout.compounding)
    items, places = [quote.item for quote in quotes.quotes], [quote.place for quote in quotes.quotes]
    source.refuse_repeats(items, places, "this series", range(len(source.headings)))
    points = sorted(quote for quote in quotes.quotes if not isinstance(quote.item, str))
    missing = [name for name in PARAMETERS if name not in parameters]
    if not missing:
        agreed("curve.compounding", compounding, "continuous")
        curve = _from_parameters(parameters, units or units_named(title))
        unfitted = ("the curve's file gives Svensson parameters, so curve.fit has no effect",) * bool(terms.fit)
        return replace(curve, notes=curve.notes + unfitted, reach=float(points[-1].item) if points else math.inf)
    lacking = f"the curve of {source.day or 'the file'} lacks {', '.join(missing)}"
    if not points:
        raise InputError(f"{lacking}; add what is missing, or set curve.date to a day with all six parameters")
    if not (later := [quote for quote in points if quote.item]):
        raise InputError("the curve has no maturity above 0; add one")
    maturities = [float(quote.item) for quote in later]
    notes = [f"{lacking}, so its zero rates are used"] * bool(parameters)
    if quotes.kind == "discount_factor":
        factors = _discount_factors(points, units or "decimal")[-len(later) :]
        rates, compounding = (-np.log(factors) / maturities).tolist(), "continuous"
        inputs: dict[str, Any] = {"units": units or "decimal", "discount_factors": factors}
    else:
        compounding, may_be_par = compounding or compounding_named(title), clue is None and terms.quoted is None
        problems = [] if compounding or quoted == "par" else [_COMPOUNDING_ADVICE + _OR_PAR * may_be_par]
        rates, units = _rates(later, units or units_named(title), terms, problems, notes)
        notes += [_TAKEN_FOR_ZERO] * may_be_par
        inputs = {"units": units, "rates": rates} | ({} if quoted == "par" else {"compounding": compounding})
    conventions: Any = {"quoted": quoted, "compounding": compounding or "continuous", "day_count": terms.day_count}
    coupons = terms.coupons_per_year or (clue.coupons_per_year if clue and not compounding else None)
    if quoted == "par" and clue and clue.coupons_per_year and not terms.coupons_per_year:
        notes.append(
            "the US Treasury's par yields pay half-yearly, unless curve.coupons_per_year or compounding is set"
        )
    typed = ZeroCurve.model_construct(
        kind="zero", maturities=tuple(maturities), rates=tuple(rates), coupons_per_year=coupons, **conventions
    )
    return CurveFile(typed, inputs | {"maturities": maturities}, tuple(notes), maturities[-1])


def _decimal(quote: Quote, units: Unit) -> float:
    return quote.value if quote.signed else quote.value / divisor(units)


def _units_by_size(values: list[float], notes: list[str]) -> Unit:
    """Low rates in percent are the size of high ones in decimals, but they go below 0 or climb as those never do."""
    if min(values) >= _LOWEST_RATE and max(values) <= min(SURELY_DECIMAL, min(values) + _WIDEST_SPAN):
        units = "decimal"
    elif MAX_RATE < np.median(np.abs(values)) < 100 * SURELY_DECIMAL:
        units = "percent"
    elif np.median(np.abs(values)) > 100 * MAX_RATE:
        raise InputError(f'rates of up to {max(values):g} are no percentages; for basis points set curve.units = "bp"')
    else:
        raise InputError(f"rates of {min(values):g} to {max(values):g} could be decimals or percentages; {_ASK_UNITS}")
    notes.append(f"the curve's file states no units; by its rates' size they are \"{units}\" (curve.units)")
    return units


def _rates(
    points: list[Quote], units: Unit | None, terms: FileCurve, problems: list[str], notes: list[str]
) -> tuple[list[float], Unit]:
    """As decimals, and their units in the file. Other `problems` are reported with those found."""
    values = [quote.value for quote in points]
    if units is None and any(quote.signed for quote in points):
        units = "percent"
        for quote in [quote for quote in points if quote.value and not quote.signed][:1]:
            fault = f"{quote.place}: {quote.value:g} lacks the % of other rows"
            problems = [f"{fault}; {_ASK_UNITS}, for the rates that have no sign", *problems]
    elif units is None and _fall_from_one(points):
        raise InputError(
            "these rates fall from 1 as discount factors do; name their column as curve.columns.discount_factor, "
            'or if they are rates, set curve.units = "percent"'
        )
    elif units is None:
        try:
            units = _units_by_size(values, notes)
        except InputError as error:
            problems = [*error.problems, *problems]
    refuse(problems)
    assert units is not None
    rates = [_decimal(quote, units) for quote in points]
    refuse(
        f"{quote.place}: as {units}, {quote.value:g} is a rate of {rate:.0%}; correct it, or its units"
        for quote, rate in zip(points, rates, strict=True)
        if abs(rate) > MAX_RATE
    )
    _check_level(rates, units, notes)
    if (typical := float(np.median(rates))) < _LOWEST_SEEN:
        fault = f"as {units}, the curve's rates are about {typical:.1%}, lower than in any market; check their sign"
        if typical < _LOWEST_RATE and not terms.units_of("rate"):
            raise InputError(f"{fault} or, if they are meant so, {terms.advice('units', [units])}")
        notes.append(fault)
    for quote, before, rate, after in zip(points[1:], rates, rates[1:], rates[2:], strict=False):
        if not min(before, after) - _SPIKE < rate < max(before, after) + _SPIKE:
            notes.append(f"check the curve's {rate:.2%} at {quote.place}, between {before:.2%} and {after:.2%}")
    return rates, units


def _fall_from_one(points: list[Quote]) -> bool:
    """Whether, as discount factors, the values would give much the same modest rate at every maturity."""
    years, values = np.array([quote[:2] for quote in points], float).T
    if len(points) < 3 or values.min() <= 0 or np.diff(values).max() >= 0:
        return False
    rates = -np.log(values) / years
    return bool(rates.min() > 0 and rates.max() < min(SURELY_DECIMAL, rates.min() + _WIDEST_SPAN))


def _check_level(rates: list[float], units: Unit, notes: list[str]) -> None:
    if units != "decimal" and 0 < max(map(abs, rates)) < SURELY_DECIMAL / 100:
        notes.append(f"as {units}, the curve's rates are all under {SURELY_DECIMAL}%; check that they are not decimals")


def _discount_factors(points: list[Quote], units: Unit) -> list[float]:
    factors, years = np.array([_decimal(quote, units) for quote in points]), np.array([quote.item for quote in points])
    per_hundred = units == "decimal" and 1 < factors.min() < 150 and factors.max() < 150
    fix = 'set curve.units = "percent" if these are prices per 100' if per_hundred else "correct it"
    least, most = np.exp(-MAX_RATE * years) - 1e-6 * (years == 0), np.minimum(np.exp(MAX_RATE * years), 5) + 1e-6
    refuse(
        f"{points[row].place}: {points[row].value:g} cannot be the discount factor for {years[row]:g} years; {fix}"
        for row in np.flatnonzero((factors < least) | (factors > most))
    )
    return factors.tolist()


def _from_parameters(parameters: dict[Any, Quote], units: Unit | None) -> CurveFile:
    beta3, tau1, tau2 = (parameters[name] for name in ("beta3", "tau1", "tau2"))
    # Before 1980 the Fed fits no second hump, and marks tau2 as -999.99.
    taus, notes = {"tau1": tau1, "tau2": tau2 if beta3.value or tau2.value > 0 else tau1}, list[str]()
    bad = (tau for tau in taus.values() if not 1e-6 < tau.value < 1e6)
    refuse(f"{tau.place}: {tau.item} is {tau.value:g}; it must be a time in years" for tau in bad)

    def read(units: Unit) -> dict[str, Any]:
        return {name: taus[name].value if name in taus else _decimal(parameters[name], units) for name in PARAMETERS}

    def rates(units: Unit) -> list[float]:
        return [sum(svensson_parts(maturity, **read(units)).values()) for maturity in _SAMPLE_MATURITIES]

    units = units or _units_by_size(rates("decimal"), notes)
    if not all(abs(rate) <= MAX_RATE for rate in rates(units)):
        fault = f"as {units}, the parameters give rates beyond {MAX_RATE:.0%}"
        raise InputError(f"{parameters['beta0'].place}: {fault}; correct them, or curve.units")
    _check_level(rates(units), units, notes)
    inputs = {"units": units, "compounding": "continuous", **read(units)}
    return CurveFile(SvenssonCurve.model_construct(kind="svensson", **read(units)), inputs, tuple(notes))
