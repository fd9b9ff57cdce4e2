"""The lattice's distance from the continuous-time value, measured by a coarse run of the spectral engine."""

import math
from dataclasses import replace

import numpy as np

from spcli.engines.selection import build_engine
from spcli.errors import InputError
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats

# A distance is measured to this share of itself plus this amount. Amounts are per 100 of a policy's size.
SHARE, AMOUNT = 0.1, 1e-3
FIRST_TOLERANCE = 1e-2
# A measurement that misses its aim by more than this factor, and as much of a large fund, is not reported.
MOST_MISS = 3.0
# A larger distance gets a warning.
LARGE = 0.05

NOT_MEASURED = (
    "time_step_error is left empty, because the spectral engine that measures it does not settle on this problem; "
    "compare two values of numerics.steps_per_year instead"
)


def has_time_step(problem: Problem) -> bool:
    return problem.numerics.engine == "singular-point"


class ContinuousTime:
    """Measures one problem's distances. Each tells the next how much accuracy to ask for."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._tolerance = problem, FIRST_TOLERANCE

    def distances(
        self, surrender: Surrender, premium: float, funds: Floats, net_values: Floats, size: float = 1.0
    ) -> Floats | None:
        """The lattice's `net_values` at these funds less the continuous-time ones; None if they cannot be had.

        The problem's own and other funds must span `funds`. `size` multiplies AMOUNT, as `slope` does a tolerance.
        """
        unit = size * self._problem.contract.scale
        while True:
            try:
                values, error = self._values(surrender, premium, funds, size)
            except InputError:
                return None
            distances, asked = net_values - values, self._tolerance
            if not (np.isfinite(distances).all() and math.isfinite(error)):
                return None
            aim = SHARE * float(np.abs(distances).max()) / unit + AMOUNT
            self._tolerance = min(aim, asked if error <= aim * unit else asked / 2)
            if error <= aim * unit or error > asked * unit:
                tolerated = max(aim * unit, AMOUNT * float(funds.max()) / 100)
                return distances if error <= MOST_MISS * tolerated else None

    def _values(self, surrender: Surrender, premium: float, funds: Floats, size: float) -> tuple[Floats, float]:
        problem, model = self._problem, self._problem.model
        numerics = problem.numerics.model_copy(update={"engine": "spectral", "tolerance": self._tolerance})
        valuation = build_engine(replace(problem, numerics=numerics)).value(surrender, premium, [0], slope=size)
        values = valuation.surfaces[0].at(funds, model.variance.start, model.rate.start).value
        return values - problem.contract.paid_today(premium), valuation.error


def rough_value(problem: Problem, surrender: Surrender, premium: float) -> float:
    """A net value that is smooth in the contract's terms, as a lattice's is not: for slopes."""
    engine = build_engine(replace(problem, numerics=problem.numerics.model_copy(update={"engine": "spectral"})))
    return (engine.rough() or engine).value(surrender, premium).net_value


def large_error_warning(problem: Problem, distance: float) -> tuple[str, ...]:
    """`distance` is per 100 of the policy's size. The text holds no figure, so that a batch says it once."""
    if abs(distance) <= LARGE:
        return ()
    cure = 'set numerics.lattice = "second-order"'
    if problem.numerics.lattice == "second-order":
        cure = "double numerics.steps_per_year, which cuts it about fourfold"
    return (
        f"time_step_error is over {LARGE / 100:.2%} of the policy's contributions and fund; {cure}, "
        'or use numerics.engine = "spectral"',
    )
