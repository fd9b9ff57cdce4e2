"""The benefit base by date, and the guarantees and withdrawals that are multiples of it."""

from typing import NamedTuple

import numpy as np

from spcli.contract.calendar import Calendar
from spcli.support.arrays import Floats, Ints

# A guarantee level below this has been withdrawn in full, but for rounding.
EXHAUSTED = 1e-12


class Guarantees(NamedTuple):
    base: Floats
    withdrawal: Floats
    on_death: Floats
    on_surrender: Floats
    at_maturity: float


def guarantees(calendar: Calendar) -> Guarantees:
    """As they stand if no ratchet raises the base."""
    terms, ticks, times = calendar.terms, calendar.ticks, calendar.policy_times
    rate, surrender_rate = terms.guarantee_rate, terms.surrender_guarantee_rate

    def accumulated(payments: Floats, rate: float, paid_before: Ints, at_time: Floats) -> Floats:
        at_issue = np.cumsum(payments * np.exp(-rate * np.arange(len(payments)) / calendar.per_year))
        return np.append(0.0, at_issue)[paid_before] * np.exp(rate * at_time)

    # Today's base has today's contribution in it.
    payments, counted = calendar.contributions.copy(), np.maximum(ticks, calendar.passed + 1)
    if terms.benefit_base is not None:
        payments[: counted[0]] *= terms.benefit_base / accumulated(payments, rate, counted, times)[0]
    base = accumulated(payments, rate, counted, times)

    shares = _withdrawal_shares(calendar)
    withdrawn = (np.cumsum(shares) - shares)[ticks]

    def level(stated: float | None) -> Floats:
        left = (terms.guarantee_level if stated is None else stated) - withdrawn
        return np.where(left > EXHAUSTED, left, 0.0)

    withdrawal = np.append(0.0, (shares[ticks] * base)[1:])
    at_death = accumulated(payments, rate, ticks, calendar.death_paid / calendar.per_year)
    at_surrender = accumulated(payments, rate if surrender_rate is None else surrender_rate, ticks, times)
    return Guarantees(
        base=base,
        withdrawal=withdrawal,
        on_death=level(terms.death_guarantee_level) * at_death,
        on_surrender=level(None) * at_surrender,
        at_maturity=float(max(level(terms.maturity_guarantee_level)[-1] * base[-1], withdrawal[-1])),
    )


def _withdrawal_shares(calendar: Calendar) -> Floats:
    """The share of the base that is withdrawn at each tick from issue, in arrears."""
    terms, shares = calendar.terms, np.zeros(len(calendar.contributions))
    if terms.withdrawal_rate:
        period = calendar.per_year // terms.withdrawals_per_year
        first = (terms.withdrawals_from - 1) * calendar.per_year + period
        shares[first::period] = terms.withdrawal_rate / terms.withdrawals_per_year
    return shares
