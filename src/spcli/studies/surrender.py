"""Where surrender is optimal, and when it happens (sections 5.6 and 5.8 of the paper)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcli.contract import Contract
from spcli.engines.base import Surface
from spcli.engines.selection import build_engine
from spcli.errors import blaming
from spcli.market.loading import Market, load_market
from spcli.market.model import Factor
from spcli.pricing import Quote, premiums_of
from spcli.problem import Problem, resolve
from spcli.scenario.schema import Scenario
from spcli.simulation.cashflows import Policy, follow, tie_margin
from spcli.simulation.estimators import POLICY_STREAM, estimate
from spcli.simulation.paths import over_blocks, pair_means
from spcli.simulation.policies import surface_continuation
from spcli.storage.result import Result
from spcli.studies.following import simulation_for
from spcli.studies.states import anniversary, middle_year
from spcli.support.arrays import Bools, Floats, Ints
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Boundaries are sought between these multiples of the money paid in or guaranteed.
SEARCHED_FUNDS = np.append(0, np.geomspace(0.02, 50, 640))
BOUNDARY_COLUMNS = ("surrender", "year", "variance", "rate", "payoff", "fund_from", "fund_to", "resolved")


class Section(NamedTuple):
    """Payoff less continuation over fund and one factor, the other factor at its starting value."""

    surrender: str
    factor: str
    funds: Floats
    levels: Floats
    advantage: Floats
    resolved: Bools
    guarantee: float


@dataclass(frozen=True)
class SurrenderResult(Result):
    outcome_columns: Columns
    timing_columns: Columns
    boundary_columns: Columns
    year: float
    sections: tuple[Section, ...]
    warnings: tuple[str, ...]

    @property
    def outcomes(self) -> "pd.DataFrame":
        return to_frame(self.outcome_columns)

    @property
    def timing(self) -> "pd.DataFrame":
        return to_frame(self.timing_columns)

    @property
    def boundaries(self) -> "pd.DataFrame":
        return to_frame(self.boundary_columns)

    def tables(self) -> dict[str, Columns]:
        return {"outcomes": self.outcome_columns, "timing": self.timing_columns, "boundaries": self.boundary_columns}

    def plots(self) -> dict[str, "Figure"]:
        if not self.sections:
            return {}
        from spcli.studies.figures import regions_figure, timing_figure

        return {"regions": regions_figure(self), "timing": timing_figure(self)}


def surrender(
    scenario: Scenario,
    *,
    year: int | None = None,
    threads: int | None = None,
    progress: Progress = silent,
    market: Market | None = None,
) -> SurrenderResult:
    """Exercise boundaries at every surrender date, sections of them at `year`, and risk-neutral outcomes."""
    market = market or load_market(scenario)
    with using_threads(threads), blaming(scenario.source):
        problem = resolve(scenario, market)
        contract, engine = problem.contract, build_engine(problem)
        dates = np.flatnonzero(contract.may_surrender).tolist()
        shown = contract.date_at(middle_year(contract)) if year is None else anniversary(contract, year, "--year")
        if shown not in dates:
            shown = dates[0] if dates else None
        quotes, warnings = premiums_of(problem, scenario.contract, progress, engine)

        policies = []
        boundaries: list[dict[str, Any]] = []
        sections: list[Section] = []
        for quote in quotes:
            rule = None
            if contract.exercisable(quote.surrender).any():
                valuation = engine.value(quote.surrender, quote.premium, dates, progress, quote.premium_slope or 1)
                warnings += valuation.warnings
                rule = surface_continuation(problem, quote.premium, valuation.surfaces)
                for date, surface in valuation.surfaces.items():
                    boundaries += _boundaries(problem, quote, date, surface)
                    sections += _sections(problem, quote, date, surface) if date == shown else []
            policies.append(Policy(quote.surrender, quote.premium, rule))

        simulation = simulation_for(problem, scenario.validation)

        def stops(number: int, size: int) -> NDArray[np.int16]:
            accounts = follow(simulation.from_today(size, POLICY_STREAM, number), policies)
            return np.array([account.surrendered_at for account in accounts], np.int16).reshape(len(policies), 2, -1)

        by_policy = np.concatenate(
            over_blocks(stops, scenario.validation.paths, "following the policies", progress), axis=2
        )
    outcomes, timing = [], []
    for quote, stopped in zip(quotes, by_policy, strict=True):
        outcomes.append(
            {"surrender": quote.surrender, "premium": quote.premium, **_outcomes(contract, stopped.ravel())}
        )
        timing += [{"surrender": quote.surrender, **row} for row in _timing(contract, stopped.ravel())]
    return SurrenderResult(
        from_rows(outcomes),
        from_rows(timing),
        from_rows(boundaries) or {name: [] for name in BOUNDARY_COLUMNS},
        float(contract.policy_times[shown or 0]),
        tuple(sections),
        tuple(dict.fromkeys((*market.notes, *warnings))),
    ).made_from(scenario, market)


def _levels(factor: Factor, time: float, count: int) -> Floats:
    """Values that the factor plausibly takes at `time`, its starting value among them."""
    mean, deviation = float(factor.mean(time)), float(np.sqrt(factor.variance(time)))
    if not factor.is_random:
        return np.array([mean])
    return np.union1d(np.linspace(max(mean - 2 * deviation, mean / 20), mean + 3 * deviation, count), [factor.start])


def _size(contract: Contract, date: int) -> float:
    return float(
        max(contract.surrender_guarantee[date], contract.fund + contract.contribution[1:date].sum(), contract.scale)
    )


def _advantages(
    problem: Problem, quote: Quote, date: int, surface: Surface, funds: Floats, variances: Floats, rates: Floats
) -> Mapping[str, Floats]:
    """For each part of the payoff, by fund, variance and rate: positive where taking it is best."""
    contract = problem.contract
    going_on = surface.on_grid(funds + contract.contribution[date], variances, rates)
    going_on -= quote.premium * contract.premium_weight[date]
    fraction, floor = (by_date[date] for by_date in contract.surrender_payoff(quote.surrender))
    in_fund = fraction * funds[:, None, None]
    going_on += tie_margin(contract, np.maximum(in_fund, floor))
    parts = {"guarantee": floor - np.maximum(going_on, in_fund), "fund": in_fund - np.maximum(going_on, floor)}
    return {name: parts[name] for name, is_paid in (("guarantee", floor > 0), ("fund", fraction > 0)) if is_paid}


def _boundaries(problem: Problem, quote: Quote, date: int, surface: Surface) -> Iterator[dict[str, Any]]:
    """Going on is convex in the fund, so each part of the payoff is best on one interval at most."""
    contract, model = problem.contract, problem.model
    funds = _size(contract, date) * SEARCHED_FUNDS
    variances, rates = (_levels(factor, contract.times[date], 6) for factor in (model.variance, model.rate))
    resolved = surface.resolves(funds[-1], variances[:, None], rates)
    for payoff, advantage in _advantages(problem, quote, date, surface, funds, variances, rates).items():
        for j, k in zip(*np.nonzero((advantage > 0).any(axis=0)), strict=True):
            gains = advantage[:, j, k]
            first, last = np.flatnonzero(gains > 0)[[0, -1]]
            start = np.interp(0, gains[[first - 1, first]], funds[[first - 1, first]]) if first else 0.0
            end = np.interp(0, gains[[last + 1, last]], funds[[last + 1, last]]) if last + 1 < len(funds) else np.inf
            where = float(contract.policy_times[date]), float(variances[j]), float(rates[k])
            row = quote.surrender, *where, payoff, float(start), float(end), bool(resolved[j, k])
            yield dict(zip(BOUNDARY_COLUMNS, row, strict=True))


def _sections(problem: Problem, quote: Quote, date: int, surface: Surface) -> Iterator[Section]:
    contract, model = problem.contract, problem.model
    funds, time = _size(contract, date) * np.geomspace(0.2, 12, 400), contract.times[date]
    fixed = [
        np.array([factor.start]) if factor.is_random else _levels(factor, time, 1)
        for factor in (model.variance, model.rate)
    ]
    grids = {
        "variance": (_levels(model.variance, time, 60), fixed[1]),
        "rate": (fixed[0], _levels(model.rate, time, 60)),
    }
    for name, (variances, rates) in grids.items():
        parts = list(_advantages(problem, quote, date, surface, funds, variances, rates).values())
        advantage = (
            np.max(parts, axis=0).reshape(len(funds), -1)
            if parts
            else -np.ones((len(funds), max(len(variances), len(rates))))
        )
        resolved = surface.resolves(funds[-1], variances[:, None], rates).ravel()
        levels = variances if name == "variance" else rates
        yield Section(
            quote.surrender, name, funds, levels, advantage, resolved, float(contract.surrender_guarantee[date])
        )


def _with_error(name: str, samples: Floats) -> dict[str, float]:
    mean, error = estimate(pair_means(samples))
    return {name: mean, f"{name}_half_width": 1.96 * error}


def _outcomes(contract: Contract, stopped: Ints) -> dict[str, Any]:
    """Deaths and lapses are shares of each path, so the only noise is that of the surrender date."""
    arriving = np.append(1, contract.persistence[:-1])
    ended = np.where(stopped > 0, stopped, contract.last)
    leaving = contract.persistence[ended] * (stopped > 0)
    row: dict[str, Any] = (
        _with_error("p_surrender", leaving)
        | _with_error("p_death", np.cumsum(arriving * contract.death)[ended])
        | _with_error("p_maturity", contract.persistence[ended] - leaving)
        | _with_error("p_lapse", np.cumsum(arriving * (1 - contract.death) * contract.lapse)[ended])
    )
    if not leaving.any():
        return row | {"mean_surrender_year": None, "mean_surrender_year_half_width": None}
    years = contract.policy_times[ended]
    mean = np.average(years, weights=leaving)
    return row | _with_error("mean_surrender_year", mean + (years - mean) * leaving / leaving.mean())


def _timing(contract: Contract, stopped: Ints) -> Iterator[dict[str, float]]:
    years = np.ceil(contract.policy_times - 1e-9).astype(int)
    leaving, year_left = contract.persistence[stopped] * (stopped > 0), years[stopped]
    for year in np.unique(years[1:]).tolist():
        yield {"year": year, **_with_error("probability", leaving * (year_left == year))}
