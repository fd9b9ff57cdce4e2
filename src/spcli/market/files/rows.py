"""The data rows of a market table, where any bad cell is an error."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from spcli.errors import InputError
from spcli.reading.arrow import matching
from spcli.reading.document import Document, Header
from spcli.reading.names import quoted
from spcli.reading.numbers import Numbers
from spcli.reading.table import Table
from spcli.support.arrays import Bools

_MOST_PROBLEMS_SHOWN = 5
_STARTS_AS_A_NUMBER = re.compile(r"[-+.,<]?\d")
# "Source: ..." or a sentence, but not "about 0.5", which is a bad cell.
_PROSE = re.compile(r"(?!\d)\S*:|(?!\d)\S+\s+[^\d\s]")


@dataclass(frozen=True, eq=False)
class Rows:
    table: Table
    labels: tuple[str, ...]
    """Each column's name as written, with what a row of units below it says."""


@lru_cache(maxsize=8)
def data_rows(header: Header, document: Document) -> Rows:
    """Without comments, a row of units and footnotes."""
    table, labels = Table.below(header, document), header.labels
    keep = ~matching(table.cells(0), "^#( |$)")
    if len(table) and _is_units(units := _cells(table, 0)) and not table.ragged[0]:
        labels, keep[0] = tuple(f"{label} {unit}".strip() for label, unit in zip(labels, units, strict=True)), False
    last, ragged = len(table) - 1, table.ragged
    while last >= 0 and is_footnote(_cells(table, last), ragged[last]):
        last -= 1
    if last < len(table) - 1:
        keep[last + 1 :] = False
        text = next(filter(None, _cells(table, last + 1)), "")
        note = f"the text from {table.place(last + 1)} of {document.name} on ({quoted(text)}) is taken for footnotes"
        table = replace(table, notes=(*table.notes, note))
    table = table if keep.all() else table.only(keep)
    if not len(table):
        raise InputError(f"no data below the header ({header.sheet.place(header.row.line)}); export the file again")
    refuse_ragged(table)
    return Rows(table, labels)


def refuse(problems: list[str]) -> None:
    if len(problems) > _MOST_PROBLEMS_SHOWN:
        problems = [*problems[:_MOST_PROBLEMS_SHOWN], f"and {len(problems) - _MOST_PROBLEMS_SHOWN} more like these"]
    if problems:
        raise InputError(*problems)


def refuse_ragged(table: Table) -> None:
    refuse([f"{table.place(row)}: {table.ragged_reason(row)}" for row in np.flatnonzero(table.ragged).tolist()])


def refuse_unread(table: Table, column: int, numbers: Numbers, needed: Bools | bool = True) -> None:
    bad, label = np.flatnonzero(np.isnan(numbers.values) & needed).tolist(), table.header.labels[column]
    refuse([f"{table.place(row)}, column {label}: {numbers.reason(row)}" for row in bad[:100]])


def _cells(table: Table, row: int) -> list[str]:
    return [column.cells[row].as_py() for column in table.columns]


def _is_units(cells: list[str]) -> bool:
    return len(cells) > 1 and not any(map(_STARTS_AS_A_NUMBER.match, cells))


def is_footnote(cells: list[str], ragged: bool) -> bool:
    first, *others = [cell for cell in cells if cell] or [""]
    return bool(_PROSE.match(first)) and (ragged or not others or ":" in first)
