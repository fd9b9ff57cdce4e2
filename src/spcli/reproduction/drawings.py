"""The paper's four figures, from the runs that its tables use."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from spcli.reproduction import cells
from spcli.reproduction.runs import Run, encoded, priced

Results = Callable[[Run], Any]


class Drawing(NamedTuple):
    needs: tuple[Run, ...]
    draw: Callable[[Results], Mapping[str, str] | None]
    """The figure by file extension, in base64."""


def _cost_and_accuracy(results: Results) -> Mapping[str, str]:
    from spcli.support.figures import line_style, new_figure

    figure, axes = new_figure(size=(7, 4))
    panel, truth = axes[0, 0], results(cells.CONTINUOUS)
    for index, method in enumerate(cells.METHODS):
        by_steps = [[results(run) for run in cells.lattices(method, steps)] for steps in cells.STEPS]
        points = [(cells.seconds(*found), cells.distance("premium", truth, *found)) for found in by_steps]
        panel.loglog(*np.transpose(points), label=method.capitalize(), **line_style(index))
        for steps, point in zip(cells.STEPS, points, strict=True):
            panel.annotate(str(steps), point, xytext=(4, 4), textcoords="offset points", fontsize="small")
    panel.set(xlabel="Wall time (seconds)", ylabel="Error of the NS premium (money a year)")
    panel.legend(title="Labels: steps a year", loc="lower left")
    figure.suptitle("Cost and accuracy, against the continuous-time premium")
    return encoded(figure)


def _correlations(results: Results) -> Mapping[str, str]:
    from spcli.support.figures import line_style, new_figure

    figure, axes = new_figure(1, 3, (3.5, 3.1))
    baseline = results(priced({}))["NS"]["premium"]
    for panel, (name, values) in zip(axes.flat, cells.CORRELATIONS.items(), strict=True):
        changes = [results(run)["NS"]["premium"] - baseline for run in cells.correlation_runs(name)]
        panel.plot(values, changes, **line_style(0))
        slope = np.polyfit(values, changes, 1)[0]
        panel.set(xlabel=f"{name.replace('_', '-').capitalize()} correlation", title=f"Slope {slope:.3f}")
    axes[0, 0].set_ylabel("Change of premium (money a year)")
    figure.suptitle("The NS premium against each correlation")
    return encoded(figure)


_GRIDS = tuple(run for method in cells.METHODS for steps in cells.STEPS for run in cells.lattices(method, steps))
_SWEEPS = tuple(run for name in cells.CORRELATIONS for run in cells.correlation_runs(name))

DRAWINGS = {
    "figure1": Drawing((cells.CONTINUOUS, *_GRIDS), _cost_and_accuracy),
    "figure2": Drawing((priced({}), *_SWEEPS), _correlations),
    "figure3": Drawing((cells.SURRENDERED,), lambda results: results(cells.SURRENDERED).get("figure3")),
    "figure4": Drawing((cells.SURRENDERED,), lambda results: results(cells.SURRENDERED).get("figure4")),
}
