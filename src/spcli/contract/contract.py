"""A contract as data: its dates, its state today, and its events."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from spcli.contract.accounts import Accounts, State
from spcli.contract.event import Amount, Claim, Event
from spcli.contract.events import ORDER, Choose, Deaths, Maturity
from spcli.contract.outline import Outline
from spcli.errors import InputError
from spcli.scenario.contract import SAME_DATE
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Bools, Floats, Ints

One = TypeVar("One", bound=Event)
_BY_DATE = ("times", "policy_times", "discount", "base", "exit_dates")


class Day(NamedTuple):
    """One date's events, in their order."""

    arriving: list[Event]
    choice: list[Event]
    staying: list[Event]
    """Those that only a holder who stays goes through."""
    may_be_empty: bool

    @property
    def events(self) -> list[Event]:
        return [*self.arriving, *self.choice, *self.staying]


class UnpaidClaims(NamedTuple):
    """Exits that are paid on a later date. Those that are paid together share one claim, as max(F, G) scales with G."""

    is_paid: Bools
    """Nothing waits beyond this date."""
    waits: Bools
    floor: Floats
    largest: Floats
    """Of the floors that are paid together with this date's."""
    waiting: Floats
    """The share that left before this date, and is paid together with its own."""


@dataclass(frozen=True, eq=False)
class Contract:
    """Arrays run over dates 0 (the valuation date) to `last` (maturity).

    Dates are 1 / `dates_per_year` apart, except that the first period is shorter when the valuation date falls between
    two of them. Date 0 has only a new policy's first premium and expense.
    """

    dates_per_year: int
    times: Floats
    """Years from the valuation date."""
    policy_times: Floats
    """Years from issue."""
    discount: Floats
    fund: float
    base: Floats
    """The benefit base before the date's deposit, if no step-up raises it. Date 0's has its deposit in it."""
    exit_dates: Bools
    """When a holder can leave early."""
    events: tuple[Event, ...]
    """In their order at a date."""
    fund_fee: float
    """It runs between the dates, so it is no event. It is in the dividend yield of the problem's model."""
    scale: float
    """The first year's contribution over 100: money tolerances are multiplied by it."""
    may_start_empty: bool = False
    """For a later part of a contract: an earlier event may have emptied the fund."""

    @property
    def last(self) -> int:
        return len(self.times) - 1

    @cached_property
    def outline(self) -> Outline:
        return Outline(self.events, self.dates_per_year)

    def only(self, kind: type[One]) -> One:
        return next(event for event in self.events if isinstance(event, kind))

    @cached_property
    def days(self) -> list[Day]:
        inflow = self.outline.inflow
        is_empty = (self.fund + np.cumsum(inflow) == inflow) & ~np.logical_or.accumulate(
            self.outline.unclaimed(Claim.FLOWS)
        )
        may_be_empty = (np.logical_or.accumulate(self.outline.may_empty) | self.may_start_empty) & ~is_empty
        days, empty_dates = [Day([], [], [], flag) for flag in may_be_empty.tolist()], int(is_empty.sum())
        stage, end = 0, len(days)
        occurring = [event for event, *_ in self.outline.occurring]
        for event in self.events:
            stage = 1 if isinstance(event, Choose) else 2 * bool(stage)
            for date, whole in event.by_date() if event in occurring else ():
                if date < end and (own := whole.when_empty() if date < empty_dates else whole):
                    days[date][stage].append(own)  # type: ignore[union-attr]
            end -= isinstance(event, Maturity) and bool(event.occurs[-1])
        return days

    @cached_property
    def unpaid(self) -> UnpaidClaims:
        deaths = self.only(Deaths)
        paid, largest = np.arange(self.last + 1) + deaths.wait, np.zeros_like(deaths.floor)
        np.maximum.at(largest, paid[1:], deaths.floor[1:])
        before = np.cumsum(deaths.share, axis=0) - deaths.share
        earlier: Ints = np.cumsum(deaths.occurs) - deaths.occurs
        firsts = np.searchsorted(paid, paid)
        waiting = ((before - before[firsts]).T * (earlier > earlier[firsts])).T
        return UnpaidClaims(deaths.wait == 0, deaths.occurs & (deaths.wait > 0), deaths.floor, largest[paid], waiting)

    def staying(self, date: int, state: State) -> Accounts:
        """Of a holder who stays on this date: the state just after it, and the flows on the way."""
        return Accounts(state).through(self.days[date].staying)

    @property
    def in_force(self) -> bool:
        return bool(self.outline.per_price[0] == 0)

    @property
    def pays_later(self) -> bool:
        """If not, the price acts today alone."""
        return bool(self.outline.per_price[1:].any())

    @property
    def exits_follow_fund(self) -> bool:
        """Choice aside. If so, `persistence` and `annuity` are only rough."""
        return self.outline.exits_follow_fund(self.fund == 0)

    @property
    def is_line(self) -> bool:
        """Its value is a straight line in the fund, whatever the model's noise."""
        return not (self.outline.lacking(Claim.LINES) or self.exits_follow_fund)

    @property
    def persistence(self) -> Floats:
        """The share of policies left after each date, if nobody chooses to leave."""
        return np.cumprod(self.outline.staying, axis=-1, dtype=float)

    @cached_property
    def annuity(self) -> float:
        """Today's value of a price of 1, if nobody chooses to leave."""
        return float(np.sum(self.persistence * self.discount * self.outline.per_price))

    @property
    def net_annuity(self) -> float:
        """What one more unit of the price then takes off the net value."""
        return float(np.sum(self.persistence * self.discount * self.outline.net_per_price))

    def paid_today(self, price: Amount) -> Amount:
        """The net value is the value just after date 0, less this."""
        return price * self.outline.net_per_price[0] - self.outline.cost[..., 0]

    def has_choice(self, surrender: Surrender) -> bool:
        return surrender != "NS" and bool(self.outline.choices.any())

    def exits_as_under_ns(self, surrender: Surrender) -> bool:
        """If so, NS is this type with nobody choosing."""
        return surrender in ("NS", "FB") or not self.outline.pays_by_kind

    def with_events(self, *events: Event) -> Self:
        """These too, each in its place."""
        place = {kind: number for number, kind in enumerate(ORDER)}
        ordered = sorted(
            (*self.events, *events), key=lambda event: next(place[kind] for kind in type(event).mro() if kind in place)
        )
        contract = replace(self, events=tuple(ordered))
        outline = contract.outline
        if outline.reset.any() and outline.unclaimed(Claim.SCALE)[int(np.argmax(outline.reset > 0)) :].any():
            raise InputError(
                f"contract.ratchet_every: the event {outline.lacking(Claim.SCALE)[-1]} does not follow the benefit "
                "base, which would then be a state of its own; spcli does not model that, so remove one of the two"
            )
        return contract

    def mapped(self, change: Callable[[Any], Event], kind: type[Event] = Event) -> Self:
        """With every event of a kind changed."""
        events = tuple([change(each) if isinstance(each, kind) else each for each in self.events])
        return self if events == self.events else replace(self, events=events)

    def sold(self, surrender: Surrender, premium: Amount) -> Self:
        return self.mapped(lambda event: event.sold(surrender, premium))

    def without_expenses(self) -> Self:
        """The contract as its holder sees it."""
        return self.mapped(lambda event: event.without_expense())

    def without_choice(self) -> Self:
        return self.mapped(lambda event: event.without(slice(None)), Choose)

    def without_guarantees(self) -> Self:
        """Nothing is paid beyond the fund. The base still sets all other amounts."""
        return self.mapped(lambda event: event.without_guarantee())

    def with_base_times(self, factor: float) -> Self:
        """After step-ups have raised the base by this factor."""
        raised = self.mapped(
            lambda event: replace(event, **{name: factor * getattr(event, name) for name in event.of_base})
        )
        return replace(raised, base=factor * self.base)

    def date_at(self, policy_time: float) -> int | None:
        """The date that lies `policy_time` years after issue, if there is one."""
        date = int(np.argmin(np.abs(self.policy_times - policy_time)))
        return date if abs(self.policy_times[date] - policy_time) <= SAME_DATE else None

    def between(self, first: int, last: int) -> Self:
        """These dates alone, with their events and their times as they are."""
        dates, outline = slice(first, last + 1), self.outline
        return replace(
            self,
            events=tuple(event.mapped(lambda values: values[dates]) for event in self.events),
            fund=self.fund + outline.inflow[:first].sum(),
            may_start_empty=bool(outline.may_empty[:first].any()),
            **{name: getattr(self, name)[dates] for name in _BY_DATE},
        )

    def merged(self, firsts: Ints, middles: Ints) -> Self:
        """With one date for each run of dates; see `Event.merged`."""
        contract = self.mapped(lambda event: event.merged(firsts, middles))
        return replace(contract, **{name: getattr(self, name)[middles] for name in _BY_DATE})

    def after(self, date: int, fund: float) -> Self:
        """What is left just after the events of `date`, discounted along the curve's forwards."""
        left = self.between(date, self.last).mapped(lambda event: event.without(0))
        base, exit_dates = left.base.copy(), left.exit_dates.copy()
        base[0], exit_dates[0] = base[0] + self.outline.inflow[date], False
        today = {"times": left.times - left.times[0], "discount": left.discount / left.discount[0]}
        return replace(left, fund=fund, base=base, exit_dates=exit_dates, may_start_empty=False, **today)
