"""The numerics that a stated accuracy asks for."""

from spcli.scenario.numerics import Numerics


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
