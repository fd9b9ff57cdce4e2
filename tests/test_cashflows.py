"""Expected cash flows against a projection by hand, the naive grid and published figures."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, SPECTRAL, baseline, sets, steps
from random_contracts import MARKET, QX, black_scholes, draw, naive, size_of

import spcli
from spcli.cash_flows import of_book, of_contract
from spcli.cash_flows.sampling import draw_sample, estimate_totals

OUTGO = ["deaths", "lapses", "surrenders", "maturities", "withdrawals", "expenses"]
BY_HAND = {
    "term": 5,
    "issue_age": 80,
    "contribution": 100.0,
    "guarantee_rate": 0.0,
    "guarantee_level": 0.0,
    "surrender": "NS",
    "premium": 110.0,
    "lapse_rate": [0.1, 0.05],
    "surrender_fraction": 0.9,
    "fund_fee": 0.015,
    "expense": 3.0,
    "expense_inflation": 0.04,
    "premium_expense": 0.02,
}
MIXED_BOOK = pd.DataFrame(
    {
        "policy_id": ["endowment", "plain", "ratchet", "withdrawals", "new", "nobody"],
        "term": [6, 5, 5, 6, 3, 4],
        "elapsed": [2.5, 1, 1.25, 2, 0, 1],
        "premium_term": [6, 5, 1, 1, 3, 4],
        "contribution": [100, 2500, 4000, 3000, 600, 100],
        "premium": [112, 2700, 4000, 3000, None, 110],
        "fund": [290, 5200, 4300, 2100, None, 200],
        "surrender": ["MX", "NS", "FB", "GB", "MX", "MX"],
        "ratchet_every": [None, None, 1, None, None, None],
        "withdrawal_rate": [0, 0, 0, 0.15, 0, 0],
        "fund_fee": [0, 0, 0.04, 0.02, 0, 0],
        "expense": [2, 0, 20, 0, 5, 0],
        "count": [30, 1, 2, 3, 5, 0],
    }
)
BOOK_TERMS = {"term": 5, "issue_age": 75, "contribution": 100.0, "guarantee_rate": 0.01, "lapse_rate": 0.05}


@pytest.fixture
def few_paths(monkeypatch):
    for module in (of_contract, of_book):
        monkeypatch.setattr(module, "FIRST_PATHS", 8192)


def test_the_baseline_in_force_adds_up():
    result = spcli.cashflows(baseline(SPECTRAL, elapsed=8, premium=115, fund=700, surrender=["NS", "MX"]), threads=1)
    totals, summed = result.reconciliation, result.table.groupby("surrender", sort=False).sum()
    assert (totals.pv_net_standard_error < 0.2).all() and result.reconciled and not result.warnings
    assert (np.abs(summed.pv_net.to_numpy() - [909.596, 1025.693]) < 3.5 * totals.pv_net_standard_error).all()
    outgo = summed[[f"pv_{item}" for item in OUTGO]].sum(axis=1)
    assert (outgo - summed.pv_premiums).tolist() == pytest.approx(totals.pv_net.tolist())


def test_a_policy_with_no_guarantee_matches_a_projection_by_hand(few_paths):
    result = spcli.cashflows(black_scholes(BY_HAND), threads=1)
    leak = MARKET.dividend_yield + 0.015
    rows, in_force, fund = [{"in_force": 1, "premiums": 110, "expenses": 3 + 2.2}], 1.0, 100.0
    for year in range(1, 6):
        row = {"fees": in_force * fund * 0.015 * math.expm1(MARKET.rate - leak) / (MARKET.rate - leak)}
        row["pv_fees"] = in_force * fund * 0.015 * -math.expm1(-leak) / leak * MARKET.discount(year - 1)
        fund *= math.exp(MARKET.rate - leak)
        row["deaths"] = in_force * QX[79 + year] * fund
        in_force *= 1 - QX[79 + year]
        if year == 5:
            rows.append(row | {"maturities": in_force * fund})
            break
        lapsing = in_force * (0.1 if year == 1 else 0.05)
        in_force -= lapsing
        row |= {"in_force": in_force, "lapses": lapsing * 0.9 * fund, "premiums": in_force * 110}
        rows.append(row | {"expenses": in_force * (3 * 1.04**year + 2.2)})
        fund += 100
    expected = pd.DataFrame(rows).reindex(columns=result.table.loc[:, "in_force":"pv_net"].columns[:-1]).fillna(0.0)
    for item in ("premiums", *OUTGO):
        expected[f"pv_{item}"] = expected[item] * np.exp(-MARKET.rate * expected.index)
    assert result.table.year.tolist() == list(range(6))
    pd.testing.assert_frame_equal(result.table[expected.columns], expected, rtol=2e-4, atol=1e-9)
    assert result.reconciliation.time_value[0] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("seed", range(500, 508))
def test_random_contracts_match_the_naive_grid_by_item_and_year(seed, few_paths):
    keys = draw(seed)
    result, expected = spcli.cashflows(black_scholes(keys), accuracy=0.1, threads=1), naive(keys, itemise=True)
    table, totals = result.table, result.reconciliation.iloc[0]
    assert result.reconciled and totals.value == pytest.approx(expected.net_value, abs=5e-5 * size_of(keys))
    for item in ("premiums", *OUTGO, "top_ups"):
        by_year = [expected.items.get((item, year), 0.0) for year in table.year]
        # One item's noise can be hidden from pv_net's by another's.
        noise = np.hypot(table.pv_net_standard_error, totals[f"pv_{item}_standard_error"])
        assert (np.abs(table[f"pv_{item}"] - by_year) <= 4 * noise + 1e-4 * size_of(keys)).all(), item
    ends = ("p_death", "p_lapse", "p_surrender", "p_maturity")
    ended = [sum(expected.items.get((end, year), 0.0) for end in ends) for year in table.year]
    if "elapsed" not in keys:
        assert table.in_force.tolist() == pytest.approx(1 - np.cumsum(ended), abs=0.02)


def test_what_is_paid_in_comes_out_as_benefits_or_fees(few_paths):
    terms = {"elapsed": 1.3, "fund": 90.0, "withdrawal_rate": 0.2, "withdrawals_per_year": 2, "ratchet_every": 1}
    terms |= {"contribution": [100.0], "premium": 100.0, "fund_fee": 0.03, "lapse_rate": 0.1, "surrender": "MX"}
    row = spcli.cashflows(baseline(SPECTRAL, term=5, issue_age=85, **terms), threads=1).reconciliation.iloc[0]
    assert row.reconciled and row.pv_net - row.pv_top_ups + row.pv_fees == pytest.approx(90, abs=0.02)


@pytest.mark.parametrize(("with_deaths", "top_up"), [(False, 16_573.49), (True, 11_660.55)])
def test_lifelibs_maturity_top_ups(with_deaths, top_up):
    qx = [0.022364, 0.024169, 0.026249, 0.028642, 0.031380, 0.034593, 0.038235, 0.042159, 0.046336, 0.050917]
    contract = {"term": 10, "contribution": [450_000.0], "premium": 450_000.0, "guarantee_rate": 0.0, "surrender": "NS"}
    contract |= {
        "maturity_guarantee_level": 500 / 450,
        "guarantee_level": 0.0,
        "fund_fee": -12 * math.log1p(-0.01 / 12),
    }
    market = replace(MARKET, volatility=0.03, rate=0.02, dividend_yield=0.0)
    scenario = black_scholes(contract | {"issue_age": 70}, {"mortality": {"qx": [q * with_deaths for q in qx]}}, market)
    assert spcli.cashflows(scenario, threads=1).table.pv_top_ups.sum() == pytest.approx(top_up, rel=2e-3)


def test_the_time_value_is_the_value_less_that_of_the_certain_path(few_paths):
    keys = {"term": 4, "issue_age": 80, "contribution": [100.0], "premium": 100.0, "guarantee_rate": 0.0}
    keys |= {"surrender": "FB", "fund_fee": 0.03, "optimal_share": 0.5, "expense": 1.0}
    row = spcli.cashflows(black_scholes(keys), threads=1).reconciliation.iloc[0]
    # The fund shrinks, so the guarantee is paid on death and at maturity, and leaving early can be best.
    fund, staying, expenses = 100 * np.exp((MARKET.rate - 0.035) * np.arange(5)), 100.0, 0.0
    for year in (3, 2, 1, 0):
        q, discount = QX[80 + year], MARKET.discount(1)
        staying, expenses = discount * (q * 100 + (1 - q) * staying), 1 + discount * (1 - q) * expenses
        if year and fund[year] > staying:
            staying, expenses = (staying + fund[year]) / 2, expenses / 2
    certain = staying + expenses - 100
    assert [row.certainty_equivalent, row.time_value] == pytest.approx(
        [certain, naive(keys).net_value - certain], abs=2e-3
    )


def test_a_standard_error_is_the_spread_between_seeds(monkeypatch):
    monkeypatch.setattr(of_contract, "FIRST_PATHS", 1024)
    keys = BY_HAND | {"term": 3, "guarantee_level": 1.0, "surrender": "MX"}
    results = [
        spcli.cashflows(black_scholes(keys, {"validation.seed": seed}), accuracy=0.1, threads=1) for seed in range(24)
    ]
    for rows in ([result.table.iloc[2] for result in results], [result.reconciliation.iloc[0] for result in results]):
        stated = np.mean([row.pv_net_standard_error for row in rows])
        assert np.std([row.pv_net for row in rows], ddof=1) == pytest.approx(stated, rel=0.4)


def test_a_finer_accuracy_takes_more_paths_or_is_reported(monkeypatch, few_paths):
    scenario = black_scholes(BY_HAND | {"term": 3, "guarantee_level": 1.0, "surrender": "MX"})
    result = spcli.cashflows(scenario, accuracy=1.5e-3, threads=1)
    assert result.table.pv_net_standard_error.max() < 1.5e-3 * 320 and result.reconciliation.paths[0] > 8192
    monkeypatch.setattr(of_contract, "MOST_PATHS", 10_000)
    assert "was not reached" in spcli.cashflows(scenario, accuracy=1e-4, threads=1).warnings[0]


@pytest.mark.parametrize(
    "engine", [SPECTRAL, steps(4) | {"numerics.engine": "singular-point"}], ids=["spectral", "lattice"]
)
def test_a_mixed_book_is_the_sum_of_its_policies(engine, few_paths):
    scenario = black_scholes(BOOK_TERMS, engine)
    result = spcli.cashflows(scenario, MIXED_BOOK, accuracy=0.1, threads=1)
    table, totals = result.table, result.reconciliation.iloc[0]
    valued = spcli.portfolio(scenario, MIXED_BOOK, threads=1)
    assert result.reconciled and totals.value == pytest.approx(valued.totals["value"])
    assert set(table.surrender) == {"all"} and table.in_force[0] == pytest.approx(41)

    expected = np.zeros((len(table), 3))
    for (_, row), premium in zip(MIXED_BOOK.iterrows(), valued.table.premium, strict=True):
        keys = BOOK_TERMS | row.dropna().to_dict() | {"premium": premium}
        keys["ratchet_every"] = int(keys.get("ratchet_every", 0))
        items = naive(keys, itemise=True).items
        for year in table.year:
            premiums, *outgo = (items.get((item, year), 0.0) for item in ("premiums", *OUTGO))
            expected[year] += row["count"] * np.array([premiums, outgo[0], sum(outgo) - premiums])
    assert (np.abs(table.pv_net - expected[:, 2]) < 4 * table.pv_net_standard_error + 1).all()
    assert table[["pv_premiums", "pv_deaths"]].to_numpy() == pytest.approx(expected[:, :2], rel=0.03)
    assert totals.pv_net == pytest.approx(expected[:, 2].sum(), abs=3.5 * totals.pv_net_standard_error + 1)


def test_a_book_of_one_row_is_its_count_times_the_contract(few_paths):
    keys = BOOK_TERMS | {"contribution": 700.0, "premium": 770.0, "elapsed": 1.5, "fund": 1300.0, "surrender": "MX"}
    scenario, book = black_scholes(keys), pd.DataFrame([{"policy_id": "A", "count": 3} | keys])
    alone, three = (spcli.cashflows(scenario, rows, threads=1).reconciliation.iloc[0] for rows in (None, book))
    for name in ("value", "certainty_equivalent", "time_value"):
        assert three[name] == pytest.approx(3 * alone[name], abs=0.1)
    error = "pv_surrenders_standard_error"
    assert three[error] == pytest.approx(3 * alone[error] * math.sqrt(alone.paths / three.paths), rel=0.3)


def test_a_stratified_total_is_unbiased_and_its_error_is_its_spread():
    chance = np.random.default_rng(1)
    sizes, features = chance.lognormal(0, 1.2, 2000), chance.normal(size=(2000, 2))
    outcomes = (sizes * (2 + np.sin(2 * features[:, 0]) + features[:, 1] + chance.normal(0, 0.3, 2000)))[:, None]
    known, misses, variances = np.column_stack([sizes, sizes * features[:, 1]]), [], []
    for _ in range(60):
        sample = draw_sample(sizes, features, 100, chance)
        left = known.sum(axis=0) - known[sample.certain].sum(axis=0)
        total, variance = estimate_totals(sample, outcomes[sample.drawn], known[sample.drawn], left)
        misses.append(total[0] + outcomes[sample.certain].sum() - outcomes.sum())
        variances.append(variance[0])
    assert np.std(misses) == pytest.approx(np.sqrt(np.mean(variances)), rel=0.3)
    assert abs(np.mean(misses)) < 3.5 * np.std(misses) / math.sqrt(60)


def test_a_sample_of_a_book_is_within_its_error_of_the_whole(monkeypatch, few_paths):
    chance, count = np.random.default_rng(3), 150
    size = chance.choice([100, 300, 2000], count)
    book = pd.DataFrame({"policy_id": range(count), "term": chance.integers(3, 6, count), "elapsed": 1})
    book = book.assign(
        contribution=size, premium=1.1 * size, fund=size * chance.lognormal(0.7, 0.3, count), surrender="NS"
    )
    scenario = black_scholes(BOOK_TERMS)
    whole = spcli.cashflows(scenario, book, accuracy=0.1, threads=1)
    monkeypatch.setattr(of_book, "FIRST_SAMPLE", 70)
    part, shuffled = (spcli.cashflows(scenario, rows, accuracy=0.1, threads=1) for rows in (book, book[::-1]))
    assert whole.reconciliation.rows_projected[0] == count > 71 >= part.reconciliation.rows_projected[0]
    errors = np.hypot(part.table.pv_net_standard_error, whole.table.pv_net_standard_error)
    assert part.reconciled and (np.abs(part.table.pv_net - whole.table.pv_net) <= 4 * errors + 1e-6).all()
    assert part.table.in_force.tolist() == pytest.approx(whole.table.in_force.tolist(), abs=0.1 * count)
    ours, theirs = part.reconciliation.iloc[0], whole.reconciliation.iloc[0]
    assert ours.time_value == pytest.approx(theirs.time_value, abs=4 * ours.time_value_standard_error)
    pd.testing.assert_frame_equal(part.table, shuffled.table)


def test_the_command_reports_failed_rows_and_bad_input(cli, tmp_path, few_paths):
    (tmp_path / "book.csv").write_text("policy_id,term,surrender\nA,3,NS\nB,three,NS\n")
    short = sets("contract.term=3", "numerics.engine=spectral")
    finished = cli("cashflows", BASELINE, "book.csv", *short, "--threads", "1")
    assert finished.status == 1 and "line 3" in finished.err and "leave them out" in finished.err
    assert pd.read_parquet("outputs/baseline/reconciliation.parquet").rows.tolist() == [1]

    assert cli("cashflows", BASELINE, *short, *sets("contract.surrender=NS")).status == 0
    assert pd.read_parquet("outputs/baseline/cashflows.parquet").year.tolist() == [0, 1, 2, 3]
    (tmp_path / "book.csv").write_text("policy_id,term,surrender\nB,three,NS\n")
    for arguments, said in (
        (["book.csv"], "line 2"),
        (["--accuracy", "nan"], "--accuracy"),
        (["--sheet", "A"], "--sheet"),
    ):
        finished = cli("cashflows", BASELINE, *arguments, *short)
        assert finished.status == 2 and said in finished.err


def test_flows_that_miss_the_value_are_reported(cli, monkeypatch, few_paths):
    def shifted(*arguments, **options):
        result = spcli.pricing.solve(*arguments, **options)
        return replace(result, quotes=tuple(replace(quote, net_value=1.0) for quote in result.quotes))

    monkeypatch.setattr(of_contract, "solve", shifted)
    finished = cli("cashflows", BASELINE, *sets("contract.term=3", "numerics.engine=spectral", "contract.surrender=NS"))
    assert finished.status == 1 and "miss the value" in finished.err
