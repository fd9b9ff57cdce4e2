"""Cover a sum of piecewise cubics with fewer pieces, under a certificate. Two thirds of the engine's time is here."""

import math
from typing import Any

import numpy as np

from spcli.engines.singular_point.cubics import Cubic, Pointer, ScratchPointers
from spcli.support.intrinsics import (
    WIDTH,
    advance,
    count_below,
    lanes,
    larger,
    largest,
    load,
    magnitude,
    store,
    where_below,
)
from spcli.support.jit import inlined, subroutine

# The inner Gauss-Lobatto points: a cubic through them and the ends has no mean error to leading order.
INNER = (1 - 1 / math.sqrt(5)) / 2
# Rounding in a sum of monomials, for each unit of their sizes.
ROUNDING = 4e-15
# The share of the tolerance that dropping the far tail may use; that error always has one sign.
TAIL_SHARE = 0.25
# A piece that uses this share of its tolerance is not worth another try; the next piece aims at the second.
GOOD_ENOUGH = 0.15
AIM = 0.5
ONE_BITS = 0x3FF0_0000_0000_0000


@inlined
def _cell_value(work: ScratchPointers, cell: int, fund: float) -> float:
    at, stride = advance(work.cells, cell), work.stride
    return at[stride] + fund * at[2 * stride] + fund * fund * (at[3 * stride] + fund * at[4 * stride])


@inlined
def _starting_below(work: ScratchPointers, cell: int, fund: float) -> int:
    """How many of the eight cells from `cell` start below `fund`."""
    return int(count_below(load(work.cells, cell), fund) + count_below(load(work.cells, cell + WIDTH), fund))


@inlined
def _rough_inverse_fourth_root(value: float) -> float:
    """Within 5%, by scaling the exponent's bits; two square roots would be the slowest part of a try."""
    return float(np.int64(ONE_BITS + ((ONE_BITS - np.float64(value).view(np.int64)) >> 2)).view(np.float64))


@inlined
def _misfit(work: ScratchPointers, cell: int, cubic: Cubic, eps_abs: float, eps_rel: float) -> Any:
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
def _fit(work: ScratchPointers, first: int, end: int, eps_abs: float, eps_rel: float) -> tuple[Cubic, float]:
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
def _cell_cubic(work: ScratchPointers, cell: int) -> Cubic:
    at, stride = advance(work.cells, cell), work.stride
    return at[stride], at[2 * stride], at[3 * stride], at[4 * stride]


@inlined
def _cell_near(work: ScratchPointers, fund: float, lowest: int, highest: int) -> int:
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
    work: ScratchPointers, last: int, eps_abs: float, eps_rel: float, knots: Pointer, coefficients: Pointer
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
