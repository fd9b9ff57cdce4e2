"""The `[hedge]` table."""

from typing import Annotated, Literal

from pydantic import Field

from spcli.scenario.fields import Integer, Money, Number, Rate, TomlTable, decimal_up_to
from spcli.scenario.model import RateLevel, Speed, Variance
from spcli.scenario.validation import Seed


class HedgeSettings(TomlTable):
    year: Annotated[Integer, Field(ge=0)] | None = None
    fund: Money | None = None
    base: Annotated[Money, Field(gt=0)] | None = None
    variance: Variance | None = None
    rate: RateLevel | None = None
    liability: Literal["gross", "net"] = "gross"
    equity_premium: Rate = 0.04
    variance_kappa: Speed | None = None
    variance_theta: Variance | None = None
    rate_kappa: Speed | None = None
    rate_theta: RateLevel | None = None
    call_strike: Annotated[Number, Field(ge=0.5), decimal_up_to(2)] = 1.0
    call_maturity: Annotated[Integer, Field(ge=1, le=30)] = 1
    bond_maturity: Annotated[Number, Field(ge=1, le=100)] = 10.0
    paths: Annotated[Integer, Field(ge=1000, le=5_000_000)] = 100_000
    seed: Seed = 1
