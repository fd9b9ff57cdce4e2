"""Add piecewise cubics into the cells that `pruning` reads.

These are hot loops. They allocate nothing and index raw pointers, so `empty_scratch` must size every buffer.
"""

from typing import Any, NamedTuple

import numpy as np

from spcli.support.arrays import Floats
from spcli.support.intrinsics import (
    WIDTH,
    advance,
    first_lane,
    lanes,
    larger,
    later_lanes,
    load,
    pointer,
    smaller,
    store,
)
from spcli.support.jit import inlined, subroutine

Pointer = Any
Cubic = tuple[float, float, float, float]

MAX_TERMS = 75
# The most terms whose queue fits in registers.
QUEUE = 2 + 4 * WIDTH
FAR = 1e300
# Vector loads run this far past the last cell.
PADDING = 2 * WIDTH + 1


class Scratch(NamedTuple):
    keys: Floats
    jumps: Floats
    cells: Floats
    """Rows: left ends, then the four coefficients, of the merged function's pieces."""
    knots: Floats
    coefficients: Floats
    heads: Floats
    tail: Floats


def empty_scratch(entries: int) -> Scratch:
    """Buffers for sums whose terms have up to `entries` pieces in all."""
    size = entries + PADDING
    return Scratch(
        np.empty(size),
        np.empty((size, 4)),
        np.zeros((5, size)),
        np.empty(size),
        np.empty((size, 4)),
        np.empty(MAX_TERMS),
        np.empty(4),
    )


class ScratchPointers(NamedTuple):
    keys: Pointer
    jumps: Pointer
    cells: Pointer
    stride: int
    heads: Pointer
    tail: Pointer


@inlined
def open_scratch(scratch: Scratch) -> ScratchPointers:
    return ScratchPointers(
        pointer(scratch.keys, 0),
        pointer(scratch.jumps, 0),
        pointer(scratch.cells, 0),
        scratch.cells.shape[1],
        pointer(scratch.heads, 0),
        pointer(scratch.tail, 0),
    )


@inlined
def _lesser(a: float, b: float) -> float:
    return a if a < b else b


@inlined
def _greater(a: float, b: float) -> float:
    return a if a > b else b


@inlined
def add_term(
    work: ScratchPointers,
    term: int,
    used: int,
    mask: int,
    knots: Pointer,
    coefficients: Pointer,
    count: int,
    weight: float,
    growth: float,
) -> int:
    """Queue weight x f(growth x F) as the jumps of its coefficients; return the entries now used.

    A key is a knot's position with its entry number in the lowest bits, so sorting keys moves nothing else.
    """
    scale = lanes(weight, weight * growth, weight * growth * growth, weight * growth * growth * growth)
    shrink = 1 / growth
    work.keys[used] = 0.0
    left = load(coefficients, 0)
    for piece in range(1, count):
        right = load(coefficients, 4 * piece)
        store(work.jumps, 4 * (used + piece), (left - right) * scale)
        bits = np.float64(knots[piece] * shrink).view(np.int64)
        work.keys[used + piece] = np.int64((bits & ~mask) | (used + piece)).view(np.float64)
        left = right
    work.heads[term] = work.keys[used + count - 1]
    store(work.tail, 0, left * scale + load(work.tail, 0) if term else left * scale)
    return used + count


@inlined
def _emit(work: ScratchPointers, cell: int, knot: float, cubic: Cubic) -> None:
    at, stride = advance(work.cells, cell), work.stride
    at[0] = knot
    at[stride], at[2 * stride], at[3 * stride], at[4 * stride] = cubic


@inlined
def _bits(key: float) -> int:
    """Keys are not negative, so their bits are in the same order, and integers are quicker to compare."""
    return int(np.float64(key).view(np.int64))


@inlined
def _take(work: ScratchPointers, cell: int, key: int, entry: int, cubic: Cubic) -> Cubic:
    """Write the cell that starts at `key`; return the cubic to its left."""
    _emit(work, cell, np.int64(key).view(np.float64), cubic)
    jump = advance(work.jumps, 4 * entry)
    return cubic[0] + jump[0], cubic[1] + jump[1], cubic[2] + jump[2], cubic[3] + jump[3]


@subroutine
def merge(work: ScratchPointers, terms: int, used: int, mask: int) -> int:
    """Add the queued terms into cells, and return the number of the last: the affine tail.

    The running sum goes from right to left, where the higher coefficients only grow: the other way round it
    would lose every digit at large F. The terms' next knots wait in a sorted queue, updated without branches.
    Each turn waits for the front of the queue, so that is kept in integers, and the rest in vectors.
    """
    heads, keys = work.heads, work.keys
    for term in range(terms, QUEUE):
        heads[term] = 0.0
    for term in range(1, terms):
        for place in range(term, 0, -1):
            a, b = heads[place - 1], heads[place]
            heads[place - 1], heads[place] = _greater(a, b), _lesser(a, b)
    cubic = work.tail[0], work.tail[1], work.tail[2], work.tail[3]
    last = used - terms
    for spare in range(1, 2 * WIDTH + 1):
        work.cells[last + spare] = FAR
    first, second, third = _bits(heads[0]), _bits(heads[1]), _bits(heads[2])
    if terms <= 3:
        for cell in range(last, 0, -1):
            entry = first & mask
            cubic = _take(work, cell, first, entry, cubic)
            new = _bits(keys[entry - 1])
            first, second, third = max(second, new), max(third, min(second, new)), min(third, new)
    elif terms <= QUEUE:
        # Place 2 + i + 4 j of the queue is lane j of vector i, so moving up takes one shuffle.
        v0, v1 = lanes(heads[2], heads[6], heads[10], heads[14]), lanes(heads[3], heads[7], heads[11], heads[15])
        v2, v3 = lanes(heads[4], heads[8], heads[12], heads[16]), lanes(heads[5], heads[9], heads[13], heads[17])
        for cell in range(last, 0, -1):
            entry = first & mask
            cubic = _take(work, cell, first, entry, cubic)
            key = keys[entry - 1]
            first, second = max(second, _bits(key)), max(_bits(first_lane(v0)), min(second, _bits(key)))
            v0, v1, v2, v3 = (
                larger(v1, smaller(v0, key)),
                larger(v2, smaller(v1, key)),
                larger(v3, smaller(v2, key)),
                larger(later_lanes(v0), smaller(v3, key)),
            )
    else:
        for cell in range(last, 0, -1):
            entry = _bits(heads[0]) & mask
            cubic = _take(work, cell, _bits(heads[0]), entry, cubic)
            key, place = keys[entry - 1], 1
            while place < terms and heads[place] > key:
                heads[place - 1] = heads[place]
                place += 1
            heads[place - 1] = key
    _emit(work, 0, 0.0, cubic)
    return last


@inlined
def entry_mask(entries: int) -> int:
    mask = 63
    while mask < entries:
        mask = 2 * mask + 1
    return mask
