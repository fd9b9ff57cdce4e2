"""Independent Monte Carlo evidence on an engine's results."""

import math
import time
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

from spcli.engines.selection import build_engine
from spcli.errors import InputError, blaming
from spcli.market.loading import Market, load_market
from spcli.pricing import PriceResult, Quote, solve
from spcli.problem import Problem, resolve
from spcli.scenario.fields import Surrender
from spcli.scenario.loading import ScenarioSource, as_scenario
from spcli.scenario.schema import Scenario
from spcli.simulation.accounts import Strategy
from spcli.simulation.estimators import Estimate, dual_bounds, value_policies
from spcli.simulation.lsmc import affordable_paths, cross_fit
from spcli.simulation.paths import Simulation
from spcli.storage.result import Result
from spcli.studies.cases import cases_of
from spcli.studies.following import HEDGES_PER_YEAR, engine_policy, hedges_for, simulation_for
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
DELTA_BIAS = 2e-4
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
    answer: Mapping[str, float] = field(default_factory=dict, compare=False)
    """The key that `solve_for` names, and its value."""

    @property
    def passed(self) -> bool:
        return self.status == "pass"


@dataclass(frozen=True)
class ValidationResult(Result, command="validate"):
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
            {"surrender": row.surrender, **row.answer}
            | {name: value for name, value in asdict(row).items() if name != "answer"}
            | {"passed": row.passed}
            | {
                "lower_95": row.estimate - 1.96 * row.standard_error,
                "upper_95": row.estimate + 1.96 * row.standard_error,
            }
            for row in self.comparisons
        )


def validate(
    scenario: ScenarioSource, *, threads: int | None = None, progress: Progress = silent, market: Market | None = None
) -> ValidationResult:
    """Compare the scenario's engine with simulation, and with the other engine."""
    scenario = as_scenario(scenario)
    market = market or load_market(scenario)
    with using_threads(threads), blaming(scenario.source):
        cases, warnings = cases_of(scenario, market, progress)
        rows, seconds = [], 0.0
        for case in cases:
            judge = _judged(case.scenario, market, progress)
            rows += [replace(row, answer=case.answer) for row in judge.rows]
            seconds += judge.seconds
            warnings += judge.warnings
    rows.sort(key=lambda row: scenario.contract.surrender.index(row.surrender))
    result = ValidationResult(tuple(rows), judge.simulation.steps_per_year, seconds, tuple(dict.fromkeys(warnings)))
    return result.made_from(scenario, market)


def _judged(scenario: Scenario, market: Market, progress: Progress) -> "_Judge":
    problem, premium = resolve(scenario, market), scenario.contract.premium
    engine = build_engine(problem)
    result = solve(problem, scenario.contract.surrender, premium, progress, engine=engine)
    simulation = simulation_for(resolve(scenario, market, HEDGES_PER_YEAR), scenario.validation)
    judge = _Judge(scenario, simulation, engine_error(problem, result, premium, progress))
    judge.warnings += result.warnings
    policies = [engine_policy(engine, problem, simulation.problem, quote, progress) for quote in result.quotes]

    started = time.perf_counter()
    judge.simulate(result, policies, progress)
    judge.seconds = time.perf_counter() - started
    judge.compare_engines(problem, result, progress)
    return judge


class _Judge:
    def __init__(self, scenario: Scenario, simulation: Simulation, error: EngineError) -> None:
        self._settings, self._premium = scenario.validation, scenario.contract.premium
        self.simulation, self._error = simulation, error
        contract = simulation.problem.contract
        # Allowances are stated on a premium; a net value gets those of the premiums that would pay for it.
        self._unit = contract.scale
        if self._premium is not None:
            self._unit = max(contract.scale * max(contract.annuity, 1), contract.fund / 100)
        self.rows: list[Comparison] = []
        self.warnings: list[str] = []
        self.seconds = 0.0

    def simulate(self, result: PriceResult, policies: list[Strategy], progress: Progress) -> None:
        settings, simulation = self._settings, self.simulation
        choosing = [policy for policy in policies if policy.continuation]
        if has_expenses := simulation.problem.contract.outline.has_costs:
            # The bounds are on the holder's own value, which needs a hedge of its own.
            own = simulation.problem.without_expenses()
            choosing = [replace(each, hedges=hedges_for(own, each.surrender, each.premium)) for each in choosing]
        extra = choosing if has_expenses else []
        followed = value_policies(simulation, [*policies, *extra], settings.paths, progress, with_delta=True)
        values = {policy.surrender: value for policy, value in zip(policies, followed, strict=False)}
        expenses = {
            policy.surrender: values[policy.surrender].net.plus(
                Estimate(-value.to_holder.mean, value.to_holder.standard_error)
            )
            for policy, value in zip(extra, followed[len(policies) :], strict=True)
        }
        enough = settings.paths >= LEAST_PATHS
        for policy, value in zip(policies, followed, strict=False):
            quote, check = result[policy.surrender], "policy-lower-bound" if policy.continuation else "monte-carlo"
            # The engine says that its own policy is worth its value, so this bound must also not fall short.
            self._add(quote, check, value.net, value.annuity, "equal", enough)
            if delta := value.delta:
                sure = enough and SIGMAS * delta.standard_error <= DELTA_RESOLUTION
                allowed = self._error.delta, DELTA_BIAS
                self._record(quote.surrender, "delta", quote.delta, delta, "equal", *allowed, sure, enough)
        if not choosing:
            return

        def add_bound(kind: Surrender, check: str, to_holder: Estimate, expected: Expected, enough: bool) -> None:
            """The holder makes the most of their own value, so only that is bounded; the expenses are added to it."""
            net = to_holder.plus(expenses.get(kind, Estimate(0.0, 0.0)))
            self._add(result[kind], check, net, values[kind].annuity, expected, enough)

        outer = settings.dual_paths or max(8, settings.paths // 128)
        bounds = dual_bounds(simulation, choosing, outer, settings.inner_paths, progress)
        for policy, bound in zip(choosing, bounds, strict=True):
            add_bound(policy.surrender, "dual-upper-bound", bound, "above", outer >= LEAST_DUAL_PATHS)

        wanted = settings.lsmc_paths or max(8, settings.paths // 2)
        paths = affordable_paths(simulation.problem.contract, len(choosing), wanted)
        if paths < wanted and settings.lsmc_paths:
            self.warnings.append(f"validation.lsmc_paths was cut to {paths:,} to fit in memory")
        unruled = [replace(policy, continuation=None) for policy in choosing]
        for policy, value in zip(choosing, cross_fit(simulation, unruled, paths, progress), strict=True):
            add_bound(policy.surrender, "lsmc", value.to_holder, "below", 2 * paths >= LEAST_PATHS)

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
            slope = annuity * self.simulation.problem.contract.net_annuity / self.simulation.problem.contract.annuity
            net = Estimate(quote.premium + net.mean / slope, net.standard_error / slope)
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
