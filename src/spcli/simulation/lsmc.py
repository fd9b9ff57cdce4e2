"""Least-squares Monte Carlo with two-fold cross-fitting (section 5.6 of the paper).

Each fold's rule is valued on the other fold's paths. A fitted rule is never the best, so this is a lower estimate.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spcli.contract import Contract
from spcli.simulation.cashflows import Account, Continuation, Policy, leave_date
from spcli.simulation.estimators import FOLD_STREAM, PolicyValue, sample_policies, summarise
from spcli.simulation.paths import Paths, Simulation, over_blocks
from spcli.support.arrays import Floats
from spcli.support.progress import Progress, silent

# A fold's paths are kept at every surrender date, so their number is cut to fit in this.
FOLD_BYTES = 300e6


def affordable_paths(contract: Contract, policies: int, wanted: int) -> int:
    per_path = 8 * (4 + policies) * (int(contract.may_surrender.sum()) + 1)
    return min(wanted, 2 * int(FOLD_BYTES / per_path))


def cross_fit(
    simulation: Simulation, policies: Sequence[Policy], paths: int, progress: Progress = silent
) -> list[PolicyValue]:
    """The held-out values of fitted rules. Of `policies`, the rules for surrender are not used."""
    held_out: list[Floats] = []
    for fold in range(2):
        fitted = _fit(simulation, policies, fold, paths // 2, progress)

        def block(number: int, size: int, other: int = 1 - fold, rules: list[Policy] = fitted) -> Floats:
            return sample_policies(simulation.from_today(size, FOLD_STREAM, other, number), rules)

        held_out += over_blocks(block, paths // 2, f"LSMC fold {fold + 1}: valuing", progress)
    return summarise(held_out)


def _basis(contract: Contract, date: int, fund: Floats, variance: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """Quadratics in the state, and the kink at the guarantee; values are fitted per unit of `size`."""
    size = fund + max(contract.surrender_guarantee[date], contract.death_guarantee[date], contract.scale)
    moneyness, v, x = 2 * fund / size - 1, 10 * variance, 10 * rate
    kink = np.maximum(-moneyness, 0)
    linear = [moneyness, v, x]
    squares = [a * b for index, a in enumerate(linear) for b in linear[index:]]
    return np.array([np.ones_like(fund), *linear, *squares, kink, kink * kink, kink * v, kink * x]), size


def _fit(simulation: Simulation, policies: Sequence[Policy], fold: int, paths: int, progress: Progress) -> list[Policy]:
    contract = simulation.problem.contract
    dates = np.flatnonzero(contract.may_surrender).tolist()

    def record(number: int, size: int) -> Floats:
        """By surrender date and maturity: the state, the discount, and each policy's flows so far."""
        block = simulation.from_today(size, FOLD_STREAM, fold, number)
        accounts = [Account(contract, policy, size) for policy in policies]
        rows = []
        for stop in (*dates, contract.last):
            while block.date < stop:
                leave_date(block, accounts)
            rows.append(np.array([block.fund, block.variance, block.rate, block.discount, *(a.net for a in accounts)]))
        return np.array(rows)

    blocks = over_blocks(record, paths, f"LSMC fold {fold + 1}: fitting", progress)
    outcomes = np.concatenate([block[-1, 4:] for block in blocks], axis=1)
    coefficients: list[dict[int, Floats]] = [{} for _ in policies]
    for row, date in reversed(list(enumerate(dates))):
        fund, variance, rate, discount, *so_far = np.concatenate([block[row] for block in blocks], axis=1)
        basis, size = _basis(contract, date, fund, variance, rate)
        weight, inverse = (
            max(contract.persistence[date], 1e-100) * discount,
            np.linalg.pinv(basis @ basis.T, hermitian=True),
        )
        for index, policy in enumerate(policies):
            coefficients[index][date] = inverse @ (basis @ ((outcomes[index] - so_far[index]) / (weight * size)))
            fractions, floors = contract.surrender_payoff(policy.surrender)
            payoff = np.maximum(fractions[date] * fund, floors[date])
            leaves = payoff > size * (coefficients[index][date] @ basis)
            outcomes[index, leaves] = (so_far[index] + weight * payoff)[leaves]

    def rule(by_date: dict[int, Floats]) -> Continuation:
        def continuation(block: Paths) -> Floats:
            basis, size = _basis(contract, block.date, block.fund, block.variance, block.rate)
            return size * (by_date[block.date] @ basis)

        return continuation

    return [replace(policy, continuation=rule(by_date)) for policy, by_date in zip(policies, coefficients, strict=True)]
