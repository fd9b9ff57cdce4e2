"""`spcli greeks`."""

from typing import Annotated, Any

import typer

from spcli.cli.job import open_job, read_scenario
from spcli.cli.options import Config, Format, Formatted, Output, Quiet, Set, Threads


def greeks(
    config: Config,
    year: Annotated[
        int | None, typer.Option(metavar="N", help="An anniversary, counted from issue; today by default.")
    ] = None,
    fund: Annotated[
        float | None,
        typer.Option(metavar="AMOUNT", help="The fund then; by default today's with the payments in between."),
    ] = None,
    variance: Annotated[float | None, typer.Option(metavar="DECIMAL", help="The variance then; v0 by default.")] = None,
    rate: Annotated[float | None, typer.Option(metavar="DECIMAL", help="The rate factor then; x0 by default.")] = None,
    base: Annotated[
        float | None, typer.Option(metavar="AMOUNT", help="The benefit base then, for a contract with ratchets.")
    ] = None,
    before_decision: Annotated[
        bool, typer.Option("--before-decision", help="Before the year's surrender decision, not after its payments.")
    ] = False,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Delta, Gamma, vega, rho and curve sensitivities, today or at any anniversary and state."""
    job = open_job(read_scenario(config, assignments), output, output_format, threads, quiet)
    from spcli.studies import greeks as study
    from spcli.support.tables import from_rows, to_rows
    from spcli.support.views import View, beside, pick, with_error

    with job.running("greeks") as progress:
        result = study.greeks(
            job.scenario,
            year=year,
            fund=fund,
            variance=variance,
            rate=rate,
            base=base,
            before_decision=before_decision,
            progress=progress,
            market=job.market,
        )
    columns, first = result.columns, next(to_rows(result.columns))
    kinked = any(abs(row["delta"] - row["delta_left"]) > 1e-4 for row in to_rows(columns))
    formats = dict.fromkeys((job.scenario.contract.solve_for, "premium", "value"), ".7g")
    formats |= {"delta": ".6g", "gamma": ".3e"} | dict.fromkeys(("vega", "rho", "curve_parallel"), ".5g")
    shown = {name: beside(columns[name], columns[f"{name}_error"], form) for name, form in formats.items()}
    shown |= {"delta_left": beside(columns["delta_left"], columns["delta_error"])} if kinked else {}
    by_key: dict[int, dict[str, Any]] = {}
    for row in to_rows(result.key_rate_columns):
        line = by_key.setdefault(row["maturity"], {"maturity": row["maturity"]})
        line[row["surrender"]] = with_error(row["sensitivity"], row["error"], ".4g")
    state = ", ".join(
        f"{name} {first[name]:g}" for name in ("year", "fund", "base", "variance", "rate") if name in first
    )
    moment = "before the decision" if before_decision else "after the payments"
    views = [
        View(
            f"{job.scenario.name}: Greeks at {state}, {moment}",
            {**pick(columns, "surrender", "surrenders"), **shown},
            notes=[f"{name}: {unit}" for name, unit in study.UNITS.items()],
        ),
        View("Key rates: money for +1 basis point, by maturity in years", from_rows(by_key.values())),
    ]
    job.save(result)
    job.report(columns, views, result.warnings)
