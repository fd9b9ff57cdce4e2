"""Ask about unknown columns that could be what the book lacks, since the scenario would take their place."""

import json
import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches

from spcli.errors import InputError
from spcli.reading.arrow import is_blank, matching, taken
from spcli.reading.names import listed
from spcli.reading.table import Table
from spcli.scenario.book import COLUMNS, OTHER_FORMS
from spcli.scenario.schema import Scenario
from spcli.studies.portfolio.extract.names import DATES, as_fund_parts, gives, refusal, usual_meaning
from spcli.studies.portfolio.extract.vocabulary import BESIDE_THE_POINT, LOOKALIKES, Lookalike

# A premium this many times its contribution, or that small a part of it, belongs to a policy of another size.
OTHER_SIZE = 2.0
ALL_INVESTED = "only if the whole premium goes into the fund"
CONTRIBUTION_OF = {
    "premium": "contribution",
    "single_premium": "contribution",
    "premium_per_payment": "contribution_per_payment",
}
_WORDS = ("policy_id", "sex", "product", "payments_per_year")
_SAMPLED_ROWS = 1000
_NUMBER = r"^[^\pL\d]*\d[\d.,' \x{a0}\x{202f}]*([eE][+-]?\d+)?[^\pL\d]*$"
_ADULT_AGE = r"^(1[89]|[2-9]\d)([.,]0+)?$"
_DATE = r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ]?\pL{3,9}[-, ]*\d{2,4}|(19|20)\d{6}$|[1-7]\d{4}$)"


def ask_about(unknown: list[int], table: Table, found: dict[str, int], scenario: Scenario) -> None:
    guessed = {place: _guess(table, place, found) for place in unknown}
    doubts = {
        place: guess
        for place, guess in guessed.items()
        if guess and not gives(found, guess.ours) and _matters(guess.ours, scenario)
    }
    labels = table.header.labels
    problems = [
        f"column {labels[place]} is unknown; "
        + (f"did you mean {guess.ours}?" if guess.is_mappable else guess.caveat + ".")
        for place, guess in doubts.items()
    ]
    names, asked = [*found, *(guess.ours for guess in doubts.values())], list(doubts)
    opaque = [place for place in unknown if not guessed[place] and not _has_words(table.names[place], BESIDE_THE_POINT)]
    for lacking, pattern in _lacking(names, scenario).items():
        if places := [place for place in opaque if _holds(table, place, pattern)]:
            asked += places
            problems.append(
                f"the book has no {lacking}, which could be among {', '.join(labels[place] for place in places)}; "
                'name it under [book.columns], as our_name = "the file\'s".'
            )
    if problems:
        ignore = json.dumps(
            [*scenario.book.ignore, *(labels[place] for place in sorted(set(asked)))], ensure_ascii=False
        )
        problems.append(f"Any that is not needed can be left out under [book], as in ignore = {ignore}")
        raise refusal("\n".join(problems), table, *_proposal(table, found, doubts, scenario))
    if "policy_id" not in found:
        raise InputError(
            f"no column policy_id; add it, or name the column that identifies a row (there are {listed(labels, 16)}) "
            'under [book.columns], as policy_id = "the file\'s name"'
        )


def _proposal(
    table: Table, found: Mapping[str, int], doubts: Mapping[int, Lookalike], scenario: Scenario
) -> tuple[dict[str, int], dict[str, str]]:
    """The likeliest mapping, and what the user must check of each line."""
    mapping, caveats = dict(found), {}
    for first, guess in doubts.items():
        if not guess.is_mappable or gives(mapping, guess.ours):
            continue
        rivals = [place for place, other in doubts.items() if other.is_mappable and gives([guess.ours], other.ours)]
        numbered = [place for place in rivals if _unnumbered(table.names[place]) == _unnumbered(table.names[first])]
        if guess.ours == "fund":
            mapping |= dict(zip(as_fund_parts(numbered), numbered, strict=True))
        mapping[guess.ours] = first
        others = [f"or {table.header.labels[place]}" for place in rivals if place not in mapping.values()]
        caveats[guess.ours] = "; ".join(filter(None, [*others, guess.caveat]))
    # These premiums would be refused next, as too large for the scenario's contribution.
    for premium, contribution in CONTRIBUTION_OF.items():
        if premium in mapping and not gives(mapping, "contribution"):
            amounts = table.numbers(mapping[premium], small=True).values
            if (amounts > OTHER_SIZE * scenario.contract.first_contribution).any():
                mapping[contribution], caveats[contribution] = mapping[premium], ALL_INVESTED
    return mapping, caveats


def _lacking(names: Collection[str], scenario: Scenario) -> dict[str, str]:
    """What the book is without though most extracts have it, and the cells that such a column would hold."""
    lacking = {}
    if not gives(names, "fund"):
        lacking["fund"] = _NUMBER
    elif not gives(names, "elapsed"):
        lacking["elapsed or issue_date"] = f"{_NUMBER}|{_DATE}"
    if not gives(names, "issue_age") and scenario.mortality.needs_age:
        lacking["issue_age"] = _ADULT_AGE
    return lacking


def _matters(ours: str, scenario: Scenario) -> bool:
    if OTHER_FORMS.get(ours, ours) in ("issue_age", "sex"):
        return scenario.mortality.needs_age or not scenario.states_mortality
    return ours != "product" or bool(scenario.book.products)


def _guess(table: Table, place: int, found: Mapping[str, int]) -> Lookalike | None:
    name = table.names[place]
    if ours := usual_meaning(name):
        return Lookalike(ours, name)
    for meant in get_close_matches(name, [each for each in COLUMNS if each not in found], n=1, cutoff=0.85):
        return Lookalike(meant, name)
    for guess in LOOKALIKES:
        if not all(_has_words(name, words) for words in guess.words.split("&")):
            continue
        if guess.ours in _WORDS:
            return guess
        if not _has_words(name, BESIDE_THE_POINT) and _holds(table, place, _DATE if guess.ours in DATES else _NUMBER):
            return guess
    return None


def _has_words(name: str, words: str) -> bool:
    return re.search(rf"(^|[_.])({words})([_.]|$)", name) is not None


def _unnumbered(name: str) -> str:
    return re.sub(r"\d+|_[a-z]$", "", name)


def _holds(table: Table, place: int, pattern: str) -> bool:
    """Whether most of the first filled cells match."""
    cells = table.cells(place)
    sample = taken(cells, (~is_blank(cells)).nonzero()[0][:_SAMPLED_ROWS])
    return bool(2 * matching(sample, pattern).sum() > len(sample))
