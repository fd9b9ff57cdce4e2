"""Price a scenario, or a problem that is already resolved."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

from spcli.engines.base import Engine
from spcli.engines.certifying import certified
from spcli.engines.selection import build_engine, extrapolation_pair
from spcli.errors import blaming
from spcli.market.calibrated import calibration_warnings
from spcli.market.loading import Market, load_market
from spcli.pricing.lattice_errors import proved, with_time_step_errors
from spcli.pricing.premium import FairPremiums, at_premium, with_option
from spcli.pricing.recursions import Recursions
from spcli.pricing.results import PriceResult, Quote
from spcli.pricing.unknowns import RANGES, solve_unknown
from spcli.problem import Problem, resolve
from spcli.scenario.contract import ContractTerms
from spcli.scenario.fields import Surrender
from spcli.scenario.loading import ScenarioSource, as_scenario
from spcli.scenario.schema import Scenario
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent


def price(
    scenario: ScenarioSource,
    *,
    threads: int | None = None,
    progress: Progress = silent,
    market: Market | None = None,
) -> PriceResult:
    """For each surrender type, the fair premium or what `solve_for` names; else the net value at the stated premium."""
    scenario = as_scenario(scenario)
    market = market or load_market(scenario)
    with using_threads(threads), blaming(scenario.source):
        problem = resolve(scenario, market)
        result = solve(problem, scenario.contract.surrender, scenario.contract.premium, progress)
        result = with_time_step_errors(problem, result)
    warnings = (*market.notes, *calibration_warnings(scenario, market), *result.warnings)
    return replace(result, warnings=warnings).made_from(scenario, market)


def solve(
    problem: Problem,
    kinds: Sequence[Surrender],
    premium: float | None = None,
    progress: Progress = silent,
    near: Iterable[Quote] = (),
    engine: Engine | None = None,
) -> PriceResult:
    """Price a resolved problem. `near` holds a similar problem's quotes, to start the search from.

    A caller that goes on to use the problem's `engine` passes it, and keeps what it has learnt.
    """
    tries: list[PriceResult] = []

    def attempt(pruned: Problem) -> PriceResult:
        start = (tries[-1].quotes, None) if tries else (tuple(near), engine)
        tries.append(_solve(pruned, kinds, premium, progress, *start, refining=bool(tries)))
        return tries[-1]

    def bound(result: PriceResult) -> float:
        unit = 1.0 if problem.unsolved else problem.contract.scale
        return max(quote.pruning_bound or 0.0 for quote in result.quotes) / unit

    result, unmet = certified(problem, attempt, bound)
    return replace(
        result,
        recursions=tuple(row for each in tries for row in each.recursions),
        by_step=tuple(steps for each in tries for steps in each.by_step),
        warnings=(*result.warnings, *unmet),
    )


def _solve(
    problem: Problem,
    kinds: Sequence[Surrender],
    premium: float | None,
    progress: Progress,
    near: Sequence[Quote],
    engine: Engine | None,
    refining: bool = False,
) -> PriceResult:
    """`refining`: `near` holds this problem's own quotes, from looser pruning."""
    if pair := extrapolation_pair(problem):
        fine, coarse = (_solve(side, kinds, premium, progress, near, None) for side in pair)
        return PriceResult(
            tuple(map(partial(_extrapolated, problem.numerics.richardson_share), fine.quotes, coarse.quotes)),
            fine.recursions + coarse.recursions,
            fine.by_step + coarse.by_step,
            fine.warnings,
        )
    log = Recursions(progress)
    if premium is not None and problem.unsolved:
        quotes = [_with_option(problem, solve_unknown(problem, kind, premium, log), log) for kind in kinds]
    elif premium is not None:
        quotes = at_premium(problem, engine or build_engine(problem), kinds, premium, log)
    else:
        neighbours = {quote.surrender: quote for quote in near}
        quotes = FairPremiums(problem, engine or build_engine(problem), log, neighbours).solve(kinds, refining)
    return log.result([proved(problem, quote, log) for quote in quotes])


def _with_option(problem: Problem, quote: Quote, log: Recursions) -> Quote:
    """At the answer the net value is 0, so the surrender option is the value with no choice, negated."""
    assert problem.unsolved is not None
    if not problem.contract.has_choice(quote.surrender):
        return quote
    unchosen = problem.answered(getattr(quote, problem.unsolved.solve_for)).without_choice()
    plain = log.value(build_engine(unchosen), quote.surrender, quote.premium, stage="no choice")
    # The net value with the choice was found to the same tolerance.
    return with_option(problem, quote, -plain.net_value, 2 * plain.error)


def answered(scenario: Scenario, quote: Quote) -> Scenario:
    """The scenario of this quote's surrender type alone, with the answer to its `solve_for` written in."""
    changes = {"contract.surrender": quote.surrender, "contract.solve_for": None}
    key = scenario.contract.solve_for
    return scenario.updated(changes | {f"contract.{key}": getattr(quote, key)})


def premiums_of(
    problem: Problem, terms: ContractTerms, progress: Progress, engine: Engine | None = None
) -> tuple[tuple[Quote, ...], list[str]]:
    """The premium at which to study each surrender type, stated or else fair, and any warnings."""
    assert problem.unsolved is None, "solve for the unknown first, and study the `answered` scenarios"
    if terms.premium is not None:
        return tuple(Quote(kind, terms.premium, 0.0, 0.0, 0.0) for kind in terms.surrender), []
    result = solve(problem, terms.surrender, None, progress, engine=engine)
    return result.quotes, list(result.warnings)


def _extrapolated(share: float, fine: Quote, coarse: Quote) -> Quote:
    names = (
        "premium",
        "surrender_option",
        "net_value",
        "delta",
        *(key for key in RANGES if getattr(fine, key) is not None),
    )
    figures = {name: (1 + share) * getattr(fine, name) - share * getattr(coarse, name) for name in names}
    both = fine.pruning_bound is not None and coarse.pruning_bound is not None
    return replace(fine, pruning_bound=(1 + share) * fine.error + share * coarse.error if both else None, **figures)
