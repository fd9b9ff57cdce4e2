"""Make neighbouring payments on one date, their middle one, where nothing else happens between them.

Means are kept: of the time of payment, of the payments made and of the death guarantee. Variances are not, but by
how much is known, and that decides how many payments a run may have.
"""

import math
from functools import cache

import numpy as np

from spcli.books.cells.policies import Policies
from spcli.contract import Contract
from spcli.contract.event import Claim
from spcli.engines.stacked.windows import narrow_deviation
from spcli.support.arrays import Bools, Floats, Ints

# A value's bend is at most the greatest density of the fund at a kink: this, over the fund's deviation.
_PEAK_DENSITY = 1 / math.sqrt(2 * math.pi)


def only_pays(timeline: Contract, has_choice: bool) -> Bools:
    """The dates with no event but the payment of the date before, and deaths that are paid later."""
    outline = (timeline if has_choice else timeline.without_choice()).outline
    is_regular = (np.diff([outline.inflow, outline.cost > 0], prepend=np.nan) == 0).all(axis=0)
    return np.asarray(is_regular & ~outline.unclaimed(Claim.MERGES) & ~timeline.unpaid.is_paid)


class Allowance:
    """What runs cost the policies of one cell in error. Each cost is in proportion to the runs' `_excess`."""

    def __init__(self, policies: Policies) -> None:
        timeline, model = policies.timeline, policies.model
        period, dying = 1 / timeline.dates_per_year, policies.greatest_death_rates
        self._timeline, self._volatility = timeline, narrow_deviation(model, 1.0)
        # The fund's variance grows, and so does that of a death guarantee's distance from it.
        drift = np.diff(timeline.unpaid.floor, append=0) * policies.most_base_ratio - timeline.outline.inflow
        self._variance = period * (self._volatility**2 * timeline.outline.inflow**2 + dying * drift**2)
        # Discounting is convex in the time of a payment.
        rates = np.abs(np.gradient(np.log(timeline.discount), period)) + abs(model.dividend_yield)
        rates += abs(policies.terms.expense_inflation)
        squares = rates * (rates + 2 * dying) + model.rate.variance(timeline.times)
        paid = policies.premium.max() * timeline.outline.per_price + policies.expense.max() * timeline.outline.cost
        self._convexity = np.maximum(paid, timeline.outline.inflow) * timeline.discount * squares * period**2 / 4

    def by_date(self, today: int, fund: float, share: float) -> Floats:
        """The excess that a year's runs may have, if a value may move by this share of the policy's size.

        That holds whichever later date has the kink, though every year until then uses its allowance.
        """
        timeline, later = self._timeline, slice(today + 1, None)
        period, to_come = 1 / timeline.dates_per_year, timeline.outline.inflow[later]
        years = np.ceil(period * np.arange(1, len(to_come) + 1))
        deviations = self._volatility * np.sqrt(period * np.cumsum((fund + np.cumsum(to_come) - to_come) ** 2))
        may_kink = timeline.unpaid.is_paid | timeline.exit_dates
        bends = np.maximum.accumulate((may_kink[later] * years * _PEAK_DENSITY / deviations)[::-1])[::-1]
        errors = bends * self._variance[later] / 2 + years[-1] * self._convexity[later]
        return np.pad(share * (fund + to_come.sum()) / np.maximum(errors, 1e-200), (today + 1, 0))


def run_lengths(is_plain: Bools, allowed: Floats) -> Ints:
    """How many dates each run takes, from the first date on. One that is not plain stays alone, as the last must."""
    sizes, start = [], 0
    for end in np.flatnonzero(~is_plain).tolist():
        sizes += [*_fewest(end - start, min(int(allowed[start]), _excess(end - start))), 1]
        start = end + 1
    return np.array(sizes)


def middles(sizes: Ints) -> Ints:
    return np.asarray(np.cumsum(sizes) - 1 - sizes // 2)


def with_merged_runs(contract: Contract, sizes: Ints) -> Contract:
    """With a date for each run."""
    return contract if sizes.max() == 1 else contract.merged(np.cumsum(sizes) - sizes, middles(sizes))


def _excess(size: int) -> int:
    """What a run adds to the sum over dates of the fund's square, in squared payments."""
    return (size**3 - size) // 6


@cache
def _fewest(dates: int, allowed: int) -> tuple[int, ...]:
    """Each size is odd, so that a run's middle is one of the dates."""
    for count in range(2 - dates % 2, dates, 2):
        pairs, larger = divmod((dates - count) // 2, count)
        sizes = [1 + 2 * pairs] * (count - larger)
        # The larger ones go in the middle: a symmetric year has fewer lengths of period.
        sizes[len(sizes) // 2 : len(sizes) // 2] = [3 + 2 * pairs] * larger
        if sum(map(_excess, sizes)) <= allowed:
            return tuple(sizes)
    return (1,) * dates
