"""Quotes as the fits see them: a row for each, used or not."""

from dataclasses import dataclass
from datetime import date
from typing import Any, ClassVar

import numpy as np

from spcli.calibration.fitting import FittedParameter
from spcli.support.arrays import Bools, Floats, Texts


@dataclass(frozen=True, eq=False)
class Quotes:
    market: ClassVar[str]
    expiry: Floats
    vol: Floats
    """NaN where the quote implies none."""
    weight: Floats
    reason: Texts
    """Why a quote is left out; empty if it is used."""
    place: Texts
    day: date | None
    inputs: dict[str, Any]
    notes: tuple[str, ...]

    @property
    def used(self) -> Bools:
        return np.asarray(self.reason == "", bool)

    @property
    def priceable(self) -> Bools:
        """The rows that are given the model's volatility: all that have the market's, so that it can be compared."""
        return np.isfinite(self.vol) & (self.expiry > 0)

    def columns(self) -> dict[str, Any]:
        """Those of calibration.parquet that only this market has."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class SwaptionQuotes(Quotes):
    market = "rate"
    tenor: Floats

    def columns(self) -> dict[str, Any]:
        return {"tenor": self.tenor}


@dataclass(frozen=True, eq=False)
class OptionQuotes(Quotes):
    market = "equity"
    strike: Floats
    kind: Texts
    """call, put, or empty for a volatility that is quoted for both."""
    forward: Floats
    discount: Floats
    forward_source: Texts
    discount_source: Texts

    @property
    def moneyness(self) -> Floats:
        return np.log(self.strike / self.forward)

    def columns(self) -> dict[str, Any]:
        names = ("forward", "discount", "forward_source", "discount_source")
        return {"strike": self.strike, "type": self.kind} | {name: getattr(self, name) for name in names}


@dataclass(frozen=True, eq=False)
class MarketFit:
    quotes: Quotes
    estimates: list[FittedParameter]
    model_vol: Floats
    vol_error: float = 0.0
    """The estimated numerical error of `model_vol`, over the quotes used."""

    @property
    def errors(self) -> Floats:
        """Model less market, for the quotes used."""
        return (self.model_vol - self.quotes.vol)[self.quotes.used]


def leave_out(reason: Texts, rows: Bools, why: str) -> None:
    """A row keeps the first reason found."""
    reason[rows & (reason == "")] = why
