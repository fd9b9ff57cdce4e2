"""The `[numerics]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from spcli.scenario.fields import Flag, Integer, Number, TomlTable

Lattice = Literal["trinomial", "binomial", "second-order"]
SECOND_ORDER_STEPS = 12


class Numerics(TomlTable):
    engine: Literal["singular-point", "spectral"] = "singular-point"
    lattice: Lattice = "trinomial"
    steps_per_year: Annotated[Integer, Field(ge=1, le=10**9)] = 24
    richardson: Flag = False
    eps_abs: Annotated[Number, Field(ge=0, le=1)] = 1e-4
    eps_rel: Annotated[Number, Field(ge=0, le=1e-2)] = 1e-6
    pruning: Literal["weighted", "uniform"] = "weighted"
    certify: Annotated[Number, Field(gt=0)] | None = None
    tolerance: Annotated[Number, Field(gt=0, le=1)] = 5e-4

    @property
    def richardson_share(self) -> float:
        """The error that is left on the fine lattice, as a share of its distance from the one with half the steps."""
        return 1 / 3 if self.lattice == "second-order" else 1.0

    @model_validator(mode="before")
    @classmethod
    def _own_steps(cls, keys: Any) -> Any:
        second_order = isinstance(keys, dict) and keys.get("lattice") == "second-order"
        return {"steps_per_year": SECOND_ORDER_STEPS, **keys} if second_order else keys

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        if self.engine != "singular-point":
            return self
        if self.richardson and self.lattice == "trinomial":
            raise ValueError(
                'richardson needs lattice = "binomial" or "second-order": the trinomial error has no steady order'
            )
        if self.richardson and self.steps_per_year % 2:
            raise ValueError("richardson halves steps_per_year, so make it even")
        if self.eps_abs < 1e-10 and self.eps_rel < 1e-12:
            raise ValueError("eps_abs and eps_rel are both below rounding error; raise eps_abs to 1e-10 or more")
        return self
