"""Decide which column of a file is which of ours, and ask wherever that would be a guess."""

import json
import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from spcli.errors import InputError
from spcli.reading.arrow import is_blank, matching, taken
from spcli.reading.names import listed, normalised
from spcli.reading.table import Table, TableSource, read_table
from spcli.scenario.book import COLUMNS, OTHER_FORMS, BookSettings
from spcli.scenario.schema import Scenario
from spcli.studies.portfolio.extract.vocabulary import LOOKALIKES, SYNONYMS, Lookalike

DATES = ("issue_date", "birth_date", "maturity_date")
# A premium this many times its contribution, or that small a part of it, belongs to a policy of another size.
OTHER_SIZE = 2.0
ALL_INVESTED = "only if the whole premium goes into the fund"
_WORDS = ("policy_id", "sex", "product", "payments_per_year")
_MONEY = ("contribution", "premium", "fund", "benefit_base")
_RUN_TOGETHER = {name.replace("_", ""): SYNONYMS.get(name, name) for name in (*COLUMNS, *SYNONYMS)}
_SAMPLED_ROWS = 1000
_NUMBER = r"^[^\pL\d]*\d[\d.,' \x{a0}\x{202f}]*([eE][+-]?\d+)?[^\pL\d]*$"
_DATE = r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ]?\pL{3,9}[-, ]*\d{2,4}|(19|20)\d{6}$|[1-7]\d{4}$)"


def read_extract(policies: TableSource, settings: BookSettings, sheet: str | None, max_bytes: int) -> Table:
    """The table under the row with the most names that we know, or that the scenario maps."""
    names = [*COLUMNS, *map(normalised, settings.columns.values()), *SYNONYMS, *_RUN_TOGETHER]
    try:
        return read_table(policies, header_hint=names, sheet=sheet, max_bytes=max_bytes)
    except InputError as error:
        if "no header row" not in error.problems[0]:
            raise
        advice = "or name the file's own columns under [book.columns], as our_name = \"the file's\""
        raise InputError(f"{error.problems[0]}, {advice}", source=error.source) from None


def match_columns(table: Table, scenario: Scenario) -> dict[str, int]:
    """The position in the file of each of our columns that it has."""
    settings = scenario.book
    found = {ours: _mapped(table, ours, theirs) for ours, theirs in settings.columns.items()}
    ignored = set(map(normalised, settings.ignore))
    offered = {place: name for place, name in enumerate(table.names) if name and name not in ignored}
    found = {name: place for place, name in offered.items() if name in COLUMNS} | found
    for ours in COLUMNS:
        places = [
            place for place, name in offered.items() if _usual_meaning(name) == ours and place not in found.values()
        ]
        if places and (ours not in found if ours in DATES else not _gives(found, ours)):
            if len(places) == 1:
                found[ours] = places[0]
            elif ours != "product" or settings.products:
                choices = " and ".join(table.header.labels[place] for place in places)
                raise refusal(f"columns {choices} could each be {ours}; choose one", table, found | {ours: places[0]})
    unknown = [place for place in offered if place not in found.values()]
    _ask_about(unknown, table, found, scenario)
    return {ours: place for ours, place in found.items() if _is_needed(ours, found, settings)}


def refusal(
    problem: str, table: Table, found: Mapping[str, int], caveats: Mapping[str, str] | None = None
) -> InputError:
    """An error that ends with the mapping to paste: every column that is not read under its own name."""
    lines = [
        f"{ours} = {json.dumps(table.header.labels[place], ensure_ascii=False)}"
        + (f"  # {caveat}" if (caveat := (caveats or {}).get(ours)) else "")
        for ours, place in found.items()
        if table.names[place] != ours
    ]
    if not lines:
        return InputError(problem)
    return InputError(
        "\n".join([problem, "Check this mapping, and paste it into the scenario:", "[book.columns]", *lines])
    )


def _usual_meaning(name: str) -> str | None:
    return _RUN_TOGETHER.get(name.replace("_", ""))


def _mapped(table: Table, ours: str, theirs: str) -> int:
    if normalised(theirs) not in filter(None, table.names):
        choices = listed(filter(None, table.header.labels), 40)
        raise InputError(f"book.columns.{ours}: the file has no column {theirs!r}; use one of {choices}")
    return table.position(normalised(theirs))


def _gives(found: Iterable[str], ours: str) -> bool:
    """Whether the book has this column in any of its forms."""
    return OTHER_FORMS.get(ours, ours) in {OTHER_FORMS.get(name, name) for name in found}


def _is_needed(ours: str, found: Mapping[str, int], settings: BookSettings) -> bool:
    """An extract may carry products and dates only for reference."""
    if ours == "product":
        return bool(settings.products)
    if ours in DATES and settings.valuation_date is None:
        return not _gives(found.keys() - set(DATES), ours)
    return True


def _ask_about(unknown: list[int], table: Table, found: dict[str, int], scenario: Scenario) -> None:
    """Refuse unknown columns that could be what the book lacks, since the scenario would take their place."""
    guesses: dict[str, int] = {}
    caveats, doubts, opaque = {}, [], []
    for place in unknown:
        guess = _guess(table, place, found)
        if guess is None:
            opaque += [place] if _holds(table, place, _NUMBER) or _holds(table, place, _DATE) else []
        elif not _gives(found, guess.ours) and _matters(guess.ours, scenario):
            doubts.append((place, guess.ours))
            if not _gives(guesses, guess.ours):
                guesses[guess.ours], caveats[guess.ours] = place, guess.caveat
    labels, lacking = table.header.labels, _lacking(found.keys() | guesses.keys())
    problems = [f"column {labels[place]} is unknown; did you mean {ours}?" for place, ours in doubts]
    if opaque and lacking:
        problems.append(
            f"the book has no {lacking}, which could be among {', '.join(labels[place] for place in opaque)}; "
            'name each under [book.columns], as our_name = "the file\'s"'
        )
    if problems:
        asked = [labels[place] for place, _ in doubts] + [labels[place] for place in opaque if lacking]
        ignore = json.dumps([*scenario.book.ignore, *asked], ensure_ascii=False)
        problems.append(f"Any that is not needed can be left out under [book], as in ignore = {ignore}")
        if _outgrows_contribution(table, {**found, **guesses}, scenario):
            guesses["contribution"], caveats["contribution"] = (found | guesses)["premium"], ALL_INVESTED
        raise refusal("\n".join(problems), table, {**found, **guesses}, caveats)
    if "policy_id" not in found:
        raise InputError(
            f"no column policy_id; add it, or name the column that identifies a row (there are {listed(labels, 16)}) "
            'under [book.columns], as policy_id = "the file\'s name"'
        )


def _outgrows_contribution(table: Table, found: Mapping[str, int], scenario: Scenario) -> bool:
    """Whether the premiums will be refused next, as too large for the scenario's contribution."""
    if "premium" not in found or _gives(found, "contribution"):
        return False
    premiums = table.numbers(found["premium"], small=True).values
    return bool((premiums > OTHER_SIZE * scenario.contract.first_contribution).any())


def _lacking(names: Iterable[str]) -> str:
    """What a real extract cannot be without, so that any unknown column of numbers may be it."""
    if not any(_gives(names, money) for money in _MONEY):
        return "fund, premium or contribution"
    if _gives(names, "fund") and not _gives(names, "elapsed"):
        return "elapsed or issue_date"
    return ""


def _matters(ours: str, scenario: Scenario) -> bool:
    if OTHER_FORMS.get(ours, ours) in ("issue_age", "sex"):
        return scenario.mortality.needs_age or not scenario.states_mortality
    return ours != "product" or bool(scenario.book.products)


def _guess(table: Table, place: int, found: Mapping[str, int]) -> Lookalike | None:
    name = table.names[place]
    if ours := _usual_meaning(name):
        return Lookalike(ours, name)
    for meant in get_close_matches(name, [each for each in COLUMNS if each not in found], n=1, cutoff=0.85):
        return Lookalike(meant, name)
    for guess in LOOKALIKES:
        if all(re.search(rf"(^|_)({words})(_|$)", name) for words in guess.words.split("&")) and (
            guess.ours in _WORDS or _holds(table, place, _DATE if guess.ours in DATES else _NUMBER)
        ):
            return guess
    return None


def _holds(table: Table, place: int, pattern: str) -> bool:
    """Whether most of the first filled cells match."""
    cells = table.cells(place)
    sample = taken(cells, (~is_blank(cells)).nonzero()[0][:_SAMPLED_ROWS])
    return bool(2 * matching(sample, pattern).sum() > len(sample))
