"""Each engine's operations against the formulas that define them."""

import numpy as np
import pytest

from spcli.contract.operations import Payoff, Profile
from spcli.engines.pointwise import Jet, Pointwise
from spcli.engines.singular_point.layer import Layer
from spcli.engines.singular_point.operations import CubicOperations

PROFILE = Profile(np.array([1.0, 2.5, 6.0]), np.array([0.2, 1.0, 0.4]))
LEAVING = Payoff(0.9, 3.0)

# Each operation, and what it means for a plain function of the fund.
CASES = {
    "paid in": (lambda do, f: do.shifted(f, 1.5), lambda f, x: f(x + 1.5)),
    "drawn down": (lambda do, f: do.shifted(f, -1.5), lambda f, x: f(np.maximum(x - 1.5, 0))),
    "scaled": (lambda do, f: do.scaled(f, 0.8), lambda f, x: 0.8 * f(x / 0.8)),
    "summed": (
        lambda do, f: do.weighted_sum([(-0.5, f), (2.0, do.payoff(LEAVING))], 0.7),
        lambda f, x: -0.5 * f(x) + 2 * np.maximum(0.9 * x, 3) + 0.7,
    ),
    "maximum": (lambda do, f: do.maximum(f, LEAVING), lambda f, x: np.maximum(f(x), np.maximum(0.9 * x, 3))),
    "product": (lambda do, f: do.product(f, PROFILE), lambda f, x: f(x) * np.interp(x, *PROFILE)),
    "stepped_up": (
        lambda do, f: do.stepped_up(f, 4.0, 0.3),
        lambda f, x: np.where(x < 4, f(x), f(4 + 0 * x) * (1 + 0.3 * (x - 4))),
    ),
}


def random_layer(seed, error=(0.0, 0.0)):
    random = np.random.default_rng(seed)
    knots, coefficients = np.append(0, np.sort(random.uniform(0, 8, 6))), random.normal(size=(7, 4)) * [3, 1, 0.3, 0.05]
    coefficients[-1, 2:] = 0
    return Layer(np.array([0]), np.array([7]), knots, coefficients, np.array([error]))


def as_function(layer):
    rows = slice(layer.starts[0], layer.starts[0] + layer.counts[0])

    def at(funds):
        cubics = layer.coefficients[rows][np.searchsorted(layer.knots[rows], funds, side="right") - 1]
        return sum(cubics[:, power] * funds**power for power in range(4))

    return at


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("name", CASES)
def test_cubics_follow_the_formula_and_carry_their_error(name, seed):
    (operation, formula), funds = CASES[name], np.random.default_rng(seed).uniform(0, 30, 3000)
    do, given = CubicOperations(1, tolerance=1e-6), as_function(random_layer(seed))
    result = as_function(operation(do, random_layer(seed)))(funds)
    assert result == pytest.approx(formula(given, funds), abs=1.001e-6 if name == "product" else 1e-9)

    level, slope = operation(do, random_layer(seed, (0.01, 0.002))).errors[0]
    for sign in (1, -1):
        worst = formula(lambda x, sign=sign: given(x) + sign * (0.01 + 0.002 * x), funds)
        assert np.all(np.abs(worst - result) <= level + slope * funds + 1e-9)


@pytest.mark.parametrize("fund", [0.7, 2.0, 3.6, 5.0, 9.0])
@pytest.mark.parametrize("name", CASES)
def test_a_jet_holds_the_formulas_derivatives(name, fund):
    (operation, formula), step = CASES[name], 1e-4

    def given(x, variance=0.0):
        return (2 + x**2 / 8) * (1 + variance)

    jet = operation(Pointwise("right"), lambda x: Jet(given(x), x / 4, 1 / 4, vega=given(x)))(fund)
    below, middle, above = formula(given, fund + step * np.arange(-1, 2))
    vega = (formula(lambda x: given(x, step), np.array(fund)) - middle) / step
    expected = middle, (above - below) / (2 * step), (above - 2 * middle + below) / step**2, vega
    assert jet[:4] == pytest.approx(expected, abs=1e-5)
