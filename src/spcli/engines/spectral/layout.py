"""Choose the domain and the resolution from the inputs."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spcli.engines.spectral.collocation import Axis
from spcli.engines.spectral.domain import fund_domain
from spcli.engines.spectral.evolution import Grid
from spcli.engines.spectral.returns import fading_frequency
from spcli.market.model import Factor, Model, decay_integral
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats

# Each level has this many times the nodes or modes of the one before, on a wider domain.
GROWTH = 1.3
# The most modes at level 0. With little or no volatility, a kink's modes never fade.
MOST_MODES = 2000


class Levels(NamedTuple):
    """How fine each direction is. 0 suits the default tolerance on ordinary inputs.

    The variance's level also sets the kicks of the cross term: both are cheap, and seldom need refining.
    """

    fund: int = 0
    variance: int = 0
    rate: int = 0


@dataclass(frozen=True, eq=False)
class Layout:
    origin: float
    """The lowest log fund."""
    least_fund: float
    """Funds below this are too near the end of the domain to be read."""
    grid: Grid
    early_grid: Grid
    """For the periods before `early_dates`: a kink close to today has no time to fade, and needs more modes."""
    early_dates: int

    def grid_before(self, date: int) -> Grid:
        return self.early_grid if date <= self.early_dates else self.grid

    def log_funds(self, grid: Grid) -> Floats:
        return self.origin + np.arange(grid.samples + 1) * (grid.length / grid.samples)


def lay_out(problem: Problem, surrender: Surrender, levels: Levels, for_surfaces: bool) -> Layout:
    """Sizes are rounded to a few values, so that similar contracts share their operators."""
    contract, model = problem.contract, problem.model
    horizon = 4.0 ** math.ceil(math.log(max(contract.times[-1], 1) / 1.25, 4)) * 1.25
    origin, least_fund, length = fund_domain(problem, surrender, levels.fund, for_surfaces)

    def modes_for(kinks: list[tuple[float, float]]) -> int:
        frequency = max(fading_frequency(model, years, 6e-5 / size) for years, size in kinks)
        wanted = min(max(frequency * length / (2 * np.pi), 32), MOST_MODES) * GROWTH**levels.fund
        return _rounded_up(wanted)

    # Each kind of kink as (its dates, its size), and so how long it has to fade.
    kinds = [(contract.exercisable(surrender), 1.0), (contract.lapse > 0, contract.lapse.max())]
    kinds.append(((contract.death > 0) & (contract.death_paid == np.arange(contract.last + 1)), contract.death.max()))
    kinds.append((contract.ratchets | (contract.withdrawal > 0), 1.0))
    kinked = [(np.flatnonzero(dates), size) for dates, size in kinds if dates.any()]
    kinked.append((np.array([contract.last]), 1.0))
    gaps = [(float(np.diff(contract.times[dates]).min()), size) for dates, size in kinked if len(dates) > 1]
    modes = modes_for([*gaps, (1.0 if for_surfaces else max(contract.times[-1], 1.0), 1.0)])
    early_modes, early_dates = modes, 0
    for dates, size in kinked:
        if (needed := modes_for([(contract.times[dates[0]], size)])) > modes:
            early_modes, early_dates = max(early_modes, needed), max(early_dates, int(dates[0]))

    rate = model.rate if model.rate.is_random else Factor(0.0, 0.0, 0.0, 0.0)
    # An exercise boundary needs nodes as close as one year's noise, over a range that grows with the horizon.
    spread = math.sqrt(decay_integral(rate.kappa, horizon))
    rate_nodes = round(7 + 2 * spread if not contract.exercisable(surrender).any() else min(4.5 + 6 * spread, 40))
    grid = Grid(
        length=length,
        modes=modes,
        samples=3 * modes,
        variance=_axis(model.variance, horizon, levels.variance, 10),
        rate=_axis(rate, horizon, levels.rate, rate_nodes),
        kicks_per_year=_kicks_per_year(model, levels.variance),
    )
    return Layout(origin, least_fund, grid, replace(grid, modes=early_modes, samples=3 * early_modes), early_dates)


def _rounded_up(count: float) -> int:
    """The next number that FFTs like: 8, 9, 10, 12, 14 or 15 times a power of two."""
    power = 2 ** max(0, math.floor(math.log2(count / 8)))
    return next(power * base for base in (8, 9, 10, 12, 14, 15, 16) if power * base >= count)


@lru_cache(maxsize=64)
def _axis(factor: Factor, horizon: float, level: int, size: int) -> Axis:
    """The range covers the start, the mean, and some deviations of the square root beyond both."""
    ends = (factor.start, factor.theta) if factor.kappa else (factor.start, factor.start)
    reach = (3.6 + 0.3 * level) * factor.sigma / 2 * math.sqrt(decay_integral(factor.kappa, horizon))
    bottom, top = math.sqrt(min(ends)) - 1.3 * reach, math.sqrt(max(ends)) + reach
    if not factor.is_random and top - bottom < 1e-9:
        return Axis(factor, factor.start, factor.start, 1.0, 1)
    low = bottom**2 if bottom > 0.1 * top or not factor.is_random else 0.0
    offset = max(3 * min(max(ends), 0.1 * top**2), 1e-3 * top**2)
    return Axis(factor, low, top**2, offset, max(4, round(size * GROWTH**level)))


def _kicks_per_year(model: Model, level: int) -> int:
    strength = max(abs(model.equity_rate), abs(model.variance_rate))
    return max(1, round((3 if strength <= 0.25 else 4) * GROWTH**level)) if strength else 0
