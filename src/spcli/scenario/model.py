"""The `[model]` tables."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from spcli.scenario.fields import Number, Rate, Table, decimal_up_to

# Less noise than this moves a premium by under 1e-4 per 100, and would lose a lattice its digits.
NEGLIGIBLE_SIGMA = 1e-6

Speed = Annotated[Number, Field(ge=0, le=100)]
Variance = Annotated[Number, Field(ge=0), decimal_up_to(2)]
RateLevel = Annotated[Number, Field(ge=0), decimal_up_to(0.5)]
Coefficient = Annotated[Number, decimal_up_to(1)]


def _is_random(start: float, kappa: float, theta: float, sigma: float) -> bool:
    stuck_at_zero = start == 0 and kappa * theta == 0
    return sigma > NEGLIGIBLE_SIGMA and not stuck_at_zero


class VarianceFactor(Table):
    v0: Variance
    kappa: Speed
    theta: Variance
    sigma: Annotated[Number, Field(ge=0), decimal_up_to(5)]

    @property
    def is_random(self) -> bool:
        return _is_random(self.v0, self.kappa, self.theta, self.sigma)


class RateFactor(Table):
    x0: RateLevel
    kappa: Speed
    theta: RateLevel
    sigma: Annotated[Number, Field(ge=0), decimal_up_to(1)]

    @property
    def is_random(self) -> bool:
        return _is_random(self.x0, self.kappa, self.theta, self.sigma)


class Correlation(Table):
    equity_variance: Coefficient = 0.0
    equity_rate: Coefficient = 0.0
    variance_rate: Coefficient = 0.0


class ModelTerms(Table):
    dividend_yield: Rate = 0.0
    variance: VarianceFactor
    rate: RateFactor | None = None
    correlation: Correlation = Field(default_factory=Correlation)

    @model_validator(mode="after")
    def _correlations_are_possible(self) -> Self:
        if self.variance.is_random and self.rate is not None and self.rate.is_random:
            given = self.correlation
            centre = given.equity_variance * given.equity_rate
            reach = ((1 - given.equity_variance**2) * (1 - given.equity_rate**2)) ** 0.5
            if abs(given.variance_rate - centre) > reach + 1e-12:
                raise ValueError(
                    "the correlation matrix is impossible (not positive semidefinite): with equity_variance "
                    f"= {given.equity_variance:g} and equity_rate = {given.equity_rate:g}, "
                    f"model.correlation.variance_rate must lie between {centre - reach:.4f} and "
                    f"{centre + reach:.4f}, and it is {given.variance_rate:g}"
                )
        return self
