"""Decide which column of a file is which of ours."""

import json
from collections.abc import Iterable, Mapping

from spcli.errors import InputError
from spcli.reading.names import listed, normalised
from spcli.reading.table import Table, TableSource, read_table
from spcli.scenario.book import COLUMNS, OTHER_FORMS, BookSettings
from spcli.studies.portfolio.extract.vocabulary import SYNONYMS

DATES = ("issue_date", "birth_date", "maturity_date")
FURTHER_FUND = "fund, part "
"""Where the fund is a sum of columns, those after the first have this name and a number."""
_RUN_TOGETHER = {name.replace("_", ""): SYNONYMS.get(name, name) for name in (*COLUMNS, *SYNONYMS)}


def read_extract(policies: TableSource, settings: BookSettings, sheet: str | None, max_bytes: int) -> Table:
    """The table under the row with the most names that we know, or that the scenario maps."""
    names = [*COLUMNS, *map(normalised, _stated(settings).values()), *SYNONYMS, *_RUN_TOGETHER]
    try:
        return read_table(policies, header_hint=names, sheet=sheet, max_bytes=max_bytes)
    except InputError as error:
        if "no header row" not in error.problems[0]:
            raise
        advice = "or name the file's own columns under [book.columns], as our_name = \"the file's\""
        raise InputError(f"{error.problems[0]}, {advice}", source=error.source) from None


def match_columns(table: Table, settings: BookSettings) -> tuple[dict[str, int], list[int]]:
    """The position in the file of each of our columns that it has, and the positions of the unknown ones."""
    ignored = set(map(normalised, settings.ignore))
    offered = {place: name for place, name in enumerate(table.names) if name and name not in ignored}
    mapped = {ours: _mapped(table, ours, theirs) for ours, theirs in _stated(settings).items()}
    # As in premium_per_payment = "premium": that column is then not the yearly premium as well.
    reformed = {place for ours, place in mapped.items() if gives([ours], table.names[place])}
    found = {name: place for place, name in offered.items() if name in COLUMNS and place not in reformed} | mapped
    for ours in COLUMNS:
        places = [
            place for place, name in offered.items() if usual_meaning(name) == ours and place not in found.values()
        ]
        if places and (ours not in found if ours in DATES else not gives(found, ours)):
            if len(places) == 1:
                found[ours] = places[0]
            elif ours != "product" or settings.products:
                first, *others = (table.header.labels[place] for place in places)
                problem = f"columns {first} and {' and '.join(others)} could each be {ours}; choose one."
                raise refusal(problem, table, found | {ours: places[0]}, {ours: f"or {' or '.join(others)}"})
    return found, [place for place in offered if place not in found.values()]


def needed(found: Mapping[str, int], settings: BookSettings) -> dict[str, int]:
    """Without the products and dates that an extract carries only for reference."""
    idle = set() if settings.products else {"product"}
    if settings.valuation_date is None:
        idle |= {name for name in DATES if gives(found.keys() - set(DATES), name)}
    return {ours: place for ours, place in found.items() if ours not in idle}


def refusal(
    problem: str, table: Table, found: Mapping[str, int], caveats: Mapping[str, str] | None = None
) -> InputError:
    """An error that ends with the mapping to paste: every column that is not read under its own name."""
    lines, parts = [], [place for ours, place in found.items() if ours.startswith(FURTHER_FUND)]
    for ours, place in found.items():
        labels = [table.header.labels[each] for each in (place, *(parts if ours == "fund" else ()))]
        if ours in COLUMNS and (table.names[place] != ours or len(labels) > 1):
            caveat = f"  # {caveats[ours]}" if caveats and caveats.get(ours) else ""
            lines.append(f"{ours} = {json.dumps(labels if len(labels) > 1 else labels[0], ensure_ascii=False)}{caveat}")
    advice = ["Check this mapping, and paste it into the scenario:", "[book.columns]", *lines] if lines else []
    return InputError("\n".join([problem, *advice]))


def usual_meaning(name: str) -> str | None:
    return _RUN_TOGETHER.get(name.replace("_", ""))


def gives(found: Iterable[str], ours: str) -> bool:
    """Whether the book has this column in any of its forms."""
    return OTHER_FORMS.get(ours, ours) in {OTHER_FORMS.get(name, name) for name in found}


def as_fund_parts(parts: Iterable[object]) -> list[str]:
    return [f"{FURTHER_FUND}{number}" if number > 1 else "fund" for number, _ in enumerate(parts, 1)]


def _stated(settings: BookSettings) -> dict[str, str]:
    stated: dict[str, str] = {}
    for ours, theirs in settings.columns.items():
        stated |= {ours: theirs} if isinstance(theirs, str) else dict(zip(as_fund_parts(theirs), theirs, strict=True))
    return stated


def _mapped(table: Table, ours: str, theirs: str) -> int:
    if normalised(theirs) not in filter(None, table.names):
        choices = listed(filter(None, table.header.labels), 40)
        raise InputError(f"book.columns.{ours}: the file has no column {theirs!r}; use one of {choices}")
    return table.position(normalised(theirs))
