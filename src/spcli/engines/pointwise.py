"""The events' operations at single funds, with derivatives: for looking at a value before a date's decision."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spcli.contract.operations import TIE, Payoff, Profile
from spcli.engines.base import Side


class Jet(NamedTuple):
    """A value at one fund, and its derivatives."""

    value: float
    delta: float = 0.0
    gamma: float = 0.0
    vega: float = 0.0
    rho: float = 0.0
    exposure: float = 0.0
    """The derivative in the value after the date: the share of it, and of its errors, that comes through."""


AtFund = Callable[[float], Jet]


@dataclass(frozen=True)
class Pointwise:
    """At a kink, derivatives are those on `side`."""

    side: Side

    def payoff(self, payoff: Payoff) -> AtFund:
        return lambda fund: self._largest(Jet(payoff.fraction * fund, payoff.fraction), Jet(payoff.floor))

    def shifted(self, value: AtFund, amount: float, emptied: AtFund | None = None) -> AtFund:
        empty = emptied or value
        return lambda fund: value(fund + amount) if fund + amount >= 0 else empty(0.0)._replace(delta=0.0, gamma=0.0)

    def scaled(self, value: AtFund, factor: float) -> AtFund:
        return lambda fund: Jet(*np.multiply(value(fund / factor), [factor, 1, 1 / factor, factor, factor, factor]))

    def weighted_sum(self, terms: Sequence[tuple[float, AtFund]], constant: float = 0.0) -> AtFund:
        return lambda fund: Jet(
            *sum((weight * np.array(function(fund)) for weight, function in terms), np.array(Jet(constant))).tolist()
        )

    def maximum(self, function: AtFund, payoff: Payoff) -> AtFund:
        return lambda fund: self._largest(function(fund), self.payoff(payoff)(fund))

    def product(self, function: AtFund, profile: Profile) -> AtFund:
        slopes = np.concatenate([[0], np.diff(profile.factors) / np.diff(profile.funds), [0]])

        def at(fund: float) -> Jet:
            plain, slope = function(fund), slopes[np.searchsorted(profile.funds, fund, self.side)]
            scaled = np.interp(fund, *profile) * np.array(plain)
            return Jet(*(scaled + slope * np.array(Jet(0.0, plain.value, 2 * plain.delta))).tolist())

        return at

    def stepped_up(self, function: AtFund, start: float, growth: float) -> AtFund:
        def at(fund: float) -> Jet:
            if fund < start or (fund == start and self.side == "left"):
                return function(fund)
            edge = function(start)
            grown = Jet(*((1 + growth * (fund - start)) * np.array(edge)).tolist())
            return grown._replace(delta=growth * edge.value, gamma=0.0)

        return at

    def where_above(self, stream: AtFund, function: AtFund, payoff: Payoff) -> AtFund:
        return lambda fund: stream(fund) if function(fund).value >= self.payoff(payoff)(fund).value else Jet(0.0)

    def _largest(self, *branches: Jet) -> Jet:
        """Where branches tie, the steepest holds on the right and the flattest on the left."""
        top = max(branch.value for branch in branches)
        tied = [branch for branch in branches if math.isclose(branch.value, top, rel_tol=TIE)]
        return (max if self.side == "right" else min)(tied, key=lambda branch: branch.delta)
