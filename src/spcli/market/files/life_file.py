"""Find the life table in a file, whatever its layout."""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from spcli.errors import InputError, blaming
from spcli.market.files import soa
from spcli.market.files.life_columns import Candidate, candidates, header_score
from spcli.market.files.life_values import read_values
from spcli.market.files.opening import identity, opened
from spcli.market.files.populations import chosen_sex, chosen_year, sex_named
from spcli.market.files.rows import data_rows, refuse
from spcli.market.mortality import LifeRecord
from spcli.reading.document import Document, Header
from spcli.reading.files import Version
from spcli.reading.names import listed, normalised
from spcli.reading.sheet import Row
from spcli.scenario.mortality import Mortality

_WANTED = "a life table's columns; name them age, and qx or lx (mortality.column picks another name for qx)"
_PUBLISHERS = {
    "ISTAT life table": {"sopravviventi"},
    "Human Mortality Database life table": {"year", "age", "mx", "qx", "ax"},
    "US Social Security life table": {"year", "x", "q_x", "l_x"},
}


@lru_cache(maxsize=256)
def read_life_table(version: Version, terms: Mortality) -> LifeRecord:
    with blaming(version.path):
        document = opened(version)
        if document.is_markup and b"xtbml" in document.utf8[:5000].lower():
            return _from_soa(soa.from_xml(document), "SOA XTbML", document, terms)
        if sheets := _soa_headers(document):
            return _from_soa(soa.from_rows(sheets[0].sheet), "SOA table", document, terms)
        found = _chosen(_candidates(document, terms.sheet, terms.column and normalised(terms.column)), terms)
        table, details, notes = read_values(found, data_rows(found.header, document), terms, document.name)
        header = found.header
        inputs = identity(document, _layout(header), header.sheet.name, sex=found.sex, year=found.year, **details)
        return LifeRecord(table, inputs, tuple(notes))


@lru_cache(maxsize=4)
def _soa_headers(document: Document) -> list[Header]:
    headers = document.headers(soa.is_soa_header)
    return headers if len(headers) == 1 else []


def _from_soa(file: soa.SoaFile, layout: str, document: Document, terms: Mortality) -> LifeRecord:
    for key in ("column", "first_age"):
        if getattr(terms, key) is not None:
            raise InputError(f"mortality.{key}: does not apply to a Society of Actuaries table; remove the key")
    table, notes = soa.life_table(file, terms, document.name)
    named = sex_named(file.name)
    sex = chosen_sex(terms.sex, [named] if named else [])
    inputs = identity(document, layout, terms.sheet, name=file.name or None, sex=sex, units=terms.units or "decimal")
    return LifeRecord(table, inputs, tuple(notes))


@lru_cache(maxsize=4)
def _candidates(document: Document, sheet: str | None, column: str | None) -> list[Candidate]:
    headers = document.headers(lambda names: header_score(names, column), sheet, "mortality.sheet")
    # A page of notes may mention qx, but has no ages beside it.
    best = max((header_score(header.names, column) for header in headers), default=0)
    headers = [header for header in headers if header_score(header.names, column) == best]
    headers = headers or _bare_survivors(document, sheet)
    if not headers:
        raise document.no_header(_WANTED)
    found = [each for header in headers for each in candidates(header, document, column)]
    if not found:
        raise InputError(f"mortality.column: the table has no such column; use one of {listed(headers[0].labels, 16)}")
    return found


def _bare_survivors(document: Document, sheet: str | None) -> list[Header]:
    """A header for a lone column that opens the file with a count of lives, such as 100000 or 100.000."""

    def is_count(names: Sequence[str]) -> bool:
        return not any(names[1:]) and re.fullmatch(r"[1-9]\d{0,2}([._]?\d{3})+([._]0+)?", names[0]) is not None

    headers = document.headers(is_count, sheet, "mortality.sheet")
    headers = [header for header in headers if not any(row.text[0].isdigit() for row in header.above)]
    return [Header(header.sheet, Row(header.row.line - 1, ["lx"])) for header in headers]


def _chosen(found: list[Candidate], terms: Mortality) -> Candidate:
    problems: list[str] = []
    choosers: dict[str, Callable[[Any, set[str]], str | None]] = {"sex": chosen_sex, "year": chosen_year}
    for key, choose in choosers.items():
        asked, offered = getattr(terms, key), {getattr(each, key) for each in found}
        try:
            choice = choose(asked, offered - {None})
        except InputError as error:
            problems += error.problems
        else:
            found = [each for each in found if asked is None or getattr(each, key) == choice]
    refuse(problems)
    sheets = dict.fromkeys(repr(each.header.sheet.name) for each in found)
    if len(sheets) > 1:
        raise InputError(f"several sheets hold a life table; set mortality.sheet to one of {listed(sheets)}")
    # Published survivors are rounded, so q is the more exact.
    found = [each for each in found if each.kind == "qx"] or found
    if len(found) > 1:
        labels = listed(f"{each.header.labels[each.values]!r} (column {each.values + 1})" for each in found)
        raise InputError(f"the table could be {labels}; give them different names, and set mortality.column to one")
    return found[0]


def _layout(header: Header) -> str:
    if "national life tables" in header.title.lower():
        return "ONS national life table"
    return next((name for name, marks in _PUBLISHERS.items() if marks <= set(header.names)), "table of ages")
