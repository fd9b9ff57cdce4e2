"""Every column of greeks, surrender and hedge against the naive grid, under Black-Scholes."""

import math
from dataclasses import replace

import naive_grid
import numpy as np
import pytest
from random_contracts import MARKET, QX, black_scholes, draw, naive, size_of
from scipy.special import ndtri

import spcli

REGULAR = {
    "term": 6,
    "issue_age": 80,
    "contribution": [100.0, 150.0, 80.0, 120.0, 60.0],
    "guarantee_rate": 0.02,
    "surrender": "MX",
    "surrender_fraction": [0.95, 0.97, 0.99],
    "lapse_rate": 0.08,
    "premium": 112.0,
}
SINGLE = REGULAR | {"contribution": [100.0], "premium": 100.0, "fund_fee": 0.03, "guarantee_rate": 0.01}
CONTRACTS = {
    "regular": REGULAR,
    "behaviour": REGULAR
    | {"optimal_share": 0.6, "lapse_multiplier": [[0.7, 0.2], [1.4, 3.0]], "expense": 4.0, "premium_expense": 0.03},
    "ratchet": SINGLE | {"ratchet_every": 1, "expense": 1.0, "fund_fee": 0.06},
    "withdrawals": SINGLE | {"withdrawal_rate": 0.12, "death_guarantee_level": 1.2},
}


def slope(function, step):
    return (function(step) - function(-step)) / (2 * step)


@pytest.mark.parametrize(
    ("keys", "options", "fund"),
    [
        (REGULAR, {"year": 1}, 250),
        (REGULAR, {"year": 1, "before_decision": True}, 100),
        (REGULAR | {"payments_per_year": 4}, {"year": 2}, 270),
        (REGULAR | {"elapsed": 1.5, "fund": 300.0}, {"year": 3}, 500),
        (REGULAR | {"elapsed": 2, "fund": 300.0}, {"year": 2}, 300),
        (CONTRACTS["withdrawals"] | {"guarantee_rate": 0.0}, {"year": 2}, 76),
        (CONTRACTS["withdrawals"] | {"guarantee_rate": 0.0}, {"year": 2, "before_decision": True}, 88),
    ],
)
def test_the_default_fund_has_had_the_payments_so_far(keys, options, fund):
    assert spcli.greeks(black_scholes(keys), threads=1, **options).table.fund[0] == pytest.approx(fund)


def test_a_hedge_starts_from_the_fund_after_the_years_payment():
    assert spcli.hedge(black_scholes(REGULAR, {"hedge.paths": 1000}), threads=1).state.fund == 450


def test_a_deterministic_factor_is_where_it_will_be_by_then():
    model = {"model.variance": {"v0": 0.09, "theta": 0.01, "kappa": 1.0}}
    model["model.rate"] = {"x0": 0.0, "theta": 0.05, "kappa": 1.0, "sigma": 0.0}
    keys = REGULAR | {"surrender": "NS", "guarantee_level": 0.0}
    row = spcli.greeks(black_scholes(keys, model), year=2, threads=1).table.iloc[0]
    assert [row.variance, row.rate] == pytest.approx([0.01 + 0.08 * math.exp(-2), 0.05 * (1 - math.exp(-2))])
    assert row.value == pytest.approx(naive(keys).at(330, 2), abs=5e-3)


@pytest.mark.parametrize(
    ("name", "year", "before"),
    [("regular", 0, False), ("withdrawals", 2, False), *((name, 2, True) for name in CONTRACTS if name != "regular")],
)
def test_every_greek(name, year, before):
    keys = CONTRACTS[name]
    fund = {0: None, 2: 345.0 if "fund_fee" not in keys else 98.0}[year]
    result = spcli.greeks(black_scholes(keys), year=year, fund=fund, before_decision=before, threads=1)
    row, size = result.table.iloc[0], size_of(keys)

    def value(market=MARKET, derivative=0):
        return naive(keys, market).at(fund, year, before, derivative)

    def tent(maturity):
        maturities = result.key_rates.maturity

        def spread(step):
            # The shift starts at the state's date, and `spread` is on zero rates from today.
            return lambda t: step * np.interp(t - year, maturities, maturities == maturity) * (t - year) / max(t, 1e-9)

        return slope(lambda step: value(replace(MARKET, spread=spread(step))), 1e-3) / 1e4

    rho = slope(lambda step: value(replace(MARKET, rate=MARKET.rate + step)), 1e-3)
    vega = slope(lambda step: value(replace(MARKET, volatility=math.sqrt(MARKET.volatility**2 + step))), 1e-3)
    assert (row.year, row.premium) == (year, keys["premium"])
    assert row.value == pytest.approx(value(), abs=3e-5 * size)
    assert [row.delta, row.delta_left] == pytest.approx([value(derivative=1)] * 2, abs=1e-3)
    assert row.gamma == pytest.approx(value(derivative=2), rel=0.02, abs=5e-3 / size)
    assert [row.vega, row.rho, 1e4 * row.curve_parallel] == pytest.approx([vega, rho, rho], rel=0.015)
    expected = [tent(maturity) for maturity in result.key_rates.maturity]
    assert result.key_rates.sensitivity.tolist() == pytest.approx(expected, abs=0.015 * abs(rho) / 1e4)
    for greek in ("value", "delta", "gamma", "vega", "rho"):
        assert 0 <= row[f"{greek}_error"] < 0.05 * abs(row[greek])
    if before:
        assert row.surrenders == (np.interp(fund, (valued := naive(keys)).funds, valued.gain[year]) > 0)


OUTCOMES = CONTRACTS | {"random": draw(7) | {"surrender": "MX"}}
OUTCOMES["ratchet"] = CONTRACTS["ratchet"] | {"optimal_share": 0.2, "lapse_multiplier": [[0.7, 0.2], [1.4, 3.0]]}


@pytest.mark.parametrize("keys", OUTCOMES.values(), ids=OUTCOMES)
def test_outcomes_timing_and_boundaries(keys):
    result = spcli.surrender(black_scholes(keys, {"validation.paths": 20_000}), threads=1)
    row, expected = result.outcomes.iloc[0], naive(keys, itemise=True)
    for name in ("p_surrender", "p_death", "p_maturity", "p_lapse"):
        assert row[name] == pytest.approx(expected.total(name), abs=2 * row[f"{name}_half_width"] + 3e-4)
        assert row[f"{name}_half_width"] < 0.007
    mean_year = expected.total("surrender_year") / expected.total("p_surrender")
    assert row.mean_surrender_year == pytest.approx(mean_year, abs=2 * row.mean_surrender_year_half_width + 1e-3)
    if "elapsed" not in keys:
        for _, year in result.timing.iterrows():
            chance = expected.items.get(("p_surrender", year.year), 0.0)
            assert year.probability == pytest.approx(chance, abs=2 * year.probability_half_width + 3e-4)

    for date, gain in expected.gain.items():
        regions = result.boundaries[np.isclose(result.boundaries.year, float(date))]
        inside = np.zeros(len(gain), bool)
        for start, end in zip(regions.fund_from, regions.fund_to, strict=True):
            inside |= (start <= expected.funds) & (expected.funds <= end)
        clear = (np.abs(gain) > 1e-4 * (size_of(keys) + expected.funds)) & (expected.funds < 20 * size_of(keys))
        assert (inside == (gain > 0))[clear].all(), (date, regions)


def test_a_half_width_is_that_of_a_95_percent_interval():
    rows = [
        spcli.surrender(black_scholes(REGULAR, {"validation.paths": 400, "validation.seed": seed}), threads=1).outcomes
        for seed in range(30)
    ]
    for name in ("p_surrender", "mean_surrender_year"):
        spread = np.std([row[name][0] for row in rows], ddof=1)
        assert np.mean([row[f"{name}_half_width"][0] for row in rows]) == pytest.approx(1.96 * spread, rel=0.35)


@pytest.mark.parametrize(("name", "liability"), list(zip(CONTRACTS, ["net", "gross", "gross", "net"], strict=True)))
def test_every_column_of_a_hedge(name, liability):
    keys = CONTRACTS[name]
    fund, premium = 345.0 if "fund_fee" not in keys else 93.0, 0.06
    settings = {"year": 2, "fund": fund, "liability": liability, "equity_premium": premium, "paths": 40_000}
    result = spcli.hedge(black_scholes(keys, {"hedge": settings}), threads=1)
    table, discounted = result.table, result.errors["MX"] * MARKET.discount(1)
    assert table.mean_discounted_error.tolist() == pytest.approx(discounted.mean(axis=1))
    valued, policy = naive(keys), naive_grid.Policy(keys, "MX", QX[keys["issue_age"] :])
    value, stock = valued.at(fund, 2), valued.at(fund, 2, derivative=1) * fund / 100

    # A year on, at the quantiles of the stock's total return.
    normals = ndtri((np.arange(100_000) + 0.5) / 100_000)
    returns = np.exp(MARKET.rate + premium - MARKET.volatility**2 / 2 + MARKET.volatility * normals)
    funds = fund * returns * math.exp(-MARKET.dividend_yield - keys.get("fund_fee", 0.0))
    dying = 1 - policy.alive(3) / policy.alive(2)
    owed = dying * np.maximum(funds, policy.guarantee("death", 3, 2))
    owed += (1 - dying) * np.interp(funds, valued.funds, valued.before[3])
    errors = np.sort(100 * stock * returns + (value - 100 * stock) * math.exp(MARKET.rate) - owed)

    if liability == "gross":
        for t in (3, 4, 5):
            staying = policy.alive(t) / policy.alive(2) * (1 - keys["lapse_rate"]) ** (t - 2)
            value += staying * policy.premium(t) * MARKET.discount(t - 2)
    assert table.strategy.tolist() == ["bs-delta", "delta", "delta-vega-rho"]
    for _, row in table.iterrows():
        assert [row.stock, row.call, row.bond] == pytest.approx([stock, 0, 0], abs=2e-3)
        assert [row.liability, row.cash + 100 * row.stock] == pytest.approx([value] * 2, abs=0.02)
        for column, standard_error, expected in (
            ("rmse", row.rmse_standard_error, math.sqrt(np.mean(errors**2))),
            ("left_tail_mean", row.left_tail_standard_error, errors[:1000].mean()),
            ("mean_discounted_error", row.mean_standard_error, errors.mean() * MARKET.discount(1)),
        ):
            assert row[column] == pytest.approx(expected, abs=3.5 * standard_error + 0.02)
            assert 0 < standard_error < 0.15 * row.rmse


def test_the_black_scholes_hedge_of_a_heston_liability_and_the_bond():
    model = {"model.variance.sigma": 0.4, "model.variance.kappa": 1.5, "model.correlation.equity_variance": -0.7}
    model["model.rate"] = {"x0": 0.02, "kappa": 0.4, "theta": 0.02, "sigma": 0.05}
    scenario = black_scholes(REGULAR, model | {"hedge": {"year": 0, "liability": "net", "paths": 1000}})
    table, row = spcli.hedge(scenario, threads=1).table.set_index("strategy"), spcli.greeks(scenario).table.iloc[0]
    assert table.stock[["bs-delta", "delta"]].tolist() == pytest.approx(
        [naive(REGULAR).at(derivative=1), row.delta], abs=1e-3
    )

    # A call is a floored stock less a bond.
    floored = {"term": 1, "contribution": [100.0], "guarantee_rate": 0.0, "surrender": "NS", "premium": 100.0}
    call = spcli.greeks(black_scholes(floored | {"issue_age": 0}, model | {"mortality.table": "none"})).table.iloc[0]
    held, gamma = table.loc["delta-vega-rho"], math.sqrt(0.4**2 + 2 * 0.05**2)

    def bond_rho(years):
        duration = 2 * math.expm1(gamma * years) / ((gamma + 0.4) * math.expm1(gamma * years) + 2 * gamma)
        return -100 * MARKET.discount(years) * duration

    exposures = [
        held.stock + held.call * call.delta,
        held.call * call.vega,
        held.call * (call.rho - bond_rho(1)) + held.bond * bond_rho(10),
    ]
    assert exposures == pytest.approx([row.delta, row.vega, row.rho], rel=5e-3)
    prices = [100, call.value - 100 * MARKET.discount(1), 100 * MARKET.discount(10)]
    assert held.cash + held[["stock", "call", "bond"]] @ prices == pytest.approx(row.value, abs=0.01)


def test_under_ratchets_the_base_is_part_of_the_state():
    keys = CONTRACTS["ratchet"]
    scenario, in_force = black_scholes(keys, {"hedge.paths": 1000}), keys | {"elapsed": 2, "fund": 130.0}
    for given, base in ((None, 130.0), (150.0, 150.0)):
        expected = naive(in_force | {"benefit_base": base})
        row = spcli.greeks(scenario, year=2, fund=130, base=given, threads=1).table.iloc[0]
        assert [row.base, row.value, row.delta] == pytest.approx(
            [base, expected.at(), expected.at(derivative=1)], abs=3e-3
        )
        state = {"hedge.year": 2, "hedge.fund": 130.0, "hedge.base": given}
        assert spcli.hedge(scenario.updated(state), threads=1).table.liability[0] == pytest.approx(row.value, abs=3e-3)

    # Before the date's events the fund is above the base, which is about to rise to it.
    row = spcli.greeks(black_scholes(keys | {"surrender": "NS"}), year=2, fund=130, before_decision=True).table.iloc[0]
    expected = [naive(keys | {"surrender": "NS"}).at(130, 2, True, derivative) for derivative in range(3)]
    assert [row.value, row.delta, row.gamma] == pytest.approx(expected, abs=3e-3)
    with pytest.raises(spcli.InputError, match=r"--base: without contract\.ratchet_every"):
        spcli.greeks(black_scholes(REGULAR), year=2, base=150)


def test_each_study_is_at_its_own_types_fair_fee():
    keys = SINGLE | {"solve_for": "fund_fee", "surrender": ["NS", "FB"], "guarantee_level": 0.8}
    scenario = black_scholes(keys, {"validation.paths": 1000, "hedge": {"paths": 1000, "year": 0}})
    fees = [quote.fund_fee for quote in spcli.price(scenario, threads=1).quotes]
    greeks, outcomes, hedges = (
        study(scenario, threads=1).table for study in (spcli.greeks, spcli.surrender, spcli.hedge)
    )
    assert greeks.fund_fee.tolist() == outcomes.fund_fee.tolist() == hedges.fund_fee[::3].tolist() == fees
    assert [*greeks.value, *hedges.liability] == pytest.approx([100] * 8, abs=2e-3) and fees[0] != fees[1]


def test_the_stock_and_the_call_pay_no_fund_fee():
    model = {"model.variance.sigma": 0.3, "model.variance.kappa": 1.5}
    settings = {"hedge": {"paths": 20_000, "equity_premium": 0.0, "call_maturity": 2}}
    table = spcli.hedge(black_scholes(CONTRACTS["ratchet"], model | settings), threads=1).table
    assert (table.mean_discounted_error.abs() < 3.5 * table.mean_standard_error).all()
