"""From samples to modes, and from modes to values at any places, for many columns at once.

numpy's transforms take the columns one by one, and were a third of a recursion. These put eight real columns in the
lanes of one complex transform, and do the work before and after it while the group is still in the nearest cache.
"""

from functools import cache, lru_cache
from typing import Any

import numpy as np

from spcli.engines.spectral.stacks import ENTRY, Complexes, entry, put
from spcli.support.arrays import Floats, Ints
from spcli.support.intrinsics import WIDTH, advance, lanes, pointer
from spcli.support.jit import inlined, kernel, subroutine

# Between samples a value is a B-spline through this many of them. Its error falls as (frequency)^TAPS.
TAPS = 6
_SIN_60 = 3**0.5 / 2


@cache
def sample_count(least: int) -> int:
    """The next number that the transform takes: a product of twos and threes."""
    counts = (2**twos * 3**threes for twos in range(1, least.bit_length() + 1) for threes in range(5))
    return min(count for count in counts if count >= least)


def to_modes(values: Floats, weights: Floats, length: float) -> Complexes:
    """`values` is (samples + 1, columns) over `length`, with both ends.

    The last row returned is the slope of the line through the ends. The others are the modes of what is left, each
    times its weight.
    """
    samples, columns = len(values) - 1, values.shape[1]
    values = _wide_enough(values)
    modes = np.empty((len(weights) + 1, values.shape[1]), complex)
    _to_modes(values, weights, length, _twiddles(samples), np.empty((2, (samples + TAPS) * ENTRY)), modes.view(float))
    return modes[:, :columns]


def at_places(modes: Complexes, samples: int, length: float, places: Floats) -> Floats:
    """(places, columns): the inverse of `to_modes`, at `places` from 0 to `length`, and level beyond them."""
    columns, count = modes.shape[1], len(places)
    modes = _wide_enough(modes)
    out, work = np.empty((count, modes.shape[1])), np.empty((2, (samples + TAPS) * ENTRY))
    cells, taps = np.empty(count, np.int64), np.empty((count, TAPS + 1))
    _spline_weights(places, samples, length, _spline_pieces(), cells, taps)
    _at_places(modes.view(float), _sharpening(len(modes) - 1, samples), _twiddles(samples), cells, taps, work, out)
    return np.ascontiguousarray(out[:, :columns])


def _wide_enough(columns: Any) -> Any:
    """The last group of columns overlaps the one before it, so only the first may need filling."""
    if columns.shape[1] >= ENTRY:
        return np.ascontiguousarray(columns)
    wide = np.zeros((len(columns), ENTRY), columns.dtype)
    wide[:, : columns.shape[1]] = columns
    return wide


@lru_cache(maxsize=64)
def _twiddles(samples: int) -> Floats:
    return np.exp(np.arange(samples) * (-2j * np.pi / samples)).view(float).reshape(samples, 2)


@cache
def _spline_pieces() -> Floats:
    """[tap, power]: each tap's weight as a polynomial in the place within a cell, by the Cox-de Boor recursion."""
    pieces = np.zeros((TAPS + 1, TAPS))
    pieces[1, 0] = 1
    for degree in range(1, TAPS):
        for piece in range(degree + 1, 0, -1):
            rising = np.convolve([piece - 1, 1], pieces[piece])[:TAPS]
            falling = np.convolve([degree + 2 - piece, -1], pieces[piece - 1])[:TAPS]
            pieces[piece] = (rising + falling) / degree
    return pieces[:0:-1].copy()


@lru_cache(maxsize=256)
def _sharpening(modes: int, samples: int) -> Floats:
    """Undoes the spline's smoothing of each mode."""
    return np.asarray(np.sinc(np.arange(modes) / samples) ** -TAPS)


@inlined
def _plus(left: Any, right: Any) -> tuple[Any, Any]:
    return left[0] + right[0], left[1] + right[1]


@inlined
def _minus(left: Any, right: Any) -> tuple[Any, Any]:
    return left[0] - right[0], left[1] - right[1]


@inlined
def _turned(value: Any, twiddles: Any, index: int) -> tuple[Any, Any]:
    cosine, sine = twiddles[2 * index], twiddles[2 * index + 1]
    return value[0] * cosine - value[1] * sine, value[0] * sine + value[1] * cosine


@subroutine
def _transform(source: Any, target: Any, samples: int, twiddles: Any) -> Any:
    """Stockham's transform, in passes of 4, 3 and 2 between two buffers. Returns the one that holds the result."""
    left, stride = samples, 1
    while left > 1:
        radix = 4 if left % 4 == 0 else 3 if left % 3 == 0 else 2
        left //= radix
        gap, step = left * stride * ENTRY, stride * ENTRY
        for group in range(left):
            read, write, turn = advance(source, group * step), advance(target, group * radix * step), group * stride
            if radix == 4:
                for at in range(0, step, ENTRY):
                    first, second = entry(read, at), entry(read, at + gap)
                    third, fourth = entry(read, at + 2 * gap), entry(read, at + 3 * gap)
                    even, odd = _plus(first, third), _plus(second, fourth)
                    real, across = _minus(first, third), (second[1] - fourth[1], fourth[0] - second[0])
                    put(write, at, _plus(even, odd))
                    put(write, at + step, _turned(_plus(real, across), twiddles, turn))
                    put(write, at + 2 * step, _turned(_minus(even, odd), twiddles, 2 * turn))
                    put(write, at + 3 * step, _turned(_minus(real, across), twiddles, 3 * turn))
            elif radix == 3:
                for at in range(0, step, ENTRY):
                    first, second, third = entry(read, at), entry(read, at + gap), entry(read, at + 2 * gap)
                    both = _plus(second, third)
                    real = first[0] - 0.5 * both[0], first[1] - 0.5 * both[1]
                    across = _SIN_60 * (second[1] - third[1]), _SIN_60 * (third[0] - second[0])
                    put(write, at, _plus(first, both))
                    put(write, at + step, _turned(_plus(real, across), twiddles, turn))
                    put(write, at + 2 * step, _turned(_minus(real, across), twiddles, 2 * turn))
            else:
                for at in range(0, step, ENTRY):
                    first, second = entry(read, at), entry(read, at + gap)
                    put(write, at, _plus(first, second))
                    put(write, at + step, _turned(_minus(first, second), twiddles, turn))
        source, target, stride = target, source, stride * radix
    return source


@kernel
def _to_modes(values: Floats, weights: Floats, length: float, twiddles: Floats, work: Floats, out: Floats) -> None:
    """The group's first four columns are the real parts and its last four the imaginary ones."""
    samples, columns, modes = len(values) - 1, values.shape[1], len(weights)
    buffer, spare = pointer(work, 0), pointer(work, work.shape[1])
    for group in range(0, columns, ENTRY):
        first = min(group, columns - ENTRY)
        source = pointer(values, first)
        rise = _minus(entry(source, samples * columns), entry(source, 0))
        for row in range(samples):
            share = row / samples
            put(buffer, row * ENTRY, _minus(entry(source, row * columns), (share * rise[0], share * rise[1])))
        result = _transform(buffer, spare, samples, pointer(twiddles, 0))
        for mode in range(modes):
            own, mirror = advance(result, mode * ENTRY), advance(result, (samples - mode if mode else 0) * ENTRY)
            target, weight = pointer(out, 2 * (mode * columns + first)), weights[mode] / (2 * samples)
            for lane in range(WIDTH):
                target[2 * lane] = weight * (own[lane] + mirror[lane])
                target[2 * lane + 1] = weight * (own[WIDTH + lane] - mirror[WIDTH + lane])
                target[ENTRY + 2 * lane] = weight * (own[WIDTH + lane] + mirror[WIDTH + lane])
                target[ENTRY + 2 * lane + 1] = weight * (mirror[lane] - own[lane])
    for column in range(columns):
        out[modes, 2 * column], out[modes, 2 * column + 1] = (values[samples, column] - values[0, column]) / length, 0.0


@kernel
def _spline_weights(places: Floats, samples: int, length: float, pieces: Floats, cells: Ints, taps: Floats) -> None:
    """Each place's cell and its taps' weights. The last weight, the place itself, is the ramp's."""
    for row in range(len(places)):
        place = min(places[row], length) if places[row] > 0 else 0.0
        cells[row] = min(int(place * samples / length), samples - 1)
        within = place * samples / length - cells[row]
        for tap in range(TAPS):
            weight = 0.0
            for power in range(TAPS - 1, -1, -1):
                weight = weight * within + pieces[tap, power]
            taps[row, tap] = weight
        taps[row, TAPS] = place


@kernel
def _at_places(
    modes: Floats, sharpening: Floats, twiddles: Floats, cells: Ints, taps: Floats, work: Floats, out: Floats
) -> None:
    """The inverse is the forward transform of the mirrored modes. Each buffer has room to wrap round at both ends."""
    samples, columns, count, lead = len(twiddles), out.shape[1], len(sharpening), TAPS // 2 - 1
    buffer, spare = pointer(work, lead * ENTRY), pointer(work, work.shape[1] + lead * ENTRY)
    for group in range(0, columns, ENTRY):
        first = min(group, columns - ENTRY)
        for index in range(count * ENTRY, (samples - count + 1) * ENTRY):
            buffer[index] = 0.0
        for mode in range(count):
            source, weight = pointer(modes, 2 * (mode * columns + first)), sharpening[mode]
            real, imaginary = _every_other(source, 0) * weight, _every_other(source, 1) * weight
            other_real, other_imaginary = _every_other(source, ENTRY) * weight, _every_other(source, ENTRY + 1) * weight
            if mode:
                put(buffer, mode * ENTRY, (real + other_imaginary, other_real - imaginary))
                put(buffer, (samples - mode) * ENTRY, (real - other_imaginary, other_real + imaginary))
            else:
                put(buffer, 0, (real, other_real))
        result = advance(_transform(buffer, spare, samples, pointer(twiddles, 0)), -lead * ENTRY)
        for index in range(lead * ENTRY):
            result[index] = result[samples * ENTRY + index]
        for index in range(lead * ENTRY, TAPS * ENTRY):
            result[samples * ENTRY + index] = result[index]
        source = pointer(modes, 2 * (count * columns + first))
        ramp, target = (_every_other(source, 0), _every_other(source, ENTRY)), pointer(out, first)
        for row in range(len(cells)):
            near, weights = advance(result, cells[row] * ENTRY), pointer(taps, row * (TAPS + 1))
            total = weights[TAPS] * ramp[0], weights[TAPS] * ramp[1]
            for tap in range(TAPS):
                sample = entry(near, tap * ENTRY)
                total = total[0] + weights[tap] * sample[0], total[1] + weights[tap] * sample[1]
            put(target, row * columns, total)


@inlined
def _every_other(start: Any, first: int) -> Any:
    return lanes(start[first], start[first + 2], start[first + 4], start[first + 6])
