"""The `[calibrated]` tables, which `calibrate` writes: what it knew of each fit."""

from typing import Annotated

from pydantic import Field

from spcli.scenario.fields import Number, TomlTable
from spcli.scenario.file_keys import Date


class FitRecord(TomlTable):
    date: Date | None = None
    longest_expiry: Annotated[Number, Field(gt=0)]
    misfit: Annotated[Number, Field(ge=0)] = 0.0
    """The root mean square error, as a share of the mean volatility."""
    poor_expiries: tuple[tuple[Number, Number], ...] = ()
    """Each with its largest error: the model's volatility less the market's."""
    fitted: dict[str, Number]
    """The values that the fit gave, by their dotted keys under `[model]`."""
    given: dict[str, Number] = Field(default_factory=dict)
    """The other values of the model that its errors depend on."""


class Calibrated(TomlTable):
    rate: FitRecord | None = None
    equity: FitRecord | None = None
