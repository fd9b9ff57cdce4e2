"""`spcli price`."""

from typing import TYPE_CHECKING

from spcli.cli.job import open_job, read_scenario
from spcli.cli.options import Config, Format, Formatted, Output, Quiet, Set, Threads

if TYPE_CHECKING:
    from spcli.pricing import PriceResult
    from spcli.report.console import View
    from spcli.scenario.schema import Scenario


def price(
    config: Config,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Find the fair premium of each surrender type, or value the contract at a given premium."""
    job = open_job(read_scenario(config, assignments), output, output_format, threads, quiet)
    from spcli import pricing

    with job.running() as progress:
        result = pricing.price(job.scenario, progress=progress, market=job.market)
    job.write(tables := result.tables())
    job.report(tables["premiums"], _views(job.scenario, result), result.warnings)


def _views(scenario: "Scenario", result: "PriceResult") -> list["View"]:
    from spcli.report.console import View, money_format, pick
    from spcli.support.tables import from_rows

    premiums = result.tables()["premiums"]
    solved = scenario.contract.premium is None
    subject = "premium" if solved else "net value"
    if "pruning_bound" in premiums:
        note = (
            f"pruning_bound is a worst case for the {subject}'s pruning error. It does not cover the time step;\n"
            'numerics.engine = "spectral" gives the continuous-time value.'
        )
    else:
        note = f"error_estimate is the {subject}'s estimated distance from its continuous-time value."
    money = money_format(scenario.contract.first_contribution / 100)
    full = from_rows(row for row in result.recursions if row["stage"] == "full")
    errors = ("pruning_bound", "error_estimate")
    work = (
        ("modes", "variance_nodes", "rate_nodes") if "modes" in full else ("steps_per_year", "max_nodes", "max_knots")
    )
    return [
        View(
            f"{scenario.name}: {'fair yearly premiums' if solved else 'values at the given premium'}",
            pick(premiums, "surrender", "premium", "surrender_option", "net_value", "delta", *errors),
            dict.fromkeys(("premium", "surrender_option", "net_value"), money)
            | dict.fromkeys(errors, ".1e")
            | {"delta": ".6f"},
            [note],
        ),
        View(
            "Full recursions",
            pick(full, "surrender", "premium", "net_value", *work, "wall_seconds"),
            {"premium": money, "net_value": money, "wall_seconds": ".2f"},
        ),
    ]
