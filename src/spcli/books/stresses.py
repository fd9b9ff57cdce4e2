"""A book under a stress, and what each policy loses by it."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spcli.books.book import Book
from spcli.books.figures import Figures, error_between, saves_expenses, whole_error
from spcli.contract.events import Lapse
from spcli.contract.lapses import LapseShock
from spcli.market.shocks import stressed_market
from spcli.scenario.contract import FINEST_DATES_PER_YEAR, SAME_DATE, ContractTerms, StressedTerms
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.scenario.schema import Scenario
from spcli.scenario.stresses import Stress
from spcli.support.arrays import Floats, Ints
from spcli.support.groups import groups, members_of
from spcli.support.tables import Columns, from_rows


def stressed_book(book: Book, stress: Stress, rows: Ints, figures: Figures) -> Book:
    """The same rows, designs and markets, each as the stress leaves it. A mass lapse is `stress_outcome`'s.

    As in Solvency II, a fall in lapses leaves alone a choice to surrender that costs the insurer money, which
    `figures` tell for the `rows`. The others have a second copy of their design.
    """
    takes_up = np.full(len(book.design), stress.lapse > 0)
    takes_up[rows] |= (stress.lapse < 0) & saves_expenses(book, rows) & (figures["value"] < figures["without_choice"])
    return replace(
        book,
        scenario=_with_volatility(book.scenario, stress.volatility),
        designs=[_stressed_terms(terms, stress, chosen) for chosen in (False, True) for terms in book.designs],
        design=book.design + len(book.designs) * takes_up,
        markets=[stressed_market(market, stress, book.scenario) for market in book.markets],
        fund=book.fund * (1 + stress.equity),
        expense=book.expense * (1 + stress.expense),
        catastrophe=stress.catastrophe,
    )


class StressOutcome(NamedTuple):
    change: Any
    """Of the value."""
    loss: Any
    """That, less the change in the fund."""
    error: Any
    """Of either."""


def stress_outcome(book: Book, stress: Stress, rows: Ints, figures: Figures, stressed: Figures) -> StressOutcome:
    """For one policy of each of the `rows`. `stressed` are on the book's `stressed_book`, at the same premiums."""
    fund, value, error = np.nan_to_num(book.fund[rows]), stressed["value"], error_between(stressed, figures)
    if stress.mass_lapse:
        paid = surrender_values(book, rows, left := fund * (1 + stress.equity))
        leaving = stress.mass_lapse * (~np.isnan(book.fund[rows]) & ((left > 0) | (paid > 0)))
        value, error = value + leaving * (paid - value), error + leaving * (whole_error(figures) - error)
    change = value - figures["value"]
    loss = change - stress.equity * fund
    spared = (loss <= 0) & stress.only_adverse
    return StressOutcome(np.where(spared, 0.0, change), np.where(spared, 0.0, loss), error)


def surrender_values(book: Book, rows: Ints, fund: Floats) -> Floats:
    """What a lapse would pay today, on the terms of the policy year in progress."""
    elapsed, base, kind = book.elapsed[rows], book.benefit_base[rows], book.kind[rows]
    # The next date's guarantee is today's with interest, and in proportion to any benefit base.
    size = np.where(np.isnan(base), book.contribution[rows], base) / 100
    passed = np.floor((elapsed + SAME_DATE) * FINEST_DATES_PER_YEAR)
    paid = np.empty(len(rows))
    for members in members_of(groups(book.design[rows], passed, np.isnan(base))[1]):
        row, based = rows[members[0]], not math.isnan(base[members[0]])
        terms, place = book.designs[book.design[row]], (book.design[row], book.market[row], book.issue_age[row])
        contract = book.problem(*place, book.elapsed[row], benefit_base=100.0 if based else math.nan).contract
        rate = terms.guarantee_rate if terms.surrender_guarantee_rate is None else terms.surrender_guarantee_rate
        growth = np.exp(rate * (elapsed[members] - contract.policy_times[1]))
        if based:
            growth *= np.exp(terms.guarantee_rate * (book.elapsed[row] - elapsed[members]))
        payoffs = np.array(
            [
                (own.fraction[1], own.floor[1])
                for own in (contract.only(Lapse).sold(each, 0.0) for each in SURRENDER_TYPES)
            ]
        )
        fraction, floor = payoffs[kind[members]].T
        paid[members] = np.maximum(fraction * fund[members], floor * growth * size[members])
    return paid


def stress_table(stresses: Mapping[str, Stress], value: float, totals: Mapping[str, StressOutcome]) -> Columns:
    """A row for each stress, from the book's total `value`."""
    rows = []
    for name, stress in stresses.items():
        keys = stress.model_dump(mode="json", exclude_none=True)
        if not isinstance(stress.curve, float):
            keys |= {"curve": None, "curve_shock": json.dumps(keys["curve"])}
        rows.append({"stress": name, **keys, "value": value + totals[name].change, **totals[name]._asdict()})
    if not rows:
        return {name: [] for name in ("stress", "value", *StressOutcome._fields)}
    columns = from_rows(rows)
    return {**columns, **{name: pa.array(columns[name], pa.float64(), from_pandas=True) for name in ("curve", "error")}}


def _stressed_terms(terms: ContractTerms, stress: Stress, on_choice: bool) -> ContractTerms:
    shock = LapseShock(stress.lapse, stress.lapse_limit)
    changes: dict[str, Any] = (
        {"optimal_share": float(shock.of_yearly(np.array(terms.optimal_share)))} if on_choice else {}
    )
    if terms.lapse_multiplier and stress.lapse and stress.lapse_limit < 1:
        terms = StressedTerms.model_construct(**dict(terms), lapse_change=shock.change, lapse_limit=shock.limit)
    else:
        lapses = shock.of_yearly(np.asarray(terms.lapse_rate)).tolist()
        changes["lapse_rate"] = tuple(lapses) if isinstance(lapses, list) else lapses
    if stress.expense or stress.expense_inflation:
        changes["premium_expense"] = terms.premium_expense * (1 + stress.expense)
        changes["expense_inflation"] = terms.expense_inflation + stress.expense_inflation
    return terms.model_copy(update=changes)


def _with_volatility(scenario: Scenario, added: float) -> Scenario:
    if not added:
        return scenario
    variance = scenario.model.variance
    levels = {key: max(math.sqrt(getattr(variance, key)) + added, 0.0) ** 2 for key in ("v0", "theta")}
    model = scenario.model.model_copy(update={"variance": variance.model_copy(update=levels)})
    return scenario.model_copy(update={"model": model})
