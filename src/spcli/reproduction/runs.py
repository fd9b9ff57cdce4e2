"""The computations behind the paper's cells: ordinary prices and studies of the baseline with keys changed."""

import base64
import io
import json
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from spcli.contract.events import Deaths
from spcli.engines.selection import build_engine
from spcli.engines.singular_point.engine import SingularPointEngine
from spcli.engines.singular_point.stepping import ChainStepper
from spcli.engines.singular_point.surface import LatticeSurface
from spcli.pricing.quoting import solve
from spcli.problem import Problem, resolve
from spcli.scenario.fields import SURRENDER_TYPES, Surrender
from spcli.scenario.schema import Scenario
from spcli.studies.states import middle_year
from spcli.support.tables import to_rows

# The funds of Tables 4 and 9, in first contributions.
TABLE4_FUNDS = np.array([5.0, 10.0, 15.0, 20.0])
TABLE9_FUND = 10.0
LOCAL_TOLERANCES = (1e-3, 1e-4, 1e-5)


@dataclass(frozen=True)
class Run:
    """Runs that differ only in their surrender types are done once, for all of them."""

    study: Callable[[Scenario], Any]
    changes: tuple[tuple[str, Any], ...]
    kinds: tuple[Surrender, ...] = ("NS",)
    cost: float = field(default=1.0, compare=False)
    """Roughly, in seconds of one core."""

    def scenario(self, base: Scenario) -> Scenario:
        return base.updated({**dict(self.changes), "contract.surrender": self.kinds})

    def identity(self, base: Scenario) -> tuple[object, str]:
        """Runs are the same if they lead to the same scenario, however their changes were put."""
        return self.study, json.dumps(replace(self, kinds=("NS",)).scenario(base).to_dict())


def perform(study: Callable[[Scenario], Any], tables: Mapping[str, Any]) -> bytes:
    started = time.perf_counter()
    result = study(Scenario.from_dict(tables))
    return json.dumps({"result": result, "seconds": time.perf_counter() - started}).encode()


def premiums(scenario: Scenario) -> dict[str, Any]:
    """Each surrender type's quote and the work that it took, and the chance of surviving the term."""
    problem = resolve(scenario)
    result, by_kind = solve(problem, scenario.contract.surrender), dict[str, Any]()
    for quote in result.quotes:
        own = [row for row in result.recursions if row["surrender"] == quote.surrender]
        by_kind[quote.surrender] = asdict(quote) | {
            "max_knots": max((row["max_knots"] for row in own if row["stage"] == "full"), default=None),
            "wall_seconds": sum(row["wall_seconds"] for row in own),
        }
    return by_kind | {"survival": float(np.prod(1 - problem.contract.only(Deaths).share))}


def _at_middle_year(scenario: Scenario, dates_per_year: int = 1) -> tuple[Problem, tuple[Any, float, float]]:
    problem = resolve(scenario, dates_per_year=dates_per_year)
    funds = TABLE4_FUNDS * scenario.contract.first_contribution
    state = problem.model.variance.start, problem.model.rate.start
    date = problem.contract.date_at(middle_year(problem.contract)) or 0
    return replace(problem.restarted(date, funds[1], *state), other_funds=tuple(funds)), (funds, *state)


def later_deltas(scenario: Scenario) -> list[float]:
    problem, points = _at_middle_year(scenario)
    return build_engine(problem).value("NS", 0.0, [0]).surfaces[0].at(*points).delta.tolist()


def local_pruning(scenario: Scenario) -> list[dict[str, float]]:
    """The last step to year 10, taken again from the same children at each tolerance and with almost none."""
    problem, points = _at_middle_year(scenario, scenario.numerics.steps_per_year)
    engine = SingularPointEngine(problem)
    surfaces = engine.value("NS", 0.0, [0, 1]).surfaces
    start, children = surfaces[0], surfaces[1]
    assert isinstance(start, LatticeSurface) and isinstance(children, LatticeSurface)

    def pruned(eps_abs: float) -> LatticeSurface:
        numerics = problem.numerics.model_copy(update={"eps_abs": eps_abs, "eps_rel": 0.0})
        (run,) = ChainStepper(replace(problem, numerics=numerics), engine.chain, staged=False).runs(
            children.layer, 1, 0
        )
        return replace(start, layer=run.layer)

    source = pruned(1e-10).at(*points)
    return [
        {
            "value error": float(np.abs(surface.at(*points).value - source.value).max()),
            "Delta error": float(np.abs(surface.at(*points).delta - source.delta).max()),
            "knots": int(surface.layer.counts[engine.chain.root]),
        }
        for surface in map(pruned, LOCAL_TOLERANCES)
    ]


def validation(scenario: Scenario) -> dict[str, Any]:
    from spcli.studies.validation import validate

    return {f"{row['surrender']} {row['check']}": row for row in to_rows(validate(scenario).columns())}


def surrender_study(scenario: Scenario) -> dict[str, Any]:
    from spcli.studies.surrender import surrender

    result = surrender(scenario)
    drawn = zip(("figure3", "figure4"), result.plots().values(), strict=False)
    outcomes = {row["surrender"]: row for row in to_rows(result.outcome_columns)}
    return outcomes | {name: encoded(figure) for name, figure in drawn}


def hedging(scenario: Scenario) -> dict[str, Any]:
    from spcli.studies.hedging import hedge

    if scenario.hedge.fund is None:
        scenario = scenario.updated({"hedge.fund": TABLE9_FUND * scenario.contract.first_contribution})
    return {row["strategy"]: row for row in to_rows(hedge(scenario).columns)}


def encoded(figure: Any) -> dict[str, str]:
    """A figure in both formats, as text that JSON and HTML can carry."""
    from spcli.support.figures import save_figure

    files = {}
    for extension in ("png", "svg"):
        save_figure(figure, stream := io.BytesIO(), extension)
        files[extension] = base64.b64encode(stream.getvalue()).decode()
    return files


def priced(changes: Mapping[str, Any], every_type: bool = False, cost: float = 2.0) -> Run:
    kinds: tuple[Surrender, ...] = SURRENDER_TYPES if every_type else ("NS",)
    return Run(premiums, tuple(sorted(changes.items())), kinds, cost * (7 if every_type else 1))
