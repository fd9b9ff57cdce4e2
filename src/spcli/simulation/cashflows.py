"""Follow a contract along paths, under a rule for when to surrender.

This states a date's events a second time, forward, and apart from the engines' statement: it is their check.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from spcli.contract import Contract
from spcli.contract.choice import Choice, choices
from spcli.scenario.fields import Surrender
from spcli.simulation.lookup import Lookup, add_gains, read_hedges
from spcli.simulation.paths import Paths
from spcli.support.arrays import Floats

Benefit = Literal["deaths", "lapses", "surrenders", "maturities", "withdrawals"]


class Holding(NamedTuple):
    """A policy's own state on each path."""

    fund: Floats
    raised: Floats
    """The factor by which ratchets have raised the base, and with it every guarantee and withdrawal."""

    def after_payments(self, contract: Contract, date: int) -> "Holding":
        """After the date's contribution or withdrawal, and then its ratchet."""
        fund, raised = self
        if contract.contribution[date]:
            fund = fund + contract.contribution[date]
        if contract.withdrawal[date]:
            fund = np.maximum(fund - raised * contract.withdrawal[date], 0)
        if contract.ratchets[date]:
            raised = np.maximum(raised, fund / contract.base[date])
        return Holding(fund, raised)


Continuation = Callable[[Paths, Holding], Floats]
"""What going on is believed to be worth to the holder, at the paths' date and before its payments."""


@dataclass(frozen=True)
class Policy:
    surrender: Surrender
    premium: float
    continuation: Continuation | None = None
    """None: never surrender by choice."""
    hedges: Mapping[int, Lookup] = field(default_factory=dict)
    """By date. Their gains only cut the noise."""


class Claim(NamedTuple):
    """Deaths that have been counted and are still to be paid. Their fund stays invested."""

    paid: int
    share: Floats
    units: Floats
    guarantee: Floats


class Account:
    """One policy's discounted flows on each path. Deaths, lapses and surrenders enter as shares, not as draws."""

    def __init__(self, contract: Contract, policy: Policy, count: int, holding: Holding | None = None) -> None:
        self.contract, self.policy = contract, policy
        self.holding = holding or Holding(np.full(count, contract.fund), np.ones(count))
        self.in_force = np.ones(count)
        self.benefits, self.annuity, self.expenses, self.gains = np.zeros((4, count))
        self.claims: list[Claim] = []
        self._fractions, self._floors = contract.surrender_payoff(policy.surrender)
        self._hedge: Floats | None = None
        self._choices: Choice | None = None

    @property
    def to_holder(self) -> Floats:
        """Benefits less premiums, less the hedge's gains."""
        return self.benefits - self.policy.premium * self.annuity - self.gains

    @property
    def net(self) -> Floats:
        return self.to_holder + self.expenses

    def payoff(self, date: int) -> Floats:
        return np.maximum(self._fractions[date] * self.holding.fund, self._floors[date] * self.holding.raised)

    def arrive(self, paths: Paths) -> None:
        """The period's return, then the date's deaths, and its maturity or its lapses."""
        contract, date = self.contract, paths.date
        fund, raised = self.holding = Holding(self.holding.fund * paths.growth, self.holding.raised)
        if self._hedge is not None:
            add_gains(self._hedge, paths.state, paths.surprise, self.gains)
        if death := contract.death[date]:
            dying, guarantee = self._end("deaths", date, death), raised * contract.death_guarantee[date]
            self.claims.append(Claim(contract.death_paid[date], dying, fund / paths.index, guarantee))
        self.settle_claims(paths)
        if date == contract.last:
            floor = raised * contract.maturity_guarantee
            self._pay("maturities", paths, self._end("maturities", date, 1.0), np.maximum(fund, floor), fund)
        elif lapse := contract.lapse[date]:
            if contract.lapse_multiplier:
                ratios, factors = np.array(contract.lapse_multiplier).T
                lapse = np.minimum(lapse * np.interp(fund / (raised * contract.base[date]), ratios, factors), 1)
            payoff = self.payoff(date)
            self._pay("lapses", paths, self._end("lapses", date, lapse * (fund + payoff > 0)), payoff, fund)

    def settle_claims(self, paths: Paths) -> None:
        while self.claims and self.claims[0].paid == paths.date:
            claim = self.claims.pop(0)
            fund = claim.units * paths.index
            self._pay("deaths", paths, claim.share, np.maximum(fund, claim.guarantee), fund)

    def decide(self, paths: Paths) -> None:
        contract, date = self.contract, paths.date
        if self.policy.continuation and contract.may_surrender[date]:
            model, (fund, raised) = paths.simulation.problem.model, self.holding
            self._choices = self._choices or choices(contract, model, self.policy.surrender, self.policy.premium)
            fraction, floor, for_fund, for_floor = (by_date[date] for by_date in self._choices)
            gains = np.maximum(fraction * fund, floor * raised) > self.policy.continuation(paths, self.holding)
            gains &= for_floor | for_fund & (fund > 0)
            leaving = self._end("surrenders", date, np.where(gains, contract.optimal_share, 0.0))
            self._pay("surrenders", paths, leaving, self.payoff(date), fund)

    def leave(self, paths: Paths) -> None:
        """The date's premium, expenses and withdrawal, and the hedge for the period that follows."""
        contract, date = self.contract, paths.date
        if contract.premium_weight[date] or contract.expense[date]:
            weight = contract.premium_weight[date]
            self._collect(
                paths, weight, contract.expense[date] + contract.premium_expense * self.policy.premium * weight
            )
        if withdrawal := contract.withdrawal[date]:
            self._pay("withdrawals", paths, self.in_force, self.holding.raised * withdrawal, self.holding.fund)
        if date:  # today's fund has had today's payment
            self.holding = self.holding.after_payments(contract, date)
        self._hedge = None
        if hedge := self.policy.hedges.get(date):
            fund, raised = self.holding
            self._hedge = read_hedges(hedge, fund / raised, paths.state, raised * self.in_force * paths.discount)

    def _end(self, reason: Benefit, date: int, share: Floats | float) -> Floats:
        """End this share of the policies in force; return it as a share of today's."""
        ending = share * self.in_force
        self.in_force = self.in_force - ending
        return ending

    def _pay(self, benefit: Benefit, paths: Paths, share: Floats, amount: Floats, fund: Floats) -> None:
        """Pay `amount` to a share of today's policies, each of which holds `fund`."""
        self.benefits += share * paths.discount * amount

    def _collect(self, paths: Paths, premium_weight: float, expense: float) -> None:
        paying = self.in_force * paths.discount
        self.annuity += premium_weight * paying
        if expense:
            self.expenses += expense * paying


def leave_date(paths: Paths, accounts: Sequence[Account]) -> None:
    """Make the date's payments, and go on to the next date and its deaths and lapses."""
    for account in accounts:
        account.leave(paths)
    paths.advance()
    for account in accounts:
        account.arrive(paths)


def follow(paths: Paths, accounts: Sequence[Account], until: int | None = None) -> None:
    """To the decision of date `until`, or to maturity."""
    while paths.date < (paths.simulation.problem.contract.last if until is None else until):
        leave_date(paths, accounts)
        for account in accounts:
            account.decide(paths)


def with_hindsight(contract: Contract, staying: Floats, leaving: Iterable[Floats]) -> Floats:
    """Each path's outcome if those who decide know its future.

    `staying` is the outcome of never surrendering, and `leaving` that of surrendering at each date, latest first.
    """
    for outcome in leaving:
        staying = staying + contract.optimal_share * np.maximum(outcome - staying, 0)
    return staying
