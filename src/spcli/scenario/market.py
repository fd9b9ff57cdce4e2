"""The `[curve]` and `[mortality]` tables."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from spcli.scenario.fields import Fraction, Number, Rate, Table, decimal_up_to

BUILT_IN_TABLES = ("istat-2025", "none")

Compounding = Literal["continuous", "annual"]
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
            if abs(rate := sum(parts.values())) > 0.5:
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
            raise ValueError(
                f"{len(self.maturities)} maturities but {len(self.rates)} rates; give one rate for each"
            )
        for earlier, later in pairwise(self.maturities):
            if later <= earlier:
                raise ValueError(f"maturities has {later:g} after {earlier:g}; list them in rising order")
        return self


class CirCurve(Table):
    kind: Literal["cir"]


Curve = Annotated[SvenssonCurve | FlatCurve | ZeroCurve | CirCurve, Field(discriminator="kind")]


class Mortality(Table):
    table: str | None = None
    qx: Annotated[tuple[Fraction, ...], Field(min_length=1)] | None = None
    sex: Literal["all", "male", "female"] | None = None

    @property
    def needs_age(self) -> bool:
        return self.table not in (None, "none")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.table is None) == (self.qx is None):
            raise ValueError('give either table ("istat-2025", "none" or a path) or qx, and not both')
        return self
