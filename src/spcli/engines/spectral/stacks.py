"""Small complex matrices, one for each mode, worked on four modes at a time.

BLAS takes such matrices one by one, at under half the processor's speed. Here the modes lie in the vector lanes:
a stack is (blocks, rows, columns, 2, WIDTH), with the real parts of a block's modes before their imaginary parts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcli.support.arrays import Floats, Ints
from spcli.support.intrinsics import WIDTH, advance, lanes, load, pointer, store
from spcli.support.jit import inlined, kernel, subroutine
from spcli.support.machine import in_parallel, thread_count

Complexes = NDArray[np.complex128]

# The numbers in one entry of a block.
ENTRY = 2 * WIDTH
# A stack's numbers times its side, above which a second thread pays for its waking.
THREADED_EXPONENTIALS = 3e5
# A matrix is halved until its norm is below this, where twelve terms of the exponential's series are exact.
_SERIES_NORM = 0.25
_SERIES = np.array([1 / math.factorial(order) for order in range(13)])


def in_blocks(modes: Ints) -> Ints:
    """(blocks, WIDTH). The last block is filled with copies of the last mode."""
    return np.append(modes, np.full(-len(modes) % WIDTH, modes[-1])).reshape(-1, WIDTH)


def stacked(matrices: Complexes) -> Floats:
    """From (modes, rows, columns)."""
    filled = matrices[in_blocks(np.arange(len(matrices))).ravel()]
    parts = filled.astype(complex, order="C").view(float).reshape(-1, WIDTH, *matrices.shape[1:], 2)
    return np.ascontiguousarray(np.moveaxis(parts, 1, -1))


def unstacked(stack: Floats, count: int) -> Complexes:
    parts = np.ascontiguousarray(np.moveaxis(stack, -1, 1))
    return parts.view(complex).reshape(-1, *stack.shape[1:3])[:count]


def polynomials(exponents: Complexes, *coefficients: Floats) -> Floats:
    """The stack of the sum over n of exponent^n x the real matrix `coefficients[n]`."""
    powers = stacked(exponents[:, None, None] ** np.arange(len(coefficients))[:, None])
    by_entry = np.stack(coefficients, axis=-1).reshape(-1, len(coefficients)) @ powers.reshape(len(powers), -1, ENTRY)
    return by_entry.reshape(len(powers), *coefficients[0].shape, 2, WIDTH)


def products(left: Floats, right: Floats) -> Floats:
    out = np.empty((*left.shape[:2], *right.shape[2:]))
    _products(left, right, out)
    return out


def stack_exponentials(stack: Floats) -> Floats:
    out = np.empty_like(stack)
    parts = min(thread_count(), len(stack)) if stack.size * stack.shape[1] > THREADED_EXPONENTIALS else 1

    def run(part: int) -> None:
        share = slice(len(stack) * part // parts, len(stack) * (part + 1) // parts)
        _exponentials(stack[share], np.empty((5, stack[0].size)), out[share])

    in_parallel(run, parts)
    return out


@inlined
def entry(start: Any, index: int) -> tuple[Any, Any]:
    return load(start, index), load(start, index + WIDTH)


@inlined
def _plus_product(total: Any, left: Any, right: Any) -> tuple[Any, Any]:
    return total[0] + left[0] * right[0] - left[1] * right[1], total[1] + left[0] * right[1] + left[1] * right[0]


@inlined
def put(start: Any, index: int, value: Any) -> None:
    store(start, index, value[0])
    store(start, index + WIDTH, value[1])


@subroutine
def _multiply(left: Any, right: Any, out: Any, rows: int, inner: int, columns: int) -> None:
    """One block. Two rows by two columns stay in registers; an odd last row or column is done twice."""
    zero = lanes(0.0, 0.0, 0.0, 0.0)
    for row in range(0, rows, 2):
        next_row = min(row + 1, rows - 1)
        upper, lower = advance(left, row * inner * ENTRY), advance(left, next_row * inner * ENTRY)
        for column in range(0, columns, 2):
            next_column = min(column + 1, columns - 1)
            first, second = advance(right, column * ENTRY), advance(right, next_column * ENTRY)
            upper_first = upper_second = lower_first = lower_second = zero, zero
            for k in range(inner):
                above, below = entry(upper, k * ENTRY), entry(lower, k * ENTRY)
                near, far = entry(first, k * columns * ENTRY), entry(second, k * columns * ENTRY)
                upper_first = _plus_product(upper_first, above, near)
                upper_second = _plus_product(upper_second, above, far)
                lower_first = _plus_product(lower_first, below, near)
                lower_second = _plus_product(lower_second, below, far)
            put(out, (row * columns + column) * ENTRY, upper_first)
            put(out, (row * columns + next_column) * ENTRY, upper_second)
            put(out, (next_row * columns + column) * ENTRY, lower_first)
            put(out, (next_row * columns + next_column) * ENTRY, lower_second)


@kernel
def _products(left: Floats, right: Floats, out: Floats) -> None:
    blocks, rows, inner, columns = len(left), left.shape[1], left.shape[2], right.shape[2]
    for block in range(blocks):
        _multiply(
            pointer(left, block * rows * inner * ENTRY),
            pointer(right, block * inner * columns * ENTRY),
            pointer(out, block * rows * columns * ENTRY),
            rows,
            inner,
            columns,
        )


@kernel
def _exponentials(stack: Floats, work: Floats, out: Floats) -> None:
    """Scaling and squaring of exp - 1, which keeps the digits of small entries however often it is squared."""
    side, size = stack.shape[1], work.shape[1]
    first, second, third = pointer(work, 0), pointer(work, size), pointer(work, 2 * size)
    excess, product = pointer(work, 3 * size), pointer(work, 4 * size)
    for block in range(len(stack)):
        matrix, result = pointer(stack, block * size), pointer(out, block * size)
        norm = 0.0
        for row in range(side):
            for lane in range(WIDTH):
                total = 0.0
                for index in range(row * side * ENTRY + lane, (row + 1) * side * ENTRY, WIDTH):
                    total += abs(matrix[index])
                norm = max(norm, total)
        squarings, scale = 0, 1.0
        while norm * scale > _SERIES_NORM and scale > 0:
            squarings, scale = squarings + 1, scale / 2
        for index in range(size):
            first[index], product[index] = scale * matrix[index], 0.0
        _multiply(first, first, second, side, side, side)
        _multiply(first, second, third, side, side, side)
        for order in range(10, 0, -3):
            if order < 10:
                _multiply(third, excess, product, side, side, side)
            once, twice, thrice = _SERIES[order], _SERIES[order + 1], _SERIES[order + 2]
            for index in range(0, size, WIDTH):
                terms = once * load(first, index) + twice * load(second, index) + thrice * load(third, index)
                store(excess, index, load(product, index) + terms)
        for _ in range(squarings):
            _multiply(excess, excess, product, side, side, side)
            for index in range(0, size, WIDTH):
                store(excess, index, load(product, index) + 2.0 * load(excess, index))
        for index in range(size):
            result[index] = excess[index]
        for row in range(side):
            for lane in range(WIDTH):
                result[row * (side + 1) * ENTRY + lane] += 1.0


class Band(NamedTuple):
    """The stages that some of the modes go through. Each takes a matrix u to the sum over r of left_r u right_r."""

    modes: Ints
    """The mode in each lane of each block."""
    lefts: Floats
    """(blocks, stages, rows, rows x terms, 2, WIDTH): the terms lie side by side."""
    rights: Floats
    """(blocks, stages, columns, terms x columns, 2, WIDTH)."""


@kernel
def apply_stages(
    modes: Ints, lefts: Floats, rights: Floats, values: Floats, scale: float, work: Floats, out: Floats
) -> None:
    """For a band, or some blocks of one. `values` and `out` are complex (modes, rows x columns), seen as reals."""
    stages, rows, columns = lefts.shape[1], lefts.shape[2], rights.shape[2]
    nodes, left_size, right_size = rows * columns, rows * lefts.shape[3] * ENTRY, columns * rights.shape[3] * ENTRY
    whole, halfway = pointer(work, 0), pointer(work, nodes * ENTRY)
    for block in range(len(modes)):
        for lane in range(WIDTH):
            source = pointer(values, modes[block, lane] * 2 * nodes)
            for part in range(2 * nodes):
                whole[part * WIDTH + lane] = source[part]
        for stage in range(block * stages, (block + 1) * stages):
            _multiply(whole, pointer(rights, stage * right_size), halfway, rows, columns, rights.shape[3])
            _multiply(pointer(lefts, stage * left_size), halfway, whole, rows, lefts.shape[3], columns)
        for lane in range(WIDTH):
            target = pointer(out, modes[block, lane] * 2 * nodes)
            for part in range(2 * nodes):
                target[part] = scale * whole[part * WIDTH + lane]
