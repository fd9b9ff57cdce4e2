"""How fine a batched recursion is, and a first guess at what an accuracy needs."""

import math
from typing import NamedTuple

from spcli.market.model import Model, decay_integral

# Levels are this many digits of accuracy apart.
DIGITS_PER_LEVEL = 1 / 3
# Single precision errs by up to 3e-6 of a policy's size over thirty years of monthly dates.
SINGLE_PRECISION_DIGITS = 4.6
# Beyond this many pairs of nodes a batch is no quicker than valuing each policy alone.
MOST_NODES = 200


class Resolution(NamedTuple):
    spacing: float
    """Half the shortest wave, in deviations of the log fund up to the first kink."""
    far_spacing: float
    """For dates years away, by when a spell of low variance no longer leaves a kink sharp."""
    reach: float
    """How many deviations the window goes beyond the funds."""
    variance_nodes: int
    rate_nodes: int
    far_rate_nodes: int
    """A slow rate factor goes on spreading."""
    interpolation: float
    """How far from the pivots' blend a policy may be expected to lie, as a share of its size."""
    slight_kink: float
    """A kink in this share of the policies may stay blurred: it moves Delta by a third of that."""
    precision: str

    def for_jumps(self) -> "Resolution":
        """Expenses stop on surrender, so an error in the boundary shows in the value at first order."""
        return self._replace(spacing=0.6 * self.spacing, far_spacing=0.6 * self.far_spacing, precision="float64")


def resolution_for(model: Model, accuracy: float, level: int) -> Resolution | None:
    """Level 0 usually meets the accuracy, and the caller checks. None if the level is too fine to pay."""
    digits = -math.log10(accuracy) + DIGITS_PER_LEVEL * level
    more, variance, rate = digits - 4, model.variance, model.rate
    # The variance's deviation over its mean, and the rate's effect on a long bond beside the fund's own noise.
    mean = max(float(variance.mean(10.0)), 1e-4)
    unevenness = min(math.sqrt(float(variance.variance(10.0))) / mean, 4.0)
    rate_noise = math.sqrt(float(rate.variance(1.0)) / mean) * float(decay_integral(rate.kappa, 15.0))
    resolution = Resolution(
        spacing=0.74 / (1 + 0.1 * unevenness + 0.2 * unevenness**2) * 0.68**more,
        far_spacing=0.74 / (1 + 0.15 * unevenness + 0.07 * unevenness**2) * 0.68**more,
        reach=4.0 + 0.5 * more,
        variance_nodes=max(round((3.3 + 2.3 * unevenness) * 1.35**more), 3),
        rate_nodes=max(round((3.2 + 5.5 * min(rate_noise, 2.0)) * 1.35**more), 3),
        far_rate_nodes=max(round((2.8 + 11 * min(rate_noise, 2.0)) * 1.35**more), 3),
        interpolation=0.08 * 10**-digits,
        slight_kink=1.5e-3 * 5**-more,
        precision="float32" if digits <= SINGLE_PRECISION_DIGITS else "float64",
    )
    nodes = resolution.variance_nodes * (resolution.far_rate_nodes if rate.is_random else 1)
    return resolution if nodes <= MOST_NODES else None
