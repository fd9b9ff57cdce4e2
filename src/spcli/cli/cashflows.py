"""`spcli cashflows`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spcli.cli.job import open_job, read_scenario
from spcli.cli.options import Config, Format, Formatted, Output, Quiet, Scheduler, SchedulerTimeout, Set, Sheet, Threads
from spcli.cli.replaced import warn_of_replaced_by_book
from spcli.cli.terminal import say

if TYPE_CHECKING:
    from spcli.cash_flows.result import CashflowResult
    from spcli.support.views import View

SHOWN_FAILURES = 10


def cashflows(
    config: Config,
    policies: Annotated[
        Path | None,
        typer.Argument(metavar="POLICIES", help="A book; without one, the scenario's contract.", show_default=False),
    ] = None,
    accuracy: Annotated[
        float,
        typer.Option(
            metavar="SHARE",
            help="The standard error of a year's pv_net, as a share of the fund and the premiums to come.",
        ),
    ] = 2e-3,
    sheet: Sheet = None,
    scheduler: Scheduler = None,
    scheduler_timeout: SchedulerTimeout = None,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Project the yearly cash flows that add up to the value."""
    job = open_job(read_scenario(config, assignments), output, output_format, threads, quiet, priced=policies is None)
    from spcli.cash_flows import projecting

    projecting.check_accuracy(accuracy)
    if policies is None:
        with job.running("cashflows") as progress:
            result = projecting.cashflows(
                job.scenario, accuracy=accuracy, sheet=sheet, progress=progress, market=job.market
            )
    else:
        from spcli.books.book import read_book
        from spcli.workers.runner import open_runner

        book = read_book(job.scenario, policies, sheet)
        warn_of_replaced_by_book(assignments, book)
        job.announce(book.understood)
        with (
            job.running("cashflows", policies) as progress,
            open_runner(job.folder, scheduler, progress, scheduler_timeout) as runner,
        ):
            result = projecting.cashflows_of_book(book, runner, accuracy)
    job.save(result)
    job.report(result.columns, _views(job.scenario.name, result), result.warnings)
    for row in sorted(result.failures)[:SHOWN_FAILURES]:
        say(f"error: {policies}: {result.failures[row]}")
    if result.failures or not result.reconciled:
        raise typer.Exit(1)


def _views(name: str, result: "CashflowResult") -> list["View"]:
    from spcli.simulation.ledger import ITEMS
    from spcli.support.tables import from_rows, to_rows
    from spcli.support.views import View, beside, money_format

    totals, years = list(to_rows(result.reconciliation_columns)), list(to_rows(result.columns))
    paid = [item for item in ITEMS if any(result.columns[item])]
    largest = max(abs(row[item]) for row in years for item in (*paid, "pv_net"))
    money = money_format(max(largest, 1e-9) / 300, 2) if largest < 1e6 else ",.0f"
    views = []
    for total in totals:
        flows = from_rows(row for row in years if row["surrender"] == total["surrender"])
        formats = {"in_force": ",.1f" if "rows" in total else ".4f"} | dict.fromkeys((*paid, "pv_net"), money)
        shown = {item: beside(flows[item], flows[f"{item}_standard_error"], form) for item, form in formats.items()}
        whose = "all policies" if "rows" in total else total["surrender"]
        views.append(View(f"{name}: expected cash flows, {whose}", {"year": flows["year"], **shown}))

    lines = [*(f"pv_{item}" for item in paid), "pv_net", "value", "time_value"]
    columns = {"": [*lines, "difference", "allowance", "reconciled"]}
    for total in totals:
        errors = [
            total.get(f"{line}_standard_error", 0.0) + total["value_error"] * line.endswith("value") for line in lines
        ]
        cells = beside([total[line] for line in lines], errors, money)
        cells += [f"{total[line]:z{money}}" for line in ("difference", "allowance")]
        columns[total["surrender"]] = [*cells, "yes" if total["reconciled"] else "NO"]
    notes = [
        "The error of a flow is its standard error.",
        "pv_net is outgo less premiums. Fees and top-ups are parts of the other flows, and are not added.",
        "time_value is the value less that of the certainty-equivalent path.",
    ]
    if "rows" in (book := totals[0]) and book["rows_projected"] < book["rows"]:
        notes.append(f"Estimated from a stratified sample of {book['rows_projected']:,} of the {book['rows']:,} rows.")
    return [*views, View("Present values beside the value", columns, notes=notes)]
