"""`spcli hedge`."""

from spcli.cli.job import open_job, read_scenario
from spcli.cli.options import Config, FigureFormat, Figures, Format, Formatted, Output, Quiet, Set, Threads


def hedge(
    config: Config,
    figure_format: Figures = FigureFormat.png,
    output: Output = None,
    assignments: Set = None,
    output_format: Formatted = Format.table,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Compare one-year static hedges: Black-Scholes Delta, model Delta, and stock, call and bond."""
    job = open_job(read_scenario(config, assignments), output, output_format, threads, quiet)
    from spcli.studies import hedging
    from spcli.support.views import View, beside, money_format, pick

    with job.running("hedge") as progress:
        result = hedging.hedge(job.scenario, progress=progress, market=job.market)
    columns, settings, state = result.columns, job.scenario.hedge, result.state
    money = money_format(job.scenario.contract.first_contribution / 100, 3)
    measures = {
        "rmse": "rmse_standard_error",
        "left_tail_mean": "left_tail_standard_error",
        "mean_discounted_error": "mean_standard_error",
    }
    named = dict(pick(columns, "surrender", "strategy"))
    errors = named | {name: beside(columns[name], columns[error], money) for name, error in measures.items()}
    views = [
        View(
            f"{job.scenario.name}: hedging errors from year {result.year} to {result.year + 1}, with standard errors",
            errors,
            notes=[
                f"Hedge less {settings.liability} liability, from fund {state.fund:g}, variance {state.variance:g} and "
                f"rate factor {state.rate:g}; equity premium {settings.equity_premium:.1%}.",
                "The left tail is the worst 1%.",
            ],
        ),
        View(
            "Holdings",
            named | {name: beside(columns[name], columns[f"{name}_error"], money) for name in hedging.POSITIONS},
            notes=[
                f"Units of a stock at 100, of its {settings.call_maturity}-year call struck at "
                f"{100 * settings.call_strike:g}, and of a {settings.bond_maturity:g}-year bond of face 100.",
                "Cash and liability are in money.",
            ],
        ),
    ]
    job.save(result, figure_format)
    job.report(result.tables()["hedging"], views, result.warnings)
