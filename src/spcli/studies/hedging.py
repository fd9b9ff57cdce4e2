"""One-year static hedges of the liability (section 5.9 of the paper)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spcli.errors import InputError, blaming
from spcli.market.loading import Market, load_market
from spcli.market.model import Factor, Model
from spcli.pricing import premiums_of
from spcli.problem import resolve
from spcli.scenario.hedge import HedgeSettings
from spcli.scenario.loading import ScenarioSource, as_scenario
from spcli.scenario.schema import Scenario
from spcli.simulation.estimators import POLICY_STREAM, estimate
from spcli.simulation.paths import over_blocks, pair_means
from spcli.storage.result import Result
from spcli.studies.cases import cases_of
from spcli.studies.following import simulation_for
from spcli.studies.hedge_instruments import FutureCurve, Instruments
from spcli.studies.hedge_liability import Liability, follow_for_a_year
from spcli.studies.states import Moment, anniversary, middle_year, state_at, with_base
from spcli.support.arrays import Floats
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

STRATEGIES = ("bs-delta", "delta", "delta-vega-rho")
POSITIONS = ("stock", "call", "bond", "cash", "liability")
TAIL = 0.01


@dataclass(frozen=True)
class HedgeResult(Result, command="hedge"):
    columns: Columns
    """One row for each surrender type and strategy."""
    errors: Mapping[str, Floats]
    """By surrender type, (strategies, paths): the hedge's value less the liability's, a year on."""
    year: int
    state: Moment
    warnings: tuple[str, ...]

    @property
    def table(self) -> "pd.DataFrame":
        return to_frame(self.columns)

    def tables(self) -> dict[str, Columns]:
        first_type = {name: column[: len(STRATEGIES)] for name, column in self.columns.items()}
        return {"hedging": first_type, "hedging_all": self.columns}

    def plots(self) -> dict[str, "Figure"]:
        from spcli.studies.figures import hedge_figure

        return {"hedging": hedge_figure(self.errors, STRATEGIES, self.year)}


def hedge(
    scenario: ScenarioSource, *, threads: int | None = None, progress: Progress = silent, market: Market | None = None
) -> HedgeResult:
    """Set up each hedge at the `[hedge]` state, hold it for a year of real-world paths, and mark to model."""
    scenario = as_scenario(scenario)
    market, settings = market or load_market(scenario), scenario.hedge
    with using_threads(threads), blaming(scenario.source):
        problem = resolve(scenario, market)
        year = middle_year(problem.contract) if settings.year is None else settings.year
        date = anniversary(problem.contract, year, "hedge.year")
        cases, warnings = cases_of(scenario, market, progress)
        first = resolve(cases[0].scenario, market)
        state = state_at(first, date, settings.fund, settings.variance, settings.rate)
        rows, errors = [], dict[str, Floats]()
        for case in cases:
            found, by_type = _hedge_from(state, case.scenario, market, progress, warnings)
            rows += case.labelled(found)
            errors |= by_type
    result = HedgeResult(from_rows(rows), errors, year, state, tuple(dict.fromkeys(warnings)))
    return result.made_from(scenario, market)


def _hedge_from(
    state: Moment, scenario: Scenario, market: Market, progress: Progress, warnings: list[str]
) -> tuple[list[dict[str, Any]], dict[str, Floats]]:
    today, settings = resolve(scenario, market), scenario.hedge
    problem, base_column = with_base(today, state, settings.base, "hedge.base", bool(scenario.contract.ratchet_every))
    quotes, more = premiums_of(today, scenario.contract, progress)
    warnings += more
    here = problem.restarted(*state)
    curve = FutureCurve(market.curve, problem.model.rate, float(problem.contract.times[state.date]), state.rate)
    instruments = Instruments(here, curve, settings)
    liabilities = [Liability(here, quote, curve, settings, progress) for quote in quotes]
    simulation = replace(
        simulation_for(here, scenario.validation),
        seed=settings.seed,
        equity_premium=settings.equity_premium,
        dynamics=_real_world(here.model, settings),
    )

    def a_year_on(number: int, size: int) -> Floats:
        """The discount, then the discounted instruments, liabilities, and states that are poorly resolved."""
        paths = simulation.from_today(size, POLICY_STREAM, number)
        owed = follow_for_a_year(paths, liabilities)
        unresolved = np.any([liability.unresolved(paths) for liability in liabilities], axis=0)
        rows = [paths.discount, *(paths.discount * instruments.a_year_on(paths)), *owed, unresolved]
        return np.array(rows).reshape(len(rows), 2, -1)

    outcomes = np.concatenate(over_blocks(a_year_on, settings.paths, "holding the hedges", progress), axis=2)
    discount, *owed, unresolved = np.delete(outcomes.reshape(len(outcomes), -1), [1, 2, 3], axis=0)
    gains = outcomes[1:4].reshape(3, -1) - instruments.prices[:, None]
    rows, errors = [], {}
    for liability, later in zip(liabilities, owed, strict=True):
        kind, (holdings, doubts) = liability.quote.surrender, liability.holdings(instruments)
        errors[str(kind)] = (holdings @ gains - (later - liability.value)) / discount
        for strategy, held, doubt, error in zip(STRATEGIES, holdings, doubts, errors[kind], strict=True):
            cash_error = liability.error + doubt @ instruments.prices + abs(held[1]) * instruments.call_errors[0]
            amounts = [
                *held,
                liability.value - held @ instruments.prices,
                liability.value,
                *doubt,
                cash_error,
                liability.error,
            ]
            positions = dict(
                zip((*POSITIONS, *(f"{name}_error" for name in POSITIONS)), map(float, amounts), strict=True)
            )
            row = {"surrender": kind, "strategy": strategy, **_statistics(error, discount)}
            rows.append(row | positions | base_column)
        warnings += liability.warnings
    if (share := unresolved.mean()) > TAIL / 2:
        warnings.append(
            f"{share:.1%} of the paths end in states that the engine resolves poorly; the tail is less sure"
        )
    return rows, errors


def _real_world(model: Model, settings: HedgeSettings) -> Model:
    def drifting(factor: Factor, name: str, kappa: float | None, theta: float | None) -> Factor:
        changes = {key: value for key, value in (("kappa", kappa), ("theta", theta)) if value is not None}
        if changes and not factor.is_random:
            raise InputError(f"hedge.{name}_{next(iter(changes))}: this factor is deterministic; remove the key")
        return replace(factor, **changes)

    return replace(
        model,
        variance=drifting(model.variance, "variance", settings.variance_kappa, settings.variance_theta),
        rate=drifting(model.rate, "rate", settings.rate_kappa, settings.rate_theta),
    )


def _statistics(errors: Floats, discount: Floats) -> dict[str, float]:
    """It is the discounted error whose mean is zero under the risk-neutral drift."""
    quantile = np.quantile(errors, TAIL)
    mean, square = estimate(pair_means(errors * discount)), estimate(pair_means(errors**2))
    tail = estimate(pair_means(quantile + np.minimum(errors - quantile, 0) / TAIL))
    return {
        "rmse": square.mean**0.5,
        "rmse_standard_error": square.standard_error / max(2 * square.mean**0.5, 1e-300),
        "left_tail_mean": tail.mean,
        "left_tail_standard_error": tail.standard_error,
        "mean_discounted_error": mean.mean,
        "mean_standard_error": mean.standard_error,
    }
