"""Each option's forward and discount factor: from the file, else from put-call parity, else from the scenario."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from spcli.market.curves import DiscountCurve
from spcli.reading.quotes.checks import median_line, pairs
from spcli.reading.quotes.listing import QuoteList
from spcli.support.arrays import Bools, Floats, Ints, Texts

FILE, PARITY, SCENARIO = "file", "parity", "scenario"
# Parity gives the discount factor only if the strikes pin it down this well, at a rate within these bounds.
_MOST_DISCOUNT_ERROR = 0.01
_PLAUSIBLE_RATES = (-0.05, 0.5)
# Over a few days, the spreads alone move the factor this far from what any rate explains.
_SHORT_END_SLACK = 0.005
# A pair is stale if it is this many times further from the line than the typical one.
_OUTLIER = 8.0
_FEWEST_TRUSTED = 5


class Carry(NamedTuple):
    forward: Floats
    """NaN where it would take a spot, and there is none."""
    discount: Floats
    forward_source: Texts
    discount_source: Texts


def carry(listing: QuoteList, sound: Bools, curve: DiscountCurve, spot: float | None, dividend_yield: float) -> Carry:
    """Only the `sound` prices enter put-call parity."""
    forward, discount = listing.forward.copy(), listing.discount.copy()
    sources = np.full((2, len(forward)), "", object)
    groups, partner = defaultdict(list), np.full(len(forward), -1)
    for row in np.flatnonzero(listing.expiry > 0).tolist():
        groups[listing.series[row], listing.expiry[row]].append(row)
    calls, puts = pairs(listing, sound & np.isfinite(listing.price))
    partner[calls] = puts
    for (_, expiry), members in groups.items():
        rows = np.array(members)
        calls = rows[partner[rows] >= 0]
        gap, strike = listing.price[calls] - listing.price[partner[calls]], listing.strike[calls]
        spread = np.nan_to_num(np.hypot(listing.spread[calls], listing.spread[partner[calls]]))
        weight = _weights(spread)
        implied, kept = _parity_discount(strike, gap, weight, expiry)
        sources[1, rows] = _filled(discount, rows, implied, float(curve.discount(expiry)))
        factor = discount[rows[0]]
        implied = float(np.average((strike + gap / factor)[kept], weights=weight[kept])) if len(calls) else np.nan
        grown = np.nan if spot is None else spot * np.exp(-dividend_yield * expiry) / factor
        sources[0, rows] = _filled(forward, rows, implied if implied > 0 else np.nan, grown)
    return Carry(forward, discount, *sources)


def _filled(values: Floats, rows: Ints, from_parity: float, from_scenario: float) -> str:
    """Fill the gaps in one expiry's `values`, and say from where. A file may give the value on one row only."""
    stated = values[rows][np.isfinite(values[rows])]
    source, value = (FILE, stated[0]) if len(stated) else (PARITY, from_parity)
    if np.isnan(value):
        source, value = SCENARIO, from_scenario
    values[rows] = np.where(np.isfinite(values[rows]), values[rows], value)
    return source


def _weights(spread: Floats) -> Floats:
    """By each pair's spread, but so that the tightest one or two, which may be stale, cannot outweigh the rest."""
    if not spread.any():
        return np.ones(len(spread))
    least = min(np.median(spread) / 4, np.sort(spread)[:_FEWEST_TRUSTED][-1])
    return 1 / np.maximum(spread, least).clip(1e-9) ** 2


def _parity_discount(strike: Floats, gap: Floats, weight: Floats, expiry: float) -> tuple[float, Bools]:
    """Call less put is discount x (forward - strike). Gives the slope, or NaN, and the pairs that are not stale."""
    kept = np.ones(len(strike), bool)
    if len(strike) < 2:
        return np.nan, kept
    if len(strike) > 4:
        slope, level = median_line(strike, gap, weight)
        misses = np.abs(gap - level - slope * strike) * np.sqrt(weight)
        kept = misses <= _OUTLIER * np.median(misses) + 1e-4 * strike * np.sqrt(weight)
    strike, gap, weight = strike[kept], gap[kept], weight[kept]
    strike, gap = (values - np.average(values, weights=weight) for values in (strike, gap))
    discount = -float(weight @ (strike * gap) / (weight @ strike**2))
    error = np.sqrt(weight @ (gap + discount * strike) ** 2 / max(len(gap) - 2, 1) / (weight @ strike**2))
    high, low = np.exp(-expiry * np.array(_PLAUSIBLE_RATES))
    is_plausible = max(low - _SHORT_END_SLACK, 0) < discount < high + _SHORT_END_SLACK
    return discount if is_plausible and error < _MOST_DISCOUNT_ERROR else np.nan, kept
