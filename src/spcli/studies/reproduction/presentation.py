"""A reproduction in the paper's shape: as console tables, and as one self-contained HTML page."""

import itertools
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from html import escape
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from spcli.studies.reproduction.contents import TITLES
from spcli.support.machine import available_cores
from spcli.support.tables import from_rows, to_rows
from spcli.support.views import View, cell_text
from spcli.version import __version__

if TYPE_CHECKING:
    from spcli.studies.reproduction.comparison import Reproduction

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
h2 { font-size: 1.1rem; margin-top: 2.2rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.12rem 0.7rem; text-align: right; white-space: nowrap; }
th { border-bottom: 1.5px solid #1c1c1c; }
th:first-child, td:first-child, .line { text-align: left; }
tr.difference td { color: #555; border-bottom: 1px solid #ddd; }
tr td.fail, p.fail { color: #a40000; font-weight: bold; }
.note { color: #555; font-size: 0.9rem; margin: 0.3rem 0; }
.wide { overflow-x: auto; }
img { max-width: 100%; max-height: 36rem; }
"""


def verdict(result: "Reproduction") -> str:
    passed, failed, shown = map(result.count, ("pass", "fail", "shown"))
    repeats = sum(map(bool, result.columns["repeats"]))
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


def reproduction_views(result: "Reproduction") -> list[View]:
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


def _html_table(view: View) -> str:
    def cell(tag: str, name: str, text: str) -> str:
        look = "line" if name == "" else "fail" if text.endswith("FAIL") else ""
        return f'<{tag} class="{look}">{escape(text)}</{tag}>'

    head = "".join(cell("th", name, name) for name in view.columns)
    body = "".join(
        f'<tr class="{row.get("", "")}">'
        + "".join(cell("td", name, cell_text(value, ".1f")) for name, value in row.items())
        + "</tr>\n"
        for row in to_rows(view.columns)
    )
    notes = "".join(f'<p class="note">{escape(note)}</p>' for note in view.notes)
    return f'<h2>{escape(view.title)}</h2>\n<div class="wide"><table><tr>{head}</tr>\n{body}</table></div>{notes}\n'


def html_report(result: "Reproduction") -> str:
    versions = {"spcli": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in ("numpy", "numba", "pyarrow", "matplotlib")}
    versions["machine"] = f"{platform.system()} {platform.machine()}, {available_cores()} cores"
    closing = [
        View(
            "Timings",
            {"item": list(result.run_seconds), "seconds": list(result.run_seconds.values())},
            notes=[f"Runs are shared, done side by side and kept for later; this call took {result.seconds:.0f} s."],
        ),
        View("Versions", {"item": list(versions), "version": list(versions.values())}),
    ]
    figures = "".join(
        f'<h2>{_heading(name)}</h2>\n<img alt="{TITLES[name]}" src="data:image/png;base64,{figure["png"]}">\n'
        for name, figure in result.figures.items()
    )
    return (
        f'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width">\n'
        f"<title>spcli: reproduction</title>\n<style>{_STYLE}</style>\n"
        "<h1>Molent and Gaudenzi (2026), reproduced</h1>\n"
        "<p><i>Adaptive singular-point method for pricing and hedging surrenderable equity-linked contracts</i>, "
        f"computed by spcli on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC. "
        "A difference is computed less published.</p>\n"
        f'<p class="{"" if result.passed else "fail"}"><b>{verdict(result)}</b></p>\n'
        + "".join(f"<p>{escape(remark)}</p>\n" for remark in (*result.remarks, *result.warnings))
        + "".join(map(_html_table, reproduction_views(result)))
        + figures
        + "".join(map(_html_table, closing))
        + "</html>\n"
    )
