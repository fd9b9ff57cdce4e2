"""`spcli calibrate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from spcli.cli.job import open_job, read_scenario, show
from spcli.cli.options import Config, FigureFormat, Figures, Format, Formatted, Output, Quiet, Set, Threads
from spcli.errors import InputError

if TYPE_CHECKING:
    from spcli.scenario.schema import Scenario

# Deterministic, so it is not used as a start; the fit replaces every value.
_STAND_IN = "model.variance={ v0 = 0.0, kappa = 0.0, theta = 0.0, sigma = 0.0 }"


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
    job = open_job(_scenario(config, assignments or []), output, output_format, threads, quiet, priced=False)
    from spcli.calibration import run, views

    def announce(notes: Sequence[str]) -> None:
        job.announce(notes, notes)

    with job.running("calibrate") as progress:
        result = run.calibrate(job.scenario, progress=progress, market=job.market, on_read=announce)
    job.save(result, figure_format)
    job.announce(result.warnings, result.notes)
    show(output_format, result.tables()["parameters"], views.views(result))


def _scenario(config: Path, assignments: list[str]) -> "Scenario":
    """A scenario whose variance is about to be fitted need not state one."""
    try:
        return read_scenario(config, assignments)
    except InputError as error:
        if not any(problem.startswith(("model: missing", "model.variance: missing")) for problem in error.problems):
            raise
        scenario = read_scenario(config, [_STAND_IN, *assignments])
        if scenario.calibration is None or scenario.calibration.equity is None:
            raise
        return scenario
