"""What a lattice's quotes say of their errors: only bounds that are proved, and the distance from continuous time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcli.engines.base import Sensitivities
from spcli.engines.continuous import (
    NOT_MEASURED,
    ContinuousTime,
    Distances,
    has_time_step,
    large_error_warning,
    rough_value,
)
from spcli.engines.selection import build_engine
from spcli.pricing.recursions import Recursions
from spcli.pricing.results import PriceResult, Quote
from spcli.pricing.unknowns import RANGES
from spcli.problem import Problem

# A bound that rests on a measured slope is widened by this, and then put to the test.
WIDER = 1.25
# The slope in a key is measured over this share of the span of the key's rungs.
SLOPE_STEP = 1e-3


def proved(problem: Problem, quote: Quote, log: Recursions) -> Quote:
    """The quote with a `pruning_bound` that is rigorous, or with none."""
    if quote.pruning_bound is None:
        return quote
    if reason := problem.sold(quote.surrender).outline.no_bound:
        log.warn(
            f"pruning_bound is left empty {reason}, because none is proved; time_step_error covers the pruning too"
        )
        return replace(quote, pruning_bound=None)
    if problem.unsolved is None:
        return quote
    key = problem.unsolved.solve_for
    limits, bound = RANGES[key], WIDER * quote.pruning_bound
    for side in (-1, 1):
        end = float(np.clip(getattr(quote, key) + side * bound, limits.rungs[0], limits.rungs[-1]))
        value = log.value(build_engine(problem.answered(end)), quote.surrender, quote.premium, 1.0, "proof", {key: end})
        if side * limits.direction * value.net_value < value.error:
            log.warn(
                f"{quote.surrender}: pruning_bound is left empty, because no change of sign around {key} is proved"
            )
            return replace(quote, pruning_bound=None)
    return replace(quote, pruning_bound=bound)


def with_time_step_errors(problem: Problem, result: PriceResult) -> PriceResult:
    if not has_time_step(problem):
        return result
    continuous, quotes, warnings = ContinuousTime(problem), [], list(result.warnings)
    for quote in result.quotes:
        measured = _for_unknown(problem, quote) if problem.unsolved else _measured(problem, continuous, quote)
        quotes.append(quote if measured is None else measured.quote)
        warnings += [NOT_MEASURED] if measured is None else large_error_warning(problem, measured.per_hundred)
    return replace(result, quotes=tuple(quotes), warnings=tuple(dict.fromkeys(warnings)))


class _Measured(NamedTuple):
    quote: Quote
    per_hundred: float
    """Its `time_step_error`, per 100 of the policy's size."""


def _measured(problem: Problem, continuous: ContinuousTime, quote: Quote) -> _Measured | None:
    contract, kind, slope = problem.contract, quote.surrender, quote.premium_slope or 1.0

    def measure(by: ContinuousTime, premium: float, value: float, slope: float) -> Distances | None:
        lattice = Sensitivities(*np.array([value, quote.delta, 0.0, 0.0, 0.0]))
        return by.distances(kind, premium, np.array(contract.fund), lattice, slope)

    if (found := measure(continuous, quote.premium, quote.net_value, slope)) is None:
        return None
    error = float(found.signed.value) / slope
    option_error: float | None = 0.0
    if contract.has_choice(kind):
        premium, value, plain_slope = quote.premium, quote.net_value - quote.surrender_option, 1.0
        if quote.premium_slope:
            premium, value, plain_slope = quote.premium - quote.surrender_option, 0.0, contract.net_annuity
        plain = measure(ContinuousTime(problem.without_choice()), premium, value, plain_slope)
        option_error = plain and float(
            abs(error - plain.signed.value / plain_slope)
            + found.doubts.value / slope
            + plain.doubts.value / plain_slope
        )
    errors = {"delta_error": float(found.errors.delta), "surrender_option_error": option_error}
    size = max(1.0, contract.fund / (100 * contract.scale)) + contract.annuity - float(contract.outline.per_price[0])
    per_hundred = error / (contract.scale * (1.0 if quote.premium_slope else size))
    return _Measured(replace(quote, time_step_error=error, **errors), per_hundred)  # type: ignore[arg-type]


def _for_unknown(problem: Problem, quote: Quote) -> _Measured | None:
    assert problem.unsolved is not None
    limits, answer = RANGES[problem.unsolved.solve_for], getattr(quote, problem.unsolved.solve_for)
    answered = problem.answered(answer)
    if (measured := _measured(answered, ContinuousTime(answered), quote)) is None:
        return None
    # Towards a positive net value, where it cannot be flat: beyond a fair fee everybody may surrender.
    step = limits.direction * SLOPE_STEP * (limits.rungs[-1] - limits.rungs[0])
    step = step if limits.rungs[0] <= answer + step <= limits.rungs[-1] else -step
    bumped = replace(problem.answered(answer + step), sized_for=answered)
    here, there = (rough_value(each, quote.surrender, quote.premium) for each in (answered, bumped))
    if (slope := (there - here) / step) * limits.direction <= 0:
        return None
    error = -(measured.quote.time_step_error or 0.0) / slope
    return measured._replace(quote=replace(measured.quote, time_step_error=error))
