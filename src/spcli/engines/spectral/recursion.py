"""The backward recursion from one contract date to the one before."""

from collections.abc import Collection

import numpy as np

from spcli.engines.spectral.collocation import Axis
from spcli.engines.spectral.evolution import Grid, operator_for
from spcli.engines.spectral.kinks import upper_envelope
from spcli.engines.spectral.layout import Layout
from spcli.engines.spectral.spectrum import Spectrum
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats
from spcli.support.progress import Progress


def recurse(
    problem: Problem, layout: Layout, surrender: Surrender, premium: float, keep: Collection[int], progress: Progress
) -> dict[int, Spectrum]:
    """The value just after the payments of date 0 and of the dates in `keep`.

    A death benefit paid later than it is counted is an option on the fund. One such option, stepped back
    beside the contract, serves every date of its year, because max(F, G) scales with G.
    """
    contract, model = problem.contract, problem.model
    shifts = np.diff(problem.shift_integral if model.rate.is_random else -np.log(contract.discount))
    happens = contract.exercisable(surrender) | (contract.death + contract.lapse + contract.contribution > 0)
    kept, claim = {}, None
    value = _guarantee(layout, layout.grid_before(contract.last), contract.maturity_guarantee)
    for date in range(contract.last, 0, -1):
        grid, paid = layout.grid_before(date), contract.death_paid[date]
        claim = None if paid == date else claim
        if date < contract.last and (happens[date] or grid is not value.grid):
            value = _on_arrival(problem, layout, surrender, premium, date, value, claim)
        period = contract.times[date] - contract.times[date - 1]
        step = operator_for(model, grid, period), shifts[date - 1], model.dividend_yield * period
        value = value.stepped_back(*step)
        if contract.deaths_waiting(date):
            if claim is None:
                claim = _guarantee(layout, grid, contract.death_guarantee[paid])
            elif claim.grid is not grid:
                claim = Spectrum.from_samples(grid, layout.origin, claim.slope, claim.rest_at(layout.log_funds(grid)))
            claim = claim.stepped_back(*step)
        if date == 1 or date - 1 in keep:
            kept[date - 1] = value
        progress(surrender, contract.last - date + 1, contract.last)
    return kept


def _floored(funds: Floats, fraction: float, floor: float) -> Floats:
    """max(fraction x F, floor) less fraction x F, as one column."""
    return upper_envelope((floor - fraction * funds)[:, None], np.zeros_like(funds), np.zeros_like(funds))


def _exercised(rest: Floats, rate: Axis, fund_line: Floats, floor_line: Floats, negligible: float) -> Floats:
    """The exercise boundary moves fast with the rate, so the maximum is taken on more rates than the nodes."""
    if rate.size == 1:
        return upper_envelope(rest, fund_line, floor_line, negligible)
    up, down = rate.oversampling
    finer = upper_envelope((rest.reshape(-1, len(up)) @ up).reshape(len(rest), -1), fund_line, floor_line, negligible)
    return (finer.reshape(-1, len(down)) @ down).reshape(rest.shape)


def _guarantee(layout: Layout, grid: Grid, guarantee: float) -> Spectrum:
    rest = _floored(np.exp(layout.log_funds(grid)), 1.0, guarantee)
    return Spectrum.from_samples(grid, layout.origin, 1.0, rest)


def _on_arrival(
    problem: Problem,
    layout: Layout,
    surrender: Surrender,
    premium: float,
    date: int,
    after: Spectrum,
    claim: Spectrum | None,
) -> Spectrum:
    """The value before the events of `date`. Slopes are kept apart, so large funds cost no digits."""
    contract, grid = problem.contract, layout.grid_before(date)
    log_funds = layout.log_funds(grid)
    funds, contribution = np.exp(log_funds), contract.contribution[date]
    fraction, floor = (float(by_date[date]) for by_date in contract.surrender_payoff(surrender))
    death, lapse = contract.death[date], contract.lapse[date]

    slope, rest = after.slope, after.rest_at(np.log(funds + contribution))
    rest += slope * contribution - premium * contract.premium_weight[date]
    if contract.exercisable(surrender)[date]:
        if fraction > slope + 1e-12:
            rest += ((slope - fraction) * funds)[:, None]
            slope = fraction
        fund_line = (fraction - slope if fraction < slope - 1e-12 else 0.0) * funds
        rest = _exercised(rest, grid.rate, fund_line, floor - slope * funds, 1e-10 * contract.scale)

    staying, lapsing = (1 - death) * (1 - lapse), (1 - death) * lapse
    rest *= staying
    slope = staying * slope + lapsing * fraction
    if lapsing:
        rest += lapsing * _floored(funds, fraction, floor)
    if death and claim is None:
        rest += death * _floored(funds, 1.0, contract.death_guarantee[date])
        slope += death
    elif death and claim is not None:
        share = contract.claim_share(date)
        rest += death * share * claim.rest_at(log_funds - np.log(share))
        slope += death * claim.slope
    return Spectrum.from_samples(grid, layout.origin, slope, rest)
