"""One step of the joint chain from one node: where the factors go, and what the fund does (section 3.2)."""

import math
from typing import NamedTuple

import numpy as np

from spcli.engines.singular_point.levels import FactorLattice
from spcli.support.arrays import Floats, Ints
from spcli.support.jit import inlined, subroutine

# Of one factor.
MOST_BRANCHES = 5
LEAST_CHANCE = 1e-15


class Coupling(NamedTuple):
    equity_variance: float
    equity_rate: float
    variance_rate: float
    residual_points: int
    """The size of the rule for the fund's own noise (eta): 2 or 3."""
    second_order: bool


class Factors(NamedTuple):
    """Joint node (j, k) of a level is number j x (rate nodes) + k."""

    variance: FactorLattice
    rate: FactorLattice
    coupling: Coupling
    end_weights: Floats
    """Second order: by level, the weight of its variance in the variance's integral over the step before."""


class Branches(NamedTuple):
    """One step from one joint node, leaving out the shift and the dividend yield.

    On branch b and residual point l the fund is multiplied by growth[b] x residual_growth[l], and the
    child's value by weights[b] x residual_weights[l].
    """

    joint: Floats
    """The probabilities, by the variance's branch and the rate's."""
    children: Ints
    chances: Floats
    weights: Floats
    growth: Floats
    residual_growth: Floats
    residual_weights: Floats


def empty_branches(coupling: Coupling) -> Branches:
    weights = np.array([1 / 2, 1 / 2] if coupling.residual_points == 2 else [1 / 6, 2 / 3, 1 / 6])
    joint = np.empty((MOST_BRANCHES, MOST_BRANCHES))
    chances, discounted, growth = np.empty((3, joint.size))
    return Branches(joint, np.empty(joint.size, np.int64), chances, discounted, growth, np.empty(3), weights)


@inlined
def factor_rows(factors: Factors, step: int, row: int) -> tuple[int, int]:
    """A joint node's rows in the variance's lattice and in the rate's."""
    rate_nodes = factors.rate.offsets[step + 1] - factors.rate.offsets[step]
    return factors.variance.offsets[step] + row // rate_nodes, factors.rate.offsets[step] + row % rate_nodes


@inlined
def fill_joint(factors: Factors, j: int, k: int, joint: Floats) -> float:
    """Tilt the product of the factors' probabilities, as far as none falls below zero; return the correlation."""
    variance, rate, wanted = factors.variance, factors.rate, factors.coupling.variance_rate
    tilt = wanted * variance.carried[j] * rate.carried[k] if factors.coupling.second_order else wanted
    excess = 1.0
    for a in range(variance.probabilities.shape[1]):
        for b in range(rate.probabilities.shape[1]):
            joint[a, b] = variance.probabilities[j, a] * rate.probabilities[k, b]
            if joint[a, b] > 0:
                excess = max(excess, -tilt * variance.innovations[j, a] * rate.innovations[k, b])
    tilt /= excess
    for a in range(variance.probabilities.shape[1]):
        for b in range(rate.probabilities.shape[1]):
            joint[a, b] *= 1 + tilt * variance.innovations[j, a] * rate.innovations[k, b]
    if factors.coupling.second_order and excess > 1:
        return wanted / excess * _strengthen(factors, j, k, joint, excess)
    return wanted / excess


@inlined
def _in_step(factors: Factors, j: int, k: int, a: int, b: int) -> float:
    """The probability of two branches if the factors rise together, or under a negative correlation against."""
    variance, rate = factors.variance.probabilities[j], factors.rate.probabilities[k]
    variance_from, rate_from = 0.0, 0.0
    for lower in range(a):
        variance_from += variance[lower]
    for lower in range(b):
        rate_from += rate[lower]
    if factors.coupling.variance_rate < 0:
        rate_from = 1 - rate_from - rate[b]
    return max(min(variance_from + variance[a], rate_from + rate[b]) - max(variance_from, rate_from), 0.0)


@subroutine
def _strengthen(factors: Factors, j: int, k: int, joint: Floats, wanted: float) -> float:
    """Mix in factors that move in step, until their covariance is `wanted` times as large; return the multiple met."""
    variance, rate = factors.variance, factors.rate
    tilted, strongest = 0.0, 0.0
    for a in range(variance.probabilities.shape[1]):
        for b in range(rate.probabilities.shape[1]):
            together = variance.fund_shocks[j, a] * rate.fund_shocks[k, b]
            tilted, strongest = tilted + joint[a, b] * together, strongest + _in_step(factors, j, k, a, b) * together
    if not abs(strongest) > abs(tilted) > 0:
        return 1.0
    share = min((wanted - 1) / (abs(strongest / tilted) - 1), 1.0)
    for a in range(variance.probabilities.shape[1]):
        for b in range(rate.probabilities.shape[1]):
            joint[a, b] += share * (_in_step(factors, j, k, a, b) - joint[a, b])
    return min(wanted, abs(strongest / tilted))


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
def _paper_branches(factors: Factors, step: int, j: int, k: int, between: float, out: Branches) -> tuple[int, float]:
    """Return the number of branches, and the deviation of the fund's own noise."""
    variance, rate, coupling = factors.variance, factors.rate, factors.coupling
    next_rate_nodes = rate.offsets[step + 2] - rate.offsets[step + 1]
    on_variance, on_rate, on_own = _loadings(
        coupling.equity_variance, coupling.equity_rate * rate.carried[k], between * rate.carried[k]
    )
    deviation = variance.fund_deviations[j, 0]
    leverage = (
        math.exp(on_variance * variance.fund_shocks[j, 0]),
        math.exp(on_variance * variance.fund_shocks[j, 1]),
        math.exp(on_variance * variance.fund_shocks[j, 2]),
    )
    count = 0
    for b in range(3):
        if rate.probabilities[k, b] > 0:
            growth = math.exp(on_rate * deviation * rate.innovations[k, b]) / rate.discounts[k, b]
            for a in range(3):
                chance = out.joint[a, b]
                if chance > LEAST_CHANCE:
                    out.children[count] = variance.children[j, a] * next_rate_nodes + rate.children[k, b]
                    out.chances[count], out.weights[count] = chance, chance * rate.discounts[k, b]
                    out.growth[count] = growth * leverage[a]
                    count += 1
    return count, on_own * deviation


@subroutine
def _second_order_branches(
    factors: Factors, step: int, j: int, k: int, between: float, out: Branches
) -> tuple[int, float]:
    """The fund's variance over a step depends on both its ends.

    So each node carries its own noise for the end of the step before, and for the start of its own step. The
    second is whatever makes the fund's whole variance right.
    """
    variance, rate, coupling = factors.variance, factors.rate, factors.coupling
    next_rate_nodes = rate.offsets[step + 2] - rate.offsets[step + 1]
    on_variance, on_rate, _ = _loadings(
        coupling.equity_variance, coupling.equity_rate * rate.carried[k], between * rate.carried[k]
    )
    own_share = _loadings(coupling.equity_variance, coupling.equity_rate, coupling.variance_rate)[2] ** 2
    count, mean, square, left_to_children = 0, 0.0, 0.0, 0.0
    for a in range(variance.probabilities.shape[1]):
        child = variance.children[j, a]
        at_end = factors.end_weights[step + 1] * variance.values[variance.offsets[step + 1] + child]
        left_to_children += variance.probabilities[j, a] * own_share * at_end
        for b in range(rate.probabilities.shape[1]):
            chance = out.joint[a, b]
            if chance > LEAST_CHANCE:
                shock = on_variance * variance.fund_shocks[j, a]
                shock += on_rate * variance.fund_deviations[j, a] * rate.fund_shocks[k, b]
                mean, square = mean + chance * shock, square + chance * shock * shock
                out.children[count] = child * next_rate_nodes + rate.children[k, b]
                out.chances[count], out.weights[count] = chance, chance * rate.discounts[k, b]
                out.growth[count] = math.exp(shock - (1 - own_share) * at_end / 2) / rate.discounts[k, b]
                count += 1
    inherited = own_share * factors.end_weights[step] * variance.values[j]
    missing = variance.fund_variances[j] - (square - mean * mean) - left_to_children
    return count, math.sqrt(max(inherited + missing, 0.0))


@inlined
def fill_branches(factors: Factors, step: int, row: int, out: Branches) -> tuple[int, float]:
    """Fill one node's branches; return their number, and the variance-rate correlation that they carry."""
    j, k = factor_rows(factors, step, row)
    between = fill_joint(factors, j, k, out.joint)
    if factors.coupling.second_order:
        count, own_deviation = _second_order_branches(factors, step, j, k, between, out)
    else:
        count, own_deviation = _paper_branches(factors, step, j, k, between, out)
    expected = 0.0
    for branch in range(count):
        expected += out.weights[branch] * out.growth[branch]
    for branch in range(count):
        out.growth[branch] /= expected  # the martingale correction (Lambda)

    if factors.coupling.residual_points == 2:
        up = math.exp(own_deviation)
        mean = (up + 1 / up) / 2
        out.residual_growth[1] = up / mean
    else:
        up = math.exp(own_deviation * math.sqrt(3))
        mean = (up + 4 + 1 / up) / 6
        out.residual_growth[1], out.residual_growth[2] = 1 / mean, up / mean
    out.residual_growth[0] = 1 / (up * mean)
    return count, between
