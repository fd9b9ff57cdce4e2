"""Follow a contract along paths, under a rule for when to surrender."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spcli.contract import Contract
from spcli.scenario.fields import Surrender
from spcli.simulation.lookup import Lookup, add_gains, read_hedges
from spcli.simulation.paths import Paths
from spcli.support.arrays import Bools, Floats

Continuation = Callable[[Paths], Floats]
"""What going on is believed to be worth, at the paths' date and before its payments."""


@dataclass(frozen=True)
class Policy:
    surrender: Surrender
    premium: float
    continuation: Continuation | None = None
    """None: never surrender by choice."""
    hedges: Mapping[int, Lookup] = field(default_factory=dict)
    """By date. Their gains only cut the noise."""


class Account:
    """One policy's discounted flows on each path. Deaths and lapses enter as shares, not as draws."""

    def __init__(self, contract: Contract, policy: Policy, count: int) -> None:
        self.contract, self.policy = contract, policy
        self._fractions, self._floors = contract.surrender_payoff(policy.surrender)
        self.in_force = np.ones(count)
        self.benefits, self.annuity, self.gains, self.delta = np.zeros((4, count))
        self.surrendered_at = np.zeros(count, np.int64)
        """The date of the surrender by choice, or 0."""
        self._claims: list[tuple[int, Floats, Floats, float]] = []

    @property
    def net(self) -> Floats:
        """Benefits less premiums, less the hedge's gains."""
        return self.benefits - self.policy.premium * self.annuity - self.gains

    @property
    def owes_claims(self) -> bool:
        return bool(self._claims)

    def payoff(self, paths: Paths) -> Floats:
        return np.maximum(self._fractions[paths.date] * paths.fund, self._floors[paths.date])

    def arrive(self, paths: Paths) -> None:
        """The date's deaths, its maturity and its lapses."""
        contract, date = self.contract, paths.date
        if death := contract.death[date]:
            claim = death * self.in_force, paths.fund / paths.index, contract.death_guarantee[date]
            self._claims.append((contract.death_paid[date], *claim))
            self.in_force *= 1 - death
        self.settle_claims(paths)
        if date == contract.last:
            self._pay(paths, self.in_force, paths.fund, 1.0, contract.maturity_guarantee)
            self.in_force[:] = 0
        elif lapse := contract.lapse[date]:
            self._pay(paths, lapse * self.in_force, paths.fund, self._fractions[date], self._floors[date])
            self.in_force *= 1 - lapse

    def settle_claims(self, paths: Paths) -> None:
        while self._claims and self._claims[0][0] == paths.date:
            _, share, units, guarantee = self._claims.pop(0)
            self._pay(paths, share, units * paths.index, 1.0, guarantee)

    def decide(self, paths: Paths) -> None:
        if self.policy.continuation and self.contract.may_surrender[paths.date]:
            payoff = self.payoff(paths)
            margin = tie_margin(self.contract, payoff)
            leaves: Bools = (payoff > self.policy.continuation(paths) + margin) & (self.in_force > 0)
            self.benefits += leaves * self.in_force * paths.discount * payoff
            self.in_force[leaves], self.surrendered_at[leaves] = 0, paths.date

    def pay_premium(self, paths: Paths) -> None:
        if weight := self.contract.premium_weight[paths.date]:
            self.annuity += weight * self.in_force * paths.discount

    def _pay(self, paths: Paths, share: Floats, fund: Floats, fraction: float, floor: float) -> None:
        worth = share * paths.discount
        self.benefits += worth * np.maximum(fraction * fund, floor)
        if self.policy.surrender == "NS":
            # The pathwise Delta, with the discounted index's known mean as a control.
            forward = np.exp(-paths.simulation.problem.model.dividend_yield * self.contract.times[paths.date])
            self.delta += fraction * (share * forward - worth * paths.index * (fraction * fund < floor))


def tie_margin(contract: Contract, payoff: Floats) -> Floats:
    """Deep in the money, going on and leaving can be equal but for noise; nobody is counted as leaving then."""
    return 1e-5 * (payoff + 100 * contract.scale)


def leave_date(paths: Paths, accounts: Sequence[Account]) -> None:
    """Pay the date's premium and contribution, and go on to the next date and its deaths and lapses."""
    holdings = []
    if paths.date:
        paths.fund += paths.simulation.problem.contract.contribution[paths.date]
    for account in accounts:
        account.pay_premium(paths)
        if hedge := account.policy.hedges.get(paths.date):
            holdings.append((account, read_hedges(hedge, paths.fund, paths.state, account.in_force * paths.discount)))
    paths.advance()
    for account, held in holdings:
        add_gains(held, paths.state, paths.surprise, account.gains)
    for account in accounts:
        account.arrive(paths)


def follow(paths: Paths, policies: Sequence[Policy]) -> list[Account]:
    """From today to maturity."""
    contract = paths.simulation.problem.contract
    accounts = [Account(contract, policy, len(paths)) for policy in policies]
    while paths.date < contract.last:
        leave_date(paths, accounts)
        for account in accounts:
            account.decide(paths)
    return accounts
