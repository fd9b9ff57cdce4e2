"""Where surrender is optimal, and when it happens (sections 5.6 and 5.8 of the paper)."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spcli.contract.accounts import State
from spcli.contract.events import Choose
from spcli.engines.base import Surface
from spcli.engines.selection import build_engine
from spcli.errors import blaming
from spcli.market.loading import Market, load_market
from spcli.market.model import Factor
from spcli.pricing import Quote, premiums_of
from spcli.problem import Problem, resolve
from spcli.scenario.loading import ScenarioSource, as_scenario
from spcli.simulation.accounts import Strategy
from spcli.simulation.rules import surface_continuation
from spcli.storage.result import Result
from spcli.studies.cases import cases_of
from spcli.studies.following import COARSE_STEPS, holders_view, simulation_for
from spcli.studies.outcomes import simulate_outcomes
from spcli.studies.states import anniversary, middle_year, state_at
from spcli.support.arrays import Bools, Floats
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
class SurrenderResult(Result, command="surrender"):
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
    scenario: ScenarioSource,
    *,
    year: int | None = None,
    threads: int | None = None,
    progress: Progress = silent,
    market: Market | None = None,
) -> SurrenderResult:
    """Exercise boundaries at every surrender date, sections of them at `year`, and risk-neutral outcomes."""
    scenario = as_scenario(scenario)
    market = market or load_market(scenario)
    with using_threads(threads), blaming(scenario.source):
        contract = resolve(scenario, market).contract
        dates = np.flatnonzero(contract.exit_dates).tolist()
        shown = contract.date_at(middle_year(contract)) if year is None else anniversary(contract, year, "--year")
        if shown not in dates:
            shown = dates[0] if dates else None
        cases, warnings = cases_of(scenario, market, progress)

        outcomes, timing, boundaries, sections = [], [], [], list[Section]()
        for case in cases:
            problem, terms = resolve(case.scenario, market), case.scenario.contract
            engine, policies = build_engine(problem), []
            quotes, more = premiums_of(problem, terms, progress, engine)
            warnings += more
            for quote in quotes:
                rule = None
                if contract.has_choice(quote.surrender):
                    valuation = holders_view(engine, problem, quote, progress)
                    warnings += valuation.warnings
                    rule = surface_continuation(problem, quote.surrender, quote.premium, valuation.surfaces)
                    for date, surface in valuation.surfaces.items():
                        base = {"base": float(problem.contract.base[date])} if terms.ratchet_every else {}
                        boundaries += [row | base for row in _boundaries(problem, quote, date, surface)]
                        sections += _sections(problem, quote, date, surface) if date == shown else []
                policies.append(Strategy(quote.surrender, quote.premium, rule))
            simulation = simulation_for(problem, scenario.validation, COARSE_STEPS)
            ends, by_year = simulate_outcomes(simulation, policies, scenario.validation.paths, progress)
            outcomes += case.labelled(ends)
            timing += by_year
    return SurrenderResult(
        from_rows(outcomes),
        from_rows(timing),
        from_rows(boundaries) or {name: [] for name in BOUNDARY_COLUMNS},
        float(contract.policy_times[shown or 0]),
        tuple(sections),
        tuple(dict.fromkeys(warnings)),
    ).made_from(scenario, market)


def _levels(factor: Factor, time: float, count: int) -> Floats:
    """Values that the factor plausibly takes at `time`, its starting value among them."""
    mean, deviation = float(factor.mean(time)), float(np.sqrt(factor.variance(time)))
    if not factor.is_random:
        return np.array([mean])
    return np.union1d(np.linspace(max(mean - 2 * deviation, mean / 20), mean + 3 * deviation, count), [factor.start])


def _size(problem: Problem, date: int) -> float:
    paid_in = state_at(problem, date, before_payments=True).fund
    contract = problem.contract
    return float(max(contract.only(Choose).floor[date], paid_in, contract.base[date] / 4, contract.scale))


def _advantages(
    problem: Problem, quote: Quote, date: int, surface: Surface, funds: Floats, variances: Floats, rates: Floats
) -> Mapping[str, Floats]:
    """For each part of the payoff, by fund, variance and rate: positive where taking it is best."""
    contract = problem.sold(quote.surrender, quote.premium)
    stayed = contract.staying(date, State(funds, np.ones_like(funds)))
    after = surface.on_grid(stayed.fund / stayed.raised, variances, rates)
    staying = stayed.to_holder[:, None, None] + stayed.raised[:, None, None] * after
    fraction, floor = contract.only(Choose).on(date).bar
    in_fund = fraction * funds[:, None, None]
    parts = {"guarantee": floor - np.maximum(staying, in_fund), "fund": in_fund - np.maximum(staying, floor)}
    return {name: parts[name] for name, is_paid in (("guarantee", floor > 0), ("fund", fraction > 0)) if is_paid}


def _boundaries(problem: Problem, quote: Quote, date: int, surface: Surface) -> Iterator[dict[str, Any]]:
    """Lapses that follow the fund can bend the value either way, so a payoff may be best on several intervals."""
    contract, model = problem.contract, problem.model
    funds = _size(problem, date) * SEARCHED_FUNDS
    variances, rates = (_levels(factor, contract.times[date], 6) for factor in (model.variance, model.rate))
    resolved = surface.resolves(funds[-1], variances[:, None], rates)
    for payoff, advantage in _advantages(problem, quote, date, surface, funds, variances, rates).items():
        for j, k in zip(*np.nonzero((advantage > 0).any(axis=0)), strict=True):
            where = float(contract.policy_times[date]), float(variances[j]), float(rates[k])
            for start, end in _positive_intervals(funds, advantage[:, j, k]):
                row = quote.surrender, *where, payoff, start, end, bool(resolved[j, k])
                yield dict(zip(BOUNDARY_COLUMNS, row, strict=True))


def _positive_intervals(funds: Floats, gains: Floats) -> Iterator[tuple[float, float]]:
    changes = np.flatnonzero(np.diff(gains > 0))
    crossings = funds[changes] - gains[changes] * np.diff(funds)[changes] / np.diff(gains)[changes]
    edges = [0.0] * bool(gains[0] > 0) + crossings.tolist() + [np.inf] * bool(gains[-1] > 0)
    return zip(edges[::2], edges[1::2], strict=True)


def _sections(problem: Problem, quote: Quote, date: int, surface: Surface) -> Iterator[Section]:
    contract, model = problem.contract, problem.model
    funds, time = _size(problem, date) * np.geomspace(0.2, 12, 400), contract.times[date]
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
            quote.surrender, name, funds, levels, advantage, resolved, float(contract.only(Choose).floor[date])
        )
