"""The spectral engine: recursions on a few grids, combined until the tolerance is met."""

import math
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from spcli.contract import UNIT, Kind
from spcli.engines.accuracy import least_greek_errors
from spcli.engines.base import Engine, Sensitivities, Surface, Valuation, WithEmptyFund
from spcli.engines.recent import Recent
from spcli.engines.spectral.costs import bytes_for, seconds_for
from spcli.engines.spectral.layout import Layout, Layouts, Levels, first_level
from spcli.engines.spectral.recursion import recurse
from spcli.engines.spectral.refinement import Refinement, Solution
from spcli.engines.spectral.spectrum import Spectrum
from spcli.engines.spectral.surface import CorrectedSurface, SpectralSurface
from spcli.errors import InputError
from spcli.problem import Problem
from spcli.support.machine import in_parallel, memory_budget, require_memory
from spcli.support.progress import Progress, silent

# Refinement stops before a grid with more than these: bytes a recursion, and nodes of a factor.
MOST_BYTES = 3e8
MOST_NODES = 100
# Grids are compared at these multiples of the fund: their errors oscillate, and could agree at one by chance.
PROBES = np.array([1, 0.9, 1.15])
# Corrections serve for prices within this many tolerances of their own, or this much per `UNIT`.
# A side grid's is many times the tolerance, so it serves a shorter way.
SAME_CORRECTIONS, LEAST_SAME, LEAST_SAME_WITH_SIDE = 20.0, 0.05, 0.01
# A price search stops at steps of these multiples of the tolerance: with corrections, and on a fixed grid.
FINE_STEP, ROUGH_STEP = 0.5, 20.0
# Rounding hides steps below this, per `UNIT`.
LEAST_STEP = 1e-9
# Levels below the first of a refinement: for the engine that measures errors, and for the one that guesses.
COARSER_BY, ROUGHER_BY = 1, 2
# An error above the contract's unit plus this share of the value says that the grids have nothing in common.
UNSETTLED_SHARE = 0.01
# Enough to hold the base grid's through a refinement. Each is today's modes alone.
REMEMBERED_RUNS = 24


class SpectralEngine:
    """The error estimate is the sum, over fund, variance and rate, of the change that the last level made."""

    error_is_bound = False
    is_smooth = True

    def __init__(self, problem: Problem, levels: Levels | None = None) -> None:
        """With `levels` the grid is fixed, and the error is not estimated."""
        self._problem, self._fixed = problem, levels
        self._tolerance = problem.numerics.tolerance * problem.contract.scale
        self._planned: dict[tuple[Kind, bool], Layouts] = {}
        self._settled: dict[Kind, tuple[float, float, Refinement]] = {}
        """With the price and the allowed error that each was settled for."""
        self._runs: Recent[Solution] = Recent(REMEMBERED_RUNS)

    @property
    def price_resolution(self) -> float:
        step = ROUGH_STEP if self._fixed else FINE_STEP
        return step * max(self._tolerance, LEAST_STEP * self._problem.contract.scale)

    def coarser(self) -> Engine:
        return self._below_first(COARSER_BY)

    def reference_runs(self) -> list[tuple[Problem, float]]:
        return []

    def rough(self) -> Engine | None:
        return None if self._fixed else self._below_first(ROUGHER_BY)

    def value(
        self,
        kind: Kind,
        price: float,
        keep: Collection[int] = (),
        progress: Progress = silent,
        slope: float = 1.0,
    ) -> Valuation:
        contract, allowed = self._problem.contract, self._tolerance * slope
        # The two sides of a choice that cannot pay may nearly tie at every large fund, where a maximum collects noise.
        paid_today, label, kind = contract.paid_today(price), kind, self._problem.simplest(kind)
        # With none to come the price acts today alone, and every step of its search can share one run.
        price = price if contract.pays_later else 0.0
        if self._fixed:
            base = kept = self._run(kind, price, self._fixed, keep, progress)
            levels, error, pairs, top_rate = self._fixed, 0.0, [], self._fixed.rate
        else:
            base, refinement = self._refined(kind, price, progress, allowed)
            levels, error, top_rate = refinement.levels, refinement.error(allowed), refinement.top_rate
            pairs = [pair for correction in refinement.corrections.values() for pair in correction.pairs]
            # Later dates need wider domains, and are kept from the base levels alone.
            kept = self._run(kind, price, levels, keep, progress) if any(keep) else base
        if not error < 100 * contract.scale + UNSETTLED_SHARE * np.nan_to_num(np.abs(base.today.value).max()):
            raise InputError('numerics.engine: the spectral method does not settle on this model; use "singular-point"')
        surfaces: dict[int, Surface] = {date: kept.surfaces[date] for date in keep}
        if pairs and keep and not any(keep):
            surfaces[0] = CorrectedSurface(base.surfaces[0], tuple((a.surfaces[0], b.surfaces[0]) for a, b in pairs))
        changes = np.reshape([np.subtract(a.today, b.today) for a, b in pairs], (-1, *np.shape(base.today)))
        value, delta = (base.today + changes.sum(axis=0))[:2, 0]
        least = least_greek_errors(error, max(contract.fund, 100 * contract.scale))
        greeks = np.abs(changes).max(axis=2).sum(axis=0)[1:] + least
        shortfall = (
            f"{label}: numerics.tolerance ({self._problem.numerics.tolerance:g}) was not met on the largest "
            f"grid allowed; the estimated error is {error / slope / contract.scale:.1g} per {UNIT}"
        )
        return Valuation(
            net_value=float(value - paid_today),
            delta=float(delta),
            errors=Sensitivities(error, *greeks),  # type: ignore[arg-type]
            error=error,
            surfaces=surfaces,
            statistics=_statistics(base.layout, levels._replace(rate=top_rate), error),
            warnings=(shortfall,) if error > allowed else (),
        )

    def _below_first(self, by: int) -> "SpectralEngine":
        sized = self._problem.sized_for or self._problem
        level = first_level(sized, self._tolerance * max(sized.contract.annuity, 1)) - by
        return SpectralEngine(self._problem, Levels(level, level, level))

    def _refined(self, kind: Kind, price: float, progress: Progress, allowed: float) -> tuple[Solution, Refinement]:
        """The base grid's run, and its corrections."""

        def runs_at(grids: Sequence[Levels]) -> list[Solution]:
            return in_parallel(
                lambda index: self._run(kind, price, grids[index], (), silent if index else progress), len(grids)
            )

        if kind not in self._settled:
            level = first_level(self._problem, allowed)
            # A boundary that turns on the rate alone converges unevenly, so a coarse rate grid is tried first.
            rate_level = min(level, 0) if self._problem.contract.has_choice(kind) else level
            # The modes of a jump fade slowly, so the first two grids would too often agree by chance.
            fund_level = level + self._problem.sold(kind).outline.jumps
            fresh = Refinement(Levels(fund_level, level, rate_level), partial(self._seconds, kind))
            self._settled[kind] = math.inf, math.inf, fresh
        own_price, own_allowed, refinement = self._settled[kind]
        same = (LEAST_SAME_WITH_SIDE if refinement.has_side_grid else LEAST_SAME) * self._problem.contract.scale
        is_near = abs(price - own_price) <= max(SAME_CORRECTIONS * self._tolerance, same)
        # A tolerance that was missed is not tried for again.
        if not is_near or allowed < refinement.error(allowed) <= own_allowed:
            grids = self._layout(kind, refinement.levels).grids
            sizes = {"fund": 2, "rate": grids[-1].rate.size}
            sizes["variance"] = max(grids[-1].variance.size, 2 * grids[-1].cross_steps_per_year)
            base = refinement.settle(runs_at, [name for name, size in sizes.items() if size > 1], allowed)
            self._settled[kind] = price, allowed, refinement
            return base, refinement
        return self._run(kind, price, refinement.levels, (), progress), refinement

    def _layout(self, kind: Kind, levels: Levels, for_surfaces: bool = False) -> Layout:
        if (key := (kind, for_surfaces)) not in self._planned:
            self._planned[key] = Layouts(self._problem.sized_for or self._problem, *key)
        return self._planned[key].at(levels)

    def _seconds(self, kind: Kind, levels: Levels) -> float:
        layout, contract = self._layout(kind, levels), self._problem.contract
        nodes = max(axis.size for grid in layout.grids for axis in (grid.variance, grid.rate))
        fits = nodes <= MOST_NODES and bytes_for(layout, contract) <= min(MOST_BYTES, memory_budget())
        return seconds_for(layout, contract) if fits else math.inf

    def _run(self, kind: Kind, price: float, levels: Levels, keep: Collection[int], progress: Progress) -> Solution:
        run = partial(self._new_run, kind, price, levels, keep, progress)
        return run() if any(keep) else self._runs.get((kind, price, levels), run)

    def _new_run(self, kind: Kind, price: float, levels: Levels, keep: Collection[int], progress: Progress) -> Solution:
        problem, layout = self._problem, self._layout(kind, levels, any(keep))
        size = bytes_for(layout, problem.contract)
        require_memory(size, "numerics.engine: this model's spectral grid", 'use "singular-point"')
        funds = np.append(problem.contract.fund * PROBES, problem.other_funds)
        with np.errstate(all="ignore"):
            spectra = recurse(problem, layout, kind, price, keep, progress)
            surfaces = {date: _surface(layout, *net_value) for date, net_value in spectra.items()}
            today = surfaces[0].at(funds, problem.model.variance.start, problem.model.rate.start)
        return Solution(layout, surfaces, today)


def _surface(layout: Layout, spectrum: Spectrum, if_empty: Spectrum | None = None) -> Surface:
    if if_empty:
        return WithEmptyFund(_surface(layout, spectrum), _surface(layout, if_empty))
    return SpectralSurface(spectrum, layout.least_fund, layout.most_fund)


def _statistics(layout: Layout, levels: Levels, error: float) -> dict[str, float | int]:
    """Of the base grid, in the epoch that has the most of each."""
    return {
        "modes": max(grid.modes for grid in layout.grids),
        "variance_nodes": max(grid.variance.size for grid in layout.grids),
        "rate_nodes": max(grid.rate.size for grid in layout.grids),
        "log_fund_range": max(grid.length for grid in layout.grids),
        **{f"{direction}_level": level for direction, level in levels._asdict().items()},
        "value_error_estimate": error,
        "max_knots": 0,
        "max_pruning_error": 0.0,
    }
