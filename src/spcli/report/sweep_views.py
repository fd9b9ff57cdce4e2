"""A sweep as a pivoted console table and as a figure."""

from typing import TYPE_CHECKING, Any

from spcli.report.console import View, cell_text, money_format
from spcli.scenario.schema import Scenario
from spcli.studies.sweep import SweepResult
from spcli.support.tables import from_rows, row_count, to_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 60
MOST_COLUMNS = 9
MOST_LINES = 12


def _measure(scenario: Scenario, result: SweepResult) -> str:
    return "premium" if scenario.contract.premium is None and "contract.premium" not in result.columns else "net_value"


def sweep_views(scenario: Scenario, result: SweepResult) -> list[View]:
    """Surrender types run across; if there is only one, the last swept key does."""
    keys, measure = list(result.axes), _measure(scenario, result)
    shown = list(to_rows({name: column[: MOST_ROWS * MOST_COLUMNS] for name, column in result.columns.items()}))
    kinds = {row["surrender"] for row in shown}
    across = (
        keys.pop() if len(kinds) == 1 and len(keys) > 1 and len(result.axes[keys[-1]]) <= MOST_COLUMNS else "surrender"
    )
    money = money_format(scenario.contract.first_contribution / 100)
    pivot: dict[tuple[Any, ...], dict[str, Any]] = {}
    for row in shown:
        line = pivot.setdefault(tuple(row[key] for key in keys), {key: row[key] for key in keys})
        line[cell_text(row[across])] = row[measure] if row["status"] == "ok" else "failed"
    lines = list(pivot.values())[:MOST_ROWS]

    title = f"{scenario.name}: {measure.replace('_', ' ')}" + (
        f" of {kinds.pop()}, by {across}" if across != "surrender" else ""
    )
    errors = [name for name in ("pruning_bound", "error_estimate") if name in result.columns]
    notes = [f"Largest {name}: {result.columns[name].drop_null().to_numpy().max():.1e}" for name in errors]
    if len(lines) < len(pivot) or len(shown) < row_count(result.columns):
        notes.append(f"These are the first {len(lines)} rows; sweep.parquet has them all.")
    columns = from_rows(lines)
    views = [View(title, columns, {name: money for name in columns if name not in keys}, notes)]
    if result.failed_points:
        failures: dict[str, dict[str, Any]] = {}
        for row in to_rows({name: result.columns[name] for name in (*result.axes, "error")}):
            if row["error"] and len(failures) < 10:
                failures.setdefault(row["error"], row)
        views.append(
            View(f"{result.failed_points:,} points failed; the first of each cause", from_rows(failures.values()))
        )
    return views


def sweep_figure(scenario: Scenario, result: SweepResult) -> "Figure":
    """One key: a line for each surrender type. Two: a panel for each type, and a line for each value of the shorter."""
    from spcli.support.figures import line_style, literal, new_figure

    table, measure = result.table, _measure(scenario, result)
    along, *other = sorted(result.axes, key=lambda key: -len(result.axes[key]))
    panels = list(table.groupby("surrender", sort=False)) if other else [("", table)]
    figure, axes = new_figure(-(-len(panels) // 2), min(len(panels), 2), (4.8, 3.6))
    for panel in axes.flat[len(panels) :]:
        panel.remove()
    for panel, (kind, rows) in zip(axes.flat, panels, strict=False):
        lines = list(rows.groupby(other[0] if other else "surrender", sort=False))
        for index, (label, line) in enumerate(lines[:: -(-len(lines) // MOST_LINES)]):
            numeric = line[along].dtype.kind in "if"
            ordered = line.sort_values(along) if numeric else line
            places = ordered[along] if numeric else ordered[along].map(literal)
            panel.plot(
                places,
                ordered[measure],
                label=literal(cell_text(label)),
                markevery=max(1, len(line) // 20),
                **line_style(index),
            )
            if numeric and 0 < 100 * line[along].min() <= line[along].max():
                panel.set_xscale("log")
        unit = "Fair premium (money a year)" if measure == "premium" else "Net value (money)"
        panel.set(xlabel=along, ylabel=unit, title=str(kind))
        panel.ticklabel_format(axis="y", useOffset=False)
    axes.flat[0].legend(title=other[0] if other else "Surrender type", fontsize="small", title_fontsize="small")
    figure.suptitle(literal(scenario.name))
    return figure
