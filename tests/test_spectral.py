import numpy as np
import pytest
from helpers import CASES, CONTINUOUS, PUBLISHED_OPTIONS, ROOT, SPECTRAL, baseline, premiums
from scipy.linalg import expm
from scipy.special import roots_jacobi

import spcli
from spcli.engines.spectral import evolution
from spcli.engines.spectral.collocation import gauss_jacobi
from spcli.engines.spectral.kinks import upper_envelope
from spcli.engines.spectral.layout import Levels, lay_out
from spcli.problem import resolve


def test_the_baseline_is_within_its_estimate_of_the_continuous_value():
    for quote in spcli.price(baseline(SPECTRAL)).quotes:
        assert quote.error_estimate <= 5e-4
        # The reference is rounded to four decimals.
        assert quote.premium == pytest.approx(CONTINUOUS[quote.surrender], abs=min(5e-4, 2 * quote.error + 5e-5))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_cases(case):
    scenario = spcli.Scenario.from_dict(case["scenario"]).updated(SPECTRAL)
    assert premiums(scenario) == pytest.approx(case["continuous"], abs=1e-3)


@pytest.mark.parametrize("case", PUBLISHED_OPTIONS, ids=lambda case: case["name"])
def test_published_option_prices(case):
    scenario = spcli.Scenario.from_dict(case["scenario"]).updated(SPECTRAL)
    assert premiums(scenario)[case["surrender"]] == pytest.approx(case["premium"], abs=case["tolerance"])


@pytest.mark.parametrize("seed", [2, 7, 11, 20, 30])
def test_the_estimate_is_honest_on_random_scenarios(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from spectral_errors import compare

    actual, estimate, warned, _ = compare(seed)
    assert actual <= 2 * estimate and not warned


def test_an_unmet_tolerance_is_reported(monkeypatch):
    monkeypatch.setattr("spcli.engines.spectral.engine.MOST_WORK", 1e8)
    result = spcli.price(baseline(SPECTRAL, {"numerics.tolerance": 1e-9}, term=5, surrender="NS"))
    assert "was not met" in result.warnings[0]
    assert result["NS"].error_estimate > 1e-9


def test_operators_are_shared_by_contracts_and_curves(monkeypatch):
    spcli.price(baseline(SPECTRAL, surrender="GB"))
    monkeypatch.setattr(evolution, "_build", lambda *arguments: pytest.fail("built again"))
    other = baseline(SPECTRAL, {"curve.beta0": 0.0131}, surrender="FB", issue_age=49)
    assert premiums(other)["FB"] == pytest.approx(111.85, abs=0.1)


def test_the_split_operator_matches_the_exponential_of_the_whole_generator():
    problem = resolve(baseline(SPECTRAL))
    model, grid = problem.model, lay_out(problem, "NS", Levels(), False).grid
    v, x = grid.variance, grid.rate
    smooth = np.outer(np.exp(-3 * v.nodes), np.exp(-2 * x.nodes)).astype(complex)
    stepped = evolution.operator_for(model, grid, 1.0).apply(np.tile(smooth, (grid.modes + 1, 1, 1)))
    for mode in (0, 3, 12):
        turn, ones = 1j * grid.frequencies[mode], np.eye(v.size)
        along_v = (
            v.generator + turn * -0.7 * 0.3 * v.nodes[:, None] * v.derivative + np.diag((turn**2 - turn) * v.nodes / 2)
        )
        cross = np.kron(
            v.times_root @ (turn * -0.2 * ones + 0.02 * 0.3 * v.derivative), 0.1 * x.times_root @ x.derivative
        )
        whole = np.kron(along_v, np.eye(x.size)) + np.kron(ones, x.generator + np.diag((turn - 1) * x.nodes)) + cross
        assert stepped[mode].ravel() == pytest.approx(expm(whole) @ smooth.ravel(), abs=1e-4)


def test_batched_exponentials_and_quadrature_match_scipy():
    random = np.random.default_rng(0)
    matrices = random.normal(size=(4, 6, 6)) + 1j * random.normal(size=(4, 6, 6)) - np.diag(np.geomspace(1, 1e5, 6))
    assert evolution.exponentials(matrices) == pytest.approx(expm(matrices), abs=1e-10)
    for alpha, beta in ((0, 2.5), (-0.5, -0.5), (0, 0), (-0.5, -0.9)):
        points, weights = roots_jacobi(9, alpha, beta)
        assert np.array(gauss_jacobi(9, alpha, beta)) == pytest.approx(
            np.array([points, weights / weights.sum()]), abs=1e-5
        )


@pytest.mark.parametrize("band", [-0.3, 0.01, 0.4])
def test_corrected_samples_of_kinks_integrate_like_the_function(band):
    def functions(y):
        return band + 0.1 * y**2, np.exp(y - 0.013) - 1, 0.027 - y

    coarse, fine = np.linspace(-6, 6, 97), np.linspace(-6, 6, 600_001)
    middle, *lines = functions(coarse)
    samples = upper_envelope(middle[:, None], *lines)[:, 0]
    exact = np.max(functions(fine), axis=0) @ (np.exp(-(fine**2)) * np.cos(3 * fine)) * 2e-5
    weights = np.exp(-(coarse**2)) * np.cos(3 * coarse) / 8
    assert samples @ weights == pytest.approx(exact, abs=1e-6)
    assert abs(np.max(functions(coarse), axis=0) @ weights - exact) > 1e-5
