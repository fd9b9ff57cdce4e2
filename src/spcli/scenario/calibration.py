"""The `[calibration]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spcli.scenario.curve import DayCount
from spcli.scenario.fields import Integer, Number, Rate, TomlTable, one_of
from spcli.scenario.file_keys import Date, FileKeys, FilePath
from spcli.scenario.model import Coefficient, RateLevel, RateSigma, Speed, Variance, VarianceSigma


class FixedEquity(TomlTable):
    v0: Variance | None = None
    kappa: Speed | None = None
    theta: Variance | None = None
    sigma: VarianceSigma | None = None
    equity_variance: Coefficient | None = None


class FixedRate(TomlTable):
    x0: RateLevel | None = None
    kappa: Speed | None = None
    theta: RateLevel | None = None
    sigma: RateSigma | None = None


class QuoteFile(FileKeys):
    RATES = ("vol",)
    TIMES = ("expiry", "tenor")

    quotes: FilePath
    date: Date | None = None
    min_expiry: Annotated[Number, Field(ge=0)] | None = None
    max_expiry: Annotated[Number, Field(gt=0)] | None = None

    @model_validator(mode="after")
    def _expiries_are_in_order(self) -> Self:
        if self.min_expiry is not None and self.max_expiry is not None and self.min_expiry > self.max_expiry:
            raise ValueError(f"min_expiry = {self.min_expiry:g} is above max_expiry = {self.max_expiry:g}; swap them")
        return self


class EquityQuotes(QuoteFile):
    SECTION = "calibration.equity"
    AMOUNTS = ("strike", "price", "forward", "spot", "discount")

    spot: Annotated[Number, Field(gt=0)] | None = None
    strikes: Literal["absolute", "spot", "forward"] | None = None
    """Whether strikes are levels, or shares of the spot or of each expiry's forward."""
    fixed: FixedEquity = Field(default_factory=FixedEquity)


class RateQuotes(QuoteFile):
    SECTION = "calibration.rate"

    quoted: Literal["normal", "black"] | None = None
    shift: Annotated[Rate, Field(ge=0)] | None = None
    """Of shifted Black volatilities."""
    day_count: DayCount | None = None
    coupons_per_year: Annotated[Integer, one_of(1, 2, 4, 12)] = 1
    fixed: FixedRate = Field(default_factory=FixedRate)

    @model_validator(mode="after")
    def _a_shift_goes_with_black(self) -> Self:
        if self.shift is not None and self.quoted != "black":
            raise ValueError('shift is for Black volatilities; add quoted = "black" if these are such, or remove it')
        return self


class Calibration(TomlTable):
    equity: EquityQuotes | None = None
    rate: RateQuotes | None = None
    starts: Annotated[Integer, Field(ge=1, le=200)] = 6
    seed: Annotated[Integer, Field(ge=0)] = 0
