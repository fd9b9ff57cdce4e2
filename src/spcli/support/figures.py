"""What every figure shares. Lines differ by dash and marker as well as colour, so they read in grey."""

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, BinaryIO

import matplotlib as mpl
from matplotlib.figure import Figure

_COLOURS = ("#1b3a6b", "#c8571b", "#3d8f6b", "#8a4f9e", "#555555", "#b8962e", "#3a9bc7")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "osD^v*PX<"
HATCHES = ("", "////", "....", "xxxx")


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.2, 3.4), **sharing: Any
) -> tuple[Figure, Any]:
    """A figure outside pyplot, so it needs no screen; the axes come as a (rows, columns) array."""
    figure = Figure(figsize=(max(size[0] * columns, 6.0), size[1] * rows + 0.5), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.12, h_pad=0.08)  # type: ignore[union-attr, call-arg]
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for panel in axes.flat:
        panel.grid(color="#dddddd", linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def line_style(index: int) -> dict[str, Any]:
    colour, dash, marker = (
        next(itertools.islice(itertools.cycle(kind), index, None)) for kind in (_COLOURS, _DASHES, _MARKERS)
    )
    return {"color": colour, "linestyle": dash, "marker": marker, "markersize": 4, "linewidth": 1.4}


def literal(text: object) -> str:
    """Users' text, which matplotlib would read as mathematics between dollar signs."""
    return "".join(c for c in str(text) if c.isprintable()).replace("$", r"\$")


def save_figure(figure: Figure, target: Path | BinaryIO, extension: str) -> None:
    """The same figure always gives the same bytes."""
    with mpl.rc_context({"svg.hashsalt": "spcli"}):
        figure.savefig(target, format=extension, dpi=150, metadata={"Date": None} if extension == "svg" else None)


def figure_writer(figure: Figure) -> Callable[[Path], None]:
    return lambda path: save_figure(figure, path, path.suffix[1:])
