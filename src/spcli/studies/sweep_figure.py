"""A sweep as a figure."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from spcli.support.figures import line_style, literal, new_figure
from spcli.support.views import cell_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MOST_LINES = 12
_UNITS = {"premium": "Fair premium (money a year)", "net_value": "Net value (money)"}


def sweep_figure(name: str, table: "pd.DataFrame", swept: Mapping[str, list[Any]], measure: str) -> "Figure":
    """One key: a line for each surrender type. Two: a panel for each type, and a line for each value of the shorter."""
    along, *other = sorted(swept, key=lambda key: -len(swept[key]))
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
        unit = _UNITS.get(measure, f"Fair {measure.replace('_', ' ')}")
        panel.set(xlabel=along, ylabel=unit, title=str(kind))
        panel.ticklabel_format(axis="y", useOffset=False)
    axes.flat[0].legend(title=other[0] if other else "Surrender type", fontsize="small", title_fontsize="small")
    figure.suptitle(literal(name))
    return figure
