"""Policies of one design in one policy year, laid out as the columns of one contract."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spcli.contract.calendar import Calendar
from spcli.contract.guarantees import guarantees
from spcli.contract.resolving import resolve_contract
from spcli.contract.schedule import Contract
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
        timeline, dates = self.timeline, slice(first, last + 1)
        by_date = {name: values[dates] for name, values in timeline.by_date().items()}
        calendar = self._calendar(float(timeline.policy_times[first]), round(timeline.policy_times[last]))
        by_date["death"] = calendar.death_shares(self.lives[self.life[members]], self.today[members]).T
        by_date["death_paid"] = by_date["death_paid"] - first
        # Expenses grow from each policy's own today.
        growth = (1 + self.terms.expense_inflation) ** (timeline.policy_times[0] - self.today[members])
        by_date["expense"] = np.multiply.outer(by_date["expense"], self.expense[members] * growth)
        if self.benefit_base is not None:
            by_date |= self._guarantees(members, self.benefit_base[members], dates)
        return replace(timeline, fund=timeline.fund + timeline.contribution[1:first].sum(), **by_date)

    def _guarantees(self, members: Ints, bases: Floats, dates: slice) -> dict[str, Floats]:
        """Within a period each is a straight line in the base. Withdrawals need a base that all share."""
        names, timeline = ("base", "death_guarantee", "surrender_guarantee"), self.timeline
        found = {name: np.zeros((timeline.last + 1, len(members))) for name in names}
        maturity, periods = np.empty(len(members)), self.period[members]
        for period in np.unique(periods).tolist():
            start, own = float(timeline.policy_times[period]), periods == period
            base = bases[own] * np.exp(self.terms.guarantee_rate * (start - self.today[members[own]]))
            at_one, at_two = (
                guarantees(self._calendar(start, self.terms.term, benefit_base=level)) for level in (1.0, 2.0)
            )
            for name, values in found.items():
                one, two = at_one[name][:, None], at_two[name][:, None]  # type: ignore[literal-required]
                values[period:, own] = np.maximum(one + (base - 1) * (two - one), 0)
            first, second = at_one["maturity_guarantee"], at_two["maturity_guarantee"]
            maturity[own] = first + (base - 1) * (second - first)
        return {name: values[dates] for name, values in found.items()} | {"maturity_guarantee": maturity}

    def _calendar(self, elapsed: float, term: int, **more: float) -> Calendar:
        terms = self.terms.model_copy(update={"elapsed": elapsed, "term": term, **more})
        return Calendar(terms, self.timeline.dates_per_year)

    @cached_property
    def _first_tick(self) -> int:
        return Calendar.of(self.terms).passed
