"""The spectral engine: refine each direction until the tolerance is met."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from spcli.engines.base import Engine, Valuation
from spcli.engines.spectral.layout import Layout, Levels, lay_out
from spcli.engines.spectral.recursion import recurse
from spcli.engines.spectral.surface import SpectralSurface
from spcli.errors import InputError
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats
from spcli.support.machine import in_parallel, memory_budget, require_memory
from spcli.support.progress import Progress, silent

# Refinement stops before a grid with more than these: complex products a recursion, bytes, nodes of a factor.
MOST_WORK = 1.2e10
MOST_BYTES = 1e9
MOST_NODES = 100
# Differences between grids can cancel by chance, so no estimate is below this share of the tolerance.
LEAST_SHARE = 0.05
FASTEST_FALL = 3.0
# Grids are compared at these multiples of the fund: their errors oscillate, and could agree at one by chance.
PROBES = np.array([1, 0.9, 1.15])
ROUGH = Levels(-1, -1, -1)


@dataclass(frozen=True)
class _Run:
    levels: Levels
    layout: Layout
    surfaces: dict[int, SpectralSurface]
    values: Floats
    """Round the contract's fund, and at the problem's other funds."""


@dataclass
class _Settled:
    """The levels that served a surrender type, and what each direction's last refinement changed."""

    premium: float
    levels: Levels
    changes: dict[str, float]


class SpectralEngine:
    """The error estimate is the sum, over fund, variance and rate, of the change from one level coarser."""

    error_is_bound = False
    is_smooth = True

    def __init__(self, problem: Problem, levels: Levels | None = None) -> None:
        """With `levels` the grid is fixed, and the error is not estimated."""
        self._problem, self._fixed = problem, levels
        self._tolerance = problem.numerics.tolerance * problem.contract.scale
        self._settled: dict[tuple[Surrender, bool], _Settled] = {}

    @property
    def premium_resolution(self) -> float:
        return (20 if self._fixed else 0.5) * max(self._tolerance, 1e-9 * self._problem.contract.scale)

    def coarser(self) -> Engine:
        return SpectralEngine(self._problem, ROUGH)

    def yardsticks(self) -> list[tuple[Problem, float]]:
        return []

    def rough(self) -> Engine | None:
        return None if self._fixed else SpectralEngine(self._problem, ROUGH)

    def value(
        self,
        surrender: Surrender,
        premium: float,
        keep: Collection[int] = (),
        progress: Progress = silent,
        slope: float = 1.0,
    ) -> Valuation:
        contract, model, allowed = self._problem.contract, self._problem.model, self._tolerance * slope
        if self._fixed:
            run, error = self._run(surrender, premium, self._fixed, keep, progress), 0.0
        else:
            run, error = self._refine(surrender, premium, keep, progress, allowed)
        start, grid = run.surfaces[0].at(contract.fund, model.variance.start, model.rate.start), run.layout.grid
        shortfall = (
            f"{surrender}: numerics.tolerance ({self._problem.numerics.tolerance:g}) was not met on the largest "
            f"grid allowed; the estimated error is {error / slope / contract.scale:.1g} per 100 of contribution"
        )
        return Valuation(
            net_value=float(start.value) - contract.paid_today(premium),
            delta=float(start.delta),
            error=error,
            surfaces={date: run.surfaces[date] for date in keep},
            statistics={
                "modes": run.layout.early_grid.modes,
                "variance_nodes": grid.variance.size,
                "rate_nodes": grid.rate.size,
                "log_fund_range": grid.length,
                **{f"{direction}_level": level for direction, level in run.levels._asdict().items()},
                "value_error_estimate": error,
                "max_knots": 0,
                "max_pruning_error": 0.0,
            },
            warnings=(shortfall,) if error > allowed else (),
        )

    def _refine(
        self, surrender: Surrender, premium: float, keep: Collection[int], progress: Progress, allowed: float
    ) -> tuple[_Run, float]:
        key = surrender, any(keep)
        settled = self._settled.setdefault(key, _Settled(math.inf, Levels(), {}))

        def moved(direction: str, by: int) -> Levels:
            return settled.levels._replace(**{direction: getattr(settled.levels, direction) + by})

        def change(other: _Run) -> float:
            return float(np.nan_to_num(np.abs(run.values - other.values), nan=math.inf).max())

        def runs_at(grids: list[Levels]) -> list[_Run]:
            return in_parallel(
                lambda index: self._run(surrender, premium, grids[index], keep, silent if index else progress),
                len(grids),
            )

        done: list[_Run] = []
        if self._problem.other_funds:
            # Over many funds a chance agreement is remote, so one grid that is coarser in every direction will do.
            run, rough = runs_at([settled.levels, Levels(*(level - 1 for level in settled.levels))])
            if change(rough) <= allowed:
                return run, max(change(rough), LEAST_SHARE * allowed)
            done = [run]
        directions = []
        # The error hardly moves with the premium, so the steps of one solve share an estimate.
        if abs(premium - settled.premium) > 0.01 * abs(premium):
            settled.premium, grid = premium, self._layout(surrender, settled.levels, keep).grid
            sizes = grid.modes, max(grid.variance.size, grid.kicks_per_year), grid.rate.size
            directions = [direction for direction, size in zip(Levels._fields, sizes, strict=True) if size > 1]
        grids = [settled.levels, *(moved(direction, -1) for direction in directions)]
        run, *coarser = done + runs_at(grids[len(done) :])
        settled.changes |= dict(zip(directions, map(change, coarser), strict=True))
        changes, open_directions = settled.changes, set(settled.changes)
        while sum(changes.values()) > allowed and open_directions:
            direction = max(sorted(open_directions), key=changes.__getitem__)
            finer = moved(direction, 1)
            # Once a larger error is stuck at its limit, refining a much smaller one is wasted.
            stuck = sum(size for name, size in changes.items() if name not in open_directions)
            if changes[direction] < stuck / 4 or not self._affordable(self._layout(surrender, finer, keep)):
                open_directions.remove(direction)
                continue
            better = self._run(surrender, premium, finer, keep, progress)
            # An error that falls slowly also falls unevenly, so one small change is not believed on its own.
            changes[direction] = max(change(better), min(changes[direction], 2 * allowed) / FASTEST_FALL)
            run, settled.levels = better, finer
        if not sum(changes.values()) < 100 * self._problem.contract.scale + 0.01 * np.abs(run.values).max():
            raise InputError('numerics.engine: the spectral method does not settle on this model; use "singular-point"')
        return run, max(sum(changes.values()), LEAST_SHARE * allowed)

    def _layout(self, surrender: Surrender, levels: Levels, keep: Collection[int]) -> Layout:
        return lay_out(self._problem, surrender, levels, for_surfaces=any(keep))

    def _bytes(self, layout: Layout) -> int:
        grid = layout.early_grid
        return grid.operator_bytes(1 / self._problem.contract.dates_per_year) + 100 * grid.samples * grid.nodes

    def _affordable(self, layout: Layout) -> bool:
        contract, period = self._problem.contract, 1 / self._problem.contract.dates_per_year
        grid, early = layout.grid, layout.early_grid
        modes = grid.modes * (contract.last - layout.early_dates) + early.modes * layout.early_dates
        sides = grid.variance.size, grid.rate.size
        applying = modes * grid.nodes * (sum(sides) * (1 + 3 * grid.kicks(period)) + 100)
        building = early.modes * 20 * (1 + grid.kicks(period)) * sum(side**3 for side in sides)
        size = self._bytes(layout)
        return (
            applying + building <= MOST_WORK and size <= min(MOST_BYTES, memory_budget()) and max(sides) <= MOST_NODES
        )

    def _run(
        self, surrender: Surrender, premium: float, levels: Levels, keep: Collection[int], progress: Progress
    ) -> _Run:
        problem, layout = self._problem, self._layout(surrender, levels, keep)
        require_memory(self._bytes(layout), "numerics.engine: this model's spectral grid", 'use "singular-point"')
        funds = np.append(problem.contract.fund * PROBES, problem.other_funds)
        # An unstable grid shows as a huge change, and is refined like any other.
        with np.errstate(all="ignore"):
            spectra = recurse(problem, layout, surrender, premium, keep, progress)
            surfaces = {date: SpectralSurface(spectrum, layout.least_fund) for date, spectrum in spectra.items()}
            values = surfaces[0].at(funds, problem.model.variance.start, problem.model.rate.start).value
        return _Run(levels, layout, surfaces, values)
