"""How and when policies end, along risk-neutral paths."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from spcli.contract import Contract
from spcli.simulation.cashflows import Account, Benefit, Policy, follow
from spcli.simulation.estimators import POLICY_STREAM
from spcli.simulation.paths import Simulation, over_blocks, pair_means
from spcli.support.arrays import Floats
from spcli.support.progress import Progress

REASONS = {"surrenders": "p_surrender", "deaths": "p_death", "maturities": "p_maturity", "lapses": "p_lapse"}
# Rows of an account's tally. The surrenders of each policy year follow these.
ROWS = ("one", *REASONS, "surrender_years")
NORMAL_95 = 1.96


class _Tally(Account):
    def __init__(self, contract: Contract, policy: Policy, count: int) -> None:
        super().__init__(contract, policy, count)
        self._years = _policy_years(contract)
        self.rows = np.zeros((len(ROWS) + len(set(self._years[1:])), count))
        self.rows[ROWS.index("one")] = 1

    def _end(self, reason: Benefit, date: int, share: Floats | float) -> Floats:
        ending = super()._end(reason, date, share)
        self.rows[ROWS.index(reason)] += ending
        if reason == "surrenders":
            self.rows[ROWS.index("surrender_years")] += self.contract.policy_times[date] * ending
            self.rows[len(ROWS) + self._years[date] - self._years[1]] += ending
        return ending


def _policy_years(contract: Contract) -> list[int]:
    return np.ceil(contract.policy_times - 1e-9).astype(int).tolist()


def simulate_outcomes(
    simulation: Simulation, policies: Sequence[Policy], paths: int, progress: Progress
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The rows of the outcomes, one for each policy, and those of the timing."""
    contract = simulation.problem.contract

    def products(number: int, size: int) -> Floats:
        tallies = [_Tally(contract, policy, size) for policy in policies]
        follow(simulation.from_today(size, POLICY_STREAM, number), tallies)
        return np.array([(samples := pair_means(tally.rows)) @ samples.T for tally in tallies])

    (by_policy,) = over_blocks(products, paths, "following the policies", progress, combine=operator.add)
    outcomes, timing = [], []
    for policy, sums in zip(policies, by_policy, strict=True):
        unit, row = np.eye(len(sums)), {"surrender": policy.surrender, "premium": policy.premium}
        for reason, name in REASONS.items():
            row |= _with_error(name, sums, unit[ROWS.index(reason)])
        outcomes.append(row | _mean_year(sums))
        for year, weights in enumerate(unit[len(ROWS) :], _policy_years(contract)[1]):
            timing.append({"surrender": policy.surrender, "year": year, **_with_error("probability", sums, weights)})
    return outcomes, timing


def _with_error(name: str, sums: Floats, weights: Floats) -> dict[str, Any]:
    """The mean of a weighted sum of the rows, from the `sums` of their products, and its 95% half width."""
    count = sums[0, 0]
    mean = float(sums[0] @ weights / count)
    variance = max(float(weights @ sums @ weights / count) - mean**2, 0.0) / (count - 1)
    return {name: mean, f"{name}_half_width": NORMAL_95 * float(variance**0.5)}


def _mean_year(sums: Floats) -> dict[str, Any]:
    """A ratio of two means. Its error is that of the ratio's first-order expansion."""
    one, leaving, years = np.eye(len(sums))[[ROWS.index(name) for name in ("one", "surrenders", "surrender_years")]]
    if not (left := sums[0] @ leaving):
        return {"mean_surrender_year": None, "mean_surrender_year_half_width": None}
    mean = sums[0] @ years / left
    return _with_error("mean_surrender_year", sums, mean * one + (years - mean * leaving) * sums[0, 0] / left)
