"""Value many policies with few recursions: one gives the value at every fund, and values scale with size."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from spcli.batch.keys import task_key
from spcli.batch.runner import Runner, Task
from spcli.engines.selection import build_engine
from spcli.errors import InputError
from spcli.pricing import solve
from spcli.problem import Problem
from spcli.scenario.fields import SURRENDER_TYPES, Surrender
from spcli.support.arrays import Floats, Ints

VALUE, DELTA, GAMMA, VEGA, RHO, ERROR, PREMIUM, GROUPING_ERROR = range(8)
# Premiums that agree to this many decimals, per 100 of contribution, differ only by rounding in a division.
PREMIUM_DECIMALS = 9
PROBED_FUNDS = 7
_FAIR = -1.0


class Requests(NamedTuple):
    """Per 100 of first contribution. A NaN premium asks for the fair one."""

    problem: Ints
    kind: Ints
    premium: Floats
    fund: Floats

    def only(self, rows: Ints) -> "Requests":
        return Requests(self.problem[rows], self.kind[rows], self.premium[rows], self.fund[rows])

    def then(self, more: "Requests") -> "Requests":
        columns: list[Any] = [np.concatenate(pair) for pair in zip(self, more, strict=True)]
        return Requests(*columns)


class Answers(NamedTuple):
    figures: Floats
    """Rows VALUE to GROUPING_ERROR; NaN for a request that failed."""
    failures: dict[int, str]
    warnings: list[str]
    recursions: int


def value_funds(problem: Problem, kind: Surrender, premium: float, funds: Floats) -> bytes:
    """A line of JSON with the warnings, then rows VALUE to PREMIUM for these funds."""
    contract, model = problem.contract, problem.model
    if premium == _FAIR:
        premium = solve(problem, [kind])[kind].premium
    probes = np.quantile(funds, np.linspace(0, 1, PROBED_FUNDS), method="nearest")
    contract = replace(contract, fund=float(probes[PROBED_FUNDS // 2]))
    # The tolerance is asked for on each 100 of fund and of contributions to come, as a premium's is in effect.
    size = max(1.0, contract.annuity + contract.fund / 100)
    valuation = build_engine(replace(problem, contract=contract, other_funds=tuple(probes))).value(
        kind, premium, [0], slope=size
    )
    figures = np.empty((PREMIUM + 1, len(funds)))
    figures[:ERROR] = valuation.surfaces[0].at(funds, model.variance.start, model.rate.start)
    figures[VALUE] -= contract.paid_today(premium)
    figures[ERROR], figures[PREMIUM] = valuation.error, premium
    if not np.isfinite(figures).all():
        raise InputError("the value overflows; check that the fund and the premium are in the contribution's units")
    return json.dumps(valuation.warnings).encode() + b"\n" + figures.tobytes()


def answer(
    problems: Sequence[Problem], requests: Requests, runner: Runner, label: str, premium_step: float | None
) -> Answers:
    """With `premium_step`, surrenderable policies are valued on a grid of premiums and interpolated.

    The value is convex in the premium, so it lies below the chord and above the chords on either side.
    """
    between = np.flatnonzero((requests.kind != 0) & ~np.isnan(requests.premium))
    if premium_step is None or not len(between):
        return _answer_exactly(problems, requests, runner, label)
    cell, place = np.divmod(requests.premium[between] / premium_step, 1)
    count, neighbours = len(requests.fund), requests.only(np.tile(between, 3))
    premiums = np.concatenate([requests.premium, *(premium_step * (cell + step) for step in (1, 2, -1))])
    premiums[between] = premium_step * cell
    # There is no premium below 0; the first cell makes do with its other neighbour.
    every = requests.then(neighbours)._replace(premium=np.abs(premiums))
    exact = _answer_exactly(problems, every, runner, label)
    figures, (above, beyond, before) = exact.figures[:, :count], np.split(exact.figures[:, count:], 3, axis=1)
    below = figures[:, between]
    figures[:, between] = below + place * (above - below)
    left = np.where(cell > 0, place * np.abs(before[VALUE] - 2 * below[VALUE] + above[VALUE]), np.inf)
    figures[GROUPING_ERROR, between] = np.minimum(
        left, (1 - place) * np.abs(below[VALUE] - 2 * above[VALUE] + beyond[VALUE])
    )
    owners = np.concatenate([np.arange(count), np.tile(between, 3)])
    return exact._replace(figures=figures, failures={int(owners[row]): why for row, why in exact.failures.items()})


def _answer_exactly(problems: Sequence[Problem], requests: Requests, runner: Runner, label: str) -> Answers:
    """NS is affine in the premium, so all its premiums share the recursion at 0."""
    affine = (requests.kind == 0) & ~np.isnan(requests.premium)
    premiums = np.where(affine, 0.0, np.nan_to_num(requests.premium, nan=_FAIR).round(PREMIUM_DECIMALS))
    # Neighbours in this order share lattices and operators.
    years = np.array([problem.contract.times[-1] for problem in problems])[requests.problem]
    keys = premiums, requests.problem, years, requests.kind == 0, (years % 1).round(6)
    order = np.lexsort((requests.kind, *keys))
    changes = np.any([np.diff(key[order]) != 0 for key in (requests.kind, premiums, requests.problem)], axis=0)
    groups = np.split(order, np.flatnonzero(changes) + 1) if len(order) else []
    task_keys = []

    def tasks() -> Iterator[Task]:
        for rows in groups:
            first = rows[0]
            arguments = (
                problems[requests.problem[first]],
                SURRENDER_TYPES[requests.kind[first]],
                float(premiums[first]),
                np.unique(requests.fund[rows]),
            )
            task_keys.append(task_key("funds", *arguments))
            yield Task(task_keys[-1], value_funds, arguments)

    runner.expect(label, len(groups))
    runner.run(tasks())
    figures = np.full((GROUPING_ERROR + 1, len(order)), np.nan)
    figures[GROUPING_ERROR] = 0
    failures: dict[int, str] = {}
    warnings: dict[str, None] = {}
    for rows, key in zip(groups, task_keys, strict=True):
        outcome = runner.store.get(key)
        assert outcome is not None
        if outcome.error is not None:
            failures |= dict.fromkeys(rows.tolist(), outcome.error)
            continue
        notes, _, packed = outcome.result.partition(b"\n")
        warnings |= dict.fromkeys(json.loads(notes))
        places = np.unique(requests.fund[rows], return_inverse=True)[1]
        figures[: PREMIUM + 1, rows] = np.frombuffer(packed).reshape(PREMIUM + 1, -1)[:, places]
        if affine[rows[0]]:
            problem, paid = problems[requests.problem[rows[0]]], requests.premium[rows]
            figures[VALUE, rows] -= paid * problem.contract.annuity
            figures[RHO, rows] -= paid * problem.annuity_rho
            figures[PREMIUM, rows] = paid
    return Answers(figures, failures, list(warnings), len(groups))
