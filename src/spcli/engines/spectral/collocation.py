"""Chebyshev collocation in one square-root factor."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from spcli.market.model import Factor
from spcli.support.arrays import Floats

# Up to so many nodes the equation can hold at a cut end too; on more that is unstable.
FEW_NODES = 14
# A solution that grows by no more than this a year is stable but for rounding.
ROUNDING_GROWTH = 1e-6
# A `width` at which the nodes crowd nowhere.
UNFOCUSED = 1e3
# The quadrature needs a density that can be integrated, which a factor that stays at zero has not.
LEAST_FELLER_RATIO = 0.002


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
    """`size` nodes on [low, high]: Chebyshev points in asinh(s / width), s = log((z + offset) / (focus + offset)).

    A small offset crowds them at `low`, and a small width round `focus`.
    """

    factor: Factor
    low: float
    high: float
    offset: float
    size: int
    points: int
    """How many points a maximum is taken on, before it is projected back on the nodes."""
    has_sharp_kinks: bool = False
    """If so they are corrected along it. Between close dates the value curves into a kink, and that would bias it."""
    focus: float = 0.0
    width: float = UNFOCUSED

    @cached_property
    def _chebyshev(self) -> Floats:
        return np.array([(1 - math.cos(angle)) / 2 for angle in np.linspace(0, np.pi, self.size)])

    @cached_property
    def _barycentric(self) -> Floats:
        weights = np.where(np.arange(self.size) % 2, -1.0, 1.0)
        weights[[0, -1]] /= 2
        return weights

    def _angle(self, values: ArrayLike) -> Floats:
        return np.arcsinh(np.log1p((np.asarray(values) - self.focus) / (self.focus + self.offset)) / self.width)

    @cached_property
    def _angles(self) -> tuple[float, float]:
        """That of `low`, and from there to `high`."""
        return float(self._angle(self.low)), float(self._angle(self.high) - self._angle(self.low))

    def _values(self, points: Floats) -> Floats:
        """The factor at points of [0, 1]."""
        first, span = self._angles
        values = self.focus + (self.focus + self.offset) * np.expm1(self.width * np.sinh(first + span * points))
        return np.clip(values, self.low, self.high)

    @cached_property
    def nodes(self) -> Floats:
        return self._values(self._chebyshev)

    @cached_property
    def derivative(self) -> Floats:
        """Takes values at the nodes to their derivative there."""
        if self.size == 1:
            return np.zeros((1, 1))
        gaps = self._chebyshev[:, None] - self._chebyshev + np.eye(self.size)
        matrix = self._barycentric / self._barycentric[:, None] / gaps
        matrix -= np.diag(matrix.sum(axis=1))
        first, span = self._angles
        return (
            matrix / (span * self.width * np.cosh(first + span * self._chebyshev) * (self.nodes + self.offset))[:, None]
        )

    @cached_property
    def generator(self) -> Floats:
        """The factor's drift and diffusion. No end has a boundary condition.

        On a few nodes the equation can hold at a cut end too, which is the most accurate choice. On many that
        is unstable, and an end takes the second derivative of the node beside it.
        """
        drift = (self.factor.kappa * (self.factor.theta - self.nodes))[:, None] * self.derivative
        spread, second = (self.factor.sigma**2 * self.nodes / 2)[:, None], self.derivative @ self.derivative
        if self.size > FEW_NODES or np.linalg.eigvals(drift + spread * second).real.max() > ROUNDING_GROWTH:
            second[[0, -1]] = second[[1, -2]]
        return drift + spread * second

    @cached_property
    def times_root(self) -> Floats:
        """Multiplies by sqrt(z).

        Next to zero no polynomial follows sqrt(z), and node values would converge only as a low power of the
        size. The product is projected instead, under the factor's own density there, z^(Feller ratio - 1),
        so that what is lost averages out.
        """
        if self.low > 0 or not self.factor.is_random:
            return np.diag(np.sqrt(self.nodes))
        ratio = min(max(self.factor.feller_ratio, LEAST_FELLER_RATIO), 3)
        points, weights = gauss_jacobi(2 * self.size + 10, 0, 2 * ratio - 1)
        values = self._values(((points + 1) / 2) ** 2)
        weighted = np.sqrt(weights)[:, None] * self.basis(values)
        return np.asarray(np.linalg.lstsq(weighted, np.sqrt(values)[:, None] * weighted)[0], float)

    @cached_property
    def oversampling(self) -> tuple[Floats, Floats]:
        """(up, down): rows of node values times `up` are values at more points; times `down`, their projection.

        A kink between nodes gives an error that falls slowly and erratically. Taken on the finer points and
        projected under the factor's density, most of it averages out.
        """
        ratio = min(max(self.factor.feller_ratio, LEAST_FELLER_RATIO), 1) if self.low == 0 else 0.5
        points, weights = gauss_jacobi(self.points, -0.5, ratio - 1)
        basis = self.basis(self._values((points + 1) / 2))
        down = np.linalg.pinv(np.sqrt(weights)[:, None] * basis) * np.sqrt(weights)
        return basis.T.copy(), down.T.copy()

    @cached_property
    def resampling(self) -> tuple[Floats, Floats]:
        """`oversampling` for columns of values, or none on an axis with no more points than nodes."""
        if self.points == self.size:
            return np.eye(self.size), np.eye(self.size)
        return self.oversampling[0].T, self.oversampling[1].T

    def basis(self, values: Floats) -> Floats:
        """Rows of weights that interpolate the nodes at `values`, which are first moved into the range."""
        if self.size == 1:
            return np.ones((len(values), 1))
        inside = np.clip(values, self.low, self.high)
        gaps = (self._angle(inside)[:, None] - self._angles[0]) / self._angles[1] - self._chebyshev
        terms = self._barycentric / np.where(gaps == 0, 1e-100, gaps)
        return terms / terms.sum(axis=1, keepdims=True)
