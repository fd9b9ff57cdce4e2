"""Each stress against a valuation with its inputs changed by hand, and the standard shocks against their rules."""

import math

import numpy as np
import pyarrow as pa
import pytest
from books.extracts import FAULTS, scenario
from helpers import ROOT, sets
from reading import samples

import spcli
from spcli.books.book import read_book
from spcli.books.stresses import surrender_values
from spcli.contract.lapses import LapseShock, lapse_points
from spcli.market.curves import Interpolated
from spcli.market.shocks import Shocked

QX = [0.01, 0.02, 0.03, 0.04, 0.05, 0.06]
BASE = {
    "contract": {"term": 6, "issue_age": None, "guarantee_rate": 0.02, "lapse_rate": [0.5, 0.5, 0.5, 0.1]},
    "contract.surrender_fraction": [0.9, 0.9, 0.95],
    "contract.expense": 20.0,
    "contract.premium_expense": 0.02,
    "mortality.qx": QX,
    "curve": {"kind": "flat", "rate": 0.03, "compounding": "annual"},
}
POLICY = {"elapsed": 2, "contribution": 1000.0, "premium": 1100.0, "fund": 3000.0}


def book_of(*policies):
    return pa.Table.from_pylist([{"policy_id": place} | POLICY | policy for place, policy in enumerate(policies)])


def stressed(stress, *policies):
    return spcli.portfolio(scenario(BASE, {"stresses.s": stress}), book_of(*policies or [{}]), threads=1)


def by_hand(changes=None, **policy):
    own = {f"contract.{key}": value for key, value in (POLICY | policy).items()}
    return spcli.price(scenario(BASE, own).updated(changes or {}))[policy.get("surrender", "MX")].net_value


def zero_curve(*rates):
    return {"curve": {"kind": "zero", "maturities": [1, 2, 3, 4], "rates": rates, "compounding": "annual"}}


@pytest.mark.parametrize(
    ("stress", "changes"),
    [
        ({"equity": -0.3}, {"contract.fund": 2100}),
        ({"volatility": 0.1}, {"model.variance.v0": 0.09, "model.variance.theta": 0.09}),
        ({"curve": 0.01}, {"curve.rate": 1.03 * math.exp(0.01) - 1}),
        ({"curve": {"maturities": [1, 3], "relative": [0.6, 0.2]}}, zero_curve(0.048, 0.042, 0.036, 0.036)),
        (
            {"curve": {"maturities": [1, 3], "relative": [0.6, 0.2], "least_rise": 0.01}},
            zero_curve(0.048, 0.042, 0.04, 0.04),
        ),
        (
            {"curve": {"maturities": [1, 4], "relative": -0.5, "additive": [-0.03, 0], "floor": -0.01}},
            zero_curve(-0.01, -0.005, 0.005, 0.015),
        ),
        ({"curve": {"kind": "flat", "rate": 0.01}}, {"curve.rate": math.expm1(0.01)}),
        ({"mortality": 1.0}, {"mortality.scale": 2}),
        ({"catastrophe": 0.05}, {"mortality.qx": [0.01, 0.02, 0.08, 0.04, 0.05, 0.06]}),
        ({"lapse": -0.5, "lapse_limit": 0.2}, {"contract.lapse_rate": [0.3, 0.3, 0.3, 0.05]}),
        ({"lapse": 1.5}, {"contract.lapse_rate": [1, 1, 1, 0.25]}),
        ({"expense": 0.5}, {"contract.expense": 30, "contract.premium_expense": 0.03}),
        ({"expense_inflation": 0.1}, {"contract.expense_inflation": 0.1}),
    ],
    ids=lambda value: "-".join(value),
)
def test_a_stress_equals_its_inputs_changed_by_hand(stress, changes):
    row, change = stressed(stress).stresses.iloc[0], by_hand(changes) - by_hand()
    assert abs(change) > 0.5 and row.change == pytest.approx(change, abs=0.05)
    assert row.loss == pytest.approx(change - 3000 * stress.get("equity", 0), abs=0.05)


@pytest.mark.parametrize(
    ("stress", "share"), [({"lapse": 0.5}, 0.6), ({"lapse": 2.0}, 1.0), ({"lapse": 0.5, "lapse_limit": 0.1}, 0.5)]
)
def test_a_rise_in_lapses_reaches_the_holders_who_choose(stress, share):
    policy = {"surrender": "FB", "lapse_rate": 0.0, "fund_fee": 0.06, "optimal_share": 0.4}
    change = by_hand(**policy | {"optimal_share": share}) - by_hand(**policy)
    assert change > 3 and stressed(stress, policy).stresses.loss[0] == pytest.approx(change, abs=0.05)


def test_a_fall_in_lapses_reaches_only_a_choice_that_saves_the_insurer_money():
    costly = {"surrender": "FB", "lapse_rate": 0.0, "fund_fee": 0.06, "optimal_share": 0.4, "expense": 20.0}
    saving = costly | {"expense": 400.0}
    table = stressed({"lapse": -0.5}, costly, saving).table
    assert table.surrender_option[0] > 0 > table.surrender_option[1]
    change = by_hand(**saving | {"optimal_share": 0.2}) - by_hand(**saving)
    assert change > 5 and table.loss_s.tolist() == pytest.approx([0, change], abs=0.05)


def test_the_limit_is_on_the_rate_that_the_multiplier_gives():
    """Rates of 0.1 to 0.9 fall by half, but by 0.2 at most: so the line bends where the rate was 0.4."""
    policy = {"lapse_rate": 0.2, "lapse_multiplier": [[0.6, 0.5], [1.4, 4.5]], "surrender": "NS"}
    after = {"lapse_multiplier": [[0.6, 0.25], [0.9, 1.0], [1.4, 3.5]]}
    own = {f"contract.{key}": value for key, value in policy.items()}
    result = spcli.portfolio(scenario(BASE, own, {"stresses.s": {"lapse": -0.5, "lapse_limit": 0.2}}), book_of({}))
    assert result.stresses.change[0] == pytest.approx(by_hand(**policy | after) - by_hand(**policy), abs=0.05)


@pytest.mark.parametrize(("change", "dates"), [(-0.5, 4), (0.8, 12), (4.0, 2)])
def test_no_yearly_rate_moves_by_more_than_the_limit(change, dates):
    share, multiplier, ratios = 1 - 0.7 ** (1 / dates), ((0.5, 0.2), (1.0, 1.0), (1.5, 4.0)), np.linspace(0, 2, 401)
    before, after = (
        1 - (1 - np.interp(ratios, *lapse_points(share, multiplier, shock))) ** dates
        for shock in (None, LapseShock(change, 0.2, dates))
    )
    assert np.abs(after - before).max() == pytest.approx(0.2, abs=2e-5)
    assert after[200] == pytest.approx(0.3 + np.clip(0.3 * change, -0.2, 0.2), abs=2e-5)


def test_a_mass_lapse_spares_an_empty_fund_unless_leaving_pays():
    empty = {"fund": 0.0, "elapsed": 2.5}
    table = stressed({"mass_lapse": 0.4}, empty | {"surrender": "NS"}, empty | {"surrender": "GB"}).table
    paid = sum(1000 * math.exp(0.02 * (2.5 - year)) for year in range(3))
    assert table.change_s.tolist() == pytest.approx([0, 0.4 * (paid - table.value[1])], abs=1e-6)
    assert table.error_s.tolist() == pytest.approx([0, 0.4 * table.value_error[1]])


def test_the_error_of_a_loss_is_that_of_both_values_and_is_0_only_if_nothing_moved():
    stresses = {"stresses": {"s": {"equity": -0.3}, "none": {"expense": 0.0}}}
    result = spcli.portfolio(scenario(BASE, stresses), book_of({"count": 3}), threads=1)
    row = result.table.iloc[0]
    assert row.value_error < row.error_s < 4 * row.value_error and row.error_none == 0
    assert result.stresses.error.tolist() == pytest.approx([3 * row.error_s, 0])


def test_a_catastrophe_in_mid_year_adds_a_whole_year_of_deaths():
    changes = {"mortality.qx": [0.01, 0.02, 0.08, 0.0525, 0.05, 0.06]}
    change = stressed({"catastrophe": 0.05}, {"elapsed": 2.25}).stresses.change[0]
    assert change == pytest.approx(by_hand(changes, elapsed=2.25) - by_hand(elapsed=2.25), abs=0.05)


def test_another_curve_is_read_from_beside_the_scenario(tmp_path):
    (tmp_path / "up.csv").write_text("maturity,rate\n1,5%\n9,5%\n")
    curve = '{ kind = "file", path = "up.csv", compounding = "annual" }'
    (tmp_path / "up.toml").write_text(f"extends = '{FAULTS / 's.toml'}'\n[stresses.up]\ncurve = {curve}")
    result = spcli.portfolio(spcli.load(tmp_path / "up.toml", BASE), book_of({}), threads=1)
    assert result.stresses.value[0] == pytest.approx(by_hand({"curve.rate": 0.05}), abs=0.05)
    assert "sha256" in result.inputs["stress_curves"]["up"]


@pytest.mark.parametrize("source", ["workbook", "sheet", "key"])
def test_a_shock_acts_on_the_basic_curve_and_the_adjustment_is_added_back(tmp_path, source):
    basic = np.expm1([samples.spot(year) / 100 for year in range(1, 5)])
    shock, path = {"relative": 0.7}, tmp_path / "eiopa"
    curve = {"kind": "file", "path": str(path), "volatility_adjustment": True}
    if source == "workbook":
        path.write_bytes(samples.as_workbook(RFR_spot_no_VA=samples.eiopa(), RFR_spot_with_VA=samples.eiopa(50)))
    elif source == "sheet":
        path.write_text(samples.as_text(samples.eiopa(50)))
    else:
        curve, shock = zero_curve(*basic + 0.005)["curve"], shock | {"volatility_adjustment": 0.005}
    result = spcli.portfolio(scenario(BASE, {"curve": curve, "stresses.s.curve": shock}), book_of({}), threads=1)
    assert result.stresses.value[0] == pytest.approx(by_hand(zero_curve(*1.7 * basic + 0.005)), abs=0.05)
    assert any("added back" in warning for warning in result.warnings) == (source != "key")


def test_what_a_lapse_pays_today():
    def accumulated(rate, elapsed):
        return sum(1000 * math.exp(rate * (elapsed - year)) for year in range(int(elapsed) + 1))

    policies = [
        ({"surrender": "NS", "elapsed": 1.5}, 0.9 * 3000),
        ({"surrender": "FB", "elapsed": 2.0}, 0.95 * 3000),
        ({"surrender": "GB", "elapsed": 2.0}, accumulated(0.01, 2)),
        ({"surrender": "GB", "elapsed": 2.01}, accumulated(0.01, 2.01)),
        ({"surrender": "MX", "elapsed": 5.7}, accumulated(0.01, 5.7)),
        ({"surrender": "MX", "elapsed": 0.7}, 0.9 * 3000),
        *(
            (
                {"surrender": "GB", "elapsed": t, "benefit_base": 5000.0},
                5000 * accumulated(0.01, t) / accumulated(0.02, t),
            )
            for t in (2.3, 2.31)
        ),
    ]
    table = book_of(*({"benefit_base": None} | policy for policy, _ in policies))
    book = read_book(scenario(BASE, {"contract.surrender_guarantee_rate": 0.01}), table)
    assert surrender_values(book, np.arange(len(table)), book.fund) == pytest.approx([paid for _, paid in policies])


def test_a_mass_lapse_pays_the_leavers_and_spares_new_business():
    result = stressed({"mass_lapse": 0.4, "equity": 0.5}, {"count": 3}, {"count": 1, "elapsed": 0, "fund": None})
    change = 0.4 * 0.95 * 4500 + 0.6 * by_hand(fund=4500) - by_hand()
    assert result.table.change_s.tolist() == pytest.approx([change, 0], abs=0.05)
    assert result.stresses.loss[0] == pytest.approx(3 * (change - 1500), abs=0.15)


@pytest.mark.parametrize("stress", [{"mass_lapse": 0.4}, {"lapse": -0.5}])
def test_only_adverse_is_decided_policy_by_policy(stress):
    policies = [{"surrender": "NS", "fund": fund} for fund in (500.0, 9000.0)]
    policies[1]["premium"] = 1600.0
    changes = stressed(stress, *policies).table.change_s
    result = stressed(stress | {"only_adverse": True}, *policies)
    assert changes.min() < -1 < 1 < changes.max()
    assert result.table.change_s.tolist() == pytest.approx(changes.clip(lower=0).tolist())
    assert result.stresses.loss[0] == pytest.approx(changes.max())


def test_a_fall_in_equity_is_adverse_though_the_value_falls():
    row = stressed({"equity": -0.39, "only_adverse": True}).stresses.iloc[0]
    assert row.change < 0 < row.loss


@pytest.mark.parametrize(
    ("rules", "stress", "maturity", "before", "after"),
    [
        (2015, "rates_up", 10, 3.092, 4.391),
        (2015, "rates_up", 10, -0.367, 0.633),
        (2015, "rates_down", 10, -0.367, -0.367),
        (2015, "rates_down", 10, 3.092, 2.133),
        (2015, "rates_down", 55, 4.0, 3.02),
        (2027, "rates_up", 10, 3.092, 5.070),
        (2027, "rates_down", 10, 3.092, 1.245),
        (2027, "rates_down", 10, -0.367, -0.830),
        (2027, "rates_down", 1, -0.5, -1.25),
        (2027, "rates_down", 20, -0.85, -0.893),
    ],
)
def test_the_standard_shocks_to_rates(rules, stress, maturity, before, after):
    shock = spcli.load(ROOT / f"configs/solvency-ii-{rules}.toml").stresses[stress].curve
    discount = Shocked(Interpolated((1.0,), (math.log1p(before / 100),)), shock).discount(maturity)
    assert round(100 * (discount ** (-1 / maturity) - 1), 3) == after


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ("{maturities=[1,2], relative=[0.1,0.2,0.3]}", "2 maturities but 3 values of relative"),
        ("{relative=70}", "stresses.s.curve.relative (item 1): 70 looks like a percentage"),
        ("{relativ=0.7}", "did you mean stresses.s.curve.relative?"),
        ("{path='a.csv'}", "stresses.s.curve.kind: missing"),
        ("{kind='flat', rate=0.01, floor=0}", 'stresses.s.curve.floor: does not apply to kind = "flat"'),
        ("{kind='file', path='absent.csv'}", "stresses.s.curve.path"),
        ("100", "a basis point 0.0001"),
    ],
)
def test_a_bad_curve_stress_names_its_own_key(cli, curve, words):
    finished = cli("check", FAULTS / "s.toml", *sets(f"stresses.s.curve={curve}"))
    assert finished.status == 2 and words in finished.err
