"""Each policy's value and its parts, the totals, and the stresses."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from spcli.books.approximation import Approximation
from spcli.books.book import Book, identifiers, read_book
from spcli.books.exact import Exact
from spcli.books.figures import (
    DIFFERENCES,
    Figures,
    Valuer,
    Work,
    is_paying,
    is_single,
    saves_expenses,
    standing,
    whole_error,
)
from spcli.books.self_check import Check
from spcli.books.stresses import StressOutcome, stress_outcome, stress_table
from spcli.engines.accuracy import has_steps, overruled, to_accuracy
from spcli.engines.selection import error_column
from spcli.errors import InputError
from spcli.market.model import resolve_model
from spcli.reading.table import TableSource
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.scenario.loading import ScenarioSource, as_scenario
from spcli.scenario.schema import Scenario
from spcli.storage.result import Origin, Result
from spcli.support.arrays import Bools, Floats, Ints
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, to_frame
from spcli.workers.runner import Runner, open_runner
from spcli.workers.store import store_folder

if TYPE_CHECKING:
    import pandas as pd

_MOST_WARNINGS = 10
_NOT_SUMMED = ("premium", "delta", "delta_error", "gamma", "gamma_error")
UNITS = {
    "premium": "money a year, of the policies still paying",
    "single_premium": "money, paid once at issue",
    "fund": "money",
    "value": "money",
    "guarantee_cost": "money",
    "surrender_option": "money",
    "fund_delta": "money for +100% on every fund, to first order",
    "vega": "money for +1 on today's variance alone, to first order",
    "rho": "money for +1 on the rate factor alone, to first order",
}

# A stress values each policy once, where the base run also values it under NS.
_STRESS_COST = 0.7
_ADVICE = "with an accuracy, as in --set book.accuracy=1e-4, it is far quicker"


@dataclass(frozen=True)
class PortfolioResult(Result, command="portfolio"):
    columns: Columns
    totals: Mapping[str, float]
    """Over the policies that were valued, each times its `count`; `failed` counts the rows left out."""
    stress_columns: Columns
    inputs: Mapping[str, Any]
    warnings: tuple[str, ...]
    check_columns: Columns = field(default_factory=lambda: _check_columns(None, None))
    """With `book.accuracy`: the policies that were also valued exactly."""

    def tables(self) -> dict[str, Columns]:
        totals = {name: [total] for name, total in self.totals.items()}
        return {
            "portfolio": self.columns,
            "totals": totals,
            "stresses": self.stress_columns,
            "self_check": self.check_columns,
        }

    @property
    def stresses(self) -> "pd.DataFrame":
        return to_frame(self.stress_columns)

    @property
    def self_check(self) -> "pd.DataFrame":
        return to_frame(self.check_columns)


def portfolio(
    scenario: ScenarioSource,
    policies: TableSource,
    *,
    sheet: str | None = None,
    loading_step: float | None = None,
    output: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> PortfolioResult:
    """Value policies from a file, a DataFrame or an Arrow table. With `output`, finished work is kept to resume from.

    `loading_step` opts in to interpolation between ratios of premium to contribution that far apart.
    """
    scenario = as_scenario(scenario)
    book, folder = read_book(scenario, policies, sheet), store_folder(output, scenario, policies)
    with using_threads(threads), open_runner(folder, scheduler, progress) as runner:
        return value_book(scenario, book, runner, loading_step)


def value_book(scenario: Scenario, book: Book, runner: Runner, loading_step: float | None) -> PortfolioResult:
    """`scenario` is the book's, or that with fewer stresses."""
    if loading_step is not None and not 1e-6 <= loading_step <= 0.5:
        raise InputError(f"--loading-step: {loading_step:g} is out of range; use a decimal from 1e-6 to 0.5")
    rows, work, accuracy = np.flatnonzero(book.valid), Work(runner), scenario.book.accuracy
    valuer: Valuer
    if accuracy is None:
        valuer = Exact(book, rows, work, loading_step)
        work.advice, work.passes = _ADVICE, 1 + _STRESS_COST * len(scenario.stresses)
    else:
        valuer = Approximation(book, rows, work, accuracy)
        unused = loading_step and "--loading-step is not used: book.accuracy takes its place"
        work.warn(*(note for note in (overruled(scenario.numerics), unused) if note))
    figures, recursions = valuer.figures(), work.recursions
    amounts = _amounts(scenario, book, rows, figures, grouped=bool(loading_step) and accuracy is None)
    outcomes = {
        name: stress_outcome(book, stress, rows, figures, valuer.stressed(name, stress, figures))
        for name, stress in scenario.stresses.items()
    }

    valued = book.valid[rows]

    def total(column: Floats) -> float:
        # Sorted, so that the sum does not depend on the order of the rows.
        return float(np.sort((book.count[rows] * column)[valued]).sum())

    totals: dict[str, float] = {"policies": int(valued.sum()), "failed": len(book.failures), "recursions": recursions}
    totals |= {"count": total(np.ones(len(rows)))} if book.has_counts else {}
    # A single premium, paid long ago, is no part of what comes in each year.
    paying = is_paying(book, rows)
    summed = {"premium": figures["premium"] * paying, "single_premium": figures["premium"] * is_single(book, rows)}
    summed |= {name: column for name, column in amounts.items() if name not in _NOT_SUMMED}
    summed |= {f"fund_{name}": amounts["fund"] * amounts[name] for name in ("delta", "delta_error")}
    # A fair premium is no further off than the value that it cancels.
    unsure = np.where(np.isnan(book.premium[rows]), amounts["value_error"], 0.0)
    summed |= {"premium_error": unsure * paying, "single_premium_error": unsure * is_single(book, rows)}
    # An error that is not known for every policy has no total.
    totals |= {name: total(column) for name, column in summed.items() if not np.isnan(column[valued]).any()}
    check = None
    if isinstance(valuer, Approximation):
        check = valuer.check
        totals |= {"accuracy": accuracy or 0.0, "valued_exactly": valuer.valued_exactly, **check.summary()}
    for name, outcome in outcomes.items():
        error = "error_stress_estimate" if name == "estimate" else f"error_{name}"  # that name is taken
        amounts |= {f"change_{name}": outcome.change, f"loss_{name}": outcome.loss, error: outcome.error}
    sums = {name: StressOutcome(*map(total, outcome)) for name, outcome in outcomes.items()}
    inputs = book.inputs
    inputs["policies"]["loading_step"] = loading_step
    return PortfolioResult(
        _columns(book, rows[valued], valued, ({"count": book.count[rows]} if book.has_counts else {}) | amounts),
        totals,
        stress_table(scenario.stresses, totals["value"], sums),
        inputs,
        tuple(dict.fromkeys([*failure_warnings(book), *book.warnings, *list(work.warnings)[:_MOST_WARNINGS]])),
        _check_columns(book, check),
        origin=Origin(scenario, {**(book.markets[0].inputs if book.markets else {}), **inputs}),
    )


def rate_note(totals: Mapping[str, float]) -> str:
    rho = "rho moves the rate factor, whose effect fades with maturity. " * ("rho" in totals)
    return f"{rho}For a parallel shift of the curve, add a stress with curve = 0.0001."


def failure_warnings(book: Book, outcome: str = "policies failed, and the totals leave them out") -> list[str]:
    if not book.failures:
        return []
    first = book.failures[min(book.failures)]
    return [f"{len(book.failures):,} of {len(book.table):,} {outcome}; the first is {first}"]


def _amounts(scenario: Scenario, book: Book, rows: Ints, figures: Figures, grouped: bool) -> dict[str, Floats]:
    """The result's columns of figures, in their order."""
    model, numerics = resolve_model(scenario.model), scenario.numerics
    if scenario.book.accuracy is not None:
        numerics = to_accuracy(numerics, scenario.book.accuracy)
    # Neither a guarantee nor a choice is worth less than nothing, but a holder who leaves saves the insurer expenses.
    option = figures["value"] - figures["without_choice"]
    greeks = ["delta", "gamma", *["vega"] * model.variance.is_random, *["rho"] * model.rate.is_random]
    return {
        "premium": figures["premium"],
        "fund": standing(book, rows).fund,
        "value": figures["value"],
        "guarantee_cost": np.maximum(figures["without_surrender"] - figures["without_guarantee"], 0),
        "surrender_option": np.where(saves_expenses(book, rows), option, np.maximum(option, 0)),
        **{name: figures[name] for name in greeks},
        error_column(numerics): figures["error"],
        **({"time_step_error": figures["time_step_error"]} if has_steps(numerics) else {}),
        **({"grouping_error": figures["grouping_error"]} if grouped else {}),
        "value_error": whole_error(figures),
        **{f"{name}_error": figures[f"{name}_error"] for name in (*DIFFERENCES, *greeks)},
    }


def _columns(book: Book, rows: Ints, valued: Bools, amounts: Mapping[str, Floats]) -> Columns:
    failed = ~book.valid

    def spread(values: Floats) -> Any:
        column = np.zeros(len(failed))
        column[rows] = values[valued] + 0.0
        return pa.array(column, mask=failed | np.isnan(column))

    def words(choices: list[str], places: Any, missing: Bools | None = None) -> Any:
        return pa.array(choices, pa.string()).take(pa.array(np.asarray(places, np.int64), mask=missing))

    reasons = [book.failures[row] for row in sorted(book.failures)]
    return {
        "policy_id": identifiers(book),
        "surrender": words(list(SURRENDER_TYPES), book.kind, book.kind < 0),
        **{name: spread(values) for name, values in amounts.items()},
        "status": words(["ok", "failed"], failed),
        "error": words(reasons, np.cumsum(failed) - 1, ~failed),
    }


def _check_columns(book: Book | None, check: Check | None) -> Columns:
    """With no rows if there was no check, so that a folder never keeps an earlier run's."""
    if book is None or check is None:
        return {name: [] for name in ("policy_id", *Check._fields[1:], "relative_error")}
    numbers = {name: values for name, values in check._asdict().items() if name != "rows"}
    return {"policy_id": identifiers(book).take(check.rows), **numbers, "relative_error": check.errors}
