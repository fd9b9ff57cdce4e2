"""The root of a net value in the premium."""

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
) -> Root:
    """Secant steps on a function that falls at a slope within `slopes`, until a step is below `resolution`.

    Each value, with the limits on the slope, brackets the root; a step that leaves the bracket is replaced
    by bisection. The last step is taken without another evaluation.
    """
    least, most = slopes
    low, high = -float("inf"), float("inf")
    premium, previous = guess, None
    for evaluations in range(1, MAX_EVALUATIONS + 1):
        value = net_value(premium)
        # Over a shorter distance the secant would measure noise.
        if previous is not None and abs(premium - previous[0]) > 10 * resolution:
            slope = (previous[1] - value) / (premium - previous[0])
        slope = min(max(slope, least), most)
        step = value / slope
        if abs(step) <= resolution or high - low <= resolution:
            return Root(premium + step, slope, step, evaluations, True)
        near, far = premium + value / most, premium + value / least
        low, high = max(low, min(near, far)), min(high, max(near, far))
        previous = premium, value
        premium = premium + step if low <= premium + step <= high else (low + high) / 2
    return Root(premium, slope, step, MAX_EVALUATIONS, False)
