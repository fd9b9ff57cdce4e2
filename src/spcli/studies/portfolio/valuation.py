"""Each policy's value and its parts, the totals, and the stresses."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from spcli.batch.runner import Runner, open_runner
from spcli.engines.affine import fund_only_value
from spcli.engines.selection import error_column
from spcli.errors import InputError
from spcli.market.model import resolve_model
from spcli.market.mortality import Adjusted
from spcli.problem import Problem, resolve
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.scenario.schema import Scenario
from spcli.scenario.stresses import Stress
from spcli.studies.portfolio import shared
from spcli.studies.portfolio.book import Book, Cohort, identifiers, read_book
from spcli.studies.portfolio.shared import Answers, Requests, answer
from spcli.support.arrays import Bools, Floats, Ints
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd

_MOST_WARNINGS = 10


@dataclass(frozen=True)
class PortfolioResult:
    columns: Columns
    totals: Mapping[str, float]
    """Over the policies that were valued; `failed` counts those left out."""
    stress_columns: Columns
    inputs: Mapping[str, Any]
    warnings: tuple[str, ...]

    @property
    def table(self) -> "pd.DataFrame":
        return to_frame(self.columns)

    @property
    def stresses(self) -> "pd.DataFrame":
        return to_frame(self.stress_columns)


def portfolio(
    scenario: Scenario,
    policies: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    loading_step: float | None = None,
    output: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> PortfolioResult:
    """Value a file of policies. With `output`, finished recursions are kept there to resume from.

    `loading_step` opts in to interpolation between ratios of premium to contribution that far apart.
    """
    book = read_book(scenario, policies, sheet)
    with using_threads(threads), open_runner(None if output is None else Path(output), scheduler, progress) as runner:
        return value_book(scenario, book, runner, loading_step)


def value_book(scenario: Scenario, book: Book, runner: Runner, loading_step: float | None) -> PortfolioResult:
    if loading_step is not None and not 1e-6 <= loading_step <= 0.5:
        raise InputError(f"--loading-step: {loading_step:g} is out of range; use a decimal from 1e-6 to 0.5")
    rows, step = np.flatnonzero(book.valid), None if loading_step is None else 100 * loading_step
    size, warnings = book.contribution[rows] / 100, list(book.warnings)
    problems = [resolve(cohort.scenario, cohort.market) for cohort in book.cohorts]
    in_force, cohorts = ~np.isnan(book.fund[rows]), book.cohort[rows]
    opening = np.array([problem.contract.fund for problem in problems])[cohorts]
    requests = Requests(
        cohorts, book.kind[rows], book.premium[rows] / size, np.where(in_force, book.fund[rows] / size, opening)
    )

    def ask(problems: list[Problem], requests: Requests, label: str, prefix: str = "") -> Answers:
        answers = answer(problems, requests, runner, label, step)
        for place, reason in answers.failures.items():
            book.fail([rows[place % len(rows)]], None, prefix + reason)
        warnings.extend(answers.warnings)
        return answers

    # Each policy as it is, and with no surrender by choice; the two share their recursion if it is NS.
    count, plain = len(rows), requests._replace(kind=np.zeros_like(requests.kind), premium=np.zeros_like(size))
    base = ask(problems, requests.then(plain), "valuing cohorts")
    own, unloaded = base.figures[:, :count], base.figures[shared.VALUE, count:]
    premium, value = own[shared.PREMIUM], own[shared.VALUE]
    annuity = np.array([problem.contract.annuity for problem in problems])[cohorts]
    slope, level = np.array([fund_only_value(problem) for problem in problems]).reshape(-1, 2)[cohorts].T
    model = resolve_model(scenario.model)
    figures = {
        "premium": size * premium,
        "fund": size * requests.fund,
        "value": size * value,
        "guarantee_cost": size * (unloaded - slope * requests.fund - level),
        "surrender_option": size * (value - (unloaded - premium * annuity)) * (requests.kind != 0),
        "delta": own[shared.DELTA],
        "gamma": own[shared.GAMMA] / size,
        **({"vega": size * own[shared.VEGA]} if model.variance.is_random else {}),
        **({"rho": size * own[shared.RHO]} if model.rate.is_random else {}),
        error_column(scenario.numerics): size * own[shared.ERROR],
        **({"grouping_error": size * own[shared.GROUPING_ERROR]} if step else {}),
    }
    for name, stress in scenario.stresses.items():
        funds = np.where(in_force, requests.fund * (1 + stress.equity), requests.fund)
        stressed = [_stressed(cohort, stress) for cohort in book.cohorts]
        answers = ask(
            stressed, requests._replace(premium=premium, fund=funds), f"stress {name}", f"under stress {name}: "
        )
        figures[f"change_{name}"] = size * (answers.figures[shared.VALUE] - value)

    valued = book.valid[rows]
    sums = {name: float(column[valued].sum()) for name, column in figures.items()}
    totals: dict[str, float] = {
        "policies": int(valued.sum()),
        "failed": len(book.failures),
        "recursions": base.recursions,
    }
    totals |= {
        name: total for name, total in sums.items() if name not in ("delta", "gamma") and not name.startswith("change_")
    }
    totals["fund_delta"] = float((figures["fund"] * figures["delta"])[valued].sum())
    stresses = [
        {
            "stress": name,
            **stress.model_dump(),
            "value": sums["value"] + sums[f"change_{name}"],
            "change": sums[f"change_{name}"],
        }
        for name, stress in scenario.stresses.items()
    ]
    read = {"path": book.table.path, "sha256": book.table.sha256, "loading_step": loading_step}
    tables = {str(cohort.scenario.mortality.sex): cohort.market.inputs["mortality"] for cohort in book.cohorts}
    return PortfolioResult(
        _columns(book, rows[valued], valued, figures),
        totals,
        from_rows(stresses) or {"stress": [], "value": [], "change": []},
        {"policies": read, "mortality_used": list(tables.values())},
        tuple(dict.fromkeys(warnings))[: len(book.warnings) + _MOST_WARNINGS],
    )


def _stressed(cohort: Cohort, stress: Stress) -> Problem:
    lapses = np.minimum(np.multiply(cohort.scenario.contract.lapse_rate, 1 + stress.lapse), 1).tolist()
    market = replace(cohort.market, life_table=Adjusted(cohort.market.life_table, 1 + stress.mortality, 0))
    problem = resolve(cohort.scenario.updated({"contract.lapse_rate": lapses}), market)
    contract, variance = problem.contract, problem.model.variance
    if stress.volatility:
        start, theta = (max(math.sqrt(level) + stress.volatility, 0) ** 2 for level in (variance.start, variance.theta))
        variance = replace(variance, start=start, theta=theta)
    return replace(
        problem,
        contract=replace(contract, discount=contract.discount * np.exp(-stress.curve * contract.times)),
        model=replace(problem.model, variance=variance),
    )


def _columns(book: Book, rows: Ints, valued: Bools, figures: Mapping[str, Floats]) -> Columns:
    failed = ~book.valid

    def spread(values: Floats) -> Any:
        column = np.zeros(len(failed))
        column[rows] = values[valued] + 0.0
        return pa.array(column, mask=failed)

    def words(choices: list[str], places: Any, missing: Bools | None = None) -> Any:
        return pa.array(choices, pa.string()).take(pa.array(np.asarray(places, np.int64), mask=missing))

    reasons = [book.failures[row] for row in sorted(book.failures)]
    return {
        "policy_id": identifiers(book),
        "surrender": words(list(SURRENDER_TYPES), book.kind, book.kind < 0),
        **{name: spread(values) for name, values in figures.items()},
        "status": words(["ok", "failed"], failed),
        "error": words(reasons, np.cumsum(failed) - 1, ~failed),
    }
