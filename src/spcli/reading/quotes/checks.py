"""What any chain of European options obeys. Quotes that do not are in other units, or under the wrong headings."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from spcli.errors import InputError
from spcli.reading.quotes.listing import QuoteList
from spcli.scenario.calibration import EquityQuotes
from spcli.support.arrays import Bools, Floats, Ints

TABLE = EquityQuotes.SECTION
# The strike nearest the forward is within this factor of it in any real file.
_FARTHEST_NEAREST_STRIKE = 3.0
# A call less a put falls with the strike by the discount factor, which is within these, and rates of up to this.
_DISCOUNTS, _HIGHEST_RATE = (0.7, 1.4), 0.2
# No index has had at-the-money volatilities outside these, at most of its expiries.
_VOLATILITIES = (0.06, 2.5)
_MOST_PAIRS_FOR_A_SLOPE = 300
_FEWEST_PAIRS_FOR_A_BEND, _SHORTEST_EXPIRY_FOR_A_BEND = 6, 0.2


def check_prices(listing: QuoteList, sound: Bools, terms: EquityQuotes) -> None:
    """Calls fall with the strike and puts rise, and between them they move by the discount factor."""
    sound = sound & np.isfinite(listing.price)
    for kind, sign in (("call", -1), ("put", 1)):
        expiries = _by_expiry(listing, np.flatnonzero(sound & (listing.kind == kind)))
        steps = sign * np.concatenate([[], *(np.diff(listing.price[rows]) for rows in expiries)])
        if np.sum(steps < 0) > max(2 * np.sum(steps > 0), 1):
            raise InputError(
                f"the prices of {kind}s {'fall' if sign > 0 else 'rise'} with the strike, as no {kind}'s does; "
                f"check which are calls and which puts, and which column is which ({TABLE}.columns)"
            )
    lines = [
        (*median_line(strike, gap, np.ones(len(gap))), listing.expiry[calls[0]])
        for calls, strike, gap, _ in _gaps(listing, sound & (listing.strikes == "absolute"), fewest=2)
    ]
    slope, level, expiry = np.array([line for line in lines if line[0] < 0]).reshape(-1, 3).T
    least = _DISCOUNTS[0] * np.exp(-_HIGHEST_RATE * expiry)
    if 2 * np.sum((-slope < least) | (-slope > _DISCOUNTS[1])) <= len(slope):
        return
    factor, spot = 10.0 ** round(np.log10(-slope[expiry.argmin()])), terms.spot or listing.spot
    # Either factor gives the same volatilities, but only one of them the index's own level.
    are_prices = spot and abs(np.log(abs(np.median(level / slope)) / spot)) < np.log(_FARTHEST_NEAREST_STRIKE)
    name, factor = ("price", 1 / factor) if are_prices else ("strike", factor)
    advice = f", or {terms.advice(f'units.{name}', [float(f'{factor:g}')])}" * (
        not terms.units_of(name) and factor != 1
    )
    raise InputError(
        f"by put-call parity the discount factor would be {-np.median(slope):.3g}, so the strikes and the prices are "
        f"not in the same units; correct the {name}s{advice}"
    )


def check_forwards(listing: QuoteList, forward: Floats, sound: Bools) -> None:
    ratios = (listing.strike / forward)[sound]
    if len(ratios) and np.abs(np.log(ratios)).min() > np.log(_FARTHEST_NEAREST_STRIKE):
        raise InputError(
            f"the strikes are {ratios.min():.3g} to {ratios.max():.3g} times the forward; check the spot and the "
            f'forwards, or set {TABLE}.strikes = "spot" or "forward" if the strikes are shares of one of them, or '
            f"{TABLE}.units.strike to the factor that makes them levels"
        )
    expiries = [rows for rows in _by_expiry(listing, np.flatnonzero(sound)) if len(rows) > 2]
    if expiries and all(np.ptp(forward[rows]) > np.ptp(listing.strike[rows]) for rows in expiries):
        raise InputError("within each expiry the forward varies and the strike does not; check their headings")


def check_volatilities(listing: QuoteList, moneyness: Floats, vol: Floats, priced: Bools, terms: EquityQuotes) -> None:
    """Where no pair of a call and a put shows the prices' units, the volatilities that they imply still do."""
    if priced.sum() < 3 or terms.units_of("price"):
        return
    expiries = _by_expiry(listing, np.flatnonzero(priced))
    nearest = np.array([vol[rows[np.abs(moneyness[rows]).argmin()]] for rows in expiries])
    if 2 * np.sum((nearest >= _VOLATILITIES[0]) & (nearest <= _VOLATILITIES[1])) < len(nearest):
        level = f"volatilities of {np.nanmedian(nearest):.1%}" if np.isfinite(nearest).any() else "no volatility"
        raise InputError(
            f"near the money the prices imply {level}; check them against the strikes and the spot, and set "
            f"{TABLE}.units.price to the factor that puts them in the strikes' units, or to 1 if they are"
        )


def american_notes(listing: QuoteList, priced: Bools) -> tuple[str, ...]:
    """Early exercise lifts deep puts above the line that parity draws through the lower strikes."""
    bends = []
    for calls, strike, gap, spread in _gaps(listing, priced, _FEWEST_PAIRS_FOR_A_BEND):
        lower = slice(len(gap) // 2)
        slope, level = median_line(strike[lower], gap[lower], np.ones(lower.stop))
        if listing.expiry[calls[0]] >= _SHORTEST_EXPIRY_FOR_A_BEND:
            bends.append(np.all((level + slope * strike - gap > spread + 5e-4 * strike)[-2:]))
    if not listing.inputs.get("american") and 2 * sum(bends) <= len(bends):
        return ()
    return (
        "these options look American, and are fitted as European: early exercise raises their prices and moves the "
        "forwards, so use options on an index",
    )


def pairs(listing: QuoteList, rows: Bools) -> tuple[Ints, Ints]:
    """Among `rows`, the calls and the puts that share a series, an expiry and a strike."""
    found: dict[str, dict[tuple[str, float, float], int]] = {"call": {}, "put": {}, "": {}}
    for row in np.flatnonzero(rows).tolist():
        found[listing.kind[row]][listing.series[row], listing.expiry[row], listing.strike[row]] = row
    both = [(call, found["put"][key]) for key, call in found["call"].items() if key in found["put"]]
    calls, puts = np.array(both, np.int64).reshape(-1, 2).T
    return calls, puts


def median_line(strike: Floats, gap: Floats, weight: Floats) -> tuple[float, float]:
    """A slope and an intercept from weighted medians, which neither stale pairs nor wide ones can pull."""

    def median(values: Floats, weights: Floats) -> float:
        return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))

    some = np.argsort(-weight, kind="stable")[:_MOST_PAIRS_FOR_A_SLOPE]
    lower, upper = some[np.array(np.triu_indices(len(some), 1))]
    apart = strike[upper] - strike[lower]
    slope = median((gap[upper] - gap[lower]) / apart, np.abs(apart) / (1 / weight[upper] + 1 / weight[lower]))
    return slope, median(gap - slope * strike, weight)


def _by_expiry(listing: QuoteList, rows: Ints) -> list[Ints]:
    """Each in order of strike."""
    groups = defaultdict(list)
    for row in rows[np.argsort(listing.strike[rows], kind="stable")].tolist():
        groups[listing.series[row], listing.expiry[row]].append(row)
    return [np.array(members) for members in groups.values()]


def _gaps(listing: QuoteList, rows: Bools, fewest: int) -> Iterator[tuple[Ints, Floats, Floats, Floats]]:
    """For each expiry with so many pairs: the calls, their strikes, call less put, and half the two spreads."""
    calls, puts = pairs(listing, rows)
    partner = np.zeros(len(rows), np.int64)
    partner[calls] = puts
    for own in _by_expiry(listing, calls):
        if len(own) >= fewest:
            spread = np.nan_to_num(listing.spread[own] + listing.spread[partner[own]]) / 2
            yield own, listing.strike[own], listing.price[own] - listing.price[partner[own]], spread
