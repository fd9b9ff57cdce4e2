"""What a fit leaves in the calibrated scenario."""

from typing import Any

import numpy as np

from spcli.calibration.quotes import MarketFit
from spcli.market.calibrated import INSTRUMENTS, model_values
from spcli.scenario.model import ModelTerms

# Of a year or of a volatility: far more than a warning shows, and few enough to read.
_DECIMALS = 6


def record_of(fit: MarketFit, model: ModelTerms) -> dict[str, Any]:
    """The keys of `[calibrated.equity]` or `[calibrated.rate]`. `model` is the whole fitted one."""
    quotes, errors = fit.quotes, fit.errors
    expiries = quotes.expiry[quotes.used].round(_DECIMALS)
    worst = {expiry: max(errors[expiries == expiry].tolist(), key=abs) for expiry in np.unique(expiries).tolist()}
    limit = INSTRUMENTS[quotes.market].poor_error
    fitted = {estimate.key.removeprefix("model."): estimate.value for estimate in fit.estimates}
    others = {key: value for key, value in model_values(model).items() if key not in fitted}
    return {
        "date": quotes.day,
        "longest_expiry": float(quotes.expiry[quotes.used].max()),
        "misfit": round(float(np.sqrt(np.mean(errors**2)) / quotes.vol[quotes.used].mean()), _DECIMALS),
        "poor_expiries": [[expiry, round(error, _DECIMALS)] for expiry, error in worst.items() if abs(error) > limit],
        "fitted": fitted,
        # Swaptions depend on the rate factor alone.
        "given": others if quotes.market == "equity" else {},
    }
