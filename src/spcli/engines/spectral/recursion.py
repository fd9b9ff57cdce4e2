"""The spectral engine's part in the backward recursion: one period at a time, mode by mode."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcli.contract import Kind, recursion
from spcli.engines.spectral.evolution import Operator, SpectralGrid, operator_for, slopes_stepped_back
from spcli.engines.spectral.layout import Layout
from spcli.engines.spectral.operations import Sampled, SampledOperations
from spcli.engines.spectral.spectrum import Spectrum
from spcli.engines.spectral.stacks import Complexes
from spcli.problem import Problem
from spcli.support.progress import Progress

# For each `UNIT`, the size of a kink that is only rounding.
NEGLIGIBLE_KINK = 1e-10


def recurse(
    problem: Problem, layout: Layout, kind: Kind, price: float, keep: Collection[int], progress: Progress
) -> dict[int, recursion.NetValue[Spectrum]]:
    """The value just after the events of date 0 and of the dates in `keep`."""
    periods = _Periods(problem, layout, kind, progress)
    return recursion.recurse(problem.sold(kind, price), periods, keep)


class _Payoff(NamedTuple):
    """A value that began the same at every node. Stepped back, it is its first modes times a power of the operator.

    Each year's waiting claim is such a value, so the years of an epoch share those powers.
    """

    now: Spectrum
    column: Complexes
    """The first modes, discounted for the shifts so far."""
    steps: int


class _Periods:
    def __init__(self, problem: Problem, layout: Layout, label: str, progress: Progress) -> None:
        self._problem, self._layout, self._label, self._progress = problem, layout, label, progress
        contract = problem.contract
        self._shifts = np.diff(problem.shift_integral if problem.model.rate.is_random else -np.log(contract.discount))
        self._operator: tuple[tuple[int, float], Operator] | None = None
        self._payoff: _Payoff | None = None
        self._powers: list[Complexes] = []
        """The operator applied once, twice and so on to modes of 1."""
        sizes = NEGLIGIBLE_KINK * contract.scale, contract.outline.first_bend
        self._operations = {
            id(grid): SampledOperations(grid, grid.log_funds, np.exp(grid.log_funds), *sizes) for grid in layout.grids
        }

    def operations(self, date: int) -> SampledOperations:
        operations, variance = self._operations[id(self._layout.grid_before(date))], self._problem.model.variance
        if variance.is_random or operations.grid.variance.size == 1:
            return operations
        return replace(operations, variance=float(variance.mean(self._problem.contract.times[date])))

    def stored(self, function: Sampled, date: int) -> Spectrum:
        spectrum = Spectrum.from_samples(self._layout.grid_before(date), function.slope, function.rest(), date == 1)
        if not function.blocks:
            self._payoff = _Payoff(spectrum, spectrum.modes[:, :1, :1], 0)
        return spectrum

    def stepped_back(self, value: Spectrum, date: int, side_weight: float | None = None) -> Spectrum:
        contract, model, grid = self._problem.contract, self._problem.model, self._layout.grid_before(date)
        if value.grid is not grid:
            value = self.stored(self.operations(date).shifted(value, 0.0), date)
        period = round(float(contract.times[date] - contract.times[date - 1]), 12)
        operator = self._operator_for(grid, period)
        shift, dividend = self._shifts[date - 1] + operator.drift, model.dividend_yield * period
        if self._payoff and self._payoff.now is value:
            column, steps = self._payoff.column * math.exp(-shift), self._payoff.steps
            if steps == len(self._powers):
                self._powers.append(operator.apply(self._powers[-1] if steps else np.ones_like(value.modes)))
            value = value.stepped_back(column * self._powers[steps], shift, dividend)
            self._payoff = _Payoff(value, column, steps + 1) if side_weight is not None else None
        else:
            value = value.stepped_back(operator.apply(value.modes, math.exp(-shift)), shift, dividend)
        if isinstance(value.slope, np.ndarray):
            value = replace(value, slope=slopes_stepped_back(model, grid, period, value.slope))
        if side_weight is None:
            self._progress(self._label, contract.last - date + 1, contract.last)
        return value

    def _operator_for(self, grid: SpectralGrid, period: float) -> Operator:
        """Held here too, since the runs of other threads may push a large operator out of the shared cache."""
        if self._operator is None or self._operator[0] != (id(grid), period):
            self._operator, self._powers = ((id(grid), period), operator_for(self._problem.model, grid, period)), []
            if self._payoff and self._payoff.steps:
                self._payoff = None
        return self._operator[1]

    def kept(self, parts: Sequence[Spectrum]) -> Spectrum:
        total, *others = parts
        for part in others:
            total = replace(total, slope=total.slope + part.slope, modes=total.modes + part.modes)
        return total
