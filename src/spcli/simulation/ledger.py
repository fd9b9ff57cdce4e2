"""An account that also keeps its flows by item and year, and martingales that explain their noise."""

import math
from collections.abc import Iterator

import numpy as np

from spcli.contract import Contract
from spcli.contract.accounts import Benefit, Income
from spcli.scenario.contract import SAME_DATE
from spcli.simulation.accounts import PathAccounts, Strategy
from spcli.simulation.paths import Paths
from spcli.support.arrays import Floats, Ints

OUTGO = ("deaths", "lapses", "surrenders", "maturities", "withdrawals", "expenses")
# The last two are parts of the others.
ITEMS = ("premiums", *OUTGO, "fees", "top_ups")
CONTROLS = ("hedge", "fund", "bond")


def years_from_today(contract: Contract) -> Ints:
    """For each date. Year 0 is today, and year y ends y years from today."""
    return np.ceil(contract.times - SAME_DATE).astype(np.int64)


class Ledger(PathAccounts):
    """Arrays by name are (years, paths), from year 0."""

    def __init__(self, paths: Paths, strategy: Strategy) -> None:
        super().__init__(paths, strategy)
        self._years, count = years_from_today(self.contract), len(paths)
        shape = self._years[-1] + 1, count
        self.amounts = {item: np.zeros(shape) for item in ITEMS}
        self.present_values = {item: np.zeros(shape) for item in ITEMS}
        self.controls = {name: np.zeros(shape) for name in CONTROLS}
        """Each has a mean of zero: the hedge's gains, the fund's return above its drift, and a discount's miss."""
        self.in_force_by_year = np.zeros(shape)
        self._invested, self._last_discount = np.zeros((2, count))

    def leave(self) -> None:
        super().leave()
        paths, end = self.paths, self.contract.times[self.date + 1]
        self.in_force_by_year[self._years[paths.date] : math.ceil(end - SAME_DATE)] = self.in_force
        self._invested = self.in_force * self.fund
        for claim in self.unpaid:
            self._invested += claim.share * claim.units * paths.index
        self._last_discount = paths.discount.copy()

    def arrive(self) -> None:
        paths, contract, year, gains = self.paths, self.contract, self._years[self.paths.date], self.gains.copy()
        super().arrive()
        self.controls["hedge"][year] += self.gains - gains
        self.controls["fund"][year] += self._invested * self._last_discount * paths.surprise
        if paths.date == contract.last or self._years[paths.date + 1] > year:
            self.controls["bond"][year] = paths.discount - contract.discount[paths.date]
        if contract.fund_fee:
            self._take_fees(paths)

    def _take_fees(self, paths: Paths) -> None:
        """What the funds invested at the last date were expected to pay over the period, at its mean interest rate."""
        start, end = self.contract.times[paths.date - 1 : paths.date + 1]
        drag = paths.problem.model.dividend_yield
        rate = np.log(self._last_discount / paths.discount) / (end - start)
        for year, since, until in _parts_by_year(start, end):
            middle, fee = (since + until) / 2 - start, self.contract.fund_fee * self._invested
            self.amounts["fees"][year] += fee * _integral(rate - drag, middle, until - since)
            self.present_values["fees"][year] += fee * self._last_discount * _integral(-drag, middle, until - since)

    def pay(self, benefit: Benefit, share: Floats, amount: Floats, fund: Floats) -> None:
        super().pay(benefit, share, amount, fund)
        self._note(benefit, share * amount)
        self._note("top_ups", share * np.maximum(amount - fund, 0))

    def book(self, item: Income, amount: Floats | float) -> None:
        super().book(item, amount)
        self._note(item, amount * self.in_force)

    def _note(self, item: str, amount: Floats) -> None:
        year = self._years[self.date]
        self.amounts[item][year] += amount
        self.present_values[item][year] += amount * self.discount


def _parts_by_year(start: float, end: float) -> Iterator[tuple[int, float, float]]:
    """A period is at most a year long, so it lies in one year from today or in two."""
    year = math.ceil(end - SAME_DATE)
    if start < year - 1 - SAME_DATE:
        yield year - 1, start, year - 1
        start = year - 1
    yield year, start, end


def _integral(growth: Floats | float, middle: float, length: float) -> Floats:
    """Of exp(growth x t), over an interval with this middle and length."""
    half = np.abs(growth * length / 2) + 1e-12
    return np.exp(growth * middle) * length * np.sinh(half) / half
