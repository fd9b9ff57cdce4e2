"""Pick the engine that a problem's numerics name. Each is imported only when it is wanted."""

from spcli.engines.base import Engine
from spcli.problem import Problem


def check_size(problem: Problem) -> None:
    """Refuse, quickly and before anything is allocated, a problem too large for its engine."""
    if problem.numerics.engine == "singular-point":
        from spcli.engines.singular_point.schedule import check_lattice_size

        check_lattice_size(problem)


def build_engine(problem: Problem) -> Engine:
    check_size(problem)
    if problem.numerics.engine == "spectral":
        from spcli.engines.spectral.engine import SpectralEngine

        return SpectralEngine(problem)

    from spcli.engines.singular_point.engine import SingularPointEngine
    from spcli.engines.singular_point.richardson import RichardsonEngine

    return RichardsonEngine(problem) if problem.numerics.richardson else SingularPointEngine(problem)
