"""Least-squares Monte Carlo with two-fold cross-fitting (section 5.6 of the paper).

Each fold's rule is valued on the other fold's paths. A fitted rule is never the best, so this is a lower estimate.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spcli.contract import Contract
from spcli.contract.accounts import Accounts, State
from spcli.contract.events import Choose
from spcli.simulation.accounts import Continuation, Strategy
from spcli.simulation.estimators import FOLD_STREAM, PolicyValue, sample_policies, summarise
from spcli.simulation.history import history
from spcli.simulation.paths import Paths, Simulation, over_blocks
from spcli.support.arrays import Floats
from spcli.support.progress import Progress, silent

# A fold's paths are kept at every surrender date, so their number is cut to fit in this.
FOLD_BYTES = 300e6
# Kept for each path: the holding, the two factors, and the discounted share in force.
STATE_ROWS = 5


def affordable_paths(contract: Contract, policies: int, wanted: int) -> int:
    per_path = 8 * (STATE_ROWS + policies) * (int(contract.exit_dates.sum()) + 1)
    return min(wanted, 2 * int(FOLD_BYTES / per_path))


def cross_fit(
    simulation: Simulation, policies: Sequence[Strategy], paths: int, progress: Progress = silent
) -> list[PolicyValue]:
    """The held-out values of fitted rules. Of `policies`, the rules for surrender are not used."""
    held_out: list[list[Floats]] = []
    for fold in range(2):
        fitted = _fit(simulation, policies, fold, paths // 2, progress)

        def block(number: int, size: int, other: int = 1 - fold, rules: list[Strategy] = fitted) -> list[Floats]:
            return sample_policies(simulation.from_today(size, FOLD_STREAM, other, number), rules)

        held_out += over_blocks(block, paths // 2, f"LSMC fold {fold + 1}: valuing", progress)
    return summarise(held_out)


def _basis(contract: Contract, date: int, holding: State, variance: Floats, rate: Floats) -> tuple[Floats, Floats]:
    """Quadratics in the state, and the kink at the guarantee; values are fitted per unit of `size`."""
    guarantee = contract.outline.strike[date]
    fund = holding.fund
    size = fund + holding.raised * max(guarantee, contract.base[date] / 2, contract.scale)
    moneyness, v, x = 2 * fund / size - 1, 10 * variance, 10 * rate
    kink = np.maximum(-moneyness, 0)
    linear = [moneyness, v, x]
    squares = [a * b for index, a in enumerate(linear) for b in linear[index:]]
    return np.array([np.ones_like(fund), *linear, *squares, kink, kink * kink, kink * v, kink * x]), size


def _fit(
    simulation: Simulation, policies: Sequence[Strategy], fold: int, paths: int, progress: Progress
) -> list[Strategy]:
    contract = simulation.problem.contract
    dates = np.flatnonzero(contract.exit_dates).tolist()

    def record(number: int, size: int) -> Floats:
        """By surrender date and maturity: the state, then each policy's flows so far."""
        stops = history(simulation.from_today(size, FOLD_STREAM, fold, number), policies)
        return np.array([[*stop.holding, stop.variance, stop.rate, stop.weight, *stop.to_holder] for stop in stops])

    blocks = over_blocks(record, paths, f"LSMC fold {fold + 1}: fitting", progress)
    outcomes = np.concatenate([block[-1, STATE_ROWS:] for block in blocks], axis=1)
    coefficients: list[dict[int, Floats]] = [{} for _ in policies]
    for row, date in reversed(list(enumerate(dates))):
        fund, raised, variance, rate, weight, *so_far = np.concatenate([block[row] for block in blocks], axis=1)
        basis, size = _basis(contract, date, State(fund, raised), variance, rate)
        # Where all have lapsed, a path says nothing of what going on is worth.
        seen = basis * (weight > 0)
        inverse, unit = np.linalg.pinv(seen @ seen.T, hermitian=True), np.maximum(weight, 1e-100) * size
        for index, policy in enumerate(policies):
            coefficients[index][date] = inverse @ (seen @ ((outcomes[index] - so_far[index]) / unit))
            choice = simulation.problem.sold(policy.surrender, policy.premium).only(Choose).on(date)
            payoff = choice.payoff(Accounts(State(fund, raised)))
            leaving = choice.share * (payoff > size * (coefficients[index][date] @ basis))
            outcomes[index] += leaving * (so_far[index] + weight * payoff - outcomes[index])

    def rule(by_date: dict[int, Floats]) -> Continuation:
        def continuation(block: Paths, holding: State) -> Floats:
            basis, size = _basis(contract, block.date, holding, block.variance, block.rate)
            return size * (by_date[block.date] @ basis)

        return continuation

    return [replace(policy, continuation=rule(by_date)) for policy, by_date in zip(policies, coefficients, strict=True)]
