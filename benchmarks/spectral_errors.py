"""Is the spectral engine's error estimate honest? Seeded random scenarios, each against much finer grids."""

import argparse
import time
from typing import NamedTuple

import numpy as np
from random_scenarios import any_scenario, fitted_scenario

from spcli.engines.spectral.costs import seconds_for
from spcli.engines.spectral.engine import SpectralEngine
from spcli.engines.spectral.layout import Layouts, Levels
from spcli.pricing import solve
from spcli.problem import Problem, resolve
from spcli.scenario.fields import Surrender
from spcli.scenario.schema import Scenario
from spcli.support.machine import using_threads

FAMILIES = {"any": any_scenario, "fitted": fitted_scenario}
# The reference keeps about a third of the result's error for each level that it goes beyond it.
KEPT_SHARE = 1 / 3
WHOLE_GRID_SECONDS = 8.0


class Comparison(NamedTuple):
    """Errors are per 100 of contribution: on the fair premium, or on the net value of a policy in force."""

    actual: float
    estimate: float
    warned: bool
    seconds: float
    """Of processor time, on one thread."""


def compare(scenario: Scenario, beyond: int = 1) -> Comparison:
    """The result stands for the grid one level above its base. The reference goes `beyond` that."""
    started, (kind,) = time.process_time(), scenario.contract.surrender
    with using_threads(1):
        problem = resolve(scenario)
        result = solve(problem, [kind], scenario.contract.premium)
        seconds, quote = time.process_time() - started, result[kind]
        # With no date to choose on, the type's own recursion is NS's.
        used = max(reversed(result.recursions), key=lambda row: (row["surrender"] == kind, row["stage"] == "full"))
        levels = Levels(*(used[f"{direction}_level"] + 1 + beyond for direction in Levels._fields))
        reference = _reference(problem, kind, quote.premium, levels, 1 + beyond)
    actual = abs(reference - quote.net_value) / (1 - KEPT_SHARE**beyond)
    scale = problem.contract.scale
    return Comparison(actual / (quote.premium_slope or 1) / scale, quote.error / scale, bool(result.warnings), seconds)


def _reference(problem: Problem, kind: Surrender, premium: float, levels: Levels, raised_by: int) -> float:
    """One whole grid. Where that would take minutes, the base plus what each direction changes alone."""

    def value(levels: Levels) -> float:
        return SpectralEngine(problem, levels).value(kind, premium).net_value

    if seconds_for(Layouts(problem, kind).at(levels), problem.contract) <= WHOLE_GRID_SECONDS:
        return value(levels)
    base = Levels(levels.fund - raised_by, levels.variance - raised_by, min(levels.rate - raised_by, 0))
    return sum(value(base._replace(**{name: level})) for name, level in levels._asdict().items()) - 2 * value(base)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--family", choices=FAMILIES, default="any")
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 5000 were open to tuning")
    parser.add_argument("--beyond", type=int, default=1, help="levels from the result to the reference")
    options = parser.parse_args()
    rows = []
    for seed in range(options.first_seed, options.first_seed + options.count):
        rows.append(row := compare(FAMILIES[options.family](seed), options.beyond))
        figures = f"error {row.actual:.1e}, estimate {row.estimate:.1e}, {row.seconds:5.2f} s"
        print(f"seed {seed:3}: {figures}", "warned" * row.warned, flush=True)
    actual, estimate, warned, seconds = np.array(rows).T
    print(f"within the estimate: {np.sum(actual <= estimate)} of {len(rows)}; twice: {np.sum(actual <= 2 * estimate)}")
    print(f"five times off without a warning: {np.sum((actual > 5 * estimate) & (warned == 0))}")
    print(f"tolerance not met, with a warning: {warned.sum():.0f}")
    print(f"error / estimate: median {np.median(actual / estimate):.2f}, largest {max(actual / estimate):.2f}")
    print(f"seconds a scenario on one core: median {np.median(seconds):.2f}, largest {seconds.max():.1f}")


if __name__ == "__main__":
    main()
