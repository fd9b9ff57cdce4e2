"""`spcli reproduce`."""

from typing import Annotated

import typer

from spcli.cli.job import open_job, show
from spcli.cli.options import (
    FigureFormat,
    Figures,
    Format,
    Formatted,
    Output,
    Quiet,
    Scheduler,
    SchedulerTimeout,
    Set,
    Threads,
)
from spcli.cli.terminal import say
from spcli.scenario.merging import parse_assignment


def reproduce(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAMES", help="Such as table2 figure2; all by default.", show_default=False),
    ] = None,
    listing: Annotated[bool, typer.Option("--list", help="Name the tables and figures, and stop.")] = False,
    quick: Annotated[bool, typer.Option("--quick", help="Only the cells that are cheap to compute.")] = False,
    figure_format: Figures = FigureFormat.png,
    scheduler: Scheduler = None,
    scheduler_timeout: SchedulerTimeout = None,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Compute the paper's tables and figures, and compare them with the published ones."""
    from spcli.report.console import View
    from spcli.reproduction.contents import TITLES

    if listing:
        contents = {"name": list(TITLES), "title": list(TITLES.values())}
        show(output_format, contents, [View("The paper's tables and figures", contents)])
        return
    from spcli.reproduction.comparison import baseline, chosen, run_reproduction
    from spcli.reproduction.presentation import reproduction_views, verdict
    from spcli.workers.runner import open_runner

    wanted, overrides = chosen(names or ()), dict(map(parse_assignment, assignments or ()))
    job = open_job(baseline(overrides), output, output_format, threads, quiet)
    with (
        job.running("reproduce") as progress,
        open_runner(job.folder, scheduler, progress, scheduler_timeout) as runner,
    ):
        result = run_reproduction(job.scenario, wanted, quick, runner, overrides)
        job.save(result, figure_format)
    job.report(result.columns, reproduction_views(result), result.warnings)
    if not result.passed or not quiet:
        say(verdict(result))
    if not result.passed:
        raise typer.Exit(1)
