"""Where surrender is optimal, and when it happens (sections 5.6 and 5.8 of the paper)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from spcli.engines.selection import build_engine
from spcli.errors import blaming
from spcli.market.loading import Market, load_market
from spcli.pricing import premiums_of
from spcli.problem import resolve
from spcli.scenario.loading import ScenarioSource, as_scenario
from spcli.simulation.accounts import Strategy
from spcli.simulation.rules import surface_continuation
from spcli.storage.result import Result
from spcli.studies.cases import cases_of
from spcli.studies.following import COARSE_STEPS, holders_view, simulation_for
from spcli.studies.outcomes import simulate_outcomes
from spcli.studies.regions import BOUNDARY_COLUMNS, CrossSection, boundary_rows, cross_sections
from spcli.studies.states import anniversary, middle_year
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class SurrenderResult(Result, command="surrender"):
    outcome_columns: Columns
    timing_columns: Columns
    boundary_columns: Columns
    year: float
    sections: tuple[CrossSection, ...]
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

        return {"regions": regions_figure(self.sections, self.year), "timing": timing_figure(self.timing_columns)}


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

        outcomes, timing, boundaries, sections = [], [], [], list[CrossSection]()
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
                        boundaries += [row | base for row in boundary_rows(problem, quote, date, surface)]
                        sections += cross_sections(problem, quote, date, surface) if date == shown else []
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
