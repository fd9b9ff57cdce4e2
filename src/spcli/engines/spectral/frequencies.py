"""The highest frequency in the log fund that each epoch needs at level 0.

The shares below were fitted to the frequencies that 66 random scenarios needed. They only set the first grid: a poor
guess costs a round of refinement, and no accuracy.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from spcli.contract import Kind
from spcli.contract.outline import Outline
from spcli.engines.spectral.returns import fading_frequency
from spcli.problem import Problem
from spcli.support.arrays import Floats

# What a kink may add to today's value through the modes that are left out, as a share of the policy's size.
LEFT_OUT = 6e-5
# A kink's fading is taken at no more than this many years, and so is a gap between kinks.
SETTLED_YEARS = 1.0
# Shares of the frequency that fades in a year, by what bends the value at later dates.
NO_CHOICE, FUND_CHOICE, FLOOR_CHOICE, MOVING_BASE = 0.5, 0.6, 0.8, 1.0
# Closer dates leave less time to fade, but make smaller kinks: the frequency goes as the gap to minus this power.
# Deposits spread the fund out, and the errors of different dates then cancel, unless leaving pays the fund.
GAP_POWER, GAP_POWER_WHILE_PAYING = 0.28, 0.06


def highest_frequencies(problem: Problem, kind: Kind, ends: Sequence[int]) -> list[float]:
    """The larger of two needs: each kink as today's state sees it, and the kinks as they see one another."""
    contract, model, times = problem.contract, problem.model, problem.contract.times
    outline = problem.sold(kind).outline
    sizes = outline.kink
    paid_in = contract.fund + np.cumsum(outline.inflow) + LEFT_OUT * contract.scale
    # The years for which a date's fund has been in the market, each weighed by the square of the share then paid in.
    exposure = np.append(0, np.cumsum(np.diff(times) * paid_in[:-1] ** 2) / paid_in[:-1] ** 2)
    weights = sizes * np.minimum(paid_in / (100 * contract.scale), 1)
    later = fading_frequency(model, SETTLED_YEARS, LEFT_OUT) * _later_share(outline, times)
    frequencies = []
    for first, last in pairwise([0, *ends]):
        dates = first + 1 + np.flatnonzero(sizes[first + 1 : last + 1])
        # Of several kinks of about one size, the first needs most.
        leading = dates[np.unique(np.round(np.log10(sizes[dates])), return_index=True)[1]]
        seen = [fading_frequency(model, float(exposure[date]), LEFT_OUT / weights[date]) for date in leading]
        frequencies.append(max([later, *seen]))
    return frequencies


def _later_share(outline: Outline, times: Floats) -> float:
    choices, moving = outline.choices, (outline.reset > 0) | outline.may_empty
    if moving.any():
        share, dates = MOVING_BASE, choices | moving
    elif choices.any():
        share, dates = FLOOR_CHOICE if outline.choice_has_floor else FUND_CHOICE, choices
    else:
        return NO_CHOICE
    gap = float(np.diff(times[dates]).min(initial=SETTLED_YEARS))
    cancelling = outline.inflow.any() and outline.choice_has_floor
    return float(share * gap ** -(GAP_POWER_WHILE_PAYING if cancelling else GAP_POWER))
