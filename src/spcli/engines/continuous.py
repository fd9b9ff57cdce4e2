"""The lattice's distance from the continuous-time value, measured by a coarse run of the spectral engine."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcli.contract import Kind
from spcli.engines.base import Sensitivities, Valuation
from spcli.engines.selection import build_engine
from spcli.errors import InputError
from spcli.problem import Problem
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


def in_continuous_time(problem: Problem, tolerance: float = FIRST_TOLERANCE) -> Problem:
    return replace(problem, numerics=problem.numerics.model_copy(update={"engine": "spectral", "tolerance": tolerance}))


class Distances(NamedTuple):
    signed: Sensitivities
    """The lattice's figures less the continuous-time ones."""
    doubts: Sensitivities
    """The errors of that measurement."""

    @property
    def errors(self) -> Sensitivities:
        return Sensitivities(*(np.abs(distance) + doubt for distance, doubt in zip(*self, strict=True)))


class ContinuousTime:
    """Measures one problem's distances. Each tells the next how much accuracy to ask for."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._tolerance = problem, FIRST_TOLERANCE

    def distances(
        self, kind: Kind, price: float, funds: Floats, lattice: Sensitivities, size: float = 1.0
    ) -> Distances | None:
        """Of the lattice's net values and Greeks at these funds; None if they cannot be had.

        The problem's own and other funds must span `funds`. `size` multiplies AMOUNT, as `slope` does a tolerance.
        """
        contract, model = self._problem.contract, self._problem.model
        unit = size * contract.scale
        while True:
            try:
                engine = build_engine(in_continuous_time(self._problem, asked := self._tolerance))
                valuation = engine.value(kind, price, [0], slope=size)
            except InputError:
                return None
            found, error = valuation.surfaces[0].at(funds, model.variance.start, model.rate.start), valuation.error
            signed = Sensitivities(*(ours - theirs for ours, theirs in zip(lattice, found, strict=True)))
            distances = signed.value + contract.paid_today(price)
            if not (np.isfinite(distances).all() and math.isfinite(error)):
                return None
            aim = SHARE * float(np.abs(distances).max()) / unit + AMOUNT
            self._tolerance = min(aim, asked if error <= aim * unit else asked / 2)
            if error <= aim * unit or error > asked * unit:
                tolerated = max(aim * unit, AMOUNT * float(funds.max()) / 100)
                assert valuation.errors is not None
                measured = Distances(signed._replace(value=distances), valuation.errors)
                return measured if error <= MOST_MISS * tolerated else None


def whole_errors(problem: Problem, valuation: Valuation, kind: Kind, price: float, size: float = 1.0) -> Sensitivities:
    """Of today's figures on any engine, or NaN where they cannot be measured. The valuation has today's surface."""
    if valuation.errors is not None:
        return valuation.errors
    fund, model = np.array(problem.contract.fund), problem.model
    found = valuation.surfaces[0].at(fund, model.variance.start, model.rate.start)
    found = found._replace(value=np.array(valuation.net_value))
    distances = ContinuousTime(problem).distances(kind, price, fund, found, size)
    return distances.errors if distances else Sensitivities(*np.full(len(found), np.nan))


def rough_value(problem: Problem, kind: Kind, price: float) -> float:
    """A net value that is smooth in the contract's terms, as a lattice's is not: for slopes."""
    engine = build_engine(in_continuous_time(problem, problem.numerics.tolerance))
    return (engine.rough() or engine).value(kind, price).net_value


def large_error_warning(problem: Problem, distance: float) -> tuple[str, ...]:
    """`distance` is per 100 of the policy's size. The text holds no figure, so that a batch says it once."""
    if abs(distance) <= LARGE:
        return ()
    cure = 'set numerics.lattice = "second-order"'
    if problem.numerics.lattice == "second-order":
        cure = "double numerics.steps_per_year, which cuts it about fourfold"
    return (
        f"time_step_error is over {LARGE / 100:.2%} of the policy's fund and payments; {cure}, "
        'or use numerics.engine = "spectral"',
    )
