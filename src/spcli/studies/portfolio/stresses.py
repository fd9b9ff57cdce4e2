"""A book under a stress, and what each policy loses by it."""

import json
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from spcli.market.shocks import stressed_market
from spcli.scenario.contract import SAME_DATE, ContractTerms
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.scenario.schema import Scenario
from spcli.scenario.stresses import Stress
from spcli.studies.portfolio.book import Book
from spcli.studies.portfolio.extract.rows import groups, members_of
from spcli.support.arrays import Floats, Ints
from spcli.support.tables import Columns, from_rows

# Every contract date is a whole number of half months from issue.
_FINEST_DATES_PER_YEAR = 24


def stressed_book(book: Book, stress: Stress) -> Book:
    """The same rows, designs and markets, each as the stress leaves it. A mass lapse is `stress_outcome`'s."""
    return replace(
        book,
        scenario=_with_volatility(book.scenario, stress.volatility),
        designs=[_stressed_terms(terms, stress) for terms in book.designs],
        markets=[stressed_market(market, stress, book.scenario) for market in book.markets],
        fund=book.fund * (1 + stress.equity),
        expense=book.expense * (1 + stress.expense),
        catastrophe=stress.catastrophe,
    )


def stress_outcome(
    book: Book, stress: Stress, rows: Ints, value: Floats, stressed_value: Floats
) -> tuple[Floats, Floats]:
    """For one policy of each of the `rows`: the change in its value, and that less the change in its fund.

    `value` is on `book`, and `stressed_value` on its `stressed_book`, at the same premiums.
    """
    fund = np.nan_to_num(book.fund[rows])
    if stress.mass_lapse:
        leaving = np.where(np.isnan(book.fund[rows]), 0.0, stress.mass_lapse)
        paid = surrender_values(book, rows, fund * (1 + stress.equity))
        stressed_value = stressed_value + leaving * (paid - stressed_value)
    change = stressed_value - value
    loss = change - stress.equity * fund
    spared = (loss <= 0) & stress.only_adverse
    return np.where(spared, 0.0, change), np.where(spared, 0.0, loss)


def surrender_values(book: Book, rows: Ints, fund: Floats) -> Floats:
    """What a lapse would pay today, on the terms of the policy year in progress."""
    elapsed, base, kind = book.elapsed[rows], book.benefit_base[rows], book.kind[rows]
    # The next date's guarantee is today's with interest, and in proportion to any benefit base.
    size = np.where(np.isnan(base), book.contribution[rows], base) / 100
    passed = np.floor((elapsed + SAME_DATE) * _FINEST_DATES_PER_YEAR)
    paid = np.empty(len(rows))
    for members in members_of(groups(book.design[rows], passed, np.isnan(base))[1]):
        row, based = rows[members[0]], not math.isnan(base[members[0]])
        terms, place = book.designs[book.design[row]], (book.design[row], book.market[row], book.issue_age[row])
        contract = book.problem(*place, book.elapsed[row], benefit_base=100.0 if based else math.nan).contract
        rate = terms.guarantee_rate if terms.surrender_guarantee_rate is None else terms.surrender_guarantee_rate
        growth = np.exp(rate * (elapsed[members] - contract.policy_times[1]))
        if based:
            growth *= np.exp(terms.guarantee_rate * (book.elapsed[row] - elapsed[members]))
        payoffs = np.array([[part[1] for part in contract.surrender_payoff(each)] for each in SURRENDER_TYPES])
        fraction, floor = payoffs[kind[members]].T
        paid[members] = np.maximum(fraction * fund[members], floor * growth * size[members])
    return paid


def stress_table(stresses: Mapping[str, Stress], value: float, outcomes: Mapping[str, tuple[float, float]]) -> Columns:
    """A row for each stress, from the book's total `value` and each stress's total change and loss."""
    rows = []
    for name, stress in stresses.items():
        keys, (change, loss) = stress.model_dump(mode="json", exclude_none=True), outcomes[name]
        if not isinstance(stress.curve, float):
            keys |= {"curve": None, "curve_shock": json.dumps(keys["curve"])}
        rows.append({"stress": name, **keys, "value": value + change, "change": change, "loss": loss})
    if not rows:
        return {"stress": [], "value": [], "change": [], "loss": []}
    columns = from_rows(rows)
    return {**columns, "curve": pa.array(columns["curve"], pa.float64())}


def _stressed_terms(terms: ContractTerms, stress: Stress) -> ContractTerms:
    rates = np.asarray(terms.lapse_rate)
    lapses = np.minimum(rates + np.clip(stress.lapse * rates, -stress.lapse_limit, stress.lapse_limit), 1).tolist()
    changes = {"lapse_rate": tuple(lapses) if isinstance(lapses, list) else lapses}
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
