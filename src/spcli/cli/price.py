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

    with job.running("price") as progress:
        result = pricing.price(job.scenario, progress=progress, market=job.market)
    job.save(result)
    job.report(result.tables()["premiums"], _views(job.scenario, result), result.warnings)


def _views(scenario: "Scenario", result: "PriceResult") -> list["View"]:
    from spcli.report.console import View, money_format, pick
    from spcli.support.tables import from_rows

    premiums = result.tables()["premiums"]
    unknown = scenario.contract.solve_for
    subject = "net value" if unknown == "premium" and scenario.contract.premium is not None else unknown
    title = {"premium": "fair yearly premiums", "net value": "values at the given premium"}.get(
        subject, f"fair {unknown}"
    )
    answer = () if unknown == "premium" else (unknown,)
    if "pruning_bound" in premiums:
        note = (
            f"time_step_error is the {subject} less its estimated continuous-time value.\n"
            "pruning_bound is a proved worst case for pruning alone; it does not cover the time step."
        )
    else:
        note = f"error_estimate is the {subject}'s estimated distance from its continuous-time value."
    money = money_format(scenario.contract.first_contribution / 100)
    full = from_rows(row for row in result.recursions if row["stage"] != "rough")
    errors = ("pruning_bound", "error_estimate")
    columns = [*answer, "premium", "surrender_option", "surrender_option_error", "net_value", "delta", "delta_error"]
    place = columns.index(subject.replace(" ", "_")) + 1
    columns[place:place] = "time_step_error", *errors
    work = (
        ("modes", "variance_nodes", "rate_nodes") if "modes" in full else ("steps_per_year", "max_nodes", "max_knots")
    )
    return [
        View(
            f"{scenario.name}: {title}",
            pick(premiums, "surrender", *columns),
            dict.fromkeys(("premium", "surrender_option", "net_value"), money)
            | dict.fromkeys((*errors, "surrender_option_error", "delta_error"), ".1e")
            | {"time_step_error": "+.1e"}
            | dict.fromkeys(answer, ".7f")
            | {"delta": ".6f"},
            note.splitlines(),
        ),
        View(
            "Full recursions, by the terms that they tried",
            pick(full, "surrender", *answer, "premium", *work, "wall_seconds"),
            {"premium": money, "wall_seconds": ".2f"} | dict.fromkeys(answer, ".7f"),
        ),
    ]
