"""Cells that hold a list by year, such as [1200, 600]. A column of them is read without a loop over its rows."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from spcli.reading.books.rows import Rows
from spcli.reading.cells.arrow import Cells, distinct, matching, taken, to_mask, to_numpy
from spcli.reading.cells.numbers import marks_shown, parse_numbers
from spcli.support.arrays import Bools, Floats, Ints

_SEPARATOR = r"\s*[;|]\s*|\s*,\s*"
_GROUPED_THOUSANDS = r"^[1-9]\d{0,2}(,\d{3})+(\.\d*)?$"


class Lists(NamedTuple):
    """The distinct lists of a column, end to end."""

    values: Floats
    starts: Ints
    """Where each list starts in `values`, and lastly where the last one ends."""
    of_row: Ints
    """-1 where the cell is not a list, or a bad one."""


def holds_list(rows: Rows, name: str) -> Bools:
    return to_mask(pc.starts_with(rows.cells(name), "[")) if name in rows else np.zeros(len(rows), bool)


def read_lists(rows: Rows, name: str) -> Lists:
    of_row, is_list = np.full(len(rows), -1), holds_list(rows, name)
    if not is_list.any():
        return Lists(np.empty(0), np.zeros(1, np.int64), of_row)
    texts, of_row[is_list] = distinct(taken(rows.cells(name), is_list))
    inner = pc.utf8_trim(texts, "[], ")
    doubtful = is_list & _has_doubtful_comma(inner, rows)[of_row]
    rows.fail_cells(
        doubtful,
        name,
        "is ambiguous, as a comma may part two years or belong to a number; "
        "write decimals with a point, no thousands separator, and a space after each year's comma: [1200.50, 600]",
    )
    # What is left of the commas inside a list's items are decimal marks only beside a semicolon or a bar.
    pointed = pc.if_else(pc.match_substring_regex(inner, "[;|]"), pc.replace_substring(inner, ",", "."), inner)
    items = pc.split_pattern_regex(pointed, _SEPARATOR)
    values, starts = rows.in_our_units(name, parse_numbers(items.flatten(), mark=".")), to_numpy(items.offsets)
    bad = (
        is_list & (np.logical_or.reduceat(np.isnan(values), starts[:-1]) | ~matching(texts, r"^\[[^\[\]]*\]$"))[of_row]
    )
    rows.fail_cells(bad, name, "is not a list of numbers; write one such as [0.05, 0.03]")
    return Lists(values, starts.astype(np.int64), np.where(bad | doubtful, -1, of_row))


def _has_doubtful_comma(inner: Cells, rows: Rows) -> Bools:
    """Where a comma between two digits may be a decimal mark or a thousands separator."""
    tight = matching(inner, r"\d,\d")
    if not tight.any():
        return tight
    samples = rows.table.samples_of_text()
    marks = set[str]().union(*map(marks_shown, samples))
    uses_points = "," not in marks and ("." in marks or rows.table.header.sheet.separator == ",")
    doubtful = matching(inner, r",\s|(^|,)\d,\d{3}(\D|$)|,0\d")
    if any(matching(sample, _GROUPED_THOUSANDS).any() for sample in samples):
        doubtful |= matching(inner, _GROUPED_THOUSANDS)
    if not uses_points:
        doubtful |= matching(inner, r"^[^,]*,\d+%?$" if "," in marks else r"^[^,.]*,\d\d?%?$")
    parted = matching(inner, "[;|]")
    return np.where(parted, matching(inner, r"(^|[;| ])[1-9]\d{0,2},\d{3}(\D|$)"), tight & doubtful)
