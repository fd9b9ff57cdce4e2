import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import BASELINE, PUBLISHED_OPTIONS, SPECTRAL, baseline, sets, steps

import spcli
from spcli.market.model import Factor
from spcli.problem import resolve
from spcli.simulation import schemes
from spcli.simulation.accounts import Strategy
from spcli.simulation.estimators import estimate, value_policies
from spcli.simulation.lookup import read_values, value_lookup
from spcli.simulation.paths import ModelPaths, Simulation, pair_means
from spcli.studies import validation
from spcli.studies.following import hedges_for
from spcli.support.machine import using_threads

SHORT = sets("contract.term=4", "contract.surrender=[NS,MX]", "numerics.engine=spectral", "validation.paths=30000")


def at_maturity(scenario, scheme, steps_per_year, count=40_000):
    paths = Simulation(resolve(scenario), steps_per_year, scheme, 3).from_today(count, 0)
    while paths.date < scenario.contract.term:
        paths.advance()
    return paths


def assert_mean(samples, expected):
    mean, error = estimate(pair_means(samples))
    assert mean == pytest.approx(expected, abs=3.5 * error)


def test_bonds_match_the_cir_formula_when_feller_fails():
    rate = {"model.rate": {"x0": 0.1, "kappa": 0.1, "theta": 0.1, "sigma": 0.5}, "curve": {"kind": "cir"}}
    assert_mean(at_maturity(baseline(rate, term=10), "qe", 24, 100_000).discount, Factor(0.1, 0.1, 0.1, 0.5).bond(10))


@pytest.mark.parametrize(("scheme", "steps_per_year"), [("qe", 8), ("euler", 128)])
def test_paths_have_the_models_moments(scheme, steps_per_year):
    scenario = baseline({"model.dividend_yield": 0.01, "model.variance.v0": 0.09}, term=2)
    paths, problem = at_maturity(scenario, scheme, steps_per_year), resolve(scenario)
    assert_mean(paths.discount * paths.index, math.exp(-0.02))
    assert_mean(paths.discount, problem.contract.discount[-1])
    for values, factor in ((paths.variance, problem.model.variance), (paths.rate, problem.model.rate)):
        assert_mean(values, factor.mean(2))
        assert_mean((values - factor.mean(2)) ** 2, factor.variance(2))


def test_one_step_is_andersens_scheme():
    factor, length = Factor(0.0, 0.5, 0.04, 1.0), 0.25
    scenario = baseline({"model.variance": {"kappa": 0.5, "sigma": 1.0}}, term=1, payments_per_year=4)
    starts = np.tile(np.geomspace(1e-4, 0.8, 50), 2)
    paths = ModelPaths(Simulation(resolve(scenario), 4, "qe", 0), np.random.default_rng(5), 0, starts, 0.02)
    paths.advance()
    normals = np.random.default_rng(5).standard_normal((3, 50))[0]
    for start, normal, found in zip(starts, np.append(normals, -normals), paths.variance, strict=True):
        mean, variance = replace(factor, start=start).mean(length), replace(factor, start=start).variance(length)
        psi = variance / mean**2
        if psi <= schemes.SWITCH:
            squared = 2 / psi - 1 + math.sqrt(2 / psi * (2 / psi - 1))
            expected = mean / (1 + squared) * (math.sqrt(squared) + normal) ** 2
        else:
            at_zero, uniform = (psi - 1) / (psi + 1), (1 + math.erf(normal / 2**0.5)) / 2
            expected = mean / (1 - at_zero) * math.log((1 - at_zero) / (1 - uniform)) if uniform > at_zero else 0
        assert found == pytest.approx(expected, abs=1e-10)


def test_a_lookup_is_exact_on_a_multilinear_surface():
    class Multilinear:
        def on_grid(self, funds, variances, rates):
            return (3 + funds[:, None, None]) * (1 + variances[:, None]) * (2 - rates)

    random = np.random.default_rng(0)
    funds, state = random.lognormal(6, 2, 500), random.uniform(0.005, 0.07, (2, 500))
    found = read_values(value_lookup(resolve(baseline()), 5, Multilinear()), funds, state)
    assert found == pytest.approx((3 + funds) * (1 + state[0]) * (2 - state[1]))


def test_andersens_case_one():
    (case,) = (case for case in PUBLISHED_OPTIONS if case["name"].startswith("andersen"))
    problem = resolve(spcli.Scenario.from_dict(case["scenario"]), dates_per_year=12)
    policy = Strategy("NS", case["premium"], None, hedges_for(problem, "NS", case["premium"]))
    ((net, *_),) = value_policies(Simulation(problem, 72, "qe", 1), [policy], 40_000)
    assert abs(net.mean) < 3 * net.standard_error < 0.2


def test_a_wrong_hedge_adds_no_bias():
    problem = resolve(baseline(term=3), dates_per_year=12)
    wrong = hedges_for(
        resolve(baseline({"model.variance.v0": 0.2}, term=3, guarantee_level=2), dates_per_year=12), "NS", 0.0
    )
    premium = spcli.price(baseline(SPECTRAL, term=3, surrender="NS"))["NS"].premium
    ((net, *_),) = value_policies(Simulation(problem, 24, "qe", 1), [Strategy("NS", premium, None, wrong)], 60_000)
    assert abs(net.mean) < 3.5 * net.standard_error


def test_a_seed_gives_the_same_result_on_any_number_of_threads():
    simulation, policies = Simulation(resolve(baseline(term=2)), 12, "qe", 7), [Strategy("NS", 100.0)]
    results = []
    for threads in (1, 3):
        with using_threads(threads):
            results.append(value_policies(simulation, policies, 20_001))
    assert results[0] == results[1] != value_policies(replace(simulation, seed=8), policies, 20_001)


def test_validate_passes_and_brackets_the_premium(cli):
    assert cli("validate", BASELINE, *SHORT).status == 0
    rows = pd.read_parquet("outputs/baseline/validation.parquet").set_index(["surrender", "check"])
    lower, upper, fitted = (rows.loc["MX", check] for check in ("policy-lower-bound", "dual-upper-bound", "lsmc"))
    assert rows.passed.all() and len(rows) == 7
    assert lower.lower_95 - 0.005 < lower.engine_value < upper.upper_95 + 0.005 < lower.lower_95 + 0.06
    assert fitted.estimate == pytest.approx(lower.engine_value, abs=0.06)


@pytest.mark.parametrize("offset", [0.1, -0.1])
def test_validate_fails_an_engine_that_is_off_by_a_tenth(cli, monkeypatch, offset):
    def shifted(*arguments, **options):
        result = spcli.pricing.solve(*arguments, **options)
        return replace(result, quotes=tuple(replace(quote, premium=quote.premium + offset) for quote in result.quotes))

    monkeypatch.setattr(validation, "solve", shifted)
    assert cli("validate", BASELINE, *SHORT).status == 1
    failed = pd.read_parquet("outputs/baseline/validation.parquet").query("status == 'fail'")
    assert {"monte-carlo", "policy-lower-bound"} <= set(failed.check)


def test_validate_fails_an_engine_with_a_wrong_correlation(cli, monkeypatch):
    def mistaken(problem, *arguments, engine=None):
        return spcli.pricing.solve(replace(problem, model=replace(problem.model, equity_rate=0.2)), *arguments)

    monkeypatch.setattr(validation, "solve", mistaken)
    finished = cli("validate", BASELINE, *SHORT)
    assert finished.status == 1 and "FAIL" in finished.err


def test_too_few_paths_are_inconclusive(cli):
    finished = cli("validate", BASELINE, *SHORT, *sets("validation.paths=100"))
    assert finished.status == 1 and "INCONCLUSIVE" in finished.out
    assert "fail" not in set(pd.read_parquet("outputs/baseline/validation.parquet").status)


@pytest.mark.parametrize(
    ("engine", "terms"),
    [
        (SPECTRAL, {"payments_per_year": 12, "lapse_rate": 0.08, "elapsed": 1.37, "fund": 150, "premium": 108}),
        (steps(24), {"payments_per_year": 4, "surrenders_per_year": 2, "death_benefit_paid": "immediate"}),
    ],
    ids=["monthly-lapses-in-force", "quarterly-immediate"],
)
def test_product_terms_pass_validation(engine, terms):
    result = spcli.validate(
        baseline(engine, {"validation.paths": 30_000}, term=4, issue_age=80, surrender=["NS", "MX"], **terms)
    )
    assert result.passed, result.table.to_string()


SINGLE = {"contribution": [100.0], "premium": 100.0, "guarantee_rate": 0.0, "fund_fee": 0.02}
BEHAVIOUR = {"lapse_rate": 0.15, "lapse_multiplier": [[0.7, 0.2], [1.0, 1.0], [1.4, 8.0]], "optimal_share": 0.5}


@pytest.mark.parametrize(
    "terms",
    [
        BEHAVIOUR | {"expense": 4.0, "premium_expense": 0.04, "premium_term": 2, "death_guarantee_level": 1.3},
        SINGLE | BEHAVIOUR | {"ratchet_every": 1, "withdrawal_rate": 0.2, "elapsed": 0.6, "fund": 95, "expense": 1.0},
        SINGLE | {"solve_for": "fund_fee", "guarantee_level": 0.9, "surrender_fraction": 0.95},
    ],
    ids=["behaviour-and-expenses", "ratchet-and-withdrawals", "fair-fee"],
)
def test_the_guarantees_on_sale_pass_validation(terms):
    settings = {"validation": {"paths": 8000, "resolution": 0.3, "inner_paths": 64}}
    table = spcli.validate(baseline(SPECTRAL, settings, term=3, issue_age=80, surrender=["NS", "MX"], **terms)).table
    assert table.passed.all() and len(table) == 7, table.to_string()
    # A one-sided row passes however loose it is, so see that both are tight.
    bounds = table[table.expected != "equal"]
    assert ((bounds.estimate - bounds.engine_value).abs() < bounds.sampling_allowance + 0.1).all(), table.to_string()
    assert ("fund_fee" in table) == ("solve_for" in terms)
