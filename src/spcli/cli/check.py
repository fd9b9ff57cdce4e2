"""`spcli check`."""

from itertools import islice

from spcli.cli.job import open_job, read_scenario, show
from spcli.cli.options import Config, Format, Formatted, Output, Quiet, Set, Threads
from spcli.cli.terminal import listening, say
from spcli.errors import InputError

MOST_BAD_POINTS = 50


def check(
    config: Config,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Report every input error, or show what was read. Prices nothing and writes nothing."""
    job = open_job(read_scenario(config, assignments), output, output_format, threads, quiet)
    from spcli.report.console import View
    from spcli.report.understood import understood

    if job.scenario.sweep:
        from spcli.studies.sweep import Grid

        with listening(quiet) as progress:
            problems = list(islice(Grid(job.scenario).problems(progress), MOST_BAD_POINTS))
        if problems:
            raise InputError(*problems, source=job.scenario.source)
    for note in job.market.notes:
        say(f"note: {note}")
    columns = understood(job.scenario, job.market)
    show(output_format, columns, [View(f"{job.scenario.name}: no errors found", columns)])
