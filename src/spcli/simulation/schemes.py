"""Time steps of Heston-CIR++ for a block of paths."""

import math
from typing import NamedTuple

from spcli.support.arrays import Floats
from spcli.support.jit import inlined, kernel

# Andersen's switch from the quadratic to the exponential law, in variance over squared mean.
SWITCH = 1.5
TINY = 1e-150

# Rows of a block's state. From LOG_RETURN on, they add up over one period.
VARIANCE, RATE, LOG_RETURN, CORRECTION, RATE_INTEGRAL, VARIANCE_NEWS, RATE_NEWS, NOISE, NOISE_VARIANCE = range(9)
STATE_ROWS = 9


class FactorStep(NamedTuple):
    kappa: float
    theta: float
    sigma: float
    elapsed: float
    """(1 - exp(-kappa dt)) / kappa."""


class Step(NamedTuple):
    length: float
    variance: FactorStep
    rate: FactorStep
    equity_variance: float
    variance_rate: float
    residual_rate: float
    """The correlation of the fund's and the rate's noise, once the variance's is taken out of both."""


@inlined
def _moments(factor: FactorStep, length: float, value: float) -> tuple[float, float, float]:
    """The exact conditional mean and variance after one step, and the mean of the integral over it."""
    pulled = factor.kappa * factor.elapsed
    mean = value + (factor.theta - value) * pulled
    variance = factor.sigma * factor.sigma * factor.elapsed * (value * (1 - pulled) + factor.theta * pulled / 2)
    return mean, variance, factor.theta * length + (value - factor.theta) * factor.elapsed


@inlined
def _draw(factor: FactorStep, length: float, loading: float, values: Floats, normals: Floats, out: Floats) -> None:
    """Andersen's quadratic-exponential move from the mean, into out[0].

    E exp(loading x move) is exp(out[1]) / sqrt(out[2]). The first loop has no branch, so it vectorises.
    """
    moves, exponents, divisors = out[0], out[1], out[2]
    low = 0
    for path in range(len(values)):
        mean, variance, _ = _moments(factor, length, values[path])
        ratio = variance / (mean * mean + TINY)
        low += ratio > SWITCH
        # With V' = (centre + sqrt(scale) Z)^2, in a form that holds as the variance goes to 0.
        root = math.sqrt(1 - min(ratio, SWITCH) / 2)
        scale = mean * min(ratio, SWITCH) / (2 + 2 * root)
        spread, z = 2 * math.sqrt(scale * mean * root), normals[path]
        moves[path] = spread * z + scale * (z * z - 1)
        divisors[path] = 1 - 2 * loading * scale
        exponents[path] = (loading * spread) ** 2 / (2 * divisors[path]) - loading * scale
    for path in range(len(values) if low else 0):
        mean, variance, _ = _moments(factor, length, values[path])
        ratio = variance / (mean * mean + TINY)
        if ratio > SWITCH:
            positive = 2 / (ratio + 1)
            size, tail = mean / positive, math.erfc(normals[path] / math.sqrt(2)) / 2
            moves[path] = (size * math.log(positive / tail) if tail < positive else 0.0) - mean
            exponents[path] = -loading * mean
            divisors[path] = 1 / (1 - positive + positive / (1 - loading * size)) ** 2


@inlined
def _correlate(step: Step, normals: Floats, out: Floats) -> None:
    """Three independent normals a pair of paths become the variance's, the rate's and the fund's own."""
    pairs = normals.shape[1]
    apart = math.sqrt(1 - step.variance_rate**2)
    own = math.sqrt(1 - step.residual_rate**2)
    for pair in range(pairs):
        out[0, pair] = normals[0, pair]
        out[1, pair] = step.variance_rate * normals[0, pair] + apart * normals[1, pair]
        out[2, pair] = step.residual_rate * normals[1, pair] + own * normals[2, pair]
    for row in range(3):
        source, mirror = out[row, :pairs], out[row, pairs:]
        for pair in range(len(mirror)):
            mirror[pair] = -source[pair]


@kernel
def quadratic_exponential(step: Step, normals: Floats, state: Floats, work: Floats) -> None:
    """Take len(normals) steps. Both factors keep their exact mean and variance, and stay at or above zero.

    The discounted fund is an exact martingale: its return is exp(LOG_RETURN) x sqrt(CORRECTION).
    `normals` is (steps, 3, pairs), and `work` is (9, paths).
    """
    length, rho = step.length, step.equity_variance
    # The variance's move reveals most of its noise. Andersen's scheme drops the rest, and so lowers the fund's
    # variance by rho^2 (kappa dt)^2 / 12; here the rest joins the fund's own noise.
    revealed = 2 / (2 - step.variance.kappa * step.variance.elapsed)
    loading = rho * revealed / step.variance.sigma - rho * rho * length / 4 if step.variance.sigma > 0 else 0.0
    own = math.sqrt(max(1 - rho * rho * revealed * step.variance.elapsed / length, 0.0))
    variances, rates, paths = state[VARIANCE], state[RATE], state.shape[1]
    for turn in range(len(normals)):
        _correlate(step, normals[turn], work)
        _draw(step.variance, length, loading, variances, work[0], work[3:6])
        _draw(step.rate, length, 0.0, rates, work[1], work[6:9])
        for path in range(paths):
            mean, _, integral = _moments(step.variance, length, variances[path])
            work[7, path] = math.sqrt(max(integral + length / 2 * work[3, path], 0.0))
            work[8, path] = math.sqrt(max(integral, 0.0))
            variances[path] = max(mean + work[3, path], 0.0)
        for path in range(paths):
            deviation = own * work[7, path]
            leverage = loading * work[3, path] - work[4, path]
            state[LOG_RETURN, path] += leverage + deviation * (work[2, path] - deviation / 2)
        for path in range(paths):
            mean, _, integral = _moments(step.rate, length, rates[path])
            rates[path] = max(mean + work[6, path], 0.0)
            state[RATE_INTEGRAL, path] += integral + length / 2 * work[6, path]
        for path in range(paths):
            state[CORRECTION, path] *= work[5, path]
        _add_news(rho, work, state)


@inlined
def _add_news(rho: float, work: Floats, state: Floats) -> None:
    """Add up the step's martingale increments, which serve as controls."""
    own = math.sqrt(1 - rho * rho)
    for path in range(state.shape[1]):
        state[VARIANCE_NEWS, path] += work[3, path]
    for path in range(state.shape[1]):
        state[RATE_NEWS, path] += work[6, path]
    for path in range(state.shape[1]):
        state[NOISE, path] += work[8, path] * (rho * work[0, path] + own * work[2, path])
    for path in range(state.shape[1]):
        state[NOISE_VARIANCE, path] += work[8, path] * work[8, path]


@kernel
def full_truncation_euler(step: Step, normals: Floats, state: Floats, work: Floats) -> None:
    """The paper's scheme: a factor may go below zero, and counts as zero in its drift and its noise."""
    length, rho, variance, rate = step.length, step.equity_variance, step.variance, step.rate
    own, paths = math.sqrt(1 - rho * rho), state.shape[1]
    for turn in range(len(normals)):
        _correlate(step, normals[turn], work)
        for path in range(paths):
            level = max(state[VARIANCE, path], 0.0)
            work[8, path] = math.sqrt(level * length)
            work[3, path] = variance.sigma * work[8, path] * work[0, path]
            state[VARIANCE, path] += variance.kappa * (variance.theta - level) * length + work[3, path]
        for path in range(paths):
            state[LOG_RETURN, path] += work[8, path] * (rho * work[0, path] + own * work[2, path] - work[8, path] / 2)
        for path in range(paths):
            level = max(state[RATE, path], 0.0)
            work[6, path] = rate.sigma * math.sqrt(level * length) * work[1, path]
            state[RATE, path] += rate.kappa * (rate.theta - level) * length + work[6, path]
            state[RATE_INTEGRAL, path] += (level + max(state[RATE, path], 0.0)) * length / 2
        _add_news(rho, work, state)


@kernel
def close_period(
    state: Floats, shift: float, drift: float, discount: Floats, index: Floats, growth: Floats, surprise: Floats
) -> None:
    """Move the discount and the equity index to the period's end; `surprise` has a mean of zero."""
    carry = math.exp(drift)
    for path in range(len(index)):
        discounted = math.exp(state[LOG_RETURN, path]) * math.sqrt(state[CORRECTION, path])
        account = math.exp(state[RATE_INTEGRAL, path] + shift)
        surprise[path] = discounted - 1
        discount[path] /= account
        growth[path] = discounted * account * carry
        index[path] *= growth[path]
