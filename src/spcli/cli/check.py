"""`spcli check`."""

from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from spcli.cli.job import Job, open_job, read_scenario, show
from spcli.cli.options import Config, Format, Formatted, Output, Quiet, Set, Sheet, Threads
from spcli.cli.replaced import warn_of_replaced_by_book
from spcli.cli.terminal import listening, say
from spcli.errors import InputError

MOST_BAD_POINTS = 50


def check(
    config: Config,
    policies: Annotated[
        Path | None, typer.Argument(metavar="POLICIES", help="A book to check as well.", show_default=False)
    ] = None,
    sheet: Sheet = None,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Report every input error, or show what was read. Prices nothing and writes nothing."""
    if sheet is not None and policies is None:
        raise InputError("--sheet picks a sheet of POLICIES; give that file, or set curve.sheet or mortality.sheet")
    scenario = read_scenario(config, assignments)
    job = open_job(scenario, output, output_format, threads, quiet, priced=policies is None and not scenario.sweep)
    if policies is None:
        _check_scenario(job)
    else:
        _check_book(job, policies, sheet, assignments)


def _check_scenario(job: Job) -> None:
    from spcli.market.calibrated import calibration_warnings
    from spcli.market.loading import load_market
    from spcli.market.shocks import stress_curves
    from spcli.report.understood import understood
    from spcli.support.views import View

    scenario = job.scenario
    if scenario.sweep:
        from spcli.studies.sweep_grid import SweepGrid

        with listening(job.quiet) as progress:
            problems = list(islice((grid := SweepGrid(scenario)).problems(progress), MOST_BAD_POINTS))
        if problems:
            raise InputError(*problems, source=scenario.source)
    for note in (*job.market.notes, *stress_curves(scenario)[1]):
        say(f"note: {note}")
    for warning in grid.calibration_warnings() if scenario.sweep else calibration_warnings(scenario, job.market):
        say(f"warning: {warning}")
    try:
        columns = understood(scenario, load_market(scenario))
    except InputError:
        if not scenario.sweep:
            raise
        # Every point is valid, so the sweep brings what the scenario lacks.
        columns = understood(scenario, job.market, priced=False)
    show(job.output_format, columns, [View(f"{scenario.name}: no errors found", columns)])


def _check_book(job: Job, policies: Path, sheet: str | None, assignments: list[str] | None) -> None:
    from spcli.books.book import read_book
    from spcli.report.understood import understood
    from spcli.report.understood_book import book_items, book_views, common_ground
    from spcli.support.views import View

    book = read_book(job.scenario, policies, sheet)
    warn_of_replaced_by_book(assignments, book)
    market = common_ground(book.markets) if book.markets else job.market
    terms = understood(job.scenario, market, book.replaced_keys, priced=False)
    if job.output_format is Format.table:
        job.report(
            terms,
            [View(f"{job.scenario.name}: what the book takes from the scenario", terms), *book_views(book)],
            book.warnings,
        )
    else:
        items = book_items(book)
        job.report({"item": [*terms["item"], *items], "value": [*terms["value"], *items.values()]}, [], book.warnings)
    if book.failures:
        for row in sorted(book.failures):
            say(f"error: {policies}: {book.failures[row]}")
        say(f"error: {len(book.failures):,} of {len(book.table):,} rows are bad, and a valuation would leave them out")
        raise typer.Exit(1)
