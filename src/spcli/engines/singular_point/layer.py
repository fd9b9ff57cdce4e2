"""The value functions of one time level."""

from typing import NamedTuple

import numpy as np

from spcli.support.arrays import Floats, Ints


class Layer(NamedTuple):
    """A piecewise cubic in the fund F for each joint node, stored end to end.

    Node n owns rows starts[n] to starts[n] + counts[n]. Row i is sum_k coefficients[i, k] F^k from knots[i] up to
    the next knot; the first knot is 0, and the last row is affine and has no end. Monomials make a branch
    F -> M F a scaling of four numbers.
    """

    starts: Ints
    counts: Ints
    knots: Floats
    coefficients: Floats
    errors: Floats
    """(a, b) by node: the function is within a + b F of the unpruned chain's at every F."""


def empty_layer(nodes: int, rows: int) -> Layer:
    by_node = np.empty((2, nodes), np.int64)
    return Layer(by_node[0], by_node[1], np.empty(rows), np.empty((rows, 4)), np.empty((nodes, 2)))


def payoff_layer(nodes: int, fraction: float, floor: float) -> Layer:
    """max(fraction x F, floor) at every node."""
    knots = np.array([0.0, floor / fraction if fraction > 0 else 0.0])
    coefficients = np.array([[floor, 0.0, 0, 0], [0, fraction, 0, 0]])
    first, count = (0, 1) if fraction == 0 else (0, 2) if floor > 0 else (1, 1)
    return Layer(np.full(nodes, first), np.full(nodes, count), knots, coefficients, np.zeros((nodes, 2)))


def at_zero(layer: Layer) -> Layer:
    """Each node's value at a fund of 0, as a constant."""
    nodes, levels = np.arange(len(layer.counts)), layer.coefficients[layer.starts] * [1, 0, 0, 0]
    return Layer(nodes, np.ones_like(nodes), np.zeros(len(nodes)), levels, layer.errors * [1, 0])


def compacted(layer: Layer) -> Layer:
    """A copy without the gaps left for growth."""
    starts = np.cumsum(layer.counts) - layer.counts
    rows = np.repeat(layer.starts - starts, layer.counts) + np.arange(layer.counts.sum())
    return Layer(starts, layer.counts.copy(), layer.knots[rows], layer.coefficients[rows], layer.errors.copy())
