"""A sweep as a pivoted console table."""

from typing import Any

from spcli.report.console import View, cell_text, money_format
from spcli.scenario.schema import Scenario
from spcli.studies.sweep import SweepResult
from spcli.support.tables import from_rows, row_count, to_rows
from spcli.support.views import with_error

MOST_ROWS = 60
MOST_COLUMNS = 9


def sweep_views(scenario: Scenario, result: SweepResult) -> list[View]:
    """Surrender types run across; if there is only one, the last swept key does."""
    keys, measure = list(result.axes), result.measure
    shown = list(to_rows({name: column[: MOST_ROWS * MOST_COLUMNS] for name, column in result.columns.items()}))
    kinds = {row["surrender"] for row in shown}
    across = (
        keys.pop() if len(kinds) == 1 and len(keys) > 1 and len(result.axes[keys[-1]]) <= MOST_COLUMNS else "surrender"
    )
    is_money = measure in ("premium", "net_value")
    digits = money_format(scenario.contract.first_contribution / 100) if is_money else ".6f"
    pivot: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in shown:
        line = pivot.setdefault(tuple(row[key] for key in keys), {key: row[key] for key in keys})
        error = row.get("error_estimate") or row.get("time_step_error")
        line[cell_text(row[across])] = with_error(row[measure], error, digits) if row["status"] == "ok" else "failed"
    lines = list(pivot.values())[:MOST_ROWS]

    title = f"{scenario.name}: {measure.replace('_', ' ')}" + (
        f" of {kinds.pop()}, by {across}" if across != "surrender" else ""
    )
    notes = []
    if len(lines) < len(pivot) or len(shown) < row_count(result.columns):
        notes.append(f"These are the first {len(lines)} rows; sweep.parquet has them all.")
    columns = from_rows(lines)
    views = [View(title, columns, notes=notes)]
    if result.failed_points:
        failures: dict[str, dict[str, Any]] = {}
        for row in to_rows({name: result.columns[name] for name in (*result.axes, "error")}):
            if row["error"] and len(failures) < 10:
                failures.setdefault(row["error"], row)
        views.append(
            View(f"{result.failed_points:,} points failed; the first of each cause", from_rows(failures.values()))
        )
    return views
