"""A series' numbers by age, as q or as survivors."""

from typing import NamedTuple, Self

import numpy as np

from spcli.reading.life.series import Series
from spcli.support.arrays import Floats, Ints

Rates = tuple[int, tuple[float, ...]]
"""The first age, and q from there."""


class Strip(NamedTuple):
    series: Series
    first_age: int
    values: Floats
    are_survivors: bool = False

    @property
    def ages(self) -> Ints:
        return self.first_age + np.arange(len(self.values))

    @property
    def qx(self) -> Floats:
        return from_survivors(self.values) if self.are_survivors else self.values

    @property
    def rates(self) -> Rates:
        return self.first_age, tuple(self.qx.tolist())

    def at(self, ages: Ints) -> Floats:
        return np.interp(ages, self.ages, self.values, np.nan, np.nan)

    def moved(self, years: int) -> Self:
        return self._replace(first_age=self.first_age + years)


def deaths_between(now: Floats, next_year: Floats) -> Floats:
    """q = 1 - l(x + 1) / l(x), and 1 once nobody is left."""
    return 1 - np.divide(next_year, now, out=np.zeros(now.shape), where=now != 0)


def from_survivors(lx: Floats) -> Floats:
    """The last age has a q only if nobody is left by then."""
    qx = deaths_between(lx[:-1], lx[1:])
    return np.append(qx, 1.0) if lx[-1] == 0 else qx
