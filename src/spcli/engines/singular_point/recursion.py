"""The lattice's part in the backward recursion (section 3.3 of the paper)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from spcli.contract import Kind, recursion
from spcli.engines.certifying import LEAST_EPS_ABS
from spcli.engines.singular_point.layer import Layer, compacted
from spcli.engines.singular_point.operations import CubicOperations
from spcli.engines.singular_point.stepping import ChainStepper
from spcli.problem import Problem
from spcli.scenario.numerics import Numerics
from spcli.support.arrays import Floats
from spcli.support.progress import Progress

# A side value may add this share of the main one's pruning error, with tolerances at most this many times wider.
SIDE_SHARE = 0.1
LOOSEST_SIDE = 100
# Where costs jump at the boundary, pruning moves it, and that counts at first order. From this many steps a year
# the holder's tolerances fall as the square of the step, so that more steps refine that too.
JUMP_STEPS = 3
# A product at a date may err by this share of what one step may.
PRODUCT_SHARE = 0.5


@dataclass(frozen=True)
class Recursion:
    layers: dict[int, recursion.NetValue[Layer]]
    """By date, the value just after that date's events: date 0 and the dates asked for."""
    by_step: dict[str, Floats]
    errors: dict[int, Floats]
    """By date, the nodes' error bounds on the holder's value just after that date's events."""


def recurse(
    problem: Problem,
    stepper: ChainStepper,
    kind: Kind,
    price: float,
    keep: Collection[int],
    progress: Progress,
) -> Recursion:
    contract = problem.sold(kind, price)
    periods = _Periods(stepper, kind, progress, _holder_share(problem.numerics) if contract.outline.jumps else 1.0)
    layers = recursion.recurse(contract, periods, keep)
    by_run = periods.by_run[::-1]
    return Recursion(
        layers, {name: np.concatenate([run[name] for run in by_run]) for name in by_run[0]}, periods.errors
    )


def _holder_share(numerics: Numerics) -> float:
    """Of the tolerances, for the value that the holder decides by."""
    least = min(LEAST_EPS_ABS / (numerics.eps_abs + 100 * numerics.eps_rel), 1.0)
    return max(min(JUMP_STEPS / numerics.steps_per_year, 1.0) ** 2, least)


class _Periods:
    def __init__(self, stepper: ChainStepper, label: str, progress: Progress, holder_share: float) -> None:
        self._holder_share = holder_share
        self._stepper, self._label, self._progress = stepper, label, progress
        self._levels: list[int] = stepper.chain.schedule.date_levels.tolist()
        self.by_run: list[dict[str, Floats]] = []
        self.errors: dict[int, Floats] = {}

    def operations(self, date: int) -> CubicOperations:
        chain, tolerances, level = self._stepper.chain, self._stepper.tolerances, self._levels[date]
        allowed = PRODUCT_SHARE * tolerances.eps_abs[level - 1] * tolerances.widening[chain.span(level)]
        return CubicOperations(chain.width(level), allowed, chain.fund_cell(date) / 2)

    def stored(self, function: Layer, date: int) -> Layer:
        return function

    def stepped_back(self, value: Layer, date: int, side_weight: float | None = None) -> Layer:
        levels = self._levels
        looser = 1.0 if side_weight is None else min(max(SIDE_SHARE / side_weight, 1), LOOSEST_SIDE)
        looser *= 1.0 if side_weight == 1 else self._holder_share
        for run in self._stepper.runs(value, levels[date], levels[date - 1], looser):
            value = run.layer
            if side_weight is None:
                self.by_run.append(run.by_step)
                self._progress(self._label, levels[-1] - run.level, levels[-1])
        if side_weight is None:
            self.errors[date - 1] = value.errors
        return value

    def kept(self, parts: Sequence[Layer]) -> Layer:
        return compacted(CubicOperations(len(parts[0].counts)).weighted_sum([(1.0, part) for part in parts]))
