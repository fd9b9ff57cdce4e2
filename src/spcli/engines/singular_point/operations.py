"""The events' operations on piecewise cubics. Each carries the nodes' error bounds along."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spcli.contract.operations import Payoff, Profile
from spcli.engines.singular_point.layer import Layer, at_zero, empty_layer, payoff_layer
from spcli.engines.singular_point.pieces import fill_mapped, fill_maximum, fill_stepped_up, fill_sum
from spcli.engines.singular_point.products import fill_product, fill_staying
from spcli.support.arrays import Floats

# Each of a payoff's two lines can cut a piece in four. Together they rarely add more than a few pieces to a node.
MOST_CUTS = 16
SPARE_PIECES = 8


@dataclass(frozen=True)
class CubicOperations:
    nodes: int
    tolerance: float | Floats = 0.0
    """What a product may err by at each node; the other operations are exact."""
    ramp: float = 0.01
    """A jump is spread over this share of the fund, either way. With half a cell of the fund's grid, the value does
    not swing with the jump's place on that grid, and Delta sees the jump."""

    def payoff(self, payoff: Payoff) -> Layer:
        return payoff_layer(self.nodes, payoff.fraction, payoff.floor)

    def shifted(self, value: Layer, amount: float, emptied: Layer | None = None) -> Layer:
        moved = self._filled(fill_mapped, value, 1.0, 1.0, amount) if amount else value
        if emptied is None or amount >= 0:
            return moved
        funds, share = -amount * np.array([1 - self.ramp, 1 + self.ramp]), np.array([1.0, 0.0])
        parts = (self.product(moved, Profile(funds, 1 - share)), self.product(at_zero(emptied), Profile(funds, share)))
        # A weighted mean errs by no more than the worse of its parts.
        errors = np.maximum(moved.errors, emptied.errors * [1, 0]) + np.outer(self._tolerances, [1, 0])
        return self.weighted_sum([(1.0, part) for part in parts])._replace(errors=errors)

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

    def product(self, function: Layer, profile: Profile) -> Layer:
        return self._filled(fill_product, function, profile.funds, profile.factors, self._tolerances)

    def stepped_up(self, function: Layer, start: float, growth: float) -> Layer:
        return self._filled(fill_stepped_up, function, start, growth)

    def where_above(self, stream: Layer, function: Layer, payoff: Payoff) -> Layer:
        """The error bound is that of the stream alone: it takes the boundary as it is found."""
        return self._filled(fill_staying, stream, self.maximum(function, payoff), *payoff, self.ramp, self._tolerances)

    @property
    def _tolerances(self) -> Floats:
        return np.full(self.nodes, self.tolerance, float)

    def _filled(self, fill: Callable[..., bool], *arguments: Layer | Floats | float) -> Layer:
        counts = sum(argument.counts for argument in arguments if isinstance(argument, Layer))
        longest, rows = MOST_CUTS * int(np.max(counts)) + SPARE_PIECES, int(np.sum(counts)) + SPARE_PIECES * self.nodes
        while not fill(*arguments, out := empty_layer(self.nodes, rows), np.empty((3, longest, 5))):
            longest, rows = 2 * longest, 2 * rows
        return out
