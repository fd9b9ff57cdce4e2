"""A fee on the benefit base, against an independent solver and against the simulation."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import SPECTRAL, baseline
from random_contracts import black_scholes, draw

from spcli.contract.events import Charge
from spcli.engines.selection import build_engine
from spcli.pricing import solve
from spcli.pricing.lattice_errors import with_time_step_errors
from spcli.problem import resolve
from spcli.simulation.accounts import PathAccounts, Strategy, follow
from spcli.simulation.estimators import value_policies
from spcli.simulation.paths import Simulation
from spcli.studies.following import engine_policy
from spcli.support.progress import silent

# Ten years from age 55, with the premium back at maturity for a yearly 2% of it. Good to 1.5e-4.
INDEPENDENT = {"NS": -1.266734, "FB": 1.449686}


def with_fee(scenario, rate):
    problem = resolve(scenario)
    contract = problem.contract
    anniversaries = (contract.policy_times % 1 == 0) & (contract.times > 0)
    return replace(problem, contract=contract.with_events(Charge(rate * contract.base * anniversaries)))


@pytest.mark.parametrize("engine", [SPECTRAL, {}, {"numerics.lattice": "second-order", "numerics.steps_per_year": 12}])
def test_a_fee_on_the_base_meets_an_independent_value(engine):
    terms = {"term": 10, "issue_age": 55, "contribution": [100.0], "guarantee_rate": 0.0, "death_guarantee_level": 0.0}
    problem = with_fee(baseline(engine, {"mortality.sex": "male"}, **terms), 0.02)
    for quote in with_time_step_errors(problem, solve(problem, list(INDEPENDENT), 100.0)).quotes:
        # The time step's error is signed, and is measured to a tenth of itself and 1e-3.
        step = quote.time_step_error or 0.0
        error = quote.error_estimate or abs(step) / 10 + 1e-3
        assert quote.net_value - step == pytest.approx(INDEPENDENT[quote.surrender], abs=error + 1.5e-4)
        assert abs(step) < 0.05 and (quote.error_estimate or quote.pruning_bound) > 0


@pytest.mark.parametrize("seed", range(800, 812))
def test_a_fee_that_can_empty_the_fund_goes_with_every_other_term(seed):
    keys = draw(seed)
    problem = with_fee(black_scholes(keys), 0.15)
    (quote,) = solve(problem, [keys["surrender"]], keys["premium"]).quotes
    rule = engine_policy(build_engine(problem), problem, problem, quote, silent)
    ((net, *_),) = value_policies(Simulation(problem, 1, "qe", seed), [rule], 100_000)
    assert net.mean == pytest.approx(quote.net_value, abs=4 * net.standard_error + 1e-4 * problem.contract.base.max())


class GivenPaths:
    """One path that somebody else prescribes."""

    def __init__(self, problem, returns):
        self.problem, self.date, self._returns = problem, 0, returns
        self.discount, self.index = np.ones((2, 1))

    def __len__(self):
        return 1

    def advance(self):
        self.growth = np.array([1 + self._returns[self.date]])
        self.date, self.index, self.discount = self.date + 1, self.index * self.growth, self.discount / 1.25


def test_the_events_run_along_a_given_path_as_worked_by_hand():
    """Year 1: 150, less 2 and 10, steps the base up to 138. Year 2: 13.8, less 2.76, cannot pay the 13.8 drawn."""
    keys = {"term": 3, "contribution": [100.0], "premium": 100.0, "guarantee_rate": 0.0, "ratchet_every": 1}
    problem = with_fee(black_scholes(keys | {"withdrawal_rate": 0.1}, {"mortality.table": "none"}), 0.02)
    paths = GivenPaths(problem, [0.5, -0.9, 0.3])
    follow(paths, [accounts := PathAccounts(paths, Strategy("NS", 100.0))])
    assert accounts.net == pytest.approx([-100 + 10 * 0.8 + 13.8 * 0.8**2 + 0.8 * 138 * 0.8**3])
