"""Premiums of the singular-point engine. Unpruned values were computed independently of this project."""

import numpy as np
import pytest
from helpers import BLACK_SCHOLES, CASES, CONTINUOUS, baseline, premiums, steps

import spcli
from spcli.contract.events import Deaths
from spcli.problem import resolve

UNPRUNED = {
    "binomial": {2: 110.33949, 4: 110.74825, 8: 111.14041, 12: 111.29472, 16: 111.37460, 24: 111.46516, 32: 111.51156},
    "trinomial": {4: 111.59475, 8: 111.58390, 16: 111.63978, 24: 111.64371, 32: 111.65289},
}


@pytest.mark.parametrize(("lattice", "count"), [(name, count) for name, row in UNPRUNED.items() for count in row])
def test_both_lattices_at_every_step_count(lattice, count):
    quote = spcli.price(baseline(steps(count, lattice), surrender="NS"))["NS"]
    assert quote.premium == pytest.approx(UNPRUNED[lattice][count], abs=min(1e-3, quote.pruning_bound))


def test_a_tighter_tolerance_reaches_a_chain_with_a_rare_branch():
    """At 8 steps one binomial rate node has a branch of probability 0.004."""
    tight = {"numerics.eps_abs": 1e-5, "numerics.eps_rel": 1e-7}
    found = premiums(baseline(steps(8, "binomial"), tight, surrender="NS"))["NS"]
    assert found == pytest.approx(UNPRUNED["binomial"][8], abs=1e-4)


def test_the_baseline_in_one_full_recursion_a_type():
    result = spcli.price(baseline())
    assert result.premiums.premium.tolist() == pytest.approx([111.6437, 111.8638, 117.4199, 118.0688], abs=3e-4)
    assert result.premiums.pruning_bound.max() < 0.15
    for quote in result.quotes:
        assert quote.time_step_error == pytest.approx(quote.premium - CONTINUOUS[quote.surrender], abs=2e-3)
    assert result["NS"].delta == pytest.approx(0.810507, abs=1.5e-4)  # the paper's Table 4C
    full = result.diagnostics.query("stage == 'full'")
    assert full.surrender.value_counts().max() == 1
    assert full[["curve_residual", "martingale_residual"]].max().max() < 1e-13
    assert len(result.steps.query("recursion == 0")) == 480
    assert not result.warnings


@pytest.mark.parametrize(
    ("changes", "expected", "most_nodes"),
    [
        (BLACK_SCHOLES, [112.1968, 112.6570, 116.8517, 117.8996], 1),
        ({"model.rate": None}, [111.8761, 112.1007, 117.3188, 117.9567], 50),
        ({"model.variance.sigma": 0}, [111.9227, 112.3769, 117.0072, 118.0785], 50),
    ],
)
def test_nested_models_cost_only_their_factors(changes, expected, most_nodes):
    result = spcli.price(baseline(changes))
    assert result.premiums.premium.tolist() == pytest.approx(expected, abs=1e-3)
    assert result.diagnostics.max_nodes.max() <= most_nodes


def test_black_scholes_surrender_against_a_dense_grid():
    scenario = baseline(BLACK_SCHOLES, surrender="GB")
    contract, premium = resolve(scenario).contract, premiums(scenario)["GB"]
    up, chances = np.exp(0.2 * np.sqrt(3 / 24)), np.polynomial.polynomial.polypow([1 / 6, 2 / 3, 1 / 6], 24)
    growths = up ** np.arange(-24, 25) / ((up + 4 + 1 / up) / 6) ** 24
    funds = value = np.geomspace(100, 1e6, 32_000)
    for year in range(20, 0, -1):
        discount, death = contract.discount[year] / contract.discount[year - 1], contract.only(Deaths).share[year]
        guarantee, grown = 100 * np.exp(0.02 * np.arange(1, year + 1)).sum(), np.outer(growths / discount, funds)
        arrival = np.maximum(grown, guarantee)
        if year < 20:
            staying = np.interp(grown + 100, funds, value) + np.maximum(grown + 100 - funds[-1], 0) - premium
            arrival = death * arrival + (1 - death) * np.maximum(staying, guarantee)
        value = discount * chances @ arrival
    assert value[0] - premium == pytest.approx(0, abs=5e-4)  # 5e-5 of premium


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_cases(case):
    scenario = spcli.Scenario.from_dict(case["scenario"]).updated(steps(8))
    assert premiums(scenario) == pytest.approx(case["trinomial_8_steps"], abs=1e-3)


def test_richardson_extrapolates_the_premium():
    scenario = baseline(steps(8, "binomial"), {"numerics.richardson": True}, surrender="NS")
    assert premiums(scenario)["NS"] == pytest.approx(2 * 111.14041 - 110.74825, abs=2e-4)


@pytest.mark.parametrize("engine", ["singular-point", "spectral"])
def test_results_do_not_depend_on_the_thread_count(engine):
    scenario = baseline(steps(12), {"numerics.engine": engine}, term=5, surrender="MX")
    first, *others = (spcli.price(scenario, threads=threads).quotes for threads in (1, 2, 5))
    assert all(other == first for other in others)


def test_buffers_grow_under_tight_tolerances():
    tight = {"numerics.eps_abs": 1e-8, "numerics.eps_rel": 1e-10, "numerics.pruning": "uniform"}
    result = spcli.price(baseline(steps(4), tight, term=4, surrender="NS"))
    loose = spcli.price(baseline(steps(4), term=4, surrender="NS"))["NS"]
    assert result.diagnostics.max_knots.max() > 800
    assert abs(result["NS"].premium - loose.premium) < loose.pruning_bound


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"model.variance.sigma": 0.8}, "Feller"),
        ({"numerics.steps_per_year": 200, **BLACK_SCHOLES}, "pruning errors add up"),
        ({"contract.payments_per_year": 12}, "raised from 8 to 12"),
        ({"model.correlation": {"equity_variance": 0, "equity_rate": 0, "variance_rate": 0.95}}, "cut back"),
    ],
)
def test_fallbacks_are_reported(changes, word):
    result = spcli.price(baseline(steps(8), changes, term=3, surrender="NS"))
    assert word in " ".join(result.warnings)
    assert np.isfinite(result["NS"].premium)
