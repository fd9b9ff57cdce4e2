"""The `[calibration]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spcli.reading.dates import DateOrder
from spcli.scenario.fields import Integer, Number, Table, one_of
from spcli.scenario.file_keys import Date, FilePath, Name
from spcli.scenario.model import Coefficient, RateLevel, RateSigma, Speed, Variance, VarianceSigma


class FixedEquity(Table):
    v0: Variance | None = None
    kappa: Speed | None = None
    theta: Variance | None = None
    sigma: VarianceSigma | None = None
    equity_variance: Coefficient | None = None


class FixedRate(Table):
    x0: RateLevel | None = None
    kappa: Speed | None = None
    theta: RateLevel | None = None
    sigma: RateSigma | None = None


class QuoteFile(Table):
    quotes: FilePath
    sheet: Name | None = None
    date: Date | None = None
    min_expiry: Annotated[Number, Field(ge=0)] | None = None
    max_expiry: Annotated[Number, Field(gt=0)] | None = None
    date_order: DateOrder | None = None
    decimal_mark: Literal[".", ","] | None = None

    @model_validator(mode="after")
    def _expiries_are_in_order(self) -> Self:
        if self.min_expiry is not None and self.max_expiry is not None and self.min_expiry > self.max_expiry:
            raise ValueError(f"min_expiry = {self.min_expiry:g} is above max_expiry = {self.max_expiry:g}; swap them")
        return self


class EquityQuotes(QuoteFile):
    spot: Annotated[Number, Field(gt=0)] | None = None
    units: Literal["decimal", "percent"] | None = None
    strikes: Literal["absolute", "spot", "forward"] | None = None
    """Whether strikes are levels, or shares of the spot or of each expiry's forward."""
    fixed: FixedEquity = Field(default_factory=FixedEquity)


class RateQuotes(QuoteFile):
    units: Literal["decimal", "percent", "bp"] | None = None
    coupons_per_year: Annotated[Integer, one_of(1, 2, 4, 12)] = 1
    fixed: FixedRate = Field(default_factory=FixedRate)


class Calibration(Table):
    equity: EquityQuotes | None = None
    rate: RateQuotes | None = None
    starts: Annotated[Integer, Field(ge=1, le=200)] = 6
    seed: Annotated[Integer, Field(ge=0)] = 0
