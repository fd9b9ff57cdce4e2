"""Fair premiums, or values at a given premium, over any engine."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spcli.engines.base import Engine, Valuation
from spcli.engines.selection import build_engine, extrapolation_pair
from spcli.errors import InputError, blaming
from spcli.market.loading import Market, load_market
from spcli.problem import Problem, resolve
from spcli.scenario.contract import ContractTerms
from spcli.scenario.fields import SURRENDER_TYPES, Surrender
from spcli.scenario.schema import Scenario
from spcli.support.arrays import Floats
from spcli.support.machine import using_threads
from spcli.support.progress import Progress, silent
from spcli.support.roots import Root, find_premium
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Quote:
    """One surrender type. With a premium given, `surrender_option` and the error are on the net value."""

    surrender: Surrender
    premium: float
    surrender_option: float
    net_value: float
    delta: float
    pruning_bound: float | None = None
    """Singular-point engine: a rigorous bound on the pruning error. It does not cover the time step."""
    error_estimate: float | None = None
    """Spectral engine: an estimate of the whole numerical error."""
    premium_slope: float | None = None
    """How much net value one more unit of premium takes away; found only when solving."""

    @property
    def error(self) -> float:
        return self.pruning_bound or self.error_estimate or 0.0


@dataclass(frozen=True)
class PriceResult:
    """`result["MX"]` is a Quote; `premiums`, `diagnostics` and `steps` are the tables as DataFrames."""

    quotes: tuple[Quote, ...]
    recursions: tuple[Mapping[str, Any], ...] = field(repr=False)
    by_step: tuple[Mapping[str, Floats], ...] = field(repr=False)
    warnings: tuple[str, ...] = ()

    def __getitem__(self, surrender: str) -> Quote:
        return {str(quote.surrender): quote for quote in self.quotes}[surrender]

    @property
    def premiums(self) -> "pd.DataFrame":
        return to_frame(self.tables()["premiums"])

    @property
    def diagnostics(self) -> "pd.DataFrame":
        return to_frame(self.tables()["diagnostics"])

    @property
    def steps(self) -> "pd.DataFrame":
        return to_frame(self.tables()["steps"])

    def tables(self) -> dict[str, Columns]:
        """The columns of each output file, by its stem."""
        quotes = [{name: value for name, value in asdict(quote).items() if value is not None} for quote in self.quotes]
        numbered = [{"recursion": number, **row} for number, row in enumerate(self.recursions)]
        sizes = [len(steps.get("time", ())) for steps in self.by_step]
        steps = {"recursion": np.repeat(np.arange(len(sizes)), sizes)}
        steps |= {name: np.concatenate([part[name] for part in self.by_step]) for name in self.by_step[0]}
        return {"premiums": from_rows(quotes), "diagnostics": from_rows(numbered), "steps": steps}


def price(
    scenario: Scenario,
    *,
    threads: int | None = None,
    progress: Progress = silent,
    market: Market | None = None,
) -> PriceResult:
    """The fair premium of each surrender type, or the net value if the scenario states a premium."""
    market = market or load_market(scenario)
    with using_threads(threads), blaming(scenario.source):
        result = solve(resolve(scenario, market), scenario.contract.surrender, scenario.contract.premium, progress)
    return replace(result, warnings=(*market.notes, *result.warnings))


def solve(
    problem: Problem,
    kinds: Sequence[Surrender],
    premium: float | None = None,
    progress: Progress = silent,
    near: Iterable[Quote] = (),
    engine: Engine | None = None,
) -> PriceResult:
    """Price a resolved problem. `near` holds a similar problem's quotes, to start the search from.

    A caller that goes on to use the problem's `engine` passes it, and keeps what it has learnt.
    """
    if pair := extrapolation_pair(problem):
        fine, coarse = (solve(side, kinds, premium, progress, near) for side in pair)
        return PriceResult(
            tuple(map(_extrapolated, fine.quotes, coarse.quotes)),
            fine.recursions + coarse.recursions,
            fine.by_step + coarse.by_step,
            fine.warnings,
        )
    solver = _Solver(problem, engine or build_engine(problem), progress, {quote.surrender: quote for quote in near})
    quotes = solver.fair(kinds) if premium is None else solver.at_premium(kinds, premium)
    return PriceResult(quotes, tuple(solver.recursions), tuple(solver.by_step), tuple(solver.warnings))


def premiums_of(
    problem: Problem, terms: ContractTerms, progress: Progress, engine: Engine | None = None
) -> tuple[tuple[Quote, ...], list[str]]:
    """The premium at which to study each surrender type, stated or else fair, and any warnings."""
    if terms.premium is not None:
        return tuple(Quote(kind, terms.premium, 0.0, 0.0, 0.0) for kind in terms.surrender), []
    result = solve(problem, terms.surrender, None, progress, engine=engine)
    return result.quotes, list(result.warnings)


def _extrapolated(fine: Quote, coarse: Quote) -> Quote:
    return replace(
        fine,
        premium=2 * fine.premium - coarse.premium,
        surrender_option=2 * fine.surrender_option - coarse.surrender_option,
        net_value=2 * fine.net_value - coarse.net_value,
        delta=2 * fine.delta - coarse.delta,
        pruning_bound=2 * fine.error + coarse.error,
    )


class _Solver:
    def __init__(self, problem: Problem, engine: Engine, progress: Progress, near: Mapping[Surrender, Quote]) -> None:
        self._contract, self._progress, self._near = problem.contract, progress, near
        self._engine = engine
        self.recursions: list[dict[str, Any]] = []
        self.by_step: list[Mapping[str, Floats]] = []
        self.warnings: dict[str, None] = {}

    def at_premium(self, kinds: Sequence[Surrender], premium: float) -> tuple[Quote, ...]:
        wanted: tuple[Surrender, ...] = ("NS", *kinds)
        values = {kind: self._value(self._engine, kind, premium) for kind in dict.fromkeys(wanted)}
        return tuple(
            self._quote(kind, premium, value.net_value - values["NS"].net_value, value.net_value, value, value.error)
            for kind, value in ((kind, values[kind]) for kind in kinds)
        )

    def fair(self, kinds: Sequence[Surrender]) -> tuple[Quote, ...]:
        """NS is affine in the premium, so one recursion solves it.

        The others start from NS plus a rough engine's surrender option, with its slope. That leaves about
        two full recursions each.
        """
        annuity = self._contract.annuity
        plain, value = self._no_surrender(self._engine)
        quotes = {
            "NS": replace(self._quote("NS", plain, 0.0, 0.0, value, value.error / annuity), premium_slope=annuity)
        }
        options = [kind for kind in SURRENDER_TYPES[1:] if kind in kinds]
        rough = self._engine.rough() if options else None
        rough_plain = self._no_surrender(rough)[0] if rough else plain
        for kind in options:
            option, slope = self._first_guess(kind, plain, quotes)
            if rough:
                root, _ = self._root(rough, kind, rough_plain + option, slope, slope_is_known=False)
                option, slope = root.premium - rough_plain, root.slope
            root, value = self._root(self._engine, kind, plain + option, slope, slope_is_known=rough is not None)
            if not root.converged:
                self.warnings[f"{kind}: the premium search stopped with a last step of {root.last_step:.1e}"] = None
            if self._engine.error_is_bound:
                # The only slope that is certain is that of the first premium, which nobody can avoid paying.
                error = (value.error + abs(value.net_value)) / self._contract.premium_weight[0]
            else:
                error = max(value.error / slope, abs(root.last_step))
            quote = self._quote(kind, root.premium, root.premium - plain, 0.0, value, error)
            quotes[kind] = replace(quote, premium_slope=root.slope)
        return tuple(quotes[kind] for kind in kinds)

    def _first_guess(self, kind: Surrender, plain: float, solved: Mapping[str, Quote]) -> tuple[float, float]:
        """The surrender option and the slope: a neighbour's, or for MX those of its two halves."""
        annuity = self._contract.annuity
        if near := self._near.get(kind):
            share = near.surrender_option / max(near.premium - near.surrender_option, 1e-300)
            return plain * share, near.premium_slope or annuity
        if kind == "MX" and "GB" in solved:
            return sum(quote.surrender_option for quote in solved.values()), solved["GB"].premium_slope or annuity
        return 0.0, annuity if kind == "FB" else 0.8 * annuity

    def _no_surrender(self, engine: Engine) -> tuple[float, Valuation]:
        trial = 100 * self._contract.scale
        value = self._value(engine, "NS", trial, self._contract.annuity)
        return trial + value.net_value / self._contract.annuity, value

    def _root(
        self, engine: Engine, kind: Surrender, guess: float, slope: float, slope_is_known: bool
    ) -> tuple[Root, Valuation]:
        tried = []

        def net_value(premium: float) -> float:
            tried.append(self._value(engine, kind, premium, slope))
            return tried[-1].net_value

        slopes = float(self._contract.premium_weight[0]), self._contract.annuity
        return find_premium(net_value, guess, slope, slopes, engine.premium_resolution, slope_is_known), tried[-1]

    def _quote(
        self, kind: Surrender, premium: float, option: float, net_value: float, value: Valuation, error: float
    ) -> Quote:
        quote = Quote(kind, float(premium), float(option), float(net_value), value.delta)
        if self._engine.error_is_bound:
            return replace(quote, pruning_bound=float(error))
        return replace(quote, error_estimate=float(error))

    def _value(self, engine: Engine, kind: Surrender, premium: float, slope: float = 1.0) -> Valuation:
        full, started = engine is self._engine, time.perf_counter()
        value = engine.value(kind, premium, progress=self._progress if full else silent, slope=slope)
        if not all(map(math.isfinite, (value.net_value, value.delta, value.error))):
            raise InputError("the value overflows; check that rates and volatilities are decimals")
        row: dict[str, Any] = {"surrender": kind, "stage": "full" if full else "rough", "premium": float(premium)}
        row |= {"net_value": float(value.net_value), **value.statistics}
        self.recursions.append({**row, "wall_seconds": time.perf_counter() - started})
        self.by_step.append(value.by_step)
        if full:
            self.warnings.update(dict.fromkeys(value.warnings))
        return value
