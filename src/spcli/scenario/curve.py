"""The `[curve]` table."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spcli.reading.dates import DateOrder
from spcli.scenario.fields import Flag, Number, Rate, Table, decimal_up_to
from spcli.scenario.file_keys import Date, FilePath, Name

MAX_RATE = 0.5

Compounding = Literal["continuous", "annual", "semiannual"]
Years = Annotated[Number, Field(gt=0, le=1000)]


class SvenssonCurve(Table):
    kind: Literal["svensson"]
    beta0: Annotated[Number, decimal_up_to(1)]
    beta1: Number
    beta2: Number
    beta3: Number
    tau1: Years
    tau2: Years

    @model_validator(mode="after")
    def _rates_are_decimals(self) -> Self:
        # Fitted betas can be large and cancel, so it is the rates they give that are judged.
        for maturity in (0.01, 1, 2, 5, 10, 30):
            first, second = maturity / self.tau1, maturity / self.tau2
            slope = -math.expm1(-first) / first
            parts = {
                "beta0": self.beta0,
                "beta1": self.beta1 * slope,
                "beta2": self.beta2 * (slope - math.exp(-first)),
                "beta3": self.beta3 * (-math.expm1(-second) / second - math.exp(-second)),
            }
            if abs(rate := sum(parts.values())) > MAX_RATE:
                largest = max(parts, key=lambda name: abs(parts[name]))
                raise ValueError(
                    f"{largest} = {getattr(self, largest):g} looks like a percentage: the {maturity:g}-year "
                    f"rate would be {rate:.0%}; scenarios use decimals, so divide the betas by 100"
                )
        return self


class FlatCurve(Table):
    kind: Literal["flat"]
    rate: Rate
    compounding: Compounding = "continuous"


class ZeroCurve(Table):
    kind: Literal["zero"]
    maturities: Annotated[tuple[Years, ...], Field(min_length=1)]
    rates: tuple[Rate, ...]
    compounding: Compounding = "continuous"

    @model_validator(mode="after")
    def _one_rate_for_each_maturity(self) -> Self:
        if len(self.rates) != len(self.maturities):
            raise ValueError(f"{len(self.maturities)} maturities but {len(self.rates)} rates; give one rate for each")
        for earlier, later in pairwise(self.maturities):
            if later <= earlier:
                raise ValueError(f"maturities has {later:g} after {earlier:g}; list them in rising order")
        return self


class CirCurve(Table):
    kind: Literal["cir"]


class FileCurve(Table):
    kind: Literal["file"]
    path: FilePath
    date: Date | None = None
    sheet: Name | None = None
    column: Name | None = None
    series: str | None = None
    country: str | None = None
    volatility_adjustment: Flag | None = None
    units: Literal["decimal", "percent"] | None = None
    compounding: Compounding | None = None
    date_order: DateOrder | None = None
    decimal_mark: Literal[".", ","] | None = None
    fit: Literal["svensson"] | None = None


Curve = Annotated[SvenssonCurve | FlatCurve | ZeroCurve | CirCurve | FileCurve, Field(discriminator="kind")]
