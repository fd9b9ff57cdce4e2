"""The law of the fund's log return, closely enough to size a grid."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from spcli.engines.spectral.stacks import Complexes
from spcli.market.model import Model, decay_integral
from spcli.support.arrays import Floats

_POWERS = np.geomspace(0.01, 3000, 80)
_MOVES = np.append(0, np.geomspace(1e-3, 200, 100))
# Times are rounded up to so many values an octave, so that the policies of a book share the tables.
_TIMES_AN_OCTAVE = 4
# High variances are taken where the tail of their law has fallen by exp(-depth).
_STORM_DEPTHS = 2.0, 5.5
# They matter once a unit of depth adds this much to the variance of the log fund.
_STORMY = 0.2
_FREQUENCIES = np.geomspace(1, 1e5, 240)


def _log_moments(model: Model, powers: Complexes, years: float, start: float) -> Complexes:
    """log E exp(power x return) under Heston with no drift, from the variance `start`; inf once it explodes."""
    factor, source = model.variance, (powers**2 - powers) / 2
    if factor.sigma < 1e-3:
        return source * (factor.theta * years + (start - factor.theta) * decay_integral(factor.kappa, years))
    pull = factor.kappa - model.equity_variance * factor.sigma * powers
    root = np.sqrt(pull**2 - 2 * factor.sigma**2 * source) + 1e-9
    decayed = -np.expm1(-root * years) / root
    denominator = 1 + (pull - root) * decayed / 2 + 1e-300
    level = factor.kappa * factor.theta / factor.sigma**2 * ((pull - root) * years - 2 * np.log(denominator))
    exploded = np.where(
        np.abs(root.imag) > 1e-6,
        np.abs(root.imag) * years / 2 >= np.arctan2(np.abs(root.imag), -pull.real),
        denominator.real <= 0,
    )
    return np.where(exploded & (powers.imag == 0), np.inf, level + start * source * decayed / denominator)


def _rate_variance(model: Model, years: float) -> float:
    """About the variance of the integrated rate."""
    rate = model.rate
    durations = decay_integral(rate.kappa, np.linspace(0, years, 9))
    return float(rate.sigma**2 * max(rate.start, rate.theta) * np.mean(durations**2) * years)


def chance_of_move(model: Model, years: float, moves: Floats, upward: bool) -> Floats:
    """Chernoff's bound on the chance that the log fund, less its drift, ever moves this far within `years`."""
    return np.exp(np.interp(moves, _MOVES, _log_chances(model, _rounded_up(years), upward)))


def high_variance_spells(model: Model, years: float) -> list[tuple[float, Model]]:
    """(chance, the model restarted there) for a few high variances after `years`. None if the variance soon forgets."""
    factor, years = model.variance, _rounded_up(years, 1)
    mean, tail = float(factor.mean(years)), factor.sigma**2 * float(decay_integral(factor.kappa, years)) / 2
    if tail * float(decay_integral(factor.kappa, 2 * years)) < _STORMY:
        return []
    levels = [(math.sqrt(mean) + math.sqrt(depth * tail)) ** 2 for depth in _STORM_DEPTHS]
    return [
        (min(mean / tail, 1) * math.exp(-depth), replace(model, variance=replace(factor, start=level)))
        for depth, level in zip(_STORM_DEPTHS, levels, strict=True)
    ]


def _rounded_up(years: float, per_octave: int = _TIMES_AN_OCTAVE) -> float:
    return float(2 ** (math.ceil(per_octave * math.log2(max(years, 1e-6))) / per_octave))


@lru_cache(maxsize=512)
def _log_chances(model: Model, years: float, upward: bool) -> Floats:
    variance = model.variance
    start = max(variance.start, float(variance.mean(years)))
    powers = 1 + _POWERS if upward else _POWERS
    with np.errstate(all="ignore"):
        moments = _log_moments(model, (powers if upward else -powers).astype(complex), years, start).real
    from_rate = _rate_variance(model, years)
    from_rate += 2 * max(model.equity_rate, 0) * np.sqrt(from_rate * start * years)
    bounds = np.nan_to_num(moments, nan=np.inf) + from_rate * powers**2 / 2 - powers * _MOVES[:, None]
    # The discounted fund is a martingale, which bounds a rise even where every higher moment explodes.
    return np.minimum(bounds.min(axis=1), -_MOVES if upward else 0.0)


@lru_cache(maxsize=256)
def fading_frequency(model: Model, years: float, level: float) -> float:
    """The frequency beyond which a unit kink, `years` away, adds less than `level` to the value."""
    variance = model.variance
    start = min(variance.start, variance.theta) if variance.kappa else variance.start
    sizes: Floats = _log_moments(model, _FREQUENCIES.astype(np.complex128) * 1j, years, start).real
    sizes = sizes - _rate_variance(model, years) * _FREQUENCIES**2 / 8 - np.log(_FREQUENCIES)
    return float(_FREQUENCIES[min(int(np.count_nonzero(sizes > np.log(level))), len(sizes) - 1)])
