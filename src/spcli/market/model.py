"""Heston-CIR++ as plain numbers, with the closed forms of its square-root factors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spcli.scenario.model import ModelTerms, RateFactor, VarianceFactor
from spcli.support.arrays import Floats


def decay_integral(speed: float, time: ArrayLike) -> Floats:
    """(1 - exp(-speed t)) / speed, exact as the speed goes to zero."""
    years = np.asarray(time, dtype=float)
    return -np.expm1(-speed * years) / speed if speed > 1e-100 else years


@dataclass(frozen=True)
class Factor:
    """dZ = kappa (theta - Z) dt + sigma sqrt(Z) dW from Z = start. Deterministic exactly when sigma is 0."""

    start: float
    kappa: float
    theta: float
    sigma: float

    @property
    def is_random(self) -> bool:
        return self.sigma > 0

    @property
    def feller_ratio(self) -> float:
        """2 kappa theta / sigma^2; below 1 the factor reaches zero."""
        return 2 * self.kappa * self.theta / self.sigma**2 if self.is_random else np.inf

    def mean(self, time: ArrayLike) -> Floats:
        return self.start + (self.theta - self.start) * self.kappa * decay_integral(self.kappa, time)

    def variance(self, time: ArrayLike) -> Floats:
        elapsed = decay_integral(self.kappa, time)
        pulled = self.kappa * elapsed
        return self.sigma**2 * elapsed * (self.start * (1 - pulled) + self.theta * pulled / 2)

    def integrated_mean(self, time: ArrayLike) -> Floats:
        years = np.asarray(time, dtype=float)
        return self.theta * years + (self.start - self.theta) * decay_integral(self.kappa, years)

    def bond_coefficients(self, maturity: ArrayLike) -> tuple[Floats, Floats]:
        """(log A, B) in E exp(-integral of Z) = A exp(-B start), in a form that holds down to sigma = 0."""
        years = np.asarray(maturity, dtype=float)
        gamma = float(np.hypot(self.kappa, np.sqrt(2) * self.sigma))
        if gamma < 1e-100:
            return np.zeros_like(years), years
        elapsed = decay_integral(gamma, years)
        excess = np.maximum(self.sigma**2 / (gamma + self.kappa) * elapsed, 1e-300)
        log_level = (elapsed * (-np.log1p(-excess) / excess) - years) * self.kappa / (gamma + self.kappa)
        return 2 * self.theta * log_level, elapsed / (1 - excess)

    def bond(self, maturity: ArrayLike) -> Floats:
        """The zero-coupon bond when this factor is the short rate."""
        log_level, duration = self.bond_coefficients(maturity)
        return np.exp(log_level - duration * self.start)


@dataclass(frozen=True)
class Model:
    """A deterministic factor has no correlations. With no `[model.rate]` the rate factor is 0 throughout."""

    variance: Factor
    rate: Factor
    equity_variance: float
    equity_rate: float
    variance_rate: float
    dividend_yield: float


def resolve_model(terms: ModelTerms) -> Model:
    def factor(start: float, table: VarianceFactor | RateFactor) -> Factor:
        return Factor(start, table.kappa, table.theta, table.sigma if table.is_random else 0.0)

    variance = factor(terms.variance.v0, terms.variance)
    rate = factor(terms.rate.x0, terms.rate) if terms.rate else Factor(0.0, 0.0, 0.0, 0.0)
    given = terms.correlation
    return Model(
        variance=variance,
        rate=rate,
        equity_variance=given.equity_variance if variance.is_random else 0.0,
        equity_rate=given.equity_rate if rate.is_random else 0.0,
        variance_rate=given.variance_rate if variance.is_random and rate.is_random else 0.0,
        dividend_yield=terms.dividend_yield,
    )
