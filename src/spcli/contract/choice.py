"""What leaving must beat: the one margin of a tie, and the choices that can be ruled out beforehand.

Staying is often worth the payoff plus an option that is all but worthless. No engine can tell the sign of that
difference from its own noise, and the expenses jump with it. Where the terms prove the sign, no engine is asked.
"""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spcli.market.model import Model
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats

if TYPE_CHECKING:
    from spcli.contract.schedule import Contract

# A holder leaves only if staying falls short of the payoff by more than this share of it, which is above rounding.
TIE = 1e-9


class Choice(NamedTuple):
    """A holder leaves where staying is worth less than max(fraction x F, floor). By date, or for one date.

    A side that can never pay is 0, and its flag is off.
    """

    fraction: Any
    floor: Any
    for_fund: Any
    for_floor: Any


def choices(contract: "Contract", model: Model, surrender: Surrender, premium: float | Floats) -> Choice:
    """The contract must run to its maturity. Its columns, if it has any, are the last axis."""
    is_open = contract.exercisable(surrender)
    fraction, floor = (each.T for each in contract.surrender_payoff(surrender))
    premiums = np.multiply.outer(premium, contract.premium_weight)
    keeps_fund = _staying_keeps_the_fund(contract, max(model.dividend_yield, 0.0), fraction, premiums)
    keeps_floor = (floor == 0) & (keeps_fund | (_least_from(-premiums) >= 0))
    if not model.rate.is_random:
        keeps_floor = keeps_floor | _staying_keeps_the_floor(contract, floor, premiums)
    for_fund, for_floor = is_open & (fraction > 0) & ~keeps_fund, is_open & ~keeps_floor
    bars = (1 - TIE) * fraction * for_fund, (1 - TIE) * floor * for_floor
    return Choice(*(each.T for each in (*bars, for_fund, for_floor)))


def _staying_keeps_the_fund(contract: "Contract", leak: float, fraction: Floats, premiums: Floats) -> Any:
    """Every later way out pays as large a share of today's fund, and no premium costs more than that share."""
    left = np.exp(-leak * contract.times)
    paid = left * np.where(contract.may_surrender, fraction, 1.0)
    share = _least_from(paid) / left
    bought = share * contract.contribution - (1 - TIE) * premiums
    return (share >= (1 - TIE) * fraction) & (_least_from(bought) >= 0)


def _staying_keeps_the_floor(contract: "Contract", floor: Floats, premiums: Floats) -> Any:
    """Under known rates: every later way out pays today's floor, after the premiums and withdrawals on the way."""
    discount = contract.discount.T
    flows = discount * (contract.withdrawal - premiums)
    so_far = np.cumsum(flows, axis=-1) - flows
    on_death = discount[..., np.minimum(contract.death_paid, contract.last)] * contract.death_guarantee.T
    at_maturity = np.multiply.outer(contract.maturity_guarantee, np.ones(contract.last + 1))
    leaving = discount * np.where(contract.lapse > 0, floor, np.inf)
    leaving = np.where(np.arange(contract.last + 1) == contract.last, discount * at_maturity, leaving)
    ways_out = so_far + np.minimum(np.where(contract.death.T > 0, on_death, np.inf), leaving)
    later = np.roll(_least_from(ways_out), -1, axis=-1)
    return later - so_far >= (1 - TIE) * discount * floor


def _least_from(by_date: Floats) -> Floats:
    """The least of each date's value and the later ones."""
    return np.minimum.accumulate(by_date[..., ::-1], axis=-1)[..., ::-1]
