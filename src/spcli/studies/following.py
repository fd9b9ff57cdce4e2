"""Set up a simulation of a scenario, with an engine's surrender rule and hedges to follow along it."""

import numpy as np

from spcli.engines.base import Engine
from spcli.engines.selection import guide_engine
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.scenario.validation import ValidationSettings
from spcli.simulation.cashflows import Continuation
from spcli.simulation.lookup import Lookup, hedge_lookup
from spcli.simulation.paths import Simulation
from spcli.simulation.policies import surface_continuation
from spcli.support.progress import Progress, silent

HEDGES_PER_YEAR = 12


def simulation_for(problem: Problem, settings: ValidationSettings) -> Simulation:
    """Without a stated step, one that keeps the scheme's bias below the sampling error."""
    steps = settings.steps_per_year
    if steps is None and settings.scheme == "euler":
        steps = 256
    elif steps is None:
        steps = 48 if min(problem.model.variance.feller_ratio, problem.model.rate.feller_ratio) >= 1 else 72
    return Simulation(problem, steps, settings.scheme, settings.seed)


def engine_rule(
    engine: Engine,
    priced: Problem,
    simulated: Problem,
    surrender: Surrender,
    premium: float,
    slope: float,
    progress: Progress = silent,
) -> Continuation:
    """The engine's own view of going on. `simulated` is `priced`, perhaps with more dates in between."""
    dates = np.flatnonzero(priced.contract.may_surrender).tolist()
    surfaces = engine.value(surrender, premium, dates, progress, slope).surfaces
    matching = zip(np.flatnonzero(simulated.contract.may_surrender).tolist(), dates, strict=True)
    return surface_continuation(simulated, premium, {own: surfaces[date] for own, date in matching})


def hedges_for(simulated: Problem, surrender: Surrender, premium: float) -> dict[int, Lookup]:
    """From a cheap, smooth run. A hedge cannot bias an estimate, however poor."""
    surfaces = guide_engine(simulated).value(surrender, premium, range(simulated.contract.last)).surfaces
    with np.errstate(all="ignore"):
        return {date: hedge_lookup(simulated, date, surface) for date, surface in surfaces.items()}
