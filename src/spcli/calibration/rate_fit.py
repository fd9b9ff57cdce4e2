"""Fit the rate factor to swaptions."""

from dataclasses import astuple

import numpy as np

from spcli.calibration.fitting import LeastSquares, Parameter, Volatilities, random_starts
from spcli.calibration.quotes import MarketFit, SwaptionQuotes
from spcli.calibration.swaptions import Swaptions
from spcli.market.curves import DiscountCurve
from spcli.market.model import Factor
from spcli.scenario.calibration import Calibration, RateQuotes
from spcli.scenario.model import MAX_RATE_LEVEL, MAX_RATE_SIGMA
from spcli.support.arrays import Ints

PARAMETERS = (
    Parameter("model.rate.x0", 1e-4, MAX_RATE_LEVEL),
    Parameter("model.rate.kappa", 1e-4, 10.0),
    Parameter("model.rate.theta", 1e-4, MAX_RATE_LEVEL),
    Parameter("model.rate.sigma", 1e-3, MAX_RATE_SIGMA),
)
# No market knows a normal volatility more finely than a tenth of a basis point.
_LEAST_NOISE = 1e-5
_QUOTES_TO_RANK_STARTS = 40
_USUAL_START = (0.05, 0.05, 0.05)


def fit_rate(
    quotes: SwaptionQuotes, terms: RateQuotes, settings: Calibration, given: Factor, curve: DiscountCurve
) -> MarketFit:
    def pricer(rows: Ints) -> Volatilities:
        swaptions = Swaptions(quotes.expiry[rows], quotes.tenor[rows], curve, terms.coupons_per_year)
        return lambda values: (swaptions.normal_volatilities(Factor(*values.tolist())), None)

    def problem(rows: Ints) -> LeastSquares:
        fixed = terms.fixed.model_dump(exclude_none=True)
        return LeastSquares(PARAMETERS, fixed, quotes.vol[rows], quotes.weight[rows], "calibration.rate")

    used, priced = np.flatnonzero(quotes.used), np.flatnonzero(quotes.priceable)
    sample = np.sort(np.random.default_rng(settings.seed).permutation(used)[:_QUOTES_TO_RANK_STARTS])
    # Each start's sigma gives the short rate the quotes' volatility.
    others = [
        _USUAL_START,
        *random_starts(
            max(settings.starts - 1 - given.is_random, 0), settings.seed, (0.01, 0.005, 0.01), (0.3, 0.5, 0.3)
        ),
    ]
    starts = [np.array(astuple(given))] * given.is_random
    starts += [np.append(start, quotes.vol[used].max() / np.sqrt(start[0])) for start in others]
    start = problem(sample).best_start(pricer(sample), starts[: settings.starts])
    fit, model_vol = problem(used).finish(pricer(used), start), np.full(len(quotes.vol), np.nan)
    model_vol[priced] = pricer(priced)(fit.values)[0]
    return MarketFit(quotes, problem(used).estimates(fit, _LEAST_NOISE), model_vol)
