"""The package against a naive grid that shares none of its code, on seeded random contracts."""

import csv
import json
import math
from dataclasses import replace

import naive_grid
import pytest
from random_contracts import MARKET, black_scholes, draw, naive, size_of

import spcli
from spcli.scenario.contract import ContractTerms

# Of the money at stake: the naive grid's own error, with room to spare.
GRID_ERROR = 2e-5
PRICED = range(32)
SINGLE = {"term": 10, "contribution": [100.0], "guarantee_rate": 0.0, "premium": 100.0}
STRESSES = {
    "crash": {"equity": -0.3},
    "market": {"volatility": 0.05, "curve": 0.01},
    "life": {"mortality": 0.4, "lapse": 0.5},
}


@pytest.mark.parametrize(
    ("terms", "surrender", "rate", "fair_fee"),
    [
        ({}, "NS", 0.03, 158.003),
        ({"surrender_fraction": [math.exp(-0.01 * left) for left in range(9, -1, -1)]}, "FB", 0.03, 179.76),
        ({"withdrawal_rate": 0.1, "withdrawals_per_year": 4}, "NS", 0.05, 95.81),
        ({"ratchet_every": 1}, "NS", 0.03, 458.656),
    ],
)
def test_the_naive_grid_finds_known_fair_fees(terms, surrender, rate, fair_fee):
    low, high = (
        naive_grid.value(SINGLE | terms | {"fund_fee": fee / 1e4}, surrender, naive_grid.Market(0.2, rate)).net_value
        for fee in (fair_fee - 0.02, fair_fee + 0.02)
    )
    assert low > 0 > high


def test_the_random_contracts_use_every_key_new_and_in_force():
    contracts, state = [draw(seed) for seed in PRICED], {"elapsed", "fund", "benefit_base"}
    keys = set(ContractTerms.model_fields) - {"solve_for"}
    assert {key for keys in contracts if "fund" in keys for key in keys} == keys
    assert {key for keys in contracts if "fund" not in keys for key in keys} == keys - state


@pytest.mark.parametrize("seed", PRICED)
def test_price_agrees(seed):
    keys = draw(seed)
    (quote,), expected = spcli.price(black_scholes(keys), threads=1).quotes, naive(keys)
    allowed = 2 * quote.error + GRID_ERROR * size_of(keys)
    assert quote.net_value == pytest.approx(expected.net_value, abs=allowed)
    assert quote.delta == pytest.approx(expected.at(derivative=1), abs=5e-4)
    if keys["surrender"] != "NS":
        option = expected.net_value - naive(keys | {"optimal_share": 0.0}).net_value
        assert quote.surrender_option == pytest.approx(option, abs=2 * allowed)


@pytest.mark.parametrize("seed", range(100, 108))
def test_the_lattice_agrees(seed):
    keys = draw(seed)
    lattice = {"numerics.engine": "singular-point", "numerics.steps_per_year": 96}
    (quote,) = spcli.price(black_scholes(keys, lattice), threads=1).quotes
    expected = naive(keys)
    assert quote.net_value == pytest.approx(expected.net_value, abs=3e-4 * size_of(keys))
    assert quote.delta == pytest.approx(expected.at(derivative=1), abs=0.02)


@pytest.mark.parametrize("seed", range(200, 204))
def test_a_fair_premium_is_fair_on_the_naive_grid(seed):
    keys = draw(seed, in_force=False)
    (quote,) = spcli.price(black_scholes(keys | {"premium": None}), threads=1).quotes
    allowed = 2 * quote.error * quote.premium_slope + GRID_ERROR * size_of(keys)
    assert naive(keys | {"premium": quote.premium}).net_value == pytest.approx(0, abs=allowed)


@pytest.mark.parametrize(("seed", "key"), list(enumerate(["fund_fee", "guarantee_rate", "guarantee_level"] * 2, 400)))
def test_solve_for_finds_the_term_that_the_premium_was_fair_for(seed, key):
    keys = draw(seed, in_force=False) | {"surrender": "NS", "fund_fee": 0.01, "guarantee_level": 0.9}
    keys = {name: value for name, value in keys.items() if name != "maturity_guarantee_level"}
    free, paid = (naive(keys | {"premium": premium}).net_value for premium in (0.0, 1.0))
    keys["premium"] = free / (free - paid)
    (quote,) = spcli.price(black_scholes(keys | {"solve_for": key, key: 0.0}), threads=1).quotes
    assert getattr(quote, key) == pytest.approx(keys[key], abs=2 * quote.error + 1e-4)


def expected_row(keys):
    valued, unchosen = naive(keys), naive(keys | {"optimal_share": 0.0})
    bare = naive(keys | {"surrender": "NS"}, guaranteed=False)
    lapses = keys.get("lapse_rate", 0.0)
    more_lapses = [1.5 * rate for rate in lapses] if isinstance(lapses, list) else 1.5 * lapses
    more_choose = min(1.5 * keys.get("optimal_share", 1.0), 1.0)
    stressed = {
        "crash": naive(keys | {"fund": 0.7 * keys["fund"]}) if "fund" in keys else valued,
        "market": naive(keys, replace(MARKET, volatility=MARKET.volatility + 0.05, rate=MARKET.rate + 0.01)),
        "life": naive(keys | {"lapse_rate": more_lapses, "optimal_share": more_choose}, mortality=1.4),
    }
    beyond_fund = valued.net_value - valued.fund
    return {
        "premium": keys["premium"],
        "fund": valued.fund,
        "value": valued.net_value,
        "guarantee_cost": naive(keys | {"surrender": "NS"}).net_value - bare.net_value,
        "surrender_option": valued.net_value - unchosen.net_value,
        **{f"change_{name}": under.net_value - valued.net_value for name, under in stressed.items()},
        **{f"loss_{name}": under.net_value - under.fund - beyond_fund for name, under in stressed.items()},
        "delta": valued.at(derivative=1),
        "gamma": valued.at(derivative=2),
    }


def test_every_column_of_a_portfolio_agrees(tmp_path):
    policies = [draw(seed) for seed in range(300, 310)]
    with (tmp_path / "book.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, ["policy_id", *dict.fromkeys(key for keys in policies for key in keys)])
        writer.writeheader()
        for number, keys in enumerate(policies):
            cells = {key: value if isinstance(value, str) else json.dumps(value) for key, value in keys.items()}
            writer.writerow({"policy_id": f"P{number}", **cells})
    plain = {"term": 5, "issue_age": 50, "contribution": 100.0, "guarantee_rate": 0.0}
    result = spcli.portfolio(black_scholes(plain, {"stresses": STRESSES}), tmp_path / "book.csv", threads=1)
    table, rows = result.table, [expected_row(keys) for keys in policies]
    assert table.error.dropna().tolist() == []
    for keys, expected, (_, found) in zip(policies, rows, table.iterrows(), strict=True):
        size = size_of(keys)
        allowed = {"delta": 1e-3, "gamma": 0.02 * abs(expected["gamma"]) + 5e-3 / size}
        for name, value in expected.items():
            limit = allowed.get(name, 4 * found.error_estimate + 2 * GRID_ERROR * size)
            assert found[name] == pytest.approx(value, abs=limit), (name, keys)
        assert 0 <= found.error_estimate < 1e-4 * size

    allowed = 1e-4 * sum(map(size_of, policies))
    for name in ("fund", "value", "guarantee_cost", "surrender_option"):
        assert result.totals[name] == pytest.approx(sum(row[name] for row in rows), abs=allowed)
    assert result.totals["fund_delta"] == pytest.approx(sum(row["fund"] * row["delta"] for row in rows), rel=1e-3)
    changes = [sum(row[f"change_{name}"] for row in rows) for name in STRESSES]
    assert result.stresses.change.tolist() == pytest.approx(changes, abs=allowed)
