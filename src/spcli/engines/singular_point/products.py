"""A layer's piecewise cubics times broken lines: shares that follow the fund, and costs that end on leaving.

The kernels are called as those of `pieces` are, and return False too if the buffers are too small.
"""

import math

from spcli.engines.singular_point.cubics import Cubic
from spcli.engines.singular_point.layer import Layer
from spcli.engines.singular_point.pieces import append_piece, cubic_at, put_node, read_mapped
from spcli.support.arrays import Floats
from spcli.support.jit import inlined, kernel, subroutine

# The quartic through a piece's Gauss-Lobatto points peaks at its leading coefficient x width^4 over this.
LOBATTO_PEAK = 80.0


@kernel
def fill_product(layer: Layer, funds: Floats, factors: Floats, tolerances: Floats, out: Layer, buffers: Floats) -> bool:
    """f x the broken line through (funds, factors), within each node's tolerance."""
    largest = 0.0
    for factor in factors:
        largest = max(largest, factor)
    for node in range(len(out.counts)):
        if not _put_product(layer, node, funds, factors, len(funds), tolerances[node], out, buffers):
            return False
        out.errors[node, 0] = largest * layer.errors[node, 0] + tolerances[node]
        out.errors[node, 1] = largest * layer.errors[node, 1]
    return True


@kernel
def fill_staying(
    stream: Layer,
    maximum: Layer,
    fraction: float,
    floor: float,
    reach: float,
    tolerances: Floats,
    out: Layer,
    buffers: Floats,
) -> bool:
    """`stream` where `maximum`, which is one with max(fraction x F, floor), is above that payoff.

    A jump is 4/3 of a ramp over F (1 +- reach) less 1/3 of one twice as wide, so that it adds no variance. The error
    bound is the stream's alone.
    """
    # Columns: a ramp's start, end and rise; and a point's fund and factor.
    ramps, funds, factors = buffers[2], buffers[2, :, 3], buffers[2, :, 4]
    for node in range(len(out.counts)):
        count = _add_ramps(maximum, node, fraction, floor, 4 / 3, reach, ramps, 0)
        count = _add_ramps(maximum, node, fraction, floor, -1 / 3, 2 * reach, ramps, count)
        funds[0] = 0.0
        for point in range(1, 2 * count + 1):
            fund, place = ramps[(point - 1) // 2, point % 2], point
            while funds[place - 1] > fund:
                funds[place], place = funds[place - 1], place - 1
            funds[place] = fund
        for point in range(2 * count + 1):
            factors[point] = 0.0
            for ramp in range(count):
                start, end = ramps[ramp, 0], ramps[ramp, 1]
                passed = 1.0 if funds[point] >= end else max(funds[point] - start, 0.0) / (end - start + 1e-300)
                factors[point] += ramps[ramp, 2] * passed
        if not _put_product(stream, node, funds, factors, 2 * count + 1, tolerances[node], out, buffers):
            return False
        out.errors[node, 0], out.errors[node, 1] = stream.errors[node, 0], stream.errors[node, 1]
    return True


@inlined
def _add_ramps(
    maximum: Layer, node: int, fraction: float, floor: float, rise: float, reach: float, ramps: Floats, count: int
) -> int:
    """Up wherever the maximum leaves the payoff, and down wherever it comes back; return the new count."""
    was_above, c = False, maximum.coefficients
    for row in range(maximum.starts[node], maximum.starts[node] + maximum.counts[node]):
        cubic = c[row, 0], c[row, 1], c[row, 2], c[row, 3]
        above = cubic != (floor, 0.0, 0.0, 0.0) and cubic != (0.0, fraction, 0.0, 0.0)
        if above != was_above:
            ramps[count, 0], ramps[count, 1] = maximum.knots[row] * (1 - reach), maximum.knots[row] * (1 + reach)
            ramps[count, 2] = rise if above else -rise
            count, was_above = count + 1, above
    return count


@subroutine
def _put_product(
    layer: Layer, node: int, funds: Floats, factors: Floats, points: int, tolerance: float, out: Layer, buffers: Floats
) -> bool:
    """A cubic times a line is a quartic. It is cut into parts short enough for cubics to stand in for it."""
    source, result = buffers[0], buffers[1]
    count, written, piece, point, left = read_mapped(layer, node, 1.0, 1.0, 0.0, 0.0, source), 0, 0, 0, 0.0
    while left < math.inf:
        while piece + 1 < count and source[piece + 1, 0] <= left:
            piece += 1
        while point < points and funds[point] <= left:
            point += 1
        right = source[piece + 1, 0] if piece + 1 < count else math.inf
        right = min(right, funds[point]) if point < points else right
        level, slope = factors[max(point - 1, 0)], 0.0
        if 0 < point < points:
            slope = (factors[point] - level) / (funds[point] - funds[point - 1])
            level -= slope * funds[point - 1]
        cubic = cubic_at(source, piece)
        if slope * cubic[3] != 0:
            right = min(right, left + (LOBATTO_PEAK * tolerance / abs(slope * cubic[3])) ** 0.25)
        if written == len(result):
            return False
        written, left = append_piece(result, written, left, _times_line(cubic, level, slope, left, right)), right
    return put_node(result, written, node, out)


@inlined
def _times_line(cubic: Cubic, level: float, slope: float, left: float, right: float) -> Cubic:
    """The cubic that meets the product at the four Gauss-Lobatto points of [left, right]."""
    a, b, c, d = cubic
    product = level * a, level * b + slope * a, level * c + slope * b, level * d + slope * c
    lead = slope * d
    if lead == 0:
        return product
    # Less lead x (F^2 - total F + outer)(F^2 - total F + inner), which vanishes at those points.
    total, outer = left + right, left * right
    inner = outer + (right - left) ** 2 / 5
    return (
        product[0] - lead * outer * inner,
        product[1] + lead * total * (outer + inner),
        product[2] - lead * (total * total + outer + inner),
        product[3] + lead * 2 * total,
    )
