"""Richardson extrapolation of the binomial lattice: twice the fine result less the coarse one."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from spcli.engines.base import Engine, Sensitivities, Side, Surface, Valuation
from spcli.engines.singular_point.coarsening import halved, step_yardsticks
from spcli.engines.singular_point.engine import SingularPointEngine
from spcli.engines.singular_point.schedule import richardson_pair
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Bools, Floats
from spcli.support.progress import Progress, silent


@dataclass(frozen=True)
class _Extrapolated:
    fine: Surface
    coarse: Surface

    def at(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike, side: Side = "right") -> Sensitivities:
        pairs = zip(self.fine.at(fund, variance, rate, side), self.coarse.at(fund, variance, rate, side), strict=True)
        return Sensitivities(*(2 * fine - coarse for fine, coarse in pairs))

    def on_grid(self, funds: Floats, variances: Floats, rates: Floats) -> Floats:
        return 2 * self.fine.on_grid(funds, variances, rates) - self.coarse.on_grid(funds, variances, rates)

    def resolves(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike) -> Bools:
        return self.fine.resolves(fund, variance, rate) & self.coarse.resolves(fund, variance, rate)


class RichardsonEngine:
    """Extrapolates values at one premium. Fair premiums are solved on each lattice and then extrapolated."""

    error_is_bound = True
    is_smooth = False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._fine, self._coarse = map(SingularPointEngine, richardson_pair(problem))

    @property
    def premium_resolution(self) -> float:
        return self._fine.premium_resolution

    def coarser(self) -> Engine:
        return RichardsonEngine(halved(self._problem))

    def yardsticks(self) -> list[tuple[Problem, float]]:
        return step_yardsticks(self._problem)

    def rough(self) -> Engine | None:
        return self._fine.rough()

    def value(
        self,
        surrender: Surrender,
        premium: float,
        keep: Collection[int] = (),
        progress: Progress = silent,
        slope: float = 1.0,
    ) -> Valuation:
        fine, coarse = (side.value(surrender, premium, keep, progress) for side in (self._fine, self._coarse))
        return replace(
            fine,
            net_value=2 * fine.net_value - coarse.net_value,
            delta=2 * fine.delta - coarse.delta,
            error=2 * fine.error + coarse.error,
            premium_bound=None,
            surfaces={date: _Extrapolated(fine.surfaces[date], coarse.surfaces[date]) for date in keep},
        )
