"""The highest frequency in the log fund that each epoch needs at level 0.

The shares below were fitted to the frequencies that 66 random scenarios needed. They only set the first grid: a poor
guess costs a round of refinement, and no accuracy.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spcli.contract import Contract
from spcli.engines.spectral.returns import fading_frequency
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats

# What a kink may add to today's value through the modes that are left out, as a share of the policy's size.
LEFT_OUT = 6e-5
# A kink's fading is taken at no more than this many years, and so is a gap between kinks.
SETTLED_YEARS = 1.0
# Shares of the frequency that fades in a year, by what bends the value at later dates.
NO_CHOICE, FUND_CHOICE, GUARANTEE_CHOICE, MOVING_BASE = 0.5, 0.6, 0.8, 1.0
# Closer dates leave less time to fade, but make smaller kinks: the frequency goes as the gap to minus this power.
# Contributions spread the fund out, and the errors of different dates then cancel, unless surrender pays the fund.
GAP_POWER, GAP_POWER_WHILE_PAYING = 0.28, 0.06


def highest_frequencies(problem: Problem, surrender: Surrender, ends: Sequence[int]) -> list[float]:
    """The larger of two needs: each kink as today's state sees it, and the kinks as they see one another."""
    contract, model, times = problem.contract, problem.model, problem.contract.times
    sizes = _kink_sizes(contract, surrender)
    paid_in = contract.fund + np.cumsum(contract.contribution) - contract.contribution[0] + LEFT_OUT * contract.scale
    # The years for which a date's fund has been in the market, each weighed by the square of the share then paid in.
    exposure = np.append(0, np.cumsum(np.diff(times) * paid_in[:-1] ** 2) / paid_in[:-1] ** 2)
    weights = sizes * np.minimum(paid_in / (100 * contract.scale), 1)
    later = fading_frequency(model, SETTLED_YEARS, LEFT_OUT) * _later_share(contract, surrender)
    frequencies = []
    for first, last in pairwise([0, *ends]):
        dates = first + 1 + np.flatnonzero(sizes[first + 1 : last + 1])
        # Of several kinks of about one size, the first needs most.
        leading = dates[np.unique(np.round(np.log10(sizes[dates])), return_index=True)[1]]
        seen = [fading_frequency(model, float(exposure[date]), LEFT_OUT / weights[date]) for date in leading]
        frequencies.append(max([later, *seen]))
    return frequencies


def _kink_sizes(contract: Contract, surrender: Surrender) -> Floats:
    """At each date, about the largest jump in the value's slope. A later payment on death has had time to fade."""
    paid_at_once = contract.death * (contract.death_paid == np.arange(contract.last + 1))
    whole = contract.ratchets | (contract.withdrawal > 0)
    whole[-1] = True
    return np.max([paid_at_once, contract.lapse, contract.optimal_share * contract.exercisable(surrender), whole], 0)


def _later_share(contract: Contract, surrender: Surrender) -> float:
    choices, moving = contract.exercisable(surrender), contract.ratchets | (contract.withdrawal > 0)
    if moving.any():
        share, dates = MOVING_BASE, choices | moving
    elif choices.any():
        share, dates = FUND_CHOICE if surrender == "FB" else GUARANTEE_CHOICE, choices
    else:
        return NO_CHOICE
    gap = float(np.diff(contract.times[dates]).min(initial=SETTLED_YEARS))
    cancelling = contract.contribution[1:].any() and surrender != "FB"
    return float(share * gap ** -(GAP_POWER_WHILE_PAYING if cancelling else GAP_POWER))
