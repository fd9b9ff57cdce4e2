"""List the life tables that a sheet holds: side by side, stacked by year or sex, or alone."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from spcli.errors import InputError
from spcli.market.files.conventions import UNIT_WORDS
from spcli.market.files.populations import SEX_WORDS, sex_named, year_named
from spcli.market.files.rows import data_rows
from spcli.reading.document import Document, Header
from spcli.reading.names import quoted
from spcli.reading.table import Table
from spcli.support.arrays import Ints

Kind = Literal["qx", "lx"]

_AGE = re.compile(r"(exact_|attained_)?(ages?|eta?|alter|edad|idade|leeftijd)(_(x|(in_)?years|anni|e_classi.*))?|x")
_KINDS: dict[Kind, re.Pattern[str]] = {
    "qx": re.compile(
        r"1?q_?[xy]?|(death|mortality)_(probability|probabilities|prob)(_q_?x)?|probability_of_(death|dying).*"
        r"|mortality(_rates?)?(_q_?x)?|probabilita?_di_morte(_qx)?|quotients?_de_mortalite|sterbewahrscheinlichkeit"
    ),
    "lx": re.compile(
        r"l_?[xy]?|(survivors|sopravviventi|survivants|uberlebende|number_(of_lives|surviving.*))(_l_?x)?"
    ),
}
_SEX_COLUMNS = ("sex", "gender", "sesso", "sexe", "geschlecht")
_YEAR_COLUMNS = ("year", "period", "anno", "annee", "jahr", "calendar_year")


@dataclass(frozen=True, eq=False)
class Candidate:
    header: Header
    ages: int | None
    values: int
    kind: Kind
    sex: str | None
    year: str | None
    rows: Ints | None = None
    """Which of the data rows, when several tables are stacked."""


def header_score(names: Sequence[str], column: str | None) -> int:
    if any(map(_AGE.fullmatch, names)):
        return 2 if column in names or _value_columns(names) else 0
    words = (name for name in names if len(name) > 1 and name[0].isalpha())
    return int(any(_kind(name) == "lx" for name in words) or "qx" in names)


def candidates(header: Header, document: Document, column: str | None) -> Iterator[Candidate]:
    names, labels, title = header.names, header.labels, f"{header.sheet.name or ''}\n{header.title}"
    columns = _value_columns(names)
    if column is not None:
        columns = {place: columns.get(place, "qx") for place, name in enumerate(names) if name == column}
    # L(x), person-years, differs from l(x) by its case alone.
    if any(kind == "lx" and labels[place].startswith("l") for place, kind in columns.items()):
        columns = {place: kind for place, kind in columns.items() if not re.fullmatch(r"L\W*x\W*", labels[place])}
    sexes = {place: sex_named(labels[place], short=True) or _sex_above(header, place) for place in columns}
    sheet_sex = "all" if any(sexes.values()) else sex_named(header.sheet.name or "", True) or sex_named(title)
    sheet_year = year_named(header.sheet.name or "") or year_named(header.title)
    stacks = _stacks(header, document)
    for place, kind in columns.items():
        ages = _age_column(names, place)
        found = Candidate(header, ages, place, kind, sexes[place] or sheet_sex, year_named(labels[place]) or sheet_year)
        for (sex, year), rows in stacks.items():
            yield replace(found, sex=sex or found.sex, year=year or found.year, rows=rows)


def _stem(name: str) -> str:
    """The name without its units, sex and year."""
    words = UNIT_WORDS.sub("", name).split("_")
    return "_".join(word for word in words if word and word not in SEX_WORDS and not year_named(word))


@lru_cache(maxsize=4096)
def _kind(name: str) -> Kind | None:
    return next((kind for kind, pattern in _KINDS.items() if pattern.fullmatch(_stem(name))), None)


def _value_columns(names: Sequence[str]) -> dict[int, Kind]:
    """Failing any named q or l, columns named only by sex or year hold q."""
    named = {place: kind for place, name in enumerate(names) if (kind := _kind(name))}
    letters_are_sexes = {"m", "f"} <= set(names)
    return named or {
        place: "qx"
        for place, name in enumerate(names)
        if not _stem(name) and (sex_named(name, short=letters_are_sexes or name == "all") or year_named(name))
    }


def _block(names: Sequence[str], place: int) -> range:
    """The columns around `place`, up to the empty ones that part tables side by side."""
    gaps = [gap for gap, name in enumerate(names) if not name]
    start = max((gap + 1 for gap in gaps if gap < place), default=0)
    return range(start, min((gap for gap in gaps if gap > place), default=len(names)))


def _age_column(names: Sequence[str], place: int) -> int | None:
    """The nearest to the left, within the same table if it has one."""
    ages = [age for age, name in enumerate(names) if _AGE.fullmatch(name)]
    ages = [age for age in ages if age in _block(names, place)] or ages
    return max((age for age in ages if age < place), default=min(ages, default=None))


def _sex_above(header: Header, place: int) -> str | None:
    """From a row of group names, each of which covers its own table, or else the columns up to the next name."""
    for row in reversed(header.above[-3:]):
        groups = {start: sex for start, cell in enumerate(row.cells) if (sex := sex_named(cell))}
        if {"male", "female"} <= set(groups.values()):
            own = [start for start in groups if start in _block(header.names, place)]
            starts = own if len(own) == 1 else [start for start in groups if start <= place]
            if not starts:
                raise InputError(
                    f"{header.sheet.place(row.line)}: no sex stands above column {place + 1}; "
                    "write each sex above the first of its columns"
                )
            return groups[starts[-1]]
    return None


def _stacks(header: Header, document: Document) -> dict[tuple[str | None, str | None], Ints | None]:
    """The rows of each sex and year, if the table has a column for either."""
    sex_column, year_column = (
        next((name for name in header.names if name in known), None) for known in (_SEX_COLUMNS, _YEAR_COLUMNS)
    )
    if sex_column is None and year_column is None:
        return {(None, None): None}
    table = data_rows(header, document).table
    stacks: dict[tuple[str | None, str | None], list[int]] = {}
    for row, key in enumerate(zip(_sexes(table, sex_column), _years(table, year_column), strict=True)):
        stacks.setdefault(key, []).append(row)
    return {key: np.array(rows) for key, rows in stacks.items()}


def _sexes(table: Table, column: str | None) -> Sequence[str | None]:
    if column is None:
        return [None] * len(table)
    cells = table.text(column)
    return _translated(table, cells, {cell: sex_named(cell, True) for cell in set(cells)}, "a sex: male, female or all")


def _years(table: Table, column: str | None) -> Sequence[str | None]:
    if column is None:
        return [None] * len(table)
    cells = table.text(column)
    numbers = dict(zip(cells, table.numbers(column, decimal_mark=".").values.tolist(), strict=True))
    years = {cell: year_named(cell) or year_named(f"{number:g}") for cell, number in numbers.items()}
    return _translated(table, cells, years, "a year, such as 2020 or 2018-2020")


def _translated(table: Table, cells: list[str], meanings: dict[str, str | None], wanted: str) -> list[str | None]:
    for row, cell in enumerate(cells):
        if meanings[cell] is None:
            raise InputError(f"{table.place(row)}: {quoted(cell)} is not {wanted}; correct it, or remove the row")
    return [meanings[cell] for cell in cells]
