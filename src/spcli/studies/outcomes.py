"""How and when policies end, along risk-neutral paths."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from spcli.contract import Contract
from spcli.contract.accounts import Benefit
from spcli.simulation.accounts import PathAccounts, Strategy, follow
from spcli.simulation.estimators import POLICY_STREAM
from spcli.simulation.paths import Paths, Simulation, over_blocks, pair_means
from spcli.support.arrays import Floats
from spcli.support.progress import Progress

REASONS = {"surrenders": "p_surrender", "deaths": "p_death", "maturities": "p_maturity", "lapses": "p_lapse"}
# Rows of an account's tally. The surrenders of each policy year follow these.
ROWS = ("one", *REASONS, "surrender_years")
NORMAL_95 = 1.96


class _Tally(PathAccounts):
    def __init__(self, paths: Paths, strategy: Strategy) -> None:
        super().__init__(paths, strategy)
        self._years = _policy_years(self.contract)
        self.rows = np.zeros((len(ROWS) + len(set(self._years[1:])), len(paths)))
        self.rows[ROWS.index("one")] = 1

    def end(
        self, reason: Benefit, share: Floats | float, floor: Floats, fraction: float = 1.0, wait: int = 0
    ) -> Floats:
        ending, date = super().end(reason, share, floor, fraction, wait), self.date
        self.rows[ROWS.index(reason)] += ending
        if reason == "surrenders":
            self.rows[ROWS.index("surrender_years")] += self.contract.policy_times[date] * ending
            self.rows[len(ROWS) + self._years[date] - self._years[1]] += ending
        return ending


def _policy_years(contract: Contract) -> list[int]:
    return np.ceil(contract.policy_times - 1e-9).astype(int).tolist()


def simulate_outcomes(
    simulation: Simulation, policies: Sequence[Strategy], paths: int, progress: Progress
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The rows of the outcomes, one for each policy, and those of the timing."""
    contract = simulation.problem.contract

    def products(number: int, size: int) -> Floats:
        own = simulation.from_today(size, POLICY_STREAM, number)
        follow(own, tallies := [_Tally(own, policy) for policy in policies])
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
