"""The stacked engine against independent values, with no self-check in between."""

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, SPECTRAL, baseline
from made_up_books import ACCURACY, LAPSES, PRODUCTS, made_up, sizes, unchecked
from random_contracts import MARKET, black_scholes, draw, naive

import spcli
from spcli.books.book import read_book
from spcli.books.cells import cell
from spcli.books.figures import standing
from spcli.engines.stacked import factors
from spcli.engines.stacked.kernels import envelope
from spcli.market.model import Factor


def test_corrected_samples_of_a_maximum_sum_to_its_integral():
    def sampled(logs):
        return 0.55 * np.exp(logs) + 0.5 + 0.05 * logs**2, np.exp(logs), np.ones_like(logs), np.exp(-4 * logs**2)

    logs, fine = np.arange(-3.03, 3, 0.1), np.linspace(-3, 3, 600_001)
    *functions, weight = sampled(logs)
    out = functions[0][None, None].copy()
    envelope(out, functions[1][None], functions[2][None], np.empty(len(logs)))
    *exact, fine_weight = sampled(fine)
    integral = np.max(exact, axis=0) @ fine_weight * 1e-5
    assert abs(np.max(functions, axis=0) @ weight * 0.1 - integral) > 1e-4
    assert out.ravel() @ weight * 0.1 == pytest.approx(integral, abs=1e-5)


@pytest.mark.parametrize(
    "factor", [Factor(0.018, 0.45, 0.025, 0.1), Factor(0.03, 0.5, 0.05, 0.3), Factor(0.01, 1, 0.04, 0)]
)
@pytest.mark.parametrize("law", [factors.VARIANCE_LAW, factors.NEAR_RATE_LAW, factors.FAR_RATE_LAW])
def test_a_few_nodes_price_a_bond(factor, law):
    from scipy.linalg import expm

    nodes = factors.nodes_for(factor, 5.0, 7, law)
    bonds = expm(5 * (nodes.generator - nodes.times(1))).sum(axis=1)
    assert nodes.basis(np.array([factor.start])) @ bonds == pytest.approx(factor.bond(5.0), abs=3e-5)


@pytest.mark.parametrize("seed", range(400, 416))
def test_batches_agree_with_the_naive_grid(seed):
    """With no self-check in between, which would hide a fault by valuing exactly."""
    keys, random = draw(seed), np.random.default_rng(seed)
    own = {
        key: keys[key] * random.uniform(0.9, 1.1, 30)
        for key in ("premium", "fund", "benefit_base", "expense")
        if key in keys
    }
    own["issue_age"] = keys["issue_age"] - random.integers(0, 20, 30)
    if "fund" in keys:
        own["elapsed"] = keys["elapsed"] // 1 + random.integers(0, 100, 30) / 100
    policies = pd.DataFrame({"policy_id": range(30), **own})
    shared = {key: value for key, value in keys.items() if key not in own}
    book = read_book(black_scholes(shared), policies)
    last, size = unchecked(book, level=1)[-1], standing(book, np.arange(30)).size(book.premium)[-1]
    keys |= {key: values[-1].item() for key, values in own.items()}
    expected = {
        "value": naive(keys),
        "without_choice": naive(keys | {"optimal_share": 0.0}),
        "without_surrender": naive(keys | {"surrender": "NS"}),
        "without_guarantee": naive(keys | {"surrender": "NS"}, MARKET, guaranteed=False),
    }
    assert {name: last[name] for name in expected} == pytest.approx(
        {name: value.net_value for name, value in expected.items()}, abs=ACCURACY * size
    )
    assert last["delta"] == pytest.approx(expected["value"].at(derivative=1), abs=2e-3)


def test_two_grids_give_what_the_finer_one_does(monkeypatch):
    policies = made_up(400, 7, term=8).assign(elapsed=lambda rows: 1 + rows.elapsed % 1, payments_per_year=1)
    book = read_book(baseline(LAPSES), policies)
    one = unchecked(book)
    monkeypatch.setattr(cell, "MANY_NODES", 0)
    gaps = np.abs(unchecked(book)["value"] - one["value"]) / sizes(policies)
    assert 0 < gaps.max() < 0.3 * ACCURACY


def test_a_fitted_model_meets_the_accuracy_unrefined_a_few_years_from_maturity(monkeypatch):
    """Its fund has a heavy lower tail, and its values are too sharp for a second, coarser grid."""
    scenario = spcli.load(BASELINE.with_name("fitted.toml"), {"numerics.tolerance": 1e-3})
    policies = made_up(400, 9, term=15).assign(payments_per_year=1, surrender="MX")
    policies["issue_age"] -= 15
    policies = policies.assign(elapsed=11 + policies.elapsed % 1, fund=policies.fund * 12 / np.ceil(policies.elapsed))
    policies["premium"] = 24 + policies.contribution * np.resize([1.08, 1.12, 1.15], len(policies))
    book, allowed = read_book(scenario, policies), ACCURACY * sizes(policies)
    found = unchecked(book)["value"]
    monkeypatch.setattr(cell, "MANY_NODES", np.inf)
    worst = np.argsort(np.abs(found - unchecked(book, level=1)["value"]) / allowed)[-4:]
    exact = spcli.portfolio(scenario, policies.iloc[worst], threads=1).table.value.to_numpy()
    assert (np.abs(found[worst] - exact) <= allowed[worst]).all()


def test_a_value_that_turns_sharply_with_age_gets_more_pivots():
    """A death guarantee deep in the money is worth its fee only to the old."""
    policies = made_up(90, 8, term=15).drop(columns="payments_per_year").assign(surrender="FB")
    policies = policies.assign(elapsed=8 + policies.elapsed % 1, issue_age=50 + policies.issue_age % 16)
    policies = policies.assign(benefit_base=policies.contribution, fund=policies.contribution * 0.4)
    product = {f"contract.{key}": value for key, value in (PRODUCTS["GMDB"] | {"fund_fee": 0.012}).items()}
    together = unchecked(read_book(baseline(product), policies))["value"]
    # So few policies are each their own pivot.
    alone = [
        unchecked(read_book(baseline(product), policies.iloc[first : first + 6]))["value"] for first in range(0, 90, 6)
    ]
    assert (np.abs(together - np.concatenate(alone)) <= ACCURACY * policies.fund).all()


def test_an_emptied_fund_stays_right_for_fifty_years():
    keys = PRODUCTS["GLWB"] | {"withdrawal_rate": 0.045, "term": 55, "issue_age": 52, "elapsed": 1.95}
    scenario = baseline(SPECTRAL, {"numerics.tolerance": 1e-3}, surrender="NS", premium=100, **keys)
    policy = pd.DataFrame({"policy_id": ["a"], "fund": 47.0, "benefit_base": 100.0})
    exact = spcli.price(scenario.updated({"contract.fund": 47.0, "contract.benefit_base": 100.0}), threads=1)["NS"]
    assert unchecked(read_book(scenario.updated({"contract.fund": 47.0}), policy))["value"][0] == pytest.approx(
        exact.net_value, abs=ACCURACY * 47
    )


@pytest.mark.parametrize("size", [1, 5, 9])
def test_the_rates_at_which_a_choice_is_made_integrate_a_kink(size):
    factor = Factor(0.088, 0.009, 0.1, 0.0256) if size > 1 else Factor(0.03, 1.0, 0.03, 0.0)
    nodes = factors.nodes_for(factor, 9.0, size, factors.FAR_RATE_LAW)
    up, down = nodes.through(3 * size)
    assert down @ up == pytest.approx(np.eye(size), abs=1e-9)
    mean = nodes.weights @ nodes.basis(nodes.points) @ down
    for boundary in np.linspace(0.06, 0.11, 11):
        expected = nodes.weights @ np.maximum(nodes.points - boundary, 0)
        assert mean @ np.maximum(up @ nodes.values - boundary, 0) == pytest.approx(expected, abs=2.5e-4)


def test_awkward_policies_meet_the_accuracy_unrefined_under_a_fitted_model():
    """A long FB policy's boundary lies in the rate, and one that is weeks away in the variance.

    A young life under NS has no kink until maturity, so one set of nodes serves all its dates.
    """
    scenario = spcli.load(
        BASELINE.with_name("fitted.toml"),
        {"numerics.tolerance": 5e-3, "curve": baseline().curve.model_dump(exclude_unset=True)},
    )
    columns = ("surrender", "term", "issue_age", "elapsed", "premium", "fund")
    rows = [("FB", 30, 53, 2.39, 116.4, 278.0), ("FB", 20, 43, 1.34, 115.9, 217.0), ("NS", 20, 27, 1.9, 112.0, 210.0)]
    rows += [("FB", 10, 40, 4.9035, 116.3, 749.0)]
    policies = pd.DataFrame(rows, columns=columns).assign(policy_id=list("abcd"), contribution=100.0)
    exact = spcli.portfolio(scenario, policies, threads=1).table.value.to_numpy()
    gaps = np.abs(unchecked(read_book(scenario, policies))["value"] - exact) / sizes(policies)
    assert gaps.max() < 0.6 * ACCURACY


def test_expenses_that_stop_at_a_boundary_in_the_rate_are_valued_to_the_accuracy():
    """The right values are the spectral engine's at its default tolerance, which takes too long here; they are +-3."""
    keys = {"term": 20, "issue_age": 59, "elapsed": 0.531143, "payments_per_year": 12, "surrender": "FB"}
    keys |= {"contribution": 5304.0, "premium": 5964.48, "expense": 20.0, "premium_expense": 0.03, "sex": "M"}
    policies = pd.DataFrame({"policy_id": list("abc"), "fund": 5292.34 * np.array([0.8, 1, 1.25]), **keys})
    model = spcli.load(BASELINE.with_name("fitted.toml")).model.model_dump(exclude_unset=True)
    found = unchecked(read_book(baseline({"model": model}), policies))
    assert found["value"][1] == pytest.approx(6907.1, abs=ACCURACY * sizes(policies)[1])
    assert found["delta"].tolist() == pytest.approx([0.795, 0.811, 0.829], abs=0.01)
