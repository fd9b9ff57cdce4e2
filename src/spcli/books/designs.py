"""Check each distinct set of terms once, however many policies have it."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from spcli.errors import InputError
from spcli.reading.books.money import Amounts
from spcli.reading.books.rows import Rows, record_failures
from spcli.reading.books.terms import SharedTerm
from spcli.scenario.book import COLUMNS
from spcli.scenario.contract import ContractTerms
from spcli.scenario.messages import explain
from spcli.support.arrays import Floats, Ints
from spcli.support.groups import groups, members_of


def form_designs(rows: Rows, shared: Mapping[str, SharedTerm], amounts: Amounts) -> tuple[list[ContractTerms], Ints]:
    """Each design as it stands in one of its policies, per 100 of first contribution, and each row's design."""
    varying = {key: choice for key, choice in shared.items() if len(choice.values) > 1}
    fixed = {key: choice.values[0] for key, choice in shared.items() if key not in varying}
    designs: list[ContractTerms] = []
    design = np.full(len(rows), -1)
    checked: dict[int, ContractTerms] = {}

    def check(row: int) -> None:
        keys = fixed | {key: values[of_row[row]] for key, (values, of_row) in varying.items()}
        fund = None if np.isnan(amounts.fund[row]) else 100.0
        keys |= {"premium": 0.0, "elapsed": float(amounts.elapsed[row]), "fund": fund}
        try:
            checked[row] = ContractTerms.model_validate(keys)
        except ValidationError as error:
            raise InputError(*explain(error, ContractTerms)) from None

    for youngest, passed in passing(rows, [choice.of_row for choice in varying.values()], amounts, check):
        design[passed] = len(designs)
        designs.append(checked.pop(youngest))
    return designs, design


def layouts(shared: Mapping[str, SharedTerm]) -> list[Ints]:
    """Keys that tell apart the designs whose dates or events differ. The size of a rate does not; being 0 does."""
    keys = []
    for choice in shared.values():
        kinds: dict[Any, int] = {}
        codes = [kinds.setdefault(_kind_of(value), len(kinds)) for value in choice.values]
        keys += [np.array(codes)[choice.of_row]] if len(kinds) > 1 else []
    return keys


def _kind_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(bool, value))
    return bool(value) if isinstance(value, float) else value


def passing(
    rows: Rows, keys: Sequence[Any], amounts: Amounts, check: Callable[[int], object]
) -> Iterator[tuple[int, Ints]]:
    """The youngest and all of each group's rows that pass `check`; the others fail with its InputError's message.

    Time only ever lifts a limit, as fewer dates and payments are left. So the youngest policy answers for its
    group, and where it fails, bisection finds the first that passes.
    """
    valid = np.flatnonzero(rows.valid)
    group = groups(np.zeros_like(valid), *(key[valid] for key in keys))[1]
    age: Floats = np.where(np.isnan(amounts.fund), -1.0, amounts.elapsed)
    problems: list[str] = []

    def passes(row: int) -> bool:
        try:
            check(int(row))
        except InputError as error:
            problems.append(error.problems[0])
            return False
        return True

    for places in members_of(group):
        members = valid[places]
        if passes(youngest := members[age[members].argmin()]):
            yield int(youngest), members
            continue
        members = members[np.argsort(age[members], kind="stable")]
        problem, first = problems.pop(), bisect_left(members, True, lo=1, key=passes)
        fail_with(rows, members[:first], problem)
        if first < len(members):
            yield int(members[first]), members[first:]


def fail_with(rows: Rows, members: Ints, problem: str) -> None:
    """Fail rows with a scenario's message, "contract.term: ...", under the column that it blames."""
    key, _, reason = problem.partition(": ")
    for name, text in ((key.rpartition(".")[2].partition(" ")[0], reason), (problem.partition(" ")[0], problem)):
        if name in COLUMNS:
            record_failures(rows.failures, rows.table, members, rows.label(name), text)
            return
    record_failures(rows.failures, rows.table, members, None, problem)
