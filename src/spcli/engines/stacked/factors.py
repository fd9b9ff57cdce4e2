"""A square-root factor on the few nodes that matter to a value seen from today.

The nodes are the Gauss points of the factor's own law up to a horizon, and operators are projected under that law
(Galerkin). Today's value is then right to about twice the order of an interpolation, so four or five nodes do.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from spcli.market.model import Factor, decay_integral
from spcli.support.arrays import Floats


class Law(NamedTuple):
    """The factor's laws at these shares of the horizon, mixed evenly."""

    times: tuple[float, ...]
    discounted: tuple[float, ...]
    """Each is weighted by a bond for the horizon, to this power."""
    offset: float
    """Polynomials are in log(factor + this many times its mean)."""


VARIANCE_LAW = Law((0.2, 0.45, 0.7, 1.0), (0, 0, 0, 0), offset=2.2)
# At a near date the exercise boundary is sharp in the rate, so the nodes lie close.
NEAR_RATE_LAW = Law((0.4, 0.7), (0, 0), offset=3.0)
# A far strike is worth most where rates have been low, so the nodes reach down to those.
FAR_RATE_LAW = Law((0.7, 1.1), (0, 1), offset=3.0)
_POINTS_PER_LAW = 300
# A factor that barely moves is given this relative deviation, so that its nodes stay apart.
_LEAST_DEVIATION = 0.01


@dataclass(frozen=True, eq=False)
class Nodes:
    """Matrices act on a function's values at the nodes."""

    factor: Factor
    points: Floats
    """With `weights`, a fine quadrature of the law."""
    weights: Floats
    offset: float
    logs: Floats
    """The nodes, as log(factor + offset)."""

    @property
    def size(self) -> int:
        return len(self.logs)

    @property
    def values(self) -> Floats:
        return np.exp(self.logs) - self.offset

    def basis(self, values: Floats) -> Floats:
        """Rows of weights that interpolate the nodes at `values`."""
        ratios = (np.log(values + self.offset)[:, None, None] - self.logs) / self._gaps
        return np.asarray(np.where(np.eye(self.size, dtype=bool), 1.0, ratios).prod(axis=2))

    def slopes(self, values: Floats) -> Floats:
        """The same for the derivative."""
        return self.basis(values) @ self._log_derivative / (values + self.offset)[:, None]

    def times(self, power: float) -> Floats:
        """f -> z^power f."""
        return self._projection @ (self.points[:, None] ** power * self._at_points)

    def noise(self, power: float) -> Floats:
        """f -> sigma z^power f'."""
        return self._projection @ (self.factor.sigma * self.points[:, None] ** power * self._slopes_at_points)

    def through(self, count: int) -> tuple[Floats, Floats]:
        """(up, down): to the values at so many points, and from those to their projection.

        The points lie evenly among the nodes. A Gauss rule would spend half of them in the tails, where no kink counts.
        """
        if self.size == 1:
            return np.ones((1, 1)), np.ones((1, 1))
        lowest = max(1.5 * self.logs[0] - 0.5 * self.logs[1], np.log(self.offset))
        known = [lowest, *self.logs, 1.5 * self.logs[-1] - 0.5 * self.logs[-2]]
        logs = np.interp(np.linspace(0, self.size, count), [0, *np.arange(0.5, self.size), self.size], known)
        of_law = np.log(self.points + self.offset)
        weights = np.array([self.weights @ np.interp(of_law, logs, hat) for hat in np.eye(count)])
        up = self.basis(np.exp(logs) - self.offset)
        return up, np.asarray(np.linalg.solve(up.T * weights @ up, up.T * weights), float)

    @cached_property
    def generator(self) -> Floats:
        factor, points, first = self.factor, self.points[:, None], self._slopes_at_points
        second = (first @ self._log_derivative - first) / (points + self.offset)
        moved = factor.kappa * (factor.theta - points) * first + factor.sigma**2 / 2 * points * second
        return np.asarray(self._projection @ moved)

    @cached_property
    def _gaps(self) -> Floats:
        return self.logs[:, None] - self.logs + np.eye(self.size)

    @cached_property
    def _log_derivative(self) -> Floats:
        products = self._gaps.prod(axis=1)
        matrix = products[:, None] / products / self._gaps
        return np.asarray(matrix - np.diag(matrix.sum(axis=1)))

    @cached_property
    def _at_points(self) -> Floats:
        return self.basis(self.points)

    @cached_property
    def _slopes_at_points(self) -> Floats:
        return self.slopes(self.points)

    @cached_property
    def _projection(self) -> Floats:
        """The nodes' Lagrange polynomials are orthogonal under the law."""
        weighted = self._at_points.T * self.weights
        return np.asarray(weighted / weighted.sum(axis=1, keepdims=True))


@lru_cache(maxsize=256)
def nodes_for(factor: Factor, horizon: float, size: int, law: Law) -> Nodes:
    """A factor that stays where it starts gets one node."""
    times = horizon * np.array(law.times)
    means, variances = factor.mean(times), factor.variance(times)
    if not variances.any() and np.allclose(means, factor.start, rtol=1e-9, atol=0):
        return Nodes(factor, np.array([factor.start]), np.ones(1), 1.0, np.log([factor.start + 1.0]))
    means = np.maximum(means, 1e-3 * factor.start)
    variances = variances + (_LEAST_DEVIATION * means) ** 2 + (np.abs(means - factor.start) / 4) ** 2
    # Weighted by exp(-duration x factor), a gamma law only shrinks.
    shrink = 1 + variances / means * np.array(law.discounted) * float(decay_integral(factor.kappa, horizon))
    points, weights = map(np.concatenate, zip(*map(_gamma_law, means / shrink, variances / shrink**2), strict=True))
    weights /= weights.sum()
    offset = law.offset * float(weights @ points)
    return Nodes(factor, points, weights, offset, _gauss_points(np.log(points + offset), weights, size))


def _gamma_law(mean: float, variance: float) -> tuple[Floats, Floats]:
    """The trapezoid rule in the logarithm. The first point takes the mass below it."""
    shape = mean**2 / variance
    reach = 10 / np.sqrt(shape)
    logs = np.linspace(-min(reach + 10 / shape, 16), np.log1p(reach + 50 / shape), _POINTS_PER_LAW)
    weights = np.exp(shape * (logs - np.expm1(logs)))
    weights[0] /= -np.expm1(-shape * (logs[1] - logs[0]))
    return mean * np.exp(logs), weights / weights.sum()


def _gauss_points(points: Floats, weights: Floats, size: int) -> Floats:
    """By Lanczos's method."""
    basis = np.sqrt(weights)[:, None]
    for _ in range(size - 1):
        new = (points - weights @ points) * basis[:, -1]
        for _ in range(2):
            new -= basis @ (new @ basis)
        basis = np.column_stack([basis, new / np.linalg.norm(new)])
    return np.asarray(np.linalg.eigvalsh(basis.T @ (points[:, None] * basis)), float)
