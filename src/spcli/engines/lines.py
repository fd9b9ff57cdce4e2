"""The exact value of a contract whose events all keep it a straight line in the fund."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from spcli.contract import Contract
from spcli.contract.operations import Payoff, Profile
from spcli.contract.recursion import recurse
from spcli.contract.value import is_any
from spcli.problem import Problem


class Line(NamedTuple):
    """slope x fund + level."""

    slope: float
    level: float


def line_value(problem: Problem, contract: Contract) -> Line:
    """Just after date 0, of a contract that is sold and `is_line`."""
    kept = np.exp(-problem.model.dividend_yield * np.diff(contract.times))
    return recurse(contract, Lines(kept.tolist(), (contract.discount[1:] / contract.discount[:-1]).tolist()), ())[
        0
    ].funded


class Lines:
    """The discounted fund is a martingale but for its yield, so the model's noise never enters."""

    def __init__(self, kept: Sequence[Any], discounts: Sequence[Any]) -> None:
        """By period: the share of the fund that does not leak, and the discount factor."""
        self._kept, self._discounts = kept, discounts

    def operations(self, date: int) -> Self:
        return self

    def stored(self, function: Line, date: int) -> Line:
        return function

    def stepped_back(self, value: Line, date: int, side_weight: float | None = None) -> Line:
        return Line(value.slope * self._kept[date - 1], value.level * self._discounts[date - 1])

    def kept(self, parts: Sequence[Line]) -> Line:
        return self.weighted_sum([(1.0, part) for part in parts])

    def payoff(self, payoff: Payoff) -> Line:
        assert not is_any(payoff.floor)
        return Line(payoff.fraction, 0.0)

    def shifted(self, value: Line, amount: float, emptied: Line | None = None) -> Line:
        return Line(value.slope, value.level + value.slope * amount)

    def scaled(self, value: Line, factor: float) -> Line:
        return Line(value.slope, value.level * factor)

    def weighted_sum(self, terms: Sequence[tuple[float, Line]], constant: float = 0.0) -> Line:
        slope = 0.0
        for weight, line in terms:
            slope, constant = slope + weight * line.slope, constant + weight * line.level
        return Line(slope, constant)

    def maximum(self, function: Line, payoff: Payoff) -> Line:
        raise AssertionError("a choice is not a line")

    def where_above(self, stream: Line, function: Line, payoff: Payoff) -> Line:
        raise AssertionError("a choice is not a line")

    def product(self, function: Line, profile: Profile) -> Line:
        raise AssertionError("the product is not a line")

    def stepped_up(self, function: Line, start: float, growth: float) -> Line:
        """Nothing in a line depends on the base."""
        return function
