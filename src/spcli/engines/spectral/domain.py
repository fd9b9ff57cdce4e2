"""The range of log funds that the Fourier modes cover.

The modes are periodic, so the two ends meet in a seam, where the value's slopes in the log fund do not match. That
false kink costs about (the chance of reaching either end) x (the sum of the slopes at both). The domain is the shortest
that keeps this small, for every fund at which the value will be read.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spcli.contract import Kind
from spcli.engines.spectral.operations import NEARLY_EMPTY
from spcli.engines.spectral.returns import chance_of_move, high_variance_spells
from spcli.problem import Problem
from spcli.support.arrays import Floats

# The bound on the seam's cost at level 0, per 100 of the policy's size. Chernoff overstates it a thousandfold.
SEAM_BOUND = 0.05
# Each level divides that bound by this.
SEAM_FALL = 6.0
# Each level is at least this much longer, so that a comparison of two levels sees the domain's error too.
WIDENING = 1.1
# A fund below this share of the contract's unit is as good as none: the value goes on as a straight line there.
NEGLIGIBLE_FUND = 1e-3
# Values are read this far round each fund, as a factor, to compare grids.
READ_AROUND = 1.25
# Later dates are read at funds that paths fall to with this chance, and up to this multiple of the money paid in.
SURFACE_CHANCE = 1e-2
SURFACE_MULTIPLE = 50.0
# A waiting claim is read up to so far, in log fund, above its strike. Beyond, it is little but the fund.
CLAIM_REACH = 1.0
# The distances, in log fund, that are tried between the funds and each end.
_MARGINS = np.geomspace(0.1, 100, 64)
# No span is longer than this share of the life: a path that takes long to reach an end has little time to come back.
_LONGEST_SPAN = 0.4


class Domain(NamedTuple):
    origin: float
    """The lowest log fund."""
    length: float


class Domains:
    """The domain of each epoch, at any level. `ends` are the epochs' last dates."""

    def __init__(self, problem: Problem, kind: Kind, for_surfaces: bool, ends: Sequence[int]) -> None:
        contract, self._model = problem.contract, problem.model
        unit, self._times = 100 * contract.scale, contract.times
        growth = -np.log(contract.discount) - problem.model.dividend_yield * contract.times
        self._worst_drift = np.maximum.accumulate(np.maximum.accumulate(growth) - growth)
        funds = np.maximum([contract.fund, *problem.other_funds], NEGLIGIBLE_FUND * unit)
        outline, unpaid, to_come = contract.outline, contract.unpaid, contract.outline.inflow
        paid_in = np.log(funds.max() * READ_AROUND + np.cumsum(to_come * np.exp(-growth))) + growth
        self._highest, self._lowest = np.maximum.accumulate(paid_in), math.log(funds.min() / READ_AROUND)
        self._strike, self._far_slope = last_bend(problem), _slope_at_far_boundaries(problem, kind)
        # Delta and Gamma divide the value's error by the fund, so a small policy is held to its own size.
        self._size = min(unit, funds.min() + to_come.sum()) / 100

        # Each deposit lifts the fund to at least its own size, from where it falls only until the next.
        paying = np.flatnonzero(to_come > NEGLIGIBLE_FUND * unit)
        self._unpaid_years = float(np.diff(contract.times[[0, *paying, -1]]).max())
        self._unpaid_drift = self._worst_drift[-1] * min(1.0, 2 * self._unpaid_years / contract.times[-1])
        self._refilled = min(self._lowest, math.log(to_come[paying].min(initial=np.inf) / READ_AROUND))
        if for_surfaces:
            self._lowest = self._refilled = self._lowest_on_paths(unit, len(paying) < contract.last - 1)
            self._highest[:] = math.log(SURFACE_MULTIPLE * max(funds.max() + to_come.sum(), self._strike))
        self.least_fund = math.exp(self._lowest)
        """Funds below this, or above `most_fund`, are too near the seam to be read."""
        self.most_fund = math.exp(self._highest[0])
        # An outflow may leave next to nothing, and a step-up brings the fund down to the base.
        restarts = np.append(NEARLY_EMPTY / 2 * np.minimum(outline.outflow[1:-1], outline.first_bend), outline.reset)
        # An event that does not say how far it moves the fund may leave any.
        restarts = np.append(restarts, NEARLY_EMPTY * NEGLIGIBLE_FUND * unit * (not outline.is_known))
        if (restarts > 0).any():
            self._lowest = self._refilled = min(self._lowest, math.log(restarts[restarts > 0].min()))
        # An outflow reads the value near an empty fund, and a waiting claim reads it at a scaled one.
        with np.errstate(all="ignore"):
            scaled = np.log(unpaid.largest) + np.minimum(self._highest - np.log(unpaid.floor), CLAIM_REACH)
            reads = np.fmax(np.log(READ_AROUND * NEARLY_EMPTY * outline.outflow.max()), self._highest)
        self._highest = np.maximum.accumulate(np.fmax(reads, np.where(unpaid.waits, scaled, -np.inf)))
        self._costs = [self._seam_costs(first, last) for first, last in pairwise([0, *ends])]

    def at(self, epoch: int, level: int) -> Domain:
        """Lengths are powers of `WIDENING`, at level 0 even ones, so that similar contracts share their operators."""
        bottom, top = self._shortest(epoch, level)
        least, most = self._shortest(epoch, 0) if level else (bottom, top)
        steps = 2 * math.ceil(math.log(max(most - least, 1), WIDENING) / 2) + level
        length = WIDENING ** max(steps, math.ceil(math.log(top - bottom, WIDENING)))
        return Domain((bottom + top - length) / 2, length)

    def _shortest(self, epoch: int, level: int) -> tuple[float, float]:
        bottoms, tops, costs = self._costs[epoch]
        bound = max(SEAM_BOUND * self._size / SEAM_FALL**level, costs.min())
        low, high = divmod(int(np.argmin(np.where(costs <= bound, tops - bottoms[:, None], np.inf))), len(tops))
        return float(bottoms[low]), float(tops[high])

    def _lowest_on_paths(self, unit: float, has_unpaid_dates: bool) -> float:
        lowest = min(self._refilled, math.log(unit / READ_AROUND))
        if not has_unpaid_dates:
            return lowest
        rare = chance_of_move(self._model, self._unpaid_years, _MARGINS, upward=False) <= SURFACE_CHANCE
        fall = _MARGINS[np.argmax(rare)] if rare.any() else np.inf
        return float(max(lowest - fall - self._unpaid_drift, math.log(NEGLIGIBLE_FUND * unit)))

    def _seam_costs(self, first: int, last: int) -> tuple[Floats, Floats, Floats]:
        """(bottoms, tops, the cost of each pair) for the periods between two dates."""
        model, times = self._model, self._times
        bottoms, tops = self._lowest - _MARGINS, self._highest[last] + _MARGINS
        ends = np.array([bottoms, tops])
        since_payment = self._refilled - self._unpaid_drift - bottoms
        between_payments = chance_of_move(model, self._unpaid_years, since_payment, upward=False)
        to_strike = ends - math.log(self._strike) - self._worst_drift[-1]
        spans = math.ceil((times[last] - times[first]) / (_LONGEST_SPAN * times[-1]))
        costs = np.zeros((len(bottoms), len(tops)))
        for start, end in pairwise(np.linspace(times[first], times[last], spans + 1)):
            date = min(int(np.searchsorted(times, end)), last)
            above = chance_of_move(model, end, tops - self._highest[date], upward=True)
            below = chance_of_move(model, end, _MARGINS - self._worst_drift[date], upward=False)
            in_the_money = chance_of_move(model, times[-1] - start, to_strike, upward=False)
            bottom_slope, top_slope = np.minimum(np.exp(ends), self._strike * in_the_money + self._far_slope)
            reached = np.minimum(below, between_payments)[:, None] + above
            cost = reached * (bottom_slope[:, None] + top_slope)
            # A bottom above the strike also loses it for the paths that have already fallen that far.
            gap = np.array([self._lowest - math.log(self._strike) - self._worst_drift[date]])
            lost = self._strike * chance_of_move(model, end, gap, upward=False)
            cost += np.where(bottoms > math.log(self._strike), lost, 0.0)[:, None]
            # A high variance both takes the fund to the bottom and keeps the strike alive at the top.
            for weight, in_spell in high_variance_spells(model, (start + end) / 2):
                falling = _tightened(chance_of_move(in_spell, self._unpaid_years, since_payment, upward=False))
                alive = _tightened(chance_of_move(in_spell, times[-1] - start, to_strike[1], upward=False))
                cost += np.outer(np.minimum(_tightened(below), weight * falling), self._strike * alive)
            costs = np.maximum(costs, cost)
        return bottoms, tops, costs


def _tightened(bound: Floats) -> Floats:
    """About the chance itself, from Chernoff's bound on it."""
    return bound / (1 - np.log(bound + 1e-300))


def last_bend(problem: Problem) -> float:
    return max(problem.contract.outline.last_bend, NEGLIGIBLE_FUND * 100 * problem.contract.scale)


def _slope_at_far_boundaries(problem: Problem, kind: Kind) -> float:
    """What leaving or staying takes of the fund is weighed against the payments to come, at a fund of any size."""
    outline = problem.sold(kind).outline
    shares = outline.exit_share[outline.choices]
    weighed = problem.model.dividend_yield != 0 or (shares != 1).any() or not outline.is_known
    return float(outline.inflow.sum()) if weighed and shares.any() else 0.0
