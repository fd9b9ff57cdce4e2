"""`spcli portfolio`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spcli.cli.job import open_job, read_scenario
from spcli.cli.options import Config, Format, Formatted, Output, Quiet, Scheduler, SchedulerTimeout, Set, Sheet, Threads
from spcli.cli.replaced import warn_of_replaced_by_book
from spcli.cli.terminal import say

if TYPE_CHECKING:
    from spcli.books.valuation import PortfolioResult
    from spcli.support.views import View

SHOWN_POLICIES = 20
SHOWN_FAILURES = 10
_MONEY = ",.2f"
_WITH_ERRORS = {"value": _MONEY, "guarantee_cost": _MONEY, "surrender_option": _MONEY, "delta": ".4f"}
_CHECK_ITEMS = {
    "accuracy": "asked for",
    "worst_error": "worst in the sample",
    "typical_error": "typical, of those drawn at random",
    "total_error": "of their total",
    "worst_delta_error": "worst on Delta",
}


def portfolio(
    config: Config,
    policies: Annotated[
        Path,
        typer.Argument(
            metavar="POLICIES", help="A book: CSV, Excel, Parquet or a folder of Parquet files.", show_default=False
        ),
    ],
    sheet: Sheet = None,
    loading_step: Annotated[
        float | None,
        typer.Option(
            metavar="STEP",
            help="Without book.accuracy: interpolate between ratios of premium to contribution this far apart.",
        ),
    ] = None,
    scheduler: Scheduler = None,
    scheduler_timeout: SchedulerTimeout = None,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Value a book of policies, with totals and stresses. An interrupted run resumes."""
    job = open_job(read_scenario(config, assignments), output, output_format, threads, quiet, priced=False)
    from spcli.books.book import read_book
    from spcli.books.valuation import failure_warnings, value_book
    from spcli.workers.runner import open_runner

    book = read_book(job.scenario, policies, sheet)
    warn_of_replaced_by_book(assignments, book)
    job.announce(book.understood)
    with (
        job.running("portfolio", policies) as progress,
        open_runner(job.folder, scheduler, progress, scheduler_timeout) as runner,
    ):
        result = value_book(job.scenario, book, runner, loading_step)
        job.save(result)
    # The warning of failed rows comes first, and is said below as an error.
    job.report(result.columns, _views(job.scenario.name, result), result.warnings[len(failure_warnings(book)) :])
    if book.failures:
        for row in sorted(book.failures)[:SHOWN_FAILURES]:
            say(f"error: {policies}: {book.failures[row]}")
        say(f"error: {len(book.failures):,} of {len(book.table):,} policies failed, and the totals leave them out")
        raise typer.Exit(1)


def _views(name: str, result: "PortfolioResult") -> list["View"]:
    from spcli.books.valuation import UNITS, rate_note
    from spcli.support.tables import from_rows, to_rows
    from spcli.support.views import View, beside, pick, with_error

    totals = result.totals
    rows, failed = totals["policies"], totals["failed"]
    first = from_rows(to_rows({key: column[:SHOWN_POLICIES] for key, column in result.columns.items()}))
    figures = {name: beside(first[name], first[f"{name}_error"], form) for name, form in _WITH_ERRORS.items()}
    policies = f"{totals['count']:,.10g} policies in {rows:,} rows" if "count" in totals else f"{rows:,} policies"
    errors = {"fund_error": 0.0, **totals}
    sums = [
        {"item": item, "total": with_error(totals[item], errors.get(f"{item}_error"), _MONEY), "unit": unit}
        for item, unit in UNITS.items()
        if item in totals
    ]
    views = [
        View(
            f"{name}: " + ("policies" if rows + failed <= SHOWN_POLICIES else f"the first {SHOWN_POLICIES} policies"),
            {**pick(first, "policy_id", "surrender", "fund"), **figures, "status": first["status"]},
            {"fund": _MONEY},
            ["value is expected benefits and expenses less future premiums, for one policy."],
        ),
        View(
            f"Totals of {policies}, from {totals['recursions']:,} shared recursions",
            from_rows(sums),
            notes=[f"These totals leave out the failed rows: {failed:,}."] * bool(failed)
            + _how_valued(totals)
            + [rate_note(totals)],
        ),
    ]
    if totals.get("checked"):
        views.append(
            View(
                f"Self-check: {totals['checked']:,} policies against their exact values",
                {"error": list(_CHECK_ITEMS.values()), "size": [totals[item] for item in _CHECK_ITEMS]},
                {"size": ".1e"},
                ["Errors on values are shares of the fund plus the premiums to come."],
            )
        )
    if (stresses := result.stress_columns)["stress"]:
        own = [row["error"] for row in to_rows(stresses)]
        moves = {key: beside(stresses[key], own, _MONEY) for key in ("change", "loss")}
        whole = [None if error is None else error + totals["value_error"] for error in own]
        views.append(
            View("Stresses", {"stress": stresses["stress"], "value": beside(stresses["value"], whole, _MONEY), **moves})
        )
    return views


def _how_valued(totals: Mapping[str, float]) -> list[str]:
    alone = totals.get("valued_exactly")
    return [f"{alone:,} rows were valued exactly, to the accuracy of {totals['accuracy']:g}."] if alone else []
