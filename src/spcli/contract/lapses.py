"""The share that lapses at a date as a broken line in the fund over the base, and what a stress does to it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from spcli.support.arrays import Floats

# A limit on a yearly rate is a curve in one date's share. Chords stand in for it, and stay this near.
CHORD_ERROR = 1e-6


class LapseShock(NamedTuple):
    change: float
    """Relative."""
    limit: float
    """The most by which a yearly rate moves."""
    dates_per_year: int = 1

    def of_yearly(self, rates: Floats) -> Floats:
        return np.minimum(rates + np.clip(self.change * rates, -self.limit, self.limit), 1)

    def of_shares(self, shares: Floats, plain: float) -> Floats:
        """One date's `shares`, which are multiples of a `plain` one. They move as it does, but within the limit."""
        yearly = (1 + self.change) * self._yearly(np.array(plain))
        ratio = max(float(self._by_date(yearly)) / plain, (1 + self.change) * float(yearly >= 1))
        least, most = (self._by_date(self._yearly(shares) + step) for step in (-self.limit, self.limit))
        return np.clip(ratio * shares, least, most)

    def _yearly(self, shares: Floats) -> Floats:
        return 1 - (1 - shares) ** self.dates_per_year

    def _by_date(self, yearly: Floats) -> Floats:
        return 1 - (1 - np.clip(yearly, 0, 1)) ** (1 / self.dates_per_year)


@lru_cache(maxsize=1024)
def lapse_points(
    share: float, multiplier: tuple[tuple[float, float], ...], shock: LapseShock | None
) -> tuple[Floats, Floats]:
    """Ratios of fund to base, and the share that lapses at each."""
    ratios, factors = np.array(multiplier).T
    ratios, shares = _with_levels(ratios, share * factors, np.ones(1))
    shares = np.minimum(shares, 1)
    if shock is None:
        return ratios, shares
    ratios, shares = _with_levels(ratios, shares, _bends(shock, share, shares.min(), shares.max()))
    return ratios, shock.of_shares(shares, share)


def _with_levels(ratios: Floats, shares: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """The same broken line, with a point wherever it crosses one of the levels."""
    excess = shares - levels[:, None]
    level, crossed = np.nonzero(excess[:, :-1] * excess[:, 1:] < 0)
    points = np.union1d(
        ratios, ratios[crossed] - np.diff(ratios)[crossed] * excess[level, crossed] / np.diff(shares)[crossed]
    )
    return points, np.interp(points, ratios, shares)


def _bends(shock: LapseShock, plain: float, least: float, most: float) -> Floats:
    """Few shares between which the shock is straight, but for CHORD_ERROR: Douglas and Peucker's choice."""
    shares = np.linspace(least, most, round((most - least) / CHORD_ERROR) + 2)
    shocked, bends, spans = shock.of_shares(shares, plain), [], [(0, len(shares) - 1)]
    while spans:
        first, last = spans.pop()
        misses = np.abs(shocked[first : last + 1] - np.linspace(shocked[first], shocked[last], last - first + 1))
        if misses.max() > CHORD_ERROR:
            bends.append(middle := first + int(misses.argmax()))
            spans += [(first, middle), (middle, last)]
    return shares[bends]
