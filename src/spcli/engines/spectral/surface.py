"""A spectrum, read as a function of fund, variance and rate factor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from spcli.engines.base import Sensitivities, Side
from spcli.engines.spectral.collocation import Axis
from spcli.engines.spectral.evolution import Complexes
from spcli.engines.spectral.spectrum import Spectrum
from spcli.support.arrays import Bools, Floats

# Points times modes worked on at once.
_BATCH = 200_000
# The share of a factor's range, in its square root, next to a cut end where values feel the cut.
_EDGE = 0.25


@dataclass(frozen=True, eq=False)
class SpectralSurface:
    """Smooth, so both sides of a point agree. Below `least_fund` it goes on as a straight line."""

    spectrum: Spectrum
    least_fund: float

    @cached_property
    def _slope(self) -> float:
        return float(np.ravel(self.spectrum.slope)[0])

    @cached_property
    def _modes(self) -> Complexes:
        """The spectrum's, and last what its slope has beyond `_slope` at each node."""
        modes = self.spectrum.modes
        extra = np.broadcast_to(self.spectrum.slope - self._slope, modes[0].size)
        return np.concatenate([modes, extra.reshape(1, *modes[0].shape)])

    def at(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike, side: Side = "right") -> Sensitivities:
        points = np.broadcast_arrays(*(np.asarray(z, dtype=float) for z in (fund, variance, rate)))
        funds, variances, rates = (values.ravel() for values in points)
        grid, out = self.spectrum.grid, np.empty((5, len(funds)))
        by_node = self._modes.reshape(-1, grid.nodes)
        state = np.array([variances[:1], rates[:1]])
        if len(funds) > 1 and (variances == state[0]).all() and (rates == state[1]).all():
            return self._at_one_state(points[0], *state)
        batch = max(1, _BATCH // max(grid.modes, grid.nodes))
        for start in range(0, len(funds), batch):
            part = slice(start, start + batch)
            value, delta, gamma = (
                (waves @ by_node).real.reshape(-1, grid.variance.size, grid.rate.size)
                for waves in self._waves(funds[part])
            )
            rows, columns = grid.variance.basis(variances[part]), grid.rate.basis(rates[part])
            terms = (
                (rows, value, columns),
                (rows, delta, columns),
                (rows, gamma, columns),
                (rows @ grid.variance.derivative, value, columns),
                (rows, value, columns @ grid.rate.derivative),
            )
            out[:, part] = [(left[:, None] @ values @ right[:, :, None]).ravel() for left, values, right in terms]
        out[0] += self._slope * funds
        out[1] += self._slope
        return Sensitivities(*out.reshape(5, *points[0].shape))

    def _at_one_state(self, funds: Floats, variance: Floats, rate: Floats) -> Sensitivities:
        """For a book of policies: the factors are summed out once, and not again for each fund."""
        grid, modes = self.spectrum.grid, self._modes
        (row,), (column,) = grid.variance.basis(variance), grid.rate.basis(rate)
        level = row @ modes @ column
        across = (row @ grid.variance.derivative) @ modes @ column, row @ modes @ (column @ grid.rate.derivative)
        parts = []
        for part in np.array_split(funds.ravel(), -(-funds.size * grid.modes // _BATCH)):
            value, delta, gamma = self._waves(part)
            parts.append(np.real([value @ level, delta @ level, gamma @ level, value @ across[0], value @ across[1]]))
        out = np.concatenate(parts, axis=1).reshape(5, *funds.shape)
        out[0] += self._slope * funds
        out[1] += self._slope
        return Sensitivities(*out)

    def on_grid(self, funds: Floats, variances: Floats, rates: Floats) -> Floats:
        grid = self.spectrum.grid
        by_node = (self._waves(funds)[0] @ self._modes.reshape(-1, grid.nodes)).real
        by_node = by_node.reshape(-1, grid.variance.size, grid.rate.size)
        rest = grid.variance.basis(variances) @ by_node @ grid.rate.basis(rates).T
        return rest + self._slope * funds[:, None, None]

    def resolves(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike) -> Bools:
        grid = self.spectrum.grid
        return (np.asarray(fund) >= self.least_fund) & _inside(grid.variance, variance) & _inside(grid.rate, rate)

    def _waves(self, funds: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """Rows that take the modes to the rest's value, Delta and Gamma at each fund."""
        grid, anchors = self.spectrum.grid, np.maximum(funds, self.least_fund)[:, None]
        logs = np.log(anchors) - self.spectrum.origin
        inside, turns = np.clip(logs, 0, grid.length), 1j * grid.frequencies
        waves = np.exp(inside * turns) * np.where(turns == 0, 1, 2)
        first = np.hstack([waves * turns, np.ones_like(logs)]) * (logs == inside)
        second = np.hstack([waves * turns**2, np.zeros_like(logs)]) * (logs == inside)
        value = np.hstack([waves, inside]) + first * (np.minimum(funds[:, None] / anchors, 1) - 1)
        gamma = (second - first) / anchors**2 * (funds[:, None] >= anchors)
        ones = np.ones_like(logs)
        return np.hstack([value, funds[:, None]]), np.hstack([first / anchors, ones]), np.hstack([gamma, 0 * ones])


def _inside(axis: Axis, values: ArrayLike) -> Bools:
    roots, low, high = np.sqrt(np.asarray(values, dtype=float)), np.sqrt(axis.low), np.sqrt(axis.high)
    margin = _EDGE * (high - low) if axis.factor.is_random else -1e-12
    return (roots >= (low + margin if low > 0 else 0)) & (roots <= high - margin)
