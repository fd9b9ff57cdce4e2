"""The events' operations on values that are sampled evenly in the log fund."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from spcli.contract.operations import Payoff, Profile, ramped
from spcli.engines.spectral.evolution import Grid
from spcli.engines.spectral.kinks import oversampled_envelope, switched, upper_envelope, value_at
from spcli.engines.spectral.spectrum import Spectrum
from spcli.support.arrays import Floats
from spcli.support.machine import in_parallel

# Slopes this near are equal but for rounding, and their lines never cross.
SAME_SLOPE = 1e-12
# What is left of a fund after a withdrawal is read on a straight line below this share of that withdrawal.
NEARLY_EMPTY = 0.02
# A jump becomes a ramp over this share of the policy's value, which keeps noise from deciding a tie.
RAMP = 5e-5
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
    """By node, once a ratchet has made it depend on the factors."""
    common: Floats
    """What is the same at every node, by sample."""
    blocks: tuple[tuple[float, Floats], ...] = ()

    def rest(self) -> Floats:
        """All but the slope's part: (samples + 1, nodes or 1)."""
        if not self.blocks:
            return self.common[:, None]
        (weight, block), *others = self.blocks
        rest = weight * block
        rest += self.common[:, None]
        for weight, block in others:
            rest += weight * block
        return rest


@dataclass(frozen=True, eq=False)
class SampledOperations:
    grid: Grid
    log_funds: Floats
    funds: Floats
    negligible: float
    """Kinks whose two sides part by less than this a sample are noise."""

    def payoff(self, payoff: Payoff) -> Sampled:
        zero = np.zeros_like(self.funds)
        put = upper_envelope((payoff.floor - payoff.fraction * self.funds)[:, None], zero, zero)
        return Sampled(payoff.fraction, put[:, 0])

    def shifted(self, value: Spectrum, amount: float) -> Sampled:
        value = value.on_nodes_of(self.grid)
        if amount < 0:
            return self._drawn_down(value, -amount)
        return self._plus(value.slope, value.rest_at(np.log(self.funds + amount)), value.slope * amount)

    def _drawn_down(self, value: Spectrum, amount: float) -> Sampled:
        """The value carried on straight through an empty fund, and a kink that levels it off there."""
        left, anchor = self.funds - amount, NEARLY_EMPTY * amount
        read = value.rest_at(np.log(np.append(np.maximum(left, anchor), [anchor, anchor / 2])))
        rest, near_zero = read[:-2], (read[-2] - read[-1]) / (anchor / 2)
        rest += np.outer(np.minimum(left - anchor, 0), near_zero)
        rest += np.outer(self.payoff(Payoff(1.0, amount)).common, value.slope + near_zero)
        return self._plus(value.slope, rest, -value.slope * amount)

    def _plus(self, slope: float | Floats, rest: Floats, level: float | Floats) -> Sampled:
        if isinstance(level, np.ndarray):
            rest, level = rest + level, 0.0
        return Sampled(slope, np.full_like(self.funds, level), ((1.0, rest),))

    def scaled(self, value: Spectrum, factor: float) -> Sampled:
        rest = value.on_nodes_of(self.grid).rest_at(self.log_funds - np.log(factor))
        return Sampled(value.slope, np.zeros_like(self.funds), ((factor, rest),))

    def weighted_sum(self, terms: Sequence[tuple[float, Sampled]], constant: float = 0.0) -> Sampled:
        slope: float | Floats = 0.0
        common, blocks = np.full_like(self.funds, constant), []
        for weight, function in terms:
            slope = slope + weight * function.slope
            common += weight * function.common
            blocks += [(weight * own, block) for own, block in function.blocks]
        return Sampled(slope, common, tuple(blocks))

    def maximum(self, function: Sampled, payoff: Payoff) -> Sampled:
        slope = function.slope
        if isinstance(slope, np.ndarray):
            return self._maximum_by_node(function.rest(), slope, payoff)
        steepest = payoff.fraction if payoff.fraction > slope + SAME_SLOPE else slope
        fund_line = (payoff.fraction - steepest if payoff.fraction < steepest - SAME_SLOPE else 0.0) * self.funds
        floor_line = payoff.floor - steepest * self.funds
        common = function.common + (slope - steepest) * self.funds
        if len(function.blocks) == 1 and function.blocks[0][0] == 1:
            # Moving the lines, and not the block, spares two passes over it.
            block = function.blocks[0][1]
        else:
            block, common = function._replace(common=common).rest(), np.zeros_like(common)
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

    def _maximum_by_node(self, rest: Floats, slopes: Floats, payoff: Payoff) -> Sampled:
        excess = self._finer(slopes[None] - payoff.fraction)
        over_fund = self._finer(rest) + self.funds[:, None] * excess
        floor_line = payoff.floor - payoff.fraction * self.funds
        highest = upper_envelope(over_fund, np.zeros_like(self.funds), floor_line, self.negligible)
        excess = np.maximum(excess, 0)
        highest -= self.funds[:, None] * excess
        return self._plus(payoff.fraction + self._projected(excess)[0], self._projected(highest), 0.0)

    def product(self, function: Sampled, profile: Profile) -> Sampled:
        """The profile is its last factor plus a put at each bend."""
        slopes = np.concatenate([[0], np.diff(profile.factors) / np.diff(profile.funds), [0]])
        far, near = float(profile.factors[-1]), np.zeros_like(self.funds)
        for fund, bend in zip(profile.funds, np.diff(slopes), strict=True):
            near += bend * self.payoff(Payoff(1.0, fund)).common
        rest = function.rest() * (far + near)[:, None] + np.outer(near * self.funds, function.slope)
        if not function.blocks:
            return Sampled(far * function.slope, rest[:, 0])
        return self._plus(far * function.slope, rest, 0.0)

    def straightened(self, function: Sampled, start: float, growth: float) -> Sampled:
        place = (np.log(start) - self.log_funds[0]) / (self.log_funds[1] - self.log_funds[0])
        if place >= len(self.funds) - 1 - REACH:
            return function  # no fund gets that far
        place, rest = max(place, REACH), function.rest()
        start = float(np.exp(np.interp(place, np.arange(len(self.funds)), self.log_funds)))
        edge = value_at(rest, place) + function.slope * start
        below = rest + np.outer(self.funds, function.slope - growth * edge)
        rest = switched(below, np.broadcast_to(edge * (1 - growth * start), below.shape), place)
        return self._plus(growth * edge if growth and len(edge) > 1 else float(growth * edge[0]), rest, 0.0)

    def where_above(self, stream: Sampled, function: Sampled, payoff: Payoff, stream_share: float) -> Sampled:
        spent = ramped(self, stream, function, payoff, RAMP / stream_share)
        return spent._replace(slope=stream.slope)

    def _finer(self, by_node: Floats) -> Floats:
        if self.grid.rate.size == 1:
            return by_node
        up = self.grid.rate.oversampling[0]
        return (by_node.reshape(-1, len(up)) @ up).reshape(len(by_node), -1)

    def _projected(self, finer: Floats) -> Floats:
        if self.grid.rate.size == 1:
            return finer
        down = self.grid.rate.oversampling[1]
        return (finer.reshape(-1, len(down)) @ down).reshape(len(finer), -1)
