"""Figures drawn from stored columns."""

import io
import warnings
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from spcli.support.arrays import Floats
from spcli.support.figures import HATCHES, line_style, literal, new_figure, save_figure
from spcli.support.pages import Picture
from spcli.support.tables import Columns

OUTGO = ("deaths", "lapses", "surrenders", "maturities", "withdrawals", "expenses")
ALLOWANCES = ("sampling_allowance", "time_step_allowance", "scheme_allowance")
VOLATILITY_UNITS = {False: (100, "volatility points"), True: (10_000, "basis points")}
"""By whether they are normal volatilities of rates."""
_MOST_BARS, _LONGEST_LABEL = 40, 32
_AMOUNTS = FuncFormatter(lambda amount, _: f"{amount:z,.10g}")


def _picture(title: str, figure: Figure, extension: str = "svg") -> Picture:
    stream = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks stands in the table too
        save_figure(figure, stream, extension)
    return Picture(title, extension, stream.getvalue())


def _numbers(values: Any) -> Floats:
    return np.array(values, float)


def cashflow_chart(by_type: dict[str, Columns]) -> Picture:
    across = min(len(by_type), 2)
    figure, axes = new_figure(-(-len(by_type) // across), across, size=(8.0 / across, 2.7), sharey=True)
    paid = [name for name in OUTGO if any(any(flows.get(name, ())) for flows in by_type.values())]
    for panel, (kind, flows) in zip(axes.flat, by_type.items(), strict=False):
        years, top = flows["year"], np.zeros(len(flows["year"]))
        for name in paid:
            index, amounts = OUTGO.index(name), _numbers(flows[name])
            look = {"color": line_style(index)["color"], "hatch": HATCHES[index % len(HATCHES)], "edgecolor": "white"}
            panel.bar(years, amounts, bottom=top, label=name, linewidth=0, **look)
            top = top + amounts
        panel.bar(years, -_numbers(flows["premiums"]), label="premiums", color="#bbbbbb")
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set(xlabel="year from today", title="" if kind == "all" else literal(kind))
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.yaxis.set_major_formatter(_AMOUNTS)
    for panel in axes.flat[len(by_type) :]:
        panel.remove()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return _picture("Expected outgo above the line, and premiums below it; not discounted", figure)


def stress_chart(stresses: Columns, column: str) -> Picture:
    amounts = _numbers(stresses[column])
    rows = np.argsort(-np.abs(amounts), kind="stable")[:_MOST_BARS]
    rows = rows[np.argsort(amounts[rows], kind="stable")]
    figure, axes = new_figure(size=(8.0, 0.5 + 0.24 * len(rows)))
    panel = axes[0, 0]
    panel.barh(range(len(rows)), amounts[rows], color=[line_style(int(amounts[row] > 0))["color"] for row in rows])
    panel.set_yticks(range(len(rows)), [literal(stresses["stress"][row][:_LONGEST_LABEL]) for row in rows])
    panel.axvline(0, color="black", linewidth=0.8)
    panel.xaxis.set_major_locator(MaxNLocator(5))
    panel.xaxis.set_major_formatter(_AMOUNTS)
    panel.set(xlabel=column, ylim=(-0.6, len(rows) - 0.4))
    largest = f", for the {_MOST_BARS} largest" * (len(amounts) > _MOST_BARS)
    return _picture(f"The {column} under each stress{largest}", figure)


def fit_chart(by_market: dict[str, Columns]) -> Picture:
    """A bitmap, whose size does not grow with the quotes."""
    figure, axes = new_figure(1, len(by_market), size=(8.0 / len(by_market), 2.6))
    for panel, (market, quotes) in zip(axes.flat, by_market.items(), strict=True):
        scale, unit = VOLATILITY_UNITS[market == "rate"]
        errors = scale * (_numbers(quotes["model_vol"]) - _numbers(quotes["market_vol"]))
        panel.plot(quotes["expiry"], errors, alpha=0.6, **line_style(0) | {"linestyle": "", "markersize": 3})
        panel.axhline(0, color="black", linewidth=0.8)
        panel.set(xlabel="expiry, years", ylabel=unit, title=literal(market))
    return _picture("Model less market volatility, for each quote used", figure, "png")


def validation_chart(checks: Columns) -> Picture:
    gaps = _numbers(checks["estimate"]) - _numbers(checks["engine_value"])
    allowed = sum(np.nan_to_num(_numbers(checks[name])) for name in ALLOWANCES)
    shares = np.divide(gaps, allowed, out=np.zeros(len(gaps)), where=np.asarray(allowed) > 0)
    figure, axes = new_figure(size=(8.0, 0.5 + 0.22 * len(gaps)))
    panel, passed = axes[0, 0], np.array(checks["passed"], bool)
    panel.axvspan(-1, 1, color="#e4efe9")
    panel.axvline(0, color="black", linewidth=0.8)
    panel.plot(shares[passed], np.flatnonzero(passed), "o", color=line_style(0)["color"])
    panel.plot(shares[~passed], np.flatnonzero(~passed), "X", color="#a40000")
    names = [literal(f"{kind} {check}") for kind, check in zip(checks["surrender"], checks["check"], strict=True)]
    panel.set_yticks(range(len(gaps)), names)
    panel.set(xlabel="estimate less the engine's value, in allowances", ylim=(len(gaps) - 0.5, -0.5))
    return _picture("Each check against its allowance; a bound may lie outside the band on its own side", figure)
