"""Payments that a batch takes as one: what is kept, and what they cost in error."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import SPECTRAL, baseline
from made_up_books import ACCURACY, unchecked
from naive_grid import Market
from random_contracts import black_scholes, naive

import spcli
from spcli.books.book import read_book
from spcli.books.cells.merging import only_pays, run_lengths, with_merged_runs
from spcli.books.figures import standing
from spcli.contract.events import Deaths
from spcli.problem import resolve

MONTHLY = {"term": 8, "issue_age": 45, "contribution": 100.0, "payments_per_year": 12, "guarantee_rate": 0.02}
MONTHLY |= {"surrender": "MX", "premium": 108.0, "elapsed": 5.1, "fund": 520.0}


def contract_of(**keys):
    return resolve(baseline(**MONTHLY | keys)).contract


def excess(sizes):
    """Of the squares of a running total of unit payments, when each run's are made on its middle date."""
    exact = np.arange(1, sum(sizes) + 1)
    moved = np.cumsum([size * (date == size // 2) for size in sizes for date in range(size)])
    return int((moved**2 - exact**2).sum())


@pytest.mark.parametrize(("dates", "allowed"), list(product([0, 1, 2, 3, 5, 10, 11], [0, 4, 12, 28, 60, 1e300])))
def test_merged_runs_are_the_fewest_that_are_allowed(dates, allowed):
    def splits(left):
        return [[size, *rest] for size in range(1, left + 1, 2) for rest in splits(left - size)] if left else [[]]

    first, *sizes, last = run_lengths(np.array([False, *[True] * dates, False]), np.full(dates + 2, allowed)).tolist()
    permitted = [each for each in splits(dates) if excess(each) <= allowed]
    assert (first, last) == (1, 1) and sizes in permitted and len(sizes) == min(map(len, permitted))


@pytest.mark.parametrize("allowed", [12, 28, 220])
def test_merged_runs_keep_the_means(allowed):
    whole = contract_of(issue_age=85, guarantee_rate=0.0, expense=3.0)
    fewer = with_merged_runs(whole, run_lengths(only_pays(whole, True), np.full(whole.last + 1, allowed)))

    def means(contract):
        outline, dying = contract.outline, contract.only(Deaths)
        alive = np.cumprod(1 - dying.share)
        deaths = -np.diff(alive, prepend=1)
        return [
            *alive[contract.exit_dates],
            *(alive @ amounts for amounts in (outline.inflow, outline.per_price, outline.cost)),
            outline.inflow @ contract.times,
            deaths @ dying.floor,
            deaths @ contract.policy_times[np.arange(contract.last + 1) + dying.wait],
        ]

    assert fewer.last < 0.6 * whole.last and means(fewer) == pytest.approx(means(whole), rel=1e-12)


@pytest.mark.parametrize(
    ("keys", "has_choice", "plain"),
    [
        ({}, True, 11),
        ({"surrenders_per_year": 12}, True, 0),
        ({"surrenders_per_year": 12}, False, 11),
        ({"surrenders_per_year": 4, "lapse_rate": 0.05}, False, 8),
        ({"surrenders_per_year": 12, "payments_per_year": 4}, False, 4),
        ({"surrenders_per_year": 12, "payments_per_year": 4, "premium_term": 2, "expense": 1.0}, False, 4),
        ({"premium_term": 2, "withdrawal_rate": 0.05, "withdrawals_per_year": 2}, True, 10),
        ({"death_benefit_paid": "immediate"}, True, 0),
    ],
)
def test_a_date_with_any_other_event_stays(keys, has_choice, plain):
    contract = contract_of(**keys)
    assert only_pays(contract, has_choice)[-contract.dates_per_year :].sum() == plain


@pytest.mark.parametrize(
    ("keys", "volatility", "rate"),
    [
        ({}, 0.2, 0.025),
        ({"surrender": "FB", "expense": 5.0, "fund_fee": 0.02, "lapse_rate": 0.05}, 0.2, 0.025),
        ({"surrender": "NS", "guarantee_level": 5.0, "guarantee_rate": 0.08, "issue_age": 20, "term": 20}, 0.03, 0.12),
        ({"surrender": "NS", "issue_age": 92, "death_guarantee_level": 2.5, "fund": 1500.0}, 0.2, 0.025),
    ],
    ids=["plain", "charges", "high rates", "a death guarantee that outruns the fund"],
)
def test_merged_runs_move_a_value_by_no_more_than_their_share(keys, volatility, rate):
    keys, market, shares = MONTHLY | keys, Market(volatility, rate, 0.0), np.geomspace(3e-6, 1e-3, 11)
    book = read_book(black_scholes(keys, market=market), pd.DataFrame({"policy_id": ["a"]}))
    size = standing(book, np.arange(1)).size(book.premium)[0]
    whole, *values = (
        unchecked(book, level=2, merging=share, precision="float64")["value"][0] for share in (0, *shares)
    )
    assert whole == pytest.approx(naive(keys, market).net_value, abs=2e-5 * size)
    assert 0.05 < (np.abs(np.array(values) - whole) / size / shares).max() <= 1


def test_death_claims_wait_as_long_in_merged_runs_under_random_factors():
    scenario = baseline(SPECTRAL, **MONTHLY | {"issue_age": 85, "surrender": "NS", "elapsed": 11.1, "term": 14})
    scenario = scenario.updated({"contract.fund": 1250.0})
    book = read_book(scenario, pd.DataFrame({"policy_id": ["a"]}))
    found = unchecked(book)["value"][0]
    assert found != unchecked(book, merging=0)["value"][0]
    assert found == pytest.approx(spcli.price(scenario, threads=1)["NS"].net_value, abs=ACCURACY * 1250)


def test_merged_runs_cost_nothing_once_all_is_paid():
    keys = MONTHLY | {"premium_term": 2, "issue_age": 92, "guarantee_rate": 0.1, "fund": 400.0}
    book = read_book(black_scholes(keys), pd.DataFrame({"policy_id": ["a"]}))
    whole, fewer = (unchecked(book, merging=share, precision="float64")["value"][0] for share in (0, 1))
    assert fewer == pytest.approx(whole, rel=1e-9)
