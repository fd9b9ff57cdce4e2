"""Fit the rate factor to swaptions."""

from dataclasses import astuple

import numpy as np

from spcli.calibration.fitting import LeastSquares, Parameter, random_starts
from spcli.calibration.quotes import MarketFit, SwaptionQuotes
from spcli.calibration.swaptions import Swaptions
from spcli.market.curves import DiscountCurve
from spcli.market.model import Factor
from spcli.scenario.calibration import Calibration, RateQuotes
from spcli.scenario.model import MAX_RATE_LEVEL, MAX_RATE_SIGMA
from spcli.support.arrays import Floats

PARAMETERS = (
    Parameter("model.rate.x0", 1e-4, MAX_RATE_LEVEL),
    Parameter("model.rate.kappa", 1e-4, 10.0),
    Parameter("model.rate.theta", 1e-4, MAX_RATE_LEVEL),
    Parameter("model.rate.sigma", 1e-3, MAX_RATE_SIGMA),
)
# No market quotes a normal volatility more finely than a hundredth of a basis point.
_LEAST_NOISE = 1e-6
_USUAL_START = (0.05, 0.05, 0.05)


def fit_rate(
    quotes: SwaptionQuotes, terms: RateQuotes, settings: Calibration, given: Factor, curve: DiscountCurve
) -> MarketFit:
    used = quotes.used
    problem = LeastSquares(
        PARAMETERS, terms.fixed.model_dump(exclude_none=True), quotes.vol[used], quotes.weight[used], "calibration.rate"
    )
    swaptions = Swaptions(quotes.expiry[used], quotes.tenor[used], curve, terms.coupons_per_year)

    def volatilities(values: Floats) -> tuple[Floats, None]:
        return swaptions.normal_volatilities(Factor(*values.tolist())), None

    # Each start's sigma gives the short rate the quotes' volatility.
    others = [
        _USUAL_START,
        *random_starts(
            max(settings.starts - 1 - given.is_random, 0), settings.seed, (0.01, 0.005, 0.01), (0.3, 0.5, 0.3)
        ),
    ]
    starts = [np.array(astuple(given))] * given.is_random
    starts += [np.append(start, quotes.vol[used].max() / np.sqrt(start[0])) for start in others]
    fit = problem.finish(volatilities, problem.best_start(volatilities, starts[: settings.starts]))
    priced, model_vol = quotes.priceable, np.full(len(used), np.nan)
    every = Swaptions(quotes.expiry[priced], quotes.tenor[priced], curve, terms.coupons_per_year)
    model_vol[priced] = every.normal_volatilities(Factor(*fit.values.tolist()))
    return MarketFit(quotes, problem.estimates(fit, _LEAST_NOISE), model_vol)
