"""`[book] accuracy`: the run that checks itself."""

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, SPECTRAL, baseline, sets
from made_up_books import ACCURACY, LAPSES, PRODUCTS, made_up, sizes

import spcli
from spcli.books import approximation, self_check
from spcli.books.book import read_book
from spcli.books.figures import standing
from spcli.engines.stacked import resolution

STRESSES = {
    "stresses.crash.equity": -0.39,
    "stresses.point.curve": 1e-4,
    "stresses.storm": {"volatility": 0.05, "equity": 0.1},
    "stresses.life": {"mortality": 0.5, "lapse": 0.5, "catastrophe": 0.01},
}


def valued(policies, *changes, accuracy=ACCURACY, threads=1, **options):
    scenario = baseline(SPECTRAL, {"book.accuracy": accuracy}, *changes)
    return spcli.portfolio(scenario, policies, threads=threads, **options)


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    for name, count in {
        "RANDOM_POLICIES": 3,
        "RANDOM_IN_FAMILY": 2,
        "LARGEST_POLICIES": 1,
        "AWKWARD_POLICIES": 1,
    }.items():
        monkeypatch.setattr(self_check, name, count)
    monkeypatch.setattr(approximation, "FEW_RECURSIONS", 8)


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


def test_the_sample_has_a_long_policy_of_each_surrender_type():
    policies = made_up(400, 10, term=20).assign(issue_age=50)
    book, rows = read_book(baseline(), policies), np.arange(400)
    sample = self_check.first_sample(
        book, rows, standing(book, rows), sizes(policies), self_check.lots(book, rows), rows
    )
    assert set(policies.groupby("surrender").elapsed.idxmin()) <= set(sample.places)


def test_in_their_last_year_the_policies_nearest_their_guarantee_are_checked():
    policies = made_up(60, 11).assign(elapsed=3.9, payments_per_year=1)
    policies["fund"] = 4.2 * policies.contribution * np.geomspace(0.3, 3, 60)
    check = valued(policies).self_check.merge(policies)
    near = check[check.reason == "near the guarantee"]
    assert len(near) and (near.fund / near.contribution).between(3.7, 4.7).all()
