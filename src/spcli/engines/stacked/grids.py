"""Fourier modes in the log fund at each pair of factor nodes, and the matrices that act on them.

A function of y = log F - origin on [0, length] is held as a real array (modes, 2, nodes, columns):

    level + ramp x y + sum over k >= 1 of a_k cos(w_k y) - b_k sin(w_k y),

with (level, ramp) in the place of mode 0. The ramp lets the two ends differ. Columns come last, so that each matrix
acts on all of them in one product.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcli.engines.recent import Recent
from spcli.engines.spectral.evolution import exponentials
from spcli.engines.stacked.factors import FAR_RATE_LAW, NEAR_RATE_LAW, VARIANCE_LAW, Nodes, nodes_for
from spcli.engines.stacked.resolution import FAR_YEARS
from spcli.market.model import Model
from spcli.support.arrays import Floats

Reals = NDArray[Any]
"""In the grid's precision."""

SAMPLES_PER_MODE = 3
# Up to this horizon, a choice is also made between the variance's nodes.
_SHARP_YEARS = 0.34
# The ramp's operator is the derivative of mode 0's in the frequency, by a complex step of this size.
_RAMP_STEP = 1e-5
# Today's value is interpolated between first periods of so many 1024ths of the longest: Chebyshev's in the root.
_FIRST_PERIODS = np.array([0, 1, 4, 16, 48, 107, 198, 321, 470, 629, 783, 910, 994, 1024])
_HALVINGS = 10
_FADING, _FADING_ORDER = 4.0, 16
_FIRST_ROOTS = np.sqrt(_FIRST_PERIODS / 2**_HALVINGS)[:, None]
_BARYCENTRIC = 1 / (_FIRST_ROOTS - _FIRST_ROOTS.T + np.eye(len(_FIRST_ROOTS))).prod(axis=1, keepdims=True)
# For two waves of the highest mode, times a function as fine.
_GAUSS = np.polynomial.legendre.leggauss(12)

_matrices: Recent[Reals] = Recent(600e6, lambda matrix: matrix.nbytes + 1e4)


@dataclass(frozen=True, eq=False)
class StackGrid:
    """Made by `grid_for`, so that equal grids are one object."""

    model: Model
    horizon: float
    """The factors' nodes serve dates up to this many years from today."""
    variance_nodes: int
    rate_nodes: int
    rate_points: int
    length: float
    modes: int
    precision: str

    @cached_property
    def variance(self) -> Nodes:
        return nodes_for(self.model.variance, self.horizon, self.variance_nodes, VARIANCE_LAW)

    @cached_property
    def rate(self) -> Nodes:
        law = FAR_RATE_LAW if self.horizon > FAR_YEARS else NEAR_RATE_LAW
        return nodes_for(self.model.rate, self.horizon, self.rate_nodes, law)

    @cached_property
    def nodes(self) -> int:
        return self.variance.size * self.rate.size

    @cached_property
    def oversampling(self) -> tuple[Reals, Reals]:
        """(up, down). An exercise boundary moves fast with the rate, so it is found at more rates and projected."""
        up, down = self.rate.through(self.rate_points)
        return up.astype(self.precision), down.astype(self.precision)

    @cached_property
    def variance_oversampling(self) -> tuple[Reals, Reals] | None:
        """The same in the variance, for a date so near that too little time is left to blur the boundary."""
        if self.horizon > _SHARP_YEARS:
            return None
        up, down = self.variance.through(2 * self.variance_nodes)
        return up.astype(self.precision), down.astype(self.precision)

    @cached_property
    def resampling(self) -> list[tuple[Floats, Floats]]:
        """For a jump, whose place counts at first order, in both factors at every date."""
        return [self.variance.through(2 * self.variance_nodes), self.rate.through(self.rate_points)]

    @property
    def frequency(self) -> float:
        return 2 * math.pi / self.length

    @cached_property
    def logs(self) -> Floats:
        """Where kinks are sampled, with both ends."""
        return np.linspace(0, self.length, SAMPLES_PER_MODE * self.modes + 1)

    @cached_property
    def fading(self) -> Floats:
        """By mode. A window's ends meet in a kink, which rings everywhere until time or these factors damp it."""
        return np.exp(-_FADING * (np.arange(self.modes) / self.modes) ** _FADING_ORDER)

    @cached_property
    def growths(self) -> Floats:
        return np.exp(self.logs)

    @cached_property
    def to_samples(self) -> Reals:
        return self.waves(self.logs).astype(self.precision)

    @cached_property
    def from_samples(self) -> Reals:
        return _from_samples(self.modes, self.length).astype(self.precision)

    def waves(self, logs: Floats) -> Floats:
        """Rows that read a function at these points; beyond the ends it is level."""
        inside = np.clip(logs, 0, self.length)
        waves = np.empty((len(logs), self.modes), complex)
        waves[:, 0], waves[:, 1:] = 1, np.exp(-1j * self.frequency * inside)[:, None]
        np.cumprod(waves, axis=1, out=waves)
        waves[:, 0] = 1 + 1j * inside
        return waves.view(float)

    def operator(self, period: float, steps: int = 1) -> Reals:
        """(modes, 2 nodes, 2 nodes): the discounted expectation over so many periods, the curve's shift left out."""

        def build() -> Reals:
            if steps == 1:
                return self._as_real(exponentials(period * self._generator()))
            return self._tidied(self.operator(period, steps // 2) @ self.operator(period, steps - steps // 2))

        return _matrices.get((self, period, steps), build)

    def from_level(self, period: float, steps: int) -> Reals:
        """(modes, 2 nodes, 2): so many periods' operator, for a function that is the same at every node."""

        def build() -> Reals:
            if steps:
                return np.asarray(self.operator(period) @ self.from_level(period, steps - 1))
            return np.tile(np.eye(2, dtype=self.precision).repeat(self.nodes, axis=0), (self.modes, 1, 1))

        return _matrices.get((self, "level", period, steps), build)

    def first_steps(self, longest: float) -> Reals:
        """(modes, 2 x 3 x periods, 2 nodes): today's value, vega and rho after each of a few first periods."""
        return _matrices.get((self, "first", longest), lambda: self._as_real(self._first_steps(longest)))

    def _generator(self) -> NDArray[np.complex128]:
        model, variance, rate = self.model, self.variance, self.rate
        same_variance, same_rate = np.eye(variance.size), np.eye(rate.size)
        half_variance, short_rate = np.kron(variance.times(1), same_rate) / 2, np.kron(same_variance, rate.times(1))
        factors = np.kron(variance.generator, same_rate) + np.kron(same_variance, rate.generator)
        factors += model.variance_rate * np.kron(variance.noise(0.5), rate.noise(0.5))
        drift = short_rate - half_variance + model.equity_variance * np.kron(variance.noise(1), same_rate)
        drift += model.equity_rate * np.kron(variance.times(0.5), rate.noise(0.5))
        turns = 1j * np.append(_RAMP_STEP, self.frequency * np.arange(1, self.modes))[:, None, None]
        return np.asarray(factors - short_rate + turns * drift + turns**2 * half_variance)

    def _first_steps(self, longest: float) -> NDArray[np.complex128]:
        variance, rate = np.array([self.model.variance.start]), np.array([self.model.rate.start])
        at_variance, at_rate = self.variance.basis(variance), self.rate.basis(rate)
        today = np.stack(
            [
                np.kron(at_variance, at_rate),
                np.kron(self.variance.slopes(variance), at_rate),
                np.kron(at_variance, self.rate.slopes(rate)),
            ]
        )
        rows = np.tile(today.astype(complex), (self.modes, 1, len(_FIRST_PERIODS), 1)).reshape(
            self.modes, -1, self.nodes
        )
        step = exponentials(longest / 2**_HALVINGS * self._generator())
        for bit in range(_HALVINGS + 1):
            step = step @ step if bit else step
            taking = np.tile(_FIRST_PERIODS >> bit & 1, len(today)) > 0
            rows[:, taking] = rows[:, taking] @ step
        return rows * self.fading[:, None, None]

    def _as_real(self, matrices: NDArray[np.complex128]) -> Reals:
        real, imaginary = matrices.real, matrices.imag
        upper, lower = -imaginary, imaginary.copy()
        upper[0], lower[0] = imaginary[0] / _RAMP_STEP, 0
        return self._tidied(np.block([[real, upper], [lower, real]]))

    def _tidied(self, matrices: Reals) -> Reals:
        """Numbers too small for the precision make every later product slow."""
        return np.where(np.abs(matrices) < 1e-14, 0.0, matrices).astype(self.precision)


grid_for = lru_cache(maxsize=1024)(StackGrid)


class Window(NamedTuple):
    """A grid, laid over the log funds from `origin` up."""

    grid: StackGrid
    origin: float

    @property
    def funds(self) -> Floats:
        return math.exp(self.origin) * self.grid.growths

    def reading(self, funds: Floats, first_bend: float) -> Floats:
        """Rows that read a function at funds down to 0. Near that the ends' kink shows, and a line stands in."""
        least = first_bend / 16
        rows = self.grid.waves(np.log(np.append(np.maximum(funds, least), [least, 2 * least])) - self.origin)
        return rows[:-2] + np.outer(np.minimum(funds / least - 1, 0), rows[-1] - rows[-2])

    def split_at(self, kinks: Floats) -> tuple[Floats, Floats]:
        """Funds, and the matrix that takes to modes the values there of a function that is smooth between `kinks`."""
        grid = self.grid
        inside = np.clip(np.log(np.maximum(kinks, 1e-300)) - self.origin, 0, grid.length)
        edges = np.union1d(inside, np.linspace(0, grid.length, grid.modes // 2 + 1))
        halves = np.diff(edges)[:, None] / 2
        logs, weights = (edges[:-1, None] + halves * (1 + _GAUSS[0])).ravel(), (halves * _GAUSS[1]).ravel()
        matrix = 2 * grid.waves(logs).T * weights / grid.length
        matrix[0], matrix[1] = matrix[0] / 2, 0
        by_ramp = -matrix @ logs / grid.length
        by_ramp[1] = 1 / grid.length
        return np.exp(self.origin + np.append(logs, [0, grid.length])), np.column_stack([matrix, -by_ramp, by_ramp])


def first_period_weights(shares: Floats) -> Floats:
    """(periods, columns): interpolates `Grid.first_steps` at these shares of the longest period."""
    terms = _BARYCENTRIC / (np.sqrt(shares) - _FIRST_ROOTS + 1e-100)
    return np.asarray(terms / terms.sum(axis=0))


@lru_cache(maxsize=1024)
def moving(source: Window, target: Window, amount: float) -> Reals:
    """Takes the modes of f(F) on one window to those of f(F + amount) on another."""
    # Rounded only at the end: the same error would otherwise be made at every payment.
    waves = source.grid.waves(np.log(target.funds + amount) - source.origin)
    matrix = _from_samples(target.grid.modes, target.grid.length) @ waves
    if source != target:
        matrix *= target.grid.fading.repeat(2)[:, None]
    return matrix.astype(target.grid.precision)


@lru_cache(maxsize=256)
def drawing_down(source: Window, target: Window, amount: float, first_bend: float) -> tuple[Reals, ...]:
    """The same for f(max(F - amount, 0)); and the modes of max(amount - F, 0), and of 1 below the amount."""
    funds, to_modes = target.split_at(np.array([amount]))
    if source != target:
        to_modes *= target.grid.fading.repeat(2)[:, None]
    parts = (
        to_modes @ source.reading(np.maximum(funds - amount, 0), first_bend),
        to_modes @ np.maximum(amount - funds, 0),
        to_modes @ (funds < amount),
    )
    return tuple(part.astype(target.grid.precision) for part in parts)


@lru_cache(maxsize=512)
def renoding(source: tuple[Nodes, Nodes], target: tuple[Nodes, Nodes], precision: str) -> Reals:
    """Takes values at one grid's factor nodes to those at another's."""
    variance, rate = (old.basis(new.values) for old, new in zip(source, target, strict=True))
    return np.kron(variance, rate).astype(precision)


@lru_cache(maxsize=256)
def _from_samples(modes: int, length: float) -> Floats:
    count = SAMPLES_PER_MODE * modes
    ramp = np.zeros(count + 1)
    ramp[[0, -1]] = -1, 1
    periodic = np.eye(count, count + 1) - np.outer(np.arange(count) / count, ramp)
    spectrum = np.fft.rfft(periodic, axis=0, norm="forward")[:modes]
    rows = np.stack([2 * spectrum.real, 2 * spectrum.imag], axis=1)
    rows[0] = spectrum[0].real, ramp / length
    return rows.reshape(2 * modes, -1)
