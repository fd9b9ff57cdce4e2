"""Market against model: the smiles, and the swaptions' errors."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from spcli.calibration.quotes import MarketFit, OptionQuotes, SwaptionQuotes
from spcli.support.figures import line_style, new_figure

MOST_PANELS = 12
MOST_TENORS = 7


def figures(fits: Sequence[MarketFit]) -> dict[str, Figure]:
    drawn = {}
    for fit in fits:
        if isinstance(fit.quotes, OptionQuotes):
            drawn["smiles"] = _smiles(fit, fit.quotes)
        elif isinstance(fit.quotes, SwaptionQuotes):
            drawn["swaptions"] = _swaption_errors(fit, fit.quotes)
    return drawn


def _spread_over(values: Sequence[float], most: int) -> list[float]:
    return [values[round(place)] for place in np.linspace(0, len(values) - 1, min(most, len(values))).tolist()]


def _smiles(fit: MarketFit, quotes: OptionQuotes) -> Figure:
    every = np.unique(quotes.expiry[quotes.used]).tolist()
    expiries = _spread_over(every, MOST_PANELS)
    columns = min(len(expiries), 4)
    figure, axes = new_figure(math.ceil(len(expiries) / columns), columns, size=(3.0, 2.3))
    for panel, expiry in zip(axes.flat, expiries, strict=False):
        rows = np.flatnonzero(quotes.used & (quotes.expiry == expiry))
        rows = rows[np.argsort(quotes.moneyness[rows])]
        shares = 100 * np.exp(quotes.moneyness[rows])
        panel.plot(shares, 100 * quotes.vol[rows], label="market", **line_style(1) | {"linestyle": ""})
        panel.plot(shares, 100 * fit.model_vol[rows], label="model", **line_style(0) | {"markersize": 2})
        panel.set_title(f"{expiry:.2f} years" if expiry >= 0.25 else f"{365 * expiry:.0f} days", fontsize=10, y=1)
        panel.locator_params(nbins=4)
    for panel in axes.flat[len(expiries) :]:
        panel.remove()
    axes[0, 0].legend(frameon=False)
    shown = f", for {len(expiries)} of {len(every)} expiries" * (len(expiries) < len(every))
    figure.suptitle(f"Implied volatility{shown}")
    figure.supxlabel("strike, % of the forward", fontsize=10)
    figure.supylabel("volatility, %", fontsize=10)
    return figure


def _swaption_errors(fit: MarketFit, quotes: SwaptionQuotes) -> Figure:
    figure, axes = new_figure(size=(7.0, 3.8))
    panel, errors = axes[0, 0], 1e4 * (fit.model_vol - quotes.vol)
    tenors = _spread_over(np.unique(quotes.tenor[quotes.used]).tolist(), MOST_TENORS)
    for index, tenor in enumerate(tenors):
        rows = np.flatnonzero(quotes.used & (quotes.tenor == tenor))
        rows = rows[np.argsort(quotes.expiry[rows])]
        panel.plot(quotes.expiry[rows], errors[rows], label=f"{tenor:.3g}", **line_style(index))
    if (others := quotes.used & ~np.isin(quotes.tenor, tenors)).any():
        panel.plot(quotes.expiry[others], errors[others], ".", color="#999999", label="others")
    panel.axhline(0, color="black", linewidth=0.8)
    panel.set(xlabel="expiry, years", ylabel="model less market, bp", title="Swaptions' normal volatilities")
    figure.legend(title="tenor, years", loc="outside right center", frameon=False)
    return figure
