"""Sample what follows from a holder's choice, so that sums over the samples are integrals, jumps included.

Both Fourier engines call this. Where one smooth function gives way to another between two samples, the place is found
and the Euler-Maclaurin formula corrects the six samples round it. Each switch has its own correction, so switches may
lie as near one another as they like. A boundary that runs along the fund is corrected along a factor instead.
"""

from collections.abc import Sequence
from functools import cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from spcli.support.arrays import Floats, Ints
from spcli.support.jit import inlined, kernel, subroutine

# A switch between two samples uses them, and so many more on each side.
BEFORE = 2
SIZE = 2 * BEFORE + 2
STENCIL = np.arange(SIZE) - BEFORE
TO_POWERS = np.linalg.inv(np.vander(STENCIL, increasing=True).astype(float))
DEGREE = 2 * SIZE - 1
# A boundary that moves by this much log fund between a factor's points is too quick for them to follow.
QUICK_MOVE = 0.4
# A jump's error is of first order in its place, so that is found to rounding.
_NEWTON_STEPS = 5
# Columns are taken so many numbers at a time, which fit the processor's cache.
_PART_SIZE = 200_000
_FUND, _FLOOR = -1, -2

Resampling = tuple[Floats, Floats]
"""(up, down): (points, nodes) and (nodes, points)."""


class Pieces(NamedTuple):
    """Functions that are smooth on all samples, each of which holds from its start to the next one's."""

    values: Floats
    """(pieces, variances, rates, columns, samples)."""
    starts: Floats
    """In samples, rising. The first is not read."""
    spacing: float
    """Of the samples, in the log fund."""


def highest(over_fund: Pieces, floor_line: Floats, factors: Sequence[Resampling]) -> Floats:
    """max(over_fund, 0, floor_line), without the axis of pieces. `floor_line` is (columns, samples)."""
    return _selected(over_fund, None, floor_line, factors)


def while_staying(over_fund: Pieces, stream: Floats, floor_line: Floats, factors: Sequence[Resampling]) -> Floats:
    """`stream`, which has the same pieces, where `over_fund` is that maximum; and 0 elsewhere."""
    return _selected(over_fund, stream, floor_line, factors)


def _selected(over_fund: Pieces, stream: Floats | None, floor_line: Floats, factors: Sequence[Resampling]) -> Floats:
    (variance_up, variance_down), (rate_up, rate_down) = factors
    values, starts, spacing = over_fund
    reach = 0.0 if stream is None else QUICK_MOVE / spacing
    count, *_, columns, samples = values.shape
    width = max(_PART_SIZE // (len(variance_up) * len(rate_up) * samples), 1)
    out, buffers = (
        np.empty(values.shape[1:]),
        (np.empty((3 * count + 1, 2)), np.empty((2, SIZE)), np.empty(samples, int)),
    )
    for part in (slice(first, first + width) for first in range(0, columns, width)):
        gains = _resampled(values[..., part, :], variance_up, rate_up)
        taken = gains if stream is None else _resampled(stream[..., part, :], variance_up, rate_up)
        finer = np.empty(gains.shape[1:])
        _select(gains, taken, starts, floor_line[part].copy(), reach, corrections(), buffers, finer)
        out[..., part, :] = _resampled(finer, variance_down, rate_down)
    return out


def _resampled(values: Floats, variance: Floats, rate: Floats) -> Floats:
    *pieces, _, rates, columns, samples = values.shape
    values = np.ascontiguousarray(values, float).reshape(*pieces, -1, rates, columns * samples)
    values = rate @ values if rate.size > 1 else values
    values = variance @ values.reshape(*pieces, variance.shape[1], -1) if variance.size > 1 else values
    return values.reshape(*pieces, len(variance), len(rate), columns, samples)


@kernel
def _select(
    gains: Floats,
    taken: Floats,
    starts: Floats,
    floors: Floats,
    reach: float,
    table: Floats,
    buffers: tuple[Floats, Floats, Ints],
    out: Floats,
) -> None:
    """Bit 0 of a sample's signs: the floor is above the fund. Bits 2k + 1 and 2k + 2: piece k is at least each.

    `reach` is QUICK_MOVE in samples, or 0 if the outcome has no jump.
    """
    jumps = reach > 0
    count, variances, rates, columns, samples = gains.shape
    switches, work, signs = buffers
    for v in range(variances):
        for r in range(rates):
            for column in range(columns):
                own, floor, result = gains[:, v, r, column], floors[column], out[v, r, column]
                outcomes = taken[:, v, r, column]
                for row in range(samples):
                    signs[row] = floor[row] > 0
                for k in range(count):
                    for row in range(samples):
                        signs[row] |= ((own[k, row] >= 0) + 2 * (own[k, row] >= floor[row])) << (2 * k + 1)
                for k in range(count):
                    for row in range(_first_row(starts, k, samples), _first_row(starts, k + 1, samples)):
                        result[row] = _outcome(outcomes, floor, jumps, _leader(signs[row], k), row)
                piece = 0
                for row in range(BEFORE, samples - BEFORE - 1):
                    while piece + 1 < count and starts[piece + 1] < row:
                        piece += 1
                    if signs[row] == signs[row + 1] and not (piece + 1 < count and starts[piece + 1] < row + 1):
                        continue
                    state, holding = signs[row], piece
                    for switch in range(_list_switches(own, floor, starts, signs, row, piece, switches, work)):
                        place, bit = switches[switch, 0], int(switches[switch, 1])
                        old = _leader(state, holding)
                        state ^= 1 << bit if bit >= 0 else 0
                        holding += bit < 0
                        new = _leader(state, holding)
                        if new == old:
                            continue
                        share = 1.0
                        if jumps and bit >= 0:
                            share = _shares(gains, floors, reach, holding, v, r, column, row)[0]
                        for m in range(SIZE):
                            at = row - BEFORE + m
                            gap = _outcome(outcomes, floor, jumps, new, at) - _outcome(outcomes, floor, jumps, old, at)
                            work[0, m] = share * gap
                        _correct(work[0], place, table, result[row - BEFORE :])
    if jumps:
        _correct_across(gains, taken, starts, floors, reach, out)


@inlined
def _first_row(starts: Floats, piece: int, samples: int) -> int:
    return 0 if piece == 0 else samples if piece == len(starts) else min(max(int(starts[piece] + 1), 0), samples)


@inlined
def _leader(signs: int, piece: int) -> int:
    return piece if signs >> (2 * piece + 1) & 3 == 3 else _FLOOR if signs & 1 else _FUND


@inlined
def _outcome(outcomes: Floats, floor: Floats, jumps: bool, leader: int, row: int) -> float:
    return float(outcomes[leader, row] if leader >= 0 else floor[row] if leader == _FLOOR and not jumps else 0.0)


@subroutine
def _list_switches(
    own: Floats, floor: Floats, starts: Floats, signs: Ints, row: int, piece: int, switches: Floats, work: Floats
) -> int:
    """Fill `switches` with (place, the bit that flips or -1 for the next piece), in order; return their number."""
    found = 0
    for k in range(piece + 1, len(starts)):
        if starts[k] < row + 1:
            switches[found, 0], switches[found, 1] = starts[k] - row, -1
            found += 1
    for bit in range(2 * len(starts) + 1):
        if (signs[row] ^ signs[row + 1]) >> bit & 1:
            for m in range(SIZE):
                at = row - BEFORE + m
                work[0, m] = floor[at] if bit == 0 else own[(bit - 1) // 2, at] - (0.0 if bit % 2 else floor[at])
            place, slot = _root(work[0], work[1]), found
            while slot > 0 and switches[slot - 1, 0] > place:
                switches[slot, 0], switches[slot, 1] = switches[slot - 1, 0], switches[slot - 1, 1]
                slot -= 1
            switches[slot, 0], switches[slot, 1] = place, bit
            found += 1
    return found


@subroutine
def _root(gaps: Floats, powers: Floats) -> float:
    """Of the stencil's polynomial, between its middle samples."""
    for power in range(SIZE):
        powers[power] = 0.0
        for m in range(SIZE):
            powers[power] += TO_POWERS[power, m] * gaps[m]
    rise = gaps[BEFORE + 1] - gaps[BEFORE]
    low, high, place = 0.0, 1.0, -gaps[BEFORE] / rise
    for _ in range(_NEWTON_STEPS):
        gap = slope = 0.0
        for power in range(SIZE - 1, -1, -1):
            slope, gap = slope * place + gap, gap * place + powers[power]
        low, high = (low, place) if gap * rise > 0 else (place, high)
        place = place - gap / slope if slope * rise > 0 else -1.0
        place = place if low <= place <= high else (low + high) / 2
    return float(place)


@subroutine
def _correct(gaps: Floats, place: float, table: Floats, out: Floats) -> None:
    for m in range(SIZE):
        change = 0.0
        for power in range(DEGREE, -1, -1):
            change *= place
            for k in range(SIZE):
                change += table[power, k, m] * gaps[k]
        out[m] += change


@inlined
def _margin(gains: Floats, floors: Floats, k: int, v: int, r: int, column: int, row: int) -> float:
    """By how much staying is ahead."""
    return float(gains[k, v, r, column, row] - max(floors[column, row], 0.0))


@subroutine
def _shares(
    gains: Floats, floors: Floats, reach: float, k: int, v: int, r: int, column: int, row: int
) -> tuple[float, float, float]:
    """How a jump's correction is shared among fund, variance and rate: by how squarely each crosses the boundary."""
    _, variances, rates, _, samples = gains.shape
    below, above, left, right = max(v - 1, 0), min(v + 1, variances - 1), max(r - 1, 0), min(r + 1, rates - 1)
    row = min(row, samples - 2)
    fund = (_margin(gains, floors, k, v, r, column, row + 1) - _margin(gains, floors, k, v, r, column, row)) * reach
    variance = (gains[k, above, r, column, row] - gains[k, below, r, column, row]) / max(above - below, 1)
    rate = (gains[k, v, right, column, row] - gains[k, v, left, column, row]) / max(right - left, 1)
    fund, variance, rate = fund**4 + 1e-200, variance**4, rate**4
    total = fund + variance + rate
    return fund / total, variance / total, rate / total


@subroutine
def _correct_across(gains: Floats, taken: Floats, starts: Floats, floors: Floats, reach: float, out: Floats) -> None:
    """The formula's first two terms, between neighbouring points of each factor."""
    count, variances, rates, columns, samples = gains.shape
    for axis in range(1, 3):
        for v in range(variances - (axis == 1)):
            for r in range(rates - (axis == 2)):
                next_v, next_r = v + (axis == 1), r + (axis == 2)
                for column in range(columns):
                    for k in range(count):
                        for row in range(_first_row(starts, k, samples), _first_row(starts, k + 1, samples)):
                            here = _margin(gains, floors, k, v, r, column, row)
                            ahead = _margin(gains, floors, k, next_v, next_r, column, row)
                            if (here >= 0) == (ahead >= 0):
                                continue
                            place = here / (here - ahead)
                            share = (1 - place) * _shares(gains, floors, reach, k, v, r, column, row)[axis]
                            share += place * _shares(gains, floors, reach, k, next_v, next_r, column, row)[axis]
                            share = share if here >= 0 else -share
                            level, tilt = (place - 0.5) / 2, (place - 0.5) ** 2 / 2 + 1 / 24
                            out[v, r, column, row] += share * (level - tilt) * taken[k, v, r, column, row]
                            out[next_v, next_r, column, row] += (
                                share * (level + tilt) * taken[k, next_v, next_r, column, row]
                            )


@cache
def corrections() -> Floats:
    """[p, k, m] is the change of sample m for each unit of (gap sample k) x (place t)^p.

    With h the product of the Lagrange polynomials k and m, the integral of h beyond t less the sum of its
    samples there is the integral from t to 1 plus sum_n B_n h^(n-1)(1) / n!.
    """
    bernoulli = [1.0]
    for order in range(1, DEGREE + 1):
        bernoulli.append(-sum(comb(order + 1, k) * value for k, value in enumerate(bernoulli)) / (order + 1))
    table = np.zeros((DEGREE + 1, SIZE, SIZE))
    for k, m in np.ndindex(SIZE, SIZE):
        integral = polynomial.polyint(np.convolve(TO_POWERS[:, k], TO_POWERS[:, m]))
        table[:, k, m] = -integral
        derivative = integral
        for order, number in enumerate(bernoulli):
            table[0, k, m] += number / factorial(order) * derivative.sum()
            derivative = derivative[1:] * np.arange(1, len(derivative))
    return table
