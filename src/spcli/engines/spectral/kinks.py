"""Sample the maximum of smooth functions so that its Fourier modes come out right.

Plain samples of a kink give modes with an error of order (spacing)^2, which jumps about as the kink moves between
samples. The Euler-Maclaurin formula gives that error, and six samples round each kink are changed to cancel it.
"""

from functools import cache
from typing import Any

import numpy as np

from spcli.engines.switching import BEFORE, DEGREE, SIZE, STENCIL, TO_POWERS, corrections
from spcli.support.arrays import Floats, Ints
from spcli.support.intrinsics import WIDTH, advance, count_below, lanes, larger, load, pointer, store
from spcli.support.jit import inlined, kernel, subroutine

# A boundary that moves by this many of a factor's points from sample to sample has its errors averaged out.
STEEP = 0.15

# Steps of false position. The correction's error is of second order in that of the crossing.
_CROSSING_STEPS = 3
# Rows that a matrix product keeps in registers.
_TILE = 8


def upper_envelope(values: Floats, first_line: Floats, second_line: Floats, negligible: float = 0.0) -> Floats:
    """The corrected samples of the maximum of each column of `values` and two functions common to all columns.

    Kinks whose two sides part by less than `negligible` a sample are noise, and are left alone.
    """
    values = np.ascontiguousarray(values)
    out = np.empty_like(values)
    _whole(values, np.array([first_line, second_line]), negligible, _correction(), np.empty((3, 2 * WIDTH)), out)
    return out


def oversampled_envelope(
    values: Floats, first_line: Floats, second_line: Floats, negligible: float, up: Floats, down: Floats, across: bool
) -> Floats:
    """The same for (samples, groups, nodes), taken on the finer points `values @ up` and projected by `down`.

    The finer points fill two or more whole vectors. Only samples near a kink go to them.
    With `across`, kinks along the finer points are corrected too.
    """
    padded = np.zeros((len(down), -(-down.shape[1] // WIDTH) * WIDTH))
    padded[:, : down.shape[1]] = down
    values, samples = np.ascontiguousarray(values), len(values)
    out, room = np.empty_like(values), (samples + _TILE) * up.shape[1]
    buffers = np.empty((2, room)), np.empty((3, 2 * WIDTH)), np.empty(samples, np.int64)
    _oversampled(
        values, np.array([first_line, second_line]), negligible, across, _correction(), up, padded, buffers, out
    )
    return out


def value_at(samples: Floats, place: float) -> Floats:
    """Each column's local polynomial, at a place counted in samples."""
    row = int(place)
    return ((place - row) ** np.arange(SIZE) @ TO_POWERS) @ samples[row + STENCIL]


def switched(before: Floats, beyond: Floats, place: float) -> Floats:
    """The corrected samples of smooth columns that give way to others at a place counted in samples."""
    row = int(place)
    out = np.concatenate([before[: row + 1], beyond[row + 1 :]])
    matrix = (_correction().T @ (place - row) ** np.arange(DEGREE + 1)).T[:, :SIZE]
    out[row + STENCIL] += matrix @ (beyond[row + STENCIL] - before[row + STENCIL])
    return out


@kernel
def _whole(values: Floats, lines: Floats, negligible: float, table: Floats, work: Floats, out: Floats) -> None:
    functions = pointer(lines, 0), pointer(lines, len(values)), pointer(values, 0)
    _envelope(functions, len(values), values.shape[1], negligible, pointer(table, 0), pointer(work, 0), pointer(out, 0))


@kernel
def _oversampled(
    values: Floats,
    lines: Floats,
    negligible: float,
    across: bool,
    table: Floats,
    up: Floats,
    down: Floats,
    buffers: tuple[Floats, Floats, Ints],
    out: Floats,
) -> None:
    samples, groups, nodes = values.shape
    room, work, leaders = buffers
    finer, highest, stride, points = pointer(room, 0), pointer(room, room.shape[1]), groups * nodes, up.shape[1]
    for group in range(groups):
        source, target = pointer(values, group * nodes), pointer(out, group * nodes)
        for row in range(samples):
            line, above = max(lines[0, row], lines[1, row]), 0
            for node in range(row * stride, row * stride + nodes):
                above += source[node] > line
                target[node] = line if line > source[node] else source[node]
            leaders[row] = 2 if above == nodes else -1 if above else lines[1, row] > lines[0, row]
        start, end = _next_stretch(leaders, 0)
        while start < samples:
            _times(advance(source, start * stride), stride, end - start, up, finer)
            functions = pointer(lines, start), pointer(lines, samples + start), finer
            _envelope(functions, end - start, points, negligible, pointer(table, 0), pointer(work, 0), highest)
            for row in range(start, end - 1 if across else 0):
                here, ahead = max(lines[0, row], lines[1, row]), max(lines[0, row + 1], lines[1, row + 1])
                at = (row - start) * points
                _mend_across(advance(finer, at), here, ahead, points, negligible, advance(highest, at))
            _times(highest, points, end - start, down, finer)
            for row in range(end - start):
                for node in range(nodes):
                    target[(start + row) * stride + node] = finer[row * down.shape[1] + node]
            start, end = _next_stretch(leaders, end)


@inlined
def _next_stretch(leaders: Ints, row: int) -> tuple[int, int]:
    """The next rows from `row` on in which no one function leads throughout, with the stencil's reach round them."""
    samples, start, last = len(leaders), -1, 0
    for at in range(row, samples - 1):
        if leaders[at] < 0 or leaders[at] != leaders[at + 1]:
            start, last = (max(at - BEFORE, row) if start < 0 else start), at
        elif start >= 0 and at > last + SIZE:
            break
    return (samples, samples) if start < 0 else (start, min(last + BEFORE + 2, samples))


@subroutine
def _times(rows: Any, stride: int, count: int, matrix: Floats, out: Any) -> None:
    """`count` rows, `stride` apart, times `matrix`. `out` has room for a whole last tile."""
    inner, columns = matrix.shape
    zero = lanes(0.0, 0.0, 0.0, 0.0)
    for top in range(0, count, _TILE):
        tile, last = advance(rows, top * stride), (count - 1 - top) * stride
        row1, row2, row3, row4 = min(stride, last), min(2 * stride, last), min(3 * stride, last), min(4 * stride, last)
        row5, row6, row7 = min(5 * stride, last), min(6 * stride, last), min(7 * stride, last)
        for column in range(0, columns, WIDTH):
            sum0 = sum1 = sum2 = sum3 = sum4 = sum5 = sum6 = sum7 = zero
            entries = pointer(matrix, column)
            for k in range(inner):
                by, at = load(entries, k * columns), advance(tile, k)
                sum0, sum1, sum2 = sum0 + at[0] * by, sum1 + at[row1] * by, sum2 + at[row2] * by
                sum3, sum4, sum5 = sum3 + at[row3] * by, sum4 + at[row4] * by, sum5 + at[row5] * by
                sum6, sum7 = sum6 + at[row6] * by, sum7 + at[row7] * by
            sums = sum0, sum1, sum2, sum3, sum4, sum5, sum6, sum7
            for row in range(_TILE):
                store(out, (top + row) * columns + column, sums[row])


@subroutine
def _envelope(functions: Any, samples: int, columns: int, negligible: float, table: Any, work: Any, out: Any) -> None:
    """Functions 0 and 1 are the lines, and 2 is (samples, columns)."""
    first, second, values = functions
    vectors = columns - columns % WIDTH
    for row in range(samples):
        line = max(first[row], second[row])
        for at in range(row * columns, row * columns + vectors, WIDTH):
            store(out, at, larger(lanes(line, line, line, line), load(values, at)))
        for at in range(row * columns + vectors, (row + 1) * columns):
            out[at] = line if line > values[at] else values[at]
    for row in range(BEFORE, samples - BEFORE - 1):
        line, next_line = max(first[row], second[row]), max(first[row + 1], second[row + 1])
        leader, next_leader = int(second[row] > first[row]), int(second[row + 1] > first[row + 1])
        here, ahead = advance(values, row * columns), advance(values, (row + 1) * columns)
        for group in range(0, columns, WIDTH):
            if leader == next_leader and group < vectors:
                sides = (load(here, group) - line) * (load(ahead, group) - next_line)
                if not count_below(sides, 1e-300):
                    continue
            for column in range(group, min(group + WIDTH, columns)):
                before, after = 2 if here[column] > line else leader, 2 if ahead[column] > next_line else next_leader
                if before != after:
                    top, corner = row - BEFORE, (row - BEFORE) * columns + column
                    near = advance(first, top), advance(second, top), advance(values, corner)
                    _mend(near, columns, before, after, negligible, table, work, advance(out, corner))


@subroutine
def _mend(near: Any, stride: int, before: int, after: int, negligible: float, table: Any, work: Any, out: Any) -> None:
    """Correct the samples round a change of leader. `near` holds the three functions from the stencil's start."""
    third = 3 - before - after
    _gap(near, stride, before, after, work)
    place = _crossing(work)
    # The third function may lead for less than one spacing, in between. Then it is near at one end or the other.
    rival, slack = advance(work, 4 * WIDTH), work[BEFORE + 1] - work[BEFORE]
    for k in range(SIZE):
        rival[k] = _sample(near, stride, third, k) - _sample(near, stride, before, k)
    between = 0.0
    if max(rival[BEFORE], rival[BEFORE + 1]) > -slack:
        for power in range(SIZE - 1, -1, -1):
            between = between * place + _coefficient(rival, power)
    for part in range(2 if between > 0 else 1):
        if between > 0:
            _gap(near, stride, third if part else before, after if part else third, work)
            place = _crossing(work)
        if work[BEFORE + 1] - work[BEFORE] > negligible:
            _correct(work, place, table, rival)
            for m in range(SIZE):
                out[m * stride] += rival[m]


@inlined
def _mend_across(values: Any, line: float, next_line: float, points: int, negligible: float, out: Any) -> None:
    """The formula's leading term along the factor: a boundary that is the same at every fund has no kink along it."""
    for group in range(0, points, WIDTH):
        first = min(group, points - 1 - WIDTH)
        if not count_below((load(values, first) - line) * (load(values, first + 1) - line), 0.0):
            continue
        for at in range(group, min(group + WIDTH, points - 1)):
            here, ahead = values[at] - line, values[at + 1] - line
            if here * ahead < 0 and abs(ahead - here) > negligible:
                place = here / (here - ahead)
                change = abs(ahead - here) * (place * place - place + 1 / 6) / 2
                along_fund = abs(values[points + at] - next_line - here)
                change *= max(1 - along_fund / (STEEP * abs(ahead - here)), 0.0)
                out[at] += (1 - place) * change
                out[at + 1] += place * change


@inlined
def _sample(near: Any, stride: int, function: int, k: int) -> Any:
    return near[function][k * stride if function == 2 else k]


@inlined
def _coefficient(samples: Any, power: int) -> float:
    total = 0.0
    for k in range(SIZE):
        total += TO_POWERS[power, k] * samples[k]
    return total


@subroutine
def _gap(near: Any, stride: int, old: int, new: int, work: Any) -> None:
    """`work` gets the samples of function `new` less `old`, and after them their polynomial."""
    for k in range(SIZE):
        work[k] = _sample(near, stride, new, k) - _sample(near, stride, old, k)
    for power in range(SIZE):
        work[2 * WIDTH + power] = _coefficient(work, power)


@subroutine
def _crossing(work: Any) -> float:
    """Where in (0, 1) the gap turns positive."""
    low, high, below, above, place = 0.0, 1.0, work[BEFORE], work[BEFORE + 1], 0.0
    for _ in range(_CROSSING_STEPS):
        if not below <= 0 < above:
            return 1.0 if above <= 0 else place
        place, gap = low - below * (high - low) / (above - below), 0.0
        for power in range(SIZE - 1, -1, -1):
            gap = gap * place + work[2 * WIDTH + power]
        low, high, below, above = (low, place, below, gap) if gap > 0 else (place, high, gap, above)
    return float(low - below * (high - low) / (above - below))


@inlined
def _correct(gaps: Any, place: float, table: Any, changes: Any) -> None:
    low = high = lanes(0.0, 0.0, 0.0, 0.0)
    for power in range(DEGREE, -1, -1):
        row = advance(table, power * SIZE * 2 * WIDTH)
        low_term, high_term = gaps[0] * load(row, 0), gaps[0] * load(row, WIDTH)
        for k in range(1, SIZE):
            low_term = low_term + gaps[k] * load(row, 2 * k * WIDTH)
            high_term = high_term + gaps[k] * load(row, (2 * k + 1) * WIDTH)
        low, high = low * place + low_term, high * place + high_term
    store(changes, 0, low)
    store(changes, WIDTH, high)


@cache
def _correction() -> Floats:
    """Padded, so that two vectors hold the changes of the samples."""
    return np.pad(corrections(), ((0, 0), (0, 0), (0, 2 * WIDTH - SIZE)))
