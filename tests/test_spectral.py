import pytest
from helpers import CASES, CONTINUOUS, PUBLISHED_OPTIONS, ROOT, SPECTRAL, baseline, premiums

import spcli
from spcli.engines.spectral import evolution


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


@pytest.mark.parametrize("seed", [1, 8, 13, 21, 28])
def test_the_estimate_is_honest_on_random_scenarios(seed, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    from random_scenarios import any_scenario
    from spectral_errors import compare

    actual, estimate, warned, _ = compare(any_scenario(seed))
    assert actual <= 2 * estimate and not warned


def test_an_unmet_tolerance_is_reported(monkeypatch):
    monkeypatch.setattr("spcli.engines.spectral.refinement.MOST_SECONDS", 0.0)
    result = spcli.price(baseline(SPECTRAL, {"numerics.tolerance": 1e-9}, term=5, surrender="NS"))
    assert "was not met" in result.warnings[0]
    assert result["NS"].error_estimate > 1e-9


def test_operators_are_shared_by_contracts_and_curves(monkeypatch):
    spcli.price(baseline(SPECTRAL, surrender="GB"))
    monkeypatch.setattr(evolution, "_flows", lambda *arguments: pytest.fail("built again"))
    other = baseline(SPECTRAL, {"curve.beta0": 0.0131}, surrender="GB", issue_age=49)
    assert premiums(other)["GB"] == pytest.approx(117.4, abs=0.1)
