"""The roots of a net value: in the premium, whose slope has known limits, and in any other key."""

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
    unchecked: float = 0.0,
) -> Root:
    """Secant steps on a function that falls at a slope within `slopes`, until a step is below `resolution`.

    Each value, with the limits on the slope, brackets the root; a step that leaves the bracket is replaced
    by bisection. The last step is taken without another evaluation, so it needs a slope that is known or measured.
    With a known slope, a first step of up to `unchecked` is the last too.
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
        enough = max(resolution, unchecked) if slope_is_known and previous is None else resolution
        if abs(step) <= enough and (slope_is_known or previous is not None or least == most):
            return Root(premium + step, slope, step, evaluations, True)
        if not low <= premium + step <= high:
            step = (low + high) / 2 - premium
        # Over a shorter distance the secant would measure noise.
        premium, previous = premium + math.copysign(max(abs(step), resolution / 2), step), (premium, value)
    return Root(premium, slope, step, MAX_EVALUATIONS, False)


class Crossing(NamedTuple):
    point: float
    slope: float
    last_point: float
    last_value: float
    converged: bool


def find_crossing(
    function: Callable[[float], float], guess: float, slope: float, limits: tuple[float, float], resolution: float
) -> Crossing:
    """Secant steps on a monotone function, until its value is within `resolution` of zero.

    `slope` must have the right sign. A step that leaves the bracket is replaced by bisection; a root beyond
    the `limits` gives that limit.
    """
    (low, high), point, previous = limits, guess, None
    tried = set()
    for _ in range(MAX_EVALUATIONS):
        value = function(point)
        tried.add(point)
        # Values closer than a few resolutions differ mostly by noise.
        if previous is not None and abs(value - previous[1]) > 4 * resolution:
            secant = (value - previous[1]) / (point - previous[0])
            slope = secant if secant * slope > 0 else slope
        low, high = (low, point) if value * slope > 0 else (point, high)
        target = min(max(point - value / slope, low), high)
        if abs(value) <= resolution or high - low <= 1e-13:
            return Crossing(target, slope, point, value, True)
        point, previous = (low + high) / 2 if target in tried else target, (point, value)
    assert previous is not None
    return Crossing(previous[0], slope, *previous, False)
