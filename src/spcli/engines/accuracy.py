"""The numerics that a stated accuracy asks for."""

from typing import Any

from spcli.scenario.numerics import Numerics

# A tenth of the fund, and moves of the variance and of the rate factor.
FUND_MOVE, VARIANCE_MOVE, RATE_MOVE = 0.1, 0.05, 0.03


def least_greek_errors(error: Any, fund: Any) -> list[Any]:
    """A Greek can agree between two grids by chance. It is taken to be off by the value's error over a short move."""
    return [error / move for move in (FUND_MOVE * fund, (FUND_MOVE * fund) ** 2, VARIANCE_MOVE, RATE_MOVE)]


def to_accuracy(numerics: Numerics, accuracy: float) -> Numerics:
    """Those of the engine whose estimate covers the whole error. Value with a `slope` of the policy's size / 100."""
    return numerics.model_copy(update={"engine": "spectral", "tolerance": 100 * accuracy})


def has_steps(numerics: Numerics) -> bool:
    """If so, the engine's error leaves out that of its time step."""
    return numerics.engine != "spectral"


def overruled(numerics: Numerics) -> str | None:
    """What to tell a user whose engine an accuracy sets aside."""
    if not has_steps(numerics):
        return None
    return (
        "book.accuracy is measured against the continuous-time value, so the singular-point engine is not used; "
        'set numerics.engine = "spectral", or remove book.accuracy for the values on the lattice'
    )
