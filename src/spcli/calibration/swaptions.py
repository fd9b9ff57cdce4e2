"""At-the-money swaptions under CIR++, by Jamshidian's decomposition.

One curve discounts and projects, so a receiver swaption is a call on a coupon bond, struck at 1. The bond falls as the
rate factor rises, and under each payment's forward measure the factor at expiry is a non-central chi-square.
"""

import math

import numpy as np
from scipy.special import chndtr

from spcli.market.bootstrap import coupon_dates
from spcli.market.curves import DiscountCurve
from spcli.market.model import Factor, decay_integral
from spcli.support.arrays import Floats

_MOST_NEWTON_STEPS = 50
_LEAST_DEGREES = 1e-10


class Swaptions:
    """Their payments lie end to end in flat arrays; each swaption's first is the strike, paid at expiry."""

    def __init__(self, expiry: Floats, tenor: Floats, curve: DiscountCurve, coupons_per_year: int) -> None:
        delays = [np.append(0.0, coupon_dates(years, coupons_per_year)) for years in tenor.tolist()]
        self._owner = np.repeat(np.arange(len(delays)), [len(each) for each in delays])
        self._expiry, self._delay = expiry, np.concatenate(delays)
        discount = curve.discount(expiry[self._owner] + self._delay)
        accrued = np.concatenate([np.diff(each, prepend=0.0) for each in delays]) * discount
        start, end = curve.discount(expiry), curve.discount(expiry + tenor)
        self.annuity = self._summed(accrued)
        self.strike = (start - end) / self.annuity
        principal = (self._delay == tenor[self._owner]).astype(float) - (self._delay == 0)
        self._present_values = self.strike[self._owner] * accrued + principal * discount

    def prices(self, factor: Factor) -> Floats:
        """For a notional of 1. At the money a payer and a receiver are worth the same."""
        if not factor.is_random:
            return np.zeros_like(self._expiry)
        expiry, duration = self._expiry[self._owner], factor.bond_coefficients(self._delay)[1]
        gamma = math.hypot(factor.kappa, math.sqrt(2) * factor.sigma)
        elapsed, decay = decay_integral(gamma, expiry), np.exp(-gamma * expiry)
        # Under the expiry's forward measure: twice the factor's scale, and the part of its mean due to its start.
        damping = 1 / (decay + (factor.kappa + gamma) / 2 * elapsed)
        scale, kept = factor.sigma**2 / 2 * elapsed * damping, factor.start * decay * damping**2
        shape = max(2 * factor.kappa * factor.theta / factor.sigma**2, _LEAST_DEGREES)
        tilt = 1 + duration * scale
        log_mean = -shape * np.log1p(duration * scale) - kept * duration / tilt
        boundary = self._exercise_boundary(duration, log_mean)[self._owner]
        exercised = chndtr(2 * boundary * tilt / scale, 2 * shape, 2 * kept / (scale * tilt))
        return self._summed(self._present_values * exercised)

    def normal_volatilities(self, factor: Factor) -> Floats:
        return self.prices(factor) / (self.annuity * np.sqrt(self._expiry / (2 * math.pi)))

    def _exercise_boundary(self, duration: Floats, log_mean: Floats) -> Floats:
        """The factor at which the swap is worth 0; `log_mean` is log E exp(-duration x), which each bond divides by.

        Newton's method on the log of receipts over outgoings, which is nearly linear even with negative coupons.
        """
        boundary, received = np.zeros_like(self._expiry), self._present_values > 0
        for _ in range(_MOST_NEWTON_STEPS):
            values = np.abs(self._present_values) * np.exp(-duration * boundary[self._owner] - log_mean)
            sides = values * received, values * ~received
            (receipts, outgoings), (falling, rising) = (
                map(self._summed, sides),
                (self._summed(s * duration) for s in sides),
            )
            step = np.log(receipts / outgoings) / (falling / receipts - rising / outgoings)
            boundary += step
            if np.abs(step).max() < 1e-10:
                break
        return np.maximum(boundary, 0)

    def _summed(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._owner, values), float)
