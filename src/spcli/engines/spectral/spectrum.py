"""A value function as Fourier modes in the log fund."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from spcli.engines.spectral.evolution import RAMP_FREQUENCY, SpectralGrid
from spcli.engines.spectral.fourier import at_places, to_modes
from spcli.engines.spectral.stacks import Complexes
from spcli.support.arrays import Floats

# Cutting the modes off sharply would let a kink ring across the whole domain. They fade as exp(-depth x share^order):
# (depth, order) late, where it is repeated at every date, and at the first date, whose ringing shows in today's Greeks.
FADING, FIRST_FADING = (6, 24), (12, 16)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """W(F) = slope x F + rest(y), with y = log F - origin in [0, length] and, at each factor node,

        rest(y) = ramp x y + Re sum_k modes[k] exp(i w_k y) x (2 if k else 1).

    The rest levels off at both ends, to different levels; without the ramp it is smooth across the seam. The
    ramp is the last row of `modes`.
    """

    grid: SpectralGrid
    origin: float
    slope: float | Floats
    """By node, once a step-up has made it depend on the factors."""
    modes: Complexes

    @classmethod
    def from_samples(cls, grid: SpectralGrid, slope: float | Floats, rest: Floats, is_first: bool) -> Self:
        """`rest` is (samples + 1, nodes or 1), at the grid's log funds."""
        modes = to_modes(rest, _fading(grid.modes, *(FIRST_FADING if is_first else FADING)), grid.length)
        if modes.shape[1] < grid.nodes:
            modes = np.repeat(modes, grid.nodes, axis=1)
        return cls(grid, grid.origin, slope, modes.reshape(-1, grid.variance.size, grid.rate.size))

    def stepped_back(self, modes: Complexes, shift: float, dividend: float) -> Self:
        """One period earlier, given the operator's `modes` times exp(-shift), which it takes over.

        The integrals of the shift and the dividend yield only move and scale it.
        """
        modes[0] = modes[0].real + modes[-1].imag / RAMP_FREQUENCY
        modes[-1] = modes[-1].real
        return type(self)(self.grid, self.origin - shift + dividend, self.slope * math.exp(-dividend), modes)

    def on_nodes_of(self, grid: SpectralGrid, variance: float | None = None) -> Self:
        """The same modes at another grid's nodes, which lie within the range of these; or all at one `variance`."""
        own = self.grid
        if variance is None and (own is grid or (own.variance, own.rate) == (grid.variance, grid.rate)):
            return self
        variances = grid.variance.nodes if variance is None else np.full(grid.variance.size, variance)
        rows, columns = own.variance.basis(variances), own.rate.basis(grid.rate.nodes).T
        slope = self.slope
        if isinstance(slope, np.ndarray):
            slope = (rows @ slope.reshape(self.modes.shape[1:]) @ columns).ravel()
        moved = replace(own, variance=grid.variance, rate=grid.rate)
        return type(self)(moved, self.origin, slope, rows @ self.modes @ columns)

    def rest_at(self, log_funds: Floats) -> Floats:
        """(funds, nodes), level beyond the ends."""
        grid = self.grid
        return at_places(self.modes.reshape(-1, grid.nodes), grid.samples, grid.length, log_funds - self.origin)


@lru_cache(maxsize=64)
def _fading(modes: int, depth: int, order: int) -> Floats:
    return np.exp(-depth * (np.arange(modes) / modes) ** order)
