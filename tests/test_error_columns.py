"""A coarse lattice is far enough from the spectral engine that each error column's size can be seen."""

import numpy as np
import pandas as pd
import pytest
from helpers import SPECTRAL, baseline, steps

import spcli

SHORT = {"contract.term": 4, "contract.surrender": ["MX"], "hedge.paths": 2000}
FINE = SPECTRAL | {"numerics.tolerance": 2e-5}


def covered(rough, fine, names, least=0.2):
    """Each error covers its figure's miss, and the misses use at least this share of the errors."""
    for name in names:
        misses, errors = (rough[name] - fine[name]).abs(), rough[f"{name}_error"]
        assert (misses <= errors + fine[f"{name}_error"]).all() and misses.sum() >= least * errors.sum(), name


def test_a_prices_errors():
    rough, fine = (spcli.price(baseline(SHORT, numerics)).premiums for numerics in (steps(2), FINE))
    covered(rough, fine, ["delta", "surrender_option"])


def test_the_greeks_errors():
    rough, fine = (spcli.greeks(baseline(SHORT, numerics, premium=108.0)) for numerics in (steps(2), FINE))
    covered(rough.table, fine.table, ["value", "delta", "gamma", "vega", "rho"])
    covered(rough.table, fine.table, ["curve_parallel"], least=0.1)
    covered(*(each.key_rates.rename(columns={"error": "sensitivity_error"}) for each in (rough, fine)), ["sensitivity"])


@pytest.mark.parametrize("key", ["premium", "guarantee_rate"])
def test_the_greeks_give_the_error_of_what_was_solved_for(key):
    solving = {"contract.solve_for": key, "contract.premium": None if key == "premium" else 108.0}
    rough, fine = (spcli.greeks(baseline(SHORT, solving, numerics)).table for numerics in (steps(2), FINE))
    assert rough[f"{key}_error"][0] == pytest.approx(abs(rough[key][0] - fine[key][0]), rel=0.2)


def test_a_hedges_errors():
    rough, fine = (spcli.hedge(baseline(SHORT, numerics, premium=108.0)).table for numerics in (steps(2), FINE))
    covered(rough, fine, ["liability"])
    covered(rough, fine, ["stock", "call", "bond", "cash"], least=0.05)


def test_each_flows_standard_error_is_its_spread_over_seeds():
    tables = [
        spcli.cashflows(baseline(SHORT, SPECTRAL, {"validation.seed": seed}, premium=108.0), accuracy=0.1).table
        for seed in range(8)
    ]
    by_year = pd.concat(tables).query("0 < year < 4").groupby("year")
    for name in ("in_force", "surrenders", "pv_surrenders", "top_ups"):
        spread, stated = by_year[name].var().mean(), (by_year[f"{name}_standard_error"].mean() ** 2).mean()
        assert 0.5 < np.sqrt(spread / stated) < 2, name


def test_a_stress_named_estimate_leaves_the_values_own_error():
    policy = pd.DataFrame({"policy_id": ["a"], "elapsed": 1.0, "fund": 200.0, "premium": 108.0})
    row = spcli.portfolio(baseline(SHORT, SPECTRAL, {"stresses.estimate.equity": -0.2}), policy).table.iloc[0]
    assert row.error_estimate == row.value_error < row.error_stress_estimate
