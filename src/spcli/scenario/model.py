"""The `[model]` tables."""

import math
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from spcli.scenario.fields import Number, Rate, TomlTable

# Less noise than this moves a premium by under 1e-4 per 100, and would lose a lattice its digits.
NEGLIGIBLE_SIGMA = 1e-6

MAX_SPEED = 100.0
MAX_VARIANCE = 2.0
MAX_VARIANCE_SIGMA = 5.0
MAX_RATE_LEVEL = 0.5
MAX_RATE_SIGMA = 1.0
# Read as a variance in percent, anything larger would be a volatility above 32%.
_LARGEST_VARIANCE_IN_PERCENT = 10


def _up_to(limit: float, advice: Callable[[float], str]) -> AfterValidator:
    def check(value: float) -> float:
        if abs(value) > limit:
            raise ValueError(f"{value:g} {advice(value)}")
        return value

    return AfterValidator(check)


def _variance_advice(value: float) -> str:
    fault = f"looks like a percentage (the limit is {MAX_VARIANCE:g}); this is a variance, the square of a volatility"
    if value > 100:
        return f"{fault}, in decimals: a volatility of 20% is 0.04"
    advice = f"{fault}, so write {(value / 100) ** 2:g} for a volatility of {value:g}%"
    if value <= _LARGEST_VARIANCE_IN_PERCENT:
        advice += f", or {value / 100:g} for a variance of {value:g}% (a volatility of {math.sqrt(value / 100):.0%})"
    return advice


def _limited(limit: float, percent_from: float, meaning: str) -> AfterValidator:
    """Only a value far above `limit` is likely to be a percentage; one just above it is simply too large."""

    def advice(value: float) -> str:
        if percent_from <= abs(value) <= 100 * limit:
            return (
                f"looks like a percentage (the limit is {limit:g}); "
                f"scenarios use decimals, so write {value / 100:g} for {value:g}%"
            )
        return f"is beyond the limit of {limit:g}; {meaning}"

    return _up_to(limit, advice)


def _rate_sigma_advice(value: float) -> str:
    return (
        f"is beyond the limit of {MAX_RATE_SIGMA:g}; it is a decimal, and the short rate's volatility is "
        "sigma x sqrt(x0): 100 basis points a year at x0 = 0.04 is sigma = 0.05"
    )


Speed = Annotated[Number, Field(ge=0, le=MAX_SPEED)]
Variance = Annotated[Number, Field(ge=0), _up_to(MAX_VARIANCE, _variance_advice)]
VarianceSigma = Annotated[
    Number, Field(ge=0), _limited(MAX_VARIANCE_SIGMA, 10, "give the volatility of variance as a decimal, such as 0.3")
]
RateLevel = Annotated[Number, Field(ge=0), _limited(MAX_RATE_LEVEL, 0, "give a rate as a decimal, such as 0.02")]
RateSigma = Annotated[Number, Field(ge=0), _up_to(MAX_RATE_SIGMA, _rate_sigma_advice)]
Coefficient = Annotated[Number, _limited(1, 2, "a correlation lies between -1 and 1")]


def _is_random(start: float, kappa: float, theta: float, sigma: float) -> bool:
    stuck_at_zero = start == 0 and kappa * theta == 0
    return sigma > NEGLIGIBLE_SIGMA and not stuck_at_zero


class VarianceFactor(TomlTable):
    v0: Variance
    kappa: Speed
    theta: Variance
    sigma: VarianceSigma

    @property
    def is_random(self) -> bool:
        return _is_random(self.v0, self.kappa, self.theta, self.sigma)


class RateFactor(TomlTable):
    x0: RateLevel
    kappa: Speed
    theta: RateLevel
    sigma: RateSigma

    @property
    def is_random(self) -> bool:
        return _is_random(self.x0, self.kappa, self.theta, self.sigma)


class Correlation(TomlTable):
    equity_variance: Coefficient = 0.0
    equity_rate: Coefficient = 0.0
    variance_rate: Coefficient = 0.0


class ModelTerms(TomlTable):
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
                # Rounded inwards, so that either end can be copied.
                low, high = math.ceil((centre - reach) * 1e4) / 1e4, math.floor((centre + reach) * 1e4) / 1e4
                allowed = f"lie between {low:.4f} and {high:.4f}" if low < high else f"be {centre:.13g}"
                raise ValueError(
                    "the correlation matrix is impossible (not positive semidefinite): with equity_variance "
                    f"= {given.equity_variance:g} and equity_rate = {given.equity_rate:g}, "
                    f"model.correlation.variance_rate must {allowed}, and it is {given.variance_rate:g}"
                )
        return self
