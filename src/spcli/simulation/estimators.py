"""Means with standard errors: the value of following a policy, and the dual bound above the best one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spcli.simulation.cashflows import Account, Policy, follow, leave_date
from spcli.simulation.paths import BLOCK_PATHS, Paths, Simulation, over_blocks, pair_means
from spcli.support.arrays import Floats
from spcli.support.progress import Progress, silent

# Streams of random numbers: each use of paths is independent of the others.
POLICY_STREAM, OUTER_STREAM, INNER_STREAM, FOLD_STREAM = range(4)


class Estimate(NamedTuple):
    mean: float
    standard_error: float


class PolicyValue(NamedTuple):
    """No policy is worth more than the best, so `net` is a lower bound; without a choice it is the value."""

    net: Estimate
    annuity: float
    delta: Estimate
    """For NS only."""


def estimate(samples: Floats, control: Floats | None = None) -> Estimate:
    """The mean of independent samples, less what a `control` with a mean of zero explains of their noise."""
    if control is not None and len(samples) >= 200 and (spread := control.var()) > 0:
        samples = samples - np.mean((samples - samples.mean()) * control) / spread * control
    return Estimate(float(samples.mean()), float(samples.std(ddof=1) / np.sqrt(len(samples))))


def sample_policies(paths: Paths, policies: Sequence[Policy]) -> Floats:
    """(policies, 4, pairs), for `summarise`."""
    return np.array([pair_means(np.array([a.net, a.gains, a.annuity, a.delta])) for a in follow(paths, policies)])


def summarise(blocks: Sequence[Floats]) -> list[PolicyValue]:
    # The gains have been taken off once already; as a control they undo a hedge that does harm.
    by_policy = (np.concatenate([block[index] for block in blocks], axis=1) for index in range(len(blocks[0])))
    return [
        PolicyValue(estimate(net, gains), float(annuity.mean()), estimate(delta))
        for net, gains, annuity, delta in by_policy
    ]


def value_policies(
    simulation: Simulation, policies: Sequence[Policy], paths: int, progress: Progress = silent
) -> list[PolicyValue]:
    """All policies on the same paths."""

    def block(number: int, size: int) -> Floats:
        return sample_policies(simulation.from_today(size, POLICY_STREAM, number), policies)

    return summarise(over_blocks(block, paths, "following the policies", progress))


def dual_bounds(
    simulation: Simulation, policies: Sequence[Policy], outer_paths: int, inner_paths: int, progress: Progress = silent
) -> list[Estimate]:
    """Upper bounds on the net value (Rogers, 2002; Haugh and Kogan, 2004; Andersen and Broadie, 2004).

    For any martingale M from 0, the mean of the best of (flows up to a surrender) - M over all dates is at least
    the value. M's steps are those of U = max(payoff, the policy's continuation) plus the flows, less their
    conditional mean, which inner paths estimate. Their noise can only raise the bound.
    """
    contract = simulation.problem.contract
    stops = [*np.flatnonzero(contract.may_surrender).tolist(), contract.last]
    inner_paths += inner_paths % 2

    def block(number: int, size: int) -> Floats:
        outer = simulation.from_today(size, OUTER_STREAM, number)
        generator = simulation.generator(INNER_STREAM, number)
        accounts = [Account(contract, policy, size) for policy in policies]
        running, best = np.zeros((len(policies), size)), np.full((len(policies), size), -np.inf)
        for stop in stops:
            copies = (np.tile(values, inner_paths) for values in (outer.fund, *outer.state[:2]))
            inner = Paths(simulation, generator, outer.date, next(copies), *copies)
            weights = contract.persistence[outer.date] * outer.discount
            running += weights * _one_stretch(inner, policies, stop).reshape(len(policies), inner_paths, size).mean(
                axis=1
            )
            while outer.date < stop:
                leave_date(outer, [])
            for index, account in enumerate(accounts):
                payoff, held = _payoff_and_value(account, outer)
                running[index] -= contract.persistence[stop] * outer.discount * held
                best[index] = np.maximum(
                    best[index], running[index] + contract.persistence[stop] * outer.discount * payoff
                )
        return pair_means(best)

    per_block = max(2, BLOCK_PATHS // inner_paths // 2 * 2)
    blocks = over_blocks(block, outer_paths, "dual upper bounds", progress, per_block)
    return [estimate(samples) for samples in np.concatenate(blocks, axis=1)]


def _payoff_and_value(account: Account, paths: Paths) -> tuple[Floats, Floats]:
    """What surrender pays and U, for those who are left; nobody is, at maturity."""
    if paths.date == account.contract.last or account.policy.continuation is None:
        return np.zeros(len(paths)), np.zeros(len(paths))
    payoff = account.payoff(paths)
    return payoff, np.maximum(payoff, account.policy.continuation(paths))


def _one_stretch(paths: Paths, policies: Sequence[Policy], stop: int) -> Floats:
    """(policies, paths): the flows of going on until `stop`, plus U there."""
    accounts = [Account(paths.simulation.problem.contract, policy, len(paths)) for policy in policies]
    while paths.date < stop:
        leave_date(paths, accounts)
    held = [account.in_force * paths.discount * _payoff_and_value(account, paths)[1] for account in accounts]
    while accounts[0].owes_claims:
        paths.advance()
        for account in accounts:
            account.settle_claims(paths)
    return np.array([account.net for account in accounts]) + held
