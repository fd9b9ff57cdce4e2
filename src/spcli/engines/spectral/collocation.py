"""Chebyshev collocation in one square-root factor."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spcli.market.model import Factor
from spcli.support.arrays import Floats

FEW_NODES = 14
OVERSAMPLING = 3


def gauss_jacobi(count: int, alpha: float, beta: float) -> tuple[Floats, Floats]:
    """Points, and weights that add up to 1, for (1 - t)^alpha (1 + t)^beta on [-1, 1], by Golub and Welsch.

    scipy.special has this too, and takes a tenth of a whole pricing run to import.
    """
    if min(abs(alpha + beta), abs(alpha + beta + 1)) < 1e-7:
        beta += 1e-6  # the first terms would be 0 / 0
    order = np.arange(count)
    twice = 2 * order + alpha + beta
    centres = (beta**2 - alpha**2) / (twice * (twice + 2))
    order, twice = order[1:], twice[1:]
    sides = 4 * order * (order + alpha) * (order + beta) * (order + alpha + beta) / (twice**2 * (twice**2 - 1))
    points, vectors = np.linalg.eigh(np.diag(centres) + np.diag(np.sqrt(sides), -1))
    return points, vectors[0] ** 2


@dataclass(frozen=True)
class Axis:
    """`size` nodes on [low, high], Chebyshev points in log(z + offset): a small offset crowds them at `low`."""

    factor: Factor
    low: float
    high: float
    offset: float
    size: int

    @cached_property
    def _points(self) -> Floats:
        return np.array([(1 - math.cos(angle)) / 2 for angle in np.linspace(0, np.pi, self.size)])

    @cached_property
    def _barycentric(self) -> Floats:
        weights = np.where(np.arange(self.size) % 2, -1.0, 1.0)
        weights[[0, -1]] /= 2
        return weights

    @cached_property
    def _stretch(self) -> float:
        return float(np.log1p((self.high - self.low) / (self.low + self.offset)))

    @cached_property
    def nodes(self) -> Floats:
        return self.low + (self.low + self.offset) * np.expm1(self._stretch * self._points)

    @cached_property
    def derivative(self) -> Floats:
        """Takes values at the nodes to their derivative there."""
        if self.size == 1:
            return np.zeros((1, 1))
        gaps = self._points[:, None] - self._points + np.eye(self.size)
        matrix = self._barycentric / self._barycentric[:, None] / gaps
        matrix -= np.diag(matrix.sum(axis=1))
        return matrix / (self._stretch * (self.nodes + self.offset))[:, None]

    @cached_property
    def generator(self) -> Floats:
        """The factor's drift and diffusion. No end has a boundary condition.

        On a few nodes the equation can hold at a cut end too, which is the most accurate choice. On many that
        is unstable, and the second derivative is dropped there.
        """
        drift = (self.factor.kappa * (self.factor.theta - self.nodes))[:, None] * self.derivative
        diffusion = (self.factor.sigma**2 * self.nodes / 2)[:, None] * (self.derivative @ self.derivative)
        if self.size > FEW_NODES or np.linalg.eigvals(drift + diffusion).real.max() > 1e-6:
            diffusion[[0, -1]] = 0
        return drift + diffusion

    @cached_property
    def times_root(self) -> Floats:
        """Multiplies by sqrt(z).

        Next to zero no polynomial follows sqrt(z), and node values would converge only as a low power of the
        size. The product is projected instead, under the factor's own density there, z^(Feller ratio - 1),
        so that what is lost averages out.
        """
        if self.low > 0 or not self.factor.is_random:
            return np.diag(np.sqrt(self.nodes))
        ratio = min(max(self.factor.feller_ratio, 0.01), 3)
        points, weights = gauss_jacobi(2 * self.size + 10, 0, 2 * ratio - 1)
        values = self.offset * np.expm1(self._stretch * ((points + 1) / 2) ** 2)
        weighted = np.sqrt(weights)[:, None] * self.basis(values)
        return np.asarray(np.linalg.lstsq(weighted, np.sqrt(values)[:, None] * weighted)[0], float)

    @cached_property
    def oversampling(self) -> tuple[Floats, Floats]:
        """(up, down): rows of node values times `up` are values at more points; times `down`, their projection.

        A kink between nodes gives an error that falls slowly and erratically. Taken on the finer points and
        projected under the factor's density, most of it averages out.
        """
        ratio = min(max(self.factor.feller_ratio, 0.05), 1) if self.low == 0 else 0.5
        points, weights = gauss_jacobi(OVERSAMPLING * self.size, -0.5, ratio - 1)
        basis = self.basis(self.low + (self.low + self.offset) * np.expm1(self._stretch * (points + 1) / 2))
        down = np.linalg.pinv(np.sqrt(weights)[:, None] * basis) * np.sqrt(weights)
        return basis.T.copy(), down.T.copy()

    def basis(self, values: Floats) -> Floats:
        """Rows of weights that interpolate the nodes at `values`, which are first moved into the range."""
        if self.size == 1:
            return np.ones((len(values), 1))
        inside = np.clip(values, self.low, self.high)
        gaps = np.log1p((inside - self.low) / (self.low + self.offset))[:, None] / self._stretch - self._points
        terms = self._barycentric / np.where(gaps == 0, 1e-100, gaps)
        return terms / terms.sum(axis=1, keepdims=True)
