"""One contract's cash flows, for each of its surrender types."""

from spcli.cash_flows.result import Projected, more_effort
from spcli.engines.selection import build_engine
from spcli.market.loading import Market
from spcli.pricing import solve
from spcli.problem import resolve
from spcli.simulation.estimators import Estimate
from spcli.simulation.history import certainty_equivalent
from spcli.simulation.projection import project
from spcli.studies.cases import Case
from spcli.studies.following import COARSE_STEPS, engine_policy, simulation_for
from spcli.studies.time_step import engine_error
from spcli.support.progress import Progress

FIRST_PATHS = 32_768
MOST_PATHS = 8_000_000
HEDGES_PER_YEAR = 4


def project_contract(
    case: Case, market: Market, accuracy: float, progress: Progress, warnings: list[str]
) -> list[Projected]:
    scenario, terms = case.scenario, case.scenario.contract
    problem, simulated = resolve(scenario, market), resolve(scenario, market, HEDGES_PER_YEAR)
    contract, engine = problem.contract, build_engine(problem)
    priced = solve(problem, terms.surrender, terms.premium, progress, engine=engine)
    warnings += priced.warnings
    error = engine_error(problem, priced, terms.premium, progress).amount
    policies = [engine_policy(engine, problem, simulated, quote, progress) for quote in priced.quotes]
    certain = [certainty_equivalent(problem, policy) for policy in policies]
    simulation = simulation_for(simulated, scenario.validation, COARSE_STEPS)

    def run(paths: int) -> list[Projected]:
        parts = zip(priced.quotes, project(simulation, policies, paths, progress), certain, strict=True)
        return [
            Projected(
                quote.surrender,
                flows,
                quote.net_value,
                error * (quote.premium_slope or 1.0),
                Estimate(quote.net_value - equivalent, 0.0),
                max(
                    contract.fund + quote.premium * contract.outline.per_price[1:].sum(),
                    abs(quote.net_value),
                    contract.scale,
                ),
                {**case.answer, "premium": quote.premium, "paths": paths},
            )
            for quote, flows, equivalent in parts
        ]

    first = run(FIRST_PATHS)
    effort = more_effort(first, accuracy)
    return run(2 * round(min(effort * FIRST_PATHS, MOST_PATHS) / 2)) if effort else first
