"""Sensitivities of the net value, at a fixed premium."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spcli.contract.events import before_lapses, going_on
from spcli.contract.operations import Streams
from spcli.engines.base import Engine, Side
from spcli.engines.pointwise import AtFund, Jet, Pointwise
from spcli.engines.selection import build_engine
from spcli.errors import InputError, blaming
from spcli.market.loading import Market, load_market
from spcli.pricing import Quote, premiums_of
from spcli.problem import Problem, resolve
from spcli.scenario.schema import Scenario
from spcli.studies.states import State, anniversary, state_at
from spcli.support.arrays import Floats
from spcli.support.machine import in_parallel, using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd

KEY_MATURITIES = (1, 2, 5, 10, 20, 30, 50, 100)
BASIS_POINT = 1e-4
NAMES = ("value", "delta", "gamma", "vega", "rho")
UNITS = {
    "value": "money: benefits less the premiums still to pay",
    "delta": "money for each unit of fund",
    "gamma": "delta for each unit of fund",
    "vega": "money for each unit of variance (d/dv0); 0.01 is a hundredth of it",
    "rho": "money for each unit of the rate factor (d/dx0), the shift fixed",
    "curve_parallel": "money for +1 basis point on every continuous zero rate",
}


@dataclass(frozen=True)
class GreeksResult:
    columns: Columns
    key_rate_columns: Columns
    warnings: tuple[str, ...]

    @property
    def table(self) -> "pd.DataFrame":
        return to_frame(self.columns)

    @property
    def key_rates(self) -> "pd.DataFrame":
        return to_frame(self.key_rate_columns)


def greeks(
    scenario: Scenario,
    *,
    year: int | None = None,
    fund: float | None = None,
    variance: float | None = None,
    rate: float | None = None,
    before_decision: bool = False,
    threads: int | None = None,
    progress: Progress = silent,
    market: Market | None = None,
) -> GreeksResult:
    """Greeks today or at anniversary `year`, just after its payments, or else just before its surrender decision.

    Any state but today's is valued by a recursion of its own that starts there, so it is never off the grid.
    """
    for name, given, limit in (("fund", fund, 1e15), ("variance", variance, 2), ("rate", rate, 0.5)):
        if given is not None and not 0 <= given <= limit:
            raise InputError(f"--{name}: {given:g} is out of range; use a decimal from 0 to {limit:g}")
    market = market or load_market(scenario)
    with using_threads(threads), blaming(scenario.source):
        problem = resolve(scenario, market)
        state = state_at(
            problem, 0 if year is None else anniversary(problem.contract, year, "--year"), fund, variance, rate
        )
        if before_decision and state.date == 0:
            raise InputError("--before-decision: there is no decision today; add a later --year")
        engine = build_engine(problem)
        quotes, warnings = premiums_of(problem, scenario.contract, progress, engine)
        paid_in = problem.contract.contribution[state.date] if before_decision else 0.0
        here = problem
        if state != state_at(problem, 0, None, None, None):
            here = problem.restarted(state.date, state.fund + paid_in, state.variance, state.rate)
            engine = build_engine(here)

        rows, key_rows = [], []
        for quote in quotes:
            row, more = _at_state(here, engine, quote, progress)
            warnings += more
            by_key = _key_rates(here, engine, quote)
            exposure = _decide(problem, state, quote, row) if before_decision else 1.0
            where = {"year": float(problem.contract.policy_times[state.date]), **state._asdict()}
            del where["date"]
            rows.append({"surrender": quote.surrender, **where, "premium": quote.premium, **row})
            rows[-1]["curve_parallel"] = exposure * sum(by_key.values())
            key_rows += [
                {"surrender": quote.surrender, "maturity": key, "sensitivity": exposure * size}
                for key, size in by_key.items()
            ]
    return GreeksResult(from_rows(rows), from_rows(key_rows), tuple(dict.fromkeys((*market.notes, *warnings))))


def _at_state(problem: Problem, engine: Engine, quote: Quote, progress: Progress) -> tuple[dict[str, Any], list[str]]:
    point = problem.contract.fund, problem.model.variance.start, problem.model.rate.start
    valuation = engine.value(quote.surrender, quote.premium, [0], progress, quote.premium_slope or 1)
    surface = valuation.surfaces[0]
    found = np.array(surface.at(*point))
    errors = np.abs(found - engine.coarser().value(quote.surrender, quote.premium, [0]).surfaces[0].at(*point))
    # No surface spans a deterministic factor, so its start is moved instead.
    for place, factor, size in ((3, problem.model.variance, max(0.02 * point[1], 1e-5)), (4, problem.model.rate, 5e-4)):
        if not factor.is_random:
            found[place], errors[place] = _bumped(problem, quote, place - 2, size, found[0])
    row = dict(zip(NAMES, found.tolist(), strict=True)) | {"delta_left": float(surface.at(*point, side="left").delta)}
    row |= {f"{name}_error": error for name, error in zip(NAMES, errors.tolist(), strict=True)}
    warnings = list(valuation.warnings)
    if not surface.resolves(*point):
        warnings.append(
            f"a fund of {point[0]:g} is below the engine's grid: its value is extrapolated, and its gamma is 0"
        )
    return row, warnings


def _bumped(problem: Problem, quote: Quote, which: int, size: float, centre: float) -> tuple[float, float]:
    """The derivative in coordinate `which` of (fund, variance, rate) by two steps up, and its error."""
    values = [centre]
    for steps in (1, 2):
        point = [problem.contract.fund, problem.model.variance.start, problem.model.rate.start]
        point[which] += steps * size
        values.append(build_engine(problem.restarted(0, *point)).value(quote.surrender, quote.premium).net_value)
    near, far = (values[1] - values[0]) / size, (values[2] - values[0]) / (2 * size)
    return 2 * near - far, abs(near - far)


def _key_rates(problem: Problem, engine: Engine, quote: Quote) -> dict[int, float]:
    """Tents in maturity that add up to a parallel shift, each priced on the coarser engine."""
    contract = problem.contract
    keys = KEY_MATURITIES[: 1 + int(np.searchsorted(KEY_MATURITIES, contract.times[-1] - 1e-9))]
    shifts = [np.interp(contract.times, keys, tent) for tent in np.eye(len(keys))]
    # Pruning noise would swamp a move of one basis point.
    up, down = (1, 0) if engine.is_smooth else (10, -10)
    moves = [up * shift for shift in shifts] + [down * shift for shift in shifts[: len(shifts) if down else 1]]

    def value(index: int) -> float:
        discount: Floats = contract.discount * np.exp(-BASIS_POINT * moves[index] * contract.times)
        return (
            build_engine(replace(problem, contract=replace(contract, discount=discount)))
            .coarser()
            .value(quote.surrender, quote.premium)
            .net_value
        )

    values = np.array(in_parallel(value, len(moves)))
    return dict(zip(keys, ((values[: len(keys)] - values[len(keys) :]) / (up - down)).tolist(), strict=True))


def _decide(problem: Problem, state: State, quote: Quote, row: dict[str, Any]) -> float:
    """Turn `row` into the Greeks of a survivor before the date's lapses and decision; return the share going on."""
    day = problem.contract.days(quote.surrender, quote.premium)[state.date]

    def before(side: Side, delta: float) -> Jet:
        do, after = Pointwise(side), Jet(row["value"], delta, row["gamma"], row["vega"], row["rho"], exposure=1.0)
        streams = Streams[AtFund](lambda fund: after)
        return before_lapses(do, day, going_on(do, day, streams)).holder(state.fund)

    left, right = before("left", row["delta_left"]), before("right", row["delta"])
    row |= {name: getattr(right, name) + 0.0 for name in NAMES}
    row |= {f"{name}_error": right.exposure * row[f"{name}_error"] for name in NAMES}
    row["delta_left"], row["surrenders"] = left.delta, right.exposure < (1 - day.lapse) * (1 - day.deciding / 2)
    return right.exposure
