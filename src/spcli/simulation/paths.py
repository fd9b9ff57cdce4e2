"""Blocks of simulated paths, moved from one contract date to the next."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from spcli.market.model import Factor, Model, decay_integral
from spcli.problem import Problem
from spcli.scenario.validation import Scheme
from spcli.simulation import schemes
from spcli.support.arrays import Floats
from spcli.support.machine import in_parallel, thread_count
from spcli.support.progress import Progress

Result = TypeVar("Result")

BLOCK_PATHS = 4096
# Normals drawn at once, in steps: few enough to stay in the processor's cache.
_STEPS_AT_ONCE = 8


@dataclass(frozen=True)
class Simulation:
    problem: Problem
    steps_per_year: int
    scheme: Scheme
    seed: int
    equity_premium: float = 0.0
    """The fund's drift above the risk-neutral one."""
    dynamics: Model | None = None
    """The factors' real-world law, if it is not the problem's. The shift stays the problem's."""

    @cached_property
    def shifts(self) -> Floats:
        return np.diff(self.problem.shift_integral)

    @cached_property
    def steps(self) -> list[tuple[int, schemes.Step]]:
        """For each period, how many steps it takes and what they are."""
        model = self.dynamics or self.problem.model
        apart = math.sqrt((1 - model.equity_variance**2) * (1 - model.variance_rate**2))
        left = model.equity_rate - model.equity_variance * model.variance_rate
        correlations = model.equity_variance, model.variance_rate, min(max(left / apart, -1.0), 1.0) if apart else 0.0

        def split(period: float) -> tuple[int, schemes.Step]:
            count = max(1, math.ceil(period * self.steps_per_year - 1e-7))
            factors = (_factor_step(factor, period / count) for factor in (model.variance, model.rate))
            return count, schemes.Step(period / count, next(factors), next(factors), *correlations)

        return [split(float(period)) for period in np.diff(self.problem.contract.times)]

    def generator(self, *stream: int) -> np.random.Generator:
        """Each block has a stream of its own, so a seed gives the same paths on any number of threads."""
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=stream)))

    def from_today(self, count: int, *stream: int) -> "ModelPaths":
        model = self.problem.model
        return ModelPaths(self, self.generator(*stream), 0, np.full(count, model.variance.start), model.rate.start)


def _factor_step(factor: Factor, length: float) -> schemes.FactorStep:
    return schemes.FactorStep(factor.kappa, factor.theta, factor.sigma, float(decay_integral(factor.kappa, length)))


class Paths(Protocol):
    """A block of market paths at a contract date, from any source. The discount and the index start at 1."""

    problem: Problem
    date: int
    discount: Floats
    index: Floats
    growth: Floats
    """The factor by which the index, and so a fund, grew in the last period."""
    state: Floats
    surprise: Floats
    """The model's factors and noise, and the last discounted return less its mean. Rules and hedges read these."""

    @property
    def variance(self) -> Floats: ...

    @property
    def rate(self) -> Floats: ...

    def __len__(self) -> int: ...

    def advance(self) -> None:
        """On to the next date, before its events."""


class ModelPaths:
    """`Paths` of the model: an even number, of which the second half mirrors the first half's noise."""

    def __init__(
        self, simulation: Simulation, generator: np.random.Generator, date: int, variance: Floats, rate: ArrayLike
    ) -> None:
        self.simulation, self.date, self._generator = simulation, date, generator
        self.problem = simulation.problem
        self.discount, self.index = np.ones((2, len(variance)))
        self.growth = np.ones(len(variance))
        self.state = np.empty((schemes.STATE_ROWS, len(variance)))
        self.state[schemes.VARIANCE], self.state[schemes.RATE] = variance, rate
        self.surprise = np.zeros(len(variance))
        self._work = np.empty((9, len(variance)))

    def __len__(self) -> int:
        return len(self.index)

    @property
    def variance(self) -> Floats:
        return np.maximum(self.state[schemes.VARIANCE], 0)

    @property
    def rate(self) -> Floats:
        return np.maximum(self.state[schemes.RATE], 0)

    def advance(self) -> None:
        simulation = self.simulation
        count, step = simulation.steps[self.date]
        scheme = schemes.quadratic_exponential if simulation.scheme == "qe" else schemes.full_truncation_euler
        self.state[schemes.LOG_RETURN :], self.state[schemes.CORRECTION] = 0, 1
        for done in range(0, count, _STEPS_AT_ONCE):
            normals = self._generator.standard_normal((min(_STEPS_AT_ONCE, count - done), 3, len(self) // 2))
            scheme(step, normals, self.state, self._work)
        drift = (simulation.equity_premium - simulation.problem.model.dividend_yield) * count * step.length
        schemes.close_period(
            self.state, simulation.shifts[self.date], drift, self.discount, self.index, self.growth, self.surprise
        )
        self.date += 1


def pair_means(values: Floats) -> Floats:
    """Along the last axis. A path and its mirror image make one independent sample."""
    half = values.shape[-1] // 2
    return (values[..., :half] + values[..., half:]) / 2


def over_blocks(
    task: Callable[[int, int], Result],
    paths: int,
    label: str,
    progress: Progress,
    block_paths: int = BLOCK_PATHS,
    combine: Callable[[Result, Result], Result] | None = None,
) -> list[Result]:
    """`task(block, its paths)` for each block in order; the count is rounded up to whole pairs.

    With `combine` the results are folded into one as they come, to save memory.
    """
    sizes = [min(block_paths, paths + paths % 2 - start) for start in range(0, paths, block_paths)]
    results: list[Result] = []
    batch = 8 * thread_count()
    for done in range(0, len(sizes), batch):
        progress(label, done, len(sizes))

        def next_block(index: int, done: int = done) -> Result:
            return task(done + index, sizes[done + index])

        results += in_parallel(next_block, min(batch, len(sizes) - done))
        if combine:
            results = [reduce(combine, results)]
    return results
