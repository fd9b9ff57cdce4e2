"""A calibration as tables for people."""

from collections import Counter
from typing import Any

import numpy as np

from spcli.calibration.fitting import FittedParameter
from spcli.calibration.quotes import MarketFit, OptionQuotes
from spcli.calibration.result import CalibrationResult
from spcli.market.calibrated import INSTRUMENTS
from spcli.support.tables import from_rows
from spcli.support.views import View

_SOURCES = {"file": "the file", "parity": "put-call parity", "scenario": "the scenario"}


def views(result: CalibrationResult) -> list[View]:
    parameters = from_rows(
        {"key": each.key, "value": each.value, "standard_error": each.standard_error, "remark": _remark(each)}
        for fit in result.fits
        for each in fit.estimates
    )
    notes = [
        note for fit in result.fits if isinstance(fit.quotes, OptionQuotes) for note in _option_notes(fit, fit.quotes)
    ]
    shown = [
        View(f"{result.scenario.name}: fitted parameters", parameters, {"standard_error": ".2g"}),
        View("Errors in volatility", from_rows(map(_quality, result.fits)), {"rmse": ".3f", "largest": ".3f"}, notes),
    ]
    return [*shown, View("Quotes left out", left_out)] if (left_out := result.left_out()) else shown


def _remark(estimate: FittedParameter) -> str:
    if estimate.fixed or estimate.at_bound:
        return "fixed" if estimate.fixed else "at its bound"
    return "" if estimate.determined else "not determined"


def _quality(fit: MarketFit) -> dict[str, Any]:
    _, unit, scale, _ = INSTRUMENTS[fit.quotes.market]
    return {
        "market": fit.quotes.market,
        "quotes": len(fit.quotes.vol),
        "used": len(fit.errors),
        "rmse": scale * float(np.sqrt(np.mean(fit.errors**2))),
        "largest": scale * float(np.abs(fit.errors).max()),
        "unit": unit,
    }


def _option_notes(fit: MarketFit, quotes: OptionQuotes) -> list[str]:
    notes = []
    for name, sources in (("Forwards", quotes.forward_source), ("Discount factors", quotes.discount_source)):
        counts = Counter(
            source for _, source in sorted(set(zip(quotes.expiry[quotes.used], sources[quotes.used], strict=True)))
        )
        parts = (
            _SOURCES[source] + f" ({count} of the expiries)" * (len(counts) > 1) for source, count in counts.items()
        )
        notes.append(f"{name} are from {' and '.join(parts)}.")
    if not np.isfinite(fit.vol_error):
        return notes
    return [*notes, f"The model's own volatilities are accurate to about {100 * max(fit.vol_error, 1e-6):.1g} points."]
