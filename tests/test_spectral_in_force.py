"""Policies in force on the spectral engine: any fund, any time left, against Black and Scholes."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pytest
from helpers import BLACK_SCHOLES, SINGLE_PREMIUM, SPECTRAL, baseline, floored_fund

import spcli
from spcli.engines.selection import build_engine
from spcli.problem import resolve

YEARS_LEFT = (1 / 365, 15 / 365, 0.25, 1.0, 3.7, 9.5)
FUNDS = (1.0, 20.0, 80.0, 99.0, 100.0, 103.0, 150.0, 250.0, 1000.0, 10_000.0)


def single_premium(years_left, fund, volatility=0.2):
    variance = {"model.variance.v0": volatility**2, "model.variance.theta": volatility**2}
    terms = {"term": 10, "surrender": "NS", "premium": 110.0, "elapsed": 10 - years_left, "fund": fund}
    return baseline(SPECTRAL, BLACK_SCHOLES, SINGLE_PREMIUM, variance, **terms)


def closed_form(years_left, fund, volatility=0.2):
    return floored_fund(fund, 100, math.exp(-0.03 * years_left), volatility**2 * years_left)


@pytest.mark.parametrize("volatility", [0.05, 0.2, 0.5])
@pytest.mark.parametrize("years_left", YEARS_LEFT)
def test_a_single_premium_matches_the_closed_form_at_any_fund(years_left, volatility):
    for fund in FUNDS:
        result = spcli.price(single_premium(years_left, fund, volatility))
        assert result["NS"].error_estimate <= 5e-4 and not result.warnings
        exact = closed_form(years_left, fund, volatility)
        assert result["NS"].net_value == pytest.approx(exact, abs=2 * result["NS"].error_estimate)


@pytest.mark.parametrize("years_left", YEARS_LEFT)
def test_the_estimate_covers_every_fund_of_a_cohort(years_left):
    problem = replace(resolve(single_premium(years_left, 100.0)), other_funds=(1.0, 300.0, 10_000.0))
    valuation = build_engine(problem).value("NS", 0.0, [0])
    funds = np.geomspace(1, 10_000, 400)
    exact = [closed_form(years_left, fund) for fund in funds]
    assert valuation.error <= 5e-4
    assert valuation.surfaces[0].at(funds, 0.04, 0.0).value == pytest.approx(exact, abs=2 * valuation.error)


@pytest.mark.parametrize("years_left", [4 / 365, 0.1, 5.0])
@pytest.mark.parametrize("fund", [1.0, 100.0, 250.0, 10_000.0])
def test_greeks_match_the_closed_form_at_any_fund(years_left, fund):
    found = {name: values[0] for name, values in spcli.greeks(single_premium(years_left, fund)).columns.items()}
    deviation = 0.2 * math.sqrt(years_left)
    upper = (math.log(fund / 100) + 0.03 * years_left) / deviation + deviation / 2
    assert found["delta"] == pytest.approx(NormalDist().cdf(upper), abs=2 * found["delta_error"] + 1e-6)
    assert found["gamma"] == pytest.approx(
        NormalDist().pdf(upper) / (fund * deviation), abs=2 * found["gamma_error"] + 1e-6
    )
    assert found["delta_error"] < 1e-3


def test_a_fund_far_above_a_missing_guarantee_is_surrendered_at_its_charge():
    """Premiums of 105 buy 100 of fund, so the holder leaves at the first chance, or stays if that is dearer."""
    low_volatility = {"model.variance.v0": 0.0025, "model.variance.theta": 0.0025}
    terms = {"guarantee_level": 0.0, "surrender": "FB", "surrender_fraction": 0.97, "premium": 105.0}
    flat = {"mortality.table": "none", "curve": {"kind": "flat", "rate": 0.03}}
    quote = spcli.price(baseline(SPECTRAL, BLACK_SCHOLES, flat, low_volatility, **terms, elapsed=10, fund=1000.0))["FB"]
    assert quote.net_value == pytest.approx(970.0, abs=2 * quote.error_estimate)


def test_a_guarantee_far_out_of_the_money_has_no_cost_and_no_vega_under_the_full_model():
    terms = {"term": 10, "guarantee_rate": 0.0, "contribution": 1200.0, "premium": 1380.0, "surrender": "NS"}
    row = spcli.greeks(baseline(SPECTRAL, **terms, elapsed=9.92, fund=36_000.0)).columns
    assert row["value"][0] == pytest.approx(36_000.0, abs=1e-3)
    assert row["vega"][0] == pytest.approx(0.0, abs=1e-2)


def test_two_rate_grids_that_agree_by_chance_are_not_believed():
    """With an all but empty fund, surrender turns on the rate alone. Here rate levels 1 and 2 agree, and are wrong."""
    from spcli.engines.spectral.engine import SpectralEngine
    from spcli.engines.spectral.layout import Levels
    from spcli.problem import resolve

    state = {"elapsed": 34.314473, "fund": 42.306, "premium": 114.48216, "death_benefit_paid": "immediate"}
    terms = {"term": 50, "issue_age": 57, "contribution": 100.0, "guarantee_rate": 0.015874952, "surrender": "MX"}
    scenario = spcli.Scenario.from_dict(
        {
            "contract": terms | state,
            "mortality": {"table": "istat-2025"},
            "curve": {"kind": "flat", "rate": 0.012080403},
            "model": {
                "dividend_yield": 0.002434734,
                "variance": {"v0": 0.010021252, "kappa": 1.8380843, "theta": 0.01427459, "sigma": 0.26260625},
                "rate": {"x0": 0.020177119, "kappa": 0.34891834, "theta": 0.016500102, "sigma": 0.071469869},
                "correlation": {"equity_variance": -0.58214353, "equity_rate": -0.34693195, "variance_rate": 0.1918575},
            },
            "numerics": {"engine": "spectral"},
        }
    )
    quote = spcli.price(scenario, threads=1)["MX"]
    fine = SpectralEngine(resolve(scenario), Levels(0, 0, 7)).value("MX", quote.premium).net_value
    assert quote.net_value == pytest.approx(fine, abs=2 * quote.error)
