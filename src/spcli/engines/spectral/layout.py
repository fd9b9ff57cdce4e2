"""Choose the grids from the inputs: one for each epoch of the contract's life.

Soon after today the state is still close to where it starts, so those dates need a fine grid over a small range.
Later dates need a wide one, and their errors average out over it.
"""

import math
import operator
from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spcli.contract import Kind
from spcli.engines.spectral.axes import CLOSE_CHOICES, Demands, axes_for, stays_near_zero
from spcli.engines.spectral.domain import WIDENING, Domains, last_bend
from spcli.engines.spectral.evolution import SpectralGrid
from spcli.engines.spectral.fourier import sample_count
from spcli.engines.spectral.frequencies import highest_frequencies
from spcli.problem import Problem

# Epochs end at this many years times a power of `EPOCH_RATIO`, over which a factor's spread doubles.
EPOCH_YEARS = 1.25
EPOCH_RATIO = 4.0
# Each level has this many times the highest frequency of the one before.
FREQUENCY_GROWTH = 1.25
# The modes at level 0. With little or no volatility, a kink's modes never fade.
LEAST_MODES, MOST_MODES = 24, 2000
# Two samples a mode would hold the modes. More let a kink's correction and the splines follow the highest.
SAMPLES_A_MODE = 2.4
# Shares that follow the fund multiply one kink's corrected samples by another's. That errs as the spacing squared,
# too slowly for one level's change to show it, so it must be well below the modes' own error.
SAMPLES_A_MODE_FOR_PRODUCTS = 6.0
# The factors' ranges are those of at least so many years, below which a narrower one gains nothing.
LEAST_HORIZON = EPOCH_YEARS / EPOCH_RATIO**2
# Steps of the cross term in a year, at level 0: with the rate's correlations up to a strength, and above it.
CROSS_STEPS, STRONG_CORRELATION = (3, 4), 0.25
# Level 0 has about this error for each unit of a policy's size, and each level divides it by `ERROR_FALL`.
LEVEL_ZERO_ERROR = 5e-4
ERROR_FALL = 4.0
# That size is this share of the annuity, or of the largest strike in money.
ANNUITY_SHARE, STRIKE_SHARE = 0.5, 3e-3
# A coarser first grid than this cannot measure its own error.
COARSEST_FIRST = -2
# Finer grids are best reached one direction at a time, so the first is at level 1 only if more than this is wanted.
FINER_FROM = 1.5


class Levels(NamedTuple):
    """How fine each direction is. 0 suits the default tolerance on a fair price.

    The variance's level also sets the cross steps of the cross term, which seldom need refining on their own.
    """

    fund: int = 0
    variance: int = 0
    rate: int = 0


# Levels added to an epoch, by how many epochs it is before the last. The first choices matter most, and cost least.
EARLY_LEVELS = Levels(0, 0, 0), Levels(0, 0, 0), Levels(1, 1, 1), Levels(1, 1, 2)
EARLY_LEVELS_NEAR_ZERO = Levels(0, 0, 0), Levels(3, 1, 0), Levels(5, 3, 1), Levels(5, 3, 2)


@dataclass(frozen=True, eq=False)
class Layout:
    ends: tuple[int, ...]
    """The last date of each epoch."""
    grids: tuple[SpectralGrid, ...]
    least_fund: float
    most_fund: float
    """Between these the value can be read."""

    def grid_before(self, date: int) -> SpectralGrid:
        """That of the date's events, and of the period that leads up to it."""
        return self.grids[bisect_left(self.ends, date)]


class Layouts:
    """A problem's layout at any levels. Sizes are rounded to a few values, so that similar contracts share operators.

    Layouts `for_surfaces` serve every date in the states that paths reach, and not only today's.
    """

    def __init__(self, problem: Problem, kind: Kind, for_surfaces: bool = False) -> None:
        self._model, times = problem.model, problem.contract.times
        epochs = np.ceil(np.log(times[1:] / EPOCH_YEARS) / math.log(EPOCH_RATIO) - 1e-9)
        self._ends = (*(np.flatnonzero(np.diff(epochs)) + 1).tolist(), len(epochs))
        self._horizons = [EPOCH_YEARS * EPOCH_RATIO ** float(epochs[end - 1]) for end in self._ends]
        if times[-1] <= self._horizons[-1] / 2:
            self._horizons[-1] /= 2
        self._least_horizon = EPOCH_YEARS if for_surfaces else LEAST_HORIZON
        self._domains = Domains(problem, kind, for_surfaces, self._ends)
        self._frequencies = highest_frequencies(problem, kind, self._ends)
        if for_surfaces:
            # The error is measured on the short domains, so these must be as fine: there `LEAST_MODES` may decide.
            short = Domains(problem, kind, False, self._ends)
            floors = [2 * math.pi * LEAST_MODES / short.at(epoch, 0).length for epoch in range(len(self._ends))]
            self._frequencies = list(map(max, self._frequencies, floors))
        outline = problem.sold(kind).outline
        decisions = times[outline.choices]
        gap = round(float(np.diff(decisions).min(initial=1.0)), 6) if len(decisions) else None
        self._demands = Demands(
            self._horizons[-1], gap, not outline.choice_has_floor and gap is not None and gap < CLOSE_CHOICES
        )
        stays = stays_near_zero(problem.model.variance, self._demands.life)
        self._early_levels = EARLY_LEVELS_NEAR_ZERO if stays else EARLY_LEVELS
        self._samples_a_mode = SAMPLES_A_MODE_FOR_PRODUCTS if outline.multiplies else SAMPLES_A_MODE
        self._by_levels: dict[Levels, Layout] = {}

    def at(self, levels: Levels) -> Layout:
        if levels not in self._by_levels:
            grids = tuple(self._grid(epoch, levels) for epoch in range(len(self._ends)))
            self._by_levels[levels] = Layout(self._ends, grids, self._domains.least_fund, self._domains.most_fund)
        return self._by_levels[levels]

    def _grid(self, epoch: int, levels: Levels) -> SpectralGrid:
        model, horizon = self._model, self._horizons[epoch]
        origin, length = self._domains.at(epoch, levels.fund)
        fund_level, extra_cross_steps = levels.fund, levels.variance
        before_last = int(math.log(self._demands.life / horizon, EPOCH_RATIO) + 1e-9)
        if self._demands.choice_gap is not None:
            levels = Levels(*map(operator.add, levels, self._early_levels[min(before_last, len(EARLY_LEVELS) - 1)]))
        elif self._early_levels is EARLY_LEVELS_NEAR_ZERO:
            # With no choice the first guess leaves out more, which kinks that never fade do not allow.
            levels = levels._replace(fund=levels.fund + 2)
        per_length = self._frequencies[epoch] / (2 * math.pi)
        least, most = (count * WIDENING**fund_level for count in (LEAST_MODES, MOST_MODES))
        modes = _rounded_up(min(max(per_length * length, least), most) * FREQUENCY_GROWTH**levels.fund)
        samples = sample_count(math.ceil(self._samples_a_mode * modes))
        axes = axes_for(model, self._demands, max(horizon, self._least_horizon), levels.variance, levels.rate)
        strength = max(abs(model.equity_rate), abs(model.variance_rate))
        cross_steps = CROSS_STEPS[strength > STRONG_CORRELATION] if strength else 0
        return SpectralGrid(origin, length, modes, samples, *axes, cross_steps, extra_cross_steps)


def first_level(problem: Problem, allowed: float) -> int:
    """The level at which the error in the net value should be about `allowed`."""
    contract = problem.contract
    size = max(contract.scale * max(ANNUITY_SHARE * contract.annuity, 1), STRIKE_SHARE * last_bend(problem))
    level = math.log(LEVEL_ZERO_ERROR * size / allowed, ERROR_FALL)
    return 1 if level > FINER_FROM else min(max(round(level), COARSEST_FIRST), 0)


def _rounded_up(count: float) -> int:
    """To one of eight numbers an octave, less one: with the ramp, the modes then fill whole vectors."""
    step = max(4, 2 ** (math.floor(math.log2(count)) - 3))
    return step * math.ceil(count / step) - 1
