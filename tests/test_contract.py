import math

import numpy as np
import pytest
from helpers import baseline

from spcli.contract.events import Deaths, Maturity
from spcli.market.model import Factor
from spcli.problem import resolve


def contract(*changes, **terms):
    return resolve(baseline(*changes, **terms)).contract


def test_the_papers_curve_annuity_and_survival():
    resolved = contract()
    assert resolved.discount[[1, 10, 20]] == pytest.approx([0.9747615075, 0.7294633073, 0.4894244107], abs=1e-10)
    assert resolved.annuity == pytest.approx(14.5477518, abs=1e-7)
    survival = [np.prod(1 - contract(issue_age=age).only(Deaths).share) for age in (40, 50, 60)]
    assert survival == pytest.approx([0.960843, 0.904215, 0.756815], abs=5e-7)


def test_cir_bond_holds_as_sigma_and_kappa_vanish():
    assert Factor(0.03, 0.1, 0.05, 1e-10).bond(10) == pytest.approx(0.6882687528, abs=1e-10)
    assert Factor(0.03, 0.0, 0.05, 0.0).bond(10) == pytest.approx(math.exp(-0.3))
    assert Factor(0.03, 1e-12, 0.05, 0.2).bond(10) == pytest.approx(Factor(0.03, 0.0, 0.05, 0.2).bond(10))


def test_cir_bond_is_the_textbook_one():
    kappa, theta, sigma, start, years = 0.1, 0.1, 0.5, 0.1, 10
    gamma = math.sqrt(kappa**2 + 2 * sigma**2)
    divisor = (gamma + kappa) * math.expm1(gamma * years) + 2 * gamma
    level = (2 * gamma * math.exp((kappa + gamma) * years / 2) / divisor) ** (2 * kappa * theta / sigma**2)
    expected = level * math.exp(-2 * math.expm1(gamma * years) / divisor * start)
    assert Factor(start, kappa, theta, sigma).bond(years) == pytest.approx(expected, rel=1e-12)


def test_guarantees_accumulate_each_instalment_from_issue():
    resolved = contract(payments_per_year=12, elapsed=2.3, fund=250, premium=115, guarantee_level=0.9)
    expected = 0.9 * sum(100 / 12 * math.exp(0.02 * (20 - month / 12)) for month in range(240))
    assert resolved.only(Maturity).floor[-1] == pytest.approx(expected)
    assert resolved.times[1] == pytest.approx(28 / 12 - 2.3)
    assert resolved.outline.per_price.sum() == pytest.approx((240 - 28) / 12)


@pytest.mark.parametrize("paid", ["year-end", "immediate"])
@pytest.mark.parametrize("per_year", [1, 2, 12])
@pytest.mark.parametrize("elapsed", [0, 0.3, 0.45, 0.5, 0.99])
def test_deaths_are_spread_evenly_over_each_year(paid, per_year, elapsed):
    terms = {"payments_per_year": per_year, "death_benefit_paid": paid, "elapsed": elapsed}
    resolved = contract({"mortality.qx": [0.2, 0.4]}, term=2, fund=100, premium=110, **terms)
    alive = np.interp(resolved.policy_times, [0, 1, 2], [1, 0.8, 0.48]) / (1 - 0.2 * elapsed)
    paying = (resolved.outline.per_price > 0) | (resolved.policy_times == 2)
    assert np.cumprod(1 - resolved.only(Deaths).share)[paying] == pytest.approx(alive[paying])


def test_lapses_compound_to_the_yearly_rate():
    resolved = contract({"mortality.table": "none"}, lapse_rate=[0.1, 0.2], surrenders_per_year=4)
    assert resolved.persistence[[4, 8, 12]] == pytest.approx([0.9, 0.72, 0.576])


def test_a_payment_due_on_the_valuation_date_is_past():
    resolved = contract(elapsed=8 + 1e-9, fund=700, premium=115)
    assert (resolved.outline.per_price[0], resolved.outline.inflow[0], resolved.last) == (0, 0, 12)
