"""The factors' branches of the second-order lattice.

An error of second order in the step needs every joint moment of a step right up to the fifth, but for terms of
third order. The variance's branches match four moments of its exact law. The rate's three branches are spaced so
that their third and fourth moments are nearly right; a rate that can reach zero gets five as well.
"""

import itertools
import math
from functools import cache, partial

import numpy as np

from spcli.engines.singular_point.branches import MOST_BRANCHES
from spcli.engines.singular_point.levels import (
    FactorChain,
    FactorGrid,
    LatticeStep,
    Moves,
    deterministic_chain,
    grid_through,
    node_values,
    walk,
)
from spcli.engines.singular_point.schedule import Schedule
from spcli.market.model import Factor, Model, decay_integral
from spcli.support.arrays import Floats, Ints

# By the number of branches, the grid's spacing in deviations of one step of the factor's square root.
SPACINGS = {3: math.sqrt(3), MOST_BRANCHES: 1.35}
# Branches are chosen among this many nodes, of which this many lie at or below the mean unless zero is near.
WINDOW, WINDOW_BELOW = 7, 3
# The factors are correlated through innovations cut off here, so that a rare branch's probability stays positive.
MOST_INNOVATION = 1.75
# A node's noise is scaled up by at most this, to give the factor its right covariance with the fund.
MOST_CARRIED = 1.1
# The trapezoidal rule for the mean square root, in the logarithm of the Laplace variable; and Gauss's rule in time.
_LOG_STEP = 0.75
_LAPLACE_POINTS = np.exp(_LOG_STEP * np.arange(-36, 37))
_TIME_POINTS, _TIME_WEIGHTS = 0.5 + np.sqrt(0.15) * np.array([-1, 0, 1]), np.array([5, 8, 5]) / 18


def factor_chains(model: Model, schedule: Schedule) -> tuple[FactorChain, FactorChain]:
    rate_branches = 3 if model.rate.feller_ratio >= 1 else MOST_BRANCHES
    return _factor_chain(model.variance, schedule, MOST_BRANCHES, False), _factor_chain(
        model.rate, schedule, rate_branches, True
    )


def end_weights(factor: Factor, lengths: Floats) -> Floats:
    """About half of each step: the weight of either end in the factor's integral, given both ends."""
    if not factor.is_random:
        return np.zeros_like(lengths)
    return decay_integral(factor.kappa, lengths) / (1 + np.exp(-factor.kappa * lengths))


def _factor_chain(factor: Factor, schedule: Schedule, branches: int, is_rate: bool) -> FactorChain:
    """Five branches serve a factor that comes close to zero, on a grid from there. Three need one through the start."""
    if not factor.is_random:
        return deterministic_chain(factor, schedule)
    spacing, origin = SPACINGS[branches], math.sqrt(factor.start) if branches == 3 else 0.0

    @cache
    def grid(length: float, through: float) -> FactorGrid:
        return grid_through(through, spacing * factor.sigma / 2 * math.sqrt(decay_integral(2 * factor.kappa, length)))

    steps: list[LatticeStep] = []
    for length in schedule.lengths.tolist():
        steps.append(LatticeStep(length, grid(length, origin) if length else steps[-1].target, branches))
    return walk(grid(schedule.starting_length, math.sqrt(factor.start)), steps, partial(_moves, factor, is_rate))


def _moves(factor: Factor, is_rate: bool, step: LatticeStep, indices: Ints, values: Floats) -> Moves:
    nothing, nil = np.zeros((len(values), step.branches)), np.zeros(len(values))
    if step.length == 0:
        staying = np.tile(np.eye(step.branches)[0], (len(values), 1))
        return Moves(
            np.repeat(indices[:, None], step.branches, 1), nil > 0, staying, nothing, nil, nothing, nil, nothing
        )

    means, variances, moments = _law(factor, values, step.length)
    children, probabilities = _choose_branches(step, means, np.sqrt(variances), moments)
    ends = node_values(step.target, children)

    def expected(by_branch: Floats) -> Floats:
        return np.sum(probabilities * by_branch, axis=1, keepdims=True)

    def per(numerator: Floats, denominator: Floats) -> Floats:
        return numerator / np.where(denominator > 0, denominator, np.inf)

    # The factor's Brownian motion moves its square root, not the factor itself, in proportion.
    moves, root_moves = ends - means[:, None], np.sqrt(ends) - expected(np.sqrt(ends))
    noise = per(root_moves, np.sqrt(expected(root_moves**2)))
    times, root_length = step.length * _TIME_POINTS, math.sqrt(step.length)
    mean_roots = _mean_roots(factor, values, times) * _TIME_WEIGHTS
    covariance = factor.sigma * root_length * mean_roots @ np.exp(-factor.kappa * (step.length - times))
    carried = np.minimum(per(covariance[:, None], expected(noise * moves)), MOST_CARRIED)
    cut = np.clip(noise, -MOST_INNOVATION, MOST_INNOVATION)
    cut -= expected(cut)

    end_weight = float(end_weights(factor, np.array(step.length)))
    leverage = (1 + factor.kappa * end_weight) / factor.sigma * moves
    return Moves(
        children=children,
        unmatched=np.abs(expected(moves**2)[:, 0] - variances) > variances / 2,
        probabilities=probabilities,
        innovations=per(cut, expected(cut * noise)),
        carried=carried[:, 0],
        fund_shocks=noise if is_rate else leverage,
        fund_variances=factor.theta * step.length + (values - factor.theta) * decay_integral(factor.kappa, step.length),
        fund_deviations=root_length * mean_roots.sum(axis=1, keepdims=True) + end_weight / root_length * root_moves,
    )


def _law(factor: Factor, values: Floats, length: float) -> tuple[Floats, Floats, Floats]:
    """The mean and the variance after a step, and the standardised moments 0 to 6 as columns."""
    decayed = float(decay_integral(factor.kappa, length))
    pulled, scale = factor.kappa * decayed, factor.sigma**2 * decayed / 2
    mean, variance, *higher = (
        scale ** (order - 1) * math.factorial(order - 1) * (factor.theta * pulled + order * values * (1 - pulled))
        for order in range(1, 7)
    )
    deviation = np.sqrt(np.where(variance > 0, variance, 1.0))
    c3, c4, c5, c6 = (cumulant / deviation**order for order, cumulant in enumerate(higher, start=3))
    one = np.ones_like(mean)
    moments = [one, 0 * one, one, c3, c4 + 3, c5 + 10 * c3, c6 + 15 * c4 + 10 * c3**2 + 15]
    return mean, variance, np.column_stack(moments)


def _mean_roots(factor: Factor, values: Floats, times: Floats) -> Floats:
    """E sqrt(Z) by node and time, from the Laplace transform of the exact law."""
    decayed = decay_integral(factor.kappa, times)
    fed, kept = factor.theta * factor.kappa * decayed, np.outer(values, 1 - factor.kappa * decayed)
    means = np.maximum(fed + kept, 1e-200)
    points = _LAPLACE_POINTS / means[..., None]
    spread = factor.sigma**2 / 2 * decayed[:, None] * points
    exponent = points * (fed[:, None] * np.log1p(spread) / spread + kept[..., None] / (1 + spread))
    return np.sqrt(means / (4 * np.pi)) * (-np.expm1(-exponent) @ (_LOG_STEP / np.sqrt(_LAPLACE_POINTS)))


def _choose_branches(step: LatticeStep, means: Floats, deviations: Floats, moments: Floats) -> tuple[Ints, Floats]:
    """Match as many moments as probabilities at or above zero allow; of such sets, take the nearest in the next two."""
    grid = step.target
    below = np.maximum(np.floor((np.sqrt(means) - grid.origin) / grid.spacing).astype(np.int64), grid.zero)
    window = np.maximum(below + 1 - WINDOW_BELOW, grid.zero)[:, None] + np.arange(WINDOW)

    # Two nodes always match the mean.
    children, probabilities = np.repeat(below[:, None], step.branches, 1), np.zeros((len(means), step.branches))
    children[:, 1] += 1
    down, up = node_values(grid, below), node_values(grid, below + 1)
    probabilities[:, 1] = np.clip((means - down) / (up - down), 0, 1)
    probabilities[:, 0] = 1 - probabilities[:, 1]

    waiting = np.flatnonzero(deviations**2 > np.maximum((means - down) * (up - means), 0))
    for size in range(step.branches, 2, -1):
        sets = window[waiting][:, list(itertools.combinations(range(WINDOW), size))]
        points = (node_values(grid, sets) - means[waiting, None, None]) / deviations[waiting, None, None]
        chances = _matching_probabilities(points, moments[waiting, None, :size])
        miss = sum(
            np.abs(np.sum(chances * points**order, axis=2) - moments[waiting, order, None]) / math.factorial(order)
            for order in (size, size + 1)
        )
        miss = np.where((chances >= 0).all(axis=2), miss, np.inf)
        best, found = miss.argmin(axis=1), np.isfinite(miss).any(axis=1)
        children[waiting[found], :size] = sets[found, best[found]]
        probabilities[waiting[found], :size] = chances[found, best[found]]
        waiting = waiting[~found]
    return children, probabilities / probabilities.sum(axis=1, keepdims=True)


def _matching_probabilities(points: Floats, moments: Floats) -> Floats:
    """Weights on the points of the last axis that give these moments: Björck and Pereyra's Vandermonde solver."""
    weights, size = np.broadcast_to(moments, points.shape).copy(), points.shape[-1]
    for k in range(size - 1):
        weights[..., k + 1 :] -= points[..., k, None] * weights[..., k:-1]
    for k in range(size - 2, -1, -1):
        weights[..., k + 1 :] /= points[..., k + 1 :] - points[..., : size - k - 1]
        weights[..., k:-1] -= weights[..., k + 1 :].copy()
    return weights
