"""Exact arithmetic on a layer's piecewise cubics, node by node. Nothing is pruned here.

Each kernel fills `out`, and returns False if that has too few rows. It works on one node at a time in `buffers`,
whose rows are (knot, four coefficients).
"""

import math

from spcli.engines.singular_point.layer import Layer
from spcli.support.arrays import Floats
from spcli.support.jit import inlined, kernel, subroutine

Cubic = tuple[float, float, float, float]


@inlined
def _value(cubic: Cubic, fund: float) -> float:
    return cubic[0] + fund * (cubic[1] + fund * (cubic[2] + fund * cubic[3]))


@inlined
def cubic_at(pieces: Floats, row: int) -> Cubic:
    return pieces[row, 1], pieces[row, 2], pieces[row, 3], pieces[row, 4]


@subroutine
def append_piece(pieces: Floats, count: int, knot: float, cubic: Cubic) -> int:
    """Add the piece (knot, coefficients), unless it only continues the last; return the new count."""
    if count > 0 and knot <= pieces[count - 1, 0]:
        count, knot = count - 1, pieces[count - 1, 0]
    if count > 0 and cubic_at(pieces, count - 1) == cubic:
        return count
    pieces[count, 0] = knot
    pieces[count, 1], pieces[count, 2], pieces[count, 3], pieces[count, 4] = cubic
    return count + 1


@inlined
def _turning_points(cubic: Cubic, left: float, right: float) -> tuple[float, float]:
    """Two points in [left, right] that split it into parts where the cubic is monotone."""
    a, b, c = 3 * cubic[3], 2 * cubic[2], cubic[1]
    discriminant = b * b - 4 * a * c
    if discriminant <= 0:
        return left, left
    pivot = -(b + math.copysign(math.sqrt(discriminant), b)) / 2
    one, other = c / pivot, pivot / a if a != 0 else left
    return min(max(min(one, other), left), right), min(max(max(one, other), left), right)


@subroutine
def _raise_to_line(source: Floats, count: int, level: float, slope: float, out: Floats) -> int:
    """max(source, level + slope F), with a knot at each crossing; return the number of pieces."""
    line, written = (level, slope, 0.0, 0.0), 0
    for piece in range(count):
        cubic, left = cubic_at(source, piece), source[piece, 0]
        gap = (cubic[0] - level, cubic[1] - slope, cubic[2], cubic[3])
        if piece == count - 1:
            above = _value(gap, left) > 0
            written = append_piece(out, written, left, cubic if above else line)
            # Slopes equal but for rounding would cross at an absurd fund.
            if abs(gap[1]) > 1e-12 and (gap[1] > 0) != above:
                written = append_piece(out, written, -gap[0] / gap[1], line if above else cubic)
            break
        right = source[piece + 1, 0]
        low, high = _turning_points(gap, left, right)
        above = _value(gap, left) > 0
        written = append_piece(out, written, left, cubic if above else line)
        for end in (low, high, right):
            if (_value(gap, end) > 0) != above:
                crossing = end
                for _ in range(64):
                    middle = (left + crossing) / 2
                    if (_value(gap, middle) > 0) == above:
                        left = middle
                    else:
                        crossing = middle
                above = not above
                written = append_piece(out, written, crossing, cubic if above else line)
            left = end
    return written


@subroutine
def _combine(
    first: Floats, first_count: int, first_weight: float, second: Floats, second_count: int, out: Floats
) -> int:
    """first_weight x first + second; return the number of pieces."""
    i = j = written = 0
    while True:
        a, b, w = cubic_at(first, i), cubic_at(second, j), first_weight
        both = (w * a[0] + b[0], w * a[1] + b[1], w * a[2] + b[2], w * a[3] + b[3])
        written = append_piece(out, written, max(first[i, 0], second[j, 0]), both)
        if i + 1 < first_count and (j + 1 == second_count or first[i + 1, 0] <= second[j + 1, 0]):
            i += 1
        elif j + 1 < second_count:
            j += 1
        else:
            return written


@inlined
def read_mapped(layer: Layer, node: int, weight: float, growth: float, shift: float, less: float, out: Floats) -> int:
    """weight x f(growth x F + shift) - less, for the node's function f; return the number of pieces."""
    written = 0
    for row in range(layer.starts[node], layer.starts[node] + layer.counts[node]):
        c = layer.coefficients
        cubic = (c[row, 0], c[row, 1], c[row, 2], c[row, 3])
        moved = (
            weight * _value(cubic, shift) - less,
            weight * growth * (cubic[1] + shift * (2 * cubic[2] + 3 * shift * cubic[3])),
            weight * growth * growth * (cubic[2] + 3 * shift * cubic[3]),
            weight * growth * growth * growth * cubic[3],
        )
        written = append_piece(out, written, max((layer.knots[row] - shift) / growth, 0.0), moved)
    return written


@inlined
def put_node(pieces: Floats, count: int, node: int, out: Layer) -> bool:
    """Make `pieces` the function of `node`, after that of the node before."""
    free = out.starts[node - 1] + out.counts[node - 1] if node else 0
    if free + count > len(out.knots):
        return False
    out.starts[node], out.counts[node] = free, count
    for piece in range(count):
        out.knots[free + piece] = pieces[piece, 0]
        for power in range(4):
            out.coefficients[free + piece, power] = pieces[piece, 1 + power]
    return True


@kernel
def fill_mapped(layer: Layer, weight: float, growth: float, shift: float, out: Layer, buffers: Floats) -> bool:
    """weight x f(max(growth x F + shift, 0))."""
    for node in range(len(out.counts)):
        emptied = 0
        if shift < 0:
            emptied = append_piece(
                buffers[0], 0, 0.0, (weight * layer.coefficients[layer.starts[node], 0], 0.0, 0.0, 0.0)
            )
        count = emptied + read_mapped(layer, node, weight, growth, shift, 0.0, buffers[0, emptied:])
        if not put_node(buffers[0], count, node, out):
            return False
        out.errors[node, 0] = weight * (layer.errors[node, 0] + layer.errors[node, 1] * max(shift, 0.0))
        out.errors[node, 1] = weight * growth * layer.errors[node, 1]
    return True


@kernel
def fill_sum(
    first: Layer, first_weight: float, second: Layer, second_weight: float, constant: float, out: Layer, buffers: Floats
) -> bool:
    """first_weight x first + second_weight x second + constant."""
    for node in range(len(out.counts)):
        count = read_mapped(first, node, 1.0, 1.0, 0.0, 0.0, buffers[0])
        extra = read_mapped(second, node, second_weight, 1.0, 0.0, -constant, buffers[1])
        if not put_node(
            buffers[2], _combine(buffers[0], count, first_weight, buffers[1], extra, buffers[2]), node, out
        ):
            return False
        for part in range(2):
            out.errors[node, part] = (
                abs(first_weight) * first.errors[node, part] + abs(second_weight) * second.errors[node, part]
            )
    return True


@kernel
def fill_maximum(layer: Layer, fraction: float, floor: float, out: Layer, buffers: Floats) -> bool:
    """max(f, fraction x F, floor), which cannot enlarge an error."""
    for node in range(len(out.counts)):
        count = read_mapped(layer, node, 1.0, 1.0, 0.0, 0.0, buffers[0])
        count = _raise_to_line(buffers[0], count, floor, 0.0, buffers[1])
        if not put_node(buffers[0], _raise_to_line(buffers[1], count, 0.0, fraction, buffers[0]), node, out):
            return False
        out.errors[node, 0], out.errors[node, 1] = layer.errors[node, 0], layer.errors[node, 1]
    return True


@kernel
def fill_stepped_up(layer: Layer, start: float, growth: float, out: Layer, buffers: Floats) -> bool:
    """f up to `start`, and f(start) x (1 + growth x (F - start)) beyond."""
    pieces = buffers[0]
    for node in range(len(out.counts)):
        count = read_mapped(layer, node, 1.0, 1.0, 0.0, 0.0, pieces)
        while pieces[count - 1, 0] >= start:
            count -= 1
        edge = _value(cubic_at(pieces, count - 1), start)
        count = append_piece(pieces, count, start, (edge * (1 - growth * start), edge * growth, 0.0, 0.0))
        if not put_node(pieces, count, node, out):
            return False
        level, slope = layer.errors[node, 0], layer.errors[node, 1]
        out.errors[node, 0], out.errors[node, 1] = level, max(slope, growth * (level + slope * start))
    return True
