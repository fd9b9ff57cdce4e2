"""The time steps between contract dates, and how large a lattice they lead to."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spcli.contract import Contract
from spcli.errors import InputError
from spcli.market.model import Factor, decay_integral
from spcli.problem import Problem
from spcli.support.arrays import Floats, Ints
from spcli.support.machine import require_memory

MAX_STEPS = 200_000
# Even steps put the fund on a grid, and the value then swings with a kink's place between its points. So this
# many steps are cut into twice as many, of growing lengths.
GRADED_STEPS = 4
# With this many years left, a random variance has spread the fund off any grid.
LONG_LIFE = 10.0
ROUNDING = 1e-7


@dataclass(frozen=True)
class Schedule:
    steps_per_year: int
    lengths: Floats
    """Of each step: 1 / `steps_per_year`, or less close to today.

    On the second-order lattice a period ends with a step of no length, for the last of the fund's own noise.
    """
    date_levels: Ints
    """The time level of each contract date."""

    @property
    def starting_length(self) -> float:
        """The longest step of the first period. It sets the spacing of today's nodes."""
        return float(self.lengths[: self.date_levels[1]].max())


def fitting_steps(contract: Contract, steps_per_year: int) -> int:
    """`steps_per_year`, rounded up so that every contract date is on a step."""
    return math.ceil(steps_per_year / contract.dates_per_year) * contract.dates_per_year


def richardson_pair(problem: Problem) -> tuple[Problem, Problem]:
    """The problem on its fine lattice and on one with exactly half the steps."""
    coarse = fitting_steps(problem.contract, problem.numerics.steps_per_year // 2)

    def with_steps(steps: int) -> Problem:
        changes = {"steps_per_year": steps, "richardson": False}
        return replace(problem, numerics=problem.numerics.model_copy(update=changes))

    return with_steps(2 * coarse), with_steps(coarse)


def build_schedule(problem: Problem) -> Schedule:
    """Even steps for the paper's contracts. Otherwise no date is fewer than a year's steps away, at its own pace."""
    contract = problem.contract
    steps_per_year = fitting_steps(contract, problem.numerics.steps_per_year)
    even = np.full(steps_per_year // contract.dates_per_year, 1 / steps_per_year)
    periods = [even] * contract.last
    if not _takes_even_steps(problem):
        for date in np.flatnonzero(contract.times[:-1] < 1 - ROUNDING):
            start, end = contract.times[date : date + 2]
            count = math.ceil((end - start) * steps_per_year / min(end, 1) - ROUNDING)
            if date == 0 or count > len(even):
                periods[date] = np.full(count, (end - start) / count)
            # What came before is too short to have spread the fund over this period's grid.
            if start < end - start - ROUNDING:
                periods[date] = _graded(periods[date])
    if problem.numerics.lattice == "second-order" and problem.model.variance.is_random:
        periods = [np.append(period, 0.0) for period in periods]
    return Schedule(steps_per_year, np.concatenate(periods), np.cumsum([0, *map(len, periods)]))


def _takes_even_steps(problem: Problem) -> bool:
    """A new contract, or one as good as new: on an anniversary with a long life left (the paper's Table 4)."""
    contract = problem.contract
    # A jump in the value would be counted whole or not at all, as it falls between the points of the fund's grid.
    jumps_on_grid = contract.outline.has_costs and contract.exit_dates.any() and not problem.model.variance.is_random
    if problem.numerics.lattice == "second-order" or jumps_on_grid:
        return False
    if not contract.in_force:
        return True
    years = float(contract.times[-1])
    return problem.model.variance.is_random and round(years) >= LONG_LIFE and abs(years - round(years)) < ROUNDING / 100


def _graded(lengths: Floats) -> Floats:
    cut = min(GRADED_STEPS, len(lengths))
    return np.append(np.diff(np.linspace(0, 1, 2 * cut + 1) ** 2) * cut * lengths[0], lengths[cut:])


def check_lattice_size(problem: Problem) -> None:
    numerics, years = problem.numerics, float(problem.contract.times[-1])
    steps_per_year = fitting_steps(problem.contract, numerics.steps_per_year)
    steps = math.ceil(years * steps_per_year)
    if not _takes_even_steps(problem):
        steps += math.ceil(steps_per_year * math.log(1 + problem.contract.dates_per_year))

    def width(factor: Factor) -> float:
        """Nodes within 5.5 deviations either side, in the square root of the factor."""
        spread = math.sqrt(float(decay_integral(factor.kappa, years)) * steps_per_year)
        return 5 + 11 * spread if factor.is_random else 1

    variance_nodes, rate_nodes = width(problem.model.variance), width(problem.model.rate)
    nodes = variance_nodes * rate_nodes
    # A cubic's error falls as the fourth power of its length.
    knots = 60 * (1e-6 / (numerics.eps_rel + numerics.eps_abs / 2000)) ** 0.25
    size = steps * (4 * nodes + 200 * (variance_nodes + rate_nodes)) + 6 * 40 * knots * nodes
    fix = "lower numerics.steps_per_year"
    require_memory(size, f"numerics.steps_per_year: a grid of {steps:,} steps of {nodes:,.0f} nodes", fix)
    if steps > MAX_STEPS:
        raise InputError(f"numerics.steps_per_year: {steps:,} steps is over the limit of {MAX_STEPS:,}; {fix}")
