"""The `[curve]` table."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from spcli.scenario.fields import Flag, Integer, Number, Rate, TomlTable, one_of
from spcli.scenario.file_keys import Date, FileKeys, FilePath, Name

MAX_RATE = 0.5

Compounding = Literal["continuous", "annual", "semiannual"]
Quoted = Literal["zero", "par"]
COUPONS = {"annual": 1, "semiannual": 2}
DayCount = Annotated[
    Literal["30/360", "act/act", "act/365", "act/360"],
    BeforeValidator(lambda value: value.lower().replace("actual", "act") if isinstance(value, str) else value),
]
ACCRUAL = {"act/360": 365 / 360}
"""What a coupon accrues in one of our years of 365 days, where that is not 1."""
Years = Annotated[Number, Field(gt=0, le=1000)]


_BETAS_ADVICE = "scenarios use decimals, so divide all four betas by 100 and leave the taus as they are"


class QuotedRates(TomlTable):
    quoted: Quoted | None = None
    coupons_per_year: Annotated[Integer, one_of(1, 2, 4, 12)] | None = None
    day_count: DayCount | None = None

    @model_validator(mode="after")
    def _coupons_go_with_par_rates(self) -> Self:
        for key in ("coupons_per_year", "day_count"):
            if getattr(self, key) and self.quoted != "par":
                raise ValueError(
                    f'{key} is for par yields and swap rates; add quoted = "par" if these are such, or else remove it'
                )
        compounding = getattr(self, "compounding", None)
        if self.coupons_per_year and COUPONS.get(compounding or "", self.coupons_per_year) != self.coupons_per_year:
            raise ValueError(
                f'compounding = "{compounding}" contradicts coupons_per_year = {self.coupons_per_year}; '
                "par rates compound as they pay, so remove compounding"
            )
        return self


def svensson_parts(
    maturity: float, beta0: float, beta1: float, beta2: float, beta3: float, tau1: float, tau2: float
) -> dict[str, float]:
    """What each beta adds to the zero rate."""
    first, second = maturity / tau1, maturity / tau2
    slope = -math.expm1(-first) / first
    return {
        "beta0": beta0,
        "beta1": beta1 * slope,
        "beta2": beta2 * (slope - math.exp(-first)),
        "beta3": beta3 * (-math.expm1(-second) / second - math.exp(-second)),
    }


class SvenssonCurve(TomlTable):
    kind: Literal["svensson"]
    beta0: Number
    beta1: Number
    beta2: Number
    beta3: Number
    tau1: Years
    tau2: Years

    @field_validator("beta0")
    @classmethod
    def _level_is_a_decimal(cls, beta0: float) -> float:
        if abs(beta0) > 1:
            raise ValueError(f"{beta0:g} looks like a percentage; {_BETAS_ADVICE}")
        return beta0

    @model_validator(mode="after")
    def _rates_are_decimals(self) -> Self:
        # Fitted betas can be large and cancel, so it is the rates they give that are judged.
        for maturity in (0.01, 1, 2, 5, 10, 30):
            parts = svensson_parts(maturity, **self.model_dump(exclude={"kind"}))
            if abs(rate := sum(parts.values())) > MAX_RATE:
                largest = max(parts, key=lambda name: abs(parts[name]))
                raise ValueError(
                    f"{largest} = {getattr(self, largest):g} looks like a percentage: the {maturity:g}-year "
                    f"rate would be {rate:.0%}; {_BETAS_ADVICE}"
                )
        return self


class FlatCurve(QuotedRates):
    kind: Literal["flat"]
    rate: Rate
    compounding: Compounding = "continuous"


class ZeroCurve(QuotedRates):
    kind: Literal["zero"]
    maturities: Annotated[tuple[Years, ...], Field(min_length=1)]
    rates: tuple[Number, ...]
    compounding: Compounding = "continuous"

    @field_validator("rates")
    @classmethod
    def _rates_are_decimals(cls, rates: tuple[float, ...]) -> tuple[float, ...]:
        # Advice on the large rates alone would leave a short rate of 0.3 to be read as 30%.
        if abs(largest := max(rates, key=abs, default=0.0)) > MAX_RATE:
            raise ValueError(
                f"{largest:g} looks like a percentage (the limit is {MAX_RATE:g}); scenarios use decimals, so divide "
                f"every rate that is in percent by 100, the small ones too: {largest:g}% is {largest / 100:g}"
            )
        return rates

    @model_validator(mode="after")
    def _one_rate_for_each_maturity(self) -> Self:
        if len(self.rates) != len(self.maturities):
            raise ValueError(f"{len(self.maturities)} maturities but {len(self.rates)} rates; give one rate for each")
        for earlier, later in pairwise(self.maturities):
            if later <= earlier:
                raise ValueError(f"maturities has {later:g} after {earlier:g}; list them in rising order")
        return self


class CirCurve(TomlTable):
    kind: Literal["cir"]


class FileCurve(FileKeys, QuotedRates):
    SECTION = "curve"
    RATES = ("rate", "discount_factor")
    TIMES = ("maturity",)

    kind: Literal["file"]
    path: FilePath
    date: Date | None = None
    column: Name | None = None
    maturity_column: Name | None = None
    series: str | None = None
    country: str | None = None
    volatility_adjustment: Flag | None = None
    compounding: Compounding | None = None
    fit: Literal["svensson"] | None = None

    @property
    def mapped(self) -> list[tuple[str, str]]:
        older = [("rate", self.column), ("maturity", self.maturity_column)]
        return [*((ours, theirs) for ours, theirs in older if theirs is not None), *super().mapped]

    def name(self, key: str) -> str:
        older = {"columns.rate": "column", "columns.maturity": "maturity_column"}.get(key)
        return super().name(older if older and getattr(self, older) is not None else key)


Curve = Annotated[SvenssonCurve | FlatCurve | ZeroCurve | CirCurve | FileCurve, Field(discriminator="kind")]
