"""Meet a tolerance by the combination technique.

The errors of the three directions nearly add up. So a base grid, plus what one more level changes in each direction
alone, gives the value of the grid that is finer in all three, at well under the cost of comparing grids of that size.
The changes are also the error estimate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spcli.engines.spectral.layout import Layout, Levels
from spcli.engines.spectral.surface import SpectralSurface
from spcli.support.arrays import Floats

# Refinement stops once it would pass so many seconds of one core, or this multiple of its first round if that is more.
MOST_SECONDS = 12.0
MOST_ROUNDS = 3.0
# A level multiplies a run's cost by about the first, and at best divides the error by the second. If that cannot meet
# the tolerance within the limit, refinement stops after the third, in seconds.
COST_GROWTH, HOPED_FALL, HOPELESS_SECONDS = 1.4, 4.0, 2.0
# Differences between grids can cancel by chance, so no estimate is below this share of the tolerance.
LEAST_SHARE = 0.2
# An error that falls slowly also falls unevenly, so a change is not believed to have fallen faster than this.
FASTEST_FALL = 3.0
# A change far above the tolerance that then falls by more than this has met two grids that agree by chance.
CHANCE_FALL = 16.0
# A direction is refined along with the worst if its change is over this share of the tolerance.
WORTH_REFINING = 0.4
# Once a large change is stuck at its limit, refining one under this share of it is wasted.
WORTH_BESIDE_STUCK = 0.25


@dataclass(frozen=True, eq=False)
class Run:
    layout: Layout
    surfaces: dict[int, SpectralSurface]
    values: Floats
    """Today's: at the contract's fund first, then round it and at the problem's other funds."""
    delta: float


class Correction(NamedTuple):
    finer: Run
    coarser: Run
    error: float
    """What is taken to be left after it: `change`, or more if that fell suspiciously fast."""
    change: float
    """The largest at any fund."""


class Refinement:
    """The base levels that serve one surrender type, and each direction's correction near one premium."""

    def __init__(self, levels: Levels, seconds_for: Callable[[Levels], float]) -> None:
        """`seconds_for` is infinite for a grid that is too large to try."""
        self.levels, self._seconds_for = levels, seconds_for
        self.corrections: dict[str, Correction] = {}
        self._spent = 0.0

    def error(self, allowed: float) -> float:
        return max(sum(correction.error for correction in self.corrections.values()), LEAST_SHARE * allowed)

    def settle(self, run: Callable[[Sequence[Levels]], list[Run]], directions: Sequence[str], allowed: float) -> Run:
        """Refine until the changes add up to `allowed`, or the limits are reached. Returns the base's run.

        A direction that is not refined keeps its correction, though the base has moved in others.
        """
        runs: dict[Levels, Run] = {}

        def grids(base: Levels, directions: Sequence[str]) -> list[Levels]:
            return [levels for levels in (base, *(_raised(base, [each]) for each in directions)) if levels not in runs]

        def seconds(directions: Sequence[str]) -> float:
            return sum(map(self._seconds_for, grids(_raised(self.levels, directions), directions)))

        self.corrections, wanted = {}, grids(self.levels, directions)
        first_round = sum(filter(math.isfinite, map(self._seconds_for, wanted)))
        budget = MOST_SECONDS if self._spent else max(MOST_SECONDS, MOST_ROUNDS * first_round)
        self._spent += first_round
        while directions:
            runs |= zip(wanted, run(wanted), strict=True)
            for direction in directions:
                self._correct(direction, runs[_raised(self.levels, [direction])], runs[self.levels], allowed)
            directions = self._to_refine(allowed, seconds, budget - self._spent)
            self._spent += seconds(directions)
            self.levels = _raised(self.levels, directions)
            wanted = grids(self.levels, directions)
        return runs[self.levels]

    def _correct(self, direction: str, finer: Run, coarser: Run, allowed: float) -> None:
        # An unstable grid shows as a huge change, and is refined like any other.
        changes = np.nan_to_num(np.abs(finer.values - coarser.values), nan=math.inf, posinf=math.inf)
        error = change = float(changes.max())
        if before := self.corrections.get(direction):
            error = max(error, min(before.error, 2 * allowed) / FASTEST_FALL)
            if before.error < math.inf:
                error = max(error, before.change / CHANCE_FALL)
        self.corrections[direction] = Correction(finer, coarser, error, change)

    def _to_refine(self, allowed: float, seconds: Callable[[Sequence[str]], float], left: float) -> list[str]:
        """The worst direction that can be refined, and with it any others that would have to follow."""
        changes = {direction: correction.error for direction, correction in self.corrections.items()}
        if sum(changes.values()) <= allowed:
            return []
        chosen: list[str] = []
        least = 0.0
        for direction in sorted(changes, key=changes.__getitem__, reverse=True):
            if changes[direction] < least:
                break
            # With no hope of meeting the tolerance, say so soon.
            levels_to_go = math.log(max(min(changes[direction] / allowed, 1e30), 1), HOPED_FALL)
            is_hopeless = seconds([direction]) * COST_GROWTH**levels_to_go > left and self._spent > HOPELESS_SECONDS
            if seconds([*chosen, direction]) <= left and not is_hopeless:
                chosen.append(direction)
                least = max(least, WORTH_REFINING * allowed)
            elif not chosen:
                least = max(least, WORTH_BESIDE_STUCK * changes[direction])
        return chosen


def _raised(levels: Levels, directions: Sequence[str]) -> Levels:
    return levels._replace(**{direction: getattr(levels, direction) + 1 for direction in directions})
