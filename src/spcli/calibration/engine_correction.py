"""What the first-order cross term misses, measured by pricing the options as contracts."""

import math
from dataclasses import replace

import numpy as np

from spcli.calibration.black import black_vega, implied_deviation
from spcli.engines.selection import build_engine
from spcli.errors import InputError
from spcli.market.model import Model
from spcli.problem import resolve
from spcli.scenario.schema import Scenario
from spcli.support.arrays import Bools, Floats
from spcli.support.progress import Progress

# In volatility: the engine's error is held to about this, and a smaller correction ends the search.
ACCURACY = 5e-5
# What the expansion misses is nearly linear in the expiry: between two this far apart, within this share of itself.
_EXPIRY_RATIO, _INTERPOLATION_ERROR = 0.7, 0.03
_SHORTEST_EXPIRY = 0.25
# A strike whose vega is below this share of the largest would need a far finer grid; its neighbour's correction serves.
_LEAST_VEGA_SHARE = 0.01
_STRIKE = 100.0


def engine_volatilities(model: Model, expiry: float, moneyness: Floats, guess: Floats) -> tuple[Floats, float]:
    """One recursion for all the strikes, and its estimated error in volatility.

    With no deaths and no surrender, a paid-up policy is its fund and a put. Implied volatilities do not depend on
    the curve or the dividends, so both are zero.
    """
    root, term = math.sqrt(expiry), math.floor(expiry) + 1
    funds = _STRIKE * np.exp(-moneyness)
    vega = float((np.sqrt(funds * _STRIKE) * black_vega(moneyness, guess * root)).min()) * root
    contract = {"term": term, "elapsed": term - expiry, "contribution": [_STRIKE], "guarantee_rate": 0.0}
    tables = {
        "contract": contract | {"surrender": "NS", "fund": _STRIKE, "premium": 0.0},
        "mortality": {"table": "none"},
        "curve": {"kind": "flat", "rate": 0.0},
        "model": {"variance": {"v0": 0.0, "kappa": 0.0, "theta": 0.0, "sigma": 0.0}},
        "numerics": {"engine": "spectral", "tolerance": min(ACCURACY * vega, 1.0)},
    }
    problem = resolve(Scenario.from_dict(tables))
    problem = replace(problem, model=replace(model, dividend_yield=0.0), other_funds=tuple(funds.tolist()))
    valuation = build_engine(problem).value("NS", 0.0, keep=(0,))
    values = valuation.surfaces[0].at(funds, model.variance.start, model.rate.start).value
    prices = (values - np.maximum(funds, _STRIKE)) / np.sqrt(funds * _STRIKE)
    return implied_deviation(moneyness, prices, guess * root) / root, valuation.error / vega


def corrections(
    model: Model, expiry: Floats, moneyness: Floats, volatility: Floats, used: Bools, progress: Progress
) -> tuple[Floats, float]:
    """What to add to each `volatility` of the expansion, and the error that is left: infinite if the engine fails.

    Expiries are measured from the longest down, until the expansion is found to be accurate.
    """
    distance = moneyness / (volatility * np.sqrt(expiry))
    expiries: list[float] = []
    by_expiry, error = [], 0.0
    remaining = np.unique(expiry[used & (expiry >= _SHORTEST_EXPIRY)])
    while len(remaining):
        progress("checking against the engine", len(expiries), len(expiries) + 1)
        rows = np.flatnonzero(used & (expiry == remaining[-1]))
        vega = np.exp(-moneyness[rows] / 2) * black_vega(moneyness[rows], volatility[rows] * math.sqrt(remaining[-1]))
        rows = rows[vega >= _LEAST_VEGA_SHARE * vega.max()]
        rows = rows[np.argsort(distance[rows])]
        try:
            exact, own_error = engine_volatilities(model, float(remaining[-1]), moneyness[rows], volatility[rows])
        except InputError:
            return np.zeros(len(expiry)), math.inf
        missed = exact - volatility[rows]
        # A difference within the engine's own error is no evidence against the expansion.
        if (largest := float(np.abs(missed).max())) <= max(ACCURACY, own_error):
            error = max(error, largest, own_error)
            break
        expiries.append(float(remaining[-1]))
        by_expiry.append(np.interp(distance, distance[rows], missed))
        error, remaining = max(error, own_error), remaining[:-1]
        # Skip expiries only where they are crowded.
        while len(remaining) > 1 and remaining[-2] >= _EXPIRY_RATIO * expiries[-1]:
            error, remaining = max(error, own_error + _INTERPOLATION_ERROR * largest), remaining[:-1]
    knots = [float(remaining[-1]) if len(remaining) else 0.0, *expiries[::-1]]
    shares = (np.interp(expiry, knots, unit) for unit in np.eye(len(knots))[1:])
    return sum(
        (share * each for share, each in zip(shares, by_expiry[::-1], strict=True)), np.zeros(len(expiry))
    ), error
