"""Value policies exactly, with few recursions: one gives the value at every fund, and values scale with size."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from spcli.books.book import Book
from spcli.books.cohort_tasks import FOUND_ROWS, fair_premium, value_funds
from spcli.books.figures import (
    PARTS,
    Figures,
    Work,
    blank_figures,
    by_outline,
    error_between,
    in_money,
    saves_expenses,
    standing,
)
from spcli.books.stresses import stressed_book
from spcli.contract.variants import NO_GUARANTEE, NO_SURRENDER, Variant
from spcli.engines.accuracy import to_accuracy
from spcli.errors import InputError
from spcli.problem import Problem
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.scenario.stresses import Stress
from spcli.support.arrays import Bools, Floats, Ints
from spcli.support.groups import groups, members_of
from spcli.workers.keys import task_key
from spcli.workers.runner import Task

# Amounts that agree to this many decimals, per 100 of contribution, differ only by rounding in a division.
DECIMALS = 9

_WITH_CHOICE = [NO_SURRENDER, *map(Variant, SURRENDER_TYPES[1:])]
VARIANTS = (*_WITH_CHOICE, Variant("GB", has_choice=False), Variant("MX", has_choice=False), NO_GUARANTEE)
"""The first are the surrender types themselves, in their order."""
_HAS_CHOICE = np.array([variant.has_choice for variant in VARIANTS])
_WITHOUT_CHOICE = np.array(
    [VARIANTS.index(Variant(kind, False) if kind in ("GB", "MX") else NO_SURRENDER) for kind in SURRENDER_TYPES]
)


class Requests(NamedTuple):
    place: Ints
    """Among the rows that are valued."""
    variant: Ints
    """A position in VARIANTS."""
    premium: Floats
    """Per 100 of first contribution."""

    def only(self, chosen: Ints | Bools) -> "Requests":
        return Requests(self.place[chosen], self.variant[chosen], self.premium[chosen])

    @classmethod
    def joined(cls, *parts: "Requests") -> Self:
        columns: list[Any] = [np.concatenate(column) for column in zip(*parts, strict=True)]
        return cls(*columns)


@dataclass
class Exact:
    """Rows of a book, valued on its scenario's engine."""

    book: Book
    rows: Ints
    work: Work
    loading_step: float | None = None
    """Interpolate between ratios of premium to contribution this far apart."""
    accuracy: float | None = None
    """The error allowed, as a share of each policy's size. Left out, the scenario's numerics hold."""
    failures: dict[int, str] = field(default_factory=dict)
    """By row."""

    def figures(self) -> Figures:
        return self._reported(self.at(self.premiums(), "valuing cohorts", with_parts=True))

    def stressed(self, name: str, stress: Stress, figures: Figures) -> Figures:
        stressed = replace(self, book=stressed_book(self.book, stress, self.rows, figures), failures=self.failures)
        return self._reported(stressed.at(figures["premium"], f"stress {name}"), f"under stress {name}: ")

    def premiums(self) -> Floats:
        """Each row's own, or the fair one."""
        book, premium = self.book, self.book.premium[self.rows]
        unpriced = np.flatnonzero(np.isnan(premium))
        cohort, kind = cohorts(book, self.rows[unpriced]), book.kind[self.rows[unpriced]]
        batches = [unpriced[members] for members in members_of(groups(cohort, kind)[1])]

        def task(number: int) -> tuple[Any, ...]:
            row = self.rows[batches[number][0]]
            return fair_premium, self._problem(row), SURRENDER_TYPES[book.kind[row]]

        for number, notes, _ in self._run("fair premiums", batches, task):
            premium[batches[number]] = notes["premium"] * book.contribution[self.rows[batches[number]]] / 100
        return premium

    def at(self, premium: Floats, label: str, with_parts: bool = False) -> Figures:
        """At these premiums, in money. NaN is that of a row that has failed."""
        book, rows, unit = self.book, self.rows, self.book.contribution[self.rows] / 100
        places = np.flatnonzero(~np.isnan(premium))
        kind = book.kind[rows[places]]
        variants = [kind]
        if with_parts:
            has_lapses = by_outline(book, rows[places], lambda outline: outline.pays_by_kind).astype(bool)
            plain, bare = (np.full_like(kind, VARIANTS.index(variant)) for variant in (NO_SURRENDER, NO_GUARANTEE))
            variants += [np.where(has_lapses, _WITHOUT_CHOICE[kind], plain), plain, bare]
        requests = Requests.joined(*(Requests(places, variant, (premium / unit)[places]) for variant in variants))
        found = self._interpolated(requests, label) if self.loading_step else self._answered(requests, label)
        own, *parts = np.split(found, len(variants))
        figures = blank_figures(len(rows))
        figures[places], figures["premium"] = own, premium
        for name, part in zip(PARTS, parts, strict=False):
            figures[name][places] = part["value"]
        if with_parts:
            figures["surrender_option_error"][places] = error_between(own, parts[0])
            figures["guarantee_cost_error"][places] = error_between(*parts[1:])
        return figures

    def _interpolated(self, requests: Requests, label: str) -> Figures:
        """On a grid of premiums. The value is convex in them: below the chord, and above the chords on either side.

        Expenses that stop on surrender break that, and a fair premium is shared already, so neither is interpolated.
        """
        book, rows, step = self.book, self.rows[requests.place], 100 * (self.loading_step or 0.0)
        between = ~self._is_affine(requests) & ~saves_expenses(book, rows) & ~np.isnan(book.premium[rows])
        gridded = requests.only(between)
        cell, place = np.divmod(gridded.premium / step, 1)
        # There is no premium below 0; the first cell makes do with its other neighbour.
        nodes = [gridded._replace(premium=np.abs(step * (cell + offset))) for offset in (-1, 0, 1, 2)]
        found = self._answered(Requests.joined(*nodes, requests.only(~between)), label)
        (before, below, above, beyond), figures = np.split(found[: 4 * len(cell)], 4), blank_figures(len(rows))
        figures[~between] = found[4 * len(cell) :]
        for name in FOUND_ROWS:
            figures[name][between] = below[name] + place * (above[name] - below[name])
        left = np.where(cell > 0, place * np.abs(before["value"] - 2 * below["value"] + above["value"]), np.inf)
        right = (1 - place) * np.abs(below["value"] - 2 * above["value"] + beyond["value"])
        figures["grouping_error"][between] = np.minimum(left, right)
        return figures

    def _is_affine(self, requests: Requests) -> Bools:
        """Where nobody chooses and lapses are fixed, all premiums share the recursion at 0."""
        rows = self.rows[requests.place]
        lapses_vary = by_outline(self.book, rows, lambda outline: outline.exits_follow_fund(False)).astype(bool)
        return np.asarray(~_HAS_CHOICE[requests.variant] & ~lapses_vary & (self.book.fund[rows] != 0))

    def _answered(self, requests: Requests, label: str) -> Figures:
        book, rows, today = self.book, self.rows[requests.place], standing(self.book, self.rows)
        unit, affine = book.contribution[rows] / 100, self._is_affine(requests)
        premium = np.where(affine, 0.0, requests.premium.round(DECIMALS))
        fund = today.fund[requests.place] / unit
        size = today.only(requests.place).size(requests.premium * unit) / unit
        # Neighbours in this order share lattices and operators.
        years = (book.term - book.elapsed)[rows]
        order = (years % 1).round(6), ~_HAS_CHOICE[requests.variant], years, cohorts(book, self.rows)[requests.place]
        batches = members_of(groups(*order, premium, requests.variant, fund == 0)[1])

        def task(number: int) -> tuple[Any, ...]:
            members = batches[number]
            first, least_size = members[0], float(size[members].min()) if self.accuracy else None
            variant, funds = VARIANTS[requests.variant[first]], np.unique(fund[members])
            return value_funds, self._problem(rows[first]), variant, float(premium[first]), funds, least_size

        figures = blank_figures(len(rows))
        for number, notes, packed in self._run(label, [requests.place[members] for members in batches], task):
            members = batches[number]
            found = np.frombuffer(packed).reshape(len(FOUND_ROWS), -1)[
                :, np.unique(fund[members], return_inverse=True)[1]
            ]
            for name, values in zip(FOUND_ROWS, found, strict=True):
                figures[name][members] = in_money(name, values, unit[members])
            paid = requests.premium[members] * unit[members] if affine[members[0]] else 0.0
            figures["value"][members] -= paid * notes["annuity"]
            figures["rho"][members] -= paid * notes["annuity_rho"]
            self.work.recursions += notes["recursions"]
        return figures

    def _problem(self, row: int) -> Problem:
        problem = self.book.problem_of(row)
        if self.accuracy is None:
            return problem
        return replace(problem, numerics=to_accuracy(problem.numerics, self.accuracy))

    def _run(
        self, label: str, places: list[Ints], task: Callable[[int], tuple[Any, ...]]
    ) -> Iterator[tuple[int, dict[str, Any], bytes]]:
        """Each task that succeeds, by its number. One that does not fails the rows at its `places`."""
        numbers = []

        def tasks() -> Iterator[Task]:
            for number in range(len(places)):
                try:
                    function, *arguments = task(number)
                except InputError as error:
                    self._fail(places[number], "; ".join(error.problems))
                    continue
                numbers.append(number)
                yield Task(task_key(function.__name__, *arguments), function, tuple(arguments))

        for done, outcome in enumerate(self.work.run(label, len(places), tasks())):
            if outcome.error is not None:
                self._fail(places[numbers[done]], outcome.error)
                continue
            header, _, packed = outcome.result.partition(b"\n")
            notes = json.loads(header)
            self.work.warn(*notes["warnings"])
            yield numbers[done], notes, packed

    def _fail(self, places: Ints, reason: str) -> None:
        for row in self.rows[places].tolist():
            self.failures.setdefault(row, reason)

    def _reported(self, figures: Figures, prefix: str = "") -> Figures:
        self.book.fail(list(self.failures), None, lambda row: prefix + self.failures[row])
        return figures


def cohorts(book: Book, rows: Ints) -> Ints:
    """Numbers the groups of rows that differ only in size, premium, fund and surrender type."""
    per_size = [
        (100 * money[rows] / book.contribution[rows]).round(DECIMALS) for money in (book.benefit_base, book.expense)
    ]
    keys = book.design, book.market, book.issue_age, book.elapsed, np.isnan(book.fund)
    return groups(*(key[rows] for key in keys), *per_size)[1]
