"""The backward recursion over a contract's dates, for any engine."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple

from spcli.contract.contract import Contract
from spcli.contract.event import Event
from spcli.contract.operations import Function, Payoff, Stepper, Stored, Streams
from spcli.contract.value import Value, Workings, is_any


class Stage(NamedTuple, Generic[Stored]):
    date: int
    on_arrival: bool
    """Before the date's events; otherwise just after them."""
    values: Streams[Stored]


class NetValue(NamedTuple, Generic[Stored]):
    funded: Stored
    if_empty: Stored | None = None
    """At a fund of 0, where an event may have left that and the value jumps there."""


def recurse(
    contract: Contract, stepper: Stepper[Stored, Function], keep: Collection[int]
) -> dict[int, NetValue[Stored]]:
    """Of a contract that is sold: just after the events of date 0 and of the dates in `keep`."""
    return {
        date: NetValue(stepper.kept(values.parts), stepper.kept(empty.parts) if (empty := values.if_empty) else None)
        for date, on_arrival, values in walk_back(contract, stepper)
        if not on_arrival and (date == 0 or date in keep)
    }


def walk_back(
    contract: Contract, stepper: Stepper[Stored, Function], start: Streams[Stored] | None = None
) -> Iterator[Stage[Stored]]:
    """W_i = E[discount x U_(i+1)], where U is W after the date's events are stepped back through.

    It starts from maturity, or from the values just after the last date. An exit that is paid later is an option on
    the fund, which is stepped back beside the contract.
    """
    values: Streams[Any] = start or Streams(None)
    claim, unpaid = None, contract.unpaid
    for date in range(contract.last, 0, -1):
        do, day, store = stepper.operations(date), contract.days[date], partial(stepper.stored, date=date)
        claim = None if unpaid.is_paid[date] else claim
        if events := day.events:
            workings = Workings(do, store, claim, unpaid.largest[date])
            after = Value(workings, None, values[:2])
            if values.holder_if_empty is not None:
                after.if_empty = Value(workings, None, values[2:])
            before = step_back(events, after, day.may_be_empty)
            values = Streams(*before.stored(), *(before.if_empty.stored() if before.if_empty else ()))
        yield Stage(date, True, values)
        holder, *others = values
        holder = stepper.stepped_back(holder, date)
        values = Streams(holder, *[each and stepper.stepped_back(each, date, 1.0) for each in others])
        if is_any(waiting := unpaid.waiting[date]):
            if claim is None:
                claim = store(do.payoff(Payoff(1.0, unpaid.largest[date])))
            claim = stepper.stepped_back(claim, date, side_weight=waiting)
        yield Stage(date - 1, False, values)


def step_back(events: Sequence[Event], value: Value, may_be_empty: bool = False) -> Value:
    """The value before one date's events, and beside it that of an empty fund if it jumps there."""
    for event in reversed(events):
        empty, before = value.if_empty, event.back(value)
        if may_be_empty and (empty or event.jumps_when_empty(value)):
            source = empty.beside(value) if empty else value
            before.if_empty = own.back(source) if (own := event.when_empty()) else source.beside(before)
        value = before
    return value
