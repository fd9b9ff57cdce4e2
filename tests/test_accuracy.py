"""`[book] accuracy`: the batched engine against independent values, and the run that checks itself."""

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, SPECTRAL, baseline, sets
from random_contracts import MARKET, black_scholes, draw, naive

import spcli
from spcli.batch.runner import open_runner
from spcli.engines.batched import cell, factors, resolution
from spcli.engines.batched.kernels import envelope
from spcli.market.model import Factor, resolve_model
from spcli.studies.portfolio import approximation, batches, sampling
from spcli.studies.portfolio.book import read_book
from spcli.studies.portfolio.figures import Work, standing
from spcli.support.machine import using_threads
from spcli.support.progress import silent

ACCURACY = 1e-4
LAPSES = {"contract.lapse_rate": [0.08, 0.04]}
STRESSES = {
    "stresses.crash.equity": -0.39,
    "stresses.point.curve": 1e-4,
    "stresses.storm": {"volatility": 0.05, "equity": 0.1},
    "stresses.life": {"mortality": 0.5, "lapse": 0.5, "catastrophe": 0.01},
}
SINGLE = {"premium_term": 1, "payments_per_year": 1, "guarantee_rate": 0.0, "fund_fee": 0.015}
PRODUCTS = {
    "endowment": {"expense": 20.0, "premium_expense": 0.03},
    "GMAB": SINGLE | {"death_guarantee_level": 0.0, "surrender_fraction": [0.93, 0.97]},
    "GMDB": SINGLE | {"maturity_guarantee_level": 0.0, "surrender_fraction": 0.98},
    "ratchet": SINGLE | {"ratchet_every": 1, "guarantee_level": 0.9},
    "GMWB": SINGLE | {"withdrawal_rate": 0.25, "surrender_fraction": 0.95},
    "GLWB": SINGLE | {"withdrawal_rate": 0.2, "ratchet_every": 1, "guarantee_level": 0.0},
}


def made_up(count, seed=0, term=4):
    random = np.random.default_rng(seed)
    elapsed, contribution = random.uniform(1, term - 1, count), 12 * random.integers(30, 400, count)
    return pd.DataFrame(
        {
            "policy_id": [f"P{number}" for number in range(count)],
            "issue_age": random.integers(40, 80, count),
            "sex": random.choice(["M", "F"], count),
            "term": term,
            "elapsed": elapsed,
            "contribution": contribution,
            "premium": 1.03 * contribution + 24,
            "fund": contribution * np.ceil(elapsed) * random.lognormal(0, 0.2, count),
            "surrender": np.resize(["NS", "FB", "GB", "MX"], count),
            "payments_per_year": 4,
        }
    )


def valued(policies, *changes, accuracy=ACCURACY, threads=1, **options):
    scenario = baseline(SPECTRAL, {"book.accuracy": accuracy}, *changes)
    return spcli.portfolio(scenario, policies, threads=threads, **options)


def sizes(policies, *changes):
    book = read_book(baseline(*changes), policies)
    return standing(book, np.arange(len(policies))).size(book.premium)


def unchecked(book, level=0):
    rows, grids = (
        np.arange(len(book.table)),
        resolution.resolution_for(resolve_model(book.scenario.model), ACCURACY, resolution.Levels(*[level] * 5)),
    )
    with using_threads(1), open_runner(None, None, silent) as runner:
        work = Work(runner)
        found = batches.Batches(book, rows, book.premium, 0 * rows, {0: grids}, (1, 1)).value(work, "", with_parts=True)
    assert not work.warnings
    return found.figures


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    for name, count in {
        "RANDOM_POLICIES": 3,
        "RANDOM_IN_FAMILY": 2,
        "LARGEST_POLICIES": 1,
        "AWKWARD_POLICIES": 1,
    }.items():
        monkeypatch.setattr(sampling, name, count)
    monkeypatch.setattr(approximation, "FEW_RECURSIONS", 8)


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


def test_every_column_is_near_the_exact_one_and_the_estimate_covers_it():
    policies = made_up(1500)
    result, few = valued(policies, LAPSES, STRESSES), policies.iloc[:4]
    exact = spcli.portfolio(baseline(SPECTRAL, LAPSES, STRESSES), few, threads=1).table
    table, size = result.table.iloc[:4], sizes(few)
    assert list(table) == list(exact) and set(few.surrender) == {"NS", "FB", "GB", "MX"}
    assert result.totals["valued_exactly"] == 0 and result.totals["recursions"] < len(policies) / 3
    assert ((table.value - exact.value).abs() <= table.error_estimate).all()
    assert (table.error_estimate / size).between(0.5 * ACCURACY, 2 * ACCURACY).all()
    changes = [name for name in exact if name.startswith(("change_", "loss_"))]
    for name in ("premium", "fund", "value", "guarantee_cost", "surrender_option", *changes):
        assert ((table[name] - exact[name]).abs() <= ACCURACY * size).all(), name
    assert table.delta.tolist() == pytest.approx(exact.delta.tolist(), abs=2e-3)
    for name in ("gamma", "vega", "rho"):
        assert table[name].tolist() == pytest.approx(exact[name].tolist(), rel=0.03), name
    # A basis point moves a value by about the accuracy, and its change is still right.
    assert result.table.change_point.max() < 0
    assert table.change_point.tolist() == pytest.approx(exact.change_point.tolist(), rel=0.03)


def test_the_self_check_is_stored_and_shown_and_true(cli, tmp_path):
    policies = made_up(200, 1)
    policies.loc[0, "premium"] = -1
    policies.to_csv(tmp_path / "book.csv", index=False)
    options = sets("numerics.engine=spectral", "book.accuracy=1e-3")
    finished = cli("portfolio", BASELINE, "book.csv", *options, "-o", ".", "--threads", 1)
    check, totals = pd.read_parquet("self_check.parquet"), pd.read_parquet("totals.parquet").iloc[0]
    table = pd.read_parquet("portfolio.parquet").set_index("policy_id")
    assert finished.status == 1 and (totals.failed, totals.policies, totals.checked) == (1, 199, len(check))
    assert f"{totals.worst_error:.1e}" in finished.out and {"random", "large", "near the boundary"} <= set(check.reason)
    assert check.value.tolist() == table.value[check.policy_id].tolist()
    sample = policies.set_index("policy_id").loc[check.policy_id].reset_index()
    assert check["size"].tolist() == pytest.approx(sample.fund + sample.premium * (15 - sample.elapsed * 4 // 1) / 4)
    assert check.relative_error.tolist() == pytest.approx((check.value - check.exact_value) / check["size"])
    drawn = check[check.reason == "random"]
    assert [totals.worst_error, totals.typical_error, totals.total_error, totals.worst_delta_error] == pytest.approx(
        [
            check.relative_error.abs().max(),
            (drawn.relative_error**2).mean() ** 0.5,
            (drawn.relative_error * drawn["size"]).sum() / drawn["size"].sum(),
            (check.delta - check.exact_delta).abs().max(),
        ]
    )
    exact = spcli.portfolio(baseline(SPECTRAL), sample.iloc[:3], threads=1).table.value
    assert ((check.exact_value[:3] - exact).abs() <= 3e-4 * check["size"][:3]).all()


def test_the_order_of_rows_and_the_threads_do_not_matter_and_a_run_resumes(tmp_path):
    policies, stress, computed = made_up(100, 2), {"stresses.up.curve": 0.01}, []
    first = valued(policies, stress, output=tmp_path, accuracy=1e-3)
    shuffled = valued(policies.sample(frac=1, random_state=0), stress, accuracy=1e-3, threads=2)
    pd.testing.assert_frame_equal(
        shuffled.table.set_index("policy_id").loc[policies.policy_id].reset_index(), first.table, check_exact=True
    )
    assert shuffled.totals == first.totals
    again = valued(policies, stress, output=tmp_path, accuracy=1e-3, progress=lambda *step: computed.append(step))
    assert again.table.equals(first.table) and not computed


@pytest.mark.parametrize("direction", ["window", "spacing"])
def test_a_miss_is_refined_where_it_lies_and_at_worst_valued_exactly(monkeypatch, direction):
    policies, asked = made_up(12, 3).assign(payments_per_year=1), []

    def too_coarse(model, accuracy, levels):
        asked.append(levels)
        found = resolution.resolution_for(model, accuracy, levels)
        if getattr(levels, direction):
            return found
        if direction == "window":
            return found._replace(fall=1.0, rise=1.0)
        return found._replace(stages=tuple(stage._replace(spacing=3.0) for stage in found.stages))

    monkeypatch.setattr(approximation, "resolution_for", too_coarse)
    refined = valued(policies)
    assert (getattr(asked[-1], direction), asked[-1].variance, asked[-1].rate) == (1, 0, 0)
    assert refined.totals["valued_exactly"] == 0 and refined.totals["worst_error"] < ACCURACY
    monkeypatch.setattr(approximation, "MOST_REFINEMENTS", 0)
    exact = valued(policies)
    assert exact.totals["valued_exactly"] == 12 and any("valued exactly" in warning for warning in exact.warnings)
    assert ((refined.table.value - exact.table.value).abs() <= ACCURACY * sizes(policies)).all()


def test_a_small_book_is_valued_exactly_and_says_which_engine_it_uses():
    policies = made_up(3, 4)
    result = valued(policies, {"numerics.engine": "singular-point"}, loading_step=0.01)
    exact = spcli.portfolio(baseline(SPECTRAL), policies, threads=1).table
    assert (result.totals["valued_exactly"], result.totals["checked"], list(result.table)) == (3, 0, list(exact))
    assert ((result.table.value - exact.value).abs() <= ACCURACY * sizes(policies)).all()
    assert [any(words in warning for warning in result.warnings) for words in ("singular-point", "loading-step")] == [
        True
    ] * 2


def test_new_business_gets_fair_premiums_in_batches():
    policies = made_up(40, 5, term=3).drop(columns=["elapsed", "fund", "premium"]).assign(payments_per_year=1)
    result = valued(policies, {"stresses.crash.equity": -0.39})
    exact = spcli.portfolio(baseline(SPECTRAL), policies.iloc[:4], threads=1).table
    assert result.totals["valued_exactly"] == 0 and not result.table.change_crash.any()
    assert result.table.premium[:4].tolist() == pytest.approx(exact.premium.tolist(), rel=3 * ACCURACY)
    assert (result.table.value.abs() <= result.table.error_estimate).all()


def test_a_book_of_six_products_equals_its_policies_single_values():
    policies = made_up(60, 6).assign(product=list(PRODUCTS) * 10, surrender="FB", payments_per_year=1)
    single = policies["product"] != "endowment"
    policies.loc[single, "benefit_base"] = (policies.contribution * policies.issue_age / 60)[single]
    policies.loc[single, "fund"] = (policies.fund / np.ceil(policies.elapsed))[single]
    policies.loc[4, "fund"] = 0.0
    products = {"book.products": PRODUCTS}
    result, size = valued(policies, products), sizes(policies, products)
    assert (result.totals["failed"], result.totals["valued_exactly"]) == (0, 0)
    for row in policies.iloc[:6].itertuples():
        keys = {key: getattr(row, key) for key in ("issue_age", "term", "elapsed", "contribution", "premium", "fund")}
        keys |= PRODUCTS[row.product] | ({"benefit_base": row.benefit_base} if single[row.Index] else {})
        sex = {"mortality.sex": {"M": "male", "F": "female"}[row.sex]}
        alone = spcli.price(baseline(SPECTRAL, sex, surrender="FB", **keys), threads=1)["FB"].net_value
        assert result.table.value[row.Index] == pytest.approx(alone, abs=ACCURACY * size[row.Index]), row.product
