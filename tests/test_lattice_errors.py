"""What the lattice says of its own errors: `pruning_bound`, `numerics.certify` and `time_step_error`."""

import numpy as np
import pytest
from helpers import BASELINE, BLACK_SCHOLES, CASES, SINGLE_PREMIUM, SPECTRAL, baseline, floored_fund, sets, steps

import spcli
from spcli.engines import continuous
from spcli.engines.singular_point.layer import compacted
from spcli.engines.singular_point.stepping import ChainStepper
from spcli.pricing import solve
from spcli.problem import resolve

SINGLE = {"contribution": [100.0], "premium": 100.0, "fund_fee": 0.02}
TERMS = [
    {},
    {"payments_per_year": 2, "surrenders_per_year": 2, "surrender_fraction": 0.97},
    {"premium_term": 2, "lapse_rate": 0.1},
    {"optimal_share": 0.4, "lapse_rate": 0.2, "lapse_multiplier": [[0.7, 0.2], [1.0, 1.0], [1.3, 6.0]]},
    {"expense": 3.0, "premium_expense": 0.05, "surrender": "NS"},
    SINGLE | {"ratchet_every": 1},
    SINGLE | {"withdrawal_rate": 0.2, "ratchet_every": 2},
    SINGLE | {"withdrawal_rate": 0.25, "fund_fee": None, "solve_for": "fund_fee", "surrender": "NS"},
]


def pruning(eps_rel):
    return {"numerics.eps_abs": 100 * eps_rel, "numerics.eps_rel": eps_rel}


def answer(scenario):
    """The quote, without the cost of its time-step error, and the figure that its errors are on."""
    (quote,) = solve(resolve(scenario), scenario.contract.surrender, scenario.contract.premium).quotes
    return quote, quote.fund_fee or quote.premium + quote.net_value


@pytest.mark.parametrize("seed", range(2 * len(TERMS)))
def test_the_unpruned_value_lies_within_the_bound(seed):
    random = np.random.default_rng(seed)
    model = {
        "model.variance.sigma": random.uniform(0.1, 0.7),
        "model.correlation.equity_variance": random.uniform(-0.8, 0),
        "numerics.pruning": str(random.choice(["weighted", "uniform"])),
    }
    lattice = steps(2, str(random.choice(["trinomial", "binomial", "second-order"])))
    terms = {"term": 4, "issue_age": 75, "guarantee_rate": 0.0, "surrender": str(random.choice(["FB", "GB", "MX"]))}
    terms |= TERMS[seed % len(TERMS)]
    (quote, found), (close, exact) = (
        answer(baseline(model, lattice, pruning(eps), **terms)) for eps in (10 ** random.uniform(-5, -3.5), 1e-7)
    )
    assert 0 < abs(found - exact) + close.pruning_bound <= quote.pruning_bound


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("terms", TERMS[:4])
def test_the_bound_on_a_premium_holds_when_every_error_is_at_its_worst(terms, sign, monkeypatch):
    """Real errors are far below the bound, and would hide a wrong one. So each node errs by all that it admits."""
    scenario = baseline(steps(2), pruning(1e-7), term=6, surrender="MX", **terms)
    _, exact = answer(scenario)
    honest = ChainStepper.runs

    def worst(self, layer, top, bottom, looser=1.0):
        *_, run = honest(self, layer, top, bottom, looser)
        layer = compacted(run.layer)
        errors = np.random.default_rng(top).exponential([0.05, 1e-4], (len(layer.counts), 2))
        layer.coefficients[:, :2] += sign * np.repeat(errors, layer.counts, axis=0)
        yield run._replace(layer=layer._replace(errors=layer.errors + errors))

    monkeypatch.setattr(ChainStepper, "runs", worst)
    quote, found = answer(scenario)
    assert 0 < sign * (found - exact) <= quote.pruning_bound
    # Where a multiplier lets everybody lapse, no later premium is certain.
    assert quote.pruning_bound < 3 * abs(found - exact) or "lapse_multiplier" in terms


def test_certify_tightens_the_pruning_until_the_bound_is_proved():
    def bounds(certify):
        scenario = baseline(steps(8), {"numerics.certify": certify}, term=4, contribution=1000.0)
        result = solve(resolve(scenario), scenario.contract.surrender)
        assert not result.warnings
        return max(quote.pruning_bound for quote in result.quotes) / 10

    assert bounds(None) == bounds(1.0) > 2e-3
    assert 3e-4 < bounds(1e-3) <= 1e-3


def test_a_bound_that_cannot_be_proved_is_reported():
    result = spcli.price(baseline(BLACK_SCHOLES, steps(4), {"numerics.certify": 1e-12}, term=2, surrender="MX"))
    assert "numerics.certify (1e-12) was not met" in " ".join(result.warnings)


def test_no_bound_is_claimed_for_expenses_that_end_by_choice():
    result = spcli.price(baseline(BLACK_SCHOLES, term=3, expense=3.0, surrender=["NS", "MX"]))
    assert result["NS"].pruning_bound > 0 and result["MX"].pruning_bound is None
    assert result["MX"].time_step_error is not None and "pruning_bound is left empty" in " ".join(result.warnings)


def test_delta_sees_the_expenses_that_surrender_saves():
    terms = {"term": 6, "surrender": "GB", "premium": 108.5, "fund_fee": 0.024, "expense": 4.0, "guarantee_level": 1.03}
    found, exact = (spcli.price(baseline(BLACK_SCHOLES, engine, **terms))["GB"] for engine in ({}, SPECTRAL))
    assert found.delta == pytest.approx(exact.delta, abs=0.03)
    assert found.net_value == pytest.approx(exact.net_value, abs=0.15)


def within_its_aim(distance):
    return pytest.approx(distance, abs=0.1 * abs(distance) + 1e-3)


@pytest.mark.parametrize("case", [CASES[1], CASES[3]], ids=lambda case: case["name"])
def test_time_step_error_is_the_distance_from_continuous_time(case):
    result = spcli.price(spcli.Scenario.from_dict(case["scenario"]).updated(steps(8)))
    for kind, exact in case["continuous"].items():
        assert result[kind].time_step_error == within_its_aim(case["trinomial_8_steps"][kind] - exact)
    assert 'set numerics.lattice = "second-order"' in " ".join(result.warnings)


@pytest.mark.parametrize("numerics", [steps(4), steps(4, "binomial") | {"numerics.richardson": True}])
def test_time_step_error_of_a_net_value(numerics):
    scenario = baseline(
        BLACK_SCHOLES, SINGLE_PREMIUM, numerics, {"contract.contribution": [5000.0]}, term=1, premium=1.0
    )
    quote = spcli.price(scenario)["NS"]
    exact = floored_fund(5000, 5000, np.exp(-0.03), 0.04) - 1
    assert quote.time_step_error / 50 == within_its_aim((quote.net_value - exact) / 50)


@pytest.mark.parametrize("key", ["fund_fee", "guarantee_level"])
def test_time_step_error_of_a_solved_term(key):
    terms = {"term": 10, "premium": 100.0, "surrender": "NS", "fund_fee": 0.0158003, key: None, "solve_for": key}
    quote = spcli.price(baseline(BLACK_SCHOLES, SINGLE_PREMIUM, steps(1), **terms))["NS"]
    exact = {"fund_fee": 0.0158003, "guarantee_level": 1.0}[key]  # Black and Scholes
    assert quote.time_step_error == pytest.approx(getattr(quote, key) - exact, rel=0.1)


def test_a_time_step_error_that_cannot_be_had_is_empty(cli, monkeypatch):
    def refuse(problem):
        raise spcli.InputError("does not settle")

    monkeypatch.setattr(continuous, "build_engine", refuse)
    finished = cli("price", BASELINE, *sets("contract.term=2", "contract.surrender=NS"), "--format", "csv")
    header, row = (line.split(",") for line in finished.out.splitlines())
    assert finished.status == 0 and row[header.index("time_step_error")] == ""
    assert "time_step_error is left empty" in finished.err
