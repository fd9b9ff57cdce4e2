"""What every way of valuing a book gives, and what they all work with."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from spcli.books.book import Book
from spcli.contract.calendar import Calendar
from spcli.contract.outline import Outline
from spcli.contract.resolving import outline_of
from spcli.engines.base import Sensitivities
from spcli.scenario.contract import SAME_DATE
from spcli.scenario.stresses import Stress
from spcli.support.arrays import Bools, Floats, Ints
from spcli.support.groups import groups, members_of
from spcli.workers.runner import Runner, Task
from spcli.workers.store import Outcome

PARTS = ("without_choice", "without_surrender", "without_guarantee")
"""The same policy's value where nobody chooses; under NS; and under NS with no guarantee."""
DIFFERENCES = {"guarantee_cost": PARTS[1:], "surrender_option": ("value", PARTS[0])}
ERRORS = ("error", "grouping_error", "time_step_error", "doubt")
"""`doubt` is what may be left of the engine's error once `time_step_error` is taken off."""
Figures = NDArray[np.void]
"""A record for each policy, in its own money. A policy that failed has NaN, and so has an error that is not known."""
GREEKS = Sensitivities._fields[1:]
_WHOLE_ERRORS = [f"{name}_error" for name in (*GREEKS, *DIFFERENCES)]
_FIGURES = np.dtype([(name, float) for name in ("premium", *Sensitivities._fields, *ERRORS, *_WHOLE_ERRORS, *PARTS)])

# A policy whose fund is gone still has a size: this share of what was paid in, or of its benefit base.
LEAST_SIZE = 0.05
# A run is timed over at least this many seconds and tasks, and is called long from this many seconds.
TIMED_SECONDS, TIMED_TASKS, LONG_SECONDS = 5.0, 10, 60.0


def blank_figures(count: int) -> Figures:
    figures = np.full(count, np.nan, _FIGURES)
    figures["grouping_error"] = figures["time_step_error"] = 0.0
    return figures


def in_money(name: str, figure: Any, unit: Floats) -> Any:
    """That figure for a policy `unit` times as large as the one that was valued."""
    return figure if name.startswith("delta") else figure / unit if name.startswith("gamma") else figure * unit


def whole_error(figures: Figures) -> Floats:
    return np.asarray(np.abs(figures["time_step_error"]) + figures["doubt"] + figures["grouping_error"])


def error_between(some: Figures, others: Figures) -> Floats:
    """Of the difference of their values. Values that agree to the last digit are those of one recursion."""
    error = np.abs(some["time_step_error"] - others["time_step_error"])
    error += some["doubt"] + others["doubt"] + some["grouping_error"] + others["grouping_error"]
    return np.where(some["value"] == others["value"], 0.0, error)


class Standing(NamedTuple):
    """Where each of some rows stands today."""

    fund: Floats
    """For new business, its first contribution."""
    years_to_pay: Floats
    """The premiums to come, in first years' premiums."""
    least_size: Floats

    def only(self, places: Ints) -> "Standing":
        return Standing(*(column[places] for column in self))

    def size(self, premium: Floats) -> Floats:
        """What `accuracy` is a share of."""
        return np.maximum(self.fund + premium * self.years_to_pay, self.least_size)


def standing(book: Book, rows: Ints) -> Standing:
    first, paid, to_come = np.empty((3, len(rows)))
    for members in members_of(groups(book.design[rows])[1]):
        calendar = Calendar.of(book.designs[book.design[rows[members[0]]]])
        payments = calendar.contributions / calendar.terms.first_contribution
        passed = np.floor((book.elapsed[rows[members]] + SAME_DATE) * calendar.per_year).astype(np.int64)
        first[members], paid[members] = payments[0], np.cumsum(payments)[passed]
        to_come[members] = np.cumsum(payments[::-1])[::-1][passed + 1]
    fund, contribution = book.fund[rows], book.contribution[rows]
    base = np.where(book.benefit_base[rows] > 0, book.benefit_base[rows], paid * contribution)
    return Standing(np.where(np.isnan(fund), first * contribution, fund), to_come, LEAST_SIZE * base)


def is_paying(book: Book, rows: Ints) -> Bools:
    """Policies with a premium still to come."""
    last = by_outline(book, rows, lambda outline: np.flatnonzero(outline.per_price)[-1] / outline.dates_per_year)
    return np.asarray(last > book.elapsed[rows] + SAME_DATE)


def is_single(book: Book, rows: Ints) -> Bools:
    """Policies with one premium in all."""
    return by_outline(book, rows, lambda outline: np.count_nonzero(outline.per_price) == 1).astype(bool)


def saves_expenses(book: Book, rows: Ints) -> Bools:
    """Policies that spare the insurer something by leaving."""
    return (book.expense[rows] > 0) | by_outline(book, rows, lambda outline: outline.has_costs).astype(bool)


def by_outline(book: Book, rows: Ints, feature: Callable[[Outline], Any]) -> NDArray[Any]:
    """What the events of each row's design say."""
    own = book.design[rows]
    is_used = np.bincount(own) > 0
    found = np.array([feature(outline_of(book.designs[design])) for design in np.flatnonzero(is_used).tolist()])
    return found[(np.cumsum(is_used) - 1)[own]]


@dataclass
class Work:
    """Runs tasks, and collects what the user is told of them."""

    runner: Runner
    warnings: dict[str, None] = field(default_factory=dict)
    recursions: int = 0
    advice: str | None = None
    """Said, with the time left, if the next tasks will take long."""
    passes: float = 1.0
    """How many times the next tasks' cost the whole run has."""

    def warn(self, *warnings: str) -> None:
        self.warnings |= dict.fromkeys(warnings)

    def run(self, label: str, count: int, tasks: Iterable[Task]) -> Iterator[Outcome]:
        """The outcomes, in the order of the tasks."""
        keys: list[bytes] = []
        self.runner.expect(label, count)
        self.runner.run(self._watched(tasks, count, keys))
        for key in keys:
            outcome = self.runner.store.get(key)
            assert outcome is not None
            yield outcome

    def _watched(self, tasks: Iterable[Task], count: int, keys: list[bytes]) -> Iterator[Task]:
        # The clock starts after the first few tasks, which compile kernels and start workers.
        fresh, started = -TIMED_TASKS, 0.0
        for task in tasks:
            keys.append(task.key)
            if self.advice and not self.runner.store.get(task.key):
                fresh, now = fresh + 1, time.monotonic()
                started = now if fresh <= 0 else started
                if fresh >= TIMED_TASKS and now - started >= TIMED_SECONDS:
                    self._advise((now - started) / fresh * (count * self.passes - len(keys)))
            yield task

    def _advise(self, seconds: float) -> None:
        if seconds >= LONG_SECONDS:
            amount, unit = (seconds / 3600, "hours") if seconds >= 2 * 3600 else (max(seconds / 60, 2), "minutes")
            logging.getLogger("spcli").info("note: this will take about %.0f %s; %s", amount, unit, self.advice)
        self.advice = None


class Valuer(Protocol):
    """For some rows of a book. A row that cannot be valued is failed in the book."""

    def figures(self) -> Figures: ...

    def stressed(self, name: str, stress: Stress, figures: Figures) -> Figures:
        """The values and their errors, at the premiums of `figures`."""
