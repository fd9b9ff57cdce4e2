"""The events' operations on values that are sampled evenly in the log fund."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from spcli.contract.operations import Payoff, Profile
from spcli.engines.spectral.evolution import SpectralGrid
from spcli.engines.spectral.kinks import oversampled_envelope, switched, upper_envelope, value_at
from spcli.engines.spectral.spectrum import Spectrum
from spcli.engines.switching import Pieces, Resampling, highest, while_staying
from spcli.support.arrays import Floats
from spcli.support.machine import in_parallel

# Slopes this near are equal but for rounding, and their lines never cross.
SAME_SLOPE = 1e-12
# What is left of a fund after an outflow is read on a straight line below this share of the value's first bend.
NEARLY_EMPTY = 0.02
# A correction reaches this many samples to either side of a kink.
REACH = 3
# A maximum on more variances is taken in parts of so many numbers, which fit the cache and share out among threads.
PART_SIZE = 100_000


class Sampled(NamedTuple):
    """slope x F + common + the sum of weight x block.

    The slope is kept apart, so large funds cost no digits. Sums only collect their blocks, which are
    (samples + 1, nodes), so that a date's events pass over the large arrays about once.
    """

    slope: float | Floats
    """By node, once a step-up has made it depend on the factors."""
    common: Floats
    """What is the same at every node, by sample."""
    blocks: tuple[tuple[float, Floats], ...] = ()
    pieces: tuple[tuple[float, "Sampled"], ...] = ()
    """Where known, the smooth functions that it is made of, each with the place in samples from which it holds.

    Samples near a kink are corrected, and a choice that turns there needs the true ones.
    """

    def rest(self, rows: slice = slice(None)) -> Floats:
        """All but the slope's part: (samples + 1, nodes or 1)."""
        if not self.blocks:
            return self.common[rows, None]
        (weight, block), *others = self.blocks
        rest = block[rows] + self.common[rows, None] if weight == 1 else weight * block[rows] + self.common[rows, None]
        for weight, block in others:
            rest += weight * block[rows]
        return rest


@dataclass(frozen=True, eq=False)
class SampledOperations:
    grid: SpectralGrid
    log_funds: Floats
    funds: Floats
    negligible: float
    """Kinks whose two sides part by less than this a sample are noise."""
    first_bend: float = math.inf
    variance: float | None = None
    """The date's, if it moves but is not random. Choices at variances that never come would only add kinks."""

    def payoff(self, payoff: Payoff) -> Sampled:
        zero = np.zeros(len(self.funds))
        put = upper_envelope((payoff.floor - payoff.fraction * self.funds)[:, None], zero, zero)
        return Sampled(payoff.fraction, put[:, 0])

    def shifted(self, value: Spectrum, amount: float, emptied: Spectrum | None = None) -> Sampled:
        if amount < 0:
            return self._drawn_down(value, -amount, emptied)
        rest = (value := value.on_nodes_of(self.grid, self.variance)).rest_at(np.log(self.funds + amount))
        return self._plus(value.slope, rest, value.slope * amount)

    def _drawn_down(self, value: Spectrum, amount: float, emptied: Spectrum | None) -> Sampled:
        """The value carried on straight through an empty fund gives way there to that fund's own."""
        anchor = NEARLY_EMPTY * min(amount, self.first_bend)

        def carried_on(value: Spectrum, funds: Floats) -> Floats:
            """At rising funds, and then at 0."""
            read = value.rest_at(np.log(np.append(np.maximum(funds, anchor), [anchor / 2, anchor])))
            slope, below = (read[-1] - read[-2]) / (anchor / 2), int(np.searchsorted(funds, anchor))
            read[:below] += np.outer(funds[:below] - anchor, slope)
            read[-2] = read[-1] - anchor * slope
            return read[:-1]

        value = value.on_nodes_of(self.grid, self.variance)
        read = carried_on(value, self.funds - amount)
        empty = carried_on(emptied.on_nodes_of(self.grid, self.variance), np.empty(0)) if emptied else read
        moved = self._plus(value.slope, read[:-1], -value.slope * amount)
        return self._joined(self._constant(empty[-1]), moved, self._place(amount))

    def _place(self, fund: float) -> float:
        return float((np.log(fund) - self.log_funds[0]) / (self.log_funds[1] - self.log_funds[0]))

    def _constant(self, by_node: Floats, slope: float | Floats = 0.0) -> Sampled:
        return self._plus(slope, np.broadcast_to(by_node, (len(self.funds), len(by_node))), 0.0)

    def _joined(self, before: Sampled, beyond: Sampled, place: float) -> Sampled:
        """`beyond` is smooth, and holds from `place` on."""
        if not REACH <= place < len(self.funds) - 1 - REACH:
            return beyond if place < REACH else before  # no fund gets that far
        rows = slice(int(place) + REACH + 1)
        below = before.rest(rows) + self.funds[rows, None] * (before.slope - beyond.slope)
        rest = switched(below, np.broadcast_to(beyond.rest(), (len(self.funds), below.shape[1])), place)
        pieces = (*(before.pieces or [(0.0, before)]), (place, beyond))
        return self._plus(beyond.slope, rest, 0.0)._replace(pieces=pieces)

    def _plus(self, slope: float | Floats, rest: Floats, level: float | Floats) -> Sampled:
        if isinstance(level, np.ndarray):
            rest, level = rest + level, 0.0
        return Sampled(slope, np.full(len(self.funds), level), ((1.0, rest),))

    def scaled(self, value: Spectrum, factor: float) -> Sampled:
        rest = value.on_nodes_of(self.grid, self.variance).rest_at(self.log_funds - np.log(factor))
        return Sampled(value.slope, np.zeros(len(self.funds)), ((factor, rest),))

    def weighted_sum(self, terms: Sequence[tuple[float, Sampled]], constant: float = 0.0) -> Sampled:
        (weight, first), *others = terms
        slope, common = weight * first.slope, (first.common if weight == 1 else weight * first.common) + constant
        blocks = [(weight * own, block) for own, block in first.blocks]
        if first.pieces and not others:
            pieces = tuple((place, self.weighted_sum([(weight, piece)], constant)) for place, piece in first.pieces)
            return Sampled(slope, common, tuple(blocks), pieces)
        for weight, function in others:
            slope = slope + weight * function.slope
            common += weight * function.common
            blocks += [(weight * own, block) for own, block in function.blocks]
        return Sampled(slope, common, tuple(blocks))

    def maximum(self, function: Sampled, payoff: Payoff) -> Sampled:
        slope = function.slope
        if isinstance(slope, np.ndarray) or function.pieces:
            return self._maximum_of_pieces(function, payoff)
        steepest = payoff.fraction if payoff.fraction > slope + SAME_SLOPE else slope
        fund_line = (payoff.fraction - steepest if payoff.fraction < steepest - SAME_SLOPE else 0.0) * self.funds
        floor_line = payoff.floor - steepest * self.funds
        common = function.common + (slope - steepest) * self.funds
        if len(function.blocks) == 1 and function.blocks[0][0] == 1:
            # Moving the lines, and not the block, spares two passes over it.
            block = function.blocks[0][1]
        else:
            block, common = function._replace(common=common).rest(), np.zeros(len(common))
        return Sampled(steepest, common, ((1.0, self._envelope(block, fund_line - common, floor_line - common)),))

    def _envelope(self, rest: Floats, first_line: Floats, second_line: Floats) -> Floats:
        """Where a maximum switches moves fast with the factors, so it is taken on more points than their nodes."""
        variance, rate, lines = self.grid.variance, self.grid.rate, (first_line, second_line, self.negligible)
        if rest.shape[1] == 1:
            return upper_envelope(rest, *lines)
        if rate.size == 1:
            return oversampled_envelope(rest[:, None], *lines, *variance.oversampling, variance.has_sharp_kinks)[:, 0]
        by_node = rest.reshape(len(rest), variance.size, rate.size)
        if variance.points == variance.size:
            return oversampled_envelope(by_node, *lines, *rate.oversampling, rate.has_sharp_kinks).reshape(rest.shape)
        up, down = variance.oversampling
        parts = min(math.ceil(len(rest) * variance.points * rate.size / PART_SIZE), variance.points)

        def projected(part: int) -> Floats:
            points = slice(variance.points * part // parts, variance.points * (part + 1) // parts)
            highest = oversampled_envelope(up.T[points] @ by_node, *lines, *rate.oversampling, rate.has_sharp_kinks)
            return down.T[:, points] @ highest

        return reduce(operator.iadd, in_parallel(projected, parts)).reshape(rest.shape)

    def _maximum_of_pieces(self, function: Sampled, payoff: Payoff) -> Sampled:
        rest = highest(self._pieces(function, payoff.fraction), self._floor_line(payoff), self._resampling)
        excess: float | Floats = np.maximum(function.slope - payoff.fraction, 0.0)
        if isinstance(function.slope, np.ndarray):
            (variance_up, variance_down), (rate_up, rate_down) = self._resampling
            finer = variance_up @ function.slope.reshape(rest.shape[:2]) @ rate_up.T
            excess = (variance_down @ np.maximum(finer - payoff.fraction, 0) @ rate_down.T).ravel()
        return self._plus(payoff.fraction + excess, self._by_sample(rest) - np.outer(self.funds, excess), 0.0)

    def where_above(self, stream: Sampled, function: Sampled, payoff: Payoff) -> Sampled:
        # A stream that began after the pieces were cut has none.
        stream = stream if len(stream.pieces) == len(function.pieces) else stream._replace(pieces=())
        over_fund = self._pieces(function, payoff.fraction)
        spent = np.broadcast_to(self._pieces(stream, 0.0).values, over_fund.values.shape).copy()
        rest = while_staying(over_fund, spent, self._floor_line(payoff), self._resampling)
        return self._plus(0.0, self._by_sample(rest), 0.0)

    def _pieces(self, function: Sampled, fraction: float) -> Pieces:
        """Less fraction x F."""
        starts, pieces = zip(*function.pieces or [(0.0, function)], strict=True)
        values = np.empty((len(pieces), self.grid.nodes, len(self.funds)))
        for out, piece in zip(values, pieces, strict=True):
            out[:] = piece.rest().T + np.outer(piece.slope - fraction, self.funds)
        shape = len(pieces), self.grid.variance.size, -1, 1, len(self.funds)
        return Pieces(values.reshape(shape), np.array(starts), self.log_funds[1] - self.log_funds[0])

    def _floor_line(self, payoff: Payoff) -> Floats:
        return payoff.floor - payoff.fraction * self.funds[None]

    def _by_sample(self, values: Floats) -> Floats:
        return np.ascontiguousarray(values.reshape(-1, len(self.funds)).T)

    @property
    def _resampling(self) -> list[Resampling]:
        return [axis.resampling for axis in (self.grid.variance, self.grid.rate)]

    def product(self, function: Sampled, profile: Profile) -> Sampled:
        """The profile is its last factor plus a put at each bend."""
        slopes = np.concatenate([[0], np.diff(profile.factors) / np.diff(profile.funds), [0]])
        far, near = float(profile.factors[-1]), np.zeros(len(self.funds))
        for fund, bend in zip(profile.funds, np.diff(slopes), strict=True):
            near += bend * self.payoff(Payoff(1.0, fund)).common
        rest = function.rest() * (far + near)[:, None] + np.outer(near * self.funds, function.slope)
        if not function.blocks:
            return Sampled(far * function.slope, rest[:, 0])
        return self._plus(far * function.slope, rest, 0.0)

    def stepped_up(self, function: Sampled, start: float, growth: float) -> Sampled:
        if (place := max(self._place(start), REACH)) >= len(self.funds) - 1 - REACH:
            return function  # no fund gets that far
        start = float(np.exp(np.interp(place, np.arange(len(self.funds)), self.log_funds)))
        smooth = function.pieces[-1][1] if function.pieces else function
        first = int(place) - REACH
        edge = value_at(smooth.rest(slice(first, first + 2 * REACH + 1)), place - first) + smooth.slope * start
        slope = growth * edge if growth and len(edge) > 1 else float(growth * edge[0])
        return self._joined(function, self._constant(edge * (1 - growth * start), slope), place)
