"""The base of every scenario table, and the kinds of value they share."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, Strict


class TomlTable(BaseModel):
    """A TOML table: immutable, with no unknown keys and no nan or inf."""

    # Deferred, so that the schema is built once for the whole scenario and not again for each table.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def decimal_up_to(limit: float) -> AfterValidator:
    """Refuse a size that makes sense only as a percentage."""

    def check(value: float) -> float:
        if abs(value) <= limit:
            return value
        advice = f"write {value / 100:g} for {value:g}%"
        if abs(value) > 100 * limit:
            raise ValueError(
                f"{value:g} is beyond the limit of {limit:g}, even as a percentage; "
                "scenarios use decimals, in which 1% is 0.01 and a basis point 0.0001"
            )
        # A share of 1.05 is more likely too large than meant as 1.05%.
        if limit >= 1 and abs(value) < 2 * limit:
            raise ValueError(
                f"{value:g} stands for {value:.0%}, which is beyond the limit of {limit:g}; "
                f"lower it, or, only if it was meant as a percentage, {advice}"
            )
        raise ValueError(
            f"{value:g} looks like a percentage (the limit is {limit:g}); scenarios use decimals, so {advice}"
        )

    return AfterValidator(check)


def _as_sequence(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


def one_of(*choices: int) -> AfterValidator:
    """Unlike Literal, this goes with a strict integer, so that `true` is not read as 1."""

    def check(value: int) -> int:
        if value not in choices:
            raise ValueError(f"{value} is not offered; use one of {', '.join(map(str, choices))}")
        return value

    return AfterValidator(check)


OneOrMore = BeforeValidator(_as_sequence)

# Strict, so that true and "2" are errors and not numbers.
Number = Annotated[float, Strict()]
Integer = Annotated[int, Strict()]
Flag = Annotated[bool, Strict()]
Rate = Annotated[Number, decimal_up_to(0.5)]
Fraction = Annotated[Number, Field(ge=0), decimal_up_to(1)]
Money = Annotated[Number, Field(ge=0, le=1e15)]

Surrender = Literal["NS", "FB", "GB", "MX"]
SURRENDER_TYPES: tuple[Surrender, ...] = ("NS", "FB", "GB", "MX")
