"""The spectral engine's part in the backward recursion: one period at a time, mode by mode."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from spcli.contract import recursion
from spcli.engines.spectral.evolution import Operator, operator_for, slopes_stepped_back
from spcli.engines.spectral.layout import Layout
from spcli.engines.spectral.operations import Sampled, SampledOperations
from spcli.engines.spectral.spectrum import Spectrum
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.support.progress import Progress

# For each 100 of contribution, the size of a kink that is only rounding.
NEGLIGIBLE_KINK = 1e-10


def recurse(
    problem: Problem, layout: Layout, surrender: Surrender, premium: float, keep: Collection[int], progress: Progress
) -> dict[int, Spectrum]:
    """The value just after the events of date 0 and of the dates in `keep`."""
    return recursion.recurse(problem.contract, _Periods(problem, layout, surrender, progress), surrender, premium, keep)


class _Periods:
    def __init__(self, problem: Problem, layout: Layout, label: str, progress: Progress) -> None:
        self._problem, self._layout, self._label, self._progress = problem, layout, label, progress
        contract = problem.contract
        self._shifts = np.diff(problem.shift_integral if problem.model.rate.is_random else -np.log(contract.discount))
        self._operator: tuple[tuple[int, float], Operator] | None = None
        self._operations = {
            id(grid): SampledOperations(grid, grid.log_funds, np.exp(grid.log_funds), NEGLIGIBLE_KINK * contract.scale)
            for grid in layout.grids
        }

    def operations(self, date: int) -> SampledOperations:
        return self._operations[id(self._layout.grid_before(date))]

    def stored(self, function: Sampled, date: int) -> Spectrum:
        return Spectrum.from_samples(self._layout.grid_before(date), function.slope, function.rest())

    def stepped_back(self, value: Spectrum, date: int, side_weight: float | None = None) -> Spectrum:
        contract, model, grid = self._problem.contract, self._problem.model, self._layout.grid_before(date)
        if value.grid is not grid:
            value = self.stored(self.operations(date).shifted(value, 0.0), date)
        period = float(contract.times[date] - contract.times[date - 1])
        # Held here too, since the runs of other threads may push a large operator out of the shared cache.
        if self._operator is None or self._operator[0] != (id(grid), round(period, 12)):
            self._operator = (id(grid), round(period, 12)), operator_for(model, grid, period)
        value = value.stepped_back(self._operator[1], self._shifts[date - 1], model.dividend_yield * period)
        if isinstance(value.slope, np.ndarray):
            value = replace(value, slope=slopes_stepped_back(model, grid, period, value.slope))
        if side_weight is None:
            self._progress(self._label, contract.last - date + 1, contract.last)
        return value

    def kept(self, parts: Sequence[Spectrum]) -> Spectrum:
        total, *others = parts
        for part in others:
            total = replace(total, slope=total.slope + part.slope, modes=total.modes + part.modes)
        return total
