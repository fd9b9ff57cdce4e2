"""Richardson extrapolation from two lattices: the fine result, plus a share of its distance from the coarse one."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from spcli.contract import Kind
from spcli.engines.base import Engine, Sensitivities, Side, Surface, Valuation
from spcli.engines.singular_point.coarsening import halved, step_reference_runs
from spcli.engines.singular_point.engine import SingularPointEngine
from spcli.engines.singular_point.schedule import richardson_pair
from spcli.problem import Problem
from spcli.support.arrays import Bools, Floats
from spcli.support.progress import Progress, silent


@dataclass(frozen=True)
class _Extrapolated:
    fine: Surface
    coarse: Surface
    share: float

    def at(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike, side: Side = "right") -> Sensitivities:
        pairs = zip(self.fine.at(fund, variance, rate, side), self.coarse.at(fund, variance, rate, side), strict=True)
        return Sensitivities(*(fine + self.share * (fine - coarse) for fine, coarse in pairs))

    def on_grid(self, funds: Floats, variances: Floats, rates: Floats) -> Floats:
        fine, coarse = (side.on_grid(funds, variances, rates) for side in (self.fine, self.coarse))
        return fine + self.share * (fine - coarse)

    def resolves(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike) -> Bools:
        return self.fine.resolves(fund, variance, rate) & self.coarse.resolves(fund, variance, rate)


class RichardsonEngine:
    """Extrapolates values at one price. Fair prices are solved on each lattice and then extrapolated."""

    error_is_bound = True
    is_smooth = False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._fine, self._coarse = map(SingularPointEngine, richardson_pair(problem))

    @property
    def price_resolution(self) -> float:
        return self._fine.price_resolution

    def coarser(self) -> Engine:
        return RichardsonEngine(halved(self._problem))

    def reference_runs(self) -> list[tuple[Problem, float]]:
        return step_reference_runs(self._problem)

    def rough(self) -> Engine | None:
        return self._fine.rough()

    def value(
        self,
        kind: Kind,
        price: float,
        keep: Collection[int] = (),
        progress: Progress = silent,
        slope: float = 1.0,
    ) -> Valuation:
        fine, coarse = (side.value(kind, price, keep, progress) for side in (self._fine, self._coarse))
        share = self._problem.numerics.richardson_share
        return replace(
            fine,
            net_value=fine.net_value + share * (fine.net_value - coarse.net_value),
            delta=fine.delta + share * (fine.delta - coarse.delta),
            error=fine.error + share * (fine.error + coarse.error),
            price_bound=None,
            surfaces={date: _Extrapolated(fine.surfaces[date], coarse.surfaces[date], share) for date in keep},
        )
