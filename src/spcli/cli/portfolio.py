"""`spcli portfolio`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spcli.cli.job import open_job, read_scenario
from spcli.cli.options import Config, Format, Formatted, Output, Quiet, Scheduler, Set, Threads
from spcli.cli.terminal import say

if TYPE_CHECKING:
    from spcli.report.console import View
    from spcli.studies.portfolio.valuation import PortfolioResult

SHOWN_POLICIES = 20
SHOWN_FAILURES = 10
# More recursions than this take long enough to mention the alternative.
MANY_LOADINGS = 5000


def portfolio(
    config: Config,
    policies: Annotated[
        Path, typer.Argument(metavar="POLICIES", help="A CSV, xlsx or Parquet file.", show_default=False)
    ],
    sheet: Annotated[str | None, typer.Option(help="The worksheet that holds the policies.")] = None,
    loading_step: Annotated[
        float | None,
        typer.Option(
            help="Interpolate between ratios of premium to contribution this far apart, and report the error."
        ),
    ] = None,
    scheduler: Scheduler = None,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Value a book of policies, with totals and stresses. An interrupted run resumes."""
    job = open_job(read_scenario(config, assignments), output, output_format, threads, quiet, priced=False)
    from spcli.batch.runner import open_runner
    from spcli.studies.portfolio.book import read_book
    from spcli.studies.portfolio.valuation import value_book

    book = read_book(job.scenario, policies, sheet)
    if not quiet and loading_step is None and (loadings := book.distinct_loadings) > MANY_LOADINGS + len(book.cohorts):
        say(
            f"note: {loadings:,} ratios of premium to contribution each need a recursion; "
            "--loading-step 0.01 needs far fewer"
        )
    with job.running() as progress, open_runner(job.folder, scheduler, progress) as runner:
        result = value_book(job.scenario, book, runner, loading_step)
        totals = {name: [total] for name, total in result.totals.items()}
        job.write(
            {"portfolio": result.columns, "totals": totals, "stresses": result.stress_columns}, inputs=result.inputs
        )
    job.report(result.columns, _views(job.scenario.name, result), result.warnings)
    if book.failures:
        for row in sorted(book.failures)[:SHOWN_FAILURES]:
            say(f"error: {policies}: {book.failures[row]}")
        say(f"error: {len(book.failures):,} of {len(book.table):,} policies failed, and the totals leave them out")
        raise typer.Exit(1)


def _views(name: str, result: "PortfolioResult") -> list["View"]:
    from spcli.report.console import View, pick

    totals = dict(result.totals)
    count, failed, recursions = (totals.pop(key) for key in ("policies", "failed", "recursions"))
    first = {key: column[:SHOWN_POLICIES] for key, column in result.columns.items()}
    money = dict.fromkeys(("premium", "fund", "value", "guarantee_cost", "surrender_option", "change", "total"), ",.2f")
    views = [
        View(
            f"{name}: " + ("policies" if count + failed <= SHOWN_POLICIES else f"the first {SHOWN_POLICIES} policies"),
            pick(
                first,
                "policy_id",
                "surrender",
                "fund",
                "value",
                "guarantee_cost",
                "surrender_option",
                "delta",
                "status",
            ),
            money | {"delta": ".4f"},
            ["value is expected benefits less future premiums."],
        ),
        View(
            f"Totals of {count:,} policies, from {recursions:,} shared recursions",
            {"item": list(totals), "total": list(totals.values())},
            money,
            [f"These totals leave out the failed rows: {failed:,}."] if failed else [],
        ),
    ]
    if result.stress_columns["stress"]:
        views.append(View("Stresses", pick(result.stress_columns, "stress", "value", "change"), money))
    return views
