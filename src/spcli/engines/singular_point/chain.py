"""The joint chain of both factors, fitted to the curve (sections 3.1 and 3.2 of the paper)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spcli.engines.singular_point import second_order
from spcli.engines.singular_point.branches import Branches, Coupling, Factors, empty_branches, fill_branches
from spcli.engines.singular_point.factor_lattice import RATE_SPACING, VARIANCE_SPACING, build_factor_chain
from spcli.engines.singular_point.levels import FactorChain, starting_weights
from spcli.engines.singular_point.schedule import Schedule
from spcli.market.model import Model
from spcli.scenario.numerics import Lattice
from spcli.support.arrays import Floats, Ints
from spcli.support.jit import kernel

# The least and the most that `fund_cell` gives.
FUND_CELLS = 1e-4, 0.5


@dataclass(frozen=True, eq=False)
class Chain:
    schedule: Schedule
    variance: FactorChain
    rate: FactorChain
    factors: Factors
    offsets: Ints
    """Where each level starts in `node_weights`."""
    node_weights: NDArray[np.float32]
    """How much each joint node matters: its probability, and a little from the start's neighbours."""
    projected_mass: Floats
    """By step, the probability of the nodes that cannot carry the variance-rate correlation in full."""
    martingale_residuals: Floats
    unshifted_bonds: Floats
    """By level, the chain's bond price before the shift."""

    @property
    def root(self) -> int:
        return self.variance.root * len(self.nodes(0)[1]) + self.rate.root

    def span(self, level: int) -> slice:
        return slice(self.offsets[level], self.offsets[level + 1])

    def width(self, level: int) -> int:
        return int(self.offsets[level + 1] - self.offsets[level])

    def nodes(self, level: int) -> tuple[Floats, Floats]:
        """The variances and the rate factors of a level."""
        variance, rate = self.variance.lattice, self.rate.lattice
        return (
            variance.values[variance.offsets[level] : variance.offsets[level + 1]],
            rate.values[rate.offsets[level] : rate.offsets[level + 1]],
        )

    def fund_cell(self, date: int) -> float:
        """The spacing in log fund of the points that the steps up to a date reach, at the mean variance."""
        start, level = self.schedule.date_levels[date - 1 : date + 1]
        variances, rates = self.nodes(level)
        weights = self.node_weights[self.span(level)].reshape(len(variances), len(rates)).sum(axis=1)
        variance = np.average(variances, weights=weights) * self.schedule.lengths[start:level].max()
        cell = np.sqrt((4 if self.factors.coupling.residual_points == 2 else 3) * variance)
        return float(np.clip(cell, *FUND_CELLS))

    def fit_shifts(self, discount: Floats) -> Floats:
        """The shift integral of each step that reprices `discount` at the contract dates.

        Shifts commute with the steps between two dates, so each period's is spread evenly.
        """
        levels, times = self.schedule.date_levels, np.append(0, np.cumsum(self.schedule.lengths))
        return np.diff(np.interp(times, times[levels], np.log(self.unshifted_bonds[levels] / discount)))


def build_chain(model: Model, schedule: Schedule, lattice: Lattice) -> Chain:
    binomial, refined = lattice == "binomial", lattice == "second-order"
    if refined:
        variance, rate = second_order.factor_chains(model, schedule)
    else:
        variance = build_factor_chain(model.variance, schedule, binomial, VARIANCE_SPACING)
        rate = build_factor_chain(model.rate, schedule, binomial, RATE_SPACING)
    coupling = Coupling(model.equity_variance, model.equity_rate, model.variance_rate, 2 if binomial else 3, refined)
    widths = np.diff(variance.lattice.offsets) * np.diff(rate.lattice.offsets)
    end_weights = second_order.end_weights(model.variance, np.append(0, schedule.lengths))
    factors = Factors(variance.lattice, rate.lattice, coupling, end_weights)
    branches = empty_branches(coupling)

    # Columns: node weights, probabilities, and state prices before the shift.
    starts = [starting_weights(int(side.lattice.offsets[1]), side.root) for side in (variance, rate)]
    weights = np.outer(*starts).ravel()
    measures = np.column_stack([weights, weights == 1, weights == 1])
    node_weights, bonds = [weights.astype(np.float32)], [1.0]
    projected, residuals = np.empty((2, len(schedule.lengths)))
    for step in range(len(schedule.lengths)):
        following = np.zeros((widths[step + 1], 3))
        projected[step], residuals[step] = _step_forward(factors, step, branches, measures, following)
        measures = following
        node_weights.append(measures[:, 0].astype(np.float32))
        bonds.append(measures[:, 2].sum())
    return Chain(
        schedule,
        variance,
        rate,
        factors,
        np.append(0, np.cumsum(widths)),
        np.concatenate(node_weights),
        projected,
        residuals,
        np.array(bonds),
    )


@kernel
def _step_forward(
    factors: Factors, step: int, branches: Branches, measures: Floats, following: Floats
) -> tuple[float, float]:
    """Carry `measures` one step on; return the projected probability and the worst martingale residual."""
    projected, residual = 0.0, 0.0
    for row in range(len(measures)):
        count, between = fill_branches(factors, step, row, branches)
        if abs(between - factors.coupling.variance_rate) > 1e-12:
            projected += measures[row, 1]
        fund, own = 0.0, 0.0
        for branch in range(count):
            child = branches.children[branch]
            following[child, 0] += measures[row, 0] * branches.chances[branch]
            following[child, 1] += measures[row, 1] * branches.chances[branch]
            following[child, 2] += measures[row, 2] * branches.weights[branch]
            fund += branches.weights[branch] * branches.growth[branch]
        for point in range(len(branches.residual_weights)):
            own += branches.residual_weights[point] * branches.residual_growth[point]
        residual = max(residual, abs(fund * own - 1))
    return projected, residual
