"""Project a scenario's contract, or a book of policies."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING

from spcli.cash_flows.of_contract import project_contract
from spcli.cash_flows.result import ROWS_LEFT_OUT, CashflowResult, tabulate
from spcli.errors import InputError, blaming
from spcli.market.loading import Market, load_market
from spcli.scenario.loading import ScenarioSource, as_scenario
from spcli.storage.result import Origin
from spcli.studies.cases import cases_of
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent

if TYPE_CHECKING:
    from spcli.books.book import Book
    from spcli.reading.table import TableSource
    from spcli.workers.runner import Runner

DEFAULT_ACCURACY = 2e-3
ACCURACY_RANGE = (1e-5, 0.1)


def cashflows(
    scenario: ScenarioSource,
    policies: "TableSource | None" = None,
    *,
    accuracy: float = DEFAULT_ACCURACY,
    sheet: str | None = None,
    output: str | os.PathLike[str] | None = None,
    threads: int | None = None,
    progress: Progress = silent,
    market: Market | None = None,
) -> CashflowResult:
    """Expected flows by year and their present values: of the scenario's contract, or of `policies` together.

    `accuracy` is the largest standard error of a year's `pv_net`, as a share of the fund and the premiums to come.
    With `output`, a book's valuation is kept there, and taken from there if `portfolio` has done it already.
    """
    scenario = as_scenario(scenario)
    check_accuracy(accuracy)
    if policies is not None:
        from spcli.books.book import read_book
        from spcli.workers.runner import open_runner
        from spcli.workers.store import store_folder

        book, folder = read_book(scenario, policies, sheet), store_folder(output, scenario, policies)
        with using_threads(threads), open_runner(folder, None, progress) as runner:
            return cashflows_of_book(book, runner, accuracy)
    if sheet is not None:
        raise InputError("--sheet: there is no file of policies to find it in; name one, or leave --sheet out")
    market = market or load_market(scenario)
    with using_threads(threads), blaming(scenario.source):
        cases, warnings = cases_of(scenario, market, progress)
        parts = [part for case in cases for part in project_contract(case, market, accuracy, progress, warnings)]
    return tabulate(parts, accuracy, warnings).made_from(scenario, market, cashflow_accuracy=accuracy)


def check_accuracy(accuracy: float) -> None:
    least, most = ACCURACY_RANGE
    if not least <= accuracy <= most:
        raise InputError(f"--accuracy: {accuracy:g} is out of range; use a decimal from {least:g} to {most:g}")


def cashflows_of_book(book: "Book", runner: "Runner", accuracy: float) -> CashflowResult:
    from spcli.books.valuation import failure_warnings, value_book
    from spcli.cash_flows.of_book import BookProjector

    valued = value_book(book.scenario.model_copy(update={"stresses": {}}), book, runner, None)
    of_totals = failure_warnings(book)
    warnings = [*failure_warnings(book, ROWS_LEFT_OUT), *(each for each in valued.warnings if each not in of_totals)]
    if not (book.valid & (book.count > 0)).any():
        reason = book.failures[min(book.failures)] if book.failures else "every count is 0"
        raise InputError(f"{book.table.path}: no policy is left to project; {reason}")
    result = tabulate([BookProjector(book, valued.columns, runner).project(accuracy)], accuracy, warnings)
    assert valued.origin is not None
    origin = Origin(book.scenario, {**valued.origin.inputs, "cashflow_accuracy": accuracy})
    return replace(result, failures=dict(book.failures), origin=origin)
