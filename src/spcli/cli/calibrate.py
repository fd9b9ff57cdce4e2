"""`spcli calibrate`."""

from spcli.cli.job import open_job, read_scenario, show
from spcli.cli.options import Config, FigureFormat, Figures, Format, Formatted, Output, Quiet, Set, Threads
from spcli.cli.terminal import say


def calibrate(
    config: Config,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    figure_format: Figures = FigureFormat.png,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Fit the model to option and swaption quotes. Writes the scenario with the fitted values."""
    job = open_job(read_scenario(config, assignments), output, output_format, threads, quiet, priced=False)
    from spcli.calibration import run, views

    with job.running() as progress:
        result = run.calibrate(job.scenario, progress=progress, market=job.market)
    job.save(result, figure_format)
    for warning in result.warnings:
        say(f"{'note' if warning in result.notes else 'warning'}: {warning}")
    show(output_format, result.tables()["parameters"], views.views(result))
