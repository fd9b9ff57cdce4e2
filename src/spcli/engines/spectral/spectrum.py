"""A value function as Fourier modes in the log fund."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from spcli.engines.spectral.evolution import RAMP_FREQUENCY, Complexes, Grid, Operator
from spcli.support.arrays import Floats
from spcli.support.jit import kernel

_TAPS = 8
_TAP_PLACES = np.arange(_TAPS) - (_TAPS // 2 - 1)
_TAP_WEIGHTS = np.linalg.inv(np.vander(_TAP_PLACES - 0.5, increasing=True))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """W(F) = slope x F + rest(y), with y = log F - origin in [0, length] and, at each factor node,

        rest(y) = ramp x y + Re sum_k modes[k] exp(i w_k y) x (2 if k else 1).

    The rest levels off at both ends, to different levels; without the ramp it is smooth across the seam. The
    ramp is the last row of `modes`.
    """

    grid: Grid
    origin: float
    slope: float | Floats
    """By node, once a ratchet has made it depend on the factors."""
    modes: Complexes

    @classmethod
    def from_samples(cls, grid: Grid, origin: float, slope: float | Floats, rest: Floats) -> Self:
        """`rest` is (samples + 1, nodes or 1), evenly spaced with both ends."""
        periodic, modes = np.empty((grid.samples, rest.shape[1])), np.empty((grid.modes + 1, grid.nodes), complex)
        _remove_ramp(rest, periodic)
        np.multiply(np.fft.rfft(periodic, axis=0, norm="forward")[: grid.modes], _fading(grid.modes), out=modes[:-1])
        modes[-1] = (rest[-1] - rest[0]) / grid.length
        return cls(grid, origin, slope, modes.reshape(-1, grid.variance.size, grid.rate.size))

    def stepped_back(self, operator: Operator, shift: float, dividend: float) -> Self:
        """One period earlier. The integrals of the shift and the dividend yield only move and scale it."""
        modes = operator.apply(self.modes)
        modes[0] = modes[0].real + modes[-1].imag / RAMP_FREQUENCY
        modes[-1] = modes[-1].real
        modes *= np.exp(-shift)
        return type(self)(self.grid, self.origin - shift + dividend, self.slope * np.exp(-dividend), modes)

    def rest_at(self, log_funds: Floats) -> Floats:
        """(funds, nodes), level beyond the ends."""
        grid = self.grid
        modes = self.modes.reshape(-1, grid.nodes)
        periodic = np.fft.irfft(modes[:-1], grid.samples, axis=0, norm="forward")
        places = np.clip((log_funds - self.origin) * (grid.samples / grid.length), 0, grid.samples)
        rest = np.empty((len(log_funds), grid.nodes))
        _interpolate(periodic, modes[-1].real * (grid.length / grid.samples), places, np.empty(_TAPS), rest)
        return rest


@lru_cache(maxsize=32)
def _fading(modes: int) -> Floats:
    """Cutting the modes off sharply would let a kink ring across the whole domain."""
    return np.exp(-12 * (np.arange(modes) / modes) ** 16)[:, None]


@kernel
def _remove_ramp(rest: Floats, out: Floats) -> None:
    last = len(out)
    for row in range(last):
        share = row / last
        for node in range(rest.shape[1]):
            out[row, node] = rest[row, node] - share * (rest[last, node] - rest[0, node])


@kernel
def _interpolate(periodic: Floats, ramp: Floats, places: Floats, weights: Floats, out: Floats) -> None:
    """ramp x place + the local polynomial through `periodic`, at places counted in samples."""
    samples = len(periodic)
    for row in range(len(places)):
        place = places[row]
        cell = int(place)
        for tap in range(_TAPS):
            weight = 0.0
            for power in range(_TAPS - 1, -1, -1):
                weight = weight * (place - cell - 0.5) + _TAP_WEIGHTS[power, tap]
            weights[tap] = weight
        target = out[row]
        for node in range(len(ramp)):
            target[node] = ramp[node] * place
        for tap in range(0, _TAPS, 2):
            first = periodic[(cell + _TAP_PLACES[tap] + samples) % samples]
            second = periodic[(cell + _TAP_PLACES[tap + 1] + samples) % samples]
            first_weight, second_weight = weights[tap], weights[tap + 1]
            for node in range(len(ramp)):
                target[node] += first_weight * first[node] + second_weight * second[node]
