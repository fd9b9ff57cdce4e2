"""The events' operations on values that are sampled evenly in the log fund."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spcli.contract.operations import Payoff
from spcli.engines.spectral.evolution import Grid
from spcli.engines.spectral.kinks import upper_envelope
from spcli.engines.spectral.spectrum import Spectrum
from spcli.support.arrays import Floats

# Slopes this near are equal but for rounding, and their lines never cross.
SAME_SLOPE = 1e-12


class Sampled(NamedTuple):
    """slope x F + common + the sum of weight x block.

    The slope is kept apart, so large funds cost no digits. Sums only collect their blocks, which are
    (samples + 1, nodes), so that a date's events pass over the large arrays about once.
    """

    slope: float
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
        rest = value.rest_at(np.log(self.funds + amount))
        return Sampled(value.slope, np.full_like(self.funds, value.slope * amount), ((1.0, rest),))

    def scaled(self, value: Spectrum, factor: float) -> Sampled:
        rest = value.rest_at(self.log_funds - np.log(factor))
        return Sampled(value.slope, np.zeros_like(self.funds), ((factor, rest),))

    def weighted_sum(self, terms: Sequence[tuple[float, Sampled]], constant: float = 0.0) -> Sampled:
        slope, common, blocks = 0.0, np.full_like(self.funds, constant), []
        for weight, function in terms:
            slope = slope + weight * function.slope
            common += weight * function.common
            blocks += [(weight * own, block) for own, block in function.blocks]
        return Sampled(slope, common, tuple(blocks))

    def maximum(self, function: Sampled, payoff: Payoff) -> Sampled:
        slope = function.slope
        if payoff.fraction > slope + SAME_SLOPE:
            slope = payoff.fraction
        rest = function._replace(common=function.common + (function.slope - slope) * self.funds).rest()
        fund_line = (payoff.fraction - slope if payoff.fraction < slope - SAME_SLOPE else 0.0) * self.funds
        highest = self._envelope(rest, fund_line, payoff.floor - slope * self.funds)
        return Sampled(slope, np.zeros_like(self.funds), ((1.0, highest),))

    def _envelope(self, rest: Floats, fund_line: Floats, floor_line: Floats) -> Floats:
        """Where the maximum switches moves fast with the rate, so it is taken on more rates than the nodes."""
        if self.grid.rate.size == 1:
            return upper_envelope(rest, fund_line, floor_line, self.negligible)
        up, down = self.grid.rate.oversampling
        finer = (rest.reshape(-1, len(up)) @ up).reshape(len(rest), -1)
        highest = upper_envelope(finer, fund_line, floor_line, self.negligible)
        return (highest.reshape(-1, len(down)) @ down).reshape(rest.shape)
