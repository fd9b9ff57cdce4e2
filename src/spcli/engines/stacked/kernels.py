"""The loops of the batched recursion. Arrays of modes are laid out as `grids` says."""

import math

from spcli.engines.stacked.grids import Reals
from spcli.support.arrays import Floats, Ints
from spcli.support.jit import inlined, kernel


@kernel
def add_moved(
    modes: Reals, weights: Floats, moves: Floats, frequency: float, work: Floats, turn: Reals, out: Reals
) -> None:
    """out += weight x f(y + move), for each column. `modes` may have one node, or one column, for all."""
    count, _, nodes, columns = out.shape
    for column in range(columns):
        work[0, column], work[1, column] = weights[column], 0.0
        work[2, column], work[3, column] = math.cos(frequency * moves[column]), math.sin(frequency * moves[column])
    for mode in range(count):
        for column in range(columns):
            cosine, sine = work[0, column], work[1, column]
            turn[0, column], turn[1, column] = cosine, sine
            turn[2, column] = -sine if mode else cosine * moves[column]
            work[0, column] = cosine * work[2, column] - sine * work[3, column]
            work[1, column] = sine * work[2, column] + cosine * work[3, column]
        for node in range(nodes):
            source = node if modes.shape[2] > 1 else 0
            if modes.shape[3] == 1:
                first, second = modes[mode, 0, source, 0], modes[mode, 1, source, 0]
                for column in range(columns):
                    out[mode, 0, node, column] += turn[0, column] * first + turn[2, column] * second
                    out[mode, 1, node, column] += turn[1, column] * first + turn[0, column] * second
                continue
            for column in range(columns):
                first, second = modes[mode, 0, source, column], modes[mode, 1, source, column]
                out[mode, 0, node, column] += turn[0, column] * first + turn[2, column] * second
                out[mode, 1, node, column] += turn[1, column] * first + turn[0, column] * second


@kernel
def envelope(values: Reals, first: Reals, second: Reals, own: Reals) -> None:
    """Raise `values` (nodes, columns, samples) to the largest of themselves and two functions (columns, samples).

    The two samples round each crossing are corrected, so that sums over the samples equal integrals.
    """
    nodes, columns, samples = values.shape
    for column in range(columns):
        one, other = first[column], second[column]
        # Two straight lines in the fund cross at most once.
        corner = 0
        for row in range(1, samples - 2):
            corner = max(corner, row * ((one[row] > other[row]) != (one[row + 1] > other[row + 1])))
        for node in range(nodes):
            out = values[node, column]
            for row in range(samples):
                own[row] = out[row]
                out[row] = max(out[row], max(one[row], other[row]))
            lowest, highest = samples, 0
            for row in range(1, samples - 2):
                crosses = (own[row] < out[row]) != (own[row + 1] < out[row + 1])
                lowest, highest = min(lowest, row if crosses else samples), max(highest, row if crosses else 0)
            for row in range(lowest, highest + 1):
                _correct(own, one, other, row, out)
                _correct(own, other, one, row, out)
            if corner:
                _correct(one, other, own, corner, out)
                if not lowest <= corner <= highest:
                    _correct(own, one, other, corner, out)
                    _correct(own, other, one, corner, out)


@inlined
def _correct(one: Reals, other: Reals, third: Reals, row: int, out: Reals) -> None:
    """The Euler-Maclaurin terms of second and third order, if two functions cross above the third."""
    here, after = float(one[row] - other[row]), float(one[row + 1] - other[row + 1])
    if (here > 0) == (after > 0):
        return
    place = here / (here - after)
    if (1 - place) * (third[row] - one[row]) + place * (third[row + 1] - one[row + 1]) > 0:
        return
    rise = abs(after - here)
    outer = one[row - 1] - other[row - 1] + one[row + 2] - other[row + 2]
    bend = min(max((outer - here - after) / (2 * (after - here)), -1.0), 1.0)
    place += bend * place * (1 - place) / 2
    slope = rise * (1 + bend * (place - 0.5))
    second_order, third_order = (place * place - place + 1 / 6) / 2, -place * (place - 0.5) * (place - 1) / 6
    total = slope * second_order + rise * bend * third_order
    later = place * total + 2 * slope * third_order
    out[row] += total - later
    out[row + 1] += later


@kernel
def read_funds(modes: Reals, frequency: float, columns: Ints, logs: Floats, out: Floats) -> None:
    """`modes` is (modes, 2, 3, columns): of value, vega and rho. Gives these, and two derivatives of the value in y."""
    for point in range(len(logs)):
        own, log = modes[:, :, :, columns[point]], logs[point]
        value, vega, rho = (
            own[0, 0, 0] + own[0, 1, 0] * log,
            own[0, 0, 1] + own[0, 1, 1] * log,
            own[0, 0, 2] + own[0, 1, 2] * log,
        )
        slope, bend = own[0, 1, 0], 0.0
        step_cosine, step_sine, cosine, sine = math.cos(frequency * log), math.sin(frequency * log), 1.0, 0.0
        for mode in range(1, len(own)):
            cosine, sine = cosine * step_cosine - sine * step_sine, sine * step_cosine + cosine * step_sine
            wave = own[mode, 0, 0] * cosine - own[mode, 1, 0] * sine
            value += wave
            slope -= mode * frequency * (own[mode, 0, 0] * sine + own[mode, 1, 0] * cosine)
            bend -= (mode * frequency) ** 2 * wave
            vega += own[mode, 0, 1] * cosine - own[mode, 1, 1] * sine
            rho += own[mode, 0, 2] * cosine - own[mode, 1, 2] * sine
        out[0, point], out[1, point], out[2, point], out[3, point], out[4, point] = value, slope, bend, vega, rho
