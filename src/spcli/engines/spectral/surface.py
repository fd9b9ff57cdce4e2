"""A spectrum, read as a function of fund, variance and rate factor."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spcli.engines.base import Sensitivities, Side, Surface
from spcli.engines.spectral.collocation import Axis
from spcli.engines.spectral.fourier import at_places, sample_count
from spcli.engines.spectral.spectrum import Spectrum
from spcli.engines.spectral.stacks import Complexes
from spcli.support.arrays import Bools, Floats

# Points times nodes worked on at once.
_BATCH = 400_000
# Splines through so many samples a mode follow even the highest mode to four digits.
_SAMPLES_A_MODE = 6
# The share of a factor's range, in its square root, next to a cut end where values feel the cut.
_EDGE = 0.15


@dataclass(frozen=True, eq=False)
class SpectralSurface:
    """Smooth, so both sides of a point agree. Beyond `least_fund` and `most_fund` it goes on as a straight line."""

    spectrum: Spectrum
    least_fund: float
    most_fund: float

    def at(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike, side: Side = "right") -> Sensitivities:
        points = np.broadcast_arrays(*(np.asarray(z, dtype=float) for z in (fund, variance, rate)))
        funds, variances, rates = (values.ravel() for values in points)
        if len(funds) and (variances == variances[0]).all() and (rates == rates[0]).all():
            out = self._at_one_state(funds, variances[:1], rates[:1])
        else:
            out, batch = np.empty((5, len(funds))), max(1, _BATCH // self.spectrum.grid.nodes)
            for part in (slice(start, start + batch) for start in range(0, len(funds), batch)):
                out[:, part] = self._at_states(funds[part], variances[part], rates[part])
        return Sensitivities(*out.reshape(5, *points[0].shape))

    def on_grid(self, funds: Floats, variances: Floats, rates: Floats) -> Floats:
        grid = self.spectrum.grid
        by_node = self._values(*self._by_node(), funds).reshape(-1, grid.variance.size, grid.rate.size)
        return grid.variance.basis(variances) @ by_node @ grid.rate.basis(rates).T

    def resolves(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike) -> Bools:
        """An infinite fund asks about the factors alone."""
        grid, funds = self.spectrum.grid, np.asarray(fund)
        readable = (funds >= self.least_fund) & ((funds <= self.most_fund * (1 + 1e-9)) | np.isinf(funds))
        return np.asarray(readable & _inside(grid.variance, variance) & _inside(grid.rate, rate))

    def _by_node(self) -> tuple[Complexes, Floats]:
        nodes = self.spectrum.grid.nodes
        return self.spectrum.modes.reshape(-1, nodes), np.broadcast_to(self.spectrum.slope, nodes)

    def _at_one_state(self, funds: Floats, variance: Floats, rate: Floats) -> Floats:
        """For a book of policies: the factors are summed out once, and not again for each fund."""
        grid, (modes, slopes) = self.spectrum.grid, self._by_node()
        (row,), (column,) = grid.variance.basis(variance), grid.rate.basis(rate)
        pairs = (row, column), (row @ grid.variance.derivative, column), (row, column @ grid.rate.derivative)
        weights = np.array([np.outer(*pair).ravel() for pair in pairs]).T
        # The slope's common part is kept out of the derivatives, where a large fund would magnify its rounding.
        modes, slopes = modes @ weights, (slopes - slopes[0]) @ weights + [slopes[0], 0, 0]
        value, vega, rho = self._values(modes, slopes, funds).T
        delta, gamma = self._derivatives(modes[:, :1], slopes[:1], funds)
        return np.array([value, delta[:, 0], gamma[:, 0], vega, rho])

    def _at_states(self, funds: Floats, variances: Floats, rates: Floats) -> Floats:
        grid, (modes, slopes) = self.spectrum.grid, self._by_node()
        value, delta, gamma = (
            by_node.reshape(-1, grid.variance.size, grid.rate.size)
            for by_node in (self._values(modes, slopes - slopes[0], funds), *self._derivatives(modes, slopes, funds))
        )
        rows, columns = grid.variance.basis(variances), grid.rate.basis(rates)
        terms = (
            (rows, value, columns),
            (rows, delta, columns),
            (rows, gamma, columns),
            (rows @ grid.variance.derivative, value, columns),
            (rows, value, columns @ grid.rate.derivative),
        )
        out = np.array([(left[:, None] @ values @ right[:, :, None]).ravel() for left, values, right in terms])
        out[0] += slopes[0] * funds
        return out

    def _values(self, modes: Complexes, slopes: Floats, funds: Floats) -> Floats:
        """(funds, columns), for any columns of modes."""
        anchors = np.clip(funds, self.least_fund, self.most_fund)
        values = self._read(modes, anchors) + np.outer(funds, slopes)
        if len(beyond := np.flatnonzero(anchors != funds)):
            ends = np.array([self.least_fund, self.most_fund])
            by_end = self._read(self._differentiated(modes), ends) / ends[:, None]
            distances = (funds - anchors)[beyond]
            values[beyond] += distances[:, None] * by_end[(distances > 0).astype(int)]
        return values

    def _derivatives(self, modes: Complexes, slopes: Floats, funds: Floats) -> tuple[Floats, Floats]:
        """Delta and Gamma, like `_values`."""
        anchors, once = np.clip(funds, self.least_fund, self.most_fund), self._differentiated(modes)
        first, second = np.hsplit(self._read(np.hstack([once, self._differentiated(once)]), anchors), 2)
        return first / anchors[:, None] + slopes, (second - first) * ((anchors == funds) / anchors**2)[:, None]

    def _differentiated(self, modes: Complexes) -> Complexes:
        """In the log fund: the ramp becomes a constant."""
        out = modes * (1j * np.append(self.spectrum.grid.frequencies, 0))[:, None]
        out[0] = modes[-1]
        return out

    def _read(self, modes: Complexes, funds: Floats) -> Floats:
        grid = self.spectrum.grid
        samples = sample_count(_SAMPLES_A_MODE * grid.modes)
        return at_places(modes, samples, grid.length, np.log(funds) - self.spectrum.origin)


@dataclass(frozen=True, eq=False)
class CorrectedSurface:
    """A surface, plus the difference of each pair of a finer and a coarser one."""

    base: Surface
    pairs: tuple[tuple[Surface, Surface], ...]

    def at(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike, side: Side = "right") -> Sensitivities:
        terms = [weight * np.array(each.at(fund, variance, rate)) for each, weight in self._terms()]
        return Sensitivities(*np.sum(terms, axis=0))

    def on_grid(self, funds: Floats, variances: Floats, rates: Floats) -> Floats:
        return np.asarray(sum(weight * each.on_grid(funds, variances, rates) for each, weight in self._terms()))

    def resolves(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike) -> Bools:
        return self.base.resolves(fund, variance, rate)

    def _terms(self) -> list[tuple[Surface, int]]:
        """Each surface once: the coarser ones are mostly the base itself."""
        weights = Counter({self.base: 1})
        for finer, coarser in self.pairs:
            weights.update({finer: 1, coarser: -1})
        return [(surface, weight) for surface, weight in weights.items() if weight]


def _inside(axis: Axis, values: ArrayLike) -> Bools:
    roots, low, high = np.sqrt(np.asarray(values, dtype=float)), np.sqrt(axis.low), np.sqrt(axis.high)
    margin = _EDGE * (high - low) if axis.factor.is_random else -1e-12
    return (roots >= (low + margin if low > 0 else 0)) & (roots <= high - margin)
