"""`spcli validate`."""

import typer

from spcli.cli.job import open_job, read_scenario
from spcli.cli.options import Config, Format, Formatted, Output, Quiet, Set, Threads
from spcli.cli.terminal import say

_VERDICTS = {
    "pass": "Verdict: pass.",
    "fail": "Verdict: FAIL. A simulated figure is further from the engine's than the allowances add up to.",
    "inconclusive": "Verdict: INCONCLUSIVE. There are too few paths to tell; raise validation.paths.",
}


def validate(
    config: Config,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Check the engine against independent Monte Carlo estimates and bounds."""
    job = open_job(read_scenario(config, assignments), output, output_format, threads, quiet)
    from spcli.report.console import View, money_format
    from spcli.studies import validation

    with job.running("validate") as progress:
        result = validation.validate(job.scenario, progress=progress, market=job.market)
    columns, settings = result.columns(), job.scenario.validation
    headings = {
        **{name: name for name in ("surrender", "check", "engine_value", "estimate")},
        "standard_error": "std_error",
        "sampling_allowance": "sampling",
        "time_step_allowance": "time_step",
        "scheme_allowance": "scheme",
        "status": "status",
    }
    money = money_format(min(job.scenario.contract.first_contribution / 100, 1))
    view = View(
        f"{job.scenario.name}: {'fair premiums' if job.scenario.contract.premium is None else 'net values'} against "
        f"{settings.paths:,} paths ({settings.scheme}, {result.steps_per_year} steps a year, seed {settings.seed})",
        {heading: columns[name] for name, heading in headings.items()},
        dict.fromkeys(headings.values(), money),
        [
            "Allowed: sampling + time_step (the engine's estimated error) + scheme (the estimate's own bias).",
            "lsmc is a lower estimate and may fall short by any amount; dual-upper-bound may exceed by any amount.",
            f"The simulation took {result.simulation_seconds:.0f} s. {_VERDICTS[result.status]}",
        ],
    )
    job.save(result)
    job.report(columns, [view], result.warnings)
    if not result.passed:
        say(_VERDICTS[result.status])
        raise typer.Exit(1)
