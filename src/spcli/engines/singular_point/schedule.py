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


@dataclass(frozen=True)
class Schedule:
    steps_per_year: int
    lengths: Floats
    """Of each step. Only the first can be short, when the valuation date falls between two steps."""
    date_levels: Ints
    """The time level of each contract date."""

    @property
    def starts_short(self) -> bool:
        return bool(self.lengths[0] * self.steps_per_year < 1 - 1e-9)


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


def build_schedule(contract: Contract, steps_per_year: int) -> Schedule:
    steps_per_year = fitting_steps(contract, steps_per_year)
    leading = max(1, math.ceil(contract.times[1] * steps_per_year - 1e-7))
    levels = leading + np.arange(contract.last) * (steps_per_year // contract.dates_per_year)
    lengths = np.full(levels[-1], 1 / steps_per_year)
    first = contract.times[1] - (leading - 1) / steps_per_year
    if first * steps_per_year < 1 - 1e-7:
        lengths[0] = first
    return Schedule(steps_per_year, lengths, np.append(0, levels))


def check_lattice_size(problem: Problem) -> None:
    numerics, years = problem.numerics, float(problem.contract.times[-1])
    steps_per_year = fitting_steps(problem.contract, numerics.steps_per_year)
    steps = math.ceil(years * steps_per_year)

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
