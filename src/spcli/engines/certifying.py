"""Tighten the lattice's pruning until its bound is the one that `numerics.certify` asks for."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from spcli.contract import UNIT
from spcli.problem import Problem

Outcome = TypeVar("Outcome")

# The bound is nearly in proportion to the tolerances; aim this far under the target, to need one more try only.
MARGIN = 0.8
# Below these the bound is mostly rounding, and a node has tens of thousands of pieces.
LEAST_EPS_ABS, LEAST_EPS_REL = 1e-8, 1e-10
MOST_TRIES = 4


def certified(
    problem: Problem, compute: Callable[[Problem], Outcome], bound_of: Callable[[Outcome], float]
) -> tuple[Outcome, tuple[str, ...]]:
    """The outcome and any warning. `bound_of` is per `UNIT`, and 0 if there is no bound."""
    target = problem.numerics.certify
    if target is None or problem.numerics.engine != "singular-point":
        return compute(problem), ()
    numerics = problem.numerics
    for _ in range(MOST_TRIES):
        outcome = compute(replace(problem, numerics=numerics))
        if (bound := bound_of(outcome)) <= target:
            return outcome, ()
        room = max(numerics.eps_abs / LEAST_EPS_ABS, numerics.eps_rel / LEAST_EPS_REL)
        if bound / room > target:
            break
        factor = max(MARGIN * target / bound, 1 / room)
        numerics = numerics.model_copy(
            update={"eps_abs": factor * numerics.eps_abs, "eps_rel": factor * numerics.eps_rel}
        )
    return outcome, (
        f"numerics.certify ({target:g}) was not met: pruning_bound is {bound:.2g} per {UNIT}, and the "
        f"tightest pruning allowed would prove about {bound / room:.1g}; ask for more than that",
    )
