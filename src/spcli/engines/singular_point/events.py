"""What happens at a contract date, applied exactly to piecewise cubics: payment, surrender, lapse and death."""

import math
from typing import NamedTuple

import numpy as np

from spcli.engines.singular_point.layer import Layer, empty_layer
from spcli.support.arrays import Floats
from spcli.support.jit import inlined, kernel, subroutine

Cubic = tuple[float, float, float, float]


class Event(NamedTuple):
    """With R = max(fraction x F, floor) and C = W(F + contribution) - premium, the value on arrival is

    staying x (max(C, R) if exercisable else C) + lapsing x R + claim_weight x claim(claim_growth x F).
    """

    contribution: float
    premium: float
    exercisable: bool
    fraction: float
    floor: float
    staying: float
    lapsing: float
    claim_weight: float
    claim_growth: float


@inlined
def _value(cubic: Cubic, fund: float) -> float:
    return cubic[0] + fund * (cubic[1] + fund * (cubic[2] + fund * cubic[3]))


@inlined
def _cubic(pieces: Floats, row: int) -> Cubic:
    return pieces[row, 1], pieces[row, 2], pieces[row, 3], pieces[row, 4]


@subroutine
def _append(pieces: Floats, count: int, knot: float, cubic: Cubic) -> int:
    """Add the piece (knot, coefficients), unless it only continues the last; return the new count."""
    if count > 0 and knot <= pieces[count - 1, 0]:
        count, knot = count - 1, pieces[count - 1, 0]
    if count > 0 and _cubic(pieces, count - 1) == cubic:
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
        cubic, left = _cubic(source, piece), source[piece, 0]
        gap = (cubic[0] - level, cubic[1] - slope, cubic[2], cubic[3])
        if piece == count - 1:
            above = _value(gap, left) > 0
            written = _append(out, written, left, cubic if above else line)
            # Slopes equal but for rounding would cross at an absurd fund.
            if abs(gap[1]) > 1e-12 and (gap[1] > 0) != above:
                written = _append(out, written, -gap[0] / gap[1], line if above else cubic)
            break
        right = source[piece + 1, 0]
        low, high = _turning_points(gap, left, right)
        above = _value(gap, left) > 0
        written = _append(out, written, left, cubic if above else line)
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
                written = _append(out, written, crossing, cubic if above else line)
            left = end
    return written


@subroutine
def _combine(
    first: Floats, first_count: int, first_weight: float, second: Floats, second_count: int, out: Floats
) -> int:
    """first_weight x first + second; return the number of pieces."""
    i = j = written = 0
    while True:
        a, b, w = _cubic(first, i), _cubic(second, j), first_weight
        both = (w * a[0] + b[0], w * a[1] + b[1], w * a[2] + b[2], w * a[3] + b[3])
        written = _append(out, written, max(first[i, 0], second[j, 0]), both)
        if i + 1 < first_count and (j + 1 == second_count or first[i + 1, 0] <= second[j + 1, 0]):
            i += 1
        elif j + 1 < second_count:
            j += 1
        else:
            return written


@inlined
def _mapped(layer: Layer, node: int, weight: float, growth: float, shift: float, less: float, out: Floats) -> int:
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
        written = _append(out, written, max((layer.knots[row] - shift) / growth, 0.0), moved)
    return written


def apply_event(event: Event, continuation: Layer, claim: Layer) -> Layer:
    """The value on arrival at every node. Nothing is pruned, and the maximum cannot enlarge an error."""
    # Each of the payoff's two lines can cut a piece in four; together they rarely cut more than two.
    buffers = np.empty((3, 16 * int(continuation.counts.max()) + int(claim.counts.max()) + 2, 5))
    rows = int(continuation.counts.sum() + claim.counts.sum()) + 8 * len(claim.counts)
    while not _apply(event, continuation, claim, out := empty_layer(len(claim.counts), rows), buffers):
        rows *= 2
    return out


@kernel
def _apply(event: Event, continuation: Layer, claim: Layer, out: Layer, buffers: Floats) -> bool:
    """False if `out` has too few rows."""
    value, other, result = buffers[0], buffers[1], buffers[2]
    free = 0
    for node in range(len(out.counts)):
        count = _mapped(continuation, node, 1.0, 1.0, event.contribution, event.premium, value)
        if event.exercisable:
            count = _raise_to_line(value, count, event.floor, 0.0, other)
            count = _raise_to_line(other, count, 0.0, event.fraction, value)

        extra = _append(other, 0, 0.0, (event.lapsing * event.floor, 0.0, 0.0, 0.0))
        if event.fraction > 0:
            extra = _append(other, extra, event.floor / event.fraction, (0.0, event.lapsing * event.fraction, 0.0, 0.0))
        count = _combine(value, count, event.staying, other, extra, result)
        extra = _mapped(claim, node, event.claim_weight, event.claim_growth, 0.0, 0.0, other)
        count = _combine(result, count, 1.0, other, extra, value)

        if free + count > len(out.knots):
            return False
        out.starts[node], out.counts[node] = free, count
        for piece in range(count):
            out.knots[free + piece] = value[piece, 0]
            for power in range(4):
                out.coefficients[free + piece, power] = value[piece, 1 + power]
        free += count
        error_abs, error_rel = continuation.errors[node, 0], continuation.errors[node, 1]
        out.errors[node, 0] = event.staying * (error_abs + error_rel * event.contribution)
        out.errors[node, 0] += event.claim_weight * claim.errors[node, 0]
        out.errors[node, 1] = (
            event.staying * error_rel + event.claim_weight * event.claim_growth * claim.errors[node, 1]
        )
    return True
