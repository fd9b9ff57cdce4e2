"""Independent Monte Carlo evidence on an engine's results."""

import math
import time
from dataclasses import asdict, dataclass, replace
from typing import Literal

from spcli.engines.selection import build_engine
from spcli.errors import InputError, blaming
from spcli.market.loading import Market, load_market
from spcli.pricing import PriceResult, Quote, solve
from spcli.problem import Problem, resolve
from spcli.scenario.fields import Surrender
from spcli.scenario.schema import Scenario
from spcli.simulation.cashflows import Policy
from spcli.simulation.estimators import Estimate, dual_bounds, value_policies
from spcli.simulation.lsmc import affordable_paths, cross_fit
from spcli.simulation.paths import Simulation
from spcli.storage.result import Result
from spcli.studies.following import HEDGES_PER_YEAR, engine_rule, hedges_for, simulation_for
from spcli.studies.time_step import EngineError, engine_error
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, from_rows

Status = Literal["pass", "fail", "inconclusive"]
Expected = Literal["equal", "below", "above"]

# Standard errors allowed: a right engine then fails about one run in two hundred.
SIGMAS = 3.5
# With fewer independent samples than this, a standard error is itself not to be trusted.
LEAST_PATHS = 1000
LEAST_DUAL_PATHS = 40
# The simulation's own time-step bias that is allowed, per 100 of contribution, at the scheme's default step.
SCHEME_BIAS = {"qe": 0.002, "euler": 0.01}
DELTA_RESOLUTION = 0.02


@dataclass(frozen=True)
class Comparison:
    """`estimate` should be `expected` to the engine's value, within the three allowances added up."""

    surrender: Surrender
    check: str
    engine_value: float
    estimate: float
    standard_error: float
    expected: Expected
    sampling_allowance: float
    time_step_allowance: float
    """The engine's estimated error: its time step, or the spectral engine's grid."""
    scheme_allowance: float
    """The error of what it is compared with."""
    status: Status

    @property
    def passed(self) -> bool:
        return self.status == "pass"


@dataclass(frozen=True)
class ValidationResult(Result):
    comparisons: tuple[Comparison, ...]
    steps_per_year: int
    simulation_seconds: float
    warnings: tuple[str, ...]

    @property
    def status(self) -> Status:
        found = {comparison.status for comparison in self.comparisons}
        return "fail" if "fail" in found else "inconclusive" if "inconclusive" in found else "pass"

    @property
    def passed(self) -> bool:
        return self.status == "pass"

    def tables(self) -> dict[str, Columns]:
        return {"validation": self.columns()}

    def columns(self) -> Columns:
        return from_rows(
            asdict(row)
            | {"passed": row.passed}
            | {
                "lower_95": row.estimate - 1.96 * row.standard_error,
                "upper_95": row.estimate + 1.96 * row.standard_error,
            }
            for row in self.comparisons
        )


def validate(
    scenario: Scenario, *, threads: int | None = None, progress: Progress = silent, market: Market | None = None
) -> ValidationResult:
    """Compare the scenario's engine with simulation, and with the other engine."""
    market = market or load_market(scenario)
    with using_threads(threads), blaming(scenario.source):
        problem, premium = resolve(scenario, market), scenario.contract.premium
        result = solve(problem, scenario.contract.surrender, premium, progress)
        simulation = simulation_for(resolve(scenario, market, HEDGES_PER_YEAR), scenario.validation)
        judge = _Judge(scenario, simulation, engine_error(problem, result, premium, progress))
        engine, policies = build_engine(problem), []
        for quote in result.quotes:
            kind, rule = quote.surrender, None
            if problem.contract.exercisable(kind).any():
                rule = engine_rule(
                    engine, problem, simulation.problem, kind, quote.premium, quote.premium_slope or 1, progress
                )
            policies.append(Policy(kind, quote.premium, rule, hedges_for(simulation.problem, kind, quote.premium)))

        started = time.perf_counter()
        judge.simulate(result, policies, progress)
        seconds = time.perf_counter() - started
        judge.compare_engines(problem, result, progress)
    rows = sorted(judge.rows, key=lambda row: scenario.contract.surrender.index(row.surrender))
    return ValidationResult(
        tuple(rows), simulation.steps_per_year, seconds, (*market.notes, *result.warnings, *judge.warnings)
    ).made_from(scenario, market)


class _Judge:
    def __init__(self, scenario: Scenario, simulation: Simulation, error: EngineError) -> None:
        self._settings, self._premium = scenario.validation, scenario.contract.premium
        self._simulation, self._error = simulation, error
        contract = simulation.problem.contract
        # Allowances are stated on a premium; a net value gets those of the premiums that would pay for it.
        self._unit = contract.scale
        if self._premium is not None:
            self._unit = max(contract.scale * max(contract.annuity, 1), contract.fund / 100)
        self.rows: list[Comparison] = []
        self.warnings: list[str] = []

    def simulate(self, result: PriceResult, policies: list[Policy], progress: Progress) -> None:
        settings, simulation = self._settings, self._simulation
        annuities = {}
        for policy, value in zip(policies, value_policies(simulation, policies, settings.paths, progress), strict=True):
            quote, annuities[policy.surrender] = result[policy.surrender], value.annuity
            check = "policy-lower-bound" if policy.continuation else "monte-carlo"
            # The engine says that its own policy is worth its value, so this bound must also not fall short.
            self._add(quote, check, value.net, value.annuity, "equal", settings.paths >= LEAST_PATHS)
            if quote.surrender == "NS":
                sure = settings.paths >= LEAST_PATHS and SIGMAS * value.delta.standard_error <= DELTA_RESOLUTION
                self._record(
                    quote.surrender,
                    "delta",
                    quote.delta,
                    value.delta,
                    "equal",
                    self._error.delta,
                    2e-4,
                    sure,
                    settings.paths >= LEAST_PATHS,
                )
        if not (choosing := [policy for policy in policies if policy.continuation]):
            return

        outer = settings.dual_paths or max(8, settings.paths // 128)
        for policy, bound in zip(
            choosing, dual_bounds(simulation, choosing, outer, settings.inner_paths, progress), strict=True
        ):
            annuity = annuities[policy.surrender]
            self._add(result[policy.surrender], "dual-upper-bound", bound, annuity, "above", outer >= LEAST_DUAL_PATHS)

        wanted = settings.lsmc_paths or max(8, settings.paths // 2)
        paths = affordable_paths(simulation.problem.contract, len(choosing), wanted)
        if paths < wanted and settings.lsmc_paths:
            self.warnings.append(f"validation.lsmc_paths was cut to {paths:,} to fit in memory")
        unruled = [replace(policy, continuation=None) for policy in choosing]
        for policy, value in zip(choosing, cross_fit(simulation, unruled, paths, progress), strict=True):
            self._add(result[policy.surrender], "lsmc", value.net, value.annuity, "below", 2 * paths >= LEAST_PATHS)

    def compare_engines(self, problem: Problem, result: PriceResult, progress: Progress) -> None:
        name = "spectral" if problem.numerics.engine == "singular-point" else "singular-point"
        other = replace(problem, numerics=problem.numerics.model_copy(update={"engine": name, "richardson": False}))
        try:
            theirs = solve(other, [quote.surrender for quote in result.quotes], self._premium, progress)
            allowed = engine_error(other, theirs, self._premium, progress).amount
        except InputError as error:
            self.warnings.append(f"the {name} engine was not compared: {error}")
            return
        for quote in result.quotes:
            ours, estimate = self._reported(quote), Estimate(self._reported(theirs[quote.surrender]), 0.0)
            self._record(quote.surrender, f"{name}-engine", ours, estimate, "equal", self._error.amount, allowed, True)

    def _reported(self, quote: Quote) -> float:
        return quote.premium if self._premium is None else quote.net_value

    def _add(self, quote: Quote, check: str, net: Estimate, annuity: float, expected: Expected, enough: bool) -> None:
        """A net value at the engine's premium is, over the annuity, how far the fair premium lies from it."""
        if self._premium is None:
            net = Estimate(quote.premium + net.mean / annuity, net.standard_error / annuity)
        sure = enough and SIGMAS * net.standard_error <= self._settings.resolution * self._unit
        bias = SCHEME_BIAS[self._settings.scheme] * self._unit
        self._record(
            quote.surrender, check, self._reported(quote), net, expected, self._error.amount, bias, sure, enough
        )

    def _record(
        self,
        surrender: Surrender,
        check: str,
        engine_value: float,
        estimate: Estimate,
        expected: Expected,
        engine_allowance: float,
        scheme_allowance: float,
        can_pass: bool,
        can_fail: bool = True,
    ) -> None:
        if not math.isfinite(estimate.mean + estimate.standard_error):
            raise InputError("validation.steps_per_year: the simulation overflowed; use more steps")
        gap = estimate.mean - engine_value
        excess = {"equal": abs(gap), "below": gap, "above": -gap}[expected]
        allowances = SIGMAS * estimate.standard_error, engine_allowance, scheme_allowance
        status: Status = "pass" if can_pass else "inconclusive"
        if excess > sum(allowances):
            status = "fail" if can_fail else "inconclusive"
        self.rows.append(Comparison(surrender, check, engine_value, *estimate, expected, *allowances, status))
