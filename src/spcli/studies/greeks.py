"""Sensitivities of the net value, at a fixed premium."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from spcli.contract import Contract
from spcli.contract.accounts import Accounts, State
from spcli.contract.event import Event
from spcli.contract.events import Choose, Deaths
from spcli.contract.recursion import step_back
from spcli.contract.value import Value, Workings
from spcli.engines.base import Engine, Side
from spcli.engines.continuous import NOT_MEASURED, in_continuous_time
from spcli.engines.pointwise import AtFund, Jet, Pointwise
from spcli.engines.selection import build_engine
from spcli.errors import InputError, blaming
from spcli.market.loading import Market, load_market
from spcli.pricing import PriceResult, Quote, premiums_of
from spcli.pricing.lattice_errors import with_time_step_errors
from spcli.problem import Problem, resolve
from spcli.scenario.loading import ScenarioSource, as_scenario
from spcli.storage.result import Result
from spcli.studies.cases import cases_of
from spcli.studies.states import Moment, anniversary, state_at, with_base
from spcli.support.arrays import Floats
from spcli.support.machine import in_parallel, using_threads
from spcli.support.progress import Progress, silent
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd

KEY_MATURITIES = (1, 2, 5, 10, 20, 30, 50, 100)
_KEY_COLUMNS = ("maturity", "sensitivity", "error")
BASIS_POINT = 1e-4
# Of the spectral run that measures a lattice's errors: well below the least of those.
REFERENCE_TOLERANCE = 2e-3
NAMES = ("value", "delta", "gamma", "vega", "rho")
UNITS = {
    "value": "money: benefits and expenses less the premiums still to pay",
    "delta": "money for each unit of fund",
    "gamma": "delta for each unit of fund",
    "vega": "money for each unit of variance (d/dv0); 0.01 is a hundredth of it",
    "rho": "money for each unit of the rate factor (d/dx0), the shift fixed",
    "curve_parallel": "money for +1 basis point on every continuous zero rate",
}


@dataclass(frozen=True)
class GreeksResult(Result, command="greeks"):
    columns: Columns
    key_rate_columns: Columns
    warnings: tuple[str, ...]

    @property
    def key_rates(self) -> "pd.DataFrame":
        return to_frame(self.key_rate_columns)

    def tables(self) -> dict[str, Columns]:
        return {"greeks": self.columns, "key_rates": self.key_rate_columns}


class _Figures(NamedTuple):
    """Of one stream of flows, at one state."""

    greeks: Floats
    """As in NAMES, with Delta from the right."""
    delta_left: float
    errors: Floats
    key_rates: Floats
    key_rate_errors: Floats

    def jet(self, side: Side, moved_by: Floats | float = 0.0) -> Jet:
        jet = Jet(*(self.greeks + moved_by))._replace(exposure=1.0)
        return jet._replace(delta=self.delta_left) if side == "left" else jet


def greeks(
    scenario: ScenarioSource,
    *,
    year: int | None = None,
    fund: float | None = None,
    variance: float | None = None,
    rate: float | None = None,
    base: float | None = None,
    before_decision: bool = False,
    threads: int | None = None,
    progress: Progress = silent,
    market: Market | None = None,
) -> GreeksResult:
    """Greeks today or at anniversary `year`, just after its payments, or else just before its surrender decision.

    Any state but today's is valued by a recursion of its own that starts there, so it is never off the grid.
    `base` is the benefit base then, for a contract with ratchets.
    """
    scenario = as_scenario(scenario)
    for name, given, limit in (("fund", fund, 1e15), ("variance", variance, 2), ("rate", rate, 0.5)):
        if given is not None and not 0 <= given <= limit:
            raise InputError(f"--{name}: {given:g} is out of range; use a decimal from 0 to {limit:g}")
    if base is not None and not 1e-9 <= base <= 1e15:
        raise InputError(f"--base: {base:g} is out of range; use an amount above 0, up to 1e+15")
    market = market or load_market(scenario)
    with using_threads(threads), blaming(scenario.source):
        contract = resolve(scenario, market).contract
        date = 0 if year is None else anniversary(contract, year, "--year")
        if before_decision and date == 0:
            raise InputError("--before-decision: there is no decision today; add a later --year")
        cases, warnings = cases_of(scenario, market, progress)
        rows, key_rows = [], []
        for case in cases:
            today, terms = resolve(case.scenario, market), case.scenario.contract
            state = state_at(today, date, fund, variance, rate, before_decision)
            problem, base_column = with_base(today, state, base, "--base", bool(terms.ratchet_every), before_decision)
            engine = build_engine(today)
            quotes, more = premiums_of(today, terms, progress, engine)
            warnings += more
            if terms.premium is None:
                quotes = with_time_step_errors(today, PriceResult(quotes, (), ())).quotes
            here = problem
            if problem is not today or state != state_at(today, 0):
                after = _after_payments(problem.contract, state) if before_decision else state.fund
                here = problem.restarted(date, after, state.variance, state.rate)
                engine = build_engine(here)

            where = {"year": float(contract.policy_times[date]), "fund": state.fund, **base_column}
            where |= {"variance": state.variance, "rate": state.rate}
            for quote in quotes:
                found, decision = _at_state(here, engine, quote, progress, warnings), {}
                if before_decision:
                    holder = found
                    if here.contract.outline.has_costs:
                        own = here.without_expenses()
                        holder = _at_state(own, build_engine(own), quote, progress, warnings)
                    found, decision["surrenders"] = _before_decision(problem, state, quote, found, holder)
                row: dict[str, Any] = {
                    "surrender": quote.surrender,
                    **where,
                    "premium": quote.premium,
                    **_row(found),
                    **decision,
                }
                row["premium_error"] = quote.whole_error if terms.premium is None else 0.0
                rows += case.labelled([row | {f"{key}_error": case.error for key in case.answer}])
                for key in zip(KEY_MATURITIES, found.key_rates.tolist(), found.key_rate_errors.tolist(), strict=False):
                    key_rows.append({"surrender": quote.surrender, **dict(zip(_KEY_COLUMNS, key, strict=True))})
    result = GreeksResult(from_rows(rows), from_rows(key_rows), tuple(dict.fromkeys(warnings)))
    return result.made_from(scenario, market)


def _survivors_events(contract: Contract, state: Moment) -> list[Event]:
    day = replace(contract, fund=1.0).days[state.date]
    events = [event for event in day.events if not isinstance(event, Deaths)]
    return events if state.fund else [own for event in events if (own := event.when_empty())]


def _after_payments(contract: Contract, state: Moment) -> float:
    """The fund that goes on, for each unit by which the date's ratchet raises the base."""
    stayed = Accounts(State(np.array([state.fund]), np.ones(1))).through(_survivors_events(contract, state))
    return float(stayed.fund[0] / stayed.raised[0])


def _row(found: _Figures) -> dict[str, float]:
    row = dict(zip(NAMES, (found.greeks + 0.0).tolist(), strict=True)) | {"delta_left": found.delta_left}
    row |= {f"{name}_error": error for name, error in zip(NAMES, found.errors.tolist(), strict=True)}
    return row | {
        "curve_parallel": float(found.key_rates.sum()),
        "curve_parallel_error": float(found.key_rate_errors.sum()),
    }


def _at_state(problem: Problem, engine: Engine, quote: Quote, progress: Progress, warnings: list[str]) -> _Figures:
    point = problem.contract.fund, problem.model.variance.start, problem.model.rate.start
    valuation = engine.value(quote.surrender, quote.premium, [0], progress, quote.premium_slope or 1)
    surface = valuation.surfaces[0]
    found = np.array(surface.at(*point))
    errors = np.array(valuation.errors or np.full(len(NAMES), np.nan))
    # No surface spans a deterministic factor, so its start is moved instead.
    for place, factor, size in ((3, problem.model.variance, max(0.02 * point[1], 1e-5)), (4, problem.model.rate, 5e-4)):
        if not factor.is_random:
            found[place], errors[place] = _bumped(problem, quote, place - 2, size, found[0])
    warnings += valuation.warnings
    if not surface.resolves(*point):
        warnings.append(
            f"a fund of {point[0]:g} is below the engine's grid: its value is extrapolated, and its gamma is 0"
        )
    key_rates, key_errors = _key_rates(problem, engine, quote)
    if valuation.errors is None:
        try:
            smooth = in_continuous_time(problem, REFERENCE_TOLERANCE)
            truth = _at_state(smooth, build_engine(smooth), quote, silent, [])
            errors = np.abs(found - truth.greeks) + truth.errors
            key_errors = np.abs(key_rates - truth.key_rates) + truth.key_rate_errors
        except InputError:
            errors[:] = np.nan
            warnings.append(NOT_MEASURED.replace("time_step_error", "each error"))
    return _Figures(found, float(surface.at(*point, side="left").delta), errors, key_rates, key_errors)


def _bumped(problem: Problem, quote: Quote, which: int, size: float, centre: float) -> tuple[float, float]:
    """The derivative in coordinate `which` of (fund, variance, rate) by two steps up, and its error."""
    values = [centre]
    for steps in (1, 2):
        point = [problem.contract.fund, problem.model.variance.start, problem.model.rate.start]
        point[which] += steps * size
        values.append(build_engine(problem.restarted(0, *point)).value(quote.surrender, quote.premium).net_value)
    near, far = (values[1] - values[0]) / size, (values[2] - values[0]) / (2 * size)
    return 2 * near - far, abs(near - far)


def _key_rates(problem: Problem, engine: Engine, quote: Quote) -> tuple[Floats, Floats]:
    """Tents in maturity that add up to a parallel shift, priced on the coarser engine; and a smooth engine's errors."""
    contract = problem.contract
    keys = KEY_MATURITIES[: 1 + int(np.searchsorted(KEY_MATURITIES, contract.times[-1] - 1e-9))]
    shifts = [np.interp(contract.times, keys, tent) for tent in np.eye(len(keys))]
    # Pruning noise would swamp a move of one basis point.
    up, down = (1, 0) if engine.is_smooth else (10, -10)
    moves = [up * shift for shift in shifts] + [down * shift for shift in shifts[: len(shifts) if down else 1]]

    def on(cheaper: Callable[[Engine], Engine]) -> Floats:
        def value(index: int) -> float:
            discount: Floats = contract.discount * np.exp(-BASIS_POINT * moves[index] * contract.times)
            moved = replace(problem, contract=replace(contract, discount=discount), sized_for=problem)
            return cheaper(build_engine(moved)).value(quote.surrender, quote.premium).net_value

        values = np.array(in_parallel(value, len(moves)))
        return (values[: len(keys)] - values[len(keys) :]) / (up - down)

    found = on(lambda each: each.coarser())
    if not engine.is_smooth:
        return found, np.full_like(found, np.nan)
    # One tent's change of grid can be small by chance, so each has a share of the others' too.
    changes = np.abs(found - on(lambda each: each.rough() or each))
    return found, changes + changes.mean()


def _before_decision(
    problem: Problem, state: Moment, quote: Quote, net: _Figures, holder: _Figures
) -> tuple[_Figures, bool]:
    """From the figures just after a date, those of a survivor before its lapses; and whether surrender is best."""
    events = _survivors_events(problem.decided(quote.surrender, quote.premium), state)

    def through(events: list[Event], side: Side, moved_by: Floats | float = 0.0) -> list[AtFund]:
        """The holder's value and the expenses."""
        own = holder.jet(side, moved_by)
        spent = Jet(*np.subtract(net.jet(side, moved_by), own))._replace(exposure=1.0)
        after = Value(Workings(Pointwise(side), lambda same: same), None, (lambda fund: own, lambda fund: spent))
        return [stream for stream in step_back(events, after).functions if stream]

    def before(side: Side, moved_by: Floats | float = 0.0) -> Floats:
        jets = [stream(state.fund) for stream in through(events, side, moved_by)]
        return np.array([*jets, Jet(0.0)][:2])

    right = before("right")
    greeks, (own_exposure, spent_exposure) = right.sum(axis=0)[: len(NAMES)], right[:, -1]
    # Each error is passed through the events by itself. Near the boundary it may change the decision, and that shows.
    errors = sum(np.abs(before("right", moved).sum(axis=0)[: len(NAMES)] - greeks) for moved in np.diag(net.errors))
    key_rates = own_exposure * holder.key_rates + spent_exposure * (net.key_rates - holder.key_rates)
    surrenders = False
    for place, choice in enumerate(events):
        if isinstance(choice, Choose) and (choice.for_fund or choice.for_floor):
            fund = Accounts(State(np.array(state.fund), np.array(1.0))).through(events[:place]).fund
            staying = through(events[place + 1 :], "right")[0](float(fund)).value
            surrenders = bool(staying < max(choice.bar.fraction * float(fund), choice.bar.floor))
    key_errors = abs(own_exposure - spent_exposure) * holder.key_rate_errors + abs(spent_exposure) * net.key_rate_errors
    found = _Figures(greeks, float(before("left")[:, 1].sum()), np.asarray(errors), key_rates + 0.0, key_errors)
    return found, surrenders
