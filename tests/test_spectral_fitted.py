"""Market-fitted models on the spectral engine, and the refinement that meets their tolerance."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import BLACK_SCHOLES, CONTINUOUS, ROOT, SPECTRAL, baseline
from scipy.stats import norm

import spcli
from spcli.engines.base import Sensitivities
from spcli.engines.selection import build_engine
from spcli.engines.spectral import refinement
from spcli.engines.spectral.engine import SpectralEngine
from spcli.engines.spectral.layout import Layouts, Levels
from spcli.problem import resolve

(FITTED,) = json.loads((ROOT / "tests/reference/fitted.json").read_text())
# How far the reference itself is good.
REFERENCE_ERRORS = {"NS": 5e-4, "FB": 5e-3, "GB": 2e-3, "MX": 2e-3}


def test_the_fitted_scenario_meets_its_tolerance_and_its_reference():
    scenario = spcli.load(ROOT / "configs/fitted.toml")
    assert scenario.model == spcli.Scenario.from_dict(FITTED["scenario"]).model
    result = spcli.price(scenario)
    assert not result.warnings
    for quote in result.quotes:
        assert quote.error_estimate <= 5e-4
        assert quote.premium == pytest.approx(
            FITTED["continuous"][quote.surrender], abs=REFERENCE_ERRORS[quote.surrender]
        )
    assert sum(row["stage"] == "full" for row in result.recursions) <= 7


@pytest.mark.parametrize("tolerance", [2e-3, 2e-2])
def test_a_loose_tolerance_takes_coarser_grids_and_is_honest(tolerance):
    result = spcli.price(baseline(SPECTRAL, {"numerics.tolerance": tolerance}))
    assert all(row["rate_level"] < 0 for row in result.recursions)
    for quote in result.quotes:
        assert quote.error_estimate <= tolerance
        assert quote.premium == pytest.approx(CONTINUOUS[quote.surrender], abs=2 * quote.error_estimate + 5e-5)


def test_a_rate_whose_theta_is_never_reached_keeps_a_narrow_range():
    rate = {"x0": 0.5, "kappa": 0.0183, "theta": 1e-4, "sigma": 0.0135}
    grids = Layouts(resolve(baseline(SPECTRAL, {"model.rate": rate})), "MX").at(Levels()).grids
    assert all(grid.rate.low > 0.1 for grid in grids)


def test_a_problem_sized_for_another_takes_its_grids():
    problem = resolve(baseline(SPECTRAL, term=6))
    moved = replace(problem, contract=replace(problem.contract, discount=problem.contract.discount**8))
    own, same, borrowed = (
        build_engine(each).coarser().value("MX", 110.0).statistics["log_fund_range"]
        for each in (moved, problem, replace(moved, sized_for=problem))
    )
    assert borrowed == same != own


@pytest.mark.parametrize("tolerance", [5e-4, 2e-3])
def test_withdrawals_from_an_empty_fund_are_an_annuity(tolerance):
    terms = {"term": 4, "premium_term": 1, "guarantee_rate": 0.0, "withdrawal_rate": 0.25, "surrender": "FB"}
    market = {"mortality.table": "none", "curve": {"kind": "flat", "rate": 0.03}, "numerics.tolerance": tolerance}
    quote = spcli.price(baseline(SPECTRAL, market, **terms, elapsed=2.97, fund=0.0, premium=105.0))["FB"]
    exact = 25 * (math.exp(-0.03 * 0.03) + math.exp(-0.03 * 1.03))
    assert quote.net_value == pytest.approx(exact, abs=2 * quote.error_estimate)


def test_early_deaths_that_wait_for_the_year_end_are_read_inside_the_domain():
    """Keeping a later date makes every epoch's domain wide, so the two values differ only if the narrow one cuts."""
    problem = resolve(
        baseline(SPECTRAL, BLACK_SCHOLES, {"mortality": {"qx": [0.5, 0.5]}}, term=2, payments_per_year=12)
    )
    narrow = build_engine(problem).value("NS", 100.0)
    wide = SpectralEngine(problem, Levels(4, 0, 0)).value("NS", 100.0, (12,))
    assert narrow.net_value == pytest.approx(wide.net_value, abs=narrow.error)
    kept = build_engine(problem).value("NS", 100.0, (0, 12))
    assert kept.net_value == narrow.net_value
    assert kept.surfaces[0].at(100 / 12, 0.04, 0.0).value - 100 / 12 == pytest.approx(wide.net_value, abs=5e-4)


def test_a_surface_says_which_funds_it_cannot_read():
    problem = replace(resolve(baseline(SPECTRAL, term=3)), other_funds=(400.0,))
    surface = build_engine(problem).value("NS", 100.0, [0]).surfaces[0]
    assert surface.resolves([10.0, 100.0, 400.0, 4000.0], 0.04, 0.018).tolist() == [False, True, True, False]


def test_a_choice_that_never_pays_costs_nothing_but_a_rising_charge_makes_it_pay():
    def option(fractions):
        terms = {"term": 4, "contribution": [100.0], "lapse_rate": 0.3, "guarantee_level": 0.3, "premium": 100.0}
        scenario = baseline(SPECTRAL, surrender="FB", surrender_fraction=fractions, **terms)
        return spcli.price(scenario.updated({"mortality.table": "none"}))["FB"].surrender_option

    assert option([0.9, 0.95, 1.0]) == 0
    # Those who pass the first lapse leave at once, and spare the next two a tenth of their fund.
    assert option([1.0, 0.9]) == pytest.approx(0.7 * (0.3 + 0.7 * 0.3) * 10, abs=0.05)


def settled(errors, allowed, seconds=0.01):
    """Refine made-up grids whose value is 1 plus `errors(levels)`; (value, estimate, levels, grids run)."""
    asked = []

    def run(grids):
        asked.extend(grids)
        return [refinement.Solution(None, {}, Sensitivities(*np.full((5, 1), 1 + errors(levels)))) for levels in grids]

    search = refinement.Refinement(Levels(), lambda levels: seconds * 1.4 ** sum(levels))
    value = search.settle(run, Levels._fields, allowed).today.value[0]
    pairs = [pair for each in search.corrections.values() for pair in each.pairs]
    value += sum(finer.today.value[0] - coarser.today.value[0] for finer, coarser in pairs)
    return value, search.error(allowed), search.levels, asked


def test_refinement_combines_directions_and_refines_only_those_that_need_it():
    def errors(levels):
        return 1e-2 / 4**levels.fund - 1e-5 / 4**levels.variance + 2e-4 / 4**levels.rate

    value, estimate, levels, asked = settled(errors, 1e-3)
    assert levels == Levels(2, 0, 0) and len(asked) == len(set(asked)) == 6
    assert value - 1 == pytest.approx(errors(Levels(3, 1, 1)))
    assert abs(value - 1) < estimate <= 1e-3


def test_a_costly_base_leaves_the_rates_levels_to_the_side_grid():
    def errors(levels):
        return 1e-5 / 4**levels.fund + 1e-5 / 4**levels.variance - 2e-2 / 2.5**levels.rate

    value, estimate, levels, asked = settled(errors, 1e-3, seconds=0.3)
    assert levels == Levels() and {each[:2] for each in asked if each.rate > 1} == {(-2, -2)}
    assert value - 1 == pytest.approx(errors(Levels(1, 1, max(each.rate for each in asked))))
    assert abs(value - 1) < estimate <= 1e-3


def test_a_side_grid_that_misses_the_bases_change_is_not_believed():
    value, estimate, levels, _ = settled(lambda at: -4e-3 / 2.5**at.rate * (at.fund >= 0), 1e-3, seconds=0.3)
    assert levels.rate > 0 and abs(value - 1) < estimate <= 1e-3


def test_a_change_that_has_fallen_slowly_is_not_believed_to_vanish():
    """Levels 3 and 4 agree by chance, twice the tolerance from the truth."""
    errors = [9e-3, -3e-3, 5e-3, -2e-3, -2e-3, 2e-4, 1e-4, 0, 0, 0]
    value, estimate, _, _ = settled(lambda levels: errors[levels.rate], 1e-3)
    assert abs(value - 1) < estimate <= 1e-3


def test_refinement_gets_past_an_unstable_grid():
    value, estimate, _, _ = settled(lambda levels: 1e-5 / 4**levels.fund if levels.rate else math.nan, 1e-3)
    assert abs(value - 1) < estimate <= 1e-3


def test_a_hopeless_refinement_stops_early():
    _, estimate, _, asked = settled(lambda levels: 1 / 2**levels.fund, 1e-9, seconds=0.1)
    assert estimate > 1e-9
    assert sum(0.1 * 1.4 ** sum(levels) for levels in asked) < refinement.MOST_SECONDS / 3


@pytest.mark.parametrize("fund", [250.0, 350.0, 450.0])
def test_a_short_last_epoch_keeps_a_far_guarantee_in_its_domain(fund):
    """Only maturity lies beyond 1.25 years. A fund cannot fall far in that month, but may have done so before."""
    years, volatility = 1.27, 0.3
    terms = {"term": 2, "elapsed": 2 - years, "contribution": [100.0], "guarantee_rate": 0.0, "surrenders_per_year": 12}
    market = {
        "model": {"variance": {"v0": volatility**2, "kappa": 0, "theta": 0, "sigma": 0}},
        "mortality.table": "none",
    }
    market |= {"model.rate": None, "model.correlation": None, "curve": {"kind": "flat", "rate": 0.0}}
    quote = spcli.price(baseline(SPECTRAL, market, surrender="NS", premium=100.0, fund=fund, **terms))["NS"]
    spread = volatility * math.sqrt(years)
    above = math.log(fund / 100) / spread + spread / 2
    put = 100 * norm.cdf(spread - above) - fund * norm.cdf(-above)
    assert quote.net_value - fund == pytest.approx(put, abs=2 * quote.error)
