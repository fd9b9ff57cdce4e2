"""Meet a tolerance by the combination technique.

The errors of the three directions nearly add up. So a base grid, plus what one more level changes in each direction
alone, gives the value of the grid that is finer in all three, at well under the cost of comparing grids of that size.
The changes are also the error estimate.

For the same reason a rate that needs many more levels, as close choices do, can take them on a side grid that is coarse
in the other two directions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spcli.engines.base import Sensitivities, Surface
from spcli.engines.spectral.layout import Layout, Levels
from spcli.support.arrays import Floats

# Refinement stops once it would pass so many seconds of one core, or this multiple of its first round if that is more.
MOST_SECONDS = 24.0
MOST_ROUNDS = 3.0
# A level multiplies a run's cost by about the first, and at best divides the error by the second. If that cannot meet
# the tolerance within the limit, refinement stops after the third, in seconds.
COST_GROWTH, HOPED_FALL, HOPELESS_SECONDS = 1.4, 4.0, 2.0
# Differences between grids can cancel by chance, so no estimate is below this share of the tolerance.
LEAST_SHARE = 0.2
# An error that falls slowly also falls unevenly, so a change is not believed to have fallen faster than the one
# before it did, within these limits.
SLOWEST_FALL, FASTEST_FALL = 1.5, 3.0
# A change far above the tolerance that then falls by more than this has met two grids that agree by chance.
CHANCE_FALL = 16.0
# A direction is refined along with the worst if its change is over this share of the tolerance.
WORTH_REFINING = 0.4
# Once a large change is stuck at its limit, refining one under this share of it is wasted.
WORTH_BESIDE_STUCK = 0.25
# The side grid is this many levels below the first. It pays beside a base of so many seconds, and serves if it finds
# the base's own change to within this share of the tolerance.
SIDE_LEVELS, SIDE_SECONDS, SIDE_MISMATCH = 2, 0.25, 0.35


@dataclass(frozen=True, eq=False)
class Solution:
    layout: Layout
    surfaces: dict[int, Surface]
    today: Sensitivities
    """At the contract's fund first, then round it and at the problem's other funds."""


class Correction(NamedTuple):
    pairs: tuple[tuple[Solution, Solution], ...]
    """Each adds its first run less its second. A further pair is from the side grid."""
    error: float
    """What is taken to be left after it: `change`, or more if that fell suspiciously fast."""
    change: float
    """The largest at any fund."""
    believed_fall: float = FASTEST_FALL
    """The most by which the next level's error is taken to be smaller."""


class Refinement:
    """The base levels that serve one kind type, and each direction's correction near one price."""

    def __init__(self, levels: Levels, seconds_for: Callable[[Levels], float]) -> None:
        """`seconds_for` is infinite for a grid that is too large to try."""
        self.levels, self._seconds_for = levels, seconds_for
        self.corrections: dict[str, Correction] = {}
        self.top_rate = levels.rate
        """The rate level that the result stands on: the base's, or the side grid's."""
        self._side = Levels(levels.fund - SIDE_LEVELS, levels.variance - SIDE_LEVELS)
        self._spent = self._budget = 0.0

    def error(self, allowed: float) -> float:
        return max(sum(correction.error for correction in self.corrections.values()), LEAST_SHARE * allowed)

    @property
    def has_side_grid(self) -> bool:
        return any(len(correction.pairs) > 1 for correction in self.corrections.values())

    def settle(
        self, run: Callable[[Sequence[Levels]], list[Solution]], directions: Sequence[str], allowed: float
    ) -> Solution:
        """Refine until the changes add up to `allowed`, or the limits are reached. Returns the base's run.

        A direction that is not refined keeps its correction, though the base has moved in others.
        """
        runs: dict[Levels, Solution] = {}

        def grids(base: Levels, directions: Sequence[str]) -> list[Levels]:
            return [levels for levels in (base, *(_raised(base, [each]) for each in directions)) if levels not in runs]

        def runs_at(grids: Sequence[Levels]) -> list[Solution]:
            missing = [levels for levels in dict.fromkeys(grids) if levels not in runs]
            runs.update(zip(missing, run(missing), strict=True))
            return [runs[levels] for levels in grids]

        def seconds(directions: Sequence[str]) -> float:
            if "rate" in directions and self.has_side_grid:
                return math.inf
            return sum(map(self._seconds_for, grids(_raised(self.levels, directions), directions)))

        self.corrections, wanted = {}, grids(self.levels, directions)
        first_round = sum(filter(math.isfinite, map(self._seconds_for, wanted)))
        self._budget = MOST_SECONDS if self._spent else max(MOST_SECONDS, MOST_ROUNDS * first_round)
        self._spent += first_round
        while directions:
            runs_at(wanted)
            for direction in directions:
                pair = runs[_raised(self.levels, [direction])], runs[self.levels]
                self.corrections[direction] = _correction(pair, self.corrections.get(direction), allowed)
            if "rate" in directions:
                self._climb(runs_at, allowed)
            directions = self._to_refine(allowed, seconds)
            self._spent += seconds(directions)
            self.levels = _raised(self.levels, directions)
            wanted = grids(self.levels, directions)
        return runs[self.levels]

    def _climb(self, runs_at: Callable[[Sequence[Levels]], list[Solution]], allowed: float) -> None:
        """Carry the rate's correction on from the base's last level, on the side grid."""
        own, rate, reached = self.corrections["rate"], self.levels.rate, self.top_rate
        others = sum(each.error for each in self.corrections.values()) - own.error
        enough, self.top_rate = max(allowed - others, WORTH_REFINING * allowed), rate

        def on_side(level: int) -> tuple[Solution, Solution]:
            finer, coarser = runs_at([self._side._replace(rate=level + 1), self._side._replace(rate=level)])
            return finer, coarser

        def seconds(level: int) -> float:
            return self._seconds_for(self._side._replace(rate=level + 1))

        if own.error <= enough or not SIDE_SECONDS <= self._seconds_for(self.levels) < math.inf:
            return
        first, last = on_side(rate), own
        self._spent += seconds(rate) + seconds(rate - 1)
        mismatch = float(np.abs(_difference(first) - _difference(own.pairs[0])).max())
        if not mismatch <= SIDE_MISMATCH * allowed:
            return
        # At another price, the level that was needed before is known.
        level = max(rate + 1, reached)
        while last.error + mismatch > enough and (
            level == reached or self._affords(seconds(level), last.error / allowed)
        ):
            self._spent += seconds(level)
            last = _correction(on_side(level), last if level == self.top_rate + 1 else None, allowed)
            pairs = own.pairs[0], (last.pairs[0][0], first[0])
            self.corrections["rate"] = Correction(pairs, last.error + mismatch, last.change)
            self.top_rate, level = level, level + 1

    def _affords(self, seconds: float, excess: float) -> bool:
        """A next level, for an error `excess` times the tolerance. With no hope of meeting that, say so soon."""
        left, levels_to_go = self._budget - self._spent, math.log(max(min(excess, 1e30), 1), HOPED_FALL)
        return seconds * (COST_GROWTH**levels_to_go if self._spent > HOPELESS_SECONDS else 1) <= left

    def _to_refine(self, allowed: float, seconds: Callable[[Sequence[str]], float]) -> list[str]:
        """The worst direction that can be refined, and with it any others that would have to follow."""
        changes = {direction: correction.error for direction, correction in self.corrections.items()}
        if sum(changes.values()) <= allowed:
            return []
        chosen: list[str] = []
        least = 0.0
        for direction in sorted(changes, key=changes.__getitem__, reverse=True):
            if changes[direction] < least:
                break
            has_hope = self._affords(seconds([direction]), changes[direction] / allowed)
            if has_hope and self._affords(seconds([*chosen, direction]), 1.0):
                chosen.append(direction)
                least = max(least, WORTH_REFINING * allowed)
            elif not chosen:
                least = max(least, WORTH_BESIDE_STUCK * changes[direction])
        return chosen


def _raised(levels: Levels, directions: Sequence[str]) -> Levels:
    return levels._replace(**{direction: getattr(levels, direction) + 1 for direction in directions})


def _difference(pair: tuple[Solution, Solution]) -> Floats:
    return pair[0].today.value - pair[1].today.value


def _correction(pair: tuple[Solution, Solution], before: Correction | None, allowed: float) -> Correction:
    # An unstable grid shows as a huge change, and is refined like any other.
    error = change = float(np.nan_to_num(np.abs(_difference(pair)), nan=math.inf, posinf=math.inf).max())
    if before is None:
        return Correction((pair,), error, change)
    error = max(error, min(before.error, 2 * allowed) / before.believed_fall)
    if before.error == math.inf:
        return Correction((pair,), error, change)
    fall = min(max(before.change / max(change, 1e-300), SLOWEST_FALL), FASTEST_FALL)
    return Correction((pair,), max(error, before.change / CHANCE_FALL), change, fall)
