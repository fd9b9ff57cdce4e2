"""Product terms and edge values, against closed forms and between the engines."""

import math

import numpy as np
import pytest
from helpers import BLACK_SCHOLES, SINGLE_PREMIUM, SPECTRAL, baseline, floored_fund, premiums, steps
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import spcli
from spcli.market.model import Factor
from spcli.support.roots import find_premium

LATTICE = steps(96)
engines = pytest.mark.parametrize(
    ("engine", "tolerance"), [(LATTICE, 5e-3), (SPECTRAL, 1e-3)], ids=["lattice", "spectral"]
)


def floored(years, variance=None):
    return floored_fund(100, 100, math.exp(-0.03 * years), 0.04 * years if variance is None else variance)


def net_values(scenario):
    return {quote.surrender: quote.net_value for quote in spcli.price(scenario).quotes}


@engines
@pytest.mark.parametrize("sigma", [0.0, 1e-10, 1e-5])
def test_vanishing_vol_of_vol_gives_black_scholes_at_the_mean_variance(engine, tolerance, sigma):
    model = {"model.rate": None, "model.variance.sigma": sigma, "model.variance.v0": 0.09}
    expected = floored(3, float(Factor(0.09, 2.0, 0.04, 0.0).integrated_mean(3)))
    assert premiums(baseline(SINGLE_PREMIUM, model, engine, term=3, surrender="NS"))["NS"] == pytest.approx(
        expected, abs=tolerance
    )


@engines
def test_deaths_paid_at_once_are_an_integral_over_the_time_of_death(engine, tolerance):
    changes = SINGLE_PREMIUM | {"mortality.table": None, "mortality.qx": [0.05, 0.05]}
    scenario = baseline(changes, BLACK_SCHOLES, engine, term=2, surrender="NS", death_benefit_paid="immediate")
    expected = 0.05 * quad(floored, 0, 1)[0] + 0.95 * 0.05 * quad(floored, 1, 2)[0] + 0.95**2 * floored(2)
    assert premiums(scenario)["NS"] == pytest.approx(expected, abs=tolerance + 3e-3)


@engines
def test_a_death_paid_at_year_end_stops_the_premiums_and_the_guarantee(engine, tolerance):
    changes = {"mortality.table": None, "mortality.qx": [0.4], "curve": {"kind": "flat", "rate": 0.03}}
    terms = {"term": 1, "guarantee_rate": 0.0, "payments_per_year": 2, "surrender": "NS", "premium": 110}

    def survivor(draw):
        fund = 50 * math.exp(0.005 + 0.02**0.5 * draw) + 50
        return (floored_fund(fund, 100, math.exp(-0.015), 0.02) - 55) * math.exp(-(draw**2) / 2) / (2 * math.pi) ** 0.5

    expected = -55 + 0.2 * floored(1) / 2 + 0.8 * math.exp(-0.015) * quad(survivor, -9, 9)[0]
    assert net_values(baseline(changes, BLACK_SCHOLES, engine, **terms))["NS"] == pytest.approx(
        expected, abs=3 * tolerance
    )


@engines
def test_lapses_leave_with_the_surrender_payoff(engine, tolerance):
    scenario = baseline(
        SINGLE_PREMIUM, BLACK_SCHOLES, engine, term=3, lapse_rate=[0.1, 0.2], surrender_fraction=0.9, surrender="NS"
    )
    assert premiums(scenario)["NS"] == pytest.approx(0.28 * 90 + 0.72 * floored(3), abs=tolerance)
    everyone = scenario.updated({"contract.lapse_rate": 1.0, "contract.surrender": ["FB", "GB"]})
    assert premiums(everyone) == pytest.approx({"FB": 90, "GB": 100 * math.exp(-0.03)}, abs=1e-4)


@pytest.mark.parametrize("left", [0.63, 0.01, 1e-4])
def test_the_last_days_before_maturity(left):
    scenario = baseline(
        SINGLE_PREMIUM, BLACK_SCHOLES, SPECTRAL, term=5, elapsed=5 - left, fund=100, premium=0, surrender="NS"
    )
    assert net_values(scenario)["NS"] == pytest.approx(floored(left), abs=1e-3)


@pytest.mark.parametrize(
    "engine", [steps(240) | {"numerics.eps_abs": 1e-6, "numerics.eps_rel": 1e-8}, SPECTRAL], ids=["lattice", "spectral"]
)
@pytest.mark.parametrize(
    ("term", "paid", "expected", "tolerance"),
    [
        (5, "immediate", 106.742, 3e-3),
        (10, "immediate", 108.1315, 3e-3),
        (5, "year-end", 106.7517, 1e-3),
        (10, "year-end", 108.1508, 1e-3),
    ],
)
def test_costabile_gaudenzi_massabo_and_zanette(engine, term, paid, expected, tolerance):
    alive = np.array([95071, 94752, 94398, 94009, 93563, 93091, 92578, 92011, 91369, 90665, 89869])
    market = {"mortality.qx": (1 - alive[1:] / alive[:-1]).tolist(), "curve": {"kind": "flat", "rate": 0.04}}
    volatility = {"model.variance.v0": 0.1358**2, "model.variance.theta": 0.1358**2}
    scenario = baseline(BLACK_SCHOLES, market, volatility, engine, term=term, surrender="MX", death_benefit_paid=paid)
    assert premiums(scenario)["MX"] == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize(
    ("fund", "expected"), [(700, {"NS": 909.596, "MX": 1025.693}), (1400, {"NS": 1442.609, "MX": 1491.642})]
)
def test_a_policy_in_force(fund, expected):
    scenario = baseline(SPECTRAL, elapsed=8, fund=fund, premium=115, surrender=["NS", "MX"])
    assert net_values(scenario) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    "lattice", [steps(48), steps(48, "binomial") | {"numerics.richardson": True}], ids=["trinomial", "richardson"]
)
def test_the_engines_agree_on_monthly_payments_lapses_and_a_fractional_year(lattice):
    terms = {"payments_per_year": 12, "surrenders_per_year": 4, "lapse_rate": [0.1, 0.05], "elapsed": 1.37}
    scenario = baseline(term=4, issue_age=75, fund=150, premium=108, surrender=["NS", "MX"], **terms)
    assert net_values(scenario.updated(lattice)) == pytest.approx(net_values(scenario.updated(SPECTRAL)), abs=0.05)


EDGES = [
    ("model.variance.sigma", 0.0, 1e-4),
    ("model.rate.sigma", 0.0, 1e-4),
    ("model.variance.kappa", 0.0, 1e-7),
    ("model.rate.kappa", 0.0, 1e-7),
    ("model.variance.v0", 0.0, 1e-12),
    ("model.rate.x0", 0.0, 1e-12),
    ("model.rate.theta", 0.0, 1e-9),
    ("curve.tau2", 1.0884080216, 1.0884081),
    ("contract.guarantee_level", 0.0, 1e-9),
]


@pytest.mark.parametrize(("key", "edge", "near"), EDGES, ids=[key for key, _, _ in EDGES])
def test_edge_values_are_the_limits_of_their_neighbours(key, edge, near):
    others = {"model.rate": None} if key == "model.variance.kappa" else {}

    def premium(engine, value):
        return premiums(baseline(others, {"model.variance.v0": 0.05, key: value}, engine, term=3, surrender="MX"))["MX"]

    assert premium(SPECTRAL, edge) == pytest.approx(premium(SPECTRAL, near), abs=2e-3)
    assert premium(steps(24), edge) == pytest.approx(premium(steps(24), near), abs=0.01)
    # With no pull on the variance Feller's condition fails, and the lattice's time step costs 0.16.
    assert premium(steps(24), edge) == pytest.approx(premium(SPECTRAL, edge), abs=0.2 if others else 0.1)


@pytest.mark.parametrize("engine", [steps(4), SPECTRAL], ids=["lattice", "spectral"])
def test_no_volatility_at_all_is_plain_arithmetic(engine):
    still = {"model.rate": None, "model.variance": {"v0": 0.0, "theta": 0.0}, "contract.guarantee_rate": 0.05}
    scenario = baseline(SINGLE_PREMIUM, still, engine, term=4, surrender=["NS", "MX"])
    assert list(premiums(scenario).values()) == pytest.approx([100 * math.exp(0.08)] * 2, abs=1e-3)


@pytest.mark.parametrize("engine", [steps(4), SPECTRAL], ids=["lattice", "spectral"])
@pytest.mark.parametrize("contribution", [0.01, 1e7])
def test_premiums_scale_with_the_contribution(engine, contribution):
    scaled = premiums(baseline(engine, term=4, surrender="MX", contribution=contribution))["MX"]
    assert scaled / contribution == pytest.approx(
        premiums(baseline(engine, term=4, surrender="MX"))["MX"] / 100, rel=2e-6
    )


@pytest.mark.parametrize("term", [1, 60])
def test_the_shortest_and_a_very_long_term(term):
    scenario = baseline({"model.rate": None}, term=term, issue_age=30, surrender=["NS", "MX"])
    assert premiums(scenario) == pytest.approx(premiums(scenario.updated(SPECTRAL)), abs=0.1)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.floats(50, 200), st.floats(0, 400), st.floats(1, 30), st.floats(0.01, 20), st.floats(0, 40))
def test_the_premium_search_finds_the_root_of_any_convex_value(kink, guess, slope, width, level):
    def net_value(premium):
        return level + kink - premium + 19 * width * np.logaddexp(0, (kink - premium) / width)

    root = find_premium(net_value, guess, slope, (1, 20), 1e-6, slope_is_known=False)
    assert root.converged and net_value(root.premium) == pytest.approx(0, abs=2e-5)


def test_a_neighbours_slope_is_measured_again():
    """A guess that lands by chance near the root once ended the search on another contract's slope."""
    root = find_premium(lambda premium: 10 * (100 - premium), 99.996, 5.0, (1, 20), 0.01, slope_is_known=False)
    assert (root.premium, root.slope) == pytest.approx((100, 10))
