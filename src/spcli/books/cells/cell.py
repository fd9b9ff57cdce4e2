"""Value the policies of one design and one policy year together.

A few pivots are stepped back from maturity to the next anniversary. There each policy gets its value as a blend of
theirs, before that date's decision can put a kink in it, and goes the rest of the way on its own dates.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from spcli.books.cells.merging import middles, with_merged_runs
from spcli.books.cells.pivots import (
    LEAST_TOLERANCE,
    Inputs,
    Interpolation,
    inputs_of,
    interpolation,
    scales_for,
)
from spcli.books.cells.planning import Cell, Plan, Planner
from spcli.books.cells.policies import Policies
from spcli.contract.events import Choose
from spcli.contract.operations import Streams
from spcli.contract.recursion import Stage, walk_back
from spcli.contract.ties import with_ties
from spcli.contract.variants import Variant
from spcli.engines.base import Sensitivities
from spcli.engines.lines import Line, Lines
from spcli.engines.stacked.operations import Stack, added, at_todays_state, blended
from spcli.errors import InputError
from spcli.support.arrays import Bools, Floats, Ints

# More columns than this no longer fit the processor's cache.
MOST_COLUMNS = 256
# From these, two grids cost less than one.
MANY_NODES, LEAST_LEADERS = 40, 4
# With fewer years to go a value is too sharp for the smaller grid.
LEAST_YEARS = 6
# A blend may seem to miss by this many times its tolerance, at so many funds, before more pivots are sought.
BLEND_MARGIN, PROBED_FUNDS, MOST_SHARPENINGS = 10.0, 9, 6
# No more are sought beyond this many. A blend that still misses the margin by this factor is not used.
MOST_PIVOTS, WORST_MISS = 300, 2.0
# A miss is measured against at least this share of the base, however small the fund.
LEAST_SIZE = 0.2


class Walk(NamedTuple):
    stages: Iterator[Stage[Any]]
    stepper: Any
    paid_today: Floats | None
    """By column, for new business."""


class CellValuer:
    def __init__(self, cell: Cell, stressed: Policies | None = None) -> None:
        self._cell, self._policies = cell, stressed or cell.policies
        self._planner, self.recursions = Planner(cell, self._policies.model), 0

    def value(self, variant: Variant, holdings: Ints, wanted: Bools, multiples: Floats) -> Floats:
        """(sensitivities, multiples of the fund, holdings). Holdings that are not `wanted` only set the grids."""
        policies = self._policies
        members, column = np.unique(self._cell.policy[holdings], return_inverse=True)
        is_line = not variant.has_guarantees and variant.of(policies.timeline).is_line
        start = self._at_anniversary(variant, holdings, members, is_line)
        out = np.zeros((len(Sensitivities._fields), len(multiples), len(holdings)))
        for period, together in self._planner.stretches(variant, holdings, is_line):
            plan = None if is_line else self._planner.plan(variant, holdings[together], period, policies.anniversary)
            asked = together[wanted[together]]
            columns, place = np.unique(column[asked], return_inverse=True)
            for first in range(0, len(columns), MOST_COLUMNS):
                some, inside = columns[first : first + MOST_COLUMNS], place // MOST_COLUMNS == first // MOST_COLUMNS
                blend = start and _blend(start[0], start[1][:, some])
                walk = self._walk(variant, members[some], period, policies.anniversary, plan, blend)
                funds = np.multiply.outer(multiples, self._cell.fund[holdings[asked[inside]]])
                out[:, :, asked[inside]] = self._today(walk, place[inside] - first, funds)
        return out

    def _at_anniversary(
        self, variant: Variant, holdings: Ints, members: Ints, is_line: bool
    ) -> tuple[Streams[Any], Floats] | None:
        """The pivots' values just after it, and each member's weights on them. None if it is maturity."""
        if self._policies.anniversary == self._policies.timeline.last:
            return None
        # How sharply a value turns with its inputs depends on the product, so the pivots' values have the last word.
        for sharper in range(MOST_SHARPENINGS + 1):
            chosen = self._interpolation(variant, members, is_line, sharper)
            values = self._pivot_values(variant, holdings, members, is_line, chosen)
            miss = (
                0.0
                if is_line
                else self._blend_error(holdings, chosen, values) / (BLEND_MARGIN * self._tolerance(variant))
            )
            if miss <= 1 or len(chosen.pivots) > MOST_PIVOTS:
                break
        if miss > WORST_MISS:
            raise InputError("their values turn too sharply with their terms")
        return values, chosen.weights

    def _tolerance(self, variant: Variant) -> float:
        return max(self._planner.resolution(variant).interpolation, LEAST_TOLERANCE)

    def _blend_error(self, holdings: Ints, chosen: Interpolation, values: Streams[Any]) -> float:
        timeline, anniversary = self._policies.timeline, self._policies.anniversary
        funds = np.geomspace(*self._planner.span(holdings), PROBED_FUNDS)
        funds += timeline.outline.inflow[anniversary]
        sizes = np.maximum(funds + timeline.outline.inflow[anniversary + 1 :].sum(), LEAST_SIZE * timeline.base[0])
        total = sum(at_todays_state(value, funds) for value in values.parts)
        return chosen.error(total / sizes[:, None])

    def _pivot_values(
        self, variant: Variant, holdings: Ints, members: Ints, is_line: bool, chosen: Interpolation
    ) -> Streams[Any]:
        first, last = self._policies.anniversary, self._policies.timeline.last
        pivots, leading = chosen.pivots, chosen.leading
        self.recursions += len(pivots)

        def walked(columns: Ints, plan: Plan | None) -> Streams[Any]:
            return deque(self._walk(variant, members[columns], first, last, plan).stages, maxlen=1)[0].values

        plan = None if is_line else self._planner.plan(variant, holdings, first, last)
        is_short = last - first < LEAST_YEARS * self._policies.timeline.dates_per_year
        if plan is None or is_short or len(leading) < LEAST_LEADERS or plan.windows[-1].grid.nodes < MANY_NODES:
            return walked(pivots, plan)
        # A large grid serves only the leaders. How each other pivot departs from their blend is found on a small one.
        departures = np.eye(len(pivots)) - np.pad(leading, ((0, len(pivots) - len(leading)), (0, 0)))
        fine = _blend(walked(pivots[: len(leading)], plan), leading)
        coarse = _blend(walked(pivots, self._planner.plan(variant, holdings, first, last, is_coarse=True)), departures)
        return Streams(*(large and small and added(large, small) for large, small in zip(fine, coarse, strict=True)))

    def _interpolation(self, variant: Variant, members: Ints, is_line: bool, sharper: int) -> Interpolation:
        base, tolerance = self._cell.policies, self._tolerance(variant)
        scales = scales_for(base, not is_line, variant.has_choice, sharper)
        chosen = interpolation(self._inputs[0], members, scales, tolerance)
        if self._policies is base:
            return chosen
        return interpolation(self._inputs[1], members, scales, 2 * tolerance, chosen.pivots)

    @cached_property
    def _inputs(self) -> list[Inputs]:
        return [inputs_of(policies) for policies in dict.fromkeys([self._cell.policies, self._policies])]

    def _walk(
        self,
        variant: Variant,
        members: Ints,
        first: int,
        last: int,
        plan: Plan | None,
        start: Streams[Any] | None = None,
    ) -> Walk:
        """Back from date `last` to `first`. With no plan the values are lines."""
        policies, premium = self._policies, cast(Any, self._policies.premium[members])
        contract = variant.of(policies.contract(members, first, last)).sold(variant.surrender, premium)
        # Only costs need to know of ties. A maximum is right whether or not leaving can pay.
        if variant.has_choice and policies.timeline.outline.has_costs:
            choice = self._choice(variant, members, first).mapped(lambda by_date: by_date[: last - first + 1])
            contract = contract.mapped(lambda _: choice, Choose)
        dates = np.arange(last - first + 1)
        if plan:
            contract, dates = with_merged_runs(contract, plan.runs), middles(plan.runs)
        times = policies.times(members, first + dates)
        periods = times[1:] - times[:-1]
        yields = policies.model.dividend_yield * periods
        stepper: Any
        if plan:
            shifts, windows = np.diff(policies.shift_integral(times), axis=0), [plan.windows[date] for date in dates]
            stepper = Stack(
                windows,
                1 / contract.dates_per_year,
                np.diff(dates).tolist(),
                periods[0],
                shifts,
                yields,
                policies.timeline.outline.first_bend,
            )
        else:
            discount = policies.discount(times)
            stepper = Lines(list(np.exp(-yields)), list(discount[1:] / discount[:-1]))
        paid_today = cast(Floats, contract.paid_today(premium)) if policies.terms.fund is None else None
        return Walk(walk_back(contract, stepper, start), stepper, paid_today)

    def _choice(self, variant: Variant, members: Ints, first: int) -> Choose:
        """From date `first` to maturity."""
        policies, last = self._policies, self._policies.timeline.last
        discount = policies.discount(policies.times(members, np.arange(first, last + 1)))
        contract = replace(policies.contract(members, first, last), discount=discount)
        return with_ties(contract.sold(variant.surrender, policies.premium[members]), policies.model).only(Choose)

    def _today(self, walk: Walk, columns: Ints, funds: Floats) -> Floats:
        arriving = next(stage.values for stage in walk.stages if stage.date == 1 and stage.on_arrival)
        total = walk.stepper.kept(arriving.parts)
        out = np.zeros((len(Sensitivities._fields), *funds.shape))
        if isinstance(walk.stepper, Lines):
            slope, level = cast(Any, walk.stepper.stepped_back(total, 1))
            out[0] = slope[columns] * funds + level[columns]
        else:
            read = np.maximum(funds, self._planner.least_fund)
            out[:] = np.reshape(walk.stepper.today(total, np.tile(columns, len(funds)), read.ravel()), out.shape)
            out[0] += out[1] * (funds - read)
        if walk.paid_today is not None:
            out[0] -= walk.paid_today[columns]
        return out


def _blend(values: Streams[Any], weights: Floats) -> Streams[Any]:
    def of(value: Any) -> Any:
        if isinstance(value, Line):
            return Line(*(part @ weights for part in cast(Any, value)))
        return value and blended(value, weights)

    return Streams(*map(of, values))
