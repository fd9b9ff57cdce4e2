"""Fees, expenses, behaviour, ratchets and withdrawals, against values that were found independently."""

import json
import math
from dataclasses import replace
from statistics import NormalDist

import pytest
from helpers import BLACK_SCHOLES, ROOT, SPECTRAL, baseline, floored_fund

import spcli
from spcli.contract.events import Premium
from spcli.engines.selection import build_engine
from spcli.problem import resolve
from spcli.scenario.products import PRODUCTS

TERMS = {case["name"]: case for case in json.loads((ROOT / "tests/reference/terms.json").read_text())}
BASIS_POINT = 1e-4
LIFELIB_QX = [0.022364, 0.024169, 0.026249, 0.028642, 0.031380, 0.034593, 0.038235, 0.042159, 0.046336, 0.050917]


def single_premium(volatility=0.2, rate=0.03, heston=None, qx=None, engine="spectral", **contract):
    """Ten years, a premium of 100, a money-back guarantee and no deaths, unless changed."""
    v0, kappa, theta, sigma, correlation = heston or (volatility**2, 0.0, volatility**2, 0.0, 0.0)
    keys = {"term": 10, "contribution": 100.0, "premium": 100.0, "premium_term": 1, "guarantee_rate": 0.0}
    return spcli.Scenario.from_dict(
        {
            "contract": keys | {"surrender": "NS"} | contract,
            "mortality": {"qx": qx} if qx else {"table": "none"},
            "curve": {"kind": "flat", "rate": rate},
            "model": {
                "variance": {"v0": v0, "kappa": kappa, "theta": theta, "sigma": sigma},
                "correlation": {"equity_variance": correlation},
            },
            "numerics": {"engine": engine},
        }
    )


def only(scenario):
    (quote,) = spcli.price(scenario, threads=1).quotes
    return quote


def reference_errors(name, kinds, numerics):
    case = TERMS[name]
    scenario = spcli.Scenario.from_dict(case["scenario"] | {"numerics": numerics})
    quotes = spcli.price(scenario.updated({"contract.surrender": kinds}), threads=1).quotes
    return [abs(getattr(quote, case["column"]) - case["continuous"][quote.surrender]) for quote in quotes]


@pytest.mark.parametrize("name", TERMS)
def test_the_reference_scenarios_hold(name):
    # The reference for MX with expenses has a test of its own.
    kinds = ["NS"] if name == "expenses-and-fee" else list(TERMS[name]["continuous"])
    allowed = 0.02 * BASIS_POINT if TERMS[name]["column"] == "fund_fee" else 1e-3
    assert max(reference_errors(name, kinds, {"engine": "spectral"})) < allowed


def test_expenses_with_a_choice_are_the_derivative_of_the_holders_value():
    """The reference premium, 116.12418, is 0.009 too high: it is what a central difference with a step of 0.03 gives.

    At that premium a simulation of 4 million paths gives a net value of -0.0345 with a standard error of 0.0022.
    """
    case, premium = TERMS["expenses-and-fee"], TERMS["expenses-and-fee"]["continuous"]["MX"]
    problem = resolve(spcli.Scenario.from_dict(case["scenario"] | {"numerics": {"engine": "spectral"}}))
    contract = problem.contract
    stream = contract.outline.cost / premium + contract.outline.per_price - contract.outline.net_per_price

    def holders_value(step):
        paying = contract.without_expenses().mapped(
            lambda own: replace(own, weight=own.weight - step * stream), Premium
        )
        return build_engine(replace(problem, contract=paying)).value("MX", premium).net_value

    wide, narrow = (holders_value(0) + (holders_value(t) - holders_value(-t)) / (2 * t) for t in (0.06, 0.03))
    net_value = build_engine(problem).value("MX", premium, slope=4).net_value
    assert net_value == pytest.approx(-0.0345, abs=3 * 0.0022)
    assert net_value == pytest.approx((4 * narrow - wide) / 3, abs=5e-3)
    assert narrow == pytest.approx(0, abs=5e-3)


@pytest.mark.parametrize("name", ["partly-optimal", "death-floor-only", "ratchet", "withdrawals"])
def test_the_reference_scenarios_hold_on_the_lattice(name):
    allowed = 1.5 * BASIS_POINT if TERMS[name]["column"] == "fund_fee" else 0.15
    assert max(reference_errors(name, list(TERMS[name]["continuous"])[-1:], {})) < allowed


@pytest.mark.parametrize(
    ("keys", "fee", "allowed"),
    [
        ({}, 158.003, 0.02),
        ({"heston": (0.03, 2.0, 0.04, 0.2, -0.75)}, 153.3825, 0.02),
        ({"surrender": "FB", "surrender_fraction": [math.exp(-0.01 * (9 - year)) for year in range(10)]}, 179.76, 0.05),
        ({"rate": 0.05, "withdrawal_rate": 0.1}, 92.41, 0.05),
        ({"rate": 0.05, "withdrawal_rate": 0.1, "withdrawals_per_year": 4}, 95.81, 0.05),
        ({"rate": 0.05, "withdrawal_rate": 0.1, "heston": (0.04, 1.0, 0.04, 0.2, -0.5)}, 95.88, 0.2),
        ({"ratchet_every": 1}, 458.656, 0.02),
        ({"ratchet_every": 1, "volatility": 0.1, "rate": 0.05}, 54.376, 0.02),
    ],
)
def test_fair_fees(keys, fee, allowed):
    """In basis points. The first two and last two are closed forms: Black-Scholes, Heston, and Spitzer's identity."""
    quote = only(single_premium(solve_for="fund_fee", **keys))
    assert quote.fund_fee / BASIS_POINT == pytest.approx(fee, abs=allowed)
    assert 0 < quote.error_estimate < 0.05 * BASIS_POINT


@pytest.mark.parametrize(("qx", "top_up"), [(None, 16573.49), (LIFELIB_QX, 11660.55)])
def test_the_maturity_top_up_of_lifelibs_savings_example(qx, top_up):
    fee = -12 * math.log(1 - 0.01 / 12)
    keys = {"volatility": 0.03, "rate": 0.02, "qx": qx, "contribution": 450_000.0, "guarantee_level": 500 / 450}
    values = [
        only(single_premium(fund_fee=fee, **keys, **more)).net_value for more in ({}, {"maturity_guarantee_level": 0.0})
    ]
    assert values[0] - values[1] == pytest.approx(top_up, rel=1e-4)


@pytest.mark.parametrize("engine", ["spectral", "singular-point"])
@pytest.mark.parametrize("key", ["fund_fee", "guarantee_rate", "guarantee_level"])
def test_the_answer_makes_black_and_scholes_fair(key, engine):
    given = {"fund_fee": 0.01, "guarantee_rate": 0.005, "guarantee_level": 0.9}
    quote = only(single_premium(solve_for=key, engine=engine, **given))

    def net_value(answer):
        fee, rate, level = (given | {key: answer}).values()
        return floored_fund(100 * math.exp(-10 * fee), 100 * level * math.exp(10 * rate), math.exp(-0.3), 0.4) - 100

    reach = 2 * quote.error if engine == "spectral" else {"guarantee_level": 1e-3}.get(key, 1e-4)
    assert net_value(getattr(quote, key) - reach) * net_value(getattr(quote, key) + reach) < 0
    assert (quote.premium, quote.net_value) == (100, 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"solve_for": "fund_fee", "guarantee_rate": 0.04}, "no fund_fee from 0 to 0.2 .* raise the premium"),
        ({"solve_for": "fund_fee", "premium": 150.0}, "no fund_fee .* lower the premium"),
        ({"solve_for": "guarantee_rate", "guarantee_level": 0.0}, "does not depend on guarantee_rate, and every value"),
        ({"solve_for": "guarantee_level", "maturity_guarantee_level": 1.0}, "does not depend on guarantee_level"),
        ({"solve_for": "fund_fee", "premium": None}, "contract.premium: missing"),
        ({"ratchet_every": 1, "premium_term": 2}, "ratchet_every: this policy has contributions to come"),
        ({"withdrawal_rate": 0.05, "payments_per_year": 12}, "withdrawal_rate: this policy has contributions to come"),
        ({"benefit_base": 120.0}, "only a policy in force"),
        ({"premium_term": 11}, "cannot be above the term"),
        ({"lapse_multiplier": [[1.0, 1.0], [0.5, 2.0]]}, "by rising ratio"),
        ({"fund_fee": 1.5}, "write 0.015 for 1.5%"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(spcli.InputError, match=message):
        only(single_premium(**keys))


def test_with_no_guarantee_the_lowest_fair_fee_is_none():
    assert only(single_premium(solve_for="fund_fee", guarantee_level=0.0)).fund_fee == pytest.approx(0, abs=1e-7)


def test_an_answer_that_the_premium_hardly_determines_is_said():
    """With no fee, any guarantee that is far enough out of the money is as fair as none."""
    result = spcli.price(single_premium(solve_for="guarantee_level"), threads=1)
    (quote,) = result.quotes
    assert "every guarantee_level from 0 to" in result.warnings[0] and quote.guarantee_level == 0
    assert 1e-5 < floored_fund(100, 100 * quote.error, math.exp(-0.3), 0.4) - 100 < 1e-3


@pytest.mark.parametrize("premium", [None, 115.0])
def test_the_surrender_option_is_measured_with_lapses_paid_alike(premium):
    keys = {"surrender": "GB", "lapse_rate": 0.05, "premium": premium} | (
        {"elapsed": 8, "fund": 2000} if premium else {}
    )
    chosen, unchosen = (only(baseline(SPECTRAL, BLACK_SCHOLES, optimal_share=share, **keys)) for share in (1, 0))
    gain = chosen.net_value + chosen.premium - unchosen.net_value - unchosen.premium
    assert chosen.surrender_option == pytest.approx(gain, abs=1e-3) and gain > 0
    assert unchosen.surrender_option == 0


def test_the_surrender_option_at_a_fair_fee():
    quote = only(single_premium(solve_for="fund_fee", surrender="FB", surrender_fraction=0.95))
    unchosen = floored_fund(100 * math.exp(-10 * quote.fund_fee), 100, math.exp(-0.3), 0.4) - 100
    assert quote.surrender_option == pytest.approx(-unchosen, abs=1e-3) and unchosen < -0.1


@pytest.mark.parametrize("engine", ["spectral", "singular-point"])
def test_expenses_stop_with_a_surrender_and_do_not_sway_it(engine):
    """One decision, after a year: leave with 90% of the fund, or keep max(fund, 100) less a fee of 20%."""
    keys = {"term": 2, "surrender": "FB", "surrender_fraction": 0.9, "fund_fee": 0.2, "engine": engine}
    low, high = 50.0, 500.0
    for _ in range(60):
        middle = (low + high) / 2
        stays = floored_fund(middle * math.exp(-0.2), 100, math.exp(-0.03), 0.04) > 0.9 * middle
        low, high = (middle, high) if stays else (low, middle)
    staying = NormalDist(0.03 - 0.2 - 0.02, 0.2).cdf(math.log(low / 100))
    cost = (
        only(single_premium(expense=5.0, expense_inflation=0.1, **keys)).net_value
        - only(single_premium(**keys)).net_value
    )
    assert cost == pytest.approx(5 + 5.5 * math.exp(-0.03) * staying, abs=1e-3 if engine == "spectral" else 0.1)


@pytest.mark.parametrize("engine", ["spectral", "singular-point"])
def test_a_holder_who_gains_nothing_by_leaving_stays_and_costs_expenses(engine):
    quote = only(single_premium(surrender="FB", expense=2.0, engine=engine))
    expenses = sum(2 * math.exp(-0.03 * year) for year in range(10))
    expected = floored_fund(100, 100, math.exp(-0.3), 0.4) - 100 + expenses
    assert quote.net_value == pytest.approx(expected, abs=1e-3 if engine == "spectral" else 0.03)


def test_a_ratchet_in_force_with_no_base_is_said():
    keys = {"ratchet_every": 1, "elapsed": 3.5, "fund": 90.0}
    assert "benefit_base is not given" in spcli.price(single_premium(**keys)).warnings[0]
    assert not spcli.price(single_premium(benefit_base=120.0, **keys)).warnings


@pytest.mark.parametrize("name", [*PRODUCTS, "GMAB", "gmdb", "GMWB", "GLWB"])
def test_init_writes_each_product(cli, tmp_path, name):
    assert cli("init", "mine.toml", "--product", name).status == 0
    assert cli("check", "mine.toml").status == 0
    terms = spcli.load(tmp_path / "mine.toml").contract
    assert (terms.withdrawal_rate > 0) == (name.endswith(("withdrawals", "WB")))


def test_a_product_is_priced_from_the_command_line(cli):
    cli("init", "--product", "gmab")
    finished = cli("price", "maturity-guarantee.toml", "--format", "json")
    plain, chosen = json.loads(finished.out)
    assert 0.005 < plain["fund_fee"] < chosen["fund_fee"] < 0.03
    assert "fair fund_fee" in cli("price", "maturity-guarantee.toml", "--set", "contract.surrender=NS").out
    assert "GLWB" in cli("init", "--product", "annuity").err
