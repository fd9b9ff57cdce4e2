"""Words in and around a table that would change its numbers, and that the reading has not taken into account."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from spcli.errors import InputError
from spcli.reading.table import Table
from spcli.reading.units import units_named
from spcli.reading.words import WORDS, meaning_in, mentions, pattern
from spcli.scenario.file_keys import Unit
from spcli.support.names import normalised, quoted

# So many first letters of a column's name stand for it: "maturities" speaks of the maturity.
_STEM = 5


class Remark(NamedTuple):
    part: str
    """Such as "title"."""
    text: str

    def __str__(self) -> str:
        return f"its {self.part} {quoted(self.text)}"


def remarks(title: str, footnotes: Iterable[str]) -> list[Remark]:
    return [Remark("title", line) for line in title.splitlines()] + [Remark("footnote", line) for line in footnotes]


def saying(meaning: str, said: Iterable[Remark]) -> Remark | None:
    return next((each for each in said if mentions(meaning, normalised(each.text[:1000]))), None)


def check_units(table: Table, ours: str, taken: Unit, column: int | None = None) -> None:
    """For a column whose units, `taken`, come from no key or heading.

    Other units that are stated of this very column are refused. Those stated of none in particular give a warning.
    """
    keys, label = table.keys, f"each {ours}" if column is None else f"column {table.labels[column]}"
    kind = "times" if ours in keys.TIMES else "rates" if ours in keys.RATES else "amounts"
    for remark, subject, units in _statements(table, kind):
        named = {at for at, name in enumerate(table.header.written) if _speaks_of(subject, name)}
        is_general = kind == "amounts" and mentions("all_amounts", subject)
        is_sure = not is_general and (column in named or _speaks_of(subject, ours))
        if units != taken and (is_sure or is_general or not named):
            advice = keys.advice(f"units.{ours}", [units, taken])
            problem = f"by {remark}, {label} may be in {units}; {advice}"
            if is_sure:
                raise InputError(problem)
            table.note(f"{problem}. It is read as {'written' if taken == 1 else taken}")


def _speaks_of(subject: str, name: str) -> bool:
    """A subject such as "policy extract, amounts" speaks of no column."""
    return len(name) > 2 and not name.startswith("pol") and f"_{name[:_STEM]}" in f"_{subject}"


def _statements(table: Table, kind: str) -> Iterator[tuple[Remark, str, str]]:
    """With its subject, each statement of units: "term in years, age and elapsed in months" makes two."""
    units_columns = (at for at, name in enumerate(table.names) if mentions("unit", name) and kind != "times")
    cells = [Remark("cell", cell) for at in units_columns for cell in table.cells(at)[:100].unique().to_pylist()]
    for remark in remarks(table.header.title, table.footnotes) + cells:
        if kind == "rates":
            if units := units_named(remark.text):
                yield remark, normalised(remark.text), units
            continue
        name, start = normalised(re.sub("[$€£]", " eur ", f"{'in ' * (remark in cells)}{remark.text[:1000]}")), 0
        for match in pattern(WORDS["statements"][kind]).finditer(name):
            size = "millions" if mentions("millions", match[0]) else "thousands"
            yield remark, name[start : match.start()], meaning_in("time", match[0].split("_")[-1]) or size
            start = match.end()
