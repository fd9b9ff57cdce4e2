"""One-year static hedges of the liability (section 5.9 of the paper)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spcli.engines.base import Surface
from spcli.engines.selection import build_engine
from spcli.errors import InputError, blaming
from spcli.market.loading import Market, load_market
from spcli.market.model import Factor, Model
from spcli.pricing import Quote, premiums_of
from spcli.problem import Problem, resolve
from spcli.scenario.hedge import HedgeSettings
from spcli.scenario.schema import Scenario
from spcli.simulation.cashflows import Account, Policy, leave_date
from spcli.simulation.estimators import POLICY_STREAM, estimate
from spcli.simulation.paths import Paths, over_blocks, pair_means
from spcli.storage.result import Result
from spcli.studies.following import simulation_for
from spcli.studies.hedge_instruments import FutureCurve, Instruments
from spcli.studies.states import State, anniversary, middle_year, state_at
from spcli.support.arrays import Floats
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

STRATEGIES = ("bs-delta", "delta", "delta-vega-rho")
TAIL = 0.01


@dataclass(frozen=True)
class HedgeResult(Result):
    columns: Columns
    """One row for each surrender type and strategy."""
    errors: Mapping[str, Floats]
    """By surrender type, (strategies, paths): the hedge's value less the liability's, a year on."""
    year: int
    state: State
    warnings: tuple[str, ...]

    @property
    def table(self) -> "pd.DataFrame":
        return to_frame(self.columns)

    def tables(self) -> dict[str, Columns]:
        first_type = {name: column[: len(STRATEGIES)] for name, column in self.columns.items()}
        return {"hedging": first_type, "hedging_all": self.columns}

    def plots(self) -> dict[str, "Figure"]:
        from spcli.studies.figures import hedge_figure

        return {"hedging": hedge_figure(self)}


def hedge(
    scenario: Scenario, *, threads: int | None = None, progress: Progress = silent, market: Market | None = None
) -> HedgeResult:
    """Set up each hedge at the `[hedge]` state, hold it for a year of real-world paths, and mark to model."""
    market, settings = market or load_market(scenario), scenario.hedge
    with using_threads(threads), blaming(scenario.source):
        problem = resolve(scenario, market)
        year = middle_year(problem.contract) if settings.year is None else settings.year
        date = anniversary(problem.contract, year, "hedge.year")
        state = state_at(problem, date, settings.fund, settings.variance, settings.rate)
        quotes, warnings = premiums_of(problem, scenario.contract, progress)
        here = problem.restarted(*state)
        curve = FutureCurve(market.curve, problem.model.rate, float(problem.contract.times[date]), state.rate)
        instruments = Instruments(here, curve, settings)
        liabilities = [_Liability(here, quote, curve, settings, progress) for quote in quotes]
        simulation = replace(
            simulation_for(here, scenario.validation),
            seed=settings.seed,
            equity_premium=settings.equity_premium,
            dynamics=_real_world(here.model, settings),
        )

        def a_year_on(number: int, size: int) -> Floats:
            """The discount, then the discounted instruments, liabilities, and states that are poorly resolved."""
            paths = simulation.from_today(size, POLICY_STREAM, number)
            owed = _follow_for_a_year(paths, liabilities)
            unresolved = np.any([liability.unresolved(paths) for liability in liabilities], axis=0)
            rows = [paths.discount, *(paths.discount * instruments.a_year_on(paths)), *owed, unresolved]
            return np.array(rows).reshape(len(rows), 2, -1)

        outcomes = np.concatenate(over_blocks(a_year_on, settings.paths, "holding the hedges", progress), axis=2)
        discount, *owed, unresolved = np.delete(outcomes.reshape(len(outcomes), -1), [1, 2, 3], axis=0)
        gains = outcomes[1:4].reshape(3, -1) - instruments.prices[:, None]
        rows, errors = [], {}
        for liability, later in zip(liabilities, owed, strict=True):
            holdings = liability.holdings(instruments)
            errors[str(liability.quote.surrender)] = by_strategy = (
                holdings @ gains - (later - liability.value)
            ) / discount
            for strategy, held, error in zip(STRATEGIES, holdings, by_strategy, strict=True):
                positions = dict(zip(("stock", "call", "bond"), held.tolist(), strict=True))
                positions["cash"] = liability.value - float(held @ instruments.prices)
                row = {"surrender": liability.quote.surrender, "strategy": strategy, **_statistics(error, discount)}
                rows.append(row | positions | {"liability": liability.value})
            warnings += liability.warnings
    if (share := unresolved.mean()) > TAIL / 2:
        warnings.append(
            f"{share:.1%} of the paths end in states that the engine resolves poorly; the tail is less sure"
        )
    return HedgeResult(
        from_rows(rows), errors, year, state, tuple(dict.fromkeys((*market.notes, *warnings)))
    ).made_from(scenario, market)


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


class _Liability:
    """The net value; or, gross, that plus the scheduled premiums, which are then thought of as a separate asset."""

    def __init__(
        self, here: Problem, quote: Quote, curve: FutureCurve, settings: HedgeSettings, progress: Progress
    ) -> None:
        contract, model = here.contract, here.model
        self.quote, self._here, self._curve = quote, here, curve
        self.horizon = contract.dates_per_year
        keep = range(min(self.horizon + 1, contract.last))
        valuation = build_engine(here).value(quote.surrender, quote.premium, keep, progress, max(contract.annuity, 1))
        self._surfaces: Mapping[int, Surface] = valuation.surfaces
        self.warnings = valuation.warnings
        gross = quote.premium if settings.liability == "gross" else 0.0
        self.scheduled = gross * contract.persistence * contract.premium_weight
        net = self._surfaces[0].at(contract.fund, model.variance.start, model.rate.start)
        self.value = float(net.value + gross * contract.annuity)
        self._exposures = np.array([contract.fund * net.delta, net.vega, net.rho + gross * here.annuity_rho])

    def going_on(self, paths: Paths) -> Floats:
        contract = self._here.contract
        after = self._surfaces[paths.date].at(
            paths.fund + contract.contribution[paths.date], paths.variance, paths.rate
        )
        return after.value - self.quote.premium * contract.premium_weight[paths.date]

    def scheduled_value(self, paths: Paths) -> Floats:
        """Of the scheduled premiums from the horizon on."""
        times, value = self._here.contract.times, np.zeros(len(paths))
        for date in np.flatnonzero(self.scheduled[self.horizon :]) + self.horizon:
            value += self.scheduled[date] * self._curve.bonds(1, times[date], paths.rate)
        return value

    def unresolved(self, paths: Paths) -> Any:
        surface = self._surfaces.get(self.horizon)
        return ~surface.resolves(np.inf, paths.variance, paths.rate) if surface else np.zeros(len(paths), bool)

    def holdings(self, instruments: Instruments) -> Floats:
        """(strategies, instruments). A deterministic factor has no risk, and its instrument is not held."""
        here, held = self._here, np.zeros((3, 3))
        level = float(here.model.variance.integrated_mean(here.contract.times[-1]) / here.contract.times[-1])
        constant = Model(
            Factor(level, 1.0, level, 0.0), Factor(0.0, 0.0, 0.0, 0.0), 0.0, 0.0, 0.0, here.model.dividend_yield
        )
        delta = build_engine(replace(here, model=constant)).value(self.quote.surrender, self.quote.premium).delta
        held[:2, 0] = np.array([here.contract.fund * delta, self._exposures[0]]) / instruments.exposures[0, 0]
        risks = np.flatnonzero([True, here.model.variance.is_random, here.model.rate.is_random])
        if here.model.variance.is_random and abs(instruments.exposures[1, 1]) < 0.1:
            raise InputError("hedge.call_strike: this call has almost no vega to hedge with; move it nearer 1")
        held[2, risks] = np.linalg.solve(instruments.exposures[np.ix_(risks, risks)].T, self._exposures[risks])
        return held


def _follow_for_a_year(paths: Paths, liabilities: list[_Liability]) -> list[Floats]:
    """Each liability's discounted flows over the year, plus what is owed at its end. Mortality is diversified."""
    contract = paths.simulation.problem.contract
    accounts = []
    for liability in liabilities:
        kind, rule = liability.quote.surrender, liability.going_on
        accounts.append(
            Account(contract, Policy(kind, liability.quote.premium, None if kind == "NS" else rule), len(paths))
        )
    owed = [np.zeros(len(paths)) for _ in liabilities]
    while paths.date < liabilities[0].horizon:
        for total, liability in zip(owed, liabilities, strict=True):
            total += liability.scheduled[paths.date] * paths.discount
        leave_date(paths, accounts)
        for account in accounts:
            account.decide(paths)
    for total, liability, account in zip(owed, liabilities, accounts, strict=True):
        total += account.net
        if paths.date < contract.last:
            total += paths.discount * (account.in_force * liability.going_on(paths) + liability.scheduled_value(paths))
    return owed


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
