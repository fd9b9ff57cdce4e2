"""The same problem on lattices with fewer steps: to guide a search, and to judge the time step's error by."""

from dataclasses import replace

from spcli.engines.singular_point.schedule import fitting_steps
from spcli.problem import Problem

# The trinomial error falls unevenly, and more slowly than the first-order law used here if Feller's condition fails.
SAFETY = 1.5
FELLER_SAFETY = 2.5
# A rough lattice has this many times fewer steps, but at least this many a year, and these tolerances.
FEWER_STEPS, LEAST_STEPS = 6, 4
ROUGH_EPS_ABS, ROUGH_EPS_REL = 1e-3, 1e-5


def roughened(problem: Problem) -> Problem | None:
    """None if it would save little: on a chain of one node, or with over half the steps."""
    numerics = problem.numerics
    if not (problem.model.variance.is_random or problem.model.rate.is_random):
        return None
    steps = fitting_steps(problem.contract, max(LEAST_STEPS, numerics.steps_per_year // FEWER_STEPS))
    if 2 * steps > fitting_steps(problem.contract, numerics.steps_per_year):
        return None
    looser = {"eps_abs": max(numerics.eps_abs, ROUGH_EPS_ABS), "eps_rel": max(numerics.eps_rel, ROUGH_EPS_REL)}
    return _changed(problem, steps_per_year=steps, pruning="weighted", **looser)


def halved(problem: Problem) -> Problem:
    pairing = 2 if problem.numerics.richardson else 1
    return _changed(problem, steps_per_year=pairing * max(1, problem.numerics.steps_per_year // (2 * pairing)))


def step_reference_runs(problem: Problem) -> list[tuple[Problem, float]]:
    """Other lattices, each with the multiple of its distance that is left to go.

    Those with a half and a third of the steps can share its error, so the paper's also meet the second-order one.
    """
    numerics, model = problem.numerics, problem.model
    pairing = 2 if numerics.richardson else 1
    steps, *coarser = (
        pairing * fitting_steps(problem.contract, max(1, numerics.steps_per_year // (pairing * ratio)))
        for ratio in (1, 2, 3)
    )
    safety = SAFETY if min(model.variance.feller_ratio, model.rate.feller_ratio) >= 1 else FELLER_SAFETY
    others = sorted(set(coarser) - {steps}) or [2 * steps]
    reference_runs = [
        (_changed(problem, steps_per_year=other), safety * other / abs(steps - other)) for other in others
    ]
    if numerics.lattice != "second-order":
        finer = {"lattice": "second-order", "steps_per_year": max(steps // 2, LEAST_STEPS), "richardson": False}
        reference_runs.append((_changed(problem, **finer), SAFETY))
    return reference_runs


def _changed(problem: Problem, **keys: object) -> Problem:
    return replace(problem, numerics=problem.numerics.model_copy(update=keys))
