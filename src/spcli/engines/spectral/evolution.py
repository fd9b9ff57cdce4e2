"""The pricing operator of one period, for each Fourier mode of the log fund.

Mode w evolves under A_V(w) + A_X(w) + C_V(w) C_X, where each matrix acts on one factor. The first two have
exact exponentials. The cross term is small, and is applied in kicks at the Gauss points of the period, which
makes its first-order effect exact to high order (the SABA splitting of Laskar and Robutel, 2001).
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcli.engines.recent import Recent
from spcli.engines.spectral.collocation import Axis
from spcli.market.model import Model
from spcli.support.arrays import Floats
from spcli.support.machine import in_parallel, thread_count

Complexes = NDArray[np.complex128]

# One more mode, at this frequency, carries a term that is linear in the log fund: its complex step.
RAMP_FREQUENCY = 1e-5
# Multiplications in one application above which a second thread pays for its waking.
THREADED_WORK = 4e6


@dataclass(frozen=True)
class Grid:
    """Modes 0 to `modes` - 1 on a periodic log-fund domain of `length`, and the nodes of both factors."""

    length: float
    modes: int
    samples: int
    variance: Axis
    rate: Axis
    kicks_per_year: float

    @property
    def frequencies(self) -> Floats:
        return np.arange(self.modes, dtype=np.float64) * (2 * math.pi / self.length)

    @property
    def nodes(self) -> int:
        return self.variance.size * self.rate.size

    def kicks(self, period: float) -> int:
        return int(np.ceil(self.kicks_per_year * np.sqrt(period) - 1e-9))

    def operator_bytes(self, period: float) -> int:
        return 16 * self.modes * (self.variance.size**2 + self.rate.size**2) * (1 + 3 * self.kicks(period))


class _Stage(NamedTuple):
    """u -> sum over r of left_r u right_r, with the terms side by side so that two products do it."""

    left: Complexes
    right: Complexes


@dataclass(frozen=True)
class Operator:
    stages: tuple[_Stage, ...]

    @property
    def size(self) -> int:
        return sum(stage.left.nbytes + stage.right.nbytes for stage in self.stages)

    def apply(self, modes: Complexes) -> Complexes:
        """`modes` is (modes + 1, variance nodes, rate nodes), the ramp last. The shift is left out."""
        count, variances, rates = modes.shape
        work = modes.size * (variances + rates) * (3 * len(self.stages) - 2)
        parts = thread_count() if work > THREADED_WORK else 1
        out = np.empty_like(modes)

        def run(part: int) -> None:
            rows = slice(count * part // parts, count * (part + 1) // parts)
            values = modes[rows]
            for left, right in self.stages:
                values = left[rows] @ (values @ right[rows]).reshape(len(values), left.shape[2], rates)
            out[rows] = values

        in_parallel(run, parts)
        return out


_operators: Recent[Operator] = Recent(180e6, lambda operator: operator.size + 1e6)
_flows: Recent[Complexes] = Recent(30e6, lambda flow: flow.nbytes + 1e5)


def operator_for(model: Model, grid: Grid, period: float) -> Operator:
    """Built once: it depends on neither the contract, the premium nor the curve."""
    correlations, period = (model.equity_variance, model.equity_rate, model.variance_rate), round(period, 12)
    return _operators.get((correlations, replace(grid, samples=0), period), lambda: _build(model, grid, period))


def slopes_stepped_back(model: Model, grid: Grid, period: float, slopes: Floats) -> Floats:
    """A multiple of the fund that depends on the factors, one period earlier: the mode exp(log F)."""
    axes = replace(grid, length=0.0, modes=0, samples=0)
    key = (model.equity_variance, model.equity_rate, model.variance_rate), axes, round(period, 12)
    operator = _operators.get(key, lambda: _build(model, axes, period, np.ones(1, complex)))
    return operator.apply(slopes.reshape(1, grid.variance.size, grid.rate.size).astype(complex)).real.ravel()


def forget_operators() -> None:
    _operators.clear()
    _flows.clear()


def _build(model: Model, grid: Grid, period: float, powers: Complexes | None = None) -> Operator:
    """For the functions F^power; by default those of the grid's modes."""
    variance, rate = grid.variance, grid.rate
    turn = (1j * np.append(grid.frequencies, RAMP_FREQUENCY) if powers is None else powers)[:, None, None]
    leverage = model.equity_variance * variance.factor.sigma * variance.nodes[:, None] * variance.derivative
    along_variance = variance.generator + turn * leverage + (turn**2 - turn) / 2 * np.diag(variance.nodes)
    along_rate = rate.generator + (turn - 1) * np.diag(rate.nodes)

    def flows(share: float) -> tuple[Complexes, Complexes]:
        """The grids that an error estimate compares differ in one factor, and share the other's flow."""
        time = round(share * period, 14)
        key = grid.length, grid.modes, time
        return (
            _flows.get(
                (*key, "variance", variance, model.equity_variance), lambda: exponentials(time * along_variance)
            ),
            _flows.get((*key, "rate", rate), lambda: exponentials(time * along_rate)),
        )

    kicks = grid.kicks(period)
    points, weights = np.polynomial.legendre.leggauss(kicks) if kicks else (np.empty(0), np.empty(0))
    gaps = np.diff([0, *(points + 1) / 2, 1])
    cross_variance = variance.times_root @ (
        turn * model.equity_rate * np.eye(variance.size)
        + model.variance_rate * variance.factor.sigma * variance.derivative
    )
    cross_rate = rate.factor.sigma * rate.times_root @ rate.derivative

    left, right = flows(gaps[0])
    stages = [_Stage(left, np.ascontiguousarray(right.transpose(0, 2, 1)))]
    for weight, gap in zip(weights * period / 2, gaps[1:], strict=True):
        # The kick to second order, then the flow to the next one.
        left, right = flows(gap)
        once, right_once = weight * left @ cross_variance, right @ cross_rate
        lefts = np.stack([left, once, weight / 2 * once @ cross_variance], axis=3)
        rights = np.concatenate([right, right_once, right_once @ cross_rate], axis=1)
        stages.append(_Stage(lefts.reshape(len(turn), variance.size, -1), rights.transpose(0, 2, 1).copy()))
    return Operator(tuple(stages))


def exponentials(matrices: Complexes) -> Complexes:
    """Scaling and squaring of a whole stack at once; scipy's takes them one by one, at four times the cost."""
    if matrices.shape[1] == 1:
        return np.exp(matrices)
    squarings = max(0, math.ceil(math.log2(4 * np.abs(matrices).sum(axis=2).max() + 1e-9)))
    first = matrices / 2.0**squarings
    second = first @ first
    third = second @ first
    # Twelve terms of exp - 1, which keeps the digits of small entries however often it is squared.
    excess = np.zeros_like(first)
    for order in (10, 7, 4, 1):
        excess = third @ excess if order < 10 else excess
        for step, power in enumerate((first, second, third)):
            excess += power * (1 / math.factorial(order + step))
    for _ in range(squarings):
        squared = excess @ excess
        squared += excess
        excess += squared
    return excess + np.eye(matrices.shape[1])
