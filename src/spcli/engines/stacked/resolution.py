"""How fine a batched recursion is, and a first guess at what an accuracy needs.

The guess was fitted to the baseline and five models like market fits. Nothing rests on it: a caller checks the result.
"""

import math
from bisect import bisect_left
from collections.abc import Collection
from typing import NamedTuple, Self

from spcli.market.model import Model, decay_integral

# A refinement asks for this many more digits: of the directions that it names, and of the blend.
DIGITS_PER_LEVEL, BLEND_DIGITS_PER_LEVEL = 0.6, 0.3
# Single precision errs by up to 3e-6 of a policy's size over thirty years of monthly dates.
SINGLE_PRECISION_DIGITS = 4.7
# Beyond this many pairs of nodes a batch is no quicker than valuing each policy alone.
MOST_NODES = 200
# One more digit takes this many times the nodes, and the spacing.
NODES_PER_DIGIT, SPACING_PER_DIGIT = 1.35, 0.68
# Each serves the dates up to so many years from today, and the last all later ones too.
STAGE_YEARS = (0.12, 1.0, 3.0, 6.0, 10.0, 16.0, 27.0)
# Beyond the first, a spell of low variance no longer leaves a kink sharp. By the second the variance has spread.
FAR_YEARS, SETTLED_YEARS = 4.0, 10.0
# The variance's deviation over its mean: up to the first the fund's law is nearly normal, and beyond the second
# no kink stays any sharper.
EVEN, SHARPEST = 0.75, 2.7
# Below this correlation with the variance, only the fund's fall has a heavy tail.
ONE_SIDED = -0.3
# A choice is made at this many rates for each node: the least, and the most at near dates and at far ones.
LEAST_POINTS, MOST_NEAR_POINTS, MOST_FAR_POINTS = 2.0, 3.5, 3.0
# By stage, a value that jumps at the boundary needs up to this many times as many.
JUMP_POINTS = (8, 8, 4, 2, 2, 2, 2)
# And a blend so many times closer: where staying and leaving part slowly, a small miss moves the boundary far.
JUMP_BLEND = 20
# A coarser grid has this many times the spacing, and these shares of the variance's nodes at near dates and far ones.
COARSE_SPACING, COARSE_NEAR_SHARE, COARSE_FAR_SHARE = 1.6, 0.55, 0.4
# And these shares of the rate's: with no choice, and with one, which needs at least so many.
COARSE_RATE_SHARES, LEAST_COARSE_CHOICE_RATES = (0.55, 0.69), 7

# Merged payments may use this share of the accuracy, and so many times more on a coarser grid.
MERGING_SHARE, COARSE_MERGING = 0.1, 8

DIRECTIONS = ("window", "spacing", "variance", "rate")


class StackLevels(NamedTuple):
    """How many times each direction was refined."""

    window: int = 0
    spacing: int = 0
    variance: int = 0
    rate: int = 0
    refinements: int = 0

    def raised(self, directions: Collection[str]) -> Self:
        return self._replace(**{name: getattr(self, name) + 1 for name in (*directions, "refinements")})


class Fineness(NamedTuple):
    spacing: float
    """Half the shortest wave, in deviations of the log fund up to the first kink."""
    variance_nodes: int
    rate_nodes: int
    rate_points: int
    """At which a choice is made."""


class Resolution(NamedTuple):
    stages: tuple[Fineness, ...]
    """One for each of STAGE_YEARS."""
    fall: float
    rise: float
    """How many deviations the window goes below and above the funds."""
    interpolation: float
    """How far from the pivots' blend a policy may be expected to lie, as a share of its size."""
    merging: float
    """The most that merged payments may add, as such a share."""
    slight_kink: float
    """A kink in this share of the policies may stay blurred: it moves Delta by a third of that."""
    precision: str

    def until(self, years: float) -> Fineness:
        return self.stages[bisect_left(STAGE_YEARS[:-1], years)]

    def coarser(self, has_choice: bool) -> Self:
        """For differences between similar policies. Their boundaries differ in the rate, so that keeps most nodes."""

        def coarse(years: float, fineness: Fineness) -> Fineness:
            spacing, variances, rates, points = fineness
            kept = COARSE_NEAR_SHARE if years <= FAR_YEARS else COARSE_FAR_SHARE
            fewer = math.ceil(COARSE_RATE_SHARES[has_choice] * rates)
            rates = min(max(fewer, LEAST_COARSE_CHOICE_RATES), rates) if has_choice else fewer
            return Fineness(COARSE_SPACING * spacing, max(math.ceil(kept * variances), 3), rates, points)

        return self._replace(stages=tuple(map(coarse, STAGE_YEARS, self.stages)), merging=COARSE_MERGING * self.merging)

    def for_jumps(self) -> Self:
        """Costs stop when the holder leaves, so an error in the boundary shows in the value at first order."""

        def finer(most: float, fineness: Fineness) -> Fineness:
            spacing, variances, rates, points = fineness
            # A rate that needed no more than the least points hardly moves the boundary.
            need = min(max(points / rates - LEAST_POINTS, 0), 1)
            return Fineness(0.6 * spacing, variances, rates, round(points * most**need))

        stages = tuple(map(finer, JUMP_POINTS, self.stages))
        return self._replace(stages=stages, interpolation=self.interpolation / JUMP_BLEND, precision="float64")


def resolution_for(model: Model, accuracy: float, levels: StackLevels) -> Resolution | None:
    """No refinement at all usually meets the accuracy. None if the levels are too fine to pay."""
    digits, uneven = -math.log10(accuracy), _unevenness(model, SETTLED_YEARS)
    more = {name: digits - 4 + DIGITS_PER_LEVEL * getattr(levels, name) for name in DIRECTIONS}
    blend_digits = digits + BLEND_DIGITS_PER_LEVEL * levels.refinements

    def nodes(count: float, name: str) -> int:
        return max(round(count * NODES_PER_DIGIT ** more[name]), 3 + int(getattr(levels, name)))

    def fineness(years: float) -> Fineness:
        sharp = min(max(1.3 * _unevenness(model, years), EVEN) if years < 1 else uneven, uneven, SHARPEST)
        if years <= FAR_YEARS:
            sharpness, variances = 1 + 0.1 * sharp + 0.2 * sharp**2, 3.3 + 2.3 * uneven
        else:
            sharpness, variances = 1 + 0.15 * sharp + 0.07 * sharp**2, 3.9 + 1.3 * uneven
        noise = _rate_noise(model, max(years, 1.0))
        rates = nodes(3.3 + min(4.3 * noise, 2.0 + 1.8 * noise), "rate")
        most_points = MOST_NEAR_POINTS if years <= FAR_YEARS else MOST_FAR_POINTS
        points = round(rates * min(max(1 + 6 * noise, LEAST_POINTS), most_points))
        spacing = 0.74 / sharpness * SPACING_PER_DIGIT ** more["spacing"]
        return Fineness(spacing, nodes(variances, "variance"), rates, points)

    # A variance that rises as the fund moves one way gives the fund a heavy tail on that side.
    reach = 4.0 + 0.5 * more["window"]
    heavy = reach + max(uneven - EVEN, 0) * max(1.2 + 0.4 * more["window"], 0.4) + levels.window / 2
    resolution = Resolution(
        stages=tuple(map(fineness, STAGE_YEARS)),
        fall=heavy,
        rise=heavy if model.equity_variance > ONE_SIDED else reach,
        interpolation=0.08 * 10**-blend_digits,
        merging=MERGING_SHARE * 10**-blend_digits,
        slight_kink=1.5e-3 * 5 ** (4 - blend_digits),
        precision="float32" if blend_digits <= SINGLE_PRECISION_DIGITS else "float64",
    )
    settled = resolution.until(SETTLED_YEARS)
    pairs = settled.variance_nodes * (settled.rate_nodes if model.rate.is_random else 1)
    return resolution if pairs <= MOST_NODES else None


def _rate_noise(model: Model, years: float) -> float:
    """The rate's effect on a long bond after so many years, beside a year of the fund's own noise."""
    noise = math.sqrt(float(model.rate.variance(years)) / max(float(model.variance.mean(SETTLED_YEARS)), 1e-4))
    return min(noise * float(decay_integral(model.rate.kappa, 15.0)), math.sqrt(years), 3.5)


def _unevenness(model: Model, years: float) -> float:
    """The variance's deviation over its mean."""
    return min(math.sqrt(float(model.variance.variance(years))) / max(float(model.variance.mean(years)), 1e-4), 4.0)
