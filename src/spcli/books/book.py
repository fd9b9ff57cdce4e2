"""A book of policies as columns: what differs by policy in arrays, and what they share in a few designs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from spcli.books.designs import form_designs, layouts, passing
from spcli.books.lives import NO_AGE, birth_years, issue_ages, read_markets
from spcli.engines.selection import check_size
from spcli.errors import InputError, blaming
from spcli.market.calibrated import calibration_warnings
from spcli.market.loading import Market
from spcli.market.shocks import WithCatastrophe, stress_curves
from spcli.problem import Problem, resolve
from spcli.reading.books.money import MOST_MONEY, Amounts, read_amounts, read_single_premiums
from spcli.reading.books.names import read_extract
from spcli.reading.books.opening import open_rows, stand_in_notes
from spcli.reading.books.rows import Reason, Rows, record_failures
from spcli.reading.books.terms import (
    SHARED_KEYS,
    SharedTerm,
    read_schedules,
    read_shared,
    read_surrender_types,
)
from spcli.reading.books.timeline import read_timeline
from spcli.reading.table import Table, TableSource
from spcli.scenario.book import OTHER_FORMS, BookSettings
from spcli.scenario.contract import LAST_MOMENT, SAME_DATE, ContractTerms
from spcli.scenario.schema import Scenario
from spcli.support.arrays import Bools, Floats, Ints

MAX_BYTES = 1_000_000_000
MAX_POLICIES = 5_000_000
# A year may end on holidays, with no curve of its own.
_LAST_WORKING_DAY = timedelta(days=5)
SOLVES_ONLY_PREMIUMS = 'a book is valued at stated terms; set it to "premium", and state the answer of `spcli price`'


@dataclass(eq=False)
class Book:
    """Arrays run over the file's rows; those of failed rows mean nothing. Money is that of one policy."""

    scenario: Scenario
    table: Table
    columns: Mapping[str, int]
    """The position in the table of each of our columns that it has."""
    designs: list[ContractTerms]
    """Per 100 of first contribution. Use `terms` to give one a policy's age and duration."""
    markets: list[Market]
    design: Ints
    market: Ints
    product: Ints
    """0 for none, and otherwise the place in `[book.products]` from 1."""
    term: Ints
    issue_age: Ints
    """-1 where the life table takes no age."""
    kind: Ints
    """A position in SURRENDER_TYPES."""
    count: Floats
    elapsed: Floats
    contribution: Floats
    """The first year's."""
    premium: Floats
    """NaN: the fair premium."""
    fund: Floats
    """NaN: new business."""
    benefit_base: Floats
    """NaN: built from the contributions."""
    expense: Floats
    stress_curves: Mapping[str, Any]
    """What was read of each curve that a stress brings."""
    catastrophe: float = 0.0
    """Under a stress, added to q for a year."""
    failures: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def valid(self) -> Bools:
        valid = np.ones(len(self.table), bool)
        valid[list(self.failures)] = False
        return valid

    @property
    def has_counts(self) -> bool:
        return "count" in self.columns

    @property
    def understood(self) -> list[str]:
        """What to say before the work starts."""
        bad = f"bad rows will be left out ({len(self.failures):,}); `spcli check` lists them"
        return [*self.warnings, *[bad] * bool(self.failures)]

    @property
    def inputs(self) -> dict[str, Any]:
        """What was read, for results to record."""
        columns = {ours: self.table.header.labels[place] for ours, place in self.columns.items()}
        left_out = {"rows_left_out": self.table.left_out} if self.table.left_out else {}
        # The generations of one sex share their record.
        tables = {id(market.inputs): market.inputs["mortality"] for market in self.markets}
        return {
            "policies": {"path": self.table.path, "sha256": self.table.sha256, "columns": columns, **left_out},
            "mortality_used": list(tables.values()),
            **({"stress_curves": self.stress_curves} if self.stress_curves else {}),
        }

    @property
    def replaced_keys(self) -> set[str]:
        """The scenario's dotted keys for which the book has a column."""
        names = {OTHER_FORMS.get(name, name) for name in self.columns}
        contract = {f"contract.{name}" for name in names & ContractTerms.model_fields.keys()}
        return contract | {f"mortality.{name}" for name in names & {"sex", "birth_year"}}

    def fail(self, rows: Any, column: str | None, reason: Reason) -> None:
        """A row keeps its first failure."""
        record_failures(self.failures, self.table, rows, column, reason)

    def terms(
        self,
        design: int,
        issue_age: int,
        elapsed: float,
        in_force: bool = True,
        benefit_base: float = math.nan,
        expense: float = 0.0,
    ) -> ContractTerms:
        """A design at any age and duration, unchecked. Money is per 100; the premium is 0, and any fund 100."""
        state = {
            "issue_age": None if issue_age == NO_AGE else int(issue_age),
            "elapsed": float(elapsed),
            "fund": 100.0 if in_force else None,
            "benefit_base": None if math.isnan(benefit_base) else float(benefit_base),
            "expense": float(expense),
        }
        return self.designs[design].model_copy(update=state)

    def problem(
        self,
        design: int,
        market: int,
        issue_age: int,
        elapsed: float,
        in_force: bool = True,
        benefit_base: float = math.nan,
        expense: float = 0.0,
    ) -> Problem:
        terms = self.terms(design, issue_age, elapsed, in_force, benefit_base, expense)
        return resolve(self.scenario.model_copy(update={"contract": terms}), self.market_at(market, elapsed))

    def market_at(self, market: int, elapsed: float) -> Market:
        """As a policy of this duration meets it: a catastrophe falls in its current policy year."""
        plain = self.markets[market]
        if not self.catastrophe:
            return plain
        on_date = round(elapsed) if abs(elapsed - round(elapsed)) <= SAME_DATE else elapsed
        return replace(plain, life_table=WithCatastrophe(plain.life_table, self.catastrophe, on_date))

    def terms_of(self, row: int) -> ContractTerms:
        """Those of one row, per 100 of its first contribution."""
        return self.terms(self.design[row], *self._state(row))

    def problem_of(self, row: int) -> Problem:
        return self.problem(self.design[row], self.market[row], *self._state(row))

    def _state(self, row: int) -> tuple[int, float, bool, float, float]:
        size = self.contribution[row] / 100
        in_force = not math.isnan(self.fund[row])
        return self.issue_age[row], self.elapsed[row], in_force, self.benefit_base[row] / size, self.expense[row] / size


def read_book(scenario: Scenario, policies: TableSource, sheet: str | None = None) -> Book:
    settings = scenario.book if sheet is None else scenario.book.model_copy(update={"sheet": sheet})
    table = read_extract(policies, settings, MAX_BYTES)
    if scenario.contract.solve_for != "premium":
        raise InputError(f"contract.solve_for: {SOLVES_ONLY_PREMIUMS}", source=scenario.source)
    with blaming(table.path):
        if not 0 < len(table) <= MAX_POLICIES:
            raise InputError(f"{len(table):,} policies; a file must hold from 1 to {MAX_POLICIES:,}")
        return _from_rows(scenario, open_rows(table, scenario))


def identifiers(book: Book) -> Any:
    return book.table.cells(book.columns["policy_id"]).cast(pa.string())


def _from_rows(scenario: Scenario, rows: Rows) -> Book:
    kind, timeline = read_surrender_types(rows), read_timeline(rows, scenario.book, scenario.mortality.age_basis)
    issue_age = issue_ages(rows, scenario, timeline.issue_age)
    term = rows.or_default("term", timeline.term).astype(np.int64)
    rows.fail(~rows.filled("count") & ("count" in rows), "count", "the cell is empty; give the number of policies")
    count = np.nan_to_num(rows.within("count", rows.numbers("count", small=False), 0, MOST_MONEY), nan=1.0)

    schedules, listed = read_schedules(rows)
    terms, term_of_row = np.unique(term, return_inverse=True)
    shared = {"term": SharedTerm(terms.tolist(), term_of_row), "contribution": schedules}
    shared |= {key: read_shared(rows, key) for key in SHARED_KEYS}
    rows.fail(shared["solve_for"].numbers(lambda goal: goal != "premium") > 0, "solve_for", SOLVES_ONLY_PREMIUMS)
    single = read_single_premiums(rows, shared)
    amounts = read_amounts(rows, shared, listed, single, timeline.elapsed)
    elapsed = amounts.elapsed
    rows.fail(
        elapsed + SAME_DATE >= term - LAST_MOMENT,
        next((name for name in ("elapsed", "issue_date", "elapsed_months") if name in rows), "elapsed"),
        lambda row: (
            f"elapsed is {elapsed[row]:g}, so a term of {term[row]} has run out; it must be over an hour below the term"
        ),
    )
    born = partial(birth_years, rows, timeline, scenario, elapsed, issue_age)
    longest = _as_long_as(scenario, term[rows.valid], elapsed[rows.valid])
    curves, curve_notes = stress_curves(longest)
    markets, market = read_markets(rows, longest, born, issue_age, term, elapsed)
    designs, design = form_designs(rows, shared, amounts)
    book = Book(
        scenario=scenario,
        table=rows.table,
        columns=rows.columns,
        designs=designs,
        markets=markets,
        design=design,
        market=market,
        product=rows.product,
        term=term,
        issue_age=issue_age,
        kind=kind,
        count=count,
        **amounts._asdict(),
        stress_curves=curves,
        failures=rows.failures,
    )
    notes = _resolve_each_layout(book, rows, layouts(shared), amounts)
    notes += [note for each in markets for note in (*each.notes, *_date_notes(each, scenario.book))]
    notes += curve_notes
    if (valid := book.valid).any():
        years = float((term - elapsed)[valid].max())
        notes += calibration_warnings(scenario, markets[0], ("the book", years))
    book.warnings = list(dict.fromkeys([*rows.warnings, *stand_in_notes(rows), *notes]))
    return book


def _resolve_each_layout(book: Book, rows: Rows, layouts: list[Ints], amounts: Amounts) -> list[str]:
    """Fail the rows whose terms cannot be laid out by date, or are too large. Returns the terms' own notes."""
    keys = [*layouts, np.isnan(book.benefit_base), book.benefit_base == 0]
    notes: list[str] = []
    for _, passed in passing(rows, keys, amounts, lambda row: check_size(book.problem_of(row))):
        notes += book.terms_of(passed[book.elapsed[passed].argmax()]).notes
    return notes


def _date_notes(market: Market, settings: BookSettings) -> list[str]:
    today, quoted_on = settings.valuation_date, market.inputs["curve"].get("date")
    if today is None or quoted_on is None or abs(date.fromisoformat(quoted_on) - today) <= _LAST_WORKING_DAY:
        return []
    return [f"the curve is that of {quoted_on}, but book.valuation_date is {today}; it is used as that day's curve"]


def _as_long_as(scenario: Scenario, term: Ints, elapsed: Floats) -> Scenario:
    """With a bare contract as long as the longest policy, so that a market's notes are about the book.

    They say how far the curve is carried on, and nothing of the scenario's own policy.
    """
    if not len(term):
        return scenario
    longest = np.argmax(term - elapsed)
    bare = ContractTerms(term=int(term[longest]), elapsed=float(elapsed[longest]), contribution=1, guarantee_rate=0)
    return scenario.model_copy(update={"contract": bare})
