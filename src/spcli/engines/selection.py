"""Pick the engine that a problem's numerics name. Each is imported only when it is wanted."""

from spcli.engines.base import Engine
from spcli.problem import Problem
from spcli.scenario.numerics import Numerics


def check_size(problem: Problem) -> None:
    """Refuse, quickly and before anything is allocated, a problem too large for its engine."""
    if problem.numerics.engine == "singular-point":
        from spcli.engines.singular_point.schedule import check_lattice_size

        check_lattice_size(problem)


def error_column(numerics: Numerics) -> str:
    """The name under which results give this engine's `Valuation.error`."""
    return "error_estimate" if numerics.engine == "spectral" else "pruning_bound"


def extrapolation_pair(problem: Problem) -> tuple[Problem, Problem] | None:
    """(fine, coarse), if the problem's result is extrapolated from two; see `Numerics.richardson_share`."""
    if problem.numerics.engine != "singular-point" or not problem.numerics.richardson:
        return None
    from spcli.engines.singular_point.schedule import richardson_pair

    return richardson_pair(problem)


def guide_engine(problem: Problem) -> Engine:
    """Cheap and smooth, whatever the numerics say, and with no error: for hedges that only cut a simulation's noise."""
    from spcli.engines.spectral.engine import SpectralEngine
    from spcli.engines.spectral.layout import Levels

    return SpectralEngine(problem, Levels(0, -1, -1))


def build_engine(problem: Problem) -> Engine:
    check_size(problem)
    if problem.numerics.engine == "spectral":
        from spcli.engines.spectral.engine import SpectralEngine

        return SpectralEngine(problem)

    from spcli.engines.singular_point.engine import SingularPointEngine
    from spcli.engines.singular_point.richardson import RichardsonEngine

    return RichardsonEngine(problem) if problem.numerics.richardson else SingularPointEngine(problem)
