"""What happens at a contract date, stated once for every engine.

Forward in time the order is: deaths, lapses, the optimal decision, the payment or withdrawal, the ratchet. A value is
built backward, so each function starts from the last event. The forward simulation states these rules again, on
purpose: it is the check.

Values are those of a policy whose base no ratchet has raised since today. Any other is a multiple of that one.
"""

import numpy as np

from spcli.contract.operations import Function, Operations, Payoff, Profile, Stored, Streams
from spcli.contract.schedule import Day, is_any

NOTHING = Payoff(0.0, 0.0)


def at_maturity(do: Operations[Stored, Function], day: Day, guarantee: float) -> Function:
    """Everybody is paid. The `guarantee` is at least the last withdrawal."""
    survivor = do.payoff(Payoff(1.0, guarantee))
    if np.array_equal(day.death_guarantee, guarantee):
        return survivor
    return _mixed(do, day.death, _death_benefit(do, day, None), survivor)


def before_events(
    do: Operations[Stored, Function], day: Day, after: Streams[Stored], claim: Stored | None
) -> Streams[Function]:
    """The values of a policy that arrives at a date, from those just `after` it."""

    def arriving(day: Day, after: Streams[Stored]) -> tuple[Function, Function | None]:
        holder, expenses, *_ = before_lapses(do, day, going_on(do, day, after))
        if is_any(day.death):
            holder = _mixed(do, day.death, _death_benefit(do, day, claim), holder)
            expenses = None if expenses is None else _mixed(do, day.death, do.payoff(NOTHING), expenses)
        return holder, expenses

    if day.may_be_empty and (after.if_empty or day.lapses_for_nothing):
        return Streams(*arriving(day, after), *arriving(day.when_empty(), after.if_empty or after))
    return Streams(*arriving(day, after))


def going_on(do: Operations[Stored, Function], day: Day, after: Streams[Stored]) -> Streams[Function]:
    """Those who stay pay the premium or take the withdrawal, and the base ratchets up to the fund that is left."""

    def staying(value: Stored, emptied: Stored | None, flow: float, grows_with_base: bool) -> Function:
        moved = do.shifted(value, day.contribution - day.withdrawal, emptied)
        if day.ratchets:
            moved = do.straightened(moved, day.base + day.withdrawal, 1 / day.base if grows_with_base else 0.0)
        return do.weighted_sum([(1.0, moved)], flow)

    holder = staying(after.holder, after.holder_if_empty, day.withdrawal - day.premium, grows_with_base=True)
    if is_any(day.unguaranteed_withdrawal):
        # What the fund cannot pay is lost: max(F, withdrawal) - F.
        fund, topped_up = do.payoff(Payoff(1.0, 0.0)), do.payoff(Payoff(1.0, day.unguaranteed_withdrawal))
        holder = do.weighted_sum([(1.0, holder), (1.0, fund), (-1.0, topped_up)])
    if after.expenses is None:
        return Streams(holder)
    return Streams(holder, staying(after.expenses, after.expenses_if_empty, day.expense, grows_with_base=False))


def before_lapses(do: Operations[Stored, Function], day: Day, staying: Streams[Function]) -> Streams[Function]:
    """A share lapses. Of the others, those who decide surrender if that is worth more to them than `staying`."""
    holder, expenses, *_ = staying
    if day.deciding:
        if expenses is not None and is_any(day.tempted):
            spent = do.where_above(expenses, holder, Payoff(day.choice.fraction, day.choice.floor))
            expenses = _mixed(do, day.tempted, spent, expenses)
        holder = _mixed(do, day.deciding, do.maximum(holder, day.surrender), holder)
    if is_any(day.lapse):
        lapsing = day.lapse_by_fund or day.lapse
        holder = _mixed(do, lapsing, do.payoff(day.surrender), holder)
        expenses = None if expenses is None else _mixed(do, lapsing, do.payoff(NOTHING), expenses)
    return Streams(holder, expenses)


def _death_benefit(do: Operations[Stored, Function], day: Day, claim: Stored | None) -> Function:
    """max(F, guarantee), now or on a later date. `claim` is today's value of such a later payment."""
    if claim is None:
        return do.payoff(Payoff(1.0, day.death_guarantee))
    return do.scaled(claim, day.claim_share)


def _mixed(do: Operations[Stored, Function], share: float | Profile, some: Function, others: Function) -> Function:
    if isinstance(share, Profile):
        rest = Profile(share.funds, 1 - share.factors)
        return do.weighted_sum([(1.0, do.product(others, rest)), (1.0, do.product(some, share))])
    return do.weighted_sum([(1 - share, others), (share, some)]) if is_any(share != 1) else some
