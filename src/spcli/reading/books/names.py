"""Decide which column of a book is which of ours, and in what units."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path

from spcli.errors import InputError, blaming
from spcli.reading.cells.document import Document
from spcli.reading.place import find_headers, one_header
from spcli.reading.remarks import objection
from spcli.reading.table import Table, TableSource
from spcli.reading.units import units_named, without_units
from spcli.reading.words import WORDS, meaning_in, mentions
from spcli.scenario.book import COLUMNS, OTHER_FORMS, BookSettings
from spcli.support.names import normalised

DATES = ("issue_date", "birth_date", "maturity_date")
FURTHER_FUND = "fund, part "
"""Where the fund is a sum of columns, those after the first have this name and a number."""
_RUN_TOGETHER = {
    name.replace("_", ""): ours for ours in COLUMNS for name in (ours, *WORDS["book"].get(ours, "").split())
}


def read_extract(policies: TableSource, settings: BookSettings, max_bytes: int) -> Table:
    """The selected rows, under the row with the most names that we know or that the scenario maps."""

    def score(names: Sequence[str]) -> int:
        return len(set(filter(None, map(usual_meaning, names))))

    document = Document(Path(policies) if isinstance(policies, str | os.PathLike) else policies, max_bytes)
    with blaming(document.path):
        headers = find_headers(document, score, settings)
        if not (headers := headers or (find_headers(document, len, settings) if settings.mapped else [])):
            raise document.no_header("a policy's columns; name them policy_id, fund and so on", "book")
        header = one_header(headers, score)
        for name in filter(None, header.written):
            if len(places := [at for at in header.called(name) if at not in header.given]) > 1:
                fix = "rename or remove one, or list it in book.ignore"
                raise InputError(f"columns {places[0] + 1} and {places[1] + 1} are both called {name}; {fix}")
        return Table.below(header, document)


def match_columns(table: Table, settings: BookSettings) -> tuple[dict[str, int], list[int]]:
    """The position in the file of each of our columns that it has, and the positions of the unknown ones."""
    header, mapped = table.header, dict[str, int]()
    for ours, theirs in settings.mapped:
        name = ours if ours not in mapped else f"{FURTHER_FUND}{sum(map(is_fund, mapped)) + 1}"
        mapped[name] = header.called(theirs)[0]
    ignored = {place for name in settings.ignore for place in header.called(name)}
    offered = {place: name for place, name in enumerate(header.written) if name and place not in ignored}
    # As in premium_per_payment = "premium": that column is then not the yearly premium as well.
    reformed = {place for ours, place in mapped.items() if gives([ours], header.written[place])}
    # And a column that is another's by the keys is its own too only where the two are one amount.
    reformed |= {place for ours, place in mapped.items() if {ours, header.written[place]} - {*BookSettings.AMOUNTS}}
    found = {name: place for place, name in offered.items() if name in COLUMNS and place not in reformed} | mapped
    for ours in COLUMNS:
        places = [at for at, name in offered.items() if usual_meaning(name) == ours and at not in found.values()]
        if places and (ours not in found if ours in DATES else not gives(found, ours)):
            if len(places) == 1:
                found[ours] = places[0]
            elif ours != "product" or settings.products:
                names = " and ".join(header.labels[place] for place in places)
                raise refusal(f"columns {names} could each be {ours}; choose one.", table, found, rivals={ours: places})
    return found, sorted(offered.keys() - {*found.values(), *header.selecting})


def needed(found: Mapping[str, int], settings: BookSettings) -> dict[str, int]:
    """Without the products and dates that an extract carries only for reference."""
    idle = set() if settings.products else {"product"}
    if settings.valuation_date is None:
        idle |= {name for name in DATES if gives(found.keys() - set(DATES), name)}
    return {ours: place for ours, place in found.items() if ours not in idle}


def refusal(
    problem: str,
    table: Table,
    found: Mapping[str, int],
    caveats: Mapping[str, str] = {},
    rivals: Mapping[str, list[int]] = {},
) -> InputError:
    """An error that ends with the mapping to paste. Where there are `rivals`, the choice is left to the user."""
    lines, header = [], table.header

    def written(place: int) -> str:
        label = header.labels[place]
        return json.dumps(label if header.called(label) == [place] else place + 1, ensure_ascii=False)

    for ours, place in found.items():
        names = [written(at) for name, at in found.items() if name == ours or (ours == "fund" and is_fund(name))]
        if ours in COLUMNS and (header.written[place] != ours or len(names) > 1):
            caveat = f"  # {caveats[ours]}" if caveats.get(ours) else ""
            lines.append(f"{ours} = {'[' + ', '.join(names) + ']' if len(names) > 1 else names[0]}{caveat}")
    lines += [f"# choose: {ours} = {' or '.join(map(written, places))}" for ours, places in rivals.items()]
    advice = ["Check this mapping, and paste it into the scenario:", "[book.columns]", *lines] if lines else []
    return InputError("\n".join([problem, *advice]))


@lru_cache(maxsize=4096)
def usual_meaning(name: str) -> str | None:
    """A name that ends in units has the meaning of the rest, if that can have such units."""
    if ours := _RUN_TOGETHER.get(name.replace("_", "")):
        return ours
    ours = _RUN_TOGETHER.get(without_units(name).replace("_", ""))
    return ours if ours and units_in_heading(ours, name) else None


def units_in_heading(ours: str, label: str) -> str | None:
    *first, last = normalised(label).split("_")
    if ours in BookSettings.TIMES:
        return meaning_in("time", last) if first and len(last) > 1 else None
    if ours in BookSettings.AMOUNTS:
        name = normalised(re.sub("[$€£]", " eur ", label))
        return next((units for units in ("thousands", "millions") if mentions(units, name)), None)
    return units_named(label) if ours in BookSettings.RATES else None


def against(ours: str, label: str) -> str | None:
    """What a heading says that our column cannot mean, and that its units do not account for."""
    return None if ours in BookSettings.TIMES and units_in_heading(ours, label) else objection(ours, [label])


def gives(found: Iterable[str], ours: str) -> bool:
    """Whether the book has this column in any of its forms."""
    return OTHER_FORMS.get(ours, ours) in {OTHER_FORMS.get(name, name) for name in found}


def is_fund(name: str) -> bool:
    return name == "fund" or name.startswith(FURTHER_FUND)
