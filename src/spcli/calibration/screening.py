"""From the quotes in a file to the volatilities that are fitted, with a reason for each that cannot be used."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.special import erf

from spcli.calibration.black import LEAST_TIME_VALUE, black_price, implied_deviation, price_limit
from spcli.calibration.forwards import SCENARIO, Carry, carry
from spcli.calibration.quotes import OptionQuotes, SwaptionQuotes, leave_out
from spcli.calibration.swaptions import Swaptions
from spcli.errors import InputError, blaming
from spcli.market.curves import DiscountCurve
from spcli.reading.quotes.checks import american_notes, check_forwards, check_prices, check_volatilities, pairs
from spcli.reading.quotes.listing import QuoteList
from spcli.reading.quotes.swaptions import read_swaptions
from spcli.scenario.calibration import EquityQuotes, QuoteFile, RateQuotes
from spcli.scenario.curve import ACCRUAL
from spcli.support.arrays import Floats, Texts

TABLE = "calibration.equity"
MAX_VOLATILITY = 5.0
_TYPICAL_MATURITY = 10.0
_REPEATED = "repeats an earlier row"


def screened(listing: QuoteList, terms: EquityQuotes, curve: DiscountCurve, dividend_yield: float) -> OptionQuotes:
    reason, spot = np.full(len(listing.expiry), "", object), terms.spot or listing.spot
    leave_out(reason, listing.expiry <= 0, "expired")
    leave_out(reason, listing.bid <= 0, "zero bid")
    leave_out(reason, listing.spread < 0, "crossed: the bid is above the ask")
    leave_out(reason, np.isnan(listing.price) & np.isnan(listing.vol), "no quote, or only one side")
    quoted = zip(*_contracts(listing), *np.nan_to_num([listing.price, listing.vol]), strict=True)
    first: dict[object, int] = {}
    leave_out(reason, np.array([first.setdefault(quote, row) < row for row, quote in enumerate(quoted)]), _REPEATED)
    check_prices(listing, reason == "", terms)
    listing, found = _with_carry(listing, reason, spot, curve, dividend_yield)
    moneyness, root = np.log(listing.strike / found.forward), np.sqrt(np.maximum(listing.expiry, 0))
    vol = np.where(reason == "", listing.vol, np.nan)
    priced = (reason == "") & np.isnan(vol)
    gain = np.where(listing.kind == "call", 1, -1) * (found.forward - listing.strike)
    time_value = (listing.price / found.discount - np.maximum(gain, 0)) / np.sqrt(found.forward * listing.strike)
    calls, puts = pairs(listing, np.isnan(listing.vol) & ((reason == "") | (reason == "zero bid")))
    contracts = list(zip(*_contracts(listing), strict=True))
    twins = {contracts[row] for row in np.where(gain[calls] > 0, calls, puts).tolist()}
    twin_in_the_money = np.array([contract in twins for contract in contracts])
    leave_out(reason, twin_in_the_money, "in the money: the other option at this strike stands for both")
    leave_out(reason, priced & (time_value <= 0), "no implied volatility: the price is not above the intrinsic value")
    too_high = priced & (time_value >= (1 - 1e-6) * price_limit(moneyness))
    leave_out(reason, too_high, "no implied volatility: the price is above the most that the option can pay")
    solved = priced & (time_value > 0) & ~too_high
    vol[solved] = implied_deviation(moneyness[solved], time_value[solved], 0.2 * root[solved]) / root[solved]
    leave_out(reason, (vol <= 0) | (vol > MAX_VOLATILITY), f"the volatility is not between 0 and {MAX_VOLATILITY:.0%}")
    vol[(vol <= 0) | (vol > MAX_VOLATILITY)] = np.nan
    too_far = black_price(moneyness, vol * root) < LEAST_TIME_VALUE
    leave_out(reason, too_far, f"too far from the money: its time value is under {LEAST_TIME_VALUE:g} of the forward")
    check_volatilities(listing, moneyness, vol, priced & ~twin_in_the_money, terms)
    _leave_out_by_keys(reason, listing, terms)
    notes = listing.notes + _spot_notes(listing, terms) + _scenario_notes(listing, found, reason, dividend_yield)
    notes += american_notes(listing, priced)
    described = listing.expiry, vol, listing.weight, reason, listing.place, listing.day, listing.inputs, notes
    return OptionQuotes(*described, listing.strike, listing.kind, *found)


def screened_swaptions(path: Path, terms: RateQuotes, curve: DiscountCurve) -> SwaptionQuotes:
    """As normal volatilities of a swap rate that accrues by our years."""
    listing = read_swaptions(path, terms, float(-np.log(curve.discount(_TYPICAL_MATURITY)) / _TYPICAL_MATURITY))
    reason, vol = np.full(len(listing.vol), "", object), np.where(listing.vol > 0, listing.vol, np.nan)
    leave_out(reason, listing.expiry <= 0, "expired")
    leave_out(reason, np.isnan(listing.vol), "no quote")
    leave_out(reason, listing.vol <= 0, "the volatility is not above 0")
    accrual, expiry = ACCRUAL.get(terms.day_count or "", 1), np.where(listing.expiry > 0, listing.expiry, 1.0)
    if terms.quoted == "black":
        rate = Swaptions(expiry, listing.tenor, curve, terms.coupons_per_year).strike / accrual + (terms.shift or 0)
        leave_out(reason, rate <= 0, "no Black volatility: the forward swap rate, with any shift, is not above 0")
        # At the money, Black's price is F erf(vol sqrt(T / 8)) and Bachelier's is vol sqrt(T / 2 pi).
        vol = np.where(rate > 0, rate * erf(vol * np.sqrt(expiry / 8)) * np.sqrt(2 * np.pi / expiry), np.nan)
    with blaming(str(path)):
        _leave_out_by_keys(reason, listing, terms)
    described = listing.weight, reason, listing.place, listing.day, listing.inputs, listing.notes
    return SwaptionQuotes(listing.expiry, accrual * vol, *described, listing.tenor)


def _contracts(listing: QuoteList) -> tuple[Texts, Floats, Floats, Texts]:
    return listing.series, listing.expiry, listing.strike, listing.kind


def _leave_out_by_keys(reason: Texts, listing: QuoteList, terms: QuoteFile) -> None:
    """The last of the screening, so it also refuses a file of which nothing is left."""
    leave_out(reason, listing.expiry < (terms.min_expiry or 0) - 1e-9, "before min_expiry")
    leave_out(reason, listing.expiry > (terms.max_expiry or np.inf) + 1e-9, "after max_expiry")
    leave_out(reason, listing.weight == 0, "zero weight")
    if not (reason == "").any():
        counts = "; ".join(f"{count} x {why}" for why, count in Counter(reason.tolist()).most_common())
        raise InputError(f"no quote can be used ({counts}); check the file and the keys of [{terms.SECTION}]")


def _with_carry(
    listing: QuoteList, reason: Texts, spot: float | None, curve: DiscountCurve, dividend_yield: float
) -> tuple[QuoteList, Carry]:
    """With the strikes as levels. Volatilities by moneyness need no level, so the spot may be taken as 1."""
    live, relative = reason == "", listing.strikes != "absolute"
    has_levels = np.isfinite(listing.price).any() or (listing.strikes == "spot" and np.isfinite(listing.forward).any())
    if (
        spot is None
        and relative
        and has_levels
        and not (listing.strikes == "forward" and np.isfinite(listing.forward[live]).all())
    ):
        raise InputError(f"the strikes are shares of the {listing.strikes}, whose level is not given; set {TABLE}.spot")
    spot = spot or (1.0 if relative else None)
    if listing.strikes == "spot" and spot:
        listing = replace(listing, strike=listing.strike * spot)
    found = carry(listing, live & (listing.strikes != "forward"), curve, spot, dividend_yield)
    if listing.strikes == "forward":
        listing = replace(listing, strike=listing.strike * found.forward)
    lacking = live & np.isnan(found.forward)
    if lacking.any() and lacking[live].all():
        raise InputError(
            f"the file gives no forwards, and no calls and puts at one strike to imply them; set {TABLE}.spot, "
            "so that they follow from the scenario's curve and model.dividend_yield, or add a column forward"
        )
    leave_out(reason, lacking, f"no forward for this expiry; {TABLE}.spot would give one")
    check_forwards(listing, found.forward, reason == "")
    return listing, found


def _spot_notes(listing: QuoteList, terms: EquityQuotes) -> tuple[str, ...]:
    if terms.spot and listing.spot and not np.isclose(terms.spot, listing.spot):
        return (f"{TABLE}.spot = {terms.spot:g} is used in place of the file's {listing.spot:g}",)
    return ()


def _scenario_notes(listing: QuoteList, found: Carry, reason: Texts, dividend_yield: float) -> tuple[str, ...]:
    count = len(np.unique(listing.expiry[(found.forward_source == SCENARIO) & (reason == "")]))
    if not count or listing.strikes == "forward":
        return ()
    return (
        f"the forwards of {count} {'expiry' if count == 1 else 'expiries'} follow from the spot and "
        f"model.dividend_yield = {dividend_yield:g}, which must then be the index's own",
    )
