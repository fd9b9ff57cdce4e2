"""The dates of a contract, and what is paid in on them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from spcli.scenario.contract import SAME_DATE, ContractTerms
from spcli.support.arrays import Bools, Floats, Ints

# Deaths that are paid at once are grouped in at least this many slots a year.
IMMEDIATE_SLOTS = 4


@dataclass(frozen=True)
class Calendar:
    """Ticks count periods from issue. The valuation date takes the place of the last tick that has passed."""

    terms: ContractTerms
    per_year: int

    @classmethod
    def of(cls, terms: ContractTerms, dates_per_year: int = 1) -> Self:
        """The fewest ticks that meet every event, and `dates_per_year`."""
        halves = 2 if terms.death_benefit_paid == "immediate" else 1
        return cls(terms, math.lcm(halves * _death_slots(terms), dates_per_year))

    @cached_property
    def passed(self) -> int:
        return min(math.floor((self.terms.elapsed + SAME_DATE) * self.per_year), self.terms.term * self.per_year - 1)

    @cached_property
    def ticks(self) -> Ints:
        """Of each date, from today to maturity."""
        return np.arange(self.passed, self.terms.term * self.per_year + 1)

    @cached_property
    def policy_times(self) -> Floats:
        times = self.ticks / self.per_year
        if self.terms.elapsed - times[0] > SAME_DATE:
            times[0] = self.terms.elapsed
        return times

    @cached_property
    def policy_years(self) -> Ints:
        """The policy year, from 0, that each date ends or lies in."""
        return np.maximum(self.ticks - 1, 0) // self.per_year

    @cached_property
    def contributions(self) -> Floats:
        """At each tick from issue to maturity."""
        terms = self.terms
        yearly = (*terms.contribution, 0.0) if isinstance(terms.contribution, tuple) else terms.contribution
        paying = np.arange(terms.premium_term or terms.term)
        ticks = np.arange(0, len(paying) * self.per_year, self.per_year // terms.payments_per_year)
        payments = np.zeros(terms.term * self.per_year + 1)
        payments[ticks] = np.repeat(by_year(yearly, paying) / terms.payments_per_year, terms.payments_per_year)
        return payments

    @cached_property
    def death_paid(self) -> Ints:
        """The tick at which each date's deaths are paid."""
        if self.terms.death_benefit_paid == "immediate":
            return self.ticks
        return -(-self.ticks // self.per_year) * self.per_year

    def every(self, period: int) -> Bools:
        """The dates strictly between today and maturity that lie a multiple of `period` ticks from issue."""
        dates = self.ticks % period == 0
        dates[[0, -1]] = False
        return dates

    def death_shares(self, qx: Floats, elapsed: Floats | float) -> Floats:
        """The share dying at each date, from q by policy year. Leading axes run over policies of this calendar.

        Deaths are spread evenly over each policy year. Those of one slot are counted at its end, or, when paid
        at once, at its middle: the midpoint rule for the time of death.
        """
        ticks, slot_ticks = self.ticks, self.per_year // _death_slots(self.terms)
        slot_end = -(-ticks // slot_ticks) * slot_ticks
        counted_at = slot_end - slot_ticks // 2 if self.terms.death_benefit_paid == "immediate" else slot_end
        counted_at = np.where(counted_at <= ticks[0], slot_end, counted_at)
        ends = slot_end / self.per_year - self.policy_years
        starts = np.maximum(ends - slot_ticks / self.per_year, np.asarray(elapsed)[..., None] - self.policy_years)
        yearly = qx[..., self.policy_years]
        share = yearly * (ends - starts) / np.maximum(1 - yearly * starts, 1e-300)
        return np.where((ticks == counted_at) & (ticks > ticks[0]), np.clip(share, 0, 1), 0.0)


def by_year(values: float | tuple[float, ...], years: Ints) -> Floats:
    """The value of each of these policy years, the last one listed carried on."""
    listed = np.atleast_1d(np.asarray(values, dtype=float))
    return listed[np.minimum(years, len(listed) - 1)]


def _death_slots(terms: ContractTerms) -> int:
    """How many slots a year deaths are grouped in. No slot has another event inside it."""
    withdrawals = terms.withdrawals_per_year if terms.withdrawal_rate else 1
    events = math.lcm(terms.payments_per_year, terms.surrenders_per_year, withdrawals)
    return max(events, IMMEDIATE_SLOTS) if terms.death_benefit_paid == "immediate" else events
