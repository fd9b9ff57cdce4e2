"""The `[mortality]` table."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from spcli.scenario.fields import Flag, Fraction, Integer, Number, decimal_up_to
from spcli.scenario.file_keys import FileKeys, FilePath, Name

BUILT_IN_TABLES = ("istat-2025", "none")

MAX_IMPROVEMENT = 0.1
_MOST_POLICY_YEARS = 80

Sex = Literal["all", "male", "female"]
Values = Literal["qx", "lx", "px", "mx"]
AgeBasis = Literal["issue", "attained"]
Birthday = Literal["last", "nearest", "next"]
AGE_ROUNDING = {None: 0.0, "last": 0.0, "nearest": 0.5, "next": 1.0}
"""What is added to an exact age before it is rounded down."""
YearAxis = Literal["birth", "calendar"]

Age = Annotated[Integer, Field(ge=0, le=130)]
Year = Annotated[Integer, Field(ge=1600, le=2199)]
Probabilities = Annotated[tuple[Fraction, ...], Field(min_length=1)]


def _as_year(value: Any) -> Any:
    if not isinstance(value, str) and type(value) is not int:
        raise ValueError(f'{value!r} is not a year; write 2020, or a period such as "2018-2020"')
    return value


class Improvement(FileKeys):
    """The `[mortality.improvement]` table: how q falls each year from `base_year`."""

    SECTION = "mortality.improvement"
    RATES = ("improvement",)

    base_year: Year
    rate: Annotated[Number, decimal_up_to(MAX_IMPROVEMENT)] | None = None
    table: FilePath | None = None
    compounding: Literal["annual", "continuous"] | None = None
    quoted: Literal["fall", "change"] | None = None
    """Whether an improvement is written above 0 or below it."""
    column: Name | None = None
    first_age: Age | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.table is None) == (self.rate is None):
            raise ValueError("give either table (a path) or rate (one yearly rate for all ages), and not both")
        return self


class Mortality(FileKeys):
    SECTION = "mortality"
    RATES = ("qx", "px", "mx")

    table: FilePath | None = None
    qx: Probabilities | None = None
    qx_by_age: Probabilities | None = None
    sex: Sex | None = None
    year: Annotated[int | str, BeforeValidator(_as_year)] | None = None
    birth_year: Year | None = None
    year_axis: YearAxis | None = None
    column: Name | None = None
    values: Values | None = None
    select: Flag | None = None
    select_ages: AgeBasis | None = None
    ultimate_ages: AgeBasis | None = None
    first_age: Age | None = None
    age_basis: Birthday | None = None
    improvement: Improvement | None = None
    scale: Annotated[Number, Field(ge=0), decimal_up_to(20)] = 1.0
    age_shift: Annotated[Integer, Field(ge=-100, le=100)] = 0

    @property
    def needs_age(self) -> bool:
        return self.qx is None and self.table != "none"

    @model_validator(mode="before")
    @classmethod
    def _series_as_lists(cls, given: Any) -> Any:
        """A pandas Series or a mapping brings its own ages."""
        if not isinstance(given, Mapping):
            return given
        keys = dict(given)
        for key in ("table", "qx_by_age"):
            if hasattr(keys.get(key), "items"):
                keys["first_age"], keys["qx_by_age"] = _in_order(key, keys.pop(key))
        if hasattr(keys.get("qx"), "items"):
            first, keys["qx"] = _in_order("qx", keys["qx"])
            if first > 1 or len(keys["qx"]) > _MOST_POLICY_YEARS:
                raise ValueError("qx is by policy year, but this seems to be by age; give it as qx_by_age")
        return keys

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.table, self.qx, self.qx_by_age)) != 1:
            raise ValueError('give either table ("istat-2025", "none" or a path) or qx or qx_by_age, and only one')
        if self.qx_by_age is not None and self.first_age is None:
            raise ValueError("first_age is missing; set it to the age of the first value of qx_by_age")
        if self.qx is not None and self.age_shift:
            raise ValueError("age_shift needs a table by age, and qx is by policy year; remove it, or use scale")
        if self.qx is not None and self.improvement:
            raise ValueError("improvement needs a table by age, and qx is by policy year; remove it, or use qx_by_age")
        return self


def _in_order(key: str, series: Any) -> tuple[int, list[Any]]:
    """The first label, and the values in the order of their labels."""
    try:
        pairs = sorted(((float(label), value) for label, value in series.items()), key=lambda pair: pair[0])
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not pairs[0][0].is_integer() or any(b[0] != a[0] + 1 for a, b in pairwise(pairs)):
        raise ValueError(f"{key} must be indexed by whole years, with no gap or repeat; correct its index")
    return int(pairs[0][0]), [value.item() if hasattr(value, "item") else value for _, value in pairs]
