"""Who pays what, and when, as plain arrays by date."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from spcli.contract.operations import Payoff
from spcli.scenario.contract import SAME_DATE
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Bools, Floats, Ints


class Day(NamedTuple):
    """One date's terms, for one surrender type and premium: what `events` reads."""

    death: float
    death_guarantee: float
    claim_share: float
    """The death guarantee as a share of `Contract.claim_guarantee`."""
    lapse: float
    deciding: float
    """The share of those who did not lapse that decides optimally."""
    surrender: Payoff
    premium: float
    contribution: float

    @property
    def is_quiet(self) -> bool:
        return not (self.death or self.lapse or self.deciding or self.premium or self.contribution)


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
    may_surrender: Bools
    optimal_share: float
    """At each surrender date this share of the holders decides optimally, and the rest stay."""
    surrender_fraction: Floats
    surrender_guarantee: Floats
    premium_weight: Floats
    """The share of the first year's premium that is due."""
    contribution: Floats
    maturity_guarantee: float
    fund: float
    scale: float
    """The first year's contribution over 100: money tolerances are multiplied by it."""

    @property
    def last(self) -> int:
        return len(self.times) - 1

    @property
    def in_force(self) -> bool:
        return bool(self.premium_weight[0] == 0)

    @property
    def persistence(self) -> Floats:
        """The share of policies left after each date's deaths and lapses."""
        return np.cumprod((1 - self.death) * (1 - self.lapse), dtype=float)

    @property
    def annuity(self) -> float:
        """Today's value of a premium of 1 with no optimal surrender: the NS value falls at this slope."""
        return float(np.sum(self.persistence * self.discount * self.premium_weight))

    def surrender_payoff(self, surrender: Surrender) -> tuple[Floats, Floats]:
        """(fraction, floor) by date: leaving, by lapse or by choice, pays max(fraction x F, floor)."""
        nothing = np.zeros_like(self.times)
        return (
            nothing if surrender == "GB" else self.surrender_fraction,
            self.surrender_guarantee if surrender in ("GB", "MX") else nothing,
        )

    def exercisable(self, surrender: Surrender) -> Bools:
        """The dates at which the holder may choose to surrender."""
        return self.may_surrender & (surrender != "NS" and self.optimal_share > 0)

    def deaths_waiting(self, date: int) -> float:
        """The share of deaths counted before `date` that are paid together with its own."""
        return float(self.death[:date][self.death_paid[:date] == self.death_paid[date]].sum())

    def claim_guarantee(self, date: int) -> float:
        """The largest guarantee among the deaths that are paid together with those of `date`."""
        return float(self._claim_guarantees[date])

    @cached_property
    def _claim_guarantees(self) -> Floats:
        largest = np.zeros_like(self.times)
        np.maximum.at(largest, self.death_paid[1:], self.death_guarantee[1:])
        return largest[self.death_paid]

    def days(self, surrender: Surrender, premium: float) -> list[Day]:
        owed, largest = self.death_guarantee, self._claim_guarantees
        by_date = {
            "death": self.death,
            "death_guarantee": owed,
            "claim_share": np.divide(owed, largest, out=np.ones_like(owed), where=largest > 0),
            "lapse": self.lapse,
            "deciding": self.optimal_share * self.exercisable(surrender),
            "premium": premium * self.premium_weight,
            "contribution": self.contribution,
        }
        columns = {name: values.tolist() for name, values in by_date.items()}
        columns["surrender"] = map(Payoff, *(values.tolist() for values in self.surrender_payoff(surrender)))
        return list(map(Day, *(columns[name] for name in Day._fields)))

    def without_choice(self) -> Self:
        """Lapses are paid alike, but nobody surrenders by choice."""
        return replace(self, optimal_share=0.0)

    def without_guarantees(self) -> Self:
        nothing = np.zeros_like(self.times)
        return replace(self, death_guarantee=nothing, surrender_guarantee=nothing, maturity_guarantee=0.0)

    def date_at(self, policy_time: float) -> int | None:
        """The date that lies `policy_time` years after issue, if there is one."""
        date = int(np.argmin(np.abs(self.policy_times - policy_time)))
        return date if abs(self.policy_times[date] - policy_time) <= SAME_DATE else None

    def after(self, date: int, fund: float) -> Self:
        """What is left just after the payments of `date`, discounted along the curve's forwards."""
        by_date = {
            field.name: values[date:].copy()
            for field in fields(self)
            if isinstance(values := getattr(self, field.name), np.ndarray)
        }
        by_date["times"] -= self.times[date]
        by_date["discount"] /= self.discount[date]
        by_date["death_paid"] -= date
        for past in ("death", "death_paid", "lapse", "may_surrender", "premium_weight", "contribution"):
            by_date[past][0] = 0
        return replace(self, fund=fund, **by_date)  # type: ignore[arg-type]
