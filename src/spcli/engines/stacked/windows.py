"""Choose, for each date, the funds to cover and how finely.

Everything is sized by the time from today: a date that is near needs a narrow window and a fine spacing, and one
that is far the opposite. Sizes are rounded to a few values, so that batches share their operators.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spcli.engines.stacked.grids import StackGrid, Window, grid_for
from spcli.engines.stacked.resolution import Resolution
from spcli.market.model import Model, decay_integral
from spcli.support.arrays import Bools, Floats

# Dates share a window while their times from today lie within this ratio. Far dates are many, and use its root.
STAGE_RATIO = 3.0
# A payment bends a value over about this much of the log fund, however wide the fund's law is.
WIDEST_DEVIATION = 0.35
LEAST_VOLATILITY = 0.01
LEAST_MODES, MOST_MODES = 8, 320
# Beyond a year, the fund's law is wider than the features that kinks leave in a value, so spacing grows slowly.
_FAR_GROWTH = 0.3
_FAR_RISE = 0.7
_LENGTHS_PER_DOUBLING = 3
_ORIGINS_PER_LENGTH = 32


class Outlook(NamedTuple):
    """What a batch's columns have in common, by date."""

    earliest: Floats
    latest: Floats
    """The least and the greatest time from today."""
    growth: Floats
    """The logarithm of the forward fund, for each unit today."""
    kinks: Bools
    inflows: Floats
    """What joins the fund; an outflow is negative."""
    resets: Floats
    """The fund above which a step-up makes the value a straight line, or 0."""
    strike: float
    """The largest, discounted to today."""
    first_bend: float


def stage_of(years: Floats) -> Floats:
    """The time at which each time's stage ends."""
    powers = np.log(years) / math.log(STAGE_RATIO) - 1e-6
    return np.asarray(STAGE_RATIO ** np.where(powers > 1, np.ceil(2 * powers) / 2, np.ceil(powers)))


def windows_for(model: Model, resolution: Resolution, outlook: Outlook, least: float, most: float) -> list[Window]:
    """By date, for funds today from `least` to `most`. The last date counts as a kink."""
    kinked = np.append(np.flatnonzero(outlook.kinks[:-1]), len(outlook.kinks) - 1)
    stages = stage_of(outlook.latest[kinked]).tolist()
    # A step-up reads the value at one fund, as today does, so the dates after it need as fine a spacing.
    restart = 1.0 if outlook.resets.any() else math.inf
    windows: list[Window] = []
    for stage in dict.fromkeys(stages):
        first = stages.index(stage)
        last = int(kinked[first + stages.count(stage) - 1])
        low, high = _range(model, resolution, outlook, last, least, most)
        window = _window(model, resolution, stage, min(float(outlook.earliest[kinked[first]]), restart), low, high)
        windows += [window] * (last + 1 - len(windows))
    return windows


def _range(
    model: Model, resolution: Resolution, outlook: Outlook, last: int, least: float, most: float
) -> tuple[float, float]:
    """The log funds that matter up to the date `last`."""
    years, growth, inflows = float(outlook.latest[last]), outlook.growth[: last + 1], outlook.inflows[1:last]
    reach, fall = resolution.rise, resolution.fall
    spread, paying = reach * wide_deviation(model, years), np.flatnonzero(inflows > 0)
    # Over years, a fund that has risen this far has left its strikes behind, and the value is nearly a line.
    far_rise = _FAR_RISE * math.sqrt(narrow_deviation(model, years) * wide_deviation(model, years))
    rise = min(spread, reach * max(wide_deviation(model, min(years, 1.0)), far_rise))
    high = math.log(max(most + inflows[paying].sum(), min(outlook.strike, most * math.exp(spread - rise))))
    high += growth.max() + rise
    if len(resetting := np.flatnonzero(outlook.resets[1 : last + 1]) + 1):
        levels = outlook.resets[resetting]
        least = min(least, float(levels.min()))
        free_spread = reach * wide_deviation(model, _longest_gap(outlook.latest, resetting, last))
        high = min(high, math.log(max(most, levels.max())) + 0.25 * growth.max() + free_spread)
    low = math.log(least) + growth.min() - fall * wide_deviation(model, years)
    if (drawn := -inflows[inflows < 0]).any():
        # Outflows can empty the fund, and one far below an outflow is as good as empty.
        left = max(math.exp(low) - drawn.sum(), min(drawn.max(), outlook.first_bend) * math.exp(-reach - 2))
        # An empty fund's value is read off small ones, so the window holds those however small today's is.
        return min(low, math.log(left)), max(high, math.log(drawn.max()))
    if len(paying) and years > 1:
        # Deposits keep the fund up: it falls no further than from one year's.
        unpaid = _longest_gap(outlook.latest, paying + 1, last)
        yearly = float(inflows[paying].min()) / min(unpaid, 1.0)
        low = max(low, math.log(min(least, yearly)) - fall * wide_deviation(model, max(unpaid, 0.5)))
    return low, high


def _longest_gap(times: Floats, dates: np.ndarray, last: int) -> float:
    chosen = times[np.concatenate([[0], dates, [last]])]
    return float((chosen[1:] - chosen[:-1]).max())


def _window(model: Model, resolution: Resolution, stage: float, soonest: float, low: float, high: float) -> Window:
    rung = math.ceil(_LENGTHS_PER_DOUBLING * math.log2(high - low))
    grid = _grid(model, resolution, stage, round(2 * math.log(soonest, STAGE_RATIO)), rung)
    step = grid.length / _ORIGINS_PER_LENGTH
    return Window(grid, step * round((low + high - grid.length) / 2 / step))


@lru_cache(maxsize=4096)
def _grid(model: Model, resolution: Resolution, stage: float, half_stages: int, rung: int) -> StackGrid:
    length, years = 2 ** (rung / _LENGTHS_PER_DOUBLING), STAGE_RATIO ** (half_stages / 2)
    spacing, *counts = resolution.until(stage)
    spacing *= min(narrow_deviation(model, min(years, years**_FAR_GROWTH)), WIDEST_DEVIATION)
    modes = min(max(4 * math.ceil(length / spacing / 8), LEAST_MODES), MOST_MODES)
    return grid_for(model, stage, *counts, length, modes, resolution.precision)


def wide_deviation(model: Model, years: float) -> float:
    """Of the log fund, were the variance to stay a deviation above its mean."""
    # Rounded up by a few percent, so that the answer is usually remembered.
    return _wide_deviation(model, math.ceil(8 * math.log2(years)))


@lru_cache(maxsize=4096)
def _wide_deviation(model: Model, eighth_doublings: int) -> float:
    variance, rate, years = model.variance, model.rate, 2 ** (eighth_doublings / 8)
    memory = float(decay_integral(variance.kappa, years))
    unlucky = float(variance.integrated_mean(years)) + math.sqrt(float(variance.variance(years)) * memory * years)
    from_rate = float(rate.variance(years)) * float(decay_integral(rate.kappa, years)) * years / 3
    return max(math.sqrt(unlucky + from_rate), LEAST_VOLATILITY * math.sqrt(years))


def narrow_deviation(model: Model, years: float) -> float:
    return max(math.sqrt(float(model.variance.integrated_mean(years))), LEAST_VOLATILITY * math.sqrt(years))
