"""The exact value of a contract that has no guarantee and no choice: a straight line in the fund."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from spcli.contract.operations import Payoff, Profile
from spcli.contract.recursion import recurse
from spcli.contract.schedule import Contract, is_any
from spcli.problem import Problem


class Line(NamedTuple):
    """slope x fund + level."""

    slope: float
    level: float


def fund_only_value(problem: Problem) -> Line | None:
    """The value under NS at a premium of 0, had the contract no guarantee; None if that is not a line.

    Today's expense is not in it. Where there is no line, an engine values `contract.without_guarantees()`.
    """
    contract = problem.contract
    if not is_line_without_guarantees(contract):
        return None
    kept = np.exp(-problem.model.dividend_yield * np.diff(contract.times))
    lines = Lines(kept.tolist(), (contract.discount[1:] / contract.discount[:-1]).tolist())
    return recurse(contract.without_guarantees(), problem.model, lines, "NS", 0.0, ())[0].funded


def is_line_without_guarantees(contract: Contract) -> bool:
    return not (contract.lapses_follow_fund or contract.withdrawal.any())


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
        raise AssertionError("nobody chooses under NS")

    def where_above(self, stream: Line, function: Line, payoff: Payoff) -> Line:
        raise AssertionError("nobody chooses under NS")

    def product(self, function: Line, profile: Profile) -> Line:
        raise AssertionError("the product is not a line")

    def straightened(self, function: Line, start: float, growth: float) -> Line:
        """With no guarantee and no withdrawal, nothing depends on the base."""
        return function
