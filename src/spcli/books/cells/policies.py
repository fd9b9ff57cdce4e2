"""Policies of one design in one policy year, laid out as the columns of one contract."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spcli.contract.calendar import Calendar
from spcli.contract.contract import Contract
from spcli.contract.event import Claim
from spcli.contract.events import Choose, Deaths, Expense
from spcli.contract.resolving import resolve_contract
from spcli.errors import InputError
from spcli.market.curves import DiscountCurve
from spcli.market.loading import Market
from spcli.market.model import Model
from spcli.market.mortality import NoDeaths
from spcli.scenario.contract import SAME_DATE, ContractTerms
from spcli.support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Policies:
    """Arrays run over policies, and money is in the units of `terms`. Dates are counted as in `timeline`."""

    terms: ContractTerms
    """At the least `elapsed`, and with an expense of 1 if any policy has one."""
    curve: DiscountCurve
    model: Model
    lives: Floats
    """(lives, term): q by policy year."""
    life: Ints
    elapsed: Floats
    premium: Floats
    expense: Floats
    benefit_base: Floats | None
    """None if each policy's follows from `terms`."""

    @cached_property
    def timeline(self) -> Contract:
        """What all have in common, from the first period that any is in."""
        return resolve_contract(self.terms, Market(self.curve, NoDeaths()))

    @cached_property
    def anniversary(self) -> int:
        """The date on which the current policy year ends."""
        return self.timeline.dates_per_year - self._first_tick % self.timeline.dates_per_year

    @cached_property
    def period(self) -> Ints:
        """The last date that has passed, for each policy."""
        return np.floor((self.elapsed + SAME_DATE) * self.timeline.dates_per_year).astype(np.int64) - self._first_tick

    @cached_property
    def today(self) -> Floats:
        """Years from issue."""
        last_date = self.timeline.policy_times[self.period]
        return np.where(self.elapsed - last_date > SAME_DATE, self.elapsed, last_date)

    @cached_property
    def most_base_ratio(self) -> float:
        """The most by which a policy's guarantees exceed those of `timeline`."""
        return 1.0 if self.benefit_base is None else max(float(self.benefit_base.max() / self.timeline.base[0]), 1.0)

    @cached_property
    def greatest_death_rates(self) -> Floats:
        """By date, the largest q of the policy year that it ends or lies in."""
        years = np.maximum(np.ceil(self.timeline.policy_times - 1e-9).astype(np.int64) - 1, 0)
        return np.asarray(self.lives.max(axis=0)[years])

    def times(self, members: Ints, dates: Ints) -> Floats:
        """(dates, members): years from today, and 0 for a date that has passed."""
        return np.maximum(self.timeline.policy_times[dates, None] - self.today[members], 0.0)

    def shift_integral(self, times: Floats) -> Floats:
        log_level, duration = self.model.rate.bond_coefficients(times)
        return np.asarray(log_level - duration * self.model.rate.start - np.log(self.discount(times)))

    def discount(self, times: Floats) -> Floats:
        return self.curve.discount(times.ravel()).reshape(times.shape)

    def contract(self, members: Ints, first: int, last: int) -> Contract:
        """From date `first`, which is the members' period or the anniversary, up to date `last`."""
        timeline = self.timeline
        contract = self._lean.between(first, last)
        if self.benefit_base is not None:
            contract = self._at_own_bases(contract, members, self.benefit_base[members], first)
        calendar = self._calendar(float(timeline.policy_times[first]), round(timeline.policy_times[last]))
        dying = calendar.death_shares(self.lives[self.life[members]], self.today[members]).T
        # Expenses grow from each policy's own today.
        sizes = self.expense[members] * (1 + self.terms.expense_inflation) ** (
            timeline.policy_times[0] - self.today[members]
        )
        contract = contract.mapped(lambda deaths: replace(deaths, share=dying), Deaths)
        return contract.mapped(lambda expense: Expense(np.multiply.outer(expense.amount, sizes)), Expense)

    def _at_own_bases(self, contract: Contract, members: Ints, bases: Floats, first: int) -> Contract:
        """Within a period, each amount that follows the base is a straight line in it."""
        periods, events = self.period[members], list(contract.events)
        for place, event in enumerate(events):
            if not event.of_base or not (event.occurs.any() or isinstance(event, Deaths)):
                continue
            if np.any((traits := event.traits()).shift) or np.any(traits.reset) or Claim.FLOWS not in traits.claims:
                raise InputError("their funds move by amounts that differ with their benefit bases")
            amounts = {name: np.empty((contract.last + 1, len(members))) for name in event.of_base}
            for period in np.unique(periods).tolist():
                own, dates = periods == period, slice(first - period, first - period + contract.last + 1)
                since = self.today[members[own]] - self.timeline.policy_times[period]
                base = bases[own] * np.exp(-self.terms.guarantee_rate * since)
                for name, values in amounts.items():
                    one, two = (
                        getattr(each.only(type(event)), name)[dates, None] for each in self._at_two_bases(period)
                    )
                    values[:, own] = np.maximum(one + (base - 1) * (two - one), 0)
            events[place] = replace(event, **amounts)
        return replace(contract, events=tuple(events))

    def _at_two_bases(self, period: int) -> list[Contract]:
        """From the start of a period, with a base of 1 and of 2."""
        if period not in self._by_period:
            start, market = float(self.timeline.policy_times[period]), Market(self.curve, NoDeaths())
            both = (self.terms.model_copy(update={"elapsed": start, "benefit_base": base}) for base in (1.0, 2.0))
            self._by_period[period] = [resolve_contract(terms, market) for terms in both]
        return self._by_period[period]

    @cached_property
    def _lean(self) -> Contract:
        """The timeline without the events that never occur, since it is cut and changed thousands of times."""
        events = (each for each in self.timeline.events if each.occurs.any() or isinstance(each, Deaths | Choose))
        return replace(self.timeline, events=tuple(events))

    @cached_property
    def _by_period(self) -> dict[int, list[Contract]]:
        return {}

    def _calendar(self, elapsed: float, term: int) -> Calendar:
        terms = self.terms.model_copy(update={"elapsed": elapsed, "term": term})
        return Calendar(terms, self.timeline.dates_per_year)

    @cached_property
    def _first_tick(self) -> int:
        return Calendar.of(self.terms).passed
