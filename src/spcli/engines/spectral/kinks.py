"""Sample the maximum of smooth functions so that its Fourier modes come out right.

Plain samples of a kink give modes with an error of order (spacing)^2, which jumps about as the kink moves between
samples. The Euler-Maclaurin formula gives that error, and six samples round each kink are changed to cancel it.
"""

from functools import cache
from math import comb, factorial

import numpy as np
from numpy.polynomial import polynomial

from spcli.support.arrays import Floats, Ints
from spcli.support.jit import inlined, kernel, subroutine

# Samples used round a crossing that lies between 0 and 1.
_STENCIL = np.arange(-2, 4)
_SIZE = len(_STENCIL)
_TO_POWERS = np.linalg.inv(np.vander(_STENCIL, increasing=True).astype(float))
_DEGREE = 2 * _SIZE - 1


def upper_envelope(values: Floats, first_line: Floats, second_line: Floats, negligible: float = 0.0) -> Floats:
    """The corrected samples of the maximum of each column of `values` and two functions common to all columns.

    Kinks whose two sides part by less than `negligible` a sample are noise, and are left alone.
    """
    out = np.empty_like(values)
    lines, leaders = np.stack([first_line, second_line]), np.empty(values.shape, np.int64)
    _envelope(values, lines, negligible, _correction(), leaders, np.empty((2, _SIZE)), out)
    return out


@kernel
def _envelope(
    values: Floats,
    lines: Floats,
    negligible: float,
    table: Floats,
    leaders: Ints,
    work: Floats,
    out: Floats,
) -> None:
    """Functions 0 and 1 are the lines, and 2 is the column."""
    samples, columns = values.shape
    for row in range(samples):
        line, leader = max(lines[0, row], lines[1, row]), 1 if lines[1, row] > lines[0, row] else 0
        for column in range(columns):
            above = values[row, column] > line
            out[row, column] = values[row, column] if above else line
            leaders[row, column] = 2 if above else leader
    for row in range(2, samples - 3):
        changes = 0
        for column in range(columns):
            changes |= leaders[row, column] ^ leaders[row + 1, column]
        for column in range(columns if changes else 0):
            before, after = int(leaders[row, column]), int(leaders[row + 1, column])
            if before != after:
                third = 3 - before - after
                place = _crossing(values, lines, row, column, before, after, work)
                _gap(values, lines, row, column, before, third, work)
                # The third function may lead for less than one spacing, in between.
                between = _gap_at(work, place) > 0
                for part in range(2 if between else 1):
                    old, new = (third if part else before), (third if between and not part else after)
                    place = _crossing(values, lines, row, column, old, new, work)
                    if work[0, 3] - work[0, 2] > negligible:
                        _correct(work, place, table, row, column, out)


@subroutine
def _gap(values: Floats, lines: Floats, row: int, column: int, old: int, new: int, work: Floats) -> None:
    """work[0] gets the samples of function `new` less `old` round `row`, and work[1] their polynomial."""
    for k in range(_SIZE):
        at = row + _STENCIL[k]
        work[0, k] = (values[at, column] if new == 2 else lines[new, at]) - (
            values[at, column] if old == 2 else lines[old, at]
        )
    for power in range(_SIZE):
        total = 0.0
        for k in range(_SIZE):
            total += _TO_POWERS[power, k] * work[0, k]
        work[1, power] = total


@inlined
def _gap_at(work: Floats, place: float) -> float:
    total = 0.0
    for power in range(_SIZE - 1, -1, -1):
        total = total * place + work[1, power]
    return total


@subroutine
def _crossing(values: Floats, lines: Floats, row: int, column: int, old: int, new: int, work: Floats) -> float:
    """Where in (0, 1) past `row` function `new` overtakes `old`, by false position."""
    _gap(values, lines, row, column, old, new, work)
    low, high, below, above = 0.0, 1.0, work[0, 2], work[0, 3]
    place = 0.0
    for _ in range(5):
        if not below <= 0 < above:
            return 1.0 if above <= 0 else place
        place = low - below * (high - low) / (above - below)
        gap = _gap_at(work, place)
        low, high, below, above = (low, place, below, gap) if gap > 0 else (place, high, gap, above)
    return place


@inlined
def _correct(work: Floats, place: float, table: Floats, row: int, column: int, out: Floats) -> None:
    for m in range(_SIZE):
        total, factor = 0.0, 1.0
        for power in range(_DEGREE + 1):
            term = 0.0
            for k in range(_SIZE):
                term += table[m, power, k] * work[0, k]
            total, factor = total + term * factor, factor * place
        out[row + _STENCIL[m], column] += total


@cache
def _correction() -> Floats:
    """[m, p, k] is the change of sample m for each unit of (gap sample k) x (place t)^p; it is symmetric in m, k.

    With h the product of the Lagrange polynomials k and m, the integral of h beyond t less the sum of its
    samples there is the integral from t to 1 plus sum_n B_n h^(n-1)(1) / n!.
    """
    bernoulli = [1.0]
    for order in range(1, _DEGREE + 1):
        bernoulli.append(-sum(comb(order + 1, k) * value for k, value in enumerate(bernoulli)) / (order + 1))
    table = np.zeros((_SIZE, _DEGREE + 1, _SIZE))
    for k, m in np.ndindex(_SIZE, _SIZE):
        integral = polynomial.polyint(np.convolve(_TO_POWERS[:, k], _TO_POWERS[:, m]))
        table[k, :, m] = -integral
        derivative = integral
        for order, number in enumerate(bernoulli):
            table[k, 0, m] += number / factorial(order) * derivative.sum()
            derivative = derivative[1:] * np.arange(1, len(derivative))
    return table


def value_at(samples: Floats, place: float) -> Floats:
    """Each column's local polynomial, at a place counted in samples."""
    row = int(place)
    return ((place - row) ** np.arange(_SIZE) @ _TO_POWERS) @ samples[row + _STENCIL]


def switched(before: Floats, beyond: Floats, place: float) -> Floats:
    """The corrected samples of smooth columns that give way to others at a place counted in samples."""
    row = int(place)
    out = np.concatenate([before[: row + 1], beyond[row + 1 :]])
    matrix = (place - row) ** np.arange(_DEGREE + 1) @ _correction()
    out[row + _STENCIL] += matrix @ (beyond[row + _STENCIL] - before[row + _STENCIL])
    return out
