"""The `[stresses.<name>]` tables."""

from typing import Annotated

from pydantic import Field

from spcli.scenario.fields import Number, Table, decimal_up_to

Change = Annotated[Number, decimal_up_to(5), Field(ge=-1)]


class Stress(Table):
    equity: Change = 0.0
    """The relative change of every fund."""
    volatility: Annotated[Number, decimal_up_to(1)] = 0.0
    """Added to the square roots of v0 and theta."""
    curve: Annotated[Number, decimal_up_to(0.2)] = 0.0
    """Added to every continuous zero rate."""
    mortality: Change = 0.0
    """The relative change of every q."""
    lapse: Change = 0.0
    """The relative change of every lapse rate."""
