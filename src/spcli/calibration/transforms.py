"""Closed-form transforms of the square-root factors.

With Y the log of the fund over its forward, under the forward measure, log E exp(s Y) is a sum of one term for the
variance and one for the rate factor, exactly so when the rate is uncorrelated with both other motions. Each term is
kappa theta x level + start x slope, where slope' = sigma^2 slope^2 / 2 - drag x slope - load / 2 and level' = slope.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spcli.market.model import Factor, Model
from spcli.support.arrays import Floats

Complexes = NDArray[np.complex128]

# Keeps the root away from zero when a factor neither moves nor reverts.
_LEAST_SPEED = 1e-9
_SERIES_BELOW = 1e-4
_TIME_POINTS = 12
# A trapezoid rule in asinh(log z) for the integral that gives a square root's mean; good to about 1e-4.
_STEPS = np.arange(-7, 12) * 0.3
_LAPLACE_POINTS = np.exp(1.5 * np.sinh(_STEPS))
_LAPLACE_WEIGHTS = 0.3 * 1.5 * np.cosh(_STEPS) / np.sqrt(4 * np.pi * _LAPLACE_POINTS)


class Riccati(NamedTuple):
    """The solution from zero, in a form that holds down to sigma = 0 and never crosses the logarithm's cut."""

    level: Complexes
    slope: Complexes
    root: Complexes
    decay: Complexes
    elapsed: Complexes
    """(1 - decay) / root."""
    limit: Complexes
    """The slope after a long time."""
    excess: Complexes
    log_ratio: Complexes
    """log(1 + excess) / excess."""


def _log_ratio(excess: Complexes) -> Complexes:
    small = np.abs(excess) < _SERIES_BELOW
    whole = 1 + excess
    # Several times as fast as numpy's complex logarithm, which is slowest near 1.
    logarithm = np.log(np.abs(whole)) + 1j * np.arctan2(whole.imag, whole.real)
    return np.where(small, 1 - excess * (1 / 2 - excess / 3), logarithm / np.where(small, 1, excess))


def riccati(sigma: float, drag: Complexes | float, load: Complexes | Floats, time: Floats) -> Riccati:
    root: Complexes = np.sqrt(drag * drag + sigma**2 * load + 0j)
    lost: Complexes = -np.expm1(-root * time)
    elapsed, limit = lost / root, np.asarray(-load / (drag + root), complex)
    excess = sigma**2 / 2 * limit * elapsed
    ratio = _log_ratio(excess)
    slope = -elapsed * load / (2 + 2 * excess)
    return Riccati(limit * (time - elapsed * ratio), slope, root, 1 - lost, elapsed, limit, excess, ratio)


def _variance_terms(model: Model, power: Complexes) -> tuple[float, Complexes, Complexes]:
    factor = model.variance
    drag = max(factor.kappa, _LEAST_SPEED) - model.equity_variance * factor.sigma * power
    return factor.sigma, drag, power * (1 - power)


def _rate_terms(model: Model, power: Complexes) -> tuple[float, float, Complexes]:
    return model.rate.sigma, max(model.rate.kappa, _LEAST_SPEED), 2 * (1 - power)


def _exponent(factor: Factor, solution: Riccati) -> Complexes:
    return factor.kappa * factor.theta * solution.level + factor.start * solution.slope


def variance_exponent(model: Model, power: Complexes, expiry: Floats) -> tuple[Complexes, Complexes]:
    """Heston's term, and on a last axis its derivatives in v0, kappa, theta, sigma and the correlation."""
    factor, (sigma, drag, load) = model.variance, _variance_terms(model, power)
    level, slope, root, decay, elapsed, limit, excess, ratio = solution = riccati(sigma, drag, load, expiry)
    pull, inverse, per_root = factor.kappa * factor.theta, 1 / (1 + excess), 1 / root
    small = np.abs(excess) < _SERIES_BELOW
    ratio_slope = np.where(small, 2 / 3 * excess - 1 / 2, (inverse - ratio) / np.where(small, 1, excess))
    # The exponent's derivatives in the excess, then in the elapsed time and the limit, then in the root.
    by_excess = -pull * limit * elapsed * ratio_slope - factor.start * slope * inverse
    by_elapsed = sigma**2 / 2 * limit * by_excess - pull * limit * ratio - factor.start / 2 * load * inverse
    by_log_limit = pull * level + excess * by_excess
    by_root = by_elapsed * (expiry * decay - elapsed) * per_root
    by_drag = (by_root * drag - by_log_limit) * per_root
    by_sigma = sigma * ((by_root * load + by_log_limit * limit) * per_root + by_excess * limit * elapsed)
    leverage = -power * by_drag
    gradient = (
        slope,
        factor.theta * level + by_drag,
        factor.kappa * level,
        by_sigma + model.equity_variance * leverage,
        sigma * leverage,
    )
    return _exponent(factor, solution), np.stack(gradient, axis=-1)


def rate_exponent(model: Model, power: Complexes, expiry: Floats) -> Complexes:
    if not model.rate.is_random:
        return np.zeros_like(power)
    log_level, duration = model.rate.bond_coefficients(expiry)
    log_bond = log_level - duration * model.rate.start
    return _exponent(model.rate, riccati(*_rate_terms(model, power), expiry)) + (power - 1) * log_bond


def has_cross_term(model: Model) -> bool:
    return bool(model.equity_rate or model.variance_rate)


def cross_exponent(model: Model, power: Complexes, expiry: Floats) -> Complexes:
    """What the rate's two correlations add to the exponent, exact to first order in them.

    The generator's cross term is sigma_X sqrt(x v) d/dx (rho_SX s + rho_VX sigma_V d/dv). Its first-order effect is
    its mean along the uncorrelated paths, weighted by their transform, under which the factors stay independent.
    """
    points, weights = np.polynomial.legendre.leggauss(_TIME_POINTS)
    total = np.zeros_like(power)
    for share, weight in zip((points + 1) / 2, weights / 2, strict=True):
        past, left = share * expiry, (1 - share) * expiry
        variance_root, variance_slope = _weighted_root(model.variance, _variance_terms(model, power), past, left)
        rate_root, rate_slope = _weighted_root(model.rate, _rate_terms(model, power), past, left)
        loading = model.equity_rate * power + model.variance_rate * model.variance.sigma * variance_slope
        total += weight * loading * variance_root * rate_root * rate_slope
    return model.rate.sigma * expiry * total


def _weighted_root(
    factor: Factor, terms: tuple[float, Complexes | float, Complexes], past: Floats, left: Floats
) -> tuple[Complexes, Complexes]:
    """The weighted mean of sqrt(Z) after `past` years, and the exponent's slope in Z with `left` years to go.

    Weighted, Z is still a non-central chi-square, of complex scale. The mean of its root follows from its Laplace
    transform L as the integral of (1 - L(z)) z^(-3/2) / sqrt(4 pi); that of a constant is taken out first.
    """
    so_far, slope = riccati(*terms, past), riccati(*terms, left).slope
    span = so_far.elapsed / (1 + so_far.excess)
    tilt = 1 / (1 - slope * factor.sigma**2 / 2 * span)
    kept = factor.start * so_far.decay * (tilt / (1 + so_far.excess)) ** 2
    pulled = factor.kappa * factor.theta * span * tilt
    mean = kept + pulled + 1e-300
    argument = _LAPLACE_POINTS / mean[..., None]
    scaled = argument * (factor.sigma**2 / 2 * span * tilt)[..., None]
    laplace = np.exp(-argument * (kept[..., None] / (1 + scaled) + pulled[..., None] * _log_ratio(scaled)))
    return np.sqrt(mean) * (1 + (np.exp(-_LAPLACE_POINTS) - laplace) @ _LAPLACE_WEIGHTS), slope
