"""The fee, guarantee rate or guarantee level at which the premium is fair."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcli.engines.base import Engine, Valuation
from spcli.engines.selection import build_engine
from spcli.errors import InputError
from spcli.pricing.recursions import Recursions, error_fields
from spcli.pricing.results import Quote
from spcli.problem import Problem
from spcli.scenario.contract import MAX_FEE, MAX_GUARANTEE_RATE, MAX_LEVEL
from spcli.scenario.fields import Surrender
from spcli.support.roots import Crossing, find_crossing


class _Range(NamedTuple):
    rungs: tuple[float, ...]
    """Rising values, from the key's least to its most, between which a change of sign is sought."""
    first: int
    """The rung to start from."""
    direction: int
    """The sign of the net value's slope."""


RANGES = {
    "fund_fee": _Range((0.0, 0.005, 0.015, 0.03, 0.06, 0.12, MAX_FEE), 2, -1),
    "guarantee_rate": _Range((-MAX_GUARANTEE_RATE, -0.1, -0.03, 0.0, 0.03, 0.1, MAX_GUARANTEE_RATE), 3, 1),
    "guarantee_level": _Range((0.0, 0.4, 0.7, 1.0, 1.4, 2.2, MAX_LEVEL), 3, 1),
}
# Net values within this share of the first contribution count as zero when the rungs are tried.
FLAT = 1e-6
# The slope at the answer is measured over this share of the distance between its two rungs.
SLOPE_STEP = 0.02
# If that slope is below this share of the slope between the rungs, the value is flat there, and has no one root.
FLAT_SLOPE = 0.01
BISECTIONS = 12


def solve_unknown(problem: Problem, kind: Surrender, premium: float, log: Recursions) -> Quote:
    """A rough engine finds the answer and the slope there, and the full one corrects it."""
    assert problem.unsolved is not None
    key, noise = problem.unsolved.solve_for, FLAT * 100 * problem.contract.scale
    limits, valuations = RANGES[key], dict[float, Valuation]()

    def rough_value(value: float) -> float:
        engine = build_engine(problem.answered(value))
        return log.value(engine.rough() or engine, kind, premium, stage="rough", tried={key: value}).net_value

    def full_value(value: float) -> float:
        valuations[value] = log.value(build_engine(problem.answered(value)), kind, premium, tried={key: value})
        return valuations[value].net_value

    engine: Engine = build_engine(problem.answered(limits.rungs[limits.first]))
    low, high = _bracket(rough_value, limits, noise) or _bracket_or_refuse(
        full_value, limits, noise, kind, key, premium
    )
    guess = _crossing_between(rough_value, low, high, (engine.rough() or engine).price_resolution)
    if _is_flat(guess, low, high):
        # A rough engine's answer may be no answer at all there.
        low, high = _bracket(full_value, limits, noise) or _bracket_or_refuse(
            full_value, limits, noise, kind, key, premium
        )
        guess = _crossing_between(full_value, low, high, engine.price_resolution)
    if _is_flat(guess, low, high):
        lowest, highest = _fair_span(full_value, low, high, guess.point, engine.price_resolution)
        log.warn(
            f"{kind}: every {key} from {lowest:.3g} to {highest:.3g} is fair within the error; the lowest is given"
        )
        full_value(lowest)
        return _quote(kind, premium, valuations[lowest], key, lowest, highest - lowest)
    ends = limits.rungs[0], limits.rungs[-1]
    found = find_crossing(full_value, guess.point, guess.slope, ends, engine.price_resolution)
    valuation = valuations[found.last_point]
    if found.point in ends and abs(valuation.net_value) > max(2 * valuation.error, noise):
        raise _no_answer(kind, key, premium, found.point, valuation.net_value)
    error = (valuation.error + abs(valuation.net_value)) / abs(found.slope)
    if not engine.error_is_bound:
        error = max(valuation.error, abs(valuation.net_value)) / abs(found.slope)
    if not found.converged:
        log.warn(f"{kind}: the search for {key} stopped with a net value of {valuation.net_value:.1e}")
    return _quote(kind, premium, valuation, key, found.point, error)


def _quote(kind: Surrender, premium: float, valuation: Valuation, key: str, answer: float, error: float) -> Quote:
    quote = Quote(kind, float(premium), 0.0, 0.0, valuation.delta, **error_fields(valuation, error))
    return replace(quote, **{key: float(answer)})  # type: ignore[arg-type]


Trial = tuple[float, float]
"""A value of the key, and the net value there."""


def _bracket(net_value: Callable[[float], float], limits: _Range, noise: float) -> tuple[Trial, Trial] | None:
    """Two neighbouring rungs, with a net value that is clearly positive at one and not at the other."""
    rung = limits.first
    here = limits.rungs[rung], net_value(limits.rungs[rung])
    step = -limits.direction if here[1] > noise else limits.direction
    while 0 <= (rung := rung + step) < len(limits.rungs):
        there = limits.rungs[rung], net_value(limits.rungs[rung])
        if (there[1] > noise) != (here[1] > noise):
            return min(here, there), max(here, there)
        here = there
    return None


def _bracket_or_refuse(
    net_value: Callable[[float], float], limits: _Range, noise: float, kind: Surrender, key: str, premium: float
) -> tuple[Trial, Trial]:
    """The rough engine saw no change of sign. The full one has the last word, at the ends of the range."""
    low, high = ((value, net_value(value)) for value in (limits.rungs[0], limits.rungs[-1]))
    if abs(low[1] - high[1]) <= noise:
        outcome = "every value is fair" if abs(low[1]) <= noise else f"the net value is {low[1]:.6g} at every one"
        fix = "solve for another key"
        if key == "guarantee_level":
            fix += ", or remove death_guarantee_level or maturity_guarantee_level so that it follows this one"
        raise InputError(f"contract.solve_for: under {kind} the value does not depend on {key}, and {outcome}; {fix}")
    if min(low[1], high[1]) <= noise and max(low[1], high[1]) >= -noise:
        return low, high
    raise _no_answer(kind, key, premium, *min(low, high, key=lambda trial: abs(trial[1])))


def _no_answer(kind: Surrender, key: str, premium: float, nearest: float, net_value: float) -> InputError:
    least, *_, most = RANGES[key].rungs
    fix = "raise the premium or cut the benefits" if net_value > 0 else "lower the premium or add to the benefits"
    return InputError(
        f"contract.solve_for: no {key} from {least:g} to {most:g} makes a premium of {premium:g} fair under {kind}; "
        f"the net value is still {net_value:.6g} at {nearest:g}, so {fix}, or leave {kind} out of contract.surrender"
    )


def _crossing_between(net_value: Callable[[float], float], low: Trial, high: Trial, resolution: float) -> Crossing:
    slope = (high[1] - low[1]) / (high[0] - low[0])
    start = float(np.clip(low[0] - low[1] / slope, low[0], high[0]))
    found = find_crossing(net_value, start, slope, (low[0], high[0]), resolution)
    # Over the search's last, short steps a secant may have measured noise.
    step = math.copysign(SLOPE_STEP * (high[0] - low[0]), (low[0] + high[0]) / 2 - found.point)
    local = (net_value(found.last_point + step) - found.last_value) / step
    return found._replace(slope=local if local * slope > 0 else 0.0)


def _is_flat(crossing: Crossing, low: Trial, high: Trial) -> bool:
    return abs(crossing.slope) <= FLAT_SLOPE * abs((high[1] - low[1]) / (high[0] - low[0]))


def _fair_span(
    net_value: Callable[[float], float], low: Trial, high: Trial, fair: float, resolution: float
) -> tuple[float, float]:
    """How far to either side of a `fair` value the net value stays within `resolution` of zero, up to the rungs."""

    def edge(rung: Trial) -> float:
        inside, outside = fair, rung[0]
        if abs(net_value(outside)) <= resolution:
            return outside
        for _ in range(BISECTIONS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if abs(net_value(middle)) <= resolution else (inside, middle)
        return inside

    return edge(low), edge(high)
