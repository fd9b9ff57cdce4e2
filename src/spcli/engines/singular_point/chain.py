"""The joint chain of both factors, fitted to the curve (sections 3.1 and 3.2 of the paper)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcli.engines.singular_point.factor_lattice import (
    RATE_SPACING,
    VARIANCE_SPACING,
    FactorChain,
    FactorLattice,
    build_factor_chain,
    starting_weights,
)
from spcli.engines.singular_point.schedule import Schedule
from spcli.market.model import Model
from spcli.support.arrays import Floats, Ints
from spcli.support.jit import inlined, kernel


class Coupling(NamedTuple):
    equity_variance: float
    equity_rate: float
    variance_rate: float
    residual_points: int
    """The size of the rule for the fund's own noise (eta): 2 or 3."""


class Factors(NamedTuple):
    """Joint node (j, k) of a level is number j x (rate nodes) + k."""

    variance: FactorLattice
    rate: FactorLattice
    coupling: Coupling
    lengths: Floats


class Branches(NamedTuple):
    """One step from one joint node, leaving out the shift and the dividend yield.

    On branch b and residual point l the fund is multiplied by growth[b] x residual_growth[l], and the
    child's value by weights[b] x residual_weights[l].
    """

    children: Ints
    chances: Floats
    weights: Floats
    growth: Floats
    residual_growth: Floats
    residual_weights: Floats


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

    def fit_shifts(self, discount: Floats) -> Floats:
        """The shift integral of each step that reprices `discount` at the contract dates.

        Shifts commute with the steps between two dates, so each period's is spread evenly.
        """
        levels, times = self.schedule.date_levels, np.append(0, np.cumsum(self.schedule.lengths))
        return np.diff(np.interp(times, times[levels], np.log(self.unshifted_bonds[levels] / discount)))


def empty_branches(coupling: Coupling) -> Branches:
    weights = np.array([1 / 2, 1 / 2] if coupling.residual_points == 2 else [1 / 6, 2 / 3, 1 / 6])
    return Branches(np.empty(9, np.int64), np.empty(9), np.empty(9), np.empty(9), np.empty(3), weights)


def build_chain(model: Model, schedule: Schedule, binomial: bool) -> Chain:
    variance = build_factor_chain(model.variance, schedule, binomial, VARIANCE_SPACING)
    rate = build_factor_chain(model.rate, schedule, binomial, RATE_SPACING)
    coupling = Coupling(model.equity_variance, model.equity_rate, model.variance_rate, 2 if binomial else 3)
    widths = np.diff(variance.lattice.offsets) * np.diff(rate.lattice.offsets)
    factors, branches = (
        Factors(variance.lattice, rate.lattice, coupling, schedule.lengths),
        empty_branches(coupling),
    )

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


@inlined
def _effective_correlation(variance: FactorLattice, rate: FactorLattice, j: int, k: int, wanted: float) -> float:
    """The correlation nearest `wanted` that leaves every joint probability at or above zero."""
    worst = 1.0
    for a in range(3):
        for b in range(3):
            if variance.probabilities[j, a] * rate.probabilities[k, b] > 0:
                worst = max(worst, -wanted * variance.innovations[j, a] * rate.innovations[k, b])
    return wanted / worst


@inlined
def _loadings(equity_variance: float, equity_rate: float, between: float) -> tuple[float, float, float]:
    """The fund's loadings (alpha) on the variance's noise, the rate's and its own."""
    if 1 - between * between < 1e-10:
        on_variance, on_rate = equity_variance, 0.0
    else:
        on_variance = (equity_variance - equity_rate * between) / (1 - between * between)
        on_rate = (equity_rate - equity_variance * between) / (1 - between * between)
    explained = on_variance * equity_variance + on_rate * equity_rate
    # A projected correlation can make the matrix impossible; the fund's variance must stay right.
    excess = math.sqrt(max(explained, 1.0))
    return on_variance / excess, on_rate / excess, math.sqrt(max(1 - explained, 0.0))


@inlined
def fill_branches(factors: Factors, step: int, row: int, out: Branches) -> tuple[int, float]:
    """Fill one node's branches; return their number, and the variance-rate correlation that they carry."""
    variance, rate, coupling, length = factors.variance, factors.rate, factors.coupling, factors.lengths[step]
    rate_nodes = rate.offsets[step + 1] - rate.offsets[step]
    next_rate_nodes = rate.offsets[step + 2] - rate.offsets[step + 1]
    j, k = variance.offsets[step] + row // rate_nodes, rate.offsets[step] + row % rate_nodes
    between = _effective_correlation(variance, rate, j, k, coupling.variance_rate)
    on_variance, on_rate, on_own = _loadings(
        coupling.equity_variance, coupling.equity_rate * rate.carried[k], between * rate.carried[k]
    )
    deviation = math.sqrt(variance.fund_variances[j])
    leverage = (
        math.exp(on_variance * variance.fund_shocks[j, 0]),
        math.exp(on_variance * variance.fund_shocks[j, 1]),
        math.exp(on_variance * variance.fund_shocks[j, 2]),
    )
    count, expected = 0, 0.0
    for b in range(3):
        if rate.probabilities[k, b] > 0:
            following = rate.values[rate.offsets[step + 1] + rate.children[k, b]]
            discount = math.exp(-length / 2 * (rate.values[k] + following))
            growth = math.exp(on_rate * deviation * rate.innovations[k, b]) / discount
            for a in range(3):
                tilt = 1 + between * variance.innovations[j, a] * rate.innovations[k, b]
                chance = variance.probabilities[j, a] * rate.probabilities[k, b] * tilt
                if chance > 1e-15:
                    out.children[count] = variance.children[j, a] * next_rate_nodes + rate.children[k, b]
                    out.chances[count], out.weights[count] = chance, chance * discount
                    out.growth[count] = growth * leverage[a]
                    expected += chance * discount * growth * leverage[a]
                    count += 1
    for branch in range(count):
        out.growth[branch] /= expected  # the martingale correction (Lambda)

    if coupling.residual_points == 2:
        up = math.exp(on_own * deviation)
        mean = (up + 1 / up) / 2
        out.residual_growth[1] = up / mean
    else:
        up = math.exp(on_own * deviation * math.sqrt(3))
        mean = (up + 4 + 1 / up) / 6
        out.residual_growth[1], out.residual_growth[2] = 1 / mean, up / mean
    out.residual_growth[0] = 1 / (up * mean)
    return count, between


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
