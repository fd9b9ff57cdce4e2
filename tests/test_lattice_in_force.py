"""Policies in force on the lattice: close to maturity, and close to any other kink."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from helpers import BLACK_SCHOLES, SINGLE_PREMIUM, SPECTRAL, baseline, floored_fund, steps

import spcli
from spcli.engines.selection import build_engine
from spcli.engines.singular_point.schedule import build_schedule
from spcli.problem import resolve

DAY = 1 / 365


def in_force(years_left, *changes, **contract):
    terms = {"term": 12, "elapsed": 12 - years_left, "fund": 100.0, "premium": 110.0, "surrender": "NS"}
    return baseline(SINGLE_PREMIUM, *changes, **terms | contract)


def today(scenario, funds):
    problem = resolve(scenario)
    surface = build_engine(problem).value(scenario.contract.surrender[0], 110.0, [0]).surfaces[0]
    return surface.at(funds, problem.model.variance.start, problem.model.rate.start)


@pytest.mark.parametrize("volatility", [0.05, 0.2, 0.5])
@pytest.mark.parametrize("years", [DAY, 4 * DAY, 1 / 24, 0.25, 0.9, 1, 1 + DAY, 1.4, 2, 3.6, 5, 10, 11 + DAY])
def test_a_single_premium_matches_black_and_scholes(years, volatility):
    variance = {"model.variance.v0": volatility**2, "model.variance.theta": volatility**2}
    deviation, discount = volatility * math.sqrt(years), math.exp(-0.03 * years)
    funds = np.append(np.geomspace(1, 10_000, 41), 100 * discount * np.exp(deviation * np.linspace(-3, 3, 121)))
    found = today(in_force(years, BLACK_SCHOLES, variance), funds)
    assert found.value == pytest.approx([floored_fund(fund, 100, discount, deviation**2) for fund in funds], abs=0.03)
    upper = np.log(funds / (100 * discount)) / deviation + deviation / 2
    assert found.delta == pytest.approx([NormalDist().cdf(point) for point in upper], abs=0.01)


@pytest.mark.parametrize("lattice", ["trinomial", "binomial"])
@pytest.mark.parametrize(("years", "cost"), [(0.01, 0.782), (0.04, 1.531)])
def test_days_before_maturity_under_the_full_model(years, cost, lattice):
    """The costs were computed independently of this project."""
    quote = spcli.price(in_force(years, steps(24, lattice)))["NS"]
    assert quote.net_value - 100 == pytest.approx(cost, rel=0.01)
    if years == 0.01:
        assert quote.delta == pytest.approx(0.520, abs=0.005)


def test_greeks_days_before_maturity():
    funds = np.array([98.0, 100.0, 102.0])
    found, expected = (today(in_force(4 * DAY, engine), funds) for engine in ({}, SPECTRAL))
    assert found.gamma == pytest.approx(expected.gamma, rel=0.05)
    assert found.vega == pytest.approx(expected.vega, rel=2 / 24)  # first order in the step


@pytest.mark.parametrize("dates", [1, 12])
def test_days_before_a_surrender_date(dates):
    """At a rate of 10% the guarantee is taken early, so the date is a kink nearly as sharp as maturity's."""
    changes = BLACK_SCHOLES, {"curve": {"kind": "flat", "rate": 0.1}}
    terms = {"surrender": "MX", "surrenders_per_year": dates}
    funds = np.linspace(80, 105, 51)
    found, expected = (today(in_force(2 + 4 * DAY, *changes, engine, **terms), funds) for engine in ({}, SPECTRAL))
    assert found.value == pytest.approx(expected.value, abs=0.01)


@pytest.mark.parametrize("years", [DAY, 0.3, 1, 2 + DAY, 10.5])
@pytest.mark.parametrize("dates", [1, 12])
def test_the_steps_meet_every_date(years, dates):
    problem = resolve(in_force(years, surrenders_per_year=dates))
    schedule = build_schedule(problem)
    assert np.append(0, schedule.lengths.cumsum())[schedule.date_levels] == pytest.approx(problem.contract.times)
    assert schedule.date_levels[1] >= 24 and 0 < schedule.lengths.min() <= schedule.lengths.max() <= 1 / 24 + 1e-12


def test_a_new_contract_keeps_the_papers_even_steps():
    assert build_schedule(resolve(baseline(term=1, payments_per_year=12))).lengths.tolist() == [1 / 24] * 24
