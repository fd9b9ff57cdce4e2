"""The recombining lattice of one square-root factor (section 3.1 of the paper).

Nodes are evenly spaced in the square root of the factor, and those at or below zero are one node at zero. Each
time level holds only the nodes that probability reaches, so a factor with little noise far from its mean
costs no more than any other.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spcli.engines.singular_point.schedule import Schedule
from spcli.market.model import Factor, decay_integral
from spcli.support.arrays import Floats, Ints
from spcli.support.jit import inlined, kernel

VARIANCE_SPACING = 1.0
RATE_SPACING = 1.4
# A level ends where less than this would flow past it in one step; that flow stays on the last node.
TAIL_FLOW = 1e-8
# Level 0 has this many nodes either side of the start, for derivatives in the factor, and they count this much.
NEIGHBOURS = 2
NEIGHBOUR_WEIGHT = 0.02
# Below this sigma the rules blend into those of a deterministic factor, so that prices meet their limit.
QUIET_SIGMA = 0.01
# At a node that the factor can hardly leave, its innovation is one rare, huge jump: no stand-in for the fund's noise.
# An ordinary node whose mean falls close to a child reaches a few hundred, and must keep the paper's rule.
MOST_KURTOSIS = 1000.0


class FactorLattice(NamedTuple):
    """The nodes of level n are rows offsets[n] to offsets[n + 1]; each has three branches, some unused."""

    offsets: Ints
    values: Floats
    children: Ints
    """Positions within the next level."""
    probabilities: Floats
    innovations: Floats
    """The move less its mean, scaled to unit variance (z in the paper)."""
    carried: Floats
    """The share of a correlation that the innovations can carry: 0 if the factor does not move."""
    fund_shocks: Floats
    """For the variance factor: the move of the log fund on each branch, at a loading of one."""
    fund_variances: Floats
    """For the variance factor: the variance of the log fund over the step."""


class FactorChain(NamedTuple):
    lattice: FactorLattice
    root: int
    """The position of the starting value in level 0."""
    truncated_mass: Floats
    """By step, the probability held back at the ends of the level."""
    unmatched_mass: Floats
    """By step, the probability of nodes whose branches miss the factor's variance by over a half."""


class _Grid(NamedTuple):
    """Node i has the square root origin + i x spacing; `zero` is the last i at or below zero."""

    origin: float
    spacing: float
    zero: int


def starting_weights(width: int, root: int) -> Floats:
    """How much each node of level 0 matters."""
    weights = np.full(width, NEIGHBOUR_WEIGHT)
    weights[root] = 1
    return weights


def build_factor_chain(factor: Factor, schedule: Schedule, binomial: bool, spacing: float) -> FactorChain:
    """`spacing` is the trinomial grid's scale (lambda)."""
    if not factor.is_random:
        return _deterministic_chain(factor, schedule)
    noise = min(1.0, factor.sigma / QUIET_SIGMA)
    # A scale of sqrt(3) gives the unskewed three-point rule that a deterministic factor leaves the fund with.
    scale = 2 if binomial else noise * spacing + (1 - noise) * math.sqrt(3)

    def grid(length: float, odd: bool) -> _Grid:
        unit = factor.sigma / 2 * math.sqrt(length)
        origin = math.sqrt(factor.start) + (unit if binomial and odd else 0)
        return _Grid(origin, scale * unit, math.floor(-origin / (scale * unit) + 1e-9))

    previous = schedule.starting_length
    lowest = max(-NEIGHBOURS, grid(previous, False).zero)
    root = -lowest
    values = _node_values(grid(previous, False), lowest, NEIGHBOURS + 1)
    weights = starting_weights(len(values), root)
    reached = (np.arange(len(values)) == root).astype(float)
    levels, truncated, unmatched = [], [], []
    for step, length in enumerate(schedule.lengths):
        # Two branches have the right variance only from a grid of the same spacing.
        two_point, previous = binomial and math.isclose(length, previous), length
        target = grid(length, step % 2 == 0)
        elapsed = float(decay_integral(factor.kappa, length))
        pulled = factor.kappa * elapsed
        means = values + (factor.theta - values) * pulled
        variances = factor.sigma**2 * elapsed * (values * (1 - pulled) + factor.theta * pulled / 2)
        children, probabilities = np.empty((len(values), 3), np.int64), np.empty((len(values), 3))
        moves = np.empty((len(values), 3))
        # With no pull two triplets tie exactly; lean the way that the slightest pull would.
        aims = np.sqrt(means) + 1e-7 * target.spacing * np.where(factor.theta > values, 1, -1)
        _choose_branches(target, means, variances, aims, two_point, children, probabilities, moves)

        achieved = np.sum(probabilities * moves**2, axis=1)
        innovations = moves / np.sqrt(np.where(achieved > 0, achieved, np.inf))[:, None]
        kurtosis = np.sum(probabilities * innovations**4, axis=1)
        carried = (kurtosis > 0) * MOST_KURTOSIS / np.maximum(kurtosis, MOST_KURTOSIS)
        drift = (factor.theta - values) * (length - elapsed)
        fund_variances = np.maximum(values * length + (1 - noise) * drift, 0)
        shocks = np.sqrt(fund_variances)[:, None] * innovations
        if binomial:
            shocks = noise * moves / factor.sigma + (1 - noise) * shocks

        first, end = _kept_range(children, weights[:, None] * probabilities)
        kept = np.clip(children, first, end - 1) - first
        flow = reached[:, None] * probabilities
        truncated.append(flow[kept + first != children].sum())
        unmatched.append(reached[np.abs(achieved - variances) > variances / 2].sum())
        levels.append((values, kept, probabilities, innovations, carried, shocks, fund_variances))
        weights = np.bincount(kept.ravel(), (weights[:, None] * probabilities).ravel(), end - first).astype(float)
        reached = np.bincount(kept.ravel(), flow.ravel(), end - first)
        values = _node_values(target, first, end)

    by_level: list[list[Any]] = [[level[column] for level in levels] for column in range(7)]
    by_level[0].append(values)
    offsets = np.cumsum([0, *map(len, by_level[0])])
    lattice = FactorLattice(offsets, *map(np.concatenate, by_level))
    return FactorChain(lattice, root, np.array(truncated), np.array(unmatched))


def _deterministic_chain(factor: Factor, schedule: Schedule) -> FactorChain:
    times, steps = np.append(0, np.cumsum(schedule.lengths)), len(schedule.lengths)
    nothing = np.zeros((steps, 3))
    lattice = FactorLattice(
        offsets=np.arange(steps + 2),
        values=factor.mean(times),
        children=np.zeros((steps, 3), np.int64),
        probabilities=np.tile([1.0, 0.0, 0.0], (steps, 1)),
        innovations=nothing,
        carried=np.zeros(steps),
        fund_shocks=nothing,
        fund_variances=np.maximum(np.diff(factor.integrated_mean(times)), 0),
    )
    return FactorChain(lattice, 0, np.zeros(steps), np.zeros(steps))


def _node_values(grid: _Grid, first: int, end: int) -> Floats:
    indices = np.arange(first, end)
    return np.where(indices > grid.zero, grid.origin + indices * grid.spacing, 0.0) ** 2


def _kept_range(children: Ints, flow: Floats) -> tuple[int, int]:
    lowest = int(children.min())
    mass = np.bincount((children - lowest).ravel(), flow.ravel())
    below, above = np.searchsorted(mass.cumsum(), TAIL_FLOW), np.searchsorted(mass[::-1].cumsum(), TAIL_FLOW)
    return lowest + int(below), lowest + len(mass) - int(above)


@inlined
def _root_at(grid: _Grid, index: int) -> float:
    return grid.origin + index * grid.spacing if index > grid.zero else 0.0


@kernel
def _choose_branches(
    grid: _Grid,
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
