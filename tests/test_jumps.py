"""Values that jump: with expenses that stop on surrender, at an empty fund, and across a lapse band."""

import math

import naive_grid
import numpy as np
import pandas as pd
import pytest
from helpers import SPECTRAL, baseline, floored_fund, run, sets
from made_up_books import ACCURACY, PRODUCTS, made_up, sizes, unchecked
from random_contracts import JUMPS, black_scholes, draw_with_jumps, naive, size_of
from scipy.optimize import brentq
from scipy.stats import norm

import spcli
from spcli.books.book import read_book
from spcli.engines.switching import Pieces, highest, while_staying

ZERO_CURVE = {"kind": "zero", "maturities": [1, 3, 7, 20], "compounding": "continuous"}
EXPENSE_JUMP = """
contract = { term = 2, elapsed = 0.992, fund = 79.0, contribution = 100.0, premium = 100.0, premium_term = 1, \
guarantee_rate = 0.0, maturity_guarantee_level = 0.0, fund_fee = 0.001, expense = 1.0, surrender = "FB" }
mortality.qx = [0.0, 0.004]
curve = { kind = "flat", rate = 0.02 }
model.variance = { v0 = 0.04, kappa = 1.0, theta = 0.04, sigma = 0.0 }
numerics.engine = "spectral"
"""
LATTICE = {"numerics.engine": "singular-point"}


@pytest.fixture
def expense_jump(tmp_path):
    (tmp_path / "jump.toml").write_text(EXPENSE_JUMP)
    return tmp_path / "jump.toml"


@pytest.fixture
def fine_grid(monkeypatch):
    """A date that is days away needs this, and the grid is then good to 2e-6 of the money at stake."""
    monkeypatch.setattr(naive_grid, "SPACING", 0.0005)
    return 2e-6


def scenario(contract, qx, rates, **variance):
    keys = {"contract": contract, "mortality": {"qx": qx}, "curve": ZERO_CURVE | {"rates": rates}}
    return spcli.Scenario.from_dict(keys | {"model": {"variance": variance | {"sigma": 0.0}}}).updated(SPECTRAL)


def expense_jump_by_hand(fund):
    """In three days the holder stays, and costs the expense, if the death guarantee is worth more than the fee."""

    def staying(then):
        kept = then * math.exp(-0.001)
        return kept + 0.004 * (floored_fund(kept, 100, math.exp(-0.02), 0.04) - kept)

    boundary, days = brentq(lambda then: staying(then) - (1 - naive_grid.TIE) * then, 50, 150), 0.008
    centre, deviation = math.log(fund) + (0.02 - 0.001 - 0.02) * days, 0.2 * math.sqrt(days)

    def gain(normal):
        return staying(then := math.exp(centre + deviation * normal)) - then + 1.0

    gained = norm.expect(gain, lb=-12, ub=(math.log(boundary) - centre) / deviation)
    return fund * math.exp(-0.001 * days) + math.exp(-0.02 * days) * gained


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize("fund", [77.0, 79.0, 82.0])
def test_a_surrender_that_saves_an_expense_meets_its_closed_form(expense_jump, fund, tolerance):
    (quote,) = spcli.price(spcli.load(expense_jump, {"contract.fund": fund, "numerics.tolerance": tolerance})).quotes
    assert quote.net_value == pytest.approx(expense_jump_by_hand(fund), abs=quote.error) and quote.error <= tolerance
    slope = (expense_jump_by_hand(fund + 0.01) - expense_jump_by_hand(fund - 0.01)) / 0.02
    assert quote.delta == pytest.approx(slope, abs=quote.delta_error) and quote.delta_error < 0.01


@pytest.mark.parametrize(("lattice", "steps"), [("trinomial", 24), ("trinomial", 96), ("second-order", 12)])
def test_the_lattices_find_that_jump_and_measure_what_is_left(expense_jump, lattice, steps):
    changes = LATTICE | {"contract.fund": 82, "numerics.lattice": lattice, "numerics.steps_per_year": steps}
    (quote,) = spcli.price(spcli.load(expense_jump, changes)).quotes
    assert expense_jump_by_hand(82) == pytest.approx(82.045, abs=5e-4)
    assert quote.net_value == pytest.approx(82.045, abs=5e-3)
    assert quote.net_value - quote.time_step_error == pytest.approx(82.045, abs=1.5e-3)


def test_the_simulation_confirms_that_jump(expense_jump, tmp_path):
    assert run("validate", expense_jump, "-o", tmp_path, *sets("validation.paths=20000")).returncode == 0


def test_a_ratchet_with_withdrawals_and_a_choice():
    contract = {"term": 10, "contribution": 100.0, "guarantee_rate": 0.0, "surrender": "MX", "premium": 110.84}
    contract |= {"premium_term": 1, "ratchet_every": 1, "withdrawal_rate": 0.042, "withdrawals_from": 2}
    contract |= {"death_guarantee_level": 0.82, "fund_fee": 0.0257, "expense": 1.45, "expense_inflation": 0.035}
    contract |= {"elapsed": 0.3771, "fund": 93.68, "benefit_base": 103.83}
    qx, rates = [round(0.0087 * 1.1**year, 5) for year in range(10)], [0.0151, 0.0124, 0.0107, 0.0131]
    (quote,) = spcli.price(scenario(contract, qx, rates, v0=0.01695, kappa=2.1604, theta=0.08544)).quotes
    assert quote.net_value == pytest.approx(128.90111, abs=quote.error) and quote.error < 1e-3


def test_a_lattice_with_monthly_dates_has_its_delta_and_no_error_of_0():
    contract = {"term": 3, "contribution": 100.0, "guarantee_rate": 0.0017, "surrender": "FB", "premium": 108.86}
    contract |= {"payments_per_year": 2, "premium_term": 2, "death_guarantee_level": 0.91, "surrenders_per_year": 12}
    contract |= {"death_benefit_paid": "immediate", "surrender_fraction": 0.981, "lapse_rate": [0.109, 0.053, 0.032]}
    contract |= {"lapse_multiplier": [[0.82, 0.32], [1.0, 1.0], [1.24, 3.0]], "fund_fee": 0.006, "expense": 1.82}
    market = [0.0073, 0.00803, 0.00883], [0.0144, 0.0105, 0.0165, 0.0218]
    case = scenario(contract | {"expense_inflation": 0.038}, *market, v0=0.02253, kappa=2.4622, theta=0.02253)
    result = spcli.greeks(case.updated(LATTICE))
    row = result.table.iloc[0]
    assert row.delta == pytest.approx(0.4821, abs=row.delta_error) and row.delta_error < 2e-3
    assert (row.filter(like="_error").drop("premium_error") > 0).all() and (result.key_rates.error > 0).all()


ANNUITY = {"term": 55, "issue_age": 65, "contribution": [100.0], "premium": 100.0, "guarantee_rate": 0.0}
ANNUITY |= {"guarantee_level": 0.0, "withdrawal_rate": 0.05, "elapsed": 12, "fund": 0.0, "benefit_base": 100.0}


@pytest.mark.parametrize("engine", [SPECTRAL, {"numerics.steps_per_year": 2}])
def test_nobody_gives_up_a_paying_annuity_for_nothing(engine):
    result = spcli.price(baseline(engine, **ANNUITY, lapse_rate=0.05, surrender=["NS", "FB"]))
    assert [quote.net_value for quote in result.quotes] == pytest.approx([45.3537] * 2, abs=2e-4)


@pytest.mark.parametrize("seed", range(5000, 5000 + 8 * len(JUMPS)))
def test_random_jumps_agree_with_the_naive_grid(seed, fine_grid):
    keys, market = draw_with_jumps(seed)
    (quote,), expected = spcli.price(black_scholes(keys, market=market), threads=1).quotes, naive(keys, market)
    assert quote.net_value == pytest.approx(expected.net_value, abs=2 * quote.error + fine_grid * size_of(keys))


@pytest.mark.parametrize("seed", range(5100, 5100 + len(JUMPS)))
def test_a_lattices_errors_cover_its_distance_from_the_naive_grid(seed, fine_grid):
    keys, market = draw_with_jumps(seed)
    (quote,), expected = spcli.price(black_scholes(keys, LATTICE, market), threads=1).quotes, naive(keys, market)
    grid_error = fine_grid * size_of(keys)
    option = expected.net_value - naive(keys | {"optimal_share": 0.0}, market).net_value
    assert quote.surrender_option == pytest.approx(option, abs=quote.surrender_option_error + 2 * grid_error)
    if keys["fund"]:
        assert quote.delta == pytest.approx(expected.at(derivative=1), abs=quote.delta_error + 1e-4)


@pytest.mark.parametrize("accuracy", [None, ACCURACY])
def test_a_book_with_empty_funds_and_expenses_agrees_with_the_naive_grid(accuracy, fine_grid):
    """Enough policies for batches. A third of the funds are empty, some with contributions to come."""
    count, random = 48, np.random.default_rng(25)
    terms = {"term": 5, "issue_age": 70, "contribution": 100.0, "premium": 104.0, "guarantee_rate": 0.0, "expense": 2.0}
    terms |= {"lapse_rate": 0.15, "fund_fee": 0.01, "surrender": "FB", "surrenders_per_year": 2}
    products = {"paying": {"payments_per_year": 2}, "drawing": {"premium_term": 1, "withdrawal_rate": 0.2}}
    policies = pd.DataFrame({"policy_id": range(2 * count), "product": np.repeat(list(products), count)})
    policies["elapsed"] = np.where(
        policies.index % 2, 2 - random.uniform(2, 20, 2 * count) / 365, random.uniform(1, 3, 2 * count)
    )
    policies["fund"] = random.uniform(15, 220, 2 * count) * (policies.index % 3 > 0)
    stresses = {"fall": {"equity": -0.4}, "gone": {"equity": -1.0}}
    case = black_scholes(terms, {"book.products": products, "book.accuracy": accuracy, "stresses": stresses})
    chosen = policies.iloc[:: 1 if accuracy else 7]
    result = spcli.portfolio(case, chosen, threads=1)
    assert not result.totals.get("valued_exactly")
    for (_, policy), (_, found) in list(zip(chosen.iterrows(), result.table.iterrows(), strict=True))[
        :: 2 if accuracy else 1
    ]:
        keys = terms | products[policy["product"]] | {"elapsed": policy.elapsed, "fund": policy.fund}
        valued, grid_error = naive(keys), 2 * fine_grid * size_of(keys)
        assert found.value == pytest.approx(valued.net_value, abs=found.value_error + grid_error)
        for name, stress in stresses.items():
            change = valued.at((1 + stress["equity"]) * policy.fund) - valued.net_value
            assert found[f"change_{name}"] == pytest.approx(change, abs=found[f"error_{name}"] + grid_error)
        cost = (
            naive(keys | {"surrender": "NS"}).net_value - naive(keys | {"surrender": "NS"}, guaranteed=False).net_value
        )
        assert found.guarantee_cost == pytest.approx(cost, abs=found.guarantee_cost_error + grid_error)


def test_batches_follow_jumps_under_the_full_model():
    policies = (
        made_up(12, seed=25).assign(product="GMWB", expense=40.0, lapse_rate=0.1).drop(columns="payments_per_year")
    )
    policies["fund"] *= np.resize([0.0, 0.1, 0.3], len(policies))
    changes = SPECTRAL, {"book.products": PRODUCTS}
    exact = spcli.portfolio(baseline(*changes), policies, threads=1).table
    found = unchecked(read_book(baseline(*changes), policies))
    assert (np.abs(found["value"] - exact.value) <= ACCURACY * sizes(policies, *changes) + exact.value_error).all()


def test_a_small_miss_of_the_blend_does_not_move_a_flat_boundary(fine_grid):
    """Days from a choice, where staying and leaving part slowly and the expenses to come are at stake."""
    terms = {"term": 8, "contribution": 100.0, "premium": 104.0, "guarantee_rate": 0.02, "premium_term": 1}
    terms |= {"maturity_guarantee_level": 0.0, "fund_fee": 0.006, "lapse_rate": 0.05, "surrender": "FB"}
    terms |= {"death_benefit_paid": "immediate", "expense": 2.0, "issue_age": 50}
    random = np.random.default_rng(293)
    policies = pd.DataFrame({"policy_id": range(60), "issue_age": random.integers(50, 60, 60)})
    policies["elapsed"], policies["fund"] = 6 - random.uniform(3, 12, 60) / 365, random.uniform(35, 65, 60)
    found = unchecked(read_book(black_scholes(terms), policies))["value"]
    for policy, value in list(zip(policies.to_dict("records"), found, strict=True))[::4]:
        assert value == pytest.approx(naive(terms | policy).net_value, abs=ACCURACY * policy["fund"])


@pytest.mark.parametrize("level", [0.03, 0.2, 0.77])
def test_sums_over_corrected_samples_are_integrals(level):
    """Staying leads between two switches; then the fund does, and at small funds the floor."""

    def parts(y):
        return np.exp(-(y**2)) - level, 2 + np.sin(y), -0.5 - 0.3 * y, np.exp(-((y - 0.3) ** 2))

    y, fine = np.linspace(-6, 6, 121), np.linspace(-6, 6, 4_000_001)
    gain, stream, floor, weight = parts(y)
    pieces, unit = Pieces(gain.reshape(1, 1, 1, 1, -1), np.zeros(1), 0.1), [(np.eye(1), np.eye(1))] * 2
    found = highest(pieces, floor[None], unit), while_staying(pieces, stream.reshape(1, 1, 1, 1, -1), floor[None], unit)
    gain, stream, floor, fine_weight = parts(fine)
    best = np.maximum(np.maximum(gain, floor), 0)
    for samples, function in zip(found, (best, stream * (gain == best)), strict=True):
        assert samples.ravel() @ weight * 0.1 == pytest.approx(function @ fine_weight * 3e-6, abs=2e-5)


def test_the_advice_on_a_new_policys_base_scales_its_withdrawals_too():
    keys = {"term": 6, "issue_age": 70, "contribution": [100.0], "premium": 100.0, "guarantee_rate": 0.0}
    keys |= {"withdrawal_rate": 0.1, "benefit_base": 120.0, "surrender": "NS"}
    with pytest.raises(spcli.InputError, match="give elapsed = 0, that contribution as the fund"):
        spcli.price(black_scholes(keys))
    (quote,) = spcli.price(black_scholes(keys | {"elapsed": 0, "fund": 100.0})).quotes
    larger = keys | {"contribution": [120.0], "benefit_base": None}
    assert quote.net_value == pytest.approx(naive(larger).at(100.0), abs=2e-3)


def test_a_tie_is_decided_alike_by_every_engine():
    """With no fee, charge or guarantee, staying is worth the fund exactly. The holder stays, and costs the expenses."""
    keys = {"term": 5, "issue_age": 70, "contribution": [100.0], "premium": 100.0, "guarantee_rate": 0.0}
    keys |= {"guarantee_level": 0.0, "expense": 3.0, "surrender": "FB"}
    market = naive_grid.Market(0.2, 0.02)
    stays = naive(keys | {"surrender": "NS"}, market).net_value
    for changes in ({}, LATTICE):
        assert spcli.price(black_scholes(keys, changes, market))["FB"].net_value == pytest.approx(stays, abs=2e-3)


@pytest.mark.parametrize(
    ("product", "policy", "stress", "loss"),
    [
        (
            {"term": 12, "guarantee_rate": 0.02, "premium_term": 1, "maturity_guarantee_level": 0.0, "fund_fee": 0.006}
            | {"lapse_rate": 0.05, "death_benefit_paid": "immediate", "expense": 40.0, "surrender": "FB"},
            (37, 4.991780821917808, 8741.67, 9478.91, 3603.6126759480885, 0.04),
            {"equity": -0.39},
            89.145,
        ),
        (
            {"term": 10, "guarantee_rate": 0.02, "premium_term": 5, "payments_per_year": 4, "surrenders_per_year": 4}
            | {
                "lapse_rate": 0.1,
                "death_guarantee_level": 1.3,
                "fund_fee": 0.01,
                "optimal_share": 0.3,
                "surrender": "GB",
            },
            (60, 0.3315068493150685, 1000.0, 1064.89, 503.93, 0.0144),
            {"lapse": -1.0},
            74.601,
        ),
    ],
)
def test_losses_that_an_independent_solver_found(product, policy, stress, loss):
    *cells, variance = policy
    row = dict(zip(("issue_age", "elapsed", "contribution", "premium", "fund"), cells, strict=True))
    qx = [round(0.0006 * math.exp(0.092 * (age - 35)), 6) for age in range(row["issue_age"], 80)]
    case = scenario(
        product | {"contribution": 100.0}, qx, [0.02, 0.023, 0.027, 0.03], v0=variance, kappa=1, theta=variance
    )
    case = case.updated({"book.accuracy": 1e-4, "stresses.s": stress})
    found = spcli.portfolio(case, pd.DataFrame([row | {"policy_id": "P"}]), threads=1).table.iloc[0]
    assert found.loss_s == pytest.approx(loss, abs=found.error_s) and found.error_s < 0.1


@pytest.mark.parametrize("level", [0.936, 0.9335, 0.95])
def test_what_withdrawals_leave_of_a_guarantee_counts_however_small(level, fine_grid, monkeypatch):
    """Four withdrawals take 0.933 of the level, and the rest is paid on a death with an empty fund."""
    monkeypatch.setattr(naive_grid, "REACH", 9.0)
    keys = {
        "term": 6,
        "issue_age": 90,
        "contribution": 100.0,
        "guarantee_rate": 0.0,
        "surrender": "GB",
        "premium": 100.0,
    }
    keys |= {"guarantee_level": level, "premium_term": 1, "withdrawal_rate": 0.23325, "withdrawals_from": 2}
    keys |= {"elapsed": 1.5, "fund": 50.0, "lapse_rate": 0.2}
    expected, (quote,) = naive(keys).net_value, spcli.price(black_scholes(keys)).quotes
    assert quote.net_value == pytest.approx(expected, abs=quote.error + fine_grid * 100)
    book = read_book(black_scholes(keys), pd.DataFrame({"policy_id": ["a"]}))
    assert unchecked(book)["value"][0] == pytest.approx(expected, abs=ACCURACY * 50)
