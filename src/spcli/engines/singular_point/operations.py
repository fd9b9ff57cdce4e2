"""The events' operations on piecewise cubics. They are exact, and carry each node's error bound along."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spcli.contract.operations import Payoff
from spcli.engines.singular_point.layer import Layer, empty_layer, payoff_layer
from spcli.engines.singular_point.pieces import fill_mapped, fill_maximum, fill_sum

# Each of a payoff's two lines can cut a piece in four. Together they rarely add more than a few pieces to a node.
MOST_CUTS = 16
SPARE_PIECES = 8


@dataclass(frozen=True)
class CubicOperations:
    nodes: int

    def payoff(self, payoff: Payoff) -> Layer:
        return payoff_layer(self.nodes, payoff.fraction, payoff.floor)

    def shifted(self, value: Layer, amount: float) -> Layer:
        return self._filled(fill_mapped, value, 1.0, 1.0, amount) if amount else value

    def scaled(self, value: Layer, factor: float) -> Layer:
        return self._filled(fill_mapped, value, factor, 1 / factor, 0.0)

    def weighted_sum(self, terms: Sequence[tuple[float, Layer]], constant: float = 0.0) -> Layer:
        (weight, total), *others = terms
        if not others and (weight != 1 or constant):
            others = [(0.0, self.payoff(Payoff(0.0, 0.0)))]
        for other_weight, other in others:
            total = self._filled(fill_sum, total, weight, other, other_weight, constant)
            weight, constant = 1.0, 0.0
        return total

    def maximum(self, function: Layer, payoff: Payoff) -> Layer:
        return self._filled(fill_maximum, function, payoff.fraction, payoff.floor)

    def _filled(self, fill: Callable[..., bool], *arguments: Layer | float) -> Layer:
        counts = sum(argument.counts for argument in arguments if isinstance(argument, Layer))
        buffers = np.empty((3, MOST_CUTS * int(np.max(counts)) + SPARE_PIECES, 5))
        rows = int(np.sum(counts)) + SPARE_PIECES * self.nodes
        while not fill(*arguments, out := empty_layer(self.nodes, rows), buffers):
            rows *= 2
        return out
