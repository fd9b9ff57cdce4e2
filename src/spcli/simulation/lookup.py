"""An engine's value surface as a small table, fast enough to read on millions of paths.

Its interpolation error costs a bound some tightness and a hedge some effect, and biases neither.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from spcli.engines.base import Surface
from spcli.market.model import Factor
from spcli.problem import Problem
from spcli.simulation import schemes
from spcli.support.arrays import Floats
from spcli.support.intrinsics import load, pointer, store
from spcli.support.jit import inlined, kernel

VALUE_SIZES = (256, 10, 14)
HEDGE_SIZES = (96, 5, 5)


class Lookup(NamedTuple):
    """Funds crowd round `centre`, the more so the larger `sharpness` is; factors are even in their square root."""

    centre: float
    sharpness: float
    funds: Floats
    variances: Floats
    rates: Floats
    variance_scale: tuple[float, float]
    """The first square root, and cells for each unit of it."""
    rate_scale: tuple[float, float]
    entries: Floats
    """By fund, variance and rate: the value; or the four amounts of a hedge."""


def _axes(problem: Problem, date: int, sizes: tuple[int, int, int]) -> Lookup:
    contract, model = problem.contract, problem.model
    time = float(contract.times[date + 1])
    centre = max(contract.outline.strike[date + 1], contract.base[date + 1] / 2, 50 * contract.scale)
    sharpness = 0.4 / math.sqrt(max(float(model.variance.mean(time)), 1e-4))
    even = np.linspace(-1, 1, sizes[0] + 1)[:-1] * sharpness / (1 + sharpness)
    ratios = even / (1 - np.abs(even)) / sharpness

    def levels(factor: Factor, size: int) -> Floats:
        mean = float(factor.mean(contract.times[date]))
        deviation = math.sqrt(float(factor.variance(time)))
        low, high = max(mean - 3 * deviation, 0), mean + 4.5 * deviation + 1e-9
        return np.linspace(math.sqrt(low), math.sqrt(high), size if factor.is_random else 2) ** 2

    funds = np.append(0.0, centre * (1 + ratios[1:]) / (1 - ratios[1:]))
    variances, rates = levels(model.variance, sizes[1]), levels(model.rate, sizes[2])
    scales = [(math.sqrt(z[0]), (len(z) - 1) / (math.sqrt(z[-1]) - math.sqrt(z[0]))) for z in (variances, rates)]
    return Lookup(float(centre), sharpness, funds, variances, rates, scales[0], scales[1], np.empty(0))


def value_lookup(problem: Problem, date: int, surface: Surface) -> Lookup:
    axes = _axes(problem, date, VALUE_SIZES)
    return axes._replace(entries=np.ascontiguousarray(surface.on_grid(axes.funds, axes.variances, axes.rates)).ravel())


def hedge_lookup(problem: Problem, date: int, surface: Surface) -> Lookup:
    """Delta, half of F Gamma, vega and rho, by differences across the table."""
    axes = _axes(problem, date, HEDGE_SIZES)
    # A value may jump at an empty fund, and that is no Delta.
    values = surface.on_grid(np.maximum(axes.funds, 1e-300), axes.variances, axes.rates)
    delta = np.gradient(values, axes.funds, axis=0)
    curvature = axes.funds[:, None, None] * np.gradient(delta, axes.funds, axis=0) / 2
    vega, rho = (
        np.gradient(values, levels, axis=axis, edge_order=2) if len(levels) > 2 else np.zeros_like(values)
        for axis, levels in ((1, axes.variances), (2, axes.rates))
    )
    return axes._replace(
        entries=np.nan_to_num(np.stack([delta, curvature, vega, rho], axis=-1), posinf=0, neginf=0).ravel()
    )


def read_values(lookup: Lookup, funds: Floats, state: Floats) -> Floats:
    """At these funds and the factors in a block's `state`."""
    out = np.empty_like(funds)
    _read_values(lookup, funds, state, out)
    return out


def read_hedges(lookup: Lookup, funds: Floats, state: Floats, weights: Floats) -> Floats:
    """(paths, 4): what to hold of each of the next period's martingales, times `weights`."""
    out = np.empty((len(funds), 4))
    _read_hedges(lookup, funds, state, weights, out)
    return out


@inlined
def _factor_cell(levels: Floats, scale: tuple[float, float], value: float) -> tuple[int, float]:
    cell = min(max(int((math.sqrt(max(value, 0.0)) - scale[0]) * scale[1]), 0), len(levels) - 2)
    return cell, min(max((value - levels[cell]) / (levels[cell + 1] - levels[cell]), -1.0), 2.0)


@inlined
def _locate(lookup: Lookup, fund: float, variance: float, rate: float) -> tuple[int, float, float, float]:
    """The first corner of the point's cell, and its place along each side."""
    stretched = lookup.sharpness * (fund - lookup.centre)
    even = stretched / (fund + lookup.centre + abs(stretched)) * (1 + 1 / lookup.sharpness)
    i = min(max(int((even + 1) / 2 * len(lookup.funds)), 0), len(lookup.funds) - 2)
    variances, rates = lookup.variances, lookup.rates
    j, along_variance = _factor_cell(variances, lookup.variance_scale, variance)
    k, along_rate = _factor_cell(rates, lookup.rate_scale, rate)
    along_fund = (fund - lookup.funds[i]) / (lookup.funds[i + 1] - lookup.funds[i])
    return (i * len(variances) + j) * len(rates) + k, along_fund, along_variance, along_rate


@inlined
def _between(low: Any, high: Any, share: float) -> Any:
    return low + (high - low) * share


@kernel
def _read_values(lookup: Lookup, funds: Floats, state: Floats, out: Floats) -> None:
    entries, row = lookup.entries, len(lookup.rates)
    plane = row * len(lookup.variances)
    for path in range(len(funds)):
        at, f, v, x = _locate(lookup, funds[path], state[schemes.VARIANCE, path], state[schemes.RATE, path])
        out[path] = _between(
            _between(
                _between(entries[at], entries[at + 1], x), _between(entries[at + row], entries[at + row + 1], x), v
            ),
            _between(
                _between(entries[at + plane], entries[at + plane + 1], x),
                _between(entries[at + plane + row], entries[at + plane + row + 1], x),
                v,
            ),
            f,
        )


@inlined
def _hedge_plane(entries: Any, at: int, row: int, v: float, x: float) -> Any:
    low = _between(load(entries, at), load(entries, at + 4), x)
    return _between(low, _between(load(entries, at + row), load(entries, at + row + 4), x), v)


@kernel
def _read_hedges(lookup: Lookup, funds: Floats, state: Floats, weights: Floats, out: Floats) -> None:
    entries, row = pointer(lookup.entries, 0), 4 * len(lookup.rates)
    plane = row * len(lookup.variances)
    for path in range(len(funds)):
        if weights[path] == 0:
            out[path, 0] = out[path, 1] = out[path, 2] = out[path, 3] = 0.0
            continue
        at, f, v, x = _locate(lookup, funds[path], state[schemes.VARIANCE, path], state[schemes.RATE, path])
        low, high = _hedge_plane(entries, 4 * at, row, v, x), _hedge_plane(entries, 4 * at + plane, row, v, x)
        store(pointer(out, 0), 4 * path, _between(low, high, min(f, 1.0)) * weights[path])
        out[path, 0] *= funds[path]
        out[path, 1] *= funds[path]


@kernel
def add_gains(holdings: Floats, state: Floats, surprise: Floats, gains: Floats) -> None:
    """Every term has a mean of zero under the scheme, whatever is held."""
    for path in range(len(gains)):
        squared = state[schemes.NOISE, path] ** 2 - state[schemes.NOISE_VARIANCE, path]
        gains[path] += (
            holdings[path, 0] * surprise[path]
            + holdings[path, 1] * squared
            + holdings[path, 2] * state[schemes.VARIANCE_NEWS, path]
            + holdings[path, 3] * state[schemes.RATE_NEWS, path]
        )
