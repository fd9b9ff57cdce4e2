"""Who pays what, and when, as plain arrays by date."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from spcli.contract.choice import Choice
from spcli.contract.lapses import LapseShock, lapse_points
from spcli.contract.operations import Payoff, Profile
from spcli.scenario.contract import SAME_DATE
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Bools, Floats, Ints

# A death guarantee that is all but gone is taken as this share of its year's largest, so that it can be scaled to.
LEAST_CLAIM_SHARE = 1e-9


_EVENTS = (
"death", "death_paid", "lapse", "may_surrender", "premium_weight", "contribution", "ratchets", "withdrawal", "expense"
)  # fmt: skip


def is_any(amount: float | Floats) -> bool:
    """An engine that values many policies at once gives their amounts a last axis."""
    return bool(amount.any() if isinstance(amount, np.ndarray) else amount)


class Day(NamedTuple):
    """One date's terms, for one surrender type and premium: what `events` reads."""

    death: float
    death_guarantee: float
    claim_share: float
    """The death guarantee as a share of `Contract.claim_guarantee`."""
    lapse: float
    lapse_by_fund: Profile | None
    """Takes the place of `lapse`."""
    deciding: float
    """The share of those who did not lapse that decides optimally."""
    surrender: Payoff
    choice: Choice
    premium: float
    contribution: float
    withdrawal: float
    unguaranteed_withdrawal: float
    """The withdrawal again, if it is paid only as far as the fund goes."""
    ratchets: bool
    base: float
    expense: float
    """The premium's share too."""
    may_be_empty: bool
    """An earlier withdrawal may have taken the whole fund."""

    @property
    def tempted(self) -> float:
        """`deciding`, unless staying is sure to be best."""
        return self.deciding * (self.choice.for_fund | self.choice.for_floor)

    @property
    def lapses_for_nothing(self) -> bool:
        """Would anybody, were the fund all but empty?"""
        return is_any(self.lapse) and not is_any(self.surrender.floor)

    def when_empty(self) -> "Day":
        """Nobody lapses from an empty fund for nothing. There is no fund to leave for, nor to ratchet to."""
        choice = self.choice._replace(fraction=0.0, for_fund=False)
        day = self._replace(choice=choice, deciding=self.deciding * is_any(choice.for_floor), ratchets=False)
        return day._replace(lapse=0.0, lapse_by_fund=None) if self.lapses_for_nothing else day

    @property
    def is_quiet(self) -> bool:
        amounts = self.contribution, self.death, self.deciding, self.lapse, self.withdrawal, self.expense, self.ratchets
        return not any(map(is_any, amounts))


@dataclass(frozen=True, eq=False)
class Contract:
    """Arrays run over dates 0 (the valuation date) to `last` (maturity).

    Dates are 1 / `dates_per_year` apart, except that the first period is shorter when the valuation date
    falls between two of them. `events` says what happens at each.

    Date 0 has only its payment, after which the fund is `fund`. For a policy in force that is in the past,
    so its weight and contribution are 0.
    """

    dates_per_year: int
    times: Floats
    """Years from the valuation date."""
    policy_times: Floats
    """Years from issue."""
    discount: Floats
    death: Floats
    """The share that dies, of the policies that left the date before."""
    death_guarantee: Floats
    death_paid: Ints
    """The date on which those deaths are paid. The fund stays invested until then."""
    lapse: Floats
    """The share of the survivors that leaves whatever the value."""
    lapse_multiplier: tuple[tuple[float, float], ...]
    """Points (fund / base, factor), or none."""
    may_surrender: Bools
    optimal_share: float
    """At each surrender date this share of the holders decides optimally, and the rest stay."""
    surrender_fraction: Floats
    surrender_guarantee: Floats
    premium_weight: Floats
    """The share of the first year's premium that is due."""
    contribution: Floats
    base: Floats
    """The benefit base before the date's contribution, if no ratchet raises it. Date 0's has its contribution in it."""
    ratchets: Bools
    withdrawal: Floats
    """Maturity's is in `maturity_guarantee`, and not paid beside it."""
    expense: Floats
    """For each policy that stays."""
    premium_expense: float
    fund_fee: float
    """Engines need not read it: it is in the dividend yield of the problem's model."""
    maturity_guarantee: float
    fund: float
    scale: float
    """The first year's contribution over 100: money tolerances are multiplied by it."""
    withdrawals_are_guaranteed: bool = True
    lapse_shock: LapseShock | None = None
    """A stress's, on the rates that `lapse_multiplier` gives."""

    @property
    def last(self) -> int:
        return len(self.times) - 1

    @property
    def in_force(self) -> bool:
        return bool(self.premium_weight[0] == 0)

    @property
    def has_expenses(self) -> bool:
        return is_any(self.expense) or self.premium_expense > 0

    @property
    def lapses_follow_fund(self) -> bool:
        """If so, `persistence` and `annuity` are only rough."""
        return (bool(self.lapse_multiplier) or self.fund == 0) and is_any(self.lapse)

    @property
    def persistence(self) -> Floats:
        """The share of policies left after each date's deaths and lapses."""
        return np.cumprod((1 - self.death) * (1 - self.lapse), axis=0, dtype=float)

    @property
    def annuity(self) -> float:
        """Today's value of a premium of 1, if nobody surrenders by choice."""
        return float(np.sum(self.persistence * self.discount * self.premium_weight))

    @property
    def net_annuity(self) -> float:
        """What one more unit of premium takes off the net value, if nobody surrenders by choice."""
        return self.annuity * (1 - self.premium_expense)

    def paid_today(self, premium: float) -> float:
        """The premium of date 0 less its expenses. The net value is the value just after date 0, less this."""
        return premium * self.premium_weight[0] * (1 - self.premium_expense) - self.expense[0]

    def lapse_profile(self, date: int) -> Profile | None:
        """The share that lapses, by the fund before the date's payment; None if it is `lapse[date]` at every fund."""
        if not self.lapse_multiplier or not is_any(self.lapse[date]):
            return None
        ratios, shares = lapse_points(float(self.lapse[date]), self.lapse_multiplier, self.lapse_shock)
        return Profile(np.multiply.outer(ratios, self.base[date]), shares)

    def surrender_payoff(self, surrender: Surrender) -> tuple[Floats, Floats]:
        """(fraction, floor) by date: leaving, by lapse or by choice, pays max(fraction x F, floor)."""
        nothing = np.zeros(self.last + 1)
        return (
            nothing if surrender == "GB" else self.surrender_fraction,
            self.surrender_guarantee if surrender in ("GB", "MX") else nothing,
        )

    def exercisable(self, surrender: Surrender) -> Bools:
        """The dates at which the holder may choose to surrender."""
        return self.may_surrender & (surrender != "NS" and self.optimal_share > 0)

    def lapses_pay_as_under_ns(self, surrender: Surrender) -> bool:
        """If so, NS is this type with nobody choosing."""
        return surrender in ("NS", "FB") or not is_any(self.lapse)

    def deaths_waiting(self, date: int) -> float:
        """The share of deaths counted before `date` that are paid together with its own."""
        return self.death[np.searchsorted(self.death_paid, self.death_paid[date]) : date].sum(axis=0)

    def claim_guarantee(self, date: int) -> float:
        """The largest guarantee among the deaths that are paid together with those of `date`."""
        return self._claim_guarantees[date]

    @cached_property
    def _claim_guarantees(self) -> Floats:
        largest = np.zeros_like(self.death_guarantee)
        np.maximum.at(largest, self.death_paid[1:], self.death_guarantee[1:])
        return largest[self.death_paid]

    def days(self, surrender: Surrender, premium: float, choices: Choice) -> list[Day]:
        owed, largest = self.death_guarantee, self._claim_guarantees
        claim_shares = np.divide(owed, largest, out=np.ones_like(owed), where=largest > 0)
        premiums = np.multiply.outer(self.premium_weight, premium)
        expenses = (self.expense.T + self.premium_expense * premiums.T).T
        by_date = {
            "death": self.death,
            "death_guarantee": owed,
            "claim_share": np.maximum(claim_shares, LEAST_CLAIM_SHARE),
            "lapse": self.lapse,
            "deciding": self.optimal_share * self.exercisable(surrender),
            "premium": premiums,
            "contribution": self.contribution,
            "withdrawal": self.withdrawal,
            "unguaranteed_withdrawal": self.withdrawal * (not self.withdrawals_are_guaranteed),
            "ratchets": self.ratchets,
            "base": self.base,
            "expense": expenses,
            "may_be_empty": (np.cumsum(self.withdrawal) > self.withdrawal) & (self.fund > 0),
        }
        columns: dict[str, Iterable[Any]] = {name: _by_date(values) for name, values in by_date.items()}
        columns["surrender"] = map(Payoff, *map(_by_date, self.surrender_payoff(surrender)))
        columns["lapse_by_fund"] = map(self.lapse_profile, range(self.last + 1))
        columns["choice"] = map(Choice, *map(_by_date, choices))
        days = map(Day, *(columns[name] for name in Day._fields))
        is_empty = self.fund + np.cumsum(self.contribution) == self.contribution
        return [day.when_empty() if empty else day for day, empty in zip(days, is_empty.tolist(), strict=True)]

    def without_expenses(self) -> Self:
        """The contract as its holder sees it."""
        return replace(self, expense=np.zeros_like(self.expense), premium_expense=0.0)

    def with_base_times(self, factor: float) -> Self:
        """After ratchets have raised the base by this factor."""
        amounts = "base", "withdrawal", "death_guarantee", "surrender_guarantee", "maturity_guarantee"
        return replace(self, **{name: factor * getattr(self, name) for name in amounts})

    def without_choice(self) -> Self:
        """Lapses are paid alike, but nobody surrenders by choice."""
        return replace(self, optimal_share=0.0)

    def without_guarantees(self) -> Self:
        """Nothing is paid beyond the fund. The base still sets the withdrawals and the lapses."""
        nothing = np.zeros_like(self.death_guarantee)
        floors = {"death_guarantee": nothing, "surrender_guarantee": nothing, "maturity_guarantee": 0.0}
        return replace(self, withdrawals_are_guaranteed=False, **floors)  # type: ignore[arg-type]

    def date_at(self, policy_time: float) -> int | None:
        """The date that lies `policy_time` years after issue, if there is one."""
        date = int(np.argmin(np.abs(self.policy_times - policy_time)))
        return date if abs(self.policy_times[date] - policy_time) <= SAME_DATE else None

    def by_date(self) -> dict[str, Any]:
        """The fields that run over the dates."""
        return {name: getattr(self, name) for name in _BY_DATE}

    def after(self, date: int, fund: float) -> Self:
        """What is left just after the payments of `date`, discounted along the curve's forwards."""
        by_date = {name: values[date:].copy() for name, values in self.by_date().items()}
        by_date["times"] -= self.times[date]
        by_date["discount"] /= self.discount[date]
        by_date["death_paid"] -= date
        by_date["base"][0] += self.contribution[date] if date else 0.0
        for name in _EVENTS:
            by_date[name][0] = 0
        return replace(self, fund=fund, **by_date)


_BY_DATE = [field.name for field in fields(Contract) if field.type in (Floats, Ints, Bools)]


def _by_date(values: Any) -> list[Any]:
    """Plain numbers are several times quicker to work with than numpy's."""
    return values.tolist() if values.ndim == 1 else list(values)
