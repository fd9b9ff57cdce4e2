"""Settle the units and compounding of one day's quotes, and check that they make a curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spcli.errors import InputError
from spcli.reading.curves.meaning import PAR_ADVICE, PARAMETERS, SURELY_DECIMAL, Clue, CurveLayout, CurveQuote, settled
from spcli.reading.market_table import MarketTable
from spcli.reading.remarks import unheeded_units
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
    notes: tuple[str, ...]
    reach: float


def curve_from(
    table: MarketTable, layout: CurveLayout, quotes: list[CurveQuote], terms: FileCurve, **picked: Any
) -> CurveFile:
    """Svensson parameters are used when the file has them all, since its rates only sample them.

    `picked` is what the layout has chosen in the file. A key that picks anything else is not passed over in silence.
    """
    for key in ("country", "volatility_adjustment", "series", "column", "maturity_column"):
        if getattr(terms, key) is not None and key not in picked:
            raise InputError(f"curve.{key}: does not apply to this file ({layout.name}); remove the key")
    if terms.date and not table.day:
        table.note(f"the curve's file has no dates, so curve.date = {terms.date} has no effect")
    parameters = {quote.item: quote for quote in quotes if isinstance(quote.item, str)}
    clue = Clue("zero", "its Svensson parameters", certain=True) if parameters else layout.clue
    quoted, title, inputs = settled(clue, terms), table.header.title, table.inputs(layout.name, **picked)
    units = agreed("curve.units", terms.units_of(layout.holds), layout.units)
    compounding = agreed("curve.compounding", terms.compounding, layout.compounding)
    items, places = [quote.item for quote in quotes], [quote.place for quote in quotes]
    table.refuse_repeats(items, places, "this series", range(len(table.names)))
    points = sorted(quote for quote in quotes if quote.item not in parameters)
    if not (missing := [name for name in PARAMETERS if name not in parameters]):
        agreed("curve.compounding", compounding, "continuous")
        values, units = _svensson(parameters, units or units_named(title), table)
        if terms.fit:
            table.note("the curve's file gives Svensson parameters, so curve.fit has no effect")
        inputs |= {"units": units, "compounding": "continuous", **values}
        reach = float(points[-1].item) if points else np.inf
        return CurveFile(SvenssonCurve.model_construct(kind="svensson", **values), inputs, table.notes, reach)
    lacking = f"the curve of {table.day or 'the file'} lacks {', '.join(missing)}"
    if not points:
        raise InputError(f"{lacking}; add what is missing, or set curve.date to a day with all six parameters")
    if not (later := [quote for quote in points if quote.item]):
        raise InputError("the curve has no maturity above 0; add one")
    maturities = [float(quote.item) for quote in later]
    if parameters:
        table.note(f"{lacking}, so its zero rates are used")
    if layout.holds == "discount_factor":
        units = units or "decimal"
        factors = _discount_factors(points, units)[-len(later) :]
        rates, compounding = (-np.log(factors) / maturities).tolist(), "continuous"
        inputs |= {"units": units, "discount_factors": factors}
    else:
        compounding, may_be_par = compounding or compounding_named(title), not (clue or terms.quoted)
        problems = [] if compounding or quoted == "par" else [_COMPOUNDING_ADVICE + _OR_PAR * may_be_par]
        units = units or units_named(title) or _units_shown(later, table, problems)
        refuse(problems)
        rates = _rates(later, units, table)
        if may_be_par:
            table.note(_TAKEN_FOR_ZERO)
        inputs |= {"units": units, "rates": rates} | ({} if quoted == "par" else {"compounding": compounding})
    conventions: Any = {"quoted": quoted, "compounding": compounding or "continuous", "day_count": terms.day_count}
    usual_coupons = clue.coupons_per_year if clue else None
    coupons = terms.coupons_per_year or (None if compounding else usual_coupons)
    if quoted == "par" and usual_coupons and not terms.coupons_per_year:
        table.note("the US Treasury's par yields pay half-yearly, unless curve.coupons_per_year or compounding is set")
    typed = ZeroCurve.model_construct(
        kind="zero", maturities=tuple(maturities), rates=tuple(rates), coupons_per_year=coupons, **conventions
    )
    return CurveFile(typed, inputs | {"maturities": maturities}, table.notes, maturities[-1])


def _decimal(quote: CurveQuote, units: Unit) -> float:
    return quote.value if quote.signed else quote.value / divisor(units)


def _units_by_size(values: list[float], table: MarketTable, *problems: str) -> Unit:
    """Low rates in percent are the size of high ones in decimals, but they go below 0 or climb as those never do."""
    low, high, typical = min(values), max(values), np.median(np.abs(values))
    if low >= _LOWEST_RATE and high <= min(SURELY_DECIMAL, low + _WIDEST_SPAN):
        units = "decimal"
    elif MAX_RATE < typical < 100 * SURELY_DECIMAL:
        units = "percent"
    elif typical > 100 * MAX_RATE:
        raise InputError(
            f'rates of up to {high:g} are no percentages; for basis points set curve.units = "bp"', *problems
        )
    else:
        raise InputError(f"rates of {low:g} to {high:g} could be decimals or percentages; {_ASK_UNITS}", *problems)
    table.note(f"the curve's file states no units; by its rates' size they are \"{units}\" (curve.units)")
    return units


def _units_shown(points: list[CurveQuote], table: MarketTable, problems: list[str]) -> Unit:
    """By the rates' signs or size. Other `problems` are reported with any that is found."""
    if any(quote.signed for quote in points):
        for quote in points:
            if quote.value and not quote.signed:
                fault = f"{quote.place}: {quote.value:g} lacks the % of other rows"
                raise InputError(f"{fault}; {_ASK_UNITS}, for the rates that have no sign", *problems)
        return "percent"
    if _fall_from_one(points):
        raise InputError(
            "these rates fall from 1 as discount factors do; name their column as curve.columns.discount_factor, "
            'or if they are rates, set curve.units = "percent"'
        )
    units = _units_by_size([quote.value for quote in points], table, *problems)
    table.note(*unheeded_units(table, "rate", units))
    return units


def _rates(points: list[CurveQuote], units: Unit, table: MarketTable) -> list[float]:
    """As decimals."""
    rates = [_decimal(quote, units) for quote in points]
    refuse(
        f"{quote.place}: as {units}, {quote.value:g} is a rate of {rate:.0%}; correct it, or its units"
        for quote, rate in zip(points, rates, strict=True)
        if abs(rate) > MAX_RATE
    )
    _check_level(rates, units, table)
    if (typical := np.median(rates)) < _LOWEST_SEEN:
        fault = f"as {units}, the curve's rates are about {typical:.1%}, lower than in any market; check their sign"
        if typical < _LOWEST_RATE and not table.keys.units_of("rate"):
            raise InputError(f"{fault} or, if they are meant so, {table.keys.advice('units', [units])}")
        table.note(fault)
    for quote, before, rate, after in zip(points[1:], rates, rates[1:], rates[2:], strict=False):
        if not min(before, after) - _SPIKE < rate < max(before, after) + _SPIKE:
            table.note(f"check the curve's {rate:.2%} at {quote.place}, between {before:.2%} and {after:.2%}")
    return rates


def _fall_from_one(points: list[CurveQuote]) -> bool:
    """Whether, as discount factors, the values would give much the same modest rate at every maturity."""
    years, values = np.array([quote[:2] for quote in points], float).T
    if len(points) < 3 or values.min() <= 0 or np.diff(values).max() >= 0:
        return False
    rates = -np.log(values) / years
    return bool(rates.min() > 0 and rates.max() < min(SURELY_DECIMAL, rates.min() + _WIDEST_SPAN))


def _check_level(rates: list[float], units: Unit, table: MarketTable) -> None:
    if units != "decimal" and 0 < max(map(abs, rates)) < SURELY_DECIMAL / 100:
        table.note(f"as {units}, the curve's rates are all under {SURELY_DECIMAL}%; check that they are not decimals")


def _discount_factors(points: list[CurveQuote], units: Unit) -> list[float]:
    factors, years = np.array([_decimal(quote, units) for quote in points]), np.array([quote.item for quote in points])
    per_hundred = units == "decimal" and factors.min() > 1 and factors.max() < 150
    fix = 'set curve.units = "percent" if these are prices per 100' if per_hundred else "correct it"
    least, most = np.exp(-MAX_RATE * years) - 1e-6 * (years == 0), np.minimum(np.exp(MAX_RATE * years), 5) + 1e-6
    refuse(
        f"{points[row].place}: {points[row].value:g} cannot be the discount factor for {years[row]:g} years; {fix}"
        for row in np.flatnonzero((factors < least) | (factors > most))
    )
    return factors.tolist()


def _svensson(parameters: dict[Any, CurveQuote], units: Unit | None, table: MarketTable) -> tuple[dict[str, Any], Unit]:
    """The parameters as a scenario gives them, and their units in the file."""
    *_, beta3, tau1, tau2 = map(parameters.__getitem__, PARAMETERS)
    # Before 1980 the Fed fits no second hump, and marks tau2 as -999.99.
    taus = {"tau1": tau1, "tau2": tau2 if beta3.value or tau2.value > 0 else tau1}
    bad = (tau for tau in taus.values() if not 1e-6 < tau.value < 1e6)
    refuse(f"{tau.place}: {tau.item} is {tau.value:g}; it must be a time in years" for tau in bad)

    def read(units: Unit) -> dict[str, Any]:
        return {name: taus[name].value if name in taus else _decimal(parameters[name], units) for name in PARAMETERS}

    def rates(units: Unit) -> list[float]:
        return [sum(svensson_parts(maturity, **read(units)).values()) for maturity in _SAMPLE_MATURITIES]

    units = units or _units_by_size(rates("decimal"), table)
    if not all(abs(rate) <= MAX_RATE for rate in rates(units)):
        fault = f"as {units}, the parameters give rates beyond {MAX_RATE:.0%}"
        raise InputError(f"{parameters['beta0'].place}: {fault}; correct them, or curve.units")
    _check_level(rates(units), units, table)
    return read(units), units
