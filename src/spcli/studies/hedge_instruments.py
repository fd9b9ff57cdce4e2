"""The stock, the call and the bond of a hedge, priced in the scenario's own model."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from spcli.contract import resolve_contract
from spcli.engines.continuous import whole_errors
from spcli.engines.selection import build_engine
from spcli.market.curves import DiscountCurve
from spcli.market.loading import Market
from spcli.market.model import Factor
from spcli.market.mortality import NoDeaths
from spcli.problem import Problem
from spcli.scenario.contract import ContractTerms
from spcli.scenario.hedge import HedgeSettings
from spcli.simulation.paths import Paths
from spcli.support.arrays import Floats

STOCK_PRICE = 100.0


@dataclass(frozen=True)
class FutureCurve:
    """The curve at `time` when the rate factor is `rate`, with today's shift."""

    today: DiscountCurve
    factor: Factor
    time: float
    rate: float

    def discount(self, maturity: ArrayLike) -> Floats:
        return self.bonds(0.0, maturity, self.rate)

    def bonds(self, later: float, maturity: ArrayLike, rates: ArrayLike) -> Floats:
        """`later` years on, with the factor at `rates`: the bond that matures `maturity` years after `time`."""
        start, end = self.time + later, self.time + np.asarray(maturity)
        shift = self.today.discount(end) / self.factor.bond(end) * self.factor.bond(start) / self.today.discount(start)
        log_level, duration = self.factor.bond_coefficients(end - start)
        return shift * np.exp(log_level - duration * np.asarray(rates))


class Instruments:
    """Rows are the stock, the call and the bond. Of the stock's dividends, each buys more stock."""

    def __init__(self, here: Problem, curve: FutureCurve, settings: HedgeSettings) -> None:
        self._curve, self._settings, self._fee = curve, settings, here.contract.fund_fee
        self._model = replace(here.model, dividend_yield=here.model.dividend_yield - self._fee)
        # A one-payment policy with no deaths is the stock plus a put; parity turns it into the call.
        terms = ContractTerms(
            term=settings.call_maturity,
            contribution=(STOCK_PRICE,),
            guarantee_rate=0.0,
            guarantee_level=settings.call_strike,
        )
        contract = resolve_contract(terms, Market(curve, NoDeaths()))
        option = replace(here, contract=contract, model=self._model)
        valuation = build_engine(option).value("NS", 0.0, range(min(2, contract.last)))
        price_error, delta_error, _, *factor_errors = whole_errors(option, valuation, "NS", 0.0)
        self.call_errors: Floats = np.array([price_error, STOCK_PRICE * delta_error, *factor_errors])
        """Of its price, and then of its exposures. The others' are exact."""
        self._surfaces, self._strike = valuation.surfaces, STOCK_PRICE * settings.call_strike
        floored = self._surfaces[0].at(STOCK_PRICE, here.model.variance.start, here.model.rate.start)
        maturities = np.array([settings.call_maturity, settings.bond_maturity])
        strike, bond = curve.discount(maturities) * [self._strike, STOCK_PRICE]
        strike_duration, duration = here.model.rate.bond_coefficients(maturities)[1]
        self.prices: Floats = np.array([STOCK_PRICE, floored.value - strike, bond])
        self.exposures: Floats = np.array(
            [
                [STOCK_PRICE, 0, 0],
                [STOCK_PRICE * floored.delta, floored.vega, floored.rho + strike_duration * strike],
                [0, 0, -duration * bond],
            ]
        )
        """To the log of the index, the variance and the rate factor."""

    def a_year_on(self, paths: Paths) -> Floats:
        # The paths' index is the fund's, which pays the fee; the stock does not.
        stock, settings = STOCK_PRICE * paths.index * np.exp(self._fee), self._settings
        if settings.call_maturity == 1:
            call = np.maximum(stock - self._strike, 0)
        else:
            call = self._surfaces[1].at(stock, paths.variance, paths.rate).value
            call -= self._strike * self._curve.bonds(1, settings.call_maturity, paths.rate)
        bond = STOCK_PRICE * self._curve.bonds(1, settings.bond_maturity, paths.rate)
        return np.array([stock * np.exp(self._model.dividend_yield), call, bond])
