"""A reproduction in the paper's shape: as console tables, and as one self-contained HTML page."""

import base64
import itertools
import platform
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, Protocol

from spcli.reproduction.contents import TITLES
from spcli.storage.stale_pages import REPRODUCTION_TITLE
from spcli.support.machine import available_cores
from spcli.support.tables import from_rows
from spcli.support.views import View, cell_text
from spcli.version import __version__


class Compared(Protocol):
    """What is shown of a `Reproduction`."""

    @property
    def rows(self) -> Sequence[Mapping[str, Any]]: ...

    @property
    def passed(self) -> bool: ...

    def count(self, status: str) -> int: ...


def verdict(result: Compared) -> str:
    passed, failed, shown = map(result.count, ("pass", "fail", "shown"))
    repeats = sum(bool(row.get("repeats")) for row in result.rows if row["table"] != "table1")
    uncounted = f" Not counted: {repeats} that the paper prints again." if repeats else ""
    return f"{passed} figures pass, {failed} fail, and {shown} are shown without a check.{uncounted}"


def _heading(name: str) -> str:
    return f"{name[:-1].capitalize()} {name[-1]}. {TITLES[name]}"


def _texts(cell: Mapping[str, Any]) -> dict[str, str]:
    """The computed figure is written as the paper writes its own."""
    printed = cell["text"]
    like = ".3e" if "e" in printed or printed == "0" else f".{len(printed.partition('.')[2])}f"
    difference = cell_text(cell["difference"], "+.1e") if cell["difference"] else cell_text(cell["difference"])
    return {
        "published": printed,
        "computed": cell_text(cell["computed"], "g" if cell["table"] == "table1" else like),
        "difference": f"{difference} {'FAIL' if cell['status'] == 'fail' else cell['status']}",
    }


def reproduction_views(result: Compared) -> list[View]:
    views = []
    for (name, panel), group in itertools.groupby(result.rows, key=lambda cell: (cell["table"], cell["panel"])):
        cells = list(group)
        title = _heading(name) + (f": panel {panel}" if len(panel) == 1 else f": {panel.lower()}" if panel else "")
        notes = [
            f"{status}: {reason}"
            for status, reason in dict.fromkeys((c["status"], c["reason"]) for c in cells)
            if reason
        ]
        lines: dict[tuple[str, str], dict[str, str]] = {}
        for cell in cells:
            for line, text in _texts(cell).items():
                first = {" ": cell["row"] if line == "published" else "", "": line}
                lines.setdefault((cell["row"], line), first)[cell["column"]] = text
        # A table of one column reads better with the three figures side by side.
        narrow = len({cell["column"] for cell in cells}) == 1
        rows = [{cells[0]["column"]: cell["row"], **_texts(cell)} for cell in cells] if narrow else list(lines.values())
        views.append(View(title, from_rows(rows), notes=notes))
    return views


def html_report(
    result: Compared,
    drawn: Mapping[str, Mapping[str, str]],
    run_seconds: Mapping[str, float],
    seconds: float,
    notes: Sequence[str],
) -> str:
    from spcli.support.pages import Picture, Section, render_page

    versions = {"spcli": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in ("numpy", "numba", "pyarrow", "matplotlib")}
    versions["machine"] = f"{platform.system()} {platform.machine()}, {available_cores()} cores"
    run = [
        View(
            "Timings",
            {"item": list(run_seconds), "seconds": list(run_seconds.values())},
            {"seconds": ".1f"},
            [f"Runs are shared, done side by side and kept for later; this call took {seconds:.0f} s."],
        ),
        View("Versions", {"item": list(versions), "version": list(versions.values())}),
    ]
    figures = [Picture(_heading(name), "png", base64.b64decode(each["png"])) for name, each in drawn.items()]
    opening = [
        "Adaptive singular-point method for pricing and hedging surrenderable equity-linked contracts, computed by "
        f"spcli on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC. A difference is computed less published.",
        *[verdict(result)] * result.passed,
        *notes,
    ]
    sections = [Section("Tables", reproduction_views(result)), Section("Figures", figures), Section("This run", run)]
    alarms = [] if result.passed else [verdict(result)]
    return render_page(REPRODUCTION_TITLE, opening, alarms, [section for section in sections if section.items])
