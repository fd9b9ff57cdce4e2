"""The range of log funds that the Fourier modes cover.

The modes are periodic, so the two ends meet in a seam, where the value's slopes in the log fund do not match. That
false kink costs about (the chance of reaching either end) x (the sum of the slopes at both). The domain is the shortest
that keeps this small, for every fund at which the value will be read.
"""

import math
from typing import NamedTuple

import numpy as np

from spcli.engines.spectral.operations import NEARLY_EMPTY
from spcli.engines.spectral.returns import chance_of_move
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats

# The bound on the seam's cost at level 0, per 100 of contribution. Chernoff's bounds overstate it a thousandfold.
SEAM_BOUND = 0.05
# Each level divides that bound by this.
SEAM_FALL = 6.0
# Each level is at least this much longer, so that a comparison of two levels sees the domain's error too.
WIDENING = 1.1
# A fund below this share of the first contribution is as good as none: the value goes on as a straight line there.
NEGLIGIBLE_FUND = 1e-3
# Values are read this far round each fund, as a factor, to compare grids.
READ_AROUND = 1.25
# Later dates are read at funds that paths reach with this chance, and at this multiple of the money paid in.
SURFACE_CHANCE = 1e-2
SURFACE_MULTIPLE = 50.0
# The distances, in log fund, that are tried between the funds and each end.
_MARGINS = np.geomspace(0.1, 100, 72)
# The life is cut into so many spans, since a path that takes long to reach an end has little time to come back.
_SPANS = 3


class Domain(NamedTuple):
    origin: float
    """The lowest log fund."""
    least_fund: float
    """Funds below this are too near the end of the domain to be read."""
    length: float


def fund_domain(problem: Problem, surrender: Surrender, level: int, for_surfaces: bool) -> Domain:
    """Lengths are powers of `WIDENING`, and at level 0 even ones, so that similar contracts share their operators."""
    least_fund, bottoms, tops, costs = _seam_costs(problem, surrender, for_surfaces)
    lengths = tops - bottoms[:, None]

    def shortest(level: int) -> tuple[float, float, float]:
        bound = max(SEAM_BOUND / SEAM_FALL**level, costs.min())
        low, high = np.unravel_index(np.argmin(np.where(costs <= bound, lengths, np.inf)), costs.shape)
        return bottoms[low], tops[high], math.log(max(lengths[low, high], 1), WIDENING)

    bottom, top, steps = shortest(level)
    length = WIDENING ** max(math.ceil(steps), 2 * math.ceil(shortest(0)[2] / 2) + level)
    return Domain(float(bottom + top - length) / 2, least_fund, length)


def _seam_costs(problem: Problem, surrender: Surrender, for_surfaces: bool) -> tuple[float, Floats, Floats, Floats]:
    """(the least fund read, bottoms, tops, the seam's cost for each pair of them, per 100)."""
    contract, model = problem.contract, problem.model
    unit, times, years = 100 * contract.scale, contract.times, float(contract.times[-1])
    growth = -np.log(contract.discount) - model.dividend_yield * times
    worst_drift = float(np.max(np.maximum.accumulate(growth) - growth))
    funds = np.maximum([contract.fund, *problem.other_funds], NEGLIGIBLE_FUND * unit)
    lowest = math.log(funds.min() / READ_AROUND)
    to_come = np.append(0, contract.contribution[1:])
    paid_in = np.log(funds.max() * READ_AROUND + np.cumsum(to_come * np.exp(-growth))) + growth
    highest = np.maximum.accumulate(paid_in)

    # Each contribution lifts the fund to at least its own size, from where it falls only until the next.
    paying = np.flatnonzero(to_come > NEGLIGIBLE_FUND * unit)
    unpaid_years = float(np.diff(times[[0, *paying, -1]]).max())
    unpaid_drift = worst_drift * min(1.0, 2 * unpaid_years / years)
    refilled = min(lowest, math.log(to_come[paying].min(initial=np.inf) / READ_AROUND))
    guarantee = _largest_guarantee(problem)
    if for_surfaces:
        lowest = refilled = min(refilled, math.log(unit / READ_AROUND))
        if len(paying) < contract.last - 1:
            rare = chance_of_move(model, unpaid_years, _MARGINS, upward=False) <= SURFACE_CHANCE
            fall = _MARGINS[np.argmax(rare)] if rare.any() else np.inf
            lowest = refilled = max(refilled - fall - unpaid_drift, math.log(NEGLIGIBLE_FUND * unit))
        highest = np.full_like(highest, math.log(SURFACE_MULTIPLE * max(funds.max() + to_come.sum(), guarantee)))
    if (withdrawals := contract.withdrawal[1:-1]).any():
        lowest = refilled = min(lowest, math.log(NEARLY_EMPTY / 2 * withdrawals[withdrawals > 0].min()))
    bottoms, tops = lowest - _MARGINS, highest[-1] + _MARGINS
    ends = np.stack([bottoms, tops])
    between_payments = chance_of_move(model, unpaid_years, refilled - unpaid_drift - bottoms, upward=False)

    far_slope = _slope_at_far_boundaries(problem, surrender)
    costs = np.zeros((len(bottoms), len(tops)))
    for span in range(_SPANS):
        reached, left = years * (span + 1) / _SPANS, years * (1 - span / _SPANS)
        centre = highest[min(np.searchsorted(times, reached), contract.last)]
        above = chance_of_move(model, reached, tops - centre, upward=True)
        below = np.minimum(chance_of_move(model, reached, _MARGINS - worst_drift, upward=False), between_payments)
        in_the_money = chance_of_move(model, left, ends - math.log(guarantee) - worst_drift, upward=False)
        bottom_slope, top_slope = np.minimum(np.exp(ends), guarantee * in_the_money + far_slope)
        costs = np.maximum(costs, (below[:, None] + above) * (bottom_slope[:, None] + top_slope))
    # Delta and Gamma divide the value's error by the fund, so a small policy is held to its own size.
    size = min(unit, funds.min() + to_come.sum())
    return math.exp(lowest), bottoms, tops, costs * (100 / size)


def _largest_guarantee(problem: Problem) -> float:
    contract = problem.contract
    floors = contract.death_guarantee[1:].max(), contract.surrender_guarantee[1:].max(), contract.maturity_guarantee
    ratio = contract.lapse_multiplier[-1][0] if contract.lapses_follow_fund else float(contract.ratchets.any())
    return float(
        max(*floors, ratio * contract.base.max(), contract.withdrawal.sum(), NEGLIGIBLE_FUND * 100 * contract.scale)
    )


def _slope_at_far_boundaries(problem: Problem, surrender: Surrender) -> float:
    """A surrender charge or a dividend is weighed against the premiums to come, at a fund that may be of any size."""
    contract = problem.contract
    dates = contract.exercisable(surrender)
    weighed = problem.model.dividend_yield != 0 or (contract.surrender_fraction[dates] != 1).any()
    return float(contract.contribution[1:].sum()) if weighed and dates.any() and surrender != "GB" else 0.0
