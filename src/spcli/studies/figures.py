"""Figures of the surrender and hedging studies."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from spcli.studies.regions import CrossSection
from spcli.support.arrays import Floats
from spcli.support.figures import HATCHES, line_style, new_figure
from spcli.support.tables import Columns, to_rows

_CONTINUE, _SURRENDER = "#e3eef8", "#eda56a"
_FACTOR_LABELS = {"variance": "Variance v (a year)", "rate": "Rate factor x (a year)"}


def regions_figure(sections: Sequence[CrossSection], year: float) -> Figure:
    kinds = list(dict.fromkeys(section.surrender for section in sections))
    figure, axes = new_figure(2, len(kinds), (3.7, 3.1), sharey=True)
    for section in sections:
        panel = axes[int(section.factor == "rate"), kinds.index(section.surrender)]
        levels, advantage = section.levels, section.advantage
        if len(levels) == 1:
            panel.set_xticks(levels)
            levels, advantage = levels[0] + np.array([-0.005, 0.005]), np.repeat(advantage, 2, axis=1)
        else:
            advantage = np.ma.masked_array(advantage, np.tile(~section.resolved, (len(advantage), 1)))
            panel.xaxis.set_major_locator(MaxNLocator(5))
        panel.contourf(
            levels, section.funds, advantage, [-1e300, 0, 1e300], colors=[_CONTINUE, _SURRENDER], hatches=["", "..."]
        )
        if advantage.min() < 0 < advantage.max():
            panel.contour(levels, section.funds, advantage, [0], colors="black", linewidths=1.3)
        panel.axhline(section.guarantee, color="#444444", linestyle="--", linewidth=1)
        panel.set(
            yscale="log", ylim=section.funds[[0, -1]], xlabel=_FACTOR_LABELS[section.factor], title=section.surrender
        )
        panel.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        panel.yaxis.set_major_formatter(FuncFormatter(lambda fund, _: f"{fund:,.10g}"))
    for panel in axes[:, 0]:
        panel.set_ylabel("Fund before the decision (money)")
    keys = [
        Patch(facecolor=_CONTINUE, edgecolor="grey", label="Continue"),
        Patch(facecolor=_SURRENDER, hatch="...", label="Surrender"),
        Line2D([], [], color="#444444", linestyle="--", label="Surrender guarantee"),
    ]
    if not all(section.resolved.all() for section in sections):
        keys.append(Patch(facecolor="white", edgecolor="grey", label="Poorly resolved"))
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
    figure.suptitle(f"Exercise regions at year {year:g}, the other factor as today")
    return figure


def timing_figure(timing: Columns) -> Figure:
    figure, axes = new_figure(size=(8.5, 3.8))
    panel, rows = axes[0, 0], [row for row in to_rows(timing) if row["surrender"] != "NS"]
    kinds = list(dict.fromkeys(row["surrender"] for row in rows))
    for index, kind in enumerate(kinds):
        years, shares, widths = np.array(
            [
                (row["year"], 100 * row["probability"], 100 * row["probability_half_width"])
                for row in rows
                if row["surrender"] == kind
            ]
        ).T
        places = years + 0.84 * ((index + 0.5) / len(kinds) - 0.5)
        look = {
            "color": ("#1b3a6b", "#eda56a", "#e3eef8")[index],
            "hatch": HATCHES[index],
            "edgecolor": "black",
            "linewidth": 0.5,
        }
        panel.bar(places, shares, 0.84 / len(kinds), yerr=widths, label=kind, error_kw={"linewidth": 0.8}, **look)
    panel.set(xlabel="Policy year", ylabel="Probability (% of today's policies)")
    panel.xaxis.set_major_locator(MaxNLocator(20, integer=True))
    panel.margins(x=0.01)
    panel.legend(title="Surrender type")
    figure.suptitle("First optimal surrender under the risk-neutral measure, with 95% intervals")
    return figure


def hedge_figure(by_type: Mapping[str, Floats], strategies: Sequence[str], year: int) -> Figure:
    count = len(by_type)
    figure, axes = new_figure(-(-count // 2), min(count, 2), (4.8, 3.4))
    for panel in axes.flat[count:]:
        panel.remove()
    for panel, (kind, errors) in zip(axes.flat, by_type.items(), strict=False):
        low, high = np.quantile(errors, [0.001, 0.998])
        edges = np.linspace(low - 1e-9, high + 1e-9, 90)
        for index, (strategy, error) in enumerate(zip(strategies, errors, strict=True)):
            density = np.histogram(error, edges)[0] / len(error) / (edges[1] - edges[0])
            label = f"{strategy}, RMSE {np.sqrt(np.mean(error**2)):.3g}"
            panel.plot(
                (edges[1:] + edges[:-1]) / 2,
                np.where(density > 0, density, np.nan),
                label=label,
                markevery=9,
                **line_style(index),
            )
        panel.set(yscale="log", xlabel="Hedge less liability (money)", ylabel="Density (per unit of money)", title=kind)
        panel.set_ylim(top=40 * panel.get_ylim()[1])
        panel.legend(fontsize="small", loc="upper left")
    figure.suptitle(f"Errors of static hedges held from year {year} to year {year + 1}")
    return figure
