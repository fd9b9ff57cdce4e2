"""The time levels of one square-root factor, whatever rule chooses its branches.

Nodes are evenly spaced in the square root of the factor, and those at or below zero are one node at zero. Each
time level holds only the nodes that probability reaches, so a factor with little noise far from its mean
costs no more than any other.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from spcli.engines.singular_point.schedule import Schedule
from spcli.market.model import Factor
from spcli.support.arrays import Bools, Floats, Ints

# A level ends where less than this would flow past it in one step; that flow stays on the last node.
TAIL_FLOW = 1e-8
# Level 0 has this many nodes either side of the start, for derivatives in the factor, and they count this much.
NEIGHBOURS = 2
NEIGHBOUR_WEIGHT = 0.02


class FactorLattice(NamedTuple):
    """The nodes of level n are rows offsets[n] to offsets[n + 1]; each has a column for each branch, some unused."""

    offsets: Ints
    values: Floats
    children: Ints
    """Positions within the next level."""
    discounts: Floats
    """For the rate factor: the step's discount factor before the shift, by the trapezoidal rule."""
    probabilities: Floats
    innovations: Floats
    """The factor's noise on each branch, of mean 0, through which the two factors are correlated (z in the paper)."""
    carried: Floats
    """The share of a correlation that the innovations can carry: 0 if the factor does not move."""
    fund_shocks: Floats
    """The move of the log fund on each branch at a loading of one; for the rate, per unit of the fund's deviation."""
    fund_variances: Floats
    """For the variance factor: the variance of the log fund over the step."""
    fund_deviations: Floats
    """For the variance factor: the fund's deviation on each branch, as the rate's noise meets it."""


class FactorChain(NamedTuple):
    lattice: FactorLattice
    root: int
    """The position of the starting value in level 0."""
    truncated_mass: Floats
    """By step, the probability held back at the ends of the level."""
    unmatched_mass: Floats
    """By step, the probability of nodes whose branches miss the factor's variance by over a half."""


class Moves(NamedTuple):
    """A rule's step from some nodes. The fields from `probabilities` on are FactorLattice's."""

    children: Ints
    """Indices on the target grid."""
    unmatched: Bools
    probabilities: Floats
    innovations: Floats
    carried: Floats
    fund_shocks: Floats
    fund_variances: Floats
    fund_deviations: Floats


class FactorGrid(NamedTuple):
    """Node i has the square root origin + i x spacing; `zero` is the last i at or below zero."""

    origin: float
    spacing: float
    zero: int


class LatticeStep(NamedTuple):
    length: float
    target: FactorGrid
    branches: int


def grid_through(origin: float, spacing: float) -> FactorGrid:
    return FactorGrid(origin, spacing, math.floor(-origin / spacing + 1e-9))


def node_values(grid: FactorGrid, indices: Ints) -> Floats:
    return np.where(indices > grid.zero, grid.origin + indices * grid.spacing, 0.0) ** 2


def starting_weights(width: int, root: int) -> Floats:
    """How much each node of level 0 matters."""
    weights = np.full(width, NEIGHBOUR_WEIGHT)
    weights[root] = 1
    return weights


def walk(
    grid: FactorGrid, steps: Iterable[LatticeStep], rule: Callable[[LatticeStep, Ints, Floats], Moves]
) -> FactorChain:
    """From node 0 of `grid`. `rule` is given the nodes' indices and values."""

    # Once the factor has spread out, most steps repeat the one before.
    @cache
    def moves_from(source: FactorGrid, first: int, end: int, step: LatticeStep) -> tuple[Floats, Moves]:
        values = node_values(source, indices := np.arange(first, end))
        return values, rule(step, indices, values)

    first, end = max(-NEIGHBOURS, grid.zero), NEIGHBOURS + 1
    root = -first
    weights = starting_weights(end - first, root)
    reached = (weights == 1).astype(float)
    levels, truncated, unmatched = [], [], []
    for step in steps:
        values, moves = moves_from(grid, first, end, step)
        weight_flow, flow = (np.ravel(mass[:, None] * moves.probabilities) for mass in (weights, reached))
        if step.length > 0:
            first, end = _kept_range(moves.children.ravel(), weight_flow)
        kept, grid = np.minimum(np.maximum(moves.children, first), end - 1), step.target
        truncated.append(flow @ (kept != moves.children).ravel())
        unmatched.append(reached @ moves.unmatched)
        discounts = np.exp(-step.length / 2 * (values[:, None] + node_values(grid, kept)))
        kept -= first
        levels.append((values, kept, discounts, *moves[2:]))
        weights, reached = (np.bincount(kept.ravel(), mass, end - first).astype(float) for mass in (weight_flow, flow))

    by_level, *columns = map(list, zip(*levels, strict=True))
    by_level.append(node_values(grid, np.arange(first, end)))
    lattice = FactorLattice(np.cumsum([0, *map(len, by_level)]), *map(np.concatenate, [by_level, *columns]))
    return FactorChain(lattice, root, np.array(truncated), np.array(unmatched))


def deterministic_chain(factor: Factor, schedule: Schedule) -> FactorChain:
    times, steps = np.append(0, np.cumsum(schedule.lengths)), len(schedule.lengths)
    values, nothing = factor.mean(times), np.zeros((steps, 3))
    variances, only_first = np.maximum(np.diff(factor.integrated_mean(times)), 0), np.array([1.0, 0.0, 0.0])
    lattice = FactorLattice(
        offsets=np.arange(steps + 2),
        values=values,
        children=np.zeros((steps, 3), np.int64),
        discounts=np.outer(np.exp(-schedule.lengths / 2 * (values[:-1] + values[1:])), only_first),
        probabilities=np.tile(only_first, (steps, 1)),
        innovations=nothing,
        carried=np.zeros(steps),
        fund_shocks=nothing,
        fund_variances=variances,
        fund_deviations=np.outer(np.sqrt(variances), only_first),
    )
    return FactorChain(lattice, 0, np.zeros(steps), np.zeros(steps))


def _kept_range(children: Ints, flow: Floats) -> tuple[int, int]:
    lowest = int(children.min())
    mass = np.bincount(children - lowest, flow)
    below, above = mass.cumsum().searchsorted(TAIL_FLOW), mass[::-1].cumsum().searchsorted(TAIL_FLOW)
    return lowest + int(below), lowest + len(mass) - int(above)
