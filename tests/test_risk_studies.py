"""Greeks, surrender analysis and hedging."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, BLACK_SCHOLES, SINGLE_PREMIUM, SPECTRAL, baseline, sets, steps

import spcli
from spcli.engines.selection import build_engine
from spcli.problem import resolve


def test_greeks_at_inception():
    table = spcli.greeks(baseline(SPECTRAL, surrender=["NS", "MX"])).table
    assert table.delta.tolist() == pytest.approx([0.810139, 0.602513], abs=5e-5)
    expected = [[4.294e-4, 1.207, -170.01], [4.441e-3, 13.80, -221.17]]
    assert table[["gamma", "vega", "rho"]].to_numpy() == pytest.approx(np.array(expected), rel=5e-3)


@pytest.mark.parametrize(("fund", "delta"), [(500, 0.36380), (1000, 0.67613), (1500, 0.83281), (2000, 0.90588)])
def test_delta_at_year_ten(fund, delta):
    assert spcli.greeks(baseline(SPECTRAL, surrender="NS"), year=10, fund=fund).table.delta[0] == pytest.approx(
        delta, abs=5e-5
    )


@pytest.mark.parametrize(("engine", "tolerance"), [(SPECTRAL, 5e-3), (steps(24), 0.06)], ids=["spectral", "lattice"])
def test_greeks_agree_with_bump_and_reprice(engine, tolerance):
    scenario = baseline(engine, {"curve": {"kind": "cir"}}, term=6, elapsed=2, fund=300, premium=110, surrender="MX")

    def value(changes):
        return spcli.price(scenario.updated(changes))["MX"].net_value

    def slope(key, centre, size):
        return (value({key: centre + size}) - value({key: centre - size})) / (2 * size)

    row = spcli.greeks(scenario).table.iloc[0]
    curvature = (value({"contract.fund": 310}) - 2 * row.value + value({"contract.fund": 290})) / 100
    # With the factor's own curve there is no shift, so moving x0 leaves it fixed.
    expected = [
        slope("contract.fund", 300, 3),
        curvature,
        slope("model.variance.v0", 0.04, 0.008),
        slope("model.rate.x0", 0.018, 0.004),
    ]
    assert row[["delta", "gamma", "vega", "rho"]].tolist() == pytest.approx(expected, rel=tolerance)


def test_key_rates_and_deterministic_factors_match_black_scholes():
    result = spcli.greeks(
        baseline(SINGLE_PREMIUM, BLACK_SCHOLES, SPECTRAL, {"model.variance.kappa": 0}, term=4, surrender="NS")
    )
    upper, normal = (0.03 + 0.02) * 4 / 0.4, NormalDist()
    rho = -4 * 100 * math.exp(-0.12) * normal.cdf(0.4 - upper)
    row = result.table.iloc[0]
    assert [row.vega, row.rho, row.curve_parallel] == pytest.approx(
        [100 * normal.pdf(upper) * 5, rho, rho / 1e4], rel=2e-3
    )
    assert result.key_rates.sensitivity.tolist() == pytest.approx([0, rho / 3e4, rho / 1.5e4], abs=3e-5)


def test_delta_is_one_sided_at_a_kink():
    scenario = baseline(SPECTRAL, term=5, premium=200, surrender="MX")
    row = spcli.greeks(scenario, year=1, fund=100 * math.exp(0.02), before_decision=True).table.iloc[0]
    assert (row.delta_left, row.delta, row.vega, row.surrenders) == (0, 1, 0, True)


@pytest.mark.parametrize("engine", [SPECTRAL, steps(12)], ids=["spectral", "lattice"])
def test_a_state_off_the_grid_is_flagged_by_the_surface_and_recomputed_by_greeks(engine):
    scenario = baseline(engine, term=4, premium=110, surrender="NS")
    surface = build_engine(resolve(scenario)).value("NS", 110, [2]).surfaces[2]
    assert surface.resolves(300, [0.04, 0.6], 0.018).tolist() == [True, False]
    far = spcli.greeks(scenario, year=2, fund=300, variance=0.6).table.value[0]
    assert far > surface.at(300, 0.6, 0.018).value + 5


def test_the_baselines_outcomes_and_regions():
    result = spcli.surrender(baseline(SPECTRAL, surrender=["FB", "GB", "MX"]))
    outcomes = result.outcomes
    table7 = [[29.9308, 8.5539, 61.5153], [66.7444, 4.7233, 28.5322], [89.7464, 3.5006, 6.7530]]
    assert 100 * outcomes[["p_surrender", "p_death", "p_maturity"]].to_numpy() == pytest.approx(
        np.array(table7), abs=0.3
    )
    assert outcomes.mean_surrender_year.tolist() == pytest.approx([15.825, 7.871, 9.001], abs=0.1)
    assert result.timing.groupby("surrender").probability.sum().tolist() == pytest.approx(outcomes.p_surrender.tolist())

    tenth = result.boundaries.query("year == 10")
    high, low = tenth.query("payoff == 'fund'"), tenth.query("payoff == 'guarantee'")
    assert (set(high.surrender), set(low.surrender)) == ({"FB", "MX"}, {"GB", "MX"})
    assert np.isinf(high.fund_to).all() and (low.fund_from == 0).all() and low.fund_to.max() < high.fund_from.min()
    # More variance widens the band of going on, and higher rates narrow it.
    for edges, outward in (
        (high.rename(columns={"fund_from": "edge"}), 1),
        (low.rename(columns={"fund_to": "edge"}), -1),
    ):
        grid = (
            outward * edges.query("surrender == 'MX'").pivot(index="variance", columns="rate", values="edge").to_numpy()
        )
        assert (np.diff(grid, axis=0) > 0).all() and (np.diff(grid, axis=1) < 0).all()


def test_nobody_surrenders_a_fund_that_loses_nothing_by_staying():
    scenario = baseline(SINGLE_PREMIUM, {"validation.paths": 4000}, SPECTRAL, term=5, surrender="FB")
    result = spcli.surrender(scenario)
    assert result.outcomes.p_surrender[0] < 1e-3


def test_three_factors_cut_the_hedging_error_by_three_quarters():
    table = spcli.hedge(
        baseline(SPECTRAL, {"hedge.paths": 30_000, "hedge.fund": 1000}, surrender="NS")
    ).table.set_index("strategy")
    assert table.rmse[["delta", "delta-vega-rho"]].tolist() == pytest.approx([39.7, 7.1], rel=0.03)
    assert table.rmse["delta-vega-rho"] < 0.25 * table.rmse["delta"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"contract.payments_per_year": 4, "contract.surrenders_per_year": 2, "contract.lapse_rate": 0.1},
        {"hedge.liability": "net", "hedge.call_maturity": 2, "hedge.year": 5, "model.dividend_yield": 0.02},
    ],
    ids=["plain", "events-in-the-year", "last-year"],
)
def test_without_an_equity_premium_the_mean_error_is_zero(changes):
    settings = {"hedge.paths": 20_000, "hedge.equity_premium": 0.0}
    table = spcli.hedge(baseline(SPECTRAL, settings, changes, term=6, issue_age=75, surrender=["NS", "MX"])).table
    assert (table.mean_discounted_error.abs() < 3.5 * table.mean_standard_error).all()


@pytest.mark.parametrize("model", [[], ["model.variance.sigma=0", "model.rate.sigma=0"]], ids=["full", "black-scholes"])
def test_the_commands_write_their_files(cli, tmp_path, model):
    options = [
        BASELINE,
        "-o",
        tmp_path,
        *sets("contract.term=4", "numerics.steps_per_year=4", "validation.paths=2000", "hedge.paths=2000", *model),
    ]
    for arguments in (["greeks"], ["surrender", "--figure-format", "svg"], ["hedge"]):
        assert cli(*arguments, *options).status == 0
    assert pd.read_parquet(tmp_path / "greeks.parquet")[["delta", "gamma", "vega", "rho"]].notna().all().all()
    assert pd.read_parquet(tmp_path / "hedging.parquet").strategy.tolist() == ["bs-delta", "delta", "delta-vega-rho"]
    outcomes = pd.read_parquet(tmp_path / "outcomes.parquet")
    assert outcomes[["p_surrender", "p_death", "p_maturity"]].sum(axis=1).tolist() == pytest.approx([1] * 4)
    assert all((tmp_path / name).stat().st_size > 10_000 for name in ("regions.svg", "timing.svg", "hedging.png"))
