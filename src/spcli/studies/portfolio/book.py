"""Read a file of policies into cohorts: policies whose terms differ only in size, premium, fund and surrender type."""

import os
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spcli.engines.selection import check_size
from spcli.errors import InputError, blaming
from spcli.market.loading import Market, load_market
from spcli.problem import resolve
from spcli.reading.table import Table, read_table
from spcli.scenario.contract import SMALLEST_CONTRIBUTION, ContractTerms
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.scenario.merging import parse_value
from spcli.scenario.schema import Scenario
from spcli.support.arrays import Bools, Floats, Ints

MAX_BYTES = 1_000_000_000
MAX_POLICIES = 5_000_000
COLUMNS = ("policy_id", "sex", *ContractTerms.model_fields)
_WORDS = ("sex", "death_benefit_paid")
_WHOLE = ("term", "issue_age", "payments_per_year", "surrenders_per_year")
_SEXES = {"m": "male", "f": "female", "u": "all", "unisex": "all"}


@dataclass(frozen=True)
class Cohort:
    scenario: Scenario
    """With a first contribution of 100."""
    market: Market


@dataclass
class Book:
    """Arrays run over the file's rows; those of failed rows mean nothing."""

    table: Table
    cohorts: list[Cohort] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    cohort: Ints = field(init=False)
    kind: Ints = field(init=False)
    """A position in SURRENDER_TYPES."""
    contribution: Floats = field(init=False)
    premium: Floats = field(init=False)
    """NaN: the fair premium."""
    fund: Floats = field(init=False)
    """NaN: new business."""

    @property
    def valid(self) -> Bools:
        valid = np.ones(len(self.table), bool)
        valid[list(self.failures)] = False
        return valid

    @property
    def distinct_loadings(self) -> int:
        """Among the policies with a choice to surrender."""
        rows = self.valid & (self.kind > 0)
        return len(np.unique((self.premium[rows] / self.contribution[rows]).round(11)))

    def fail(self, rows: Any, column: str | None, reason: Any) -> None:
        """`reason` is text, or makes it from the row. A row keeps its first failure."""
        for row in np.asarray(rows).tolist():
            if row not in self.failures:
                place = self.table.place(row) + (f", column {column}" if column else "")
                self.failures[row] = f"{place}: {reason(row) if callable(reason) else reason}"


def read_book(scenario: Scenario, path: str | os.PathLike[str], sheet: str | None = None) -> Book:
    table = read_table(path, header_hint=COLUMNS, sheet=sheet, max_bytes=MAX_BYTES)
    with blaming(table.path):
        if not 0 < len(table) <= MAX_POLICIES:
            raise InputError(f"{len(table):,} policies; a file must hold from 1 to {MAX_POLICIES:,}")
        book = Book(table, warnings=[*table.notes, *_unknown_columns(table)])
        book.fail(np.flatnonzero(table.ragged), None, table.ragged_reason)
        _check_identifiers(book)
        book.kind = _surrender_types(book, scenario)
        terms = scenario.contract
        book.contribution = _money(book, "contribution", terms.first_contribution, SMALLEST_CONTRIBUTION)
        book.premium, book.fund = _money(book, "premium", terms.premium, 0), _money(book, "fund", terms.fund, 0)
        unpriced = np.isnan(book.premium) & ~np.isnan(book.fund)
        book.fail(np.flatnonzero(unpriced), "premium", "missing; a policy in force needs the premium it pays")
        _form_cohorts(book, scenario)
    for name in set(table.names) & set(COLUMNS) - {"policy_id", "fund"}:
        if empty := int(np.sum(_is_empty(table.cells(name)) & book.valid)):
            book.warnings.append(f"column {name} is empty in {empty:,} rows, which take the scenario's value")
    return book


def _is_empty(cells: Any) -> Bools:
    return np.asarray(pc.equal(cells, ""))


def _distinct(cells: Any) -> tuple[list[str], Ints]:
    """The distinct texts, and each row's position among them."""
    texts = pc.unique(cells)
    return texts.to_pylist(), np.asarray(pc.index_in(cells, texts), np.int64)


def _unknown_columns(table: Table) -> list[str]:
    """A near miss is an error, since the scenario's value would take its place unseen."""
    unknown = [name for name in table.names if name and name not in COLUMNS]
    absent = [name for name in COLUMNS if name not in table.names]
    for name in unknown:
        for meant in get_close_matches(name, absent, n=1, cutoff=0.85) or (
            {"age": ["issue_age"], "gender": ["sex"]}.get(name, [])
        ):
            if meant in absent:
                raise InputError(f"column {name} is unknown; did you mean {meant}? Rename it, or remove it")
    return [f"these columns are not used: {', '.join(unknown)}"] if unknown else []


def _check_identifiers(book: Book) -> None:
    cells = book.table.cells("policy_id")
    book.fail(np.flatnonzero(_is_empty(cells)), "policy_id", "the cell is empty; give each policy an identifier")
    if pc.count_distinct(cells).as_py() < len(cells):
        first = np.asarray(pc.index_in(cells, cells))
        repeats = np.flatnonzero(first != np.arange(len(cells)))
        book.fail(repeats, "policy_id", lambda row: f"repeats that of {book.table.place(first[row])}; make it unique")


def _surrender_types(book: Book, scenario: Scenario) -> Ints:
    listed, choices = scenario.contract.surrender, ", ".join(SURRENDER_TYPES)
    positions: dict[str, int] = {kind: position for position, kind in enumerate(SURRENDER_TYPES)}
    if len(listed) == 1:
        positions[""] = positions[listed[0]]
    if "surrender" not in book.table.names:
        if len(listed) > 1:
            raise InputError(
                "no column surrender, and the scenario lists several types; add the column, or choose one "
                "with --set contract.surrender=MX"
            )
        return np.full(len(book.table), positions[""])
    texts, codes = _distinct(book.table.cells("surrender"))
    kinds = np.array([positions.get(text.upper(), -1) for text in texts])[codes]
    book.fail(np.flatnonzero(kinds < 0), "surrender", lambda row: f"{texts[codes[row]]!r} is not one of {choices}")
    return kinds


def _lists(book: Book, name: str) -> tuple[Bools, Any]:
    """Which cells hold a list by year, such as [100, 50], and the column with the other cells blank."""
    is_list = pc.starts_with(book.table.cells(name), "[")
    return np.asarray(is_list), pc.if_else(is_list, book.table.cells(name), "")


def _money(book: Book, name: str, default: float | None, least: float) -> Floats:
    fallback = np.nan if default is None else default
    if name not in book.table.names:
        return np.full(len(book.table), fallback)
    numbers = book.table.numbers(name)
    values, unreadable = np.where(numbers.empty, fallback, numbers.values), numbers.unreadable
    if name == "contribution":
        for row in np.flatnonzero(_lists(book, name)[0]).tolist():
            if _is_schedule(schedule := parse_value(book.table.cells(name)[row].as_py())):
                values[row], unreadable[row] = schedule[0], False
    book.fail(np.flatnonzero(unreadable), name, numbers.reason)
    book.fail(np.flatnonzero(numbers.signed), name, "a percentage is not an amount of money; give the amount")
    outside = np.flatnonzero((values < least) | (values > 1e15))
    book.fail(outside, name, lambda row: f"{values[row]:g} is out of range; use an amount from {least:g} to 1e15")
    return values


def _is_schedule(value: Any) -> bool:
    return (
        isinstance(value, list) and bool(value) and all(type(item) in (int, float) for item in value) and value[0] > 0
    )


def _per_hundred(contribution: Any) -> Any:
    if isinstance(contribution, list | tuple):
        return [round(100 * amount / contribution[0], 10) for amount in contribution]
    return 100.0


def _choices(book: Book, name: str) -> tuple[list[Any], Ints]:
    """The distinct values of a column of terms, None for the scenario's, and each row's position among them."""
    if name in _WORDS:
        texts, codes = _distinct(book.table.cells(name))
        words = [text.lower().replace("_", "-").replace(" ", "-") for text in texts]
        return [(_SEXES.get(word, word) if name == "sex" else word) or None for word in words], codes
    is_list, list_cells = _lists(book, name)
    texts, list_codes = _distinct(list_cells)
    lists = [parse_value(text) if text else None for text in texts]
    if name == "contribution":
        shapes = [_per_hundred(value) if _is_schedule(value) else None for value in lists]
        first_of = {repr(shape): place for place, shape in enumerate(shapes)}
        return shapes, np.array([first_of[repr(shape)] for shape in shapes])[list_codes]
    numbers = book.table.numbers(name, small=True)
    book.fail(np.flatnonzero(numbers.unreadable & ~is_list), name, numbers.reason)
    values, codes = np.unique(numbers.values, return_inverse=True)
    plain = [
        None if value != value else int(value) if name in _WHOLE and value % 1 == 0 else value
        for value in values.tolist()
    ]
    return plain + lists, np.where(is_list, len(plain) + list_codes, codes)


def _form_cohorts(book: Book, scenario: Scenario) -> None:
    names = [
        name
        for name in COLUMNS
        if name in book.table.names and name not in ("policy_id", "surrender", "premium", "fund")
    ]
    columns = {name: _choices(book, name) for name in names}
    in_force = ~np.isnan(book.fund)
    combined = in_force.astype(np.int64)
    for values, codes in columns.values():
        combined = np.unique(combined * len(values) + codes, return_inverse=True)[1]
    valid = np.flatnonzero(book.valid)
    _, firsts, groups = np.unique(combined[valid], return_index=True, return_inverse=True)

    base = scenario.from_dict(scenario.to_dict() | {"sweep": {}, "stresses": {}}, scenario.source)
    markets: dict[Any, Market] = {}
    cohort_of, errors = np.full(len(firsts), -1), {}
    for group, row in enumerate(valid[firsts].tolist()):
        changes = {"contract.contribution": _per_hundred(scenario.contract.contribution), "contract.premium": 0.0}
        changes["contract.fund"] = 100.0 if in_force[row] else None
        for name, (values, codes) in columns.items():
            if (value := values[codes[row]]) is not None:
                changes["mortality.sex" if name == "sex" else f"contract.{name}"] = value
        try:
            member = base.updated(changes)
            # The market's notes depend on how far the curve is needed.
            key = member.mortality.sex, np.ceil(member.contract.term - member.contract.elapsed)
            market = markets[key] = markets.get(key) or load_market(member)
            check_size(resolve(member, market))
        except InputError as error:
            errors[group] = error.problems[0]
            continue
        cohort_of[group] = len(book.cohorts)
        book.cohorts.append(Cohort(member, market))
    book.cohort = np.full(len(book.table), -1)
    book.cohort[valid] = cohort_of[groups]
    for place in np.flatnonzero(cohort_of[groups] < 0).tolist():
        book.fail([valid[place]], *_blamed_column(errors[groups[place]]))
    notes = dict.fromkeys(
        note for _, market in sorted(markets.items(), key=lambda item: item[0][1]) for note in market.notes
    )
    # Of the notes that differ only in how far the curve is carried on, the last says most.
    book.warnings += {note.rpartition(" ")[0]: note for note in notes}.values()


def _blamed_column(problem: str) -> tuple[str | None, str]:
    """A scenario's message, "contract.term: ...", as a column and what is wrong with it."""
    key, _, reason = problem.partition(": ")
    for name in (key.rpartition(".")[2].partition(" ")[0], reason.partition(" ")[0]):
        if name in COLUMNS:
            return name, reason
    return None, problem


def identifiers(book: Book) -> Any:
    return book.table.cells("policy_id").cast(pa.string())
