"""The funds and market states at which surrender is best."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from spcli.contract.accounts import State
from spcli.contract.events import Choose
from spcli.engines.base import Surface
from spcli.market.model import Factor
from spcli.pricing import Quote
from spcli.problem import Problem
from spcli.studies.states import state_at
from spcli.support.arrays import Bools, Floats

# Boundaries are sought between these multiples of the money paid in or guaranteed.
SEARCHED_FUNDS = np.append(0, np.geomspace(0.02, 50, 640))
BOUNDARY_COLUMNS = ("surrender", "year", "variance", "rate", "payoff", "fund_from", "fund_to", "resolved")


class CrossSection(NamedTuple):
    """Payoff less continuation over fund and one factor, the other factor at its starting value."""

    surrender: str
    factor: str
    funds: Floats
    levels: Floats
    advantage: Floats
    resolved: Bools
    guarantee: float


def _levels(factor: Factor, time: float, count: int) -> Floats:
    """Values that the factor plausibly takes at `time`, its starting value among them."""
    mean, deviation = float(factor.mean(time)), float(np.sqrt(factor.variance(time)))
    if not factor.is_random:
        return np.array([mean])
    return np.union1d(np.linspace(max(mean - 2 * deviation, mean / 20), mean + 3 * deviation, count), [factor.start])


def _size(problem: Problem, date: int) -> float:
    paid_in = state_at(problem, date, before_payments=True).fund
    contract = problem.contract
    return float(max(contract.only(Choose).floor[date], paid_in, contract.base[date] / 4, contract.scale))


def _advantages(
    problem: Problem, quote: Quote, date: int, surface: Surface, funds: Floats, variances: Floats, rates: Floats
) -> Mapping[str, Floats]:
    """For each part of the payoff, by fund, variance and rate: positive where taking it is best."""
    contract = problem.decided(quote.surrender, quote.premium)
    stayed = contract.staying(date, State(funds, np.ones_like(funds)))
    after = surface.on_grid(stayed.fund / stayed.raised, variances, rates)
    staying = stayed.to_holder[:, None, None] + stayed.raised[:, None, None] * after
    fraction, floor = contract.only(Choose).on(date).bar
    in_fund = fraction * funds[:, None, None]
    parts = {"guarantee": floor - np.maximum(staying, in_fund), "fund": in_fund - np.maximum(staying, floor)}
    return {name: parts[name] for name, is_paid in (("guarantee", floor > 0), ("fund", fraction > 0)) if is_paid}


def boundary_rows(problem: Problem, quote: Quote, date: int, surface: Surface) -> Iterator[dict[str, Any]]:
    """Lapses that follow the fund can bend the value either way, so a payoff may be best on several intervals."""
    contract, model = problem.contract, problem.model
    funds = _size(problem, date) * SEARCHED_FUNDS
    variances, rates = (_levels(factor, contract.times[date], 6) for factor in (model.variance, model.rate))
    resolved = surface.resolves(funds[-1], variances[:, None], rates)
    for payoff, advantage in _advantages(problem, quote, date, surface, funds, variances, rates).items():
        for j, k in zip(*np.nonzero((advantage > 0).any(axis=0)), strict=True):
            where = float(contract.policy_times[date]), float(variances[j]), float(rates[k])
            for start, end in _positive_intervals(funds, advantage[:, j, k]):
                row = quote.surrender, *where, payoff, start, end, bool(resolved[j, k])
                yield dict(zip(BOUNDARY_COLUMNS, row, strict=True))


def _positive_intervals(funds: Floats, gains: Floats) -> Iterator[tuple[float, float]]:
    changes = np.flatnonzero(np.diff(gains > 0))
    crossings = funds[changes] - gains[changes] * np.diff(funds)[changes] / np.diff(gains)[changes]
    edges = [0.0] * bool(gains[0] > 0) + crossings.tolist() + [np.inf] * bool(gains[-1] > 0)
    return zip(edges[::2], edges[1::2], strict=True)


def cross_sections(problem: Problem, quote: Quote, date: int, surface: Surface) -> Iterator[CrossSection]:
    contract, model = problem.contract, problem.model
    funds, time = _size(problem, date) * np.geomspace(0.2, 12, 400), contract.times[date]
    fixed = [
        np.array([factor.start]) if factor.is_random else _levels(factor, time, 1)
        for factor in (model.variance, model.rate)
    ]
    grids = {
        "variance": (_levels(model.variance, time, 60), fixed[1]),
        "rate": (fixed[0], _levels(model.rate, time, 60)),
    }
    for name, (variances, rates) in grids.items():
        parts = list(_advantages(problem, quote, date, surface, funds, variances, rates).values())
        advantage = (
            np.max(parts, axis=0).reshape(len(funds), -1)
            if parts
            else -np.ones((len(funds), max(len(variances), len(rates))))
        )
        resolved = surface.resolves(funds[-1], variances[:, None], rates).ravel()
        levels = variances if name == "variance" else rates
        yield CrossSection(
            quote.surrender, name, funds, levels, advantage, resolved, float(contract.only(Choose).floor[date])
        )
