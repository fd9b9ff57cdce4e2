"""One policy's expected cash flows by year, with the noise of the paths regressed out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spcli.simulation.accounts import Strategy, follow
from spcli.simulation.estimators import PROJECTION_STREAM
from spcli.simulation.ledger import CONTROLS, ITEMS, OUTGO, Ledger, years_from_today
from spcli.simulation.paths import Simulation, over_blocks, pair_means
from spcli.support.arrays import Floats
from spcli.support.progress import Progress

PRESENT_VALUES = (*(f"pv_{item}" for item in ITEMS), "pv_net")
COLUMNS = ("in_force", *ITEMS, *PRESENT_VALUES)
# A ledger holds some twenty numbers for each path and year.
BLOCK_PATHS = 2048
# With fewer samples than this for each control, fitting it adds more noise than it takes away.
SAMPLES_PER_CONTROL = 25


class Projection(NamedTuple):
    """Arrays are (COLUMNS, years + 1): by year from 0, and last the total over the years."""

    means: Floats
    variances: Floats
    """Of the means."""

    def column(self, name: str) -> tuple[Floats, Floats]:
        """Means and standard errors."""
        place = COLUMNS.index(name)
        return self.means[place], np.sqrt(self.variances[place])


class _Sums(NamedTuple):
    """Over samples, of the controls x (the first is the constant 1) and the outcomes y."""

    xx: Floats
    xy: Floats
    yy: Floats


def project(
    simulation: Simulation, policies: Sequence[Strategy], paths: int, progress: Progress, stream: int = 0
) -> list[Projection]:
    """All policies on the same paths. Projections with different `stream`s are independent."""
    contract = simulation.problem.contract
    years = int(years_from_today(contract)[-1]) + 1
    by_year = paths / 4 >= SAMPLES_PER_CONTROL * len(CONTROLS) * years

    def block(number: int, size: int) -> list[list[_Sums]]:
        own = simulation.from_today(size, PROJECTION_STREAM, stream, number)
        follow(own, ledgers := [Ledger(own, policy) for policy in policies])
        return [_halves(ledger, by_year) for ledger in ledgers]

    blocks = over_blocks(block, paths, "projecting the cash flows", progress, BLOCK_PATHS, combine=_added)
    return [_cross_fitted(*halves) for halves in blocks[0]]


def _added(first: list[list[_Sums]], second: list[list[_Sums]]) -> list[list[_Sums]]:
    return [
        [_Sums(*map(np.add, ours, theirs)) for ours, theirs in zip(*halves, strict=True)]
        for halves in zip(first, second, strict=True)
    ]


def _outcomes(ledger: Ledger) -> Floats:
    """(COLUMNS x (years + 1), pairs of paths)."""
    amounts: Mapping[str, Floats] = {"in_force": ledger.in_force_by_year, **ledger.amounts}
    present = {item: pair_means(values) for item, values in ledger.present_values.items()}
    net = sum(present[item] for item in OUTGO) - present["premiums"]
    by_year = np.array([*map(pair_means, amounts.values()), *present.values(), net])
    return np.concatenate([by_year, by_year.sum(axis=1, keepdims=True)], axis=1).reshape(-1, by_year.shape[-1])


def _halves(ledger: Ledger, by_year: bool) -> list[_Sums]:
    outcomes = _outcomes(ledger)
    controls = [values if by_year else values.sum(axis=0, keepdims=True) for values in ledger.controls.values()]
    x = np.vstack([np.ones(outcomes.shape[1]), *map(pair_means, controls)])
    parts = zip(np.array_split(x, 2, axis=1), np.array_split(outcomes, 2, axis=1), strict=True)
    return [_Sums(x @ x.T, x @ y.T, np.einsum("ij,ij->i", y, y)) for x, y in parts]


def _slopes(sums: _Sums) -> Floats:
    """Least squares on the controls. The constant's row is left at zero, since it has no mean of zero."""
    count, totals = sums.xx[0, 0], sums.xx[0, 1:]
    spread = sums.xx[1:, 1:] - np.outer(totals, totals) / count
    covariation = sums.xy[1:] - np.outer(totals, sums.xy[0]) / count
    # A control that does not vary, but for rounding, is dropped.
    varies = np.diag(spread) > np.maximum(1e-9 * np.diag(sums.xx)[1:], 1e-20 * count)
    scale = np.where(varies, 1 / np.sqrt(np.where(varies, np.diag(spread), 1.0)), 0.0)[:, None]
    inverse = np.linalg.pinv(scale * spread * scale.T, 1e-9, hermitian=True)
    return np.vstack([np.zeros(sums.xy.shape[1]), scale * (inverse @ (scale * covariation))])


def _cross_fitted(first: _Sums, second: _Sums) -> Projection:
    """Each half of the paths is corrected with the slopes fitted on the other, so the fit adds no bias.

    Every column meets the same controls, so columns that add up on each path still add up.
    """
    count = first.xx[0, 0] + second.xx[0, 0]
    total, squares = np.zeros((2, len(first.yy)))
    for own, slopes in ((first, _slopes(second)), (second, _slopes(first))):
        total += own.xy[0] - own.xx[0] @ slopes
        squares += own.yy + np.einsum("ij,ij->j", slopes, own.xx @ slopes - 2 * own.xy)
    variances = np.maximum(squares - total**2 / count, 0) / (count - 1) / count
    return Projection((total / count).reshape(len(COLUMNS), -1), variances.reshape(len(COLUMNS), -1))
