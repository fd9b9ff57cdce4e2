"""Ask about unknown columns that could be what the book lacks, and offer a column only if its values fit."""

import json
import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from spcli.errors import InputError
from spcli.reading.books.names import DATES, FURTHER_FUND, against, gives, refusal, units_in_heading, usual_meaning
from spcli.reading.cells.arrow import is_blank, matching, taken
from spcli.reading.cells.numbers import parse_numbers
from spcli.reading.table import Table
from spcli.reading.units import divisor, units_named, without_units
from spcli.reading.words import WORDS, meaning_in, mentions, pattern
from spcli.scenario.book import COLUMNS, MONEY, OTHER_FORMS, BookSettings
from spcli.scenario.schema import Scenario
from spcli.support.names import listed, normalised

# A premium this many times its contribution, or that small a part of it, belongs to a policy of another size.
OTHER_SIZE = 2.0
ALL_INVESTED = "only if the whole premium goes into the fund"
CONTRIBUTION_OF = {"premium": "contribution", "single_premium": "contribution"}
CONTRIBUTION_OF |= {"premium_per_payment": "contribution_per_payment"}
DATE = r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ]?\pL{3,9}[-, ]*\d{2,4}|(19|20)\d{6}$|[1-7]\d{4}$)"
_NUMBER = r"^[^\pL\d]*\d[\d.,' \x{a0}\x{202f}]*([eE][+-]?\d+)?[^\pL\d]*$"
_ADULT_AGE = r"^(1[89]|[2-9]\d)([.,]0+)?$"
_WORDS = ("policy_id", "sex", "product", "payments_per_year")
_SAMPLED_ROWS = 1000
# The least and the most that each column holds, and whether those are whole numbers.
_RANGES: dict[str, tuple[float, float, bool]] = {"count": (0, 1e9, False)}
_RANGES |= dict.fromkeys(("issue_age", "attained_age"), (0, 130, True))
_RANGES |= dict.fromkeys(("term", "premium_term"), (1, 100, True)) | dict.fromkeys(BookSettings.RATES, (-0.3, 5, False))
_RANGES |= dict.fromkeys(("elapsed", "remaining_term"), (0, 100, False)) | {"term_months": (12, 1200, True)}
# So many of each payment make a typical fund. Reckoned so, a policy's amounts are within a factor of one another.
_PAYMENTS_IN_A_FUND = {"premium": 5, "contribution": 5, "premium_per_payment": 30, "contribution_per_payment": 30}
_ALIKE_IN_SIZE = 100
_SIZES = set(MONEY) - {"expense"}
_MISFIT = "!its name suggests {}, but its values do not; if it is that, map it and state its book.units"


class Guess(NamedTuple):
    ours: str
    caveat: str = ""
    """It starts with ! if the column is not to be offered."""
    is_sure: bool = False


class ColumnSample:
    """The first filled cells of a column, by which to judge what it could be."""

    def __init__(self, table: Table, place: int) -> None:
        cells, stored_number = table.columns[place]
        self.name, self.label = table.header.written[place], table.labels[place]
        self.cells = taken(cells, np.flatnonzero(~is_blank(cells))[:_SAMPLED_ROWS])
        has_points = stored_number.any() or table.header.sheet.separator == ","
        # A doubtful 1,234 is the large number.
        values = parse_numbers(self.cells, lambda cell: "." if has_points or "," in cell else ",").values
        self.numbers = values[~np.isnan(values)]

    def holds(self, cells: str) -> bool:
        """Whether most of them match."""
        return bool(2 * matching(self.cells, cells).sum() > len(self.cells))

    def size(self, ours: str) -> float:
        """The fund that would go with the typical amount; 0 if there is none."""
        amounts = self.numbers[self.numbers > 0] / divisor(units_in_heading(ours, self.label))
        return _PAYMENTS_IN_A_FUND.get(ours, 1) * float(np.median(amounts)) if len(amounts) else 0.0

    def misfit(self, ours: str, size: float) -> str | None:
        if problem := against(ours, self.label):
            return f"!{problem}"
        return None if self.fits(ours, size) else _MISFIT.format(ours)

    def fits(self, ours: str, size: float) -> bool:
        """Whether most of the values could be ours, in a book whose funds are about `size`."""
        if ours == "policy_id":
            return len(self.cells.unique()) > 0.9 * len(self.cells)
        if ours == "payments_per_year":
            texts = map(normalised, self.cells.to_pylist())
            return all(text in WORDS["frequency"] or meaning_in("frequency", text) for text in texts)
        if ours in _SIZES and (own := self.size(ours)) and not size / _ALIKE_IN_SIZE < own < size * _ALIKE_IN_SIZE:
            return False
        least, most, whole = _RANGES.get(ours, (0 if ours in _SIZES else -np.inf, np.inf, False))
        values = self.numbers / divisor(units_in_heading(ours, self.label))
        return bool(2 * np.sum((values < least) | (values > most) | (whole & (values % 1 > 0))) <= len(values))


def ask_about(unknown: dict[int, ColumnSample], table: Table, found: dict[str, int], scenario: Scenario) -> None:
    labels = table.labels
    guessed = {place: guess for place, column in unknown.items() if (guess := _guess(column, found))}
    amounts = {place: ours for ours, place in found.items() if ours in _SIZES}
    amounts = amounts or {place: guess.ours for place, guess in guessed.items() if guess.ours in MONEY}
    size = max((ColumnSample(table, place).size(ours) for place, ours in amounts.items()), default=0.0)
    doubts = {
        place: guess._replace(caveat=unknown[place].misfit(guess.ours, size) or guess.caveat)
        for place, guess in guessed.items()
        if not gives(found, guess.ours) and _matters(guess.ours, scenario)
    }
    opaque = [
        place for place in unknown if place not in guessed and not mentions("beside_the_point", unknown[place].name)
    ]
    problems, asked = list[str](), list[int]()
    offered = {place: guess for place, guess in doubts.items() if guess.caveat[:1] != "!"}
    for lacking, cells in _lacking([*found, *(each.ours for each in offered.values())], scenario):
        places = [place for place in opaque if unknown[place].holds(cells)]
        sized = [place for place in places if lacking == "fund" and size and not unknown[place].misfit("fund", size)]
        if len(sized) == 1 and gives(found, "elapsed") and gives(found, "benefit_base"):
            offered[sized[0]] = Guess("fund", "the one unknown column of a fund's size")
        elif places:
            asked += places
            problems.append(
                f"the book has no {lacking}, which could be among {', '.join(labels[place] for place in places)}; "
                'name it under [book.columns], as our_name = "the file\'s".'
            )
    covered = [guess.ours for guess in offered.values()]
    hints = {place: f"{guess.caveat[1:]}." for place, guess in doubts.items() if not gives(covered, guess.ours)}
    hints |= {place: f"did you mean {guess.ours}?" for place, guess in offered.items()}
    if problems := [f"column {labels[place]} is unknown; {hints[place]}" for place in sorted(hints)] + problems:
        unneeded = [*scenario.book.ignore, *(labels[place] for place in sorted({*asked, *hints}))]
        ignore = json.dumps(unneeded, ensure_ascii=False)
        problems.append(f"Any that is not needed can be left out under [book], as in ignore = {ignore}")
        raise refusal("\n".join(problems), table, *_proposal(table, found, offered, scenario))
    if "policy_id" not in found:
        raise InputError(
            f"no column policy_id; add it, or name the column that identifies a row (there are {listed(labels, 16)}) "
            'under [book.columns], as policy_id = "the file\'s name"'
        )


def _proposal(
    table: Table, found: Mapping[str, int], offered: Mapping[int, Guess], scenario: Scenario
) -> tuple[dict[str, int], dict[str, str], dict[str, list[int]]]:
    """The mapping, what the user must check of each line, and the columns between which nothing decides."""
    mapping, caveats, open_choices = dict(found), {}, dict[str, list[int]]()
    for first, guess in sorted(offered.items(), key=lambda each: not each[1].is_sure):
        if gives([*mapping, *open_choices], guess.ours):
            continue
        rivals = [
            at for at, each in offered.items() if gives([guess.ours], each.ours) and each.is_sure == guess.is_sure
        ]
        stems = {re.sub(r"\d+|_[a-z]$", "", table.header.written[place]) for place in rivals}
        if len(rivals) == 1 or guess.ours == "policy_id" or (guess.ours == "fund" and len(stems) == 1):
            mapping[guess.ours], caveats[guess.ours] = first, guess.caveat
            mapping |= {f"{FURTHER_FUND}{place}": place for place in rivals[1:] if guess.ours == "fund"}
        else:
            open_choices[guess.ours] = rivals
    # These premiums would be refused next, as too large for the scenario's contribution.
    for premium, contribution in CONTRIBUTION_OF.items():
        largest = ColumnSample(table, mapping[premium]).numbers.max(initial=0) if premium in mapping else 0
        if largest > OTHER_SIZE * scenario.contract.first_contribution and not gives(
            [*mapping, *open_choices], "contribution"
        ):
            mapping[contribution], caveats[contribution] = mapping[premium], ALL_INVESTED
    return mapping, caveats, open_choices


def _lacking(names: Collection[str], scenario: Scenario) -> list[tuple[str, str]]:
    """What the book is without though most extracts have it, and the cells that such a column would hold."""
    lacking = [("elapsed or issue_date", f"{_NUMBER}|{DATE}")] * (not gives(names, "elapsed"))
    ages = [("issue_age", _ADULT_AGE)] * (not gives(names, "issue_age") and scenario.mortality.needs_age)
    return (lacking if gives(names, "fund") else [("fund", _NUMBER)]) + ages


def _matters(ours: str, scenario: Scenario) -> bool:
    if OTHER_FORMS.get(ours, ours) in ("issue_age", "sex"):
        return scenario.mortality.needs_age or not scenario.states_mortality
    return ours != "product" or bool(scenario.book.products)


def _guess(column: ColumnSample, found: Mapping[str, int]) -> Guess | None:
    name, lacked = column.name, [each for each in COLUMNS if each not in found]
    stem = name if mentions("months", name) else without_units(pattern("<currency>").sub("", name).strip("_"))
    if ours := usual_meaning(name) or next(iter(get_close_matches(stem, lacked, n=1, cutoff=0.85)), None):
        return Guess(ours, is_sure=True)
    rates = ([key, "", key] for key in BookSettings.RATES)
    for ours, caveat, *words in [*rates, *WORDS["lookalikes"]["book"]]:
        if not all(pattern(each).search(name) for each in words):
            continue
        cells = DATE if ours in DATES else _NUMBER
        if ours in _WORDS or (not mentions("beside_the_point", name) and column.holds(cells)):
            # A rate or a share is no amount of money, whatever its name.
            is_share = ours in MONEY and (units_named(name) or 0 < np.abs(column.numbers).max(initial=0) <= 1)
            return None if is_share else Guess(ours, caveat, is_sure=ours in DATES)
    return None
