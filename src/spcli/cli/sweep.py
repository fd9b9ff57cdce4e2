"""`spcli sweep`."""

import re
from typing import Annotated, Any

import typer

from spcli.cli.job import open_job, read_scenario, show
from spcli.cli.options import (
    Config,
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
from spcli.cli.replaced import warn_of_replaced
from spcli.cli.terminal import say
from spcli.errors import InputError
from spcli.scenario.merging import parse_assignment, parse_value

GridOption = Annotated[
    list[str] | None,
    typer.Option(
        "--grid", metavar="KEY=VALUES", help="Sweep a dotted key over 40,50,60 or FROM:TO:POINTS; repeatable."
    ),
]


def sweep(
    config: Config,
    grid_options: GridOption = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Count the points, and price none.")] = False,
    plot: Annotated[bool, typer.Option("--plot", help="Draw the result, for one or two swept keys.")] = False,
    figure_format: Figures = FigureFormat.png,
    scheduler: Scheduler = None,
    scheduler_timeout: SchedulerTimeout = None,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Price every point of a grid. An interrupted sweep resumes where it stopped."""
    scenario = read_scenario(config, assignments)
    if grid_options:
        axes = dict(map(_axis, grid_options))
        if len(axes) < len(grid_options):
            raise InputError("--grid names a key twice; give all its values at once, such as contract.term=10,20")
        scenario = scenario.from_dict(scenario.to_editable() | {"sweep": scenario.sweep | axes}, scenario.source)
    job = open_job(scenario, output, output_format, threads, quiet, priced=False)
    from spcli.report.console import View
    from spcli.report.sweep_views import sweep_views
    from spcli.studies.sweep import MOST_KEYS_DRAWN, run_sweep
    from spcli.studies.sweep_grid import SweepGrid
    from spcli.workers.runner import open_runner

    grid = SweepGrid(scenario)
    warn_of_replaced(assignments, grid.swept_keys, "the sweep sets it")
    if plot and len(grid.axes) > MOST_KEYS_DRAWN:
        raise InputError(f"--plot draws one or two swept keys, and this sweep has {len(grid.axes)}; leave it out")
    if dry_run:
        sizes = {"key": list(grid.axes), "values": [len(values) for values in grid.axes.values()]}
        view = View(f"{scenario.name}: {len(grid):,} points", sizes, notes=["`spcli check` examines every point."])
        show(output_format, {"points": [len(grid)]}, [view])
        return

    with job.running("sweep") as progress, open_runner(job.folder, scheduler, progress, scheduler_timeout) as runner:
        result = run_sweep(grid, runner, progress)
        job.save(result, figure_format if plot else None)
    if result.reused_points and not quiet:
        say(f"{result.reused_points:,} of {len(grid):,} points were finished already.")
    # The warning of failed points comes first, and is said below as an error.
    job.report(result.columns, sweep_views(scenario, result), result.warnings[bool(result.failed_points) :])
    if result.failed_points:
        say(f"error: {result.warnings[0]}")
        raise typer.Exit(1)


def _axis(option: str) -> tuple[str, Any]:
    key, value = parse_assignment(option, "--grid")
    if isinstance(value, list | dict):
        return key, value
    text = option.partition("=")[2].strip()
    if text.count(":") == 2 and "," not in text:
        return key, dict(zip(("from", "to", "points"), map(parse_value, text.split(":")), strict=True))
    if re.search(r"\d,0\d", text):
        raise InputError(f"--grid {option!r}: commas part the values; write decimals with a point, as in 0.02,0.03")
    return key, [parse_value(item.strip()) for item in text.split(",")]
