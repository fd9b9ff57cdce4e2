"""The `[stresses.<name>]` tables."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from spcli.scenario.curve import Curve
from spcli.scenario.fields import Flag, Fraction, Number, OneOrMore, TomlTable, decimal_up_to

Change = Annotated[Number, decimal_up_to(5), Field(ge=-1)]
Shift = Annotated[Number, decimal_up_to(0.2)]
_Shifts = Annotated[tuple[Shift, ...], Field(min_length=1), OneOrMore]


class CurveShock(TomlTable):
    """A change of annual spot rates. Each key is one number, or a list that follows `maturities`."""

    maturities: tuple[Annotated[Number, Field(ge=0, le=1000)], ...] = ()
    relative: Annotated[tuple[Change, ...], Field(min_length=1), OneOrMore] = (0.0,)
    additive: _Shifts = (0.0,)
    least_rise: _Shifts | None = None
    floor: _Shifts | None = None
    volatility_adjustment: _Shifts | None = None
    """The part of each rate that is set aside, and added back after the shock."""

    @model_validator(mode="after")
    def _follows_the_maturities(self) -> Self:
        for key in ("relative", "additive", "least_rise", "floor", "volatility_adjustment"):
            if (count := len(getattr(self, key) or ())) > 1 and count != len(self.maturities):
                raise ValueError(
                    f"{len(self.maturities)} maturities but {count} values of {key}; give one for each, or a single one"
                )
        for earlier, later in pairwise(self.maturities):
            if later <= earlier:
                raise ValueError(f"maturities has {later:g} after {earlier:g}; list them in rising order")
        return self


def _form_of_curve(value: Any) -> str:
    if not isinstance(value, Mapping | TomlTable):
        return "<number>"
    return "<shock>" if {"kind", "path", "rates", "rate"}.isdisjoint(dict(value)) else "<curve>"


class Stress(TomlTable):
    equity: Change = 0.0
    """The relative change of every fund."""
    volatility: Annotated[Number, decimal_up_to(1)] = 0.0
    """Added to the square roots of v0 and theta."""
    curve: Annotated[
        Annotated[Shift, Tag("<number>")] | Annotated[CurveShock, Tag("<shock>")] | Annotated[Curve, Tag("<curve>")],
        Discriminator(_form_of_curve),
    ] = 0.0
    """A number added to every continuous zero rate, a shock by maturity, or another curve."""
    mortality: Change = 0.0
    """The relative change of every q."""
    lapse: Change = 0.0
    """The relative change of every lapse rate, and of `optimal_share` where that can raise the liability."""
    lapse_limit: Fraction = 1.0
    """The most by which `lapse` moves a yearly rate, as `lapse_multiplier` leaves it, or that share."""
    mass_lapse: Fraction = 0.0
    """The share of the policies in force that leaves today."""
    catastrophe: Annotated[Number, Field(ge=0), decimal_up_to(0.1)] = 0.0
    """Added to q for a year."""
    expense: Change = 0.0
    """The relative change of both expenses."""
    expense_inflation: Shift = 0.0
    """Added to their yearly growth."""
    only_adverse: Flag = False

    @property
    def keeps_recursions(self) -> bool:
        """Whether the unstressed value, as a function of the fund, is all that this stress needs."""
        market = self.volatility or self.curve != 0 or self.mortality or self.catastrophe
        # A value jumps at an empty fund.
        return not (market or self.lapse or self.expense or self.expense_inflation or self.equity == -1)
