"""A book's cash flows: its policies one by one if they are few, and otherwise a stratified sample of them."""

import itertools
import math
from dataclasses import replace

import numpy as np

from spcli.books.book import Book
from spcli.books.figures import Work, standing
from spcli.books.self_check import lots
from spcli.cash_flows.of_contract import FIRST_PATHS, MOST_PATHS
from spcli.cash_flows.of_policy import Answer, Request, project_policy
from spcli.cash_flows.result import Projected, more_effort
from spcli.cash_flows.sampling import draw_sample, estimate_totals
from spcli.engines.accuracy import to_accuracy
from spcli.errors import InputError
from spcli.pricing import Quote
from spcli.scenario.contract import SAME_DATE
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.simulation.estimators import Estimate
from spcli.simulation.projection import COLUMNS, Projection
from spcli.support.arrays import Floats, Ints
from spcli.support.tables import Columns
from spcli.workers.keys import task_key
from spcli.workers.runner import Runner, Task

FIRST_SAMPLE = 1000
LARGEST_SAMPLE = 20_000
# Paths are shared out by size, and no policy gets fewer than this.
LEAST_PATHS = 512
# Of the engine that gives the surrender rules, as a share of a policy's size.
RULE_ACCURACY = 5e-6
# For the strata, this many years between two maturities count as much as a whole policy's size in its value.
YEARS_APART = 3.0
# The strata tell this many products apart by name, and the others by their figures.
MOST_PRODUCTS = 8
# An engine's error is taken to be within this many times its estimate.
ERROR_MARGIN = 2.0
_VALUED = ("premium", "fund", "value", "guarantee_cost", "surrender_option", "delta")


class BookProjector:
    """Arrays run over the rows that were valued and count for something, in an order that the file's does not move."""

    def __init__(self, book: Book, valued: Columns, runner: Runner) -> None:
        self._book, self._runner = book, runner
        rows = np.flatnonzero(book.valid & (book.count > 0))
        self._rows = rows = rows[np.argsort(lots(book, rows))]
        # A lattice's pruning bound leaves out its time step, and `time_step_error` covers both.
        error = np.asarray(valued["time_step_error" if "time_step_error" in valued else "error_estimate"], dtype=float)
        self._error = ERROR_MARGIN * np.abs(np.nan_to_num(error[rows]))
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

        certain, drawn = np.split(self._outcomes(members, paths), [len(sample.certain)])
        means, variances = certain.sum(axis=0)
        if len(drawn):
            known = self._known()
            totals = known.sum(axis=0) - known[sample.certain].sum(axis=0)
            found = estimate_totals(sample, drawn[:, 0].reshape(len(sample.drawn), 2, -1), known[sample.drawn], totals)
            means, variances = means + found[0], variances + found[1]
        return Projected(
            "all",
            Projection(*(flat[:-1].reshape(len(COLUMNS), -1) for flat in (means, variances))),
            float(self._count @ self._figures["value"]),
            float(self._count @ self._error),
            Estimate(float(means[-1]), math.sqrt(variances[-1])),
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

    def _outcomes(self, members: Ints, paths: Ints) -> Floats:
        """(members, 2, columns): means, then variances, of each row times its count.

        The columns are the projection, flat, and last the time value.
        """
        requests = map(self._request, members.tolist(), paths.tolist(), itertools.count())
        tasks = (Task(task_key("cash flows", request), project_policy, (request,)) for request in requests)
        found = np.zeros((len(members), 2, len(COLUMNS), int(self._years_left.max()) + 2))
        time_values = np.zeros((len(members), 2, 1))
        for place, outcome in enumerate(Work(self._runner).run("projecting policies", len(members), tasks)):
            member, row = members[place], self._rows[members[place]]
            if outcome.error:
                table = self._book.table
                raise InputError(f"{table.place(row)}: its cash flows failed: {outcome.error}", source=table.path)
            answer, unit = Answer.from_bytes(outcome.result), self._book.contribution[row] / 100
            scale = self._count[member] * np.where(np.array(COLUMNS) == "in_force", 1.0, unit)[:, None]
            flows = np.array([scale * answer.flows.means, scale**2 * answer.flows.variances])
            found[place, ..., : flows.shape[-1] - 1], found[place, ..., -1] = flows[..., :-1], flows[..., -1]
            time_value = self._figures["value"][member] - unit * answer.certainty_equivalent
            time_values[place, 0] = self._count[member] * time_value
        return np.concatenate([found.reshape(len(members), 2, -1), time_values], axis=2)

    def _request(self, member: int, paths: int, stream: int) -> Request:
        book, row = self._book, int(self._rows[member])
        unit, problem = book.contribution[row] / 100, book.problem_of(row)
        premium, fund, value = (float(self._figures[name][member] / unit) for name in ("premium", "fund", "value"))
        contract = replace(problem.contract, fund=fund)
        problem = replace(problem, contract=contract, numerics=to_accuracy(problem.numerics, RULE_ACCURACY))
        hundreds = float(self._size[member] / unit / 100)
        quote = Quote(SURRENDER_TYPES[book.kind[row]], premium, 0.0, value, 0.0, premium_slope=hundreds)
        return Request(problem, quote, book.scenario.validation, paths, stream)
