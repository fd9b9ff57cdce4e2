"""The model's implied volatilities for a fixed set of options, by Lewis's formula.

price = Black's + integral over u > 0 of Re[exp(-i u moneyness) (phi_Black - phi)(1/2 + i u)] / (pi (u^2 + 1/4)).

The smooth part is interpolated on panels that double in width, and each polynomial is integrated exactly against the
oscillation (Filon's method). So about a hundred points serve all the strikes of an expiry, however slowly the transform
decays, and the weights are computed once for a whole fit.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from spcli.calibration.black import black_price, black_vega, implied_deviation
from spcli.calibration.transforms import Complexes, cross_exponent, has_cross_term, rate_exponent, variance_exponent
from spcli.market.model import Model
from spcli.support.arrays import Floats


class Rule(NamedTuple):
    first_width: float
    """In units of one over the expiry's typical deviation."""
    panels: int
    points: int
    noise: float
    """Prices are kept softly above this, since the rule's own error would give a fit false minima below it."""


RULES = (Rule(1.0, 8, 10, 1e-7), Rule(0.5, 12, 16, 1e-10), Rule(0.25, 15, 28, 1e-12), Rule(0.125, 18, 48, 1e-12))
# Below this the transform is too small for the cross term to matter.
_NEGLIGIBLE_EXPONENT = -25.0


class Smiles:
    """Options in order of expiry. `guess` is a volatility near each one's, such as the market's."""

    def __init__(self, expiry: Floats, moneyness: Floats, guess: Floats, rule: Rule) -> None:
        self._moneyness, self._root_expiry = moneyness, np.sqrt(expiry)
        self._guess, self._noise = guess * self._root_expiry, rule.noise
        expiries, starts, group = np.unique(expiry, return_index=True, return_inverse=True)
        self._slices = [slice(*ends) for ends in zip(starts, [*starts[1:], len(expiry)], strict=True)]
        typical = np.array([self._guess[rows][np.abs(moneyness[rows]).argmin()] for rows in self._slices])
        edges = rule.first_width * np.append(0, 2.0 ** np.arange(rule.panels))
        centres, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        frequency = (centres[:, None] + halves[:, None] * _gauss(rule.points)[0]).ravel() / typical[:, None]
        self._power, self._expiry = 0.5 + 1j * frequency, np.repeat(expiries[:, None], frequency.shape[1], axis=1)
        turns, denominator = (moneyness / typical[group])[:, None], frequency**2 + 0.25
        weights = _filon_weights(turns * halves, rule.points) * (halves * np.exp(-1j * turns * centres))[..., None]
        self._weights = weights.reshape(len(expiry), -1) / (math.pi * typical[:, None] * denominator)[group]
        black = np.exp(-denominator * typical[:, None] ** 2 / 2)
        self._base = black_price(moneyness, typical[group]) + (self._weights * black[group]).real.sum(axis=1)

    def rate_part(self, model: Model) -> Complexes:
        """The exponent's terms from the rate. Only their cross term depends on the variance, and that weakly."""
        part = rate_exponent(model, self._power, self._expiry)
        if has_cross_term(model):
            plain = (part + variance_exponent(model, self._power, self._expiry)[0]).real
            matters = plain > _NEGLIGIBLE_EXPONENT
            with np.errstate(all="ignore"):
                cross = cross_exponent(model, self._power[matters], self._expiry[matters])
            # Far out the expansion fails, and would have the transform grow again; there it is left out.
            part[matters] += np.where(cross.real < -0.9 * plain[matters], cross, 0)
        return part

    def volatilities(self, model: Model, rate_part: Complexes) -> tuple[Floats, Floats]:
        """With their derivatives in v0, kappa, theta, sigma and the correlation, the rate's part held fixed."""
        exponent, gradient = variance_exponent(model, self._power, self._expiry)
        exponent += rate_part
        np.minimum(exponent.real, 0, out=exponent.real)
        transform = np.exp(exponent)[..., None]
        terms = np.concatenate([transform, transform * gradient], axis=-1)
        sums = np.concatenate([self._weights[rows] @ term for rows, term in zip(self._slices, terms, strict=True)]).real
        price = np.maximum(self._base - sums[:, 0], 0)
        floored = np.hypot(price, self._noise)
        deviation = implied_deviation(self._moneyness, floored, self._guess)
        per_price = price / (floored * black_vega(self._moneyness, deviation) * self._root_expiry)
        return deviation / self._root_expiry, -sums[:, 1:] * per_price[:, None]


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    return legendre.leggauss(count)


def _filon_weights(turns: Floats, count: int) -> Complexes:
    """On a new last axis, the integral over [-1, 1] of exp(-i turns t) times each Gauss point's Lagrange polynomial."""
    points, weights = _gauss(count)
    to_points = (legendre.legvander(points, count - 1) * (np.arange(count) + 0.5) * weights[:, None]).T
    result, slow = np.empty((*turns.shape, count), complex), np.abs(turns) <= count
    fine_points, fine_weights = _gauss(count + 14)
    lagrange = fine_weights[:, None] * legendre.legvander(fine_points, count - 1) @ to_points
    angles = turns[slow][:, None] * fine_points
    result[slow] = np.cos(angles) @ lagrange - 1j * (np.sin(angles) @ lagrange)
    # Legendre's polynomials transform to spherical Bessel functions, whose recurrence is stable for fast turns.
    fast = turns[~slow]
    bessel = [np.cos(fast) / fast, np.sin(fast) / fast]
    for order in range(count - 1):
        bessel.append((2 * order + 1) / fast * bessel[-1] - bessel[-2])
    result[~slow] = (2 * (-1j) ** np.arange(count) * np.transpose(bessel[1:])) @ to_points
    return result
