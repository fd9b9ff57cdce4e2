"""The singular-point kernels against naive versions."""

import itertools
import math

import numpy as np
import pytest
from helpers import baseline, steps
from hypothesis import given, settings
from hypothesis import strategies as st

import spcli
from spcli.contract.events import Deaths
from spcli.contract.operations import Payoff
from spcli.engines.singular_point.engine import SingularPointEngine
from spcli.engines.singular_point.factor_lattice import build_factor_chain
from spcli.engines.singular_point.layer import Layer
from spcli.engines.singular_point.operations import CubicOperations
from spcli.engines.singular_point.schedule import Schedule
from spcli.engines.singular_point.stepping import ChainStepper
from spcli.market.model import Factor
from spcli.problem import resolve

quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)


def naive_value(layer, node, funds):
    rows = slice(layer.starts[node], layer.starts[node] + layer.counts[node])
    coefficients = layer.coefficients[rows][np.searchsorted(layer.knots[rows], funds, side="right") - 1]
    return sum(coefficients[..., power] * funds**power for power in range(4))


def naive_branches(problem, chain, step, node):
    """(child, discounted probability, fund multiplier) from section 3.2 of the paper, for the trinomial."""
    model, length, variance, rate = (
        problem.model,
        chain.schedule.lengths[step],
        chain.variance.lattice,
        chain.rate.lattice,
    )
    row, column = divmod(node, len(chain.nodes(step)[1]))
    j, k, next_rates = variance.offsets[step] + row, rate.offsets[step] + column, chain.nodes(step + 1)[1]
    between = model.variance_rate
    loadings = np.linalg.solve([[1, between], [between, 1]], [model.equity_variance, model.equity_rate])
    own = math.sqrt(1 - loadings @ [model.equity_variance, model.equity_rate])
    shift, found = chain.fit_shifts(problem.contract.discount)[step], []
    for a, b, (eta, weight) in itertools.product(range(3), range(3), [(-(3**0.5), 1 / 6), (0, 2 / 3), (3**0.5, 1 / 6)]):
        news = variance.innovations[j, a], rate.innovations[k, b]
        chance = variance.probabilities[j, a] * rate.probabilities[k, b] * (1 + between * news[0] * news[1]) * weight
        interest = length / 2 * (rate.values[k] + next_rates[rate.children[k, b]]) + shift
        growth = math.exp(interest + math.sqrt(variance.values[j] * length) * (loadings @ news + own * eta))
        found.append(
            (variance.children[j, a] * len(next_rates) + rate.children[k, b], chance * math.exp(-interest), growth)
        )
    correction = math.exp(-model.dividend_yield * length) / sum(weight * growth for _, weight, growth in found)
    return [(child, weight, growth * correction) for child, weight, growth in found if weight > 0]


def enumerated_value(problem, chain, kind, premium):
    """Every path of a chain with one step a year, with the contract's rules written out again."""
    contract = problem.contract

    def staying(year, node, funds):
        guarantee, death = (
            sum(100 * math.exp(0.02 * age) for age in range(1, year + 2)),
            contract.only(Deaths).share[year + 1],
        )
        total = -premium
        for child, weight, growth in naive_branches(problem, chain, year, node):
            later = (funds + 100) * growth
            alive = np.maximum(later, guarantee)
            if year + 1 < contract.last:
                payoff = {"NS": -np.inf, "FB": later, "GB": guarantee, "MX": alive}[kind]
                alive = np.maximum(staying(year + 1, child, later), payoff)
            total = total + weight * (death * np.maximum(later, guarantee) + (1 - death) * alive)
        return total

    return float(staying(0, chain.root, np.zeros(1))[0])


@pytest.mark.parametrize("kind", ["NS", "FB", "GB", "MX"])
def test_the_bound_covers_the_error_against_enumeration(kind):
    def scenario(eps):
        changes = {"numerics.eps_abs": 100 * eps, "numerics.eps_rel": eps, "model.dividend_yield": 0.01}
        return baseline(steps(1), changes, term=3, issue_age=80, surrender=kind)

    problem = resolve(scenario(1e-3))
    quotes = [spcli.price(scenario(eps))[kind] for eps in (1e-3, 1e-5, 1e-10)]
    chain, exact = SingularPointEngine(problem).chain, quotes[-1].premium
    assert enumerated_value(problem, chain, kind, exact) == pytest.approx(0, abs=1e-7)
    errors = [abs(quote.premium - exact) for quote in quotes[:2]]
    assert errors[1] < errors[0]
    assert all(error <= quote.pruning_bound for error, quote in zip(errors, quotes, strict=False))


@pytest.mark.parametrize("staged", [True, False])
def test_one_step_is_certified_at_every_fund(staged):
    uniform = {"numerics.pruning": "uniform"}
    problem = resolve(baseline(steps(4), uniform, term=3), dates_per_year=4)
    engine = SingularPointEngine(problem)
    children = engine.value("MX", 110.0, [7]).surfaces[7].layer
    children = children._replace(errors=np.zeros_like(children.errors))
    (run,) = ChainStepper(problem, engine.chain, staged).runs(children, 7, 6)
    funds = np.append(0, np.geomspace(1e-2, 1e9, 20_000))
    for node in range(0, engine.chain.width(6), 3):
        branches = naive_branches(problem, engine.chain, 6, node)
        exact = sum(weight * naive_value(children, child, growth * funds) for child, weight, growth in branches)
        level, slope = run.layer.errors[node]
        assert np.all(np.abs(naive_value(run.layer, node, funds) - exact) <= level + slope * funds + 1e-10)
        assert level <= 1e-4 and slope <= 1.001e-6
        assert run.layer.counts[node] < sum(children.counts[child] for child, _, _ in branches) / 4


@quick
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0.0, 0.9, 1.0]), st.sampled_from([0.0, 3.0]))
def test_an_event_is_exact(seed, exercisable, fraction, floor):
    random = np.random.default_rng(seed)
    knots, coefficients = np.append(0, np.sort(random.uniform(0, 8, 6))), random.normal(size=(7, 4)) * [3, 1, 0.3, 0.05]
    coefficients[-1, 2:] = 0
    layer = Layer(np.array([0]), np.array([7]), knots, coefficients, np.zeros((1, 2)))
    do = CubicOperations(1)
    staying = do.weighted_sum([(1.0, do.shifted(layer, 1.5))], -0.7)
    staying = do.maximum(staying, Payoff(fraction, floor)) if exercisable else staying
    claim = do.scaled(do.payoff(Payoff(1.0, 4.0)), 0.8)
    result = do.weighted_sum([(0.8, staying), (0.15, do.payoff(Payoff(fraction, floor))), (0.05, claim)])
    funds = random.uniform(0, 30, 2000)
    staying, payoff = naive_value(layer, 0, funds + 1.5) - 0.7, np.maximum(fraction * funds, floor)
    expected = (
        0.8 * (np.maximum(staying, payoff) if exercisable else staying)
        + 0.15 * payoff
        + 0.04 * np.maximum(1.25 * funds, 4)
    )
    assert naive_value(result, 0, funds) == pytest.approx(expected, abs=1e-9)


@quick
@given(st.floats(0, 0.2), st.floats(0, 4), st.floats(0.01, 0.2), st.floats(0.02, 1.5), st.booleans())
def test_a_factor_lattice_has_the_right_moments(start, kappa, theta, sigma, binomial):
    factor = Factor(round(start, 4) + 1e-4, round(kappa, 3), theta, sigma)
    lattice, root, truncated, _ = build_factor_chain(
        factor, Schedule(12, np.full(24, 1 / 12), np.array([0, 24])), binomial, 1.0
    )
    law = np.eye(lattice.offsets[1])[root]
    for first, end, following in zip(lattice.offsets, lattice.offsets[1:], lattice.offsets[2:], strict=False):
        flows = law[:, None] * lattice.probabilities[first:end]
        law = np.bincount(lattice.children[first:end].ravel(), flows.ravel(), following - end)
    values = lattice.values[lattice.offsets[-2] :]
    assert law.min() >= 0 and law.sum() == pytest.approx(1) and truncated.sum() < 1e-6
    assert law @ values == pytest.approx(factor.mean(2), rel=1e-3)
    if not binomial:
        assert law @ (values - law @ values) ** 2 == pytest.approx(factor.variance(2), rel=5e-3)
