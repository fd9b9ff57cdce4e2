"""The backward recursion over a contract's dates, for any engine."""

from collections.abc import Collection, Iterator, Sequence
from typing import Generic, NamedTuple

from spcli.contract.choice import choices
from spcli.contract.events import NOTHING, at_maturity, before_events
from spcli.contract.operations import Function, Payoff, Stepper, Stored, Streams
from spcli.contract.schedule import Contract, Day, is_any
from spcli.market.model import Model
from spcli.scenario.fields import Surrender


class Stage(NamedTuple, Generic[Stored]):
    date: int
    on_arrival: bool
    """The values are those before the date's events. If not, they are those just after them."""
    values: Streams[Stored]


class NetValue(NamedTuple, Generic[Stored]):
    """Expenses included."""

    funded: Stored
    if_empty: Stored | None
    """At a fund of 0, where a withdrawal may have left that and the value jumps there."""


def recurse(
    contract: Contract,
    model: Model,
    stepper: Stepper[Stored, Function],
    surrender: Surrender,
    premium: float,
    keep: Collection[int],
) -> dict[int, NetValue[Stored]]:
    """Just after the events of date 0 and of the dates in `keep`."""
    days = contract.days(surrender, premium, choices(contract, model, surrender, premium))
    return {
        date: NetValue(stepper.kept(values.parts), stepper.kept(empty.parts) if (empty := values.if_empty) else None)
        for date, on_arrival, values in walk_back(contract, days, stepper)
        if not on_arrival and (date == 0 or date in keep)
    }


def walk_back(
    contract: Contract, days: Sequence[Day], stepper: Stepper[Stored, Function], start: Stage[Stored] | None = None
) -> Iterator[Stage[Stored]]:
    """W_i = E[discount x U_(i+1)], where U is the value on arrival: from maturity, or from an anniversary's `start`.

    A death benefit paid later than it is counted is an option on the fund. One such claim, stepped back
    beside the contract, serves every date of its year, because max(F, G) scales with G.
    """
    claim = None

    def stored(functions: Streams[Function], date: int) -> Streams[Stored]:
        holder, *others = functions
        return Streams(
            stepper.stored(holder, date), *(None if each is None else stepper.stored(each, date) for each in others)
        )

    if start is None:
        do = stepper.operations(contract.last)
        paid = at_maturity(do, days[-1], contract.maturity_guarantee)
        final = stored(Streams(paid, do.payoff(NOTHING) if contract.has_expenses else None), contract.last)
        start = Stage(contract.last, True, final)
    values = start.values
    for date in range(start.date, 0, -1):
        do = stepper.operations(date)
        if contract.death_paid[date] == date:
            claim = None
        if not (date == start.date and start.on_arrival) and not days[date].is_quiet:
            values = stored(before_events(do, days[date], values, claim), date)
        yield Stage(date, True, values)
        holder, *others = values
        values = Streams(
            stepper.stepped_back(holder, date), *(each and stepper.stepped_back(each, date, 1.0) for each in others)
        )
        if is_any(waiting := contract.deaths_waiting(date)):
            if claim is None:
                claim = stepper.stored(do.payoff(Payoff(1.0, contract.claim_guarantee(date))), date)
            claim = stepper.stepped_back(claim, date, side_weight=waiting)
        yield Stage(date - 1, False, values)
