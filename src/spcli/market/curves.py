"""Discount curves."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from spcli.market.model import Factor, decay_integral
from spcli.scenario.curve import Compounding
from spcli.support.arrays import Floats


class DiscountCurve(Protocol):
    def discount(self, maturity: ArrayLike) -> Floats:
        """Today's price of 1 paid after `maturity` years."""


@dataclass(frozen=True)
class CurveRecord:
    """A curve, with what results record of its source and what users are told."""

    curve: DiscountCurve
    inputs: dict[str, Any]
    notes: tuple[str, ...] = ()
    reach: float = math.inf
    """The last maturity that the source gives."""


def continuous_rates(rates: Iterable[float], compounding: Compounding) -> tuple[float, ...]:
    if compounding == "continuous":
        return tuple(rates)
    periods = 1 if compounding == "annual" else 2
    return tuple(periods * math.log1p(rate / periods) for rate in rates)


@dataclass(frozen=True)
class Svensson:
    """Continuously compounded, in decimals."""

    beta0: float
    beta1: float
    beta2: float
    beta3: float
    tau1: float
    tau2: float

    def discount(self, maturity: ArrayLike) -> Floats:
        return np.exp(self._log_discount(np.asarray(maturity, dtype=float)))

    def zero_rates(self, maturities: Floats) -> Floats:
        return -self._log_discount(maturities) / maturities

    def _log_discount(self, years: Floats) -> Floats:
        first, second = decay_integral(1 / self.tau1, years), decay_integral(1 / self.tau2, years)
        return (
            -self.beta0 * years
            - self.beta1 * first
            - self.beta2 * (first - years * np.exp(-years / self.tau1))
            - self.beta3 * (second - years * np.exp(-years / self.tau2))
        )


@dataclass(frozen=True)
class Interpolated:
    """Continuous zero rates joined by flat forwards; the last forward carries on past the last maturity."""

    maturities: tuple[float, ...]
    rates: tuple[float, ...]

    def discount(self, maturity: ArrayLike) -> Floats:
        years = np.asarray(maturity, dtype=float)
        knots = np.array([0.0, *self.maturities])
        exponents = knots * np.array([0.0, *self.rates])
        last_forward = (exponents[-1] - exponents[-2]) / (knots[-1] - knots[-2])
        beyond = last_forward * np.maximum(years - knots[-1], 0)
        return np.asarray(np.exp(-np.interp(years, knots, exponents) - beyond))


@dataclass(frozen=True)
class Unshifted:
    """The rate factor's own curve."""

    factor: Factor

    def discount(self, maturity: ArrayLike) -> Floats:
        return self.factor.bond(maturity)
