"""Is the lattice's `time_step_error` honest, and cheap? Each is compared with a tight run of the spectral engine."""

import argparse
import json
import time
from typing import NamedTuple

import numpy as np
from measure import BASELINE, ROOT
from random_scenarios import any_scenario

import spcli
from spcli.engines.singular_point.engine import forget_chains
from spcli.engines.spectral.evolution import forget_operators
from spcli.pricing import PriceResult, solve, with_time_step_errors
from spcli.problem import resolve
from spcli.scenario.schema import Scenario
from spcli.support.machine import using_threads

REFERENCE = {"numerics.engine": "spectral", "numerics.tolerance": 3e-4}


class Comparison(NamedTuple):
    distance: float
    """The largest real one, per 100 of contribution."""
    miss: float
    """The worst type's miss, as a share of the 10% plus 1e-3 allowed; infinite if there is no figure."""
    added: float
    """The share of the lattice's own time."""
    seconds: float


def answers(result: PriceResult, given: bool) -> np.ndarray:
    return np.array([quote.net_value if given else quote.premium for quote in result.quotes])


def compare(scenario: Scenario) -> Comparison:
    """In processor time, from cold caches."""
    scenario = scenario.updated({"numerics.engine": "singular-point"})
    problem, terms = resolve(scenario), scenario.contract
    forget_chains()
    forget_operators()
    started = time.process_time()
    result = solve(problem, terms.surrender, terms.premium)
    solved = time.process_time()
    result = with_time_step_errors(problem, result)
    added = (time.process_time() - solved) / (solved - started)
    given, scale = terms.premium is not None, problem.contract.scale
    real = (answers(result, given) - answers(spcli.price(scenario.updated(REFERENCE)), given)) / scale
    stated = np.array([np.inf if q.time_step_error is None else q.time_step_error for q in result.quotes]) / scale
    return Comparison(abs(real).max(), max(abs(stated - real) / (0.1 * abs(real) + 1e-3)), added, solved - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=5000, help="seeds below 5000 were open to tuning")
    parser.add_argument("--seeds-only", action="store_true", help="leave out the baseline and the reference cases")
    options = parser.parse_args()
    named = {"baseline": spcli.load(BASELINE)}
    for file in ("cases.json", "fitted.json"):
        cases = json.loads((ROOT / "tests" / "reference" / file).read_text())
        named |= {case["name"]: Scenario.from_dict(case["scenario"]) for case in cases}
    seeded = {
        f"seed {seed}": any_scenario(seed) for seed in range(options.first_seed, options.first_seed + options.count)
    }
    rows = []
    with using_threads(1):
        spcli.price(spcli.load(BASELINE, {"contract.term": 2}))
        for name, scenario in (seeded if options.seeds_only else named | seeded).items():
            rows.append(row := compare(scenario))
            print(
                f"{name:<20} distance {row.distance:.1e}, {row.miss:4.0%} of the miss allowed, "
                f"adds {row.added:4.0%} to {row.seconds:5.2f} s",
                flush=True,
            )
    _, miss, added, seconds = np.array(rows).T
    print(f"within 10% plus 1e-3: {np.sum(miss <= 1)} of {len(rows)}; adding at most a fifth: {np.sum(added <= 0.2)}")
    print(f"added to all the runs together: {added @ seconds / seconds.sum():.0%}")


if __name__ == "__main__":
    main()
