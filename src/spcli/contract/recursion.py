"""The backward recursion over a contract's dates, for any engine."""

from collections.abc import Collection

from spcli.contract.events import at_maturity, before_events
from spcli.contract.operations import Function, Payoff, Stepper, Stored
from spcli.contract.schedule import Contract
from spcli.scenario.fields import Surrender


def recurse(
    contract: Contract, stepper: Stepper[Stored, Function], surrender: Surrender, premium: float, keep: Collection[int]
) -> dict[int, Stored]:
    """The net value just after the events of date 0 and of the dates in `keep`.

    W_i = E[discount x U_(i+1)] from maturity back, where U is the value before a date's events.

    A death benefit paid later than it is counted is an option on the fund. One such claim, stepped back
    beside the contract, serves every date of its year, because max(F, G) scales with G.
    """
    days, last = contract.days(surrender, premium), contract.last
    kept, claim = {}, None
    value = stepper.stored(at_maturity(stepper.operations(last), days[last], contract.maturity_guarantee), last)
    for date in range(last, 0, -1):
        do, day = stepper.operations(date), days[date]
        if contract.death_paid[date] == date:
            claim = None
        if date < last and not day.is_quiet:
            value = stepper.stored(before_events(do, day, value, claim), date)
        value = stepper.stepped_back(value, date)
        if waiting := contract.deaths_waiting(date):
            if claim is None:
                claim = stepper.stored(do.payoff(Payoff(1.0, contract.claim_guarantee(date))), date)
            claim = stepper.stepped_back(claim, date, side_weight=waiting)
        if date == 1 or date - 1 in keep:
            kept[date - 1] = stepper.kept([value])
    return kept
