"""Set up a simulation of a scenario, with an engine's surrender rule and hedges to follow along it."""

import numpy as np

from spcli.engines.base import Engine, Valuation
from spcli.engines.selection import build_engine, guide_engine
from spcli.pricing import Quote
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.scenario.validation import ValidationSettings
from spcli.simulation.accounts import Strategy
from spcli.simulation.lookup import Lookup, hedge_lookup
from spcli.simulation.paths import Simulation
from spcli.simulation.rules import surface_continuation
from spcli.support.progress import Progress

HEDGES_PER_YEAR = 12
# Steps a year that keep each scheme's bias below the sampling error of a validation.
FINE_STEPS = 48
EULER_STEPS = 256
# Enough where the errors are a thousandth and not a hundred-thousandth: probabilities and yearly flows.
COARSE_STEPS = 16


def simulation_for(problem: Problem, settings: ValidationSettings, steps_per_year: int = FINE_STEPS) -> Simulation:
    """Without a stated step, `steps_per_year`, and half as many again where a factor can reach zero."""
    steps = settings.steps_per_year
    if steps is None and settings.scheme == "euler":
        steps = EULER_STEPS
    elif steps is None and not (problem.model.variance.is_random or problem.model.rate.is_random):
        steps = 1  # the scheme is then exact
    elif steps is None:
        reaches_zero = min(problem.model.variance.feller_ratio, problem.model.rate.feller_ratio) < 1
        steps = steps_per_year * 3 // 2 if reaches_zero else steps_per_year
    return Simulation(problem, steps, settings.scheme, settings.seed)


def holders_view(engine: Engine, problem: Problem, quote: Quote, progress: Progress) -> Valuation:
    """With surfaces at the surrender dates. Expenses are the insurer's, so they are left out."""
    if problem.contract.outline.has_costs:
        engine = build_engine(problem.without_expenses())
    dates = np.flatnonzero(problem.contract.exit_dates).tolist()
    slope = quote.premium_slope or max(problem.contract.annuity, 1)
    return engine.value(quote.surrender, quote.premium, dates, progress, slope)


def engine_policy(engine: Engine, priced: Problem, simulated: Problem, quote: Quote, progress: Progress) -> Strategy:
    """The engine's own surrender rule, hedged. `simulated` is `priced`, perhaps with more dates in between."""
    kind, premium, rule = quote.surrender, quote.premium, None
    if priced.contract.has_choice(kind):
        surfaces = holders_view(engine, priced, quote, progress).surfaces
        dates = (np.flatnonzero(problem.contract.exit_dates).tolist() for problem in (simulated, priced))
        rule = surface_continuation(
            simulated, kind, premium, {own: surfaces[date] for own, date in zip(*dates, strict=True)}
        )
    return Strategy(kind, premium, rule, hedges_for(simulated, kind, premium))


def quick_policy(problem: Problem, surrender: Surrender, premium: float) -> Strategy:
    """A rough engine's rule, unhedged: for a policy that is one of many. Near the best rule, little value is lost."""
    if not (dates := np.flatnonzero(problem.sold(surrender).outline.choices).tolist()):
        return Strategy(surrender, premium)
    engine = build_engine(problem.without_expenses())
    surfaces = (engine.rough() or engine).value(surrender, premium, dates).surfaces
    return Strategy(surrender, premium, surface_continuation(problem, surrender, premium, surfaces))


def hedges_for(simulated: Problem, surrender: Surrender, premium: float) -> dict[int, Lookup]:
    """From a cheap, smooth run. A hedge cannot bias an estimate, however poor."""
    surfaces = guide_engine(simulated).value(surrender, premium, range(simulated.contract.last)).surfaces
    with np.errstate(all="ignore"):
        return {date: hedge_lookup(simulated, date, surface) for date, surface in surfaces.items()}
