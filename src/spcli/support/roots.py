"""The root of a net value in the premium."""

import math
from collections.abc import Callable
from typing import NamedTuple

MAX_EVALUATIONS = 40


class Root(NamedTuple):
    premium: float
    slope: float
    """How fast the net value falls with the premium, near the root."""
    last_step: float
    """From the last premium tried to `premium`."""
    evaluations: int
    converged: bool


def find_premium(
    net_value: Callable[[float], float],
    guess: float,
    slope: float,
    slopes: tuple[float, float],
    resolution: float,
    slope_is_known: bool,
) -> Root:
    """Secant steps on a function that falls at a slope within `slopes`, until a step is below `resolution`.

    Each value, with the limits on the slope, brackets the root; a step that leaves the bracket is replaced
    by bisection. The last step is taken without another evaluation, so it needs a slope that is known or measured.
    """
    least, most = slopes
    low, high = -math.inf, math.inf
    premium, previous = guess, None
    for evaluations in range(1, MAX_EVALUATIONS + 1):
        value = net_value(premium)
        if previous is not None:
            slope = (previous[1] - value) / (premium - previous[0])
        slope = min(max(slope, least), most)
        step = value / slope
        near, far = premium + value / most, premium + value / least
        low, high = max(low, min(near, far)), min(high, max(near, far))
        if abs(step) <= resolution and (slope_is_known or previous is not None or least == most):
            return Root(premium + step, slope, step, evaluations, True)
        if not low <= premium + step <= high:
            step = (low + high) / 2 - premium
        # Over a shorter distance the secant would measure noise.
        premium, previous = premium + math.copysign(max(abs(step), resolution / 2), step), (premium, value)
    return Root(premium, slope, step, MAX_EVALUATIONS, False)
