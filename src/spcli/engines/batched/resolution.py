"""How fine a batched recursion is, and a first guess at what an accuracy needs.

The guess was fitted to the baseline and to a market-fitted model. Nothing rests on it: a caller checks the result.
"""

import math
from typing import NamedTuple

from spcli.market.model import Model, decay_integral

# Levels are this many digits of accuracy apart.
DIGITS_PER_LEVEL = 1 / 3
# Single precision errs by up to 3e-6 of a policy's size over thirty years of monthly dates.
SINGLE_PRECISION_DIGITS = 4.6
# Beyond this many pairs of nodes a batch is no quicker than valuing each policy alone.
MOST_NODES = 200
# One more digit takes this many times the nodes, and the spacing.
NODES_PER_DIGIT, SPACING_PER_DIGIT = 1.35, 0.68


class Fineness(NamedTuple):
    spacing: float
    """Half the shortest wave, in deviations of the log fund up to the first kink."""
    variance_nodes: int
    rate_nodes: int


class Resolution(NamedTuple):
    near: Fineness
    far: Fineness
    """Years away, a spell of low variance no longer leaves a kink sharp, but a slow rate factor has spread."""
    reach: float
    """How many deviations the window goes beyond the funds."""
    interpolation: float
    """How far from the pivots' blend a policy may be expected to lie, as a share of its size."""
    slight_kink: float
    """A kink in this share of the policies may stay blurred: it moves Delta by a third of that."""
    precision: str

    def coarser(self, has_choice: bool) -> "Resolution":
        """For differences between similar policies. Their boundaries differ in the rate, so that keeps its nodes."""
        near, far = (
            Fineness(1.6 * spacing, math.ceil(0.55 * variances), rates if has_choice else math.ceil(0.55 * rates))
            for spacing, variances, rates in (self.near, self.far)
        )
        return self._replace(near=near, far=far)

    def for_jumps(self) -> "Resolution":
        """Expenses stop on surrender, so an error in the boundary shows in the value at first order."""
        near, far = (each._replace(spacing=0.6 * each.spacing) for each in (self.near, self.far))
        return self._replace(near=near, far=far, precision="float64")


def resolution_for(model: Model, accuracy: float, level: int) -> Resolution | None:
    """Level 0 usually meets the accuracy. None if the level is too fine to pay."""
    digits = -math.log10(accuracy) + DIGITS_PER_LEVEL * level
    more, variance, rate = digits - 4, model.variance, model.rate
    # The variance's deviation over its mean, and the rate's effect on a long bond beside the fund's own noise.
    mean = max(float(variance.mean(10.0)), 1e-4)
    uneven = min(math.sqrt(float(variance.variance(10.0))) / mean, 4.0)
    rate_noise = min(math.sqrt(float(rate.variance(1.0)) / mean) * float(decay_integral(rate.kappa, 15.0)), 1.0)

    def fineness(sharpness: float, *nodes: float) -> Fineness:
        variances, rates = (max(round(count * NODES_PER_DIGIT**more), 3) for count in nodes)
        return Fineness(0.74 / sharpness * SPACING_PER_DIGIT**more, variances, rates)

    resolution = Resolution(
        near=fineness(1 + 0.1 * uneven + 0.2 * uneven**2, 3.3 + 2.3 * uneven, 2.9 + 8 * rate_noise),
        far=fineness(1 + 0.15 * uneven + 0.07 * uneven**2, 3.9 + 1.3 * uneven, 2.1 + 16 * rate_noise),
        reach=4.0 + 0.5 * more,
        interpolation=0.08 * 10**-digits,
        slight_kink=1.5e-3 * 5**-more,
        precision="float32" if digits <= SINGLE_PRECISION_DIGITS else "float64",
    )
    nodes = resolution.far.variance_nodes * (resolution.far.rate_nodes if rate.is_random else 1)
    return resolution if nodes <= MOST_NODES else None
