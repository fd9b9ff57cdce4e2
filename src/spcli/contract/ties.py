"""Rule out beforehand the choices that can never pay.

Staying is often worth the payoff plus an option that is all but worthless. No engine can tell the sign of that
difference from its own noise, and the expenses jump with it. Where the events prove the sign, no engine is asked.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from spcli.contract.contract import Contract
from spcli.contract.events import Choose
from spcli.contract.operations import TIE
from spcli.market.model import Model
from spcli.support.arrays import Floats


def with_ties(contract: Contract, model: Model) -> Contract:
    """The contract must be sold, and run to its maturity."""
    choice, outline = contract.only(Choose), contract.outline
    # The proofs take a date's cash to flow after its exits.
    arriving = contract.events[: contract.events.index(choice)]
    if not (choice.occurs.any() and outline.is_known) or any(np.any(each.traits().cash) for each in arriving):
        return contract
    fraction, floor = choice.fraction, choice.floor.T
    keeps_fund = _staying_keeps_the_fund(contract, max(model.dividend_yield, 0.0), fraction)
    keeps_floor = (floor == 0) & (keeps_fund | (_least_from(outline.cash) >= 0))
    if not model.rate.is_random:
        keeps_floor = keeps_floor | _staying_keeps_the_floor(contract, floor)
    tempted = {
        "for_fund": (choice.occurs & (fraction > 0) & ~keeps_fund).T,
        "for_floor": (choice.occurs & ~keeps_floor).T,
    }
    return contract.mapped(lambda event: replace(event, **tempted), Choose)


def _staying_keeps_the_fund(contract: Contract, leak: float, fraction: Floats) -> Any:
    """Every later way out pays as large a share of today's fund, and no date takes more than it adds."""
    outline, left = contract.outline, np.exp(-leak * contract.times)
    share = _least_from(left * outline.exit_share) / left
    gained = share * outline.inflow - outline.outflow + outline.cash + TIE * np.abs(outline.cash)
    return (share >= (1 - TIE) * fraction) & (_least_from(gained) >= 0)


def _staying_keeps_the_floor(contract: Contract, floor: Floats) -> Any:
    """Under known rates: every later way out pays today's floor, after the cash on the way."""
    discount, dates = contract.discount.T, np.arange(contract.last + 1)
    flows, least = discount * contract.outline.cash, np.full(len(dates), np.inf)
    so_far = np.cumsum(flows, axis=-1) - flows
    for _, occurs, traits in contract.outline.occurring:
        paid = discount[..., np.minimum(dates + traits.exit_wait, contract.last)] * np.transpose(traits.exit_floor)
        least = np.minimum(least, np.where(occurs, paid, np.inf))
    later = np.roll(_least_from(so_far + least), -1, axis=-1)
    return later - so_far >= (1 - TIE) * discount * floor


def _least_from(by_date: Floats) -> Floats:
    """The least of each date's value and the later ones."""
    return np.minimum.accumulate(by_date[..., ::-1], axis=-1)[..., ::-1]
