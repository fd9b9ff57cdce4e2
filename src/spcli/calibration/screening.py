"""From the options in a file to implied volatilities, with a reason for each that cannot be used."""

from dataclasses import replace

import numpy as np

from spcli.calibration.black import LEAST_TIME_VALUE, black_price, implied_deviation, price_limit
from spcli.calibration.files.listing import Listing
from spcli.calibration.files.source import leave_out_by_keys
from spcli.calibration.forwards import SCENARIO, Carry, carry, pairs
from spcli.calibration.quotes import OptionQuotes, Texts, leave_out
from spcli.errors import InputError
from spcli.market.curves import DiscountCurve
from spcli.scenario.calibration import EquityQuotes
from spcli.support.arrays import Floats

TABLE = "calibration.equity"
MAX_VOLATILITY = 5.0
# The strike nearest the forward is within this factor of it in any real file.
_FARTHEST_NEAREST_STRIKE = 3.0


def screened(listing: Listing, terms: EquityQuotes, curve: DiscountCurve, dividend_yield: float) -> OptionQuotes:
    reason, spot = np.full(len(listing.expiry), "", object), terms.spot or listing.spot
    leave_out(reason, listing.expiry <= 0, "expired")
    leave_out(reason, listing.bid <= 0, "zero bid")
    leave_out(reason, listing.spread < 0, "crossed: the bid is above the ask")
    leave_out(reason, np.isnan(listing.price) & np.isnan(listing.vol), "no quote, or only one side")
    listing, found = _with_carry(listing, reason, spot, curve, dividend_yield)
    moneyness, root = np.log(listing.strike / found.forward), np.sqrt(np.maximum(listing.expiry, 0))
    vol = np.where(reason == "", listing.vol, np.nan)
    priced = (reason == "") & np.isnan(vol)
    gain = np.where(listing.kind == "call", 1, -1) * (found.forward - listing.strike)
    time_value = (listing.price / found.discount - np.maximum(gain, 0)) / np.sqrt(found.forward * listing.strike)
    calls, puts = pairs(listing, np.isnan(listing.vol) & ((reason == "") | (reason == "zero bid")))
    twin_in_the_money = np.isin(np.arange(len(vol)), np.where(gain[calls] > 0, calls, puts))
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
    leave_out_by_keys(reason, listing.expiry, listing.weight, terms, TABLE)
    notes = listing.notes + _spot_notes(listing, terms) + _scenario_notes(listing, found, reason, dividend_yield)
    described = listing.expiry, vol, listing.weight, reason, listing.place, listing.day, listing.inputs, notes
    return OptionQuotes(*described, listing.strike, listing.kind, *found)


def _with_carry(
    listing: Listing, reason: Texts, spot: float | None, curve: DiscountCurve, dividend_yield: float
) -> tuple[Listing, Carry]:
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
    _refuse_distant_strikes((listing.strike / found.forward)[reason == ""])
    return listing, found


def _refuse_distant_strikes(ratios: Floats) -> None:
    if len(ratios) and np.abs(np.log(ratios)).min() > np.log(_FARTHEST_NEAREST_STRIKE):
        raise InputError(
            f"the strikes are {ratios.min():.3g} to {ratios.max():.3g} times the forward; check the spot and the "
            f'forwards, or set {TABLE}.strikes = "spot" or "forward" if the strikes are shares of one of them'
        )


def _spot_notes(listing: Listing, terms: EquityQuotes) -> tuple[str, ...]:
    if terms.spot and listing.spot and not np.isclose(terms.spot, listing.spot):
        return (f"{TABLE}.spot = {terms.spot:g} is used in place of the file's {listing.spot:g}",)
    return ()


def _scenario_notes(listing: Listing, found: Carry, reason: Texts, dividend_yield: float) -> tuple[str, ...]:
    count = len(np.unique(listing.expiry[(found.forward_source == SCENARIO) & (reason == "")]))
    if not count or listing.strikes == "forward":
        return ()
    return (
        f"the forwards of {count} {'expiry' if count == 1 else 'expiries'} follow from the spot and "
        f"model.dividend_yield = {dividend_yield:g}, which must then be the index's own",
    )
