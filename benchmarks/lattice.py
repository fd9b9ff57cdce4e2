"""One NS recursion of the singular-point engine: tuned beside plain, and its growth with steps, term and threads."""

from measure import BASELINE, timed

import spcli
from spcli.engines.singular_point.engine import SingularPointEngine
from spcli.problem import resolve
from spcli.support.machine import available_cores, using_threads


def recursion(label: str, changes: dict[str, object], staged: bool = True, repeats: int = 3) -> float:
    problem = resolve(spcli.load(BASELINE, changes))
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
    spcli.price(spcli.load(BASELINE, {"contract.term": 2}))
    uniform = {"numerics.pruning": "uniform"}
    tuned = recursion("tuned: staged merge, weighted", {})
    recursion("staged merge, uniform", uniform)
    plain = recursion("plain: 27-way merge, uniform", uniform, staged=False)
    print(f"tuned is {plain / tuned:.1f} times as fast as plain\n")
    for steps in (6, 12, 48):
        recursion(f"{steps} steps a year", {"numerics.steps_per_year": steps}, repeats=2)
    for term in (10, 40):
        recursion(f"term {term}", {"contract.term": term}, repeats=2)
    for threads in sorted({1, 2, available_cores()}):
        with using_threads(threads):
            recursion(f"threads: {threads}", {}, repeats=2)


if __name__ == "__main__":
    main()
