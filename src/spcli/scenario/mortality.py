"""The `[mortality]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from spcli.scenario.fields import Flag, Fraction, Integer, Number, Table, decimal_up_to
from spcli.scenario.file_keys import FilePath, Name

BUILT_IN_TABLES = ("istat-2025", "none")

Units = Literal["decimal", "percent", "per-thousand"]
Sex = Literal["all", "male", "female"]


def _as_year(value: Any) -> Any:
    if not isinstance(value, str) and type(value) is not int:
        raise ValueError(f'{value!r} is not a year; write 2020, or a period such as "2018-2020"')
    return value


class Mortality(Table):
    table: FilePath | None = None
    qx: Annotated[tuple[Fraction, ...], Field(min_length=1)] | None = None
    sex: Sex | None = None
    year: Annotated[int | str, BeforeValidator(_as_year)] | None = None
    sheet: Name | None = None
    column: Name | None = None
    select: Flag | None = None
    units: Units | None = None
    first_age: Annotated[Integer, Field(ge=0, le=130)] | None = None
    decimal_mark: Literal[".", ","] | None = None
    scale: Annotated[Number, Field(ge=0), decimal_up_to(20)] = 1.0
    age_shift: Annotated[Integer, Field(ge=-100, le=100)] = 0

    @property
    def needs_age(self) -> bool:
        return self.table not in (None, "none")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.table is None) == (self.qx is None):
            raise ValueError('give either table ("istat-2025", "none" or a path) or qx, and not both')
        if self.qx is not None and self.age_shift:
            raise ValueError("age_shift needs a table by age, and qx is by policy year; remove it, or use scale")
        return self
