"""Add piecewise cubics, and prune their sum under a certificate.

These are the hot loops. They allocate nothing and index raw pointers, so `empty_scratch` must size every buffer.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spcli.support.arrays import Floats
from spcli.support.intrinsics import (
    WIDTH,
    advance,
    count_below,
    lanes,
    larger,
    largest,
    load,
    magnitude,
    pointer,
    store,
    where_below,
)
from spcli.support.jit import inlined, subroutine

Pointer = Any

MAX_TERMS = 45
# The inner Gauss-Lobatto points: a cubic through them and the ends has no mean error to leading order.
INNER = (1 - 1 / math.sqrt(5)) / 2
# Rounding in a sum of monomials, for each unit of their sizes.
ROUNDING = 4e-15
# The share of the tolerance that dropping the far tail may use; that error always has one sign.
TAIL_SHARE = 0.25
# A piece that uses this share of its tolerance is not worth another try; the next piece aims at the second.
GOOD_ENOUGH = 0.15
AIM = 0.5
FAR = 1e300
# Vector loads run this far past the last cell.
PADDING = 2 * WIDTH + 1
ONE_BITS = 0x3FF0_0000_0000_0000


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


class Work(NamedTuple):
    keys: Pointer
    jumps: Pointer
    cells: Pointer
    stride: int
    heads: Pointer
    tail: Pointer


@inlined
def open_scratch(scratch: Scratch) -> Work:
    return Work(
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
    work: Work,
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
def _emit(work: Work, cell: int, knot: float, c0: float, c1: float, c2: float, c3: float) -> None:
    at = advance(work.cells, cell)
    at[0], at[work.stride], at[2 * work.stride], at[3 * work.stride], at[4 * work.stride] = (
        knot,
        c0,
        c1,
        c2,
        c3,
    )


@subroutine
def merge(work: Work, terms: int, used: int, mask: int) -> int:
    """Add the queued terms into cells, and return the number of the last: the affine tail.

    The running sum goes from right to left, where the higher coefficients only grow: the other way round it
    would lose every digit at large F. The terms' next knots wait in a sorted queue, updated without branches.
    """
    heads, keys, jumps = work.heads, work.keys, work.jumps
    for term in range(terms, 9):
        heads[term] = 0.0
    for term in range(1, terms):
        for place in range(term, 0, -1):
            a, b = heads[place - 1], heads[place]
            heads[place - 1], heads[place] = _greater(a, b), _lesser(a, b)
    h0, h1, h2, h3, h4, h5, h6, h7, h8 = (
        heads[0], heads[1], heads[2], heads[3], heads[4], heads[5], heads[6], heads[7], heads[8]
    )  # fmt: skip
    c0, c1, c2, c3 = work.tail[0], work.tail[1], work.tail[2], work.tail[3]
    last = cell = used - terms
    for spare in range(1, 2 * WIDTH + 1):
        work.cells[last + spare] = FAR
    for _ in range(used - terms):
        knot = h0
        entry = np.float64(knot).view(np.int64) & mask
        new = keys[entry - 1]
        if terms <= 3:
            h0, h1, h2 = _greater(h1, new), _greater(h2, _lesser(h1, new)), _lesser(h2, new)
        elif terms <= 9:
            h0, h1, h2 = _greater(h1, new), _greater(h2, _lesser(h1, new)), _greater(h3, _lesser(h2, new))
            h3, h4 = _greater(h4, _lesser(h3, new)), _greater(h5, _lesser(h4, new))
            h5, h6 = _greater(h6, _lesser(h5, new)), _greater(h7, _lesser(h6, new))
            h7, h8 = _greater(h8, _lesser(h7, new)), _lesser(h8, new)
        else:
            place = 1
            while place < terms and heads[place] > new:
                heads[place - 1] = heads[place]
                place += 1
            heads[place - 1] = new
            h0 = heads[0]
        _emit(work, cell, knot, c0, c1, c2, c3)
        c0, c1 = c0 + jumps[4 * entry], c1 + jumps[4 * entry + 1]
        c2, c3 = c2 + jumps[4 * entry + 2], c3 + jumps[4 * entry + 3]
        cell -= 1
    _emit(work, cell, 0.0, c0, c1, c2, c3)
    return last


@inlined
def _cell_value(work: Work, cell: int, fund: float) -> float:
    at, stride = advance(work.cells, cell), work.stride
    return at[stride] + fund * at[2 * stride] + fund * fund * (at[3 * stride] + fund * at[4 * stride])


@inlined
def _starting_below(work: Work, cell: int, fund: float) -> int:
    """How many of the eight cells from `cell` start below `fund`."""
    return int(count_below(load(work.cells, cell), fund) + count_below(load(work.cells, cell + WIDTH), fund))


@inlined
def _rough_inverse_fourth_root(value: float) -> float:
    """Within 5%, by scaling the exponent's bits; two square roots would be the slowest part of a try."""
    return float(np.int64(ONE_BITS + ((ONE_BITS - np.float64(value).view(np.int64)) >> 2)).view(np.float64))


@inlined
def _misfit(work: Work, cell: int, cubic: tuple[float, float, float, float], eps_abs: float, eps_rel: float) -> Any:
    """For four cells, a bound on |cell - cubic| / (eps_abs + eps_rel F) over every F of the cell.

    A cubic lies between its Bernstein coefficients on an interval, and the tolerance is least at the left end.
    """
    at, stride = advance(work.cells, cell), work.stride
    left, right = load(at, 0), load(at, 1)
    d0, d1 = load(at, stride) - cubic[0], load(at, 2 * stride) - cubic[1]
    d2, d3 = load(at, 3 * stride) - cubic[2], load(at, 4 * stride) - cubic[3]
    third = (right - left) * (1 / 3)
    left2, right2 = d3 * left + d2, d3 * right + d2
    left1, right1 = left2 * left + d1, right2 * right + d1
    at_left, at_right = left1 * left + d0, right1 * right + d0
    inner_left = ((d3 * left + left2) * left + left1) * third + at_left
    inner_right = at_right - ((d3 * right + right2) * right + right1) * third
    worst = larger(
        larger(magnitude(at_left), magnitude(at_right)), larger(magnitude(inner_left), magnitude(inner_right))
    )
    return worst * (1.0 / (left * eps_rel + eps_abs))


@inlined
def _fit(
    work: Work, first: int, end: int, eps_abs: float, eps_rel: float
) -> tuple[tuple[float, float, float, float], float]:
    """One cubic for cells first..end - 1, and the share of the tolerance that it surely stays within."""
    a, b = work.cells[first], work.cells[end]
    width = b - a
    inverse = 1 / width
    p, q = a + INNER * width, b - INNER * width
    cell_p = cell_q = first
    for cell in range(first + 1, end, 2 * WIDTH):
        cell_p, cell_q = cell_p + _starting_below(work, cell, p), cell_q + _starting_below(work, cell, q)
    at_a, at_b = _cell_value(work, first, a), _cell_value(work, end - 1, b)
    at_p = _cell_value(work, cell_p, p)
    at_q = _cell_value(work, cell_q, q)

    # The chord plus (F - a)(F - b)(level + cubic F).
    slope = (at_b - at_a) * inverse
    bulge_p = (at_a + INNER * (at_b - at_a) - at_p) * (5 * inverse * inverse)
    bulge_q = (at_b - INNER * (at_b - at_a) - at_q) * (5 * inverse * inverse)
    cubic = (bulge_q - bulge_p) * (inverse * math.sqrt(5))
    level = bulge_p - cubic * p
    rounding = 4 * ROUNDING * b * b * (abs(level) + abs(cubic) * b) / (eps_abs + eps_rel * a)
    if not rounding < 0.1:
        # Too narrow for monomials to hold a cubic: keep the chord.
        level = cubic = rounding = 0.0
    fitted = (
        at_a - slope * a + a * b * level,
        slope + a * b * cubic - (a + b) * level,
        level - (a + b) * cubic,
        cubic,
    )
    worst = lanes(0.0, 0.0, 0.0, 0.0)
    for cell in range(first, end, WIDTH):
        misfit = _misfit(work, cell, fitted, eps_abs, eps_rel)
        worst = larger(worst, where_below(load(work.cells, cell), b, misfit))
    return fitted, largest(worst) + rounding


@inlined
def _cell_cubic(work: Work, cell: int) -> tuple[float, float, float, float]:
    at, stride = advance(work.cells, cell), work.stride
    return at[stride], at[2 * stride], at[3 * stride], at[4 * stride]


@inlined
def _cell_near(work: Work, fund: float, lowest: int, highest: int) -> int:
    """The last cell that starts below `fund`, kept within lowest..highest."""
    cell = lowest
    while cell < highest:
        passed = _starting_below(work, cell + 1, fund)
        cell += passed
        if passed < 2 * WIDTH:
            break
    return min(cell, highest)


@subroutine
def prune(
    work: Work, last: int, eps_abs: float, eps_rel: float, knots: Pointer, coefficients: Pointer
) -> tuple[int, float]:
    """Cover cells 0..last with fewer pieces; return their number and the share of the tolerance used.

    Greedy from the left. Pieces end on knots of the sum, so a kink that matters ends one exactly, and a
    single cell is copied without error. Each try predicts the next from the fourth-power law of the error.
    """
    tail = _cell_cubic(work, last)
    first, used = 0, 0.0
    while last >= WIDTH:
        share = largest(_misfit(work, last - WIDTH, tail, eps_abs, eps_rel))
        if share > TAIL_SHARE:
            break
        last, used = last - WIDTH, max(used, share)
    while last > first:
        share = largest(
            where_below(load(work.cells, last - 1), work.cells[last], _misfit(work, last - 1, tail, eps_abs, eps_rel))
        )
        if share > TAIL_SHARE:
            break
        last, used = last - 1, max(used, share)

    count = 0
    width = work.cells[last // 8]
    while first < last:
        start = work.cells[first]
        good, bad = first + 1, last + 1
        best, best_share = _cell_cubic(work, first), 0.0
        while bad - good > 1:
            end = _cell_near(work, start + width, good + 1, bad - 1)
            cubic, share = _fit(work, first, end, eps_abs, eps_rel)
            stretch = _rough_inverse_fourth_root(share / AIM + 2e-3)
            if share <= 1:
                good, best, best_share = end, cubic, share
                width = (work.cells[end] - start) * stretch
                if share > GOOD_ENOUGH or bad <= last:
                    break
            else:
                bad = end
                if good > first + 1:
                    width = work.cells[good] - start
                    break
                width = (work.cells[end] - start) * max(stretch, 0.3)
        knots[count] = start
        store(coefficients, 4 * count, lanes(best[0], best[1], best[2], best[3]))
        count, first, used = count + 1, good, max(used, best_share)
        # Pieces are about evenly long in log F.
        width *= min(work.cells[good] / (start + 1e-300), 1.5)
    knots[count] = work.cells[last]
    store(coefficients, 4 * count, lanes(tail[0], tail[1], 0.0, 0.0))
    return count + 1, used


@inlined
def entry_mask(entries: int) -> int:
    mask = 63
    while mask < entries:
        mask = 2 * mask + 1
    return mask
