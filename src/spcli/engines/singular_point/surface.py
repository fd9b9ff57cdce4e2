"""A layer of piecewise cubics, read as a function of fund, variance and rate factor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from spcli.engines.base import Sensitivities, Side
from spcli.engines.singular_point.layer import Layer
from spcli.support.arrays import Bools, Floats, Ints
from spcli.support.jit import kernel

GAMMA_REACH = 0.03


@dataclass(frozen=True, eq=False)
class LatticeSurface:
    """Exact in the fund at each node, and interpolated between nodes."""

    layer: Layer
    variances: Floats
    rates: Floats
    resolved: Bools
    gamma_reach: float = GAMMA_REACH
    """Gamma is the change in Delta over this share of the fund, either way."""

    def at(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike, side: Side = "right") -> Sensitivities:
        funds, variances, rates = np.broadcast_arrays(*(np.asarray(z, dtype=float) for z in (fund, variance, rate)))
        rows, along_variance, across_variance = _blend(self.variances, variances.ravel())
        columns, along_rate, across_rate = _blend(self.rates, rates.ravel())
        nodes = rows[:, :, None] * len(self.rates) + columns[:, None, :]
        own = self._at_nodes(nodes, funds.reshape(-1, 1, 1), side)

        # Pruning bounds values, and leaves a piece's own curvature rough; across a few pieces it is steady.
        reach = self.gamma_reach * funds.reshape(-1, 1, 1)
        above, below = (self._at_nodes(nodes, funds.reshape(-1, 1, 1) + step, side)[1] for step in (reach, -reach))
        values = [*own, (above - below) / np.maximum(2 * reach, 1e-300)]

        def mix(derivative: int, by_variance: Floats, by_rate: Floats) -> Floats:
            return np.einsum("njk,nj,nk->n", values[derivative], by_variance, by_rate).reshape(funds.shape)

        return Sensitivities(
            value=mix(0, along_variance, along_rate),
            delta=mix(1, along_variance, along_rate),
            gamma=mix(2, along_variance, along_rate),
            vega=mix(0, across_variance, along_rate),
            rho=mix(0, along_variance, across_rate),
        )

    def on_grid(self, funds: Floats, variances: Floats, rates: Floats) -> Floats:
        nodes = np.arange(len(self.layer.counts)).reshape(len(self.variances), len(self.rates), 1)
        values = self._at_nodes(nodes, funds, "right")[0].transpose(2, 0, 1)
        return _blend_matrix(self.variances, variances) @ values @ _blend_matrix(self.rates, rates).T

    def resolves(self, fund: ArrayLike, variance: ArrayLike, rate: ArrayLike) -> Bools:
        _, variances, rates = np.broadcast_arrays(fund, variance, rate)
        row, variance_inside = _nearest(self.variances, variances)
        column, rate_inside = _nearest(self.rates, rates)
        return self.resolved[row * len(self.rates) + column] & variance_inside & rate_inside

    def _at_nodes(self, nodes: Ints, funds: Floats, side: Side) -> Floats:
        """Value and Delta, stacked, for each pair of node and fund."""
        nodes, funds = np.broadcast_arrays(nodes, funds)
        out = np.empty((2, nodes.size))
        evaluate(self.layer, nodes.flatten(), funds.flatten(), side == "left", out)
        return out.reshape(2, *nodes.shape)


@kernel
def evaluate(layer: Layer, nodes: Ints, funds: Floats, from_left: bool, out: Floats) -> None:
    for point in range(len(nodes)):
        fund = funds[point]
        # A fund within rounding of a knot is on it.
        probe = fund * (1 - 1e-11 if from_left else 1 + 1e-11)
        row = layer.starts[nodes[point]]
        end = row + layer.counts[nodes[point]]
        while end - row > 1:
            middle = (row + end) // 2
            if layer.knots[middle] <= probe:
                row = middle
            else:
                end = middle
        c = layer.coefficients
        out[0, point] = c[row, 0] + fund * (c[row, 1] + fund * (c[row, 2] + fund * c[row, 3]))
        out[1, point] = c[row, 1] + fund * (2 * c[row, 2] + 3 * fund * c[row, 3])


def _nearest(nodes: Floats, points: Floats) -> tuple[Ints, Bools]:
    inside = (points >= nodes[0] * (1 - 1e-9) - 1e-12) & (points <= nodes[-1] * (1 + 1e-9) + 1e-12)
    return np.searchsorted((nodes[1:] + nodes[:-1]) / 2, points), inside


def _blend(nodes: Floats, points: Floats) -> tuple[Ints, Floats, Floats]:
    """For each point, four nodes and their weights for the value and for its derivative.

    The interpolant is the Hermite cubic whose slope at a node is that of the parabola through its neighbours.
    """
    if len(nodes) == 1:
        return np.zeros((len(points), 1), np.int64), np.ones((len(points), 1)), np.zeros((len(points), 1))
    identity = np.eye(len(nodes))
    slopes = np.asarray(np.gradient(identity, nodes, axis=0, edge_order=2 if len(nodes) > 2 else 1))
    inside = np.clip(points, nodes[0], nodes[-1])
    left = np.clip(np.searchsorted(nodes, inside, side="right") - 1, 0, len(nodes) - 2)[:, None]
    size = min(4, len(nodes))
    used = np.clip(left - 1, 0, len(nodes) - size) + np.arange(size)
    width = nodes[left + 1] - nodes[left]
    t = (inside[:, None] - nodes[left]) / width
    rise = identity[left + 1, used] - identity[left, used]
    start, end = width * slopes[left, used] - rise, width * slopes[left + 1, used] - rise
    values = identity[left, used] + t * rise + t * (1 - t) * ((1 - t) * start - t * end)
    return used, values, (rise + (1 - t) * (1 - 3 * t) * start - t * (2 - 3 * t) * end) / width


def _blend_matrix(nodes: Floats, points: Floats) -> Floats:
    used, weights, _ = _blend(nodes, points)
    matrix = np.zeros((len(points), len(nodes)))
    np.put_along_axis(matrix, used, weights, axis=1)
    return matrix
