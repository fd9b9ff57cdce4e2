"""The `[curve]` and `[mortality]` tables."""

import datetime
import math
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from spcli.reading.dates import DateOrder, parse_dates
from spcli.scenario.fields import Flag, Fraction, Integer, Number, Rate, Table, decimal_up_to

BUILT_IN_TABLES = ("istat-2025", "none")
BACKSLASH_ADVICE = (
    "in double quotes a backslash starts an escape, so write a Windows path in single quotes or with forward slashes"
)
MAX_RATE = 0.5


def _as_date(value: Any) -> datetime.date:
    if isinstance(value, datetime.date):
        return value.date() if isinstance(value, datetime.datetime) else value
    day = parse_dates([str(value)], None, "write it as 2026-10-29")[str(value)]
    if day is None:
        raise ValueError(f"{value!r} is not a date; write it as 2026-10-29")
    return day


def _as_name(value: Any) -> Any:
    """A sheet or a column may be called 2020."""
    return str(value) if type(value) is int else value


def _as_path(value: Any) -> Any:
    if isinstance(value, str) and (not value.strip() or min(value) < " "):
        raise ValueError(f"{value!r} is not a path; {BACKSLASH_ADVICE}" if value.strip() else "is empty; give a path")
    return value


def _as_year(value: Any) -> Any:
    if not isinstance(value, str) and type(value) is not int:
        raise ValueError(f'{value!r} is not a year; write 2020, or a period such as "2018-2020"')
    return value


Compounding = Literal["continuous", "annual", "semiannual"]
Units = Literal["decimal", "percent", "per-thousand"]
Sex = Literal["all", "male", "female"]
Years = Annotated[Number, Field(gt=0, le=1000)]
Name = Annotated[str, BeforeValidator(_as_name)]
FilePath = Annotated[str, BeforeValidator(_as_path)]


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
    date: Annotated[datetime.date, BeforeValidator(_as_date)] | None = None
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


class Mortality(Table):
    table: FilePath | None = None
    qx: Annotated[tuple[Fraction, ...], Field(min_length=1)] | None = None
    sex: Sex | None = None
    year: Annotated[int | str, BeforeValidator(_as_year)] | None = None
    sheet: Name | None = None
    column: Name | None = None
    select: Flag | None = None
    units: Units | None = None
    first_age: Annotated[Integer, Field(ge=0, le=130)] | None = None
    decimal_mark: Literal[".", ","] | None = None
    scale: Annotated[Number, Field(ge=0), decimal_up_to(20)] = 1.0
    age_shift: Annotated[Integer, Field(ge=-100, le=100)] = 0

    @property
    def needs_age(self) -> bool:
        return self.table not in (None, "none")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.table is None) == (self.qx is None):
            raise ValueError('give either table ("istat-2025", "none" or a path) or qx, and not both')
        if self.qx is not None and self.age_shift:
            raise ValueError("age_shift needs a table by age, and qx is by policy year; remove it, or use scale")
        return self
