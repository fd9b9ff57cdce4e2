"""Results as console tables, JSON or CSV. Users' text is never read as markup, a control code or a formula."""

import csv
import json
from collections.abc import Sequence
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from spcli.errors import one_line
from spcli.support.tables import Columns, to_rows
from spcli.support.views import View, cell_text, money_format, pick

__all__ = ["View", "cell_text", "money_format", "pick", "plain", "print_views", "write_csv", "write_json"]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def plain(text: object, style: str = "") -> Text:
    return Text(one_line(text), style)


def print_views(views: Sequence[View], stream: TextIO) -> None:
    console = Console(file=stream, highlight=False, emoji=False, force_terminal=stream.isatty())
    for view in views:
        rows = list(to_rows(view.columns))
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        for name in view.columns:
            cells = [row[name] for row in rows]
            is_text = all(isinstance(cell, str | None) for cell in cells) and not any(
                " ± " in (cell or "") for cell in cells
            )
            table.add_column(plain(name), justify="left" if is_text else "right", overflow="fold")
        for row in rows:
            table.add_row(*(plain(cell_text(row[name], view.formats.get(name, ".6g"))) for name in row))
        console.print(plain(view.title, "bold"), soft_wrap=True)
        # Never squeezed to the terminal's width: a cut number is a wrong number.
        console.width = console.measure(table, options=console.options.update_width(10_000)).maximum
        console.print(table)
        for note in view.notes:
            console.print(plain(note, "dim"), soft_wrap=True)
        console.print()


def write_json(columns: Columns, stream: TextIO) -> None:
    stream.write("[")
    for number, row in enumerate(to_rows(columns)):
        present = {name: None if value != value else value for name, value in row.items()}
        stream.write(("," if number else "") + "\n  " + json.dumps(present))
    stream.write("\n]\n")


def write_csv(columns: Columns, stream: TextIO) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_csv_cell, columns))
    writer.writerows(map(_csv_cell, row.values()) for row in to_rows(columns))


def _csv_cell(value: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return "'" + value
    return None if value != value else value
