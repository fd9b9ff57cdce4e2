"""The same problem on lattices with fewer steps, to judge the time step's error by."""

from dataclasses import replace

from spcli.engines.singular_point.schedule import fitting_steps
from spcli.problem import Problem

# The trinomial error falls unevenly, and more slowly than the first-order law used here if Feller's condition fails.
SAFETY = 1.5
FELLER_SAFETY = 2.5


def halved(problem: Problem) -> Problem:
    pairing = 2 if problem.numerics.richardson else 1
    return _with_steps(problem, pairing * max(1, problem.numerics.steps_per_year // (2 * pairing)))


def step_yardsticks(problem: Problem) -> list[tuple[Problem, float]]:
    """Lattices with a half and a third of the steps, each with the multiple of its distance that is left to go."""
    numerics, model = problem.numerics, problem.model
    pairing = 2 if numerics.richardson else 1
    steps, *coarser = (
        pairing * fitting_steps(problem.contract, max(1, numerics.steps_per_year // (pairing * ratio)))
        for ratio in (1, 2, 3)
    )
    safety = SAFETY if min(model.variance.feller_ratio, model.rate.feller_ratio) >= 1 else FELLER_SAFETY
    others = sorted(set(coarser) - {steps}) or [2 * steps]
    return [(_with_steps(problem, other), safety * other / abs(steps - other)) for other in others]


def _with_steps(problem: Problem, steps: int) -> Problem:
    return replace(problem, numerics=problem.numerics.model_copy(update={"steps_per_year": steps}))
