"""A book's cash flows: its policies one by one if they are few, and otherwise a stratified sample of them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcli.engines.accuracy import to_accuracy
from spcli.engines.selection import build_engine
from spcli.pricing import Quote
from spcli.scenario.contract import SAME_DATE
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.simulation.estimators import Estimate
from spcli.simulation.history import certainty_equivalent
from spcli.simulation.projection import COLUMNS, Projection, project
from spcli.studies.cashflows.of_contract import FIRST_PATHS, MOST_PATHS, STEPS_PER_YEAR
from spcli.studies.cashflows.result import Projected, more_effort
from spcli.studies.cashflows.sampling import draw_sample, estimate_totals
from spcli.studies.following import engine_policy, quick_policy, simulation_for
from spcli.studies.portfolio.book import Book
from spcli.studies.portfolio.figures import standing
from spcli.studies.portfolio.sampling import lots
from spcli.support.arrays import Floats
from spcli.support.machine import in_parallel, thread_count
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns

FIRST_SAMPLE = 400
LARGEST_SAMPLE = 20_000
# Paths are shared out by size, and no policy gets fewer than this.
LEAST_PATHS = 512
# A policy that stands for this share of the book gets a surrender rule of this accuracy, and not a coarse one.
LARGE_SHARE, RULE_ACCURACY = 0.02, 2e-5
# For the strata, this many years between two maturities count as much as a whole policy's size in its value.
YEARS_APART = 3.0
# The strata tell this many products apart by name, and the others by their figures.
MOST_PRODUCTS = 8
_VALUED = ("premium", "fund", "value", "guarantee_cost", "surrender_option", "delta")


class _Outcome(NamedTuple):
    """Of one row, times its count: the projection, flat; the time value; and the value less the continuous one."""

    means: Floats
    variances: Floats


class BookProjector:
    """Arrays run over the rows that were valued and count for something, in an order that the file's does not move."""

    def __init__(self, book: Book, valued: Columns, progress: Progress) -> None:
        self._book, self._progress = book, progress
        rows = np.flatnonzero(book.valid & (book.count > 0))
        self._rows = rows = rows[np.argsort(lots(book, rows))]
        self._covers_time_step = "error_estimate" in valued
        error = "error_estimate" if self._covers_time_step else "pruning_bound"
        self._error = np.asarray(valued[error], dtype=float)[rows]
        self._figures = {name: np.asarray(valued[name], dtype=float)[rows] for name in _VALUED}
        today, self._count = standing(book, rows), book.count[rows]
        self._to_come = self._figures["premium"] * today.years_to_pay
        self._size = np.maximum(today.size(self._figures["premium"]), np.abs(self._figures["value"]))
        self._years_left = np.ceil((book.term - book.elapsed)[rows] - SAME_DATE)

    def project(self, accuracy: float) -> Projected:
        first = self._run(1.0)
        effort = more_effort([first], accuracy)
        return self._run(effort) if effort else first

    def _run(self, effort: float) -> Projected:
        sizes, wanted = self._count * self._size, min(round(effort * FIRST_SAMPLE), LARGEST_SAMPLE)
        generator = np.random.default_rng([self._book.scenario.validation.seed, wanted])
        sample = draw_sample(sizes, self._features(), wanted, generator)
        members = np.append(sample.certain, sample.drawn)
        shares = sizes[members] * np.append(np.ones(len(sample.certain)), sample.weights) / sizes.sum()
        paths = 2 * np.maximum(min(2 * effort * FIRST_PATHS, MOST_PATHS) * shares / 2, LEAST_PATHS / 2).astype(int)

        outcomes: list[_Outcome] = []
        while (done := len(outcomes)) < len(members):
            self._progress("projecting policies", done, len(members))

            def one(index: int, done: int = done) -> _Outcome:
                place = done + index
                return self._outcome(members[place], int(paths[place]), shares[place] >= LARGE_SHARE, place)

            outcomes += in_parallel(one, min(4 * thread_count(), len(members) - done))

        certain, drawn = np.split(np.array(outcomes), [len(sample.certain)])
        means, variances = certain.sum(axis=0)
        if len(drawn):
            known = self._known()
            totals = known.sum(axis=0) - known[sample.certain].sum(axis=0)
            found = estimate_totals(sample, drawn[:, 0].reshape(len(sample.drawn), 2, -1), known[sample.drawn], totals)
            means, variances = means + found[0], variances + found[1]
        time_value, time_step = (Estimate(float(means[at]), math.sqrt(variances[at])) for at in (-2, -1))
        return Projected(
            "all",
            Projection(*(flat[:-2].reshape(len(COLUMNS), -1) for flat in (means, variances))),
            float(self._count @ self._figures["value"]),
            float(self._count @ self._error) + abs(time_step.mean) + 2 * time_step.standard_error,
            time_value,
            float(sizes.sum()),
            {"rows": len(self._rows), "rows_projected": len(set(members.tolist())), "paths": int(paths.sum())},
        )

    def _features(self) -> Floats:
        """What shapes a policy's flows, for each unit of its size."""
        figures, kinds = self._figures, np.array(SURRENDER_TYPES)[self._book.kind[self._rows]]
        per_size = np.array([self._to_come, figures["value"] - figures["fund"], 2 * figures["surrender_option"]])
        has_guarantee, has_fund = np.isin(kinds, ("GB", "MX")), np.isin(kinds, ("FB", "MX"))
        # With a guarantee to surrender for, a low Delta means an early surrender.
        leaving = has_guarantee / 2, has_fund / 4, 1.5 * has_guarantee * np.clip(figures["delta"], 0, 1)
        product = self._book.product[self._rows]
        products = (product == each for each in np.unique(product)[1:MOST_PRODUCTS])
        return np.column_stack([self._years_left / YEARS_APART, *per_size / self._size, *leaving, *products])

    def _known(self) -> Floats:
        """(rows, columns) whose totals are known exactly."""
        amounts = (self._figures[name] for name in ("value", "fund", "guarantee_cost", "surrender_option"))
        return np.column_stack([np.ones(len(self._rows)), self._to_come, *amounts]) * self._count[:, None]

    def _outcome(self, member: int, paths: int, is_large: bool, stream: int) -> _Outcome:
        book, row, count = self._book, int(self._rows[member]), self._count[member]
        unit, kind = book.contribution[row] / 100, SURRENDER_TYPES[book.kind[row]]
        premium, fund, value = (self._figures[name][member] / unit for name in ("premium", "fund", "value"))
        problem = book.problem_of(row)
        numerics = to_accuracy(problem.numerics, RULE_ACCURACY)
        problem = replace(problem, contract=replace(problem.contract, fund=fund), numerics=numerics)
        quote = Quote(kind, premium, 0.0, value, 0.0, premium_slope=self._size[member] / unit / 100)
        if is_large:
            policy = engine_policy(build_engine(problem), problem, problem, quote, silent)
        else:
            policy = quick_policy(problem, kind, premium)
        simulation = simulation_for(problem, book.scenario.validation, STEPS_PER_YEAR)
        (flows,) = project(simulation, [policy], paths, silent, stream)
        continuous = value
        if not self._covers_time_step:
            continuous = build_engine(problem).value(kind, premium, slope=quote.premium_slope or 1.0).net_value

        scale = count * np.where(np.array(COLUMNS) == "in_force", 1.0, unit)[:, None]
        padded = np.zeros((2, len(COLUMNS), int(self._years_left.max()) + 2))
        for place, values in enumerate((scale * flows.means, scale**2 * flows.variances)):
            padded[place, :, : values.shape[1] - 1], padded[place, :, -1] = values[:, :-1], values[:, -1]
        gaps = count * unit * (value - np.array([certainty_equivalent(problem, policy), continuous]))
        return _Outcome(np.append(padded[0], gaps), np.append(padded[1], [0.0, 0.0]))
