"""`spcli surrender`."""

from typing import Annotated

import typer

from spcli.cli.job import open_job, read_scenario
from spcli.cli.options import Config, FigureFormat, Figures, Format, Formatted, Output, Quiet, Set, Threads


def surrender(
    config: Config,
    year: Annotated[
        int | None, typer.Option(metavar="N", help="The anniversary to draw; halfway to maturity by default.")
    ] = None,
    figure_format: Figures = FigureFormat.png,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Exercise boundaries and regions, the timing of surrender, and how policies end."""
    job = open_job(read_scenario(config, assignments), output, output_format, threads, quiet)
    from spcli.report.console import View
    from spcli.studies import surrender as study
    from spcli.support.tables import to_rows

    with job.running("surrender") as progress:
        result = study.surrender(job.scenario, year=year, progress=progress, market=job.market)
    outcomes, warnings = result.outcome_columns, list(result.warnings)
    if not result.sections:
        warnings.append("this contract offers no surrender by choice, so there are no boundaries and no figures")

    def intervals(name: str, times: float) -> list[str]:
        pairs = ((row[name], row[f"{name}_half_width"]) for row in to_rows(outcomes))
        return ["" if mean is None else f"{times * mean:6.2f} ± {times * width:.2f}" for mean, width in pairs]

    shares = ["p_surrender", "p_death", "p_maturity", *["p_lapse"] * any(outcomes["p_lapse"])]
    view = View(
        f"{job.scenario.name}: how policies end under optimal surrender",
        {"surrender": outcomes["surrender"]}
        | {f"{name} (%)": intervals(name, 100) for name in shares}
        | {"mean_surrender_year": intervals("mean_surrender_year", 1)},
        notes=[
            f"95% intervals from {job.scenario.validation.paths:,} risk-neutral paths; not a forecast of behaviour."
        ],
    )
    job.save(result, figure_format)
    job.report(outcomes, [view], warnings)
