"""How each cell of the paper is computed, and how closely it should match. Nothing here knows a published figure."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spcli.reproduction import runs
from spcli.reproduction.runs import Run, priced
from spcli.scenario.fields import SURRENDER_TYPES
from spcli.studies.hedging import STRATEGIES

PREMIUM_TOLERANCE = 1.5e-3
DELTA_TOLERANCE = 1.5e-4
SLOPE_TOLERANCE = 5e-3
STEPS = (4, 8, 16, 24, 32)
METHODS = ("binomial", "richardson", "trinomial")
# The paper states only the last range. The other two are inferred from its slopes.
CORRELATIONS = {
    "equity_variance": (-0.9, -0.8, -0.7, -0.6, -0.5, -0.4, -0.3),
    "equity_rate": (-0.4, -0.3, -0.2, -0.1, 0.0, 0.1, 0.2),
    "variance_rate": (-0.13, -0.05, 0.02, 0.11, 0.2),
}

_PARTITION = "depends on where an implementation puts its knots"
_ONE_DRAW = "the paper measures from one Monte Carlo draw; this is from the spectral engine's value"
_LSMC = "a lower estimate that depends on the regression, which the paper does not give in full; ours loses less"
_MACHINE = "depends on the machine: the paper used twelve threads, and these runs one or two"
_SUPPLEMENT = "the paper's drift, state and instruments are in its unavailable supplement; these use our own"
_LOOSE_PRUNING = "at this tolerance the pruning error, which depends on the partition, is more than a check allows"

CONTINUOUS = priced({"numerics.engine": "spectral"}, cost=0.2)
SIMULATED = Run(runs.validation, (), SURRENDER_TYPES, 150)
SURRENDERED = Run(runs.surrender_study, (("validation.paths", 1_000_000),), SURRENDER_TYPES[1:], 70)


@dataclass(frozen=True)
class PaperCell:
    panel: str
    row: str
    column: str
    needs: tuple[Run, ...]
    value: Callable[..., float]
    """Takes the results of `needs`, in order."""
    tolerance: float | None = None
    standard_error: Callable[..., float] | None = None
    """For a simulated figure, which is judged by the joint sampling error."""
    reason: str | None = None
    """Why the cell is only shown."""
    quote: tuple[tuple[Run, ...], str, str] | None = None
    """The runs, surrender type and name of a price's figure. The paper prints some of these in several tables."""


def lattices(method: str, steps: int, every_type: bool = False) -> tuple[Run, ...]:
    """One run, or Richardson's fine and coarse pair."""
    lattice = "trinomial" if method == "trinomial" else "binomial"
    cost = 2.0 if lattice == "trinomial" else 1.0
    return tuple(
        priced({"numerics.lattice": lattice, "numerics.steps_per_year": count}, every_type, cost * (count / 24) ** 2)
        for count in ((steps, steps // 2) if method == "richardson" else (steps,))
    )


def combined(kind: str, name: str, *results: Any) -> float:
    return _extrapolated([result[kind][name] for result in results])


def _extrapolated(values: list[Any]) -> Any:
    return values[0] if len(values) == 1 else 2 * values[0] - values[1]


def seconds(*results: Any) -> float:
    return sum(result["NS"]["wall_seconds"] for result in results)


def distance(name: str, truth: Any, *results: Any) -> float:
    return abs(combined("NS", name, *results) - truth["NS"][name])


def _picked(*path: Any, times: float = 1.0) -> Callable[[Any], float]:
    def pick(result: Any) -> float:
        for key in path:
            result = result[key]
        return times * result

    return pick


def _quoted(panel: str, row: str, column: str, needs: tuple[Run, ...], kind: str, name: str = "premium") -> PaperCell:
    """Richardson's values get twice the tolerance, as they double the finer run's error."""
    tolerance = (DELTA_TOLERANCE if name == "delta" else PREMIUM_TOLERANCE) * len(needs)
    return PaperCell(panel, row, column, needs, partial(combined, kind, name), tolerance, quote=(needs, kind, name))


def _benchmark(column: str, check: str) -> PaperCell:
    error = _picked(check, "standard_error")
    return PaperCell("Benchmark", "Monte Carlo", column, (SIMULATED,), _picked(check, "estimate"), standard_error=error)


def table2() -> Iterator[PaperCell]:
    for steps in STEPS:
        for method in METHODS:
            yield _quoted("", f"{steps} steps", method, lattices(method, steps), "NS")
    yield _benchmark("premium", "NS monte-carlo")
    for method in METHODS[1:]:
        row, needs = f"{method}, 32 steps", lattices(method, 32)
        yield PaperCell("Cost", row, "error", (CONTINUOUS, *needs), partial(distance, "premium"), reason=_ONE_DRAW)
        yield PaperCell("Cost", row, "seconds", needs, seconds, reason=_MACHINE)


def table3() -> Iterator[PaperCell]:
    blocks = {"eps_abs": (3e-4, 1e-4, 3e-5, 1e-5), "eps_rel": (3e-6, 1e-6, 3e-7, 1e-7)}
    usual = {"eps_abs": 1e-4, "eps_rel": 1e-6}

    def run(lattice: str, tolerances: dict[str, float]) -> Run:
        settings = {"lattice": lattice, "pruning": "uniform", **tolerances}
        return priced({f"numerics.{key}": value for key, value in settings.items()}, cost=7)

    def at_typical_fund(tolerances: dict[str, float]) -> float:
        return tolerances["eps_abs"] + 1000 * tolerances["eps_rel"]

    def premium(panel: str, row: str, own: Run, tolerances: dict[str, float]) -> PaperCell:
        """Tighter pruning tightens the check. Looser pruning never loosens it."""
        cell = _quoted(panel, row, "premium", (own,), "NS")
        if tolerances["eps_rel"] > usual["eps_rel"]:
            return replace(cell, tolerance=None, reason=_LOOSE_PRUNING)
        if panel == "B" and tolerances == usual:
            # The paper always prunes uniformly, so this is its baseline's premium again.
            return replace(cell, quote=((priced({}),), "NS", "premium"))
        share = min(1.0, at_typical_fund(tolerances) / at_typical_fund(usual))
        return replace(cell, tolerance=share * PREMIUM_TOLERANCE)

    for panel, lattice in (("A", "binomial"), ("B", "trinomial")):
        for key, values in blocks.items():
            tightest = run(lattice, usual | {key: values[-1]})
            for value in values:
                row, own = f"{key} {value:.0e}", run(lattice, usual | {key: value})
                yield premium(panel, row, own, usual | {key: value})
                yield PaperCell(
                    panel, row, "from tightest", (tightest, own), partial(distance, "premium"), reason=_PARTITION
                )
                yield PaperCell(panel, row, "knots", (own,), _picked("NS", "max_knots"), reason=_PARTITION)


def table4() -> Iterator[PaperCell]:
    local = Run(runs.local_pruning, (("numerics.pruning", "uniform"),), cost=3)
    for place, tolerance in enumerate(runs.LOCAL_TOLERANCES):
        for column in ("value error", "Delta error", "knots"):
            yield PaperCell(
                "A", f"eps_abs {tolerance:.0e}", column, (local,), _picked(place, column), reason=_PARTITION
            )

    def worst(truth: list[float], *results: list[float]) -> float:
        return float(np.abs(_extrapolated([np.array(result) for result in results]) - truth).max())

    for steps in STEPS:
        for method in METHODS:
            later = tuple(replace(run, study=runs.later_deltas) for run in (CONTINUOUS, *lattices(method, steps)))
            yield PaperCell("B", f"{steps} steps", method, later, worst, reason=_ONE_DRAW)
    for steps in STEPS:
        for method in METHODS:
            row, needs = f"{steps} steps", lattices(method, steps)
            yield _quoted("C", row, method, needs, "NS", "delta")
            yield PaperCell(
                "C", row, f"{method} error", (CONTINUOUS, *needs), partial(distance, "delta"), reason=_ONE_DRAW
            )
    yield _benchmark("Delta", "NS delta")


def table5() -> Iterator[PaperCell]:
    grids = {
        f"{method}, {steps} steps": lattices(method, steps, True)
        for method, steps in (("richardson", 32), ("trinomial", 24), ("trinomial", 32))
    }
    for row, needs in grids.items():
        yield from (_quoted("A", row, kind, needs, kind) for kind in SURRENDER_TYPES)
    for row, needs in grids.items():
        yield from (
            _quoted("A", f"{row}: option", kind, needs, kind, "surrender_option") for kind in SURRENDER_TYPES[1:]
        )

    def shortfall(check: str, result: Any) -> float:
        return result[check]["engine_value"] - result[check]["estimate"]

    for kind in SURRENDER_TYPES[1:]:
        for column, name in (("LSMC", "estimate"), ("95% from", "lower_95"), ("95% to", "upper_95")):
            yield PaperCell("B", kind, column, (SIMULATED,), _picked(f"{kind} lsmc", name), reason=_LSMC)
        yield _quoted("B", kind, "lattice", lattices("trinomial", 24, True), kind)
        yield PaperCell("B", kind, "lattice less LSMC", (SIMULATED,), partial(shortfall, f"{kind} lsmc"), reason=_LSMC)
    yield _benchmark("NS", "NS monte-carlo")


def table6() -> Iterator[PaperCell]:
    cases = {f"Issue age {age}": priced({"contract.issue_age": age}, True) for age in (40, 50, 60)}
    cases["No mortality"] = priced({"mortality.table": "none"}, True)
    for row, run in cases.items():
        yield PaperCell("A", row, "survival %", (run,), _picked("survival", times=100), 5e-5)
        yield from (_quoted("A", row, kind, (run,), kind) for kind in SURRENDER_TYPES)
    for row, run in cases.items():
        yield from (_quoted("B", row, kind, (run,), kind, "surrender_option") for kind in SURRENDER_TYPES[1:])


def table7() -> Iterator[PaperCell]:
    for kind in SURRENDER_TYPES[1:]:
        for outcome in ("surrender", "death", "maturity"):
            yield PaperCell("", kind, f"{outcome} %", (SURRENDERED,), _picked(kind, f"p_{outcome}", times=100), 0.3)
        yield PaperCell("", kind, "mean surrender year", (SURRENDERED,), _picked(kind, "mean_surrender_year"), 0.1)


def table8() -> Iterator[PaperCell]:
    constant, forwards = {"model.variance.sigma": 0.0}, {"model.rate": None}
    models = {
        "Black-Scholes": priced(constant | forwards, True, 0.01),
        "Heston": priced(forwards, True, 0.1),
        "Black-Scholes-CIR++": priced(constant, True, 0.1),
        "Heston-CIR++": priced({}, True),
    }
    for row, run in models.items():
        yield from (_quoted("", row, kind, (run,), kind) for kind in SURRENDER_TYPES)


def table9() -> Iterator[PaperCell]:
    hedged = Run(runs.hedging, (), cost=6)
    for strategy in STRATEGIES:
        for column in ("rmse", "left_tail_mean"):
            yield PaperCell("", strategy, column, (hedged,), _picked(strategy, column), reason=_SUPPLEMENT)


def correlation_runs(name: str) -> tuple[Run, ...]:
    return tuple(priced({f"model.correlation.{name}": value}) for value in CORRELATIONS[name])


def figure2() -> Iterator[PaperCell]:
    def slope(name: str, *results: Any) -> float:
        return float(np.polyfit(CORRELATIONS[name], [result["NS"]["premium"] for result in results], 1)[0])

    for name in CORRELATIONS:
        yield PaperCell("", name, "slope", correlation_runs(name), partial(slope, name), SLOPE_TOLERANCE)
    yield _quoted("Benchmark", "baseline", "NS", (priced({}),), "NS")


TABLES = {table.__name__: table for table in (table2, table3, table4, table5, table6, table7, table8, table9, figure2)}
