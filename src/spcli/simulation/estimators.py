"""Means with standard errors: the value of following a policy, and the dual bound above the best one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcli.contract.accounts import State
from spcli.simulation.accounts import PathAccounts, Strategy, follow, leave_date, with_hindsight
from spcli.simulation.paths import BLOCK_PATHS, ModelPaths, Paths, Simulation, over_blocks, pair_means
from spcli.support.arrays import Floats
from spcli.support.progress import Progress, silent

# Streams of random numbers: each use of paths is independent of the others.
POLICY_STREAM, OUTER_STREAM, INNER_STREAM, FOLD_STREAM, PROJECTION_STREAM = range(5)
# The pathwise Delta follows a second account whose fund is higher by this share of the policy's size.
DELTA_STEP = 1e-6


class Estimate(NamedTuple):
    mean: float
    standard_error: float

    def plus(self, independent: "Estimate") -> "Estimate":
        return Estimate(self.mean + independent.mean, math.hypot(self.standard_error, independent.standard_error))


class PolicyValue(NamedTuple):
    """No policy is worth more to the holder than the best one, and without a choice `net` is the value."""

    net: Estimate
    to_holder: Estimate
    """`net` less the expenses."""
    annuity: float
    delta: Estimate | None = None


def estimate(samples: Floats, control: Floats | None = None) -> Estimate:
    """The mean of independent samples, less what a `control` with a mean of zero explains of their noise."""
    if control is not None and len(samples) >= 200 and (spread := control.var()) > 0:
        samples = samples - np.mean((samples - samples.mean()) * control) / spread * control
    return Estimate(float(samples.mean()), float(samples.std(ddof=1) / np.sqrt(len(samples))))


def sample_policies(paths: Paths, policies: Sequence[Strategy], with_delta: bool = False) -> list[Floats]:
    """For each policy, its samples as `summarise` reads them."""
    contract, count = paths.problem.contract, len(paths)
    step = DELTA_STEP * (contract.fund + 100 * contract.scale)
    accounts = [PathAccounts(paths, policy) for policy in policies]
    richer = {
        place: PathAccounts(paths, policy, State(np.full(count, contract.fund + step), np.ones(count)))
        for place, policy in enumerate(policies)
        if with_delta and policy.surrender == "NS"
    }
    follow(paths, [*accounts, *richer.values()])
    samples = [[account.to_holder, account.expenses, account.annuity, account.gains] for account in accounts]
    for place, twin in richer.items():
        samples[place] += [(twin.net - accounts[place].net) / step, (twin.gains - accounts[place].gains) / step]
    return [pair_means(np.array(rows)) for rows in samples]


def summarise(blocks: Sequence[Sequence[Floats]]) -> list[PolicyValue]:
    # The gains have been taken off once already; as a control they undo a hedge that does harm.
    by_policy = (np.concatenate(parts, axis=1) for parts in zip(*blocks, strict=True))
    return [
        PolicyValue(
            estimate(to_holder + expenses, gains),
            estimate(to_holder, gains),
            float(annuity.mean()),
            estimate(*slopes) if slopes else None,
        )
        for to_holder, expenses, annuity, gains, *slopes in by_policy
    ]


def value_policies(
    simulation: Simulation,
    policies: Sequence[Strategy],
    paths: int,
    progress: Progress = silent,
    with_delta: bool = False,
) -> list[PolicyValue]:
    """All policies on the same paths. `with_delta` adds the pathwise Delta of NS; a choice would make it jump."""

    def block(number: int, size: int) -> list[Floats]:
        return sample_policies(simulation.from_today(size, POLICY_STREAM, number), policies, with_delta)

    return summarise(over_blocks(block, paths, "following the policies", progress))


def dual_bounds(
    simulation: Simulation,
    policies: Sequence[Strategy],
    outer_paths: int,
    inner_paths: int,
    progress: Progress = silent,
) -> list[Estimate]:
    """Upper bounds on the holder's value (Rogers, 2002; Haugh and Kogan, 2004; Andersen and Broadie, 2004).

    For any martingale M from 0, the mean of the best of (flows up to a surrender) - M over all dates is at least
    the value. M's steps are those of the flows plus U, the policy's value before a decision, less their conditional
    mean, which inner paths estimate. Their noise can only raise the bound. Where only a share decides at each date,
    only that share has the hindsight.
    """
    contract = simulation.problem.contract
    stops = [*np.flatnonzero(contract.exit_dates).tolist(), contract.last]
    inner_paths += inner_paths % 2

    def block(number: int, size: int) -> Floats:
        outer = simulation.from_today(size, OUTER_STREAM, number)
        generator = simulation.generator(INNER_STREAM, number)
        accounts = [PathAccounts(outer, replace(policy, hedges={})) for policy in policies]
        # Nobody decides on the outer paths, so every account has the same holding and the same share in force.
        running, leaving, shared = np.zeros((len(policies), size)), [], accounts[0]
        for stop in stops:
            fund, raised, variance, rate = (np.tile(row, inner_paths) for row in (*shared.state, *outer.state[:2]))
            inner = ModelPaths(simulation, generator, outer.date, variance, rate)
            ahead = _one_stretch(inner, policies, State(fund, raised), stop).reshape(len(policies), inner_paths, size)
            running += shared.in_force * outer.discount * ahead.mean(axis=1)
            while outer.date < stop:
                leave_date(outer, accounts)
            weight = shared.in_force * outer.discount
            running -= weight * [_before_decision(account) for account in accounts]
            leaving.append((shared.choice.share, running + weight * [each.choice.payoff(each) for each in accounts]))
        return pair_means(with_hindsight(running, reversed(leaving)))

    per_block = max(2, BLOCK_PATHS // inner_paths // 2 * 2)
    blocks = over_blocks(block, outer_paths, "dual upper bounds", progress, per_block)
    return [estimate(samples) for samples in np.concatenate(blocks, axis=1)]


def _before_decision(account: PathAccounts) -> Floats:
    """U, for those who are left; nobody is, at maturity."""
    if account.date == account.contract.last or (staying := account.continuation()) is None:
        return np.zeros_like(account.fund)
    return staying + account.choice.share * np.maximum(account.choice.payoff(account) - staying, 0)


def _one_stretch(paths: Paths, policies: Sequence[Strategy], holding: State, stop: int) -> Floats:
    """(policies, paths): the holder's flows from going on until `stop`, plus U there."""
    accounts = [PathAccounts(paths, policy, holding) for policy in policies]
    while paths.date < stop:
        leave_date(paths, accounts)
    held = [account.in_force * paths.discount * _before_decision(account) for account in accounts]
    while accounts[0].unpaid:
        paths.advance()
        for account in accounts:
            account.look()
            account.settle()
    return np.array([account.to_holder for account in accounts]) + held
