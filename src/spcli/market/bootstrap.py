"""Zero rates from par yields or swap rates."""

import math
from collections.abc import Sequence

import numpy as np

from spcli.errors import InputError
from spcli.market.curves import CurveRecord, Interpolated
from spcli.scenario.curve import ACCRUAL, COUPONS, MAX_RATE, Compounding
from spcli.support.arrays import Floats

_MOST_NEWTON_STEPS = 60
_PRICE_TOLERANCE = 1e-14


def coupon_dates(maturity: float, coupons_per_year: int) -> Floats:
    """Counted back from the maturity, so that any short period comes first."""
    count = max(math.ceil(maturity * coupons_per_year - 1e-9), 1)
    return maturity - np.arange(count - 1, -1, -1) / coupons_per_year


def par_curve(
    maturities: Sequence[float],
    rates: Sequence[float],
    coupons_per_year: int | None,
    compounding: Compounding | None,
    day_count: str | None,
) -> CurveRecord:
    """A stated compounding is another way to give the coupons' frequency."""
    coupons, notes = coupons_per_year or COUPONS.get(compounding or ""), []
    if coupons is None:
        coupons = 1
        notes.append(
            "the par rates are taken to pay yearly, as euro swaps do; "
            "set curve.coupons_per_year if they do not (2 for US Treasury yields)"
        )
    curve = bootstrapped(maturities, [rate * ACCRUAL.get(day_count or "", 1) for rate in rates], coupons)
    inputs = {"quoted": "par", "coupons_per_year": coupons, "maturities": list(maturities), "rates": list(rates)}
    inputs |= {"day_count": day_count} if day_count else {}
    return CurveRecord(curve, inputs | {"continuous_zero_rates": list(curve.rates)}, tuple(notes), maturities[-1])


def bootstrapped(maturities: Sequence[float], rates: Sequence[float], coupons_per_year: int) -> Interpolated:
    """Flat forwards between the rising `maturities`, such that each bond that pays its rate is worth 1."""
    knots, exponents = [0.0], [0.0]
    for maturity, rate in zip(maturities, rates, strict=True):
        dates = coupon_dates(maturity, coupons_per_year)
        payments = rate * np.diff(dates, prepend=0.0)
        payments[-1] += 1
        known = payments * np.exp(-np.interp(dates, knots, exponents))
        forward = _forward_at_par(known, np.maximum(dates - knots[-1], 0), rate)
        exponents.append(exponents[-1] + forward * (maturity - knots[-1]))
        knots.append(maturity)
        if not abs(exponents[-1]) <= 2 * MAX_RATE * maturity:
            raise InputError(
                f"no discount factor makes {rate:.4%} the par rate for {maturity:g} years, given the shorter rates; "
                "check that rate and those before it"
            )
    zero_rates = (exponent / knot for exponent, knot in zip(exponents[1:], knots[1:], strict=True))
    return Interpolated(tuple(knots[1:]), tuple(zero_rates))


def _forward_at_par(known: Floats, beyond: Floats, start: float) -> float:
    """Solves sum(known exp(-forward beyond)) = 1; NaN if nothing does."""
    forward = np.float64(start)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_NEWTON_STEPS):
            values = known * np.exp(-forward * beyond)
            if abs(excess := values.sum() - 1) < _PRICE_TOLERANCE * np.abs(values).sum():
                return float(forward)
            forward += excess / (values @ beyond)
    return math.nan
