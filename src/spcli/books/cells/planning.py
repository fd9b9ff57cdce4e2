"""Which of a cell's holdings go together, on which windows, and which of their dates are taken as one."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spcli.books.cells.merging import Allowance, only_pays, run_lengths
from spcli.books.cells.policies import Policies
from spcli.contract.events import Maturity
from spcli.contract.variants import Variant
from spcli.engines.stacked.grids import Window
from spcli.engines.stacked.resolution import Resolution
from spcli.engines.stacked.windows import Outlook, stage_of, wide_deviation, windows_for
from spcli.errors import InputError
from spcli.market.model import Model
from spcli.support.arrays import Bools, Floats, Ints

# Funds share a window for the last stretch while they lie within this many deviations of the fund until its first kink.
BAND_DEVIATIONS = 24
# A fund below this share of the base and the contributions to come is read there, and carried on by its Delta.
LEAST_FUND = 2e-3


@dataclass(frozen=True, eq=False)
class Cell:
    """Pivots and windows are chosen from this alone, so a stressed cell repeats them, and their errors cancel."""

    policies: Policies
    """Each is distinct."""
    policy: Ints
    """With `fund`, one entry for each holding: a policy, and a fund at which it is valued."""
    fund: Floats
    fund_multiples: tuple[float, float]
    """The least and the greatest that any stress applies."""
    resolution: Resolution


class Stretch(NamedTuple):
    """Holdings that go from the anniversary to today in one batch."""

    period: int
    holdings: Ints
    """Places among those that were asked for."""


class Plan(NamedTuple):
    windows: list[Window]
    """By date."""
    runs: Ints
    """How many dates are taken as one, in turn."""


class Planner:
    def __init__(self, cell: Cell, model: Model) -> None:
        """The grids are for the `model`, which may be a stressed one."""
        self._cell, self._model, self._allowance = cell, model, Allowance(cell.policies)
        timeline = cell.policies.timeline
        if not timeline.outline.is_known:
            raise InputError("an event of theirs does not say how far it moves the fund")
        self.least_fund = LEAST_FUND * (timeline.base[0] + timeline.outline.inflow.sum() + timeline.scale)
        self.funds = np.maximum(cell.fund, self.least_fund)

    def stretches(self, variant: Variant, holdings: Ints, is_line: bool) -> list[Stretch]:
        """By period, by the time to the first kink and, since a near kink needs a narrow window, by band of funds."""
        base, policy = self._cell.policies, self._cell.policy[holdings]
        periods = keys = base.period[policy]
        if not is_line:
            kinked = np.flatnonzero(self._kinks(variant)[: base.anniversary])
            kinked = np.append(kinked, base.anniversary)
            waits = base.timeline.policy_times[kinked[np.searchsorted(kinked, periods, "right")]] - base.today[policy]
            stages, stage = np.unique(stage_of(waits), return_inverse=True)
            widths = np.array(
                [min(BAND_DEVIATIONS * wide_deviation(base.model, years), 4.0) for years in stages.tolist()]
            )
            logs = np.log(self.funds[holdings])
            bands = np.unique(np.round((logs - np.median(logs)) / widths[stage]), return_inverse=True)[1]
            keys = (periods * len(stages) + stage) * len(holdings) + bands
        order = np.argsort(keys, kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
        return [Stretch(int(periods[part[0]]), part) for part in parts]

    def plan(self, variant: Variant, holdings: Ints, first: int, last: int, is_coarse: bool = False) -> Plan:
        """For the dates from `first` to `last`."""
        cell, base = self._cell, self._cell.policies
        timeline, policy = base.timeline, cell.policy[holdings]
        today, start = base.today[policy], int(base.period[policy].min())
        dates = slice(start, last + 1)
        earliest, latest = (np.maximum(timeline.policy_times[dates] - time, 0) for time in (today.max(), today.min()))
        kinks = self._kinks(variant)[dates] * (np.arange(start, last + 1) > first)
        growth = -np.log(base.discount(latest)) - base.model.dividend_yield * latest
        outline = timeline.outline
        resets, inflows, floors = (
            outline.reset[dates],
            (outline.inflow - outline.outflow)[dates],
            outline.strike[dates].copy(),
        )
        floors[-1] = max(floors[-1], timeline.only(Maturity).floor[-1])
        guarantee = float((floors * np.exp(-growth)).max()) * base.most_base_ratio
        outlook = Outlook(earliest, latest, growth, kinks, inflows, resets, guarantee, outline.first_bend)
        least, most = self.span(holdings)
        resolution = self.resolution(variant, is_coarse)
        windows = windows_for(self._model, resolution, outlook, least, most)[first - start :]
        allowed = self._allowance.by_date(start, least, resolution.merging)
        is_plain = self._only_pays[variant.has_choice][first : last + 1].copy()
        # Each policy has its own way from today to the next date.
        is_plain[: 1 if first == base.anniversary else 2] = False
        return Plan(windows, run_lengths(is_plain, allowed[first : last + 1]))

    def span(self, holdings: Ints) -> tuple[float, float]:
        """Of their funds, under any stress."""
        funds, (least, most) = self.funds[holdings], self._cell.fund_multiples
        return max(funds.min() * least, self.least_fund), funds.max() * most

    def resolution(self, variant: Variant, is_coarse: bool = False) -> Resolution:
        plain = self._cell.resolution.coarser(variant.has_choice) if is_coarse else self._cell.resolution
        return plain.for_jumps() if variant.has_choice and self._cell.policies.timeline.outline.has_costs else plain

    @cached_property
    def _only_pays(self) -> list[Bools]:
        return [only_pays(self._cell.policies.timeline, has_choice) for has_choice in (False, True)]

    def _kinks(self, variant: Variant) -> Bools:
        return self._all_kinks[variant.has_choice]

    @cached_property
    def _all_kinks(self) -> tuple[Bools, Bools]:
        """The dates whose kinks must be resolved: without a choice, and with one."""
        base = self._cell.policies
        timeline, yearly = base.timeline, base.greatest_death_rates
        # Deaths that are paid at once are spread over the year's dates, of which every other one has them.
        is_paid, outline = timeline.unpaid.is_paid, timeline.without_choice().outline
        dying = yearly * is_paid * (min(2 / timeline.dates_per_year, 1) if is_paid.all() else 1)
        kinks = outline.kink + dying > self._cell.resolution.slight_kink
        return kinks, kinks | timeline.outline.choices
