"""The second-order lattice against continuous-time values that were computed independently, and its own laws."""

import numpy as np
import pandas as pd
import pytest
from helpers import BLACK_SCHOLES, CASES, CONTINUOUS, SPECTRAL, baseline, premiums, steps
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import spcli
from spcli.engines.selection import build_engine
from spcli.engines.singular_point import second_order
from spcli.engines.singular_point.branches import empty_branches, fill_joint
from spcli.engines.singular_point.engine import SingularPointEngine
from spcli.market.model import Factor
from spcli.problem import resolve

SECOND_ORDER = steps(12, "second-order")
TIGHT = {"numerics.eps_abs": 1e-5, "numerics.eps_rel": 1e-7}
FITTED_VARIANCE = {"v0": 0.03122, "kappa": 0.5006, "theta": 0.053627, "sigma": 0.554903}


def test_the_baseline_at_its_own_default_steps():
    result = spcli.price(baseline({"numerics": {"lattice": "second-order"}, "numerics.steps_per_year": None}))
    assert {quote.surrender: quote.premium for quote in result.quotes} == pytest.approx(CONTINUOUS, abs=3e-3)
    full = result.diagnostics.query("stage == 'full'")
    assert set(full.steps_per_year) == {12} and not result.warnings
    assert full[["curve_residual", "martingale_residual"]].max().max() < 1e-13


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_cases(case):
    scenario = spcli.Scenario.from_dict(case["scenario"]).updated(SECOND_ORDER | {"contract.surrender": "NS"})
    assert premiums(scenario)["NS"] == pytest.approx(case["continuous"]["NS"], abs=3e-3)


@pytest.mark.parametrize(
    "model",
    [{}, BLACK_SCHOLES, {"model.rate": None, "model.variance": FITTED_VARIANCE}],
    ids=["full", "Black-Scholes", "fitted"],
)
def test_the_error_falls_as_the_square_of_the_step(model):
    def premium(*numerics):
        return premiums(baseline(model, *numerics, term=4, surrender="NS"))["NS"]

    exact = premium(SPECTRAL, {"numerics.tolerance": 1e-5})
    coarse, fine = (premium(steps(count, "second-order"), TIGHT) - exact for count in (8, 32))
    assert 1.7 < np.log(coarse / fine) / np.log(4) < 2.6


@pytest.mark.parametrize("premium", [None, 110.0])
def test_richardson_removes_the_square_term(premium):
    def result(*numerics):
        scenario = baseline({"model.rate": None}, TIGHT, *numerics, term=5, surrender="NS", premium=premium)
        if premium:
            return build_engine(resolve(scenario)).value("NS", premium).net_value
        return premiums(scenario)["NS"]

    exact = result(SPECTRAL, {"numerics.tolerance": 1e-5})
    plain = steps(24, "second-order")
    assert abs(result(plain, {"numerics.richardson": True}) - exact) < abs(result(plain) - exact) / 3


@pytest.mark.parametrize(
    "changes",
    [
        {"model.variance.v0": 0, "model.rate.x0": 0},
        {"model.variance.theta": 0, "model.rate.theta": 0},
        {"model.variance.sigma": 1e-5, "model.variance.v0": 0.09, "model.rate.sigma": 1e-5},
        {"model.rate.sigma": 0.25, "model.correlation.equity_rate": 0.4, "model.correlation.variance_rate": -0.2},
        {"model.correlation": {"equity_variance": -0.5, "equity_rate": -0.5, "variance_rate": 0.6}},
        {"model.correlation": {"equity_variance": -0.99, "equity_rate": 0, "variance_rate": 0}},
        {"contract.payments_per_year": 12, "contract.death_benefit_paid": "immediate", "contract.issue_age": 85},
        {"contract.elapsed": 2.99, "contract.fund": 310.0, "contract.premium": 110.0},
    ],
)
def test_hard_inputs(changes):
    found, exact = (
        spcli.price(baseline(changes, numerics, term=3, surrender="NS"))["NS"] for numerics in (SECOND_ORDER, SPECTRAL)
    )
    assert found.premium + found.net_value == pytest.approx(exact.premium + exact.net_value, abs=5e-3)


@pytest.mark.parametrize("correlation", [0.02, -0.5, 0.95])
def test_joint_probabilities_are_not_negative_and_keep_their_margins(correlation):
    changes = {
        "model.correlation": {"equity_variance": 0, "equity_rate": 0, "variance_rate": correlation},
        "model.variance": FITTED_VARIANCE,
    }
    factors = SingularPointEngine(resolve(baseline(SECOND_ORDER, changes, term=1))).chain.factors
    variance, rate, joint = factors.variance, factors.rate, empty_branches(factors.coupling).joint
    for j in range(*variance.offsets[12:14]):
        for k in range(*rate.offsets[12:14]):
            fill_joint(factors, j, k, joint)
            assert joint[:, :3].min() > -1e-15
            assert joint[:, :3].sum(axis=1) == pytest.approx(variance.probabilities[j], abs=1e-12)
            assert joint[:, :3].sum(axis=0) == pytest.approx(rate.probabilities[k], abs=1e-12)


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(st.floats(0.001, 0.2), st.floats(0.1, 4), st.floats(0.01, 0.2), st.floats(0.05, 1.5))
def test_a_step_has_the_moments_of_the_exact_law(start, kappa, theta, sigma):
    factor, length = Factor(start, kappa, theta, sigma), 1 / 12
    unit = sigma**2 * -np.expm1(-kappa * length) / (4 * kappa)
    law = stats.ncx2(4 * kappa * theta / sigma**2, start * np.exp(-kappa * length) / unit, scale=unit)
    mean, variance, moments = second_order._law(factor, np.array([start]), length)
    assert [mean[0], variance[0], moments[0, 3], moments[0, 4] - 3] == pytest.approx(law.stats("mvsk"))
    roots = (np.arange(4000) + 0.5) / 4000 * np.sqrt(law.mean() + 40 * law.std())
    root = second_order._mean_roots(factor, np.array([start]), np.array([length]))[0, 0]
    assert root == pytest.approx(2 * roots[0] * law.sf(roots**2).sum(), rel=1e-3)


def test_books_sweeps_and_studies_run_on_it_and_agree_with_the_spectral_engine():
    short = {"contract.term": 4, "contract.surrender": "MX", "contract.lapse_rate": 0.03, "hedge.paths": 4000}
    lattice, spectral = baseline(short, SECOND_ORDER), baseline(short, SPECTRAL)
    book = pd.DataFrame({"policy_id": ["A", "B"], "elapsed": [0.4, 2.0], "fund": [90.0, 340.0], "premium": 112.0})
    ages = {"sweep": {"contract.issue_age": [40, 70]}}
    studies = [
        (lambda each: spcli.portfolio(each, book, threads=1), {"value": 0.03, "delta": 2e-3}),
        (lambda each: spcli.sweep(each.updated(ages), threads=1), {"premium": 0.01}),
        (lambda each: spcli.greeks(each, threads=1), {"delta": 2e-3, "rho": 0.5}),
        (lambda each: spcli.surrender(each, threads=1), {"p_surrender": 0.01}),
        (lambda each: spcli.hedge(each, threads=1), {"rmse": 0.05}),
    ]
    for study, allowed in studies:
        found, expected = study(lattice).table, study(spectral).table
        for name, limit in allowed.items():
            assert found[name].tolist() == pytest.approx(expected[name].tolist(), abs=limit), name
