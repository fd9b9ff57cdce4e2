"""The paper's binomial and trinomial branches for one square-root factor (its section 3.1)."""

import math
from functools import partial

import numpy as np

from spcli.engines.singular_point.levels import (
    FactorChain,
    FactorGrid,
    LatticeStep,
    Moves,
    deterministic_chain,
    grid_through,
    walk,
)
from spcli.engines.singular_point.schedule import Schedule
from spcli.market.model import Factor, decay_integral
from spcli.support.arrays import Floats, Ints
from spcli.support.jit import inlined, kernel

VARIANCE_SPACING = 1.0
RATE_SPACING = 1.4
# Below this sigma the rules blend into those of a deterministic factor, so that prices meet their limit.
QUIET_SIGMA = 0.01
# At a node that the factor can hardly leave, its innovation is one rare, huge jump: no stand-in for the fund's noise.
# An ordinary node whose mean falls close to a child reaches a few hundred, and must keep the paper's rule.
MOST_KURTOSIS = 1000.0


def build_factor_chain(factor: Factor, schedule: Schedule, binomial: bool, spacing: float) -> FactorChain:
    """`spacing` is the trinomial grid's scale (lambda)."""
    if not factor.is_random:
        return deterministic_chain(factor, schedule)
    noise = min(1.0, factor.sigma / QUIET_SIGMA)
    # A scale of sqrt(3) gives the unskewed three-point rule that a deterministic factor leaves the fund with.
    scale = 2 if binomial else noise * spacing + (1 - noise) * math.sqrt(3)

    def grid(length: float, odd: bool) -> FactorGrid:
        unit = factor.sigma / 2 * math.sqrt(length)
        return grid_through(math.sqrt(factor.start) + (unit if binomial and odd else 0), scale * unit)

    lengths = [schedule.starting_length, *schedule.lengths.tolist()]
    # Two branches have the right variance only from a grid of the same spacing.
    steps = (
        LatticeStep(
            length, grid(length, level % 2 == 1), 2 if binomial and math.isclose(length, lengths[level - 1]) else 3
        )
        for level, length in enumerate(lengths[1:], start=1)
    )
    return walk(grid(lengths[0], False), steps, partial(_moves, factor, binomial, noise))


def _moves(factor: Factor, binomial: bool, noise: float, step: LatticeStep, _: Ints, values: Floats) -> Moves:
    decayed = float(decay_integral(factor.kappa, step.length))
    pulled = factor.kappa * decayed
    means = values + (factor.theta - values) * pulled
    variances = factor.sigma**2 * decayed * (values * (1 - pulled) + factor.theta * pulled / 2)
    children, probabilities = np.empty((len(values), 3), np.int64), np.empty((len(values), 3))
    moves = np.empty((len(values), 3))
    # With no pull two triplets tie exactly; lean the way that the slightest pull would.
    aims = np.sqrt(means) + 1e-7 * step.target.spacing * np.where(factor.theta > values, 1, -1)
    _choose_branches(step.target, means, variances, aims, step.branches == 2, children, probabilities, moves)

    achieved = np.sum(probabilities * moves**2, axis=1)
    innovations = moves / np.sqrt(np.where(achieved > 0, achieved, np.inf))[:, None]
    kurtosis = np.sum(probabilities * innovations**4, axis=1)
    carried = (kurtosis > 0) * MOST_KURTOSIS / np.maximum(kurtosis, MOST_KURTOSIS)
    drift = (factor.theta - values) * (step.length - decayed)
    fund_variances = np.maximum(values * step.length + (1 - noise) * drift, 0)
    deviations = np.repeat(np.sqrt(fund_variances)[:, None], 3, axis=1)
    shocks = deviations * innovations
    if binomial:
        shocks = noise * moves / factor.sigma + (1 - noise) * shocks
    unmatched = np.abs(achieved - variances) > variances / 2
    return Moves(children, unmatched, probabilities, innovations, carried, shocks, fund_variances, deviations)


@inlined
def _root_at(grid: FactorGrid, index: int) -> float:
    return grid.origin + index * grid.spacing if index > grid.zero else 0.0


@kernel
def _choose_branches(
    grid: FactorGrid,
    means: Floats,
    variances: Floats,
    aims: Floats,
    two_point: bool,
    children: Ints,
    probabilities: Floats,
    moves: Floats,
) -> None:
    """Fill each node's children, their probabilities, and their distances from the mean.

    Two points match the mean. Three match the variance too, unless it is below the least the grid allows:
    of the triplets of the smallest span, take the one whose average root is nearest its aim, the root of the mean.
    """
    for node in range(len(means)):
        mean, variance = means[node], variances[node]
        below = max(math.floor((math.sqrt(mean) - grid.origin) / grid.spacing), grid.zero)
        down, up = (
            min(_root_at(grid, below) ** 2 - mean, 0.0),
            max(_root_at(grid, below + 1) ** 2 - mean, 0.0),
        )
        chosen, chances = (below, below + 1, below), (up / (up - down), -down / (up - down), 0.0)
        best = np.inf
        span = 2
        while not two_point and variance > -down * up and mean > 0 and best == np.inf and span < 64:
            for low in range(max(below - span + 1, grid.zero), below + 1):
                for middle in range(low + 1, low + span):
                    a, b, c = _root_at(grid, low), _root_at(grid, middle), _root_at(grid, low + span)
                    da, db, dc = a * a - mean, b * b - mean, c * c - mean
                    pa = (variance + db * dc) / ((da - db) * (da - dc))
                    pb = (variance + da * dc) / ((db - da) * (db - dc))
                    pc = (variance + da * db) / ((dc - da) * (dc - db))
                    distance = abs((a + b + c) / 3 - aims[node])
                    if pa >= 0 and pb >= 0 and pc >= 0 and distance < best:
                        best, chosen, chances = distance, (low, middle, low + span), (pa, 1 - pa - pc, pc)
            span += 1
        for branch in range(3):
            children[node, branch] = chosen[branch]
            probabilities[node, branch] = max(chances[branch], 0.0)
            moves[node, branch] = _root_at(grid, chosen[branch]) ** 2 - mean
