"""What happens at a contract date, stated once for every engine.

Forward in time the order is: deaths, lapses, the optimal decision, the payment. A value is built backward, so
read each function from the last event to the first. The forward simulation states these rules again, on purpose:
it is the check.
"""

from spcli.contract.operations import Function, Operations, Payoff, Stored
from spcli.contract.schedule import Day


def at_maturity(do: Operations[Stored, Function], day: Day, guarantee: float) -> Function:
    """Everybody is paid."""
    survivor = do.payoff(Payoff(1.0, guarantee))
    if day.death_guarantee == guarantee:
        return survivor
    return _mixed(do, day.death, _death_benefit(do, day, None), survivor)


def before_events(do: Operations[Stored, Function], day: Day, after: Stored, claim: Stored | None) -> Function:
    """The value of a policy that arrives at a date, from its value just `after` that date."""
    survivor = before_lapses(do, day, going_on(do, day, after))
    return _mixed(do, day.death, _death_benefit(do, day, claim), survivor) if day.death else survivor


def going_on(do: Operations[Stored, Function], day: Day, after: Stored) -> Function:
    """Those who stay pay the premium, and the contribution joins the fund."""
    return do.weighted_sum([(1.0, do.shifted(after, day.contribution))], -day.premium)


def before_lapses(do: Operations[Stored, Function], day: Day, staying: Function) -> Function:
    """A share lapses, whatever the value. Of the others, those who decide surrender if that is worth more than `staying`."""
    if day.deciding:
        staying = _mixed(do, day.deciding, do.maximum(staying, day.surrender), staying)
    return _mixed(do, day.lapse, do.payoff(day.surrender), staying) if day.lapse else staying


def _death_benefit(do: Operations[Stored, Function], day: Day, claim: Stored | None) -> Function:
    """max(F, guarantee), now or on a later date. `claim` is today's value of such a later payment."""
    if claim is None:
        return do.payoff(Payoff(1.0, day.death_guarantee))
    return do.scaled(claim, day.claim_share)


def _mixed(do: Operations[Stored, Function], share: float, some: Function, others: Function) -> Function:
    return some if share == 1 else do.weighted_sum([(1 - share, others), (share, some)])
