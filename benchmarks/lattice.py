"""The singular-point engine: the baseline's four premiums against the first release, then one NS recursion.

With --full, also the recursion's plainer variants, and its growth with steps, term and threads.
"""

import argparse
import json

from measure import BASELINE, script_result, timed

import spcli
from spcli.engines.singular_point.engine import SingularPointEngine, forget_chains
from spcli.problem import resolve
from spcli.support.machine import available_cores, using_threads

# Independently computed: the paper's chain with no pruning, and continuous time.
UNPRUNED = (111.6437, 111.8638, 117.4199, 118.0688)
CONTINUOUS = (111.6580, 111.8799, 117.4309, 118.0842)

# Each run has a process of its own, so that the chain's build is in its time. A small contract loads the kernels.
FOUR_PREMIUMS = """
import json, sys, time, spcli
file, changes, threads = sys.argv[1], json.loads(sys.argv[2]), int(sys.argv[3])
small = {"contract.term": 2, "model.variance.sigma": 0.2}
spcli.price(spcli.load(file, changes | small), threads=threads)
scenario, wall, processor = spcli.load(file, changes), time.perf_counter(), time.process_time()
quotes = spcli.price(scenario, threads=threads).quotes
seconds = time.process_time() - processor if threads == 1 else time.perf_counter() - wall
print(json.dumps([seconds, [quote.premium for quote in quotes], max(quote.pruning_bound for quote in quotes)]))
"""


def four_premiums(threads: int, repeats: int) -> None:
    runs = {
        "release": ({}, UNPRUNED),
        "default, with time_step_error": ({}, UNPRUNED),
        "certify = 0.01": ({"numerics.certify": 0.01}, UNPRUNED),
        "second-order": ({"numerics.lattice": "second-order", "numerics.steps_per_year": 12}, CONTINUOUS),
    }
    print(f"Four premiums on {threads} thread(s)")
    times = {}
    for label, (changes, truth) in runs.items():
        arguments = BASELINE, json.dumps(changes), threads
        times[label], premiums, bound = min(
            script_result(FOUR_PREMIUMS, *arguments, release=label == "release") for _ in range(repeats)
        )
        error = max(abs(found - exact) for found, exact in zip(premiums, truth, strict=True))
        print(
            f"{label:<34}{times[label]:6.2f} s  {times['release'] / times[label]:4.2f} times the release's speed  "
            f"{error:.1e} from {'the unpruned chain' if truth is UNPRUNED else 'continuous time'}  bound {bound:.2g}",
            flush=True,
        )


def recursion(label: str, changes: dict[str, object], staged: bool = True, repeats: int = 2) -> float:
    problem = resolve(spcli.load(BASELINE, changes))
    forget_chains()
    engine = SingularPointEngine(problem, staged)
    building, _ = timed(lambda: engine.chain)
    seconds, value = timed(lambda: engine.value("NS", 0.0), repeats)
    work = value.statistics
    print(
        f"{label:<34}{seconds:6.2f} s  (chain {building:.2f} s)  {work['max_nodes']:5} nodes  "
        f"{work['mean_knots']:5.1f} mean knots  premium {value.net_value / problem.contract.annuity:.5f}",
        flush=True,
    )
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--threads", type=int, default=available_cores(), help="1 counts processor time")
    options = parser.parse_args()
    four_premiums(options.threads, 3 if options.full else 1)

    print("\nOne NS recursion")
    with using_threads(options.threads):
        spcli.price(spcli.load(BASELINE, {"contract.term": 2}))
        tuned = recursion("tuned: staged merge, weighted", {})
        recursion("second-order", {"numerics.lattice": "second-order", "numerics.steps_per_year": 12})
        if not options.full:
            return
        uniform = {"numerics.pruning": "uniform"}
        recursion("staged merge, uniform", uniform)
        plain = recursion("plain: 27-way merge, uniform", uniform, staged=False)
        print(f"tuned is {plain / tuned:.1f} times as fast as plain\n")
        for steps in (6, 12, 48):
            recursion(f"{steps} steps a year", {"numerics.steps_per_year": steps})
        for term in (10, 40):
            recursion(f"term {term}", {"contract.term": term})
    for threads in sorted({1, 2, available_cores()}):
        with using_threads(threads):
            recursion(f"threads: {threads}", {})


if __name__ == "__main__":
    main()
