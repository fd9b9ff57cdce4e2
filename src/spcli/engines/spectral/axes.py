"""The range and the nodes of each factor, for the dates up to some horizon.

The counts of nodes were fitted to what 66 random scenarios needed. They only set the first grid: a poor guess costs a
round of refinement, and no accuracy.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from spcli.engines.spectral.collocation import Axis
from spcli.market.model import Factor, Model, decay_integral
from spcli.support.intrinsics import WIDTH

# Each level has this many times the nodes of the one before, and reaches this many more deviations.
NODE_GROWTH, REACH_GROWTH = 1.25, 0.3
LEAST_NODES = 4
# Deviations of a factor's square root that its range covers. A rate compounds, so its tails weigh more.
VARIANCE_REACH, RATE_REACH = 3.1, 4.2
# Under a drift that is stronger than the noise, the range follows the mean for so many horizons.
DRIFT_HORIZONS = 2.0
# A range that comes within this share of zero, in the square root, goes down to it: zero needs no boundary condition.
NEAR_ZERO = 0.1
# Nodes are even in log(factor + offset). The offset is this many usual levels, within these shares of the top.
OFFSET_LEVELS, OFFSET_SHARES = 3.0, (1e-3, 0.3)
# The variance's nodes: so many, and so many more for each unit of that logarithm's range.
VARIANCE_NODES = 4.0, 2.8
# A variance whose spread over the life is above this multiple of a year's needs more nodes, by the excess to a power.
SLOW_VARIANCE, SLOW_POWER = 1.7, 0.3
# The rate's nodes: so many, and so many more times the square root of its impact; with no choice, and with one.
RATE_NODES, RATE_NODES_WITH_CHOICE = (6.0, 12.0), (7.5, 22.0)
# The impact is how far the rate moves the log of the fund's forward price: its deviation after so many years, times
# the duration of this share of the contract's life.
IMPACT_YEARS, IMPACT_LIFE = 5.0, 0.75
# With a choice the rate's nodes crowd in the middle, on this share of its reach: from the first with no impact to the
# second at a wide one.
FOCUS_WIDTHS = 0.7, 0.3
WIDE_IMPACT = 0.2
# Between close choices little noise blurs the boundary, so the nodes crowd on this share of that.
CLOSE_FOCUS = 0.3
# A maximum is taken on this many times the nodes: of the rate or a lone variance, and of a variance that reaches zero
# beside a narrow rate, which then does little to average its errors out.
POINTS, VARIANCE_POINTS = 3.0, 1.5
NARROW_IMPACT = 0.06
# And of one on which close choices turn.
CLOSE_OPTION_POINTS = 2.0
# Beyond this excess a variance stays near zero. It then gets these points before the last epoch, and the rate fewer,
# on one level less.
STAYING_EXCESS, STAYING_POINTS, RATE_POINTS_BESIDE = 1.5, 5.0, 1.5
# Choices closer together than this many years make no sharp kinks.
CLOSE_CHOICES = 0.5


class Demands(NamedTuple):
    """What a contract asks of the factors' grids."""

    life: float
    """Years, rounded up."""
    choice_gap: float | None
    """The least years between two choices to leave; None if there is none."""
    turns_on_variance: bool = False
    """Close choices of the fund alone do: the holder gives up an option."""


class _Range(NamedTuple):
    low: float
    high: float
    offset: float
    relative_reach: float


@lru_cache(maxsize=512)
def axes_for(model: Model, demands: Demands, horizon: float, variance_level: int, rate_level: int) -> tuple[Axis, Axis]:
    """(variance, rate)."""
    duration = float(decay_integral(model.rate.kappa, IMPACT_LIFE * demands.life))
    rate_impact = math.sqrt(model.rate.variance(min(IMPACT_YEARS, demands.life))) * duration
    is_sharp = demands.choice_gap is not None and demands.choice_gap >= CLOSE_CHOICES
    excess = _excess_spread(model.variance, demands.life)
    if not model.rate.is_random:
        return _variance_axis(model.variance, horizon, variance_level, POINTS, excess, is_sharp), _NO_RATE
    more = 1.0
    if demands.choice_gap is not None and rate_impact < NARROW_IMPACT and model.variance.feller_ratio < 1:
        more = min(VARIANCE_POINTS * excess, POINTS)
    if demands.turns_on_variance and model.variance.feller_ratio < 1:
        more = max(more, CLOSE_OPTION_POINTS)
    rate_points = POINTS
    if is_sharp and stays_near_zero(model.variance, demands.life) and rate_impact < NARROW_IMPACT:
        more, rate_points = STAYING_POINTS if horizon < demands.life else VARIANCE_POINTS, RATE_POINTS_BESIDE
        rate_level -= 1
    return (
        _variance_axis(model.variance, horizon, variance_level, more, excess, False),
        _rate_axis(model.rate, horizon, rate_level, rate_points, rate_impact, demands.choice_gap is not None, is_sharp),
    )


def stays_near_zero(variance: Factor, life: float) -> bool:
    """A variance that reaches zero and hardly reverts. Its kinks do not fade, which the first dates feel most."""
    return variance.feller_ratio < 1 and _excess_spread(variance, life) > STAYING_EXCESS


def _excess_spread(variance: Factor, life: float) -> float:
    spread = math.sqrt(decay_integral(variance.kappa, life) / decay_integral(variance.kappa, 1))
    return max(spread / SLOW_VARIANCE, 1) if variance.is_random else 1.0


# A rate that is not random is all in the shift.
_NO_RATE = Axis(Factor(0.0, 0.0, 0.0, 0.0), 0.0, 0.0, 1.0, 1, 1)


def _variance_axis(factor: Factor, horizon: float, level: int, points: float, excess: float, is_sharp: bool) -> Axis:
    low, high, offset, _ = _range(factor, horizon, VARIANCE_REACH + REACH_GROWTH * level)
    if not factor.is_random and high - low <= 1e-9 * math.sqrt(high):
        return Axis(factor, factor.start, factor.start, 1.0, 1, 1)
    first = _range(factor, horizon, VARIANCE_REACH)
    stretch = math.log((first.high + first.offset) / (first.low + first.offset))
    size = _grown((VARIANCE_NODES[0] + VARIANCE_NODES[1] * stretch) * excess**SLOW_POWER, level)
    return _shared(Axis(factor, low, high, offset, size, _points(size, points), is_sharp))


def _rate_axis(
    factor: Factor, horizon: float, level: int, points: float, rate_impact: float, has_choice: bool, is_sharp: bool
) -> Axis:
    low, high, offset, relative_reach = _range(factor, horizon, RATE_REACH + REACH_GROWTH * level)
    fewest, more = RATE_NODES_WITH_CHOICE if has_choice else RATE_NODES
    size = _grown(fewest + more * math.sqrt(min(rate_impact, 2 * WIDE_IMPACT)), level)
    if not has_choice:
        return _shared(Axis(factor, low, high, offset, size, _points(size, points)))
    # In tenths, so that contracts of other terms share the axis.
    share = round(FOCUS_WIDTHS[0] + (FOCUS_WIDTHS[1] - FOCUS_WIDTHS[0]) * min(rate_impact / WIDE_IMPACT, 1), 1)
    share *= 1.0 if is_sharp else CLOSE_FOCUS
    focus = float(factor.mean(horizon / 2))
    return _shared(
        Axis(factor, low, high, offset, size, _points(size, points), is_sharp, focus, share * relative_reach)
    )


@lru_cache(maxsize=256)
def _shared(axis: Axis) -> Axis:
    """The first of equal axes, which keeps the matrices that it has built."""
    return axis


def _range(factor: Factor, horizon: float, deviations: float) -> _Range:
    """The start, the mean at the horizon, and some deviations of the square root beyond both."""
    reach = deviations * factor.sigma / 2 * math.sqrt(decay_integral(factor.kappa, horizon))
    mean = float(factor.mean(horizon))
    if abs(math.sqrt(mean) - math.sqrt(factor.start)) > reach:
        # Where the drift points outward, the value at an end comes from outside the range: keep that far away.
        mean = float(factor.mean(DRIFT_HORIZONS * horizon)) if reach else factor.theta
    least, most = sorted((factor.start, mean))
    bottom, top = math.sqrt(least) - reach, math.sqrt(most) + reach
    low = bottom**2 if bottom > NEAR_ZERO * top or not factor.is_random else 0.0
    offset = min(max(OFFSET_LEVELS * most, OFFSET_SHARES[0] * top**2), OFFSET_SHARES[1] * top**2)
    return _Range(low, top**2, offset, reach / math.sqrt(max(most, OFFSET_SHARES[0] * top**2, 1e-300)))


def _grown(size: float, level: int) -> int:
    """Each level has at least one node more than the last, so that comparing two tells something."""
    return max(LEAST_NODES + max(level + 2, 0), round(size * NODE_GROWTH**level))


def _points(size: int, times: float) -> int:
    return WIDTH * max(math.ceil(size * times / WIDTH), 2) if times > 1 else size
