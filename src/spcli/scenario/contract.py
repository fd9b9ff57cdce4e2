"""The `[contract]` table."""

from typing import Annotated, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from spcli.scenario.fields import (
    SURRENDER_TYPES,
    Fraction,
    Integer,
    Money,
    Number,
    OneOrMore,
    Surrender,
    Table,
    decimal_up_to,
    one_of,
)

MAX_TERM = 100
SMALLEST_CONTRIBUTION = 1e-9
# An hour, in years: an `elapsed` this near a contract date is on it, as a month written 0.0833 is.
SAME_DATE = 1 / (365 * 24)

GuaranteeRate = Annotated[Number, decimal_up_to(0.3)]
Frequency = Annotated[Integer, one_of(1, 2, 4, 12)]

_by_shape = Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<number>")
MoneyByYear = Annotated[
    Annotated[Money, Tag("<number>")] | Annotated[tuple[Money, ...], Field(min_length=1), Tag("<list>")],
    _by_shape,
]
FractionByYear = Annotated[
    Annotated[Fraction, Tag("<number>")] | Annotated[tuple[Fraction, ...], Field(min_length=1), Tag("<list>")],
    _by_shape,
]


class ContractTerms(Table):
    term: Annotated[Integer, Field(ge=1, le=MAX_TERM)]
    issue_age: Annotated[Integer, Field(ge=0, le=130)] | None = None
    contribution: MoneyByYear
    guarantee_rate: GuaranteeRate
    surrender: Annotated[tuple[Surrender, ...], Field(min_length=1), OneOrMore] = SURRENDER_TYPES
    surrender_guarantee_rate: GuaranteeRate | None = None
    surrender_fraction: FractionByYear = 1.0
    guarantee_level: Annotated[Number, Field(ge=0), decimal_up_to(5)] = 1.0
    premium: Money | None = None
    payments_per_year: Frequency = 1
    surrenders_per_year: Frequency = 1
    death_benefit_paid: Literal["year-end", "immediate"] = "year-end"
    lapse_rate: FractionByYear = 0.0
    optimal_share: Fraction = 1.0
    elapsed: Annotated[Number, Field(ge=0)] = 0.0
    fund: Money | None = None

    @property
    def first_contribution(self) -> float:
        return self.contribution[0] if isinstance(self.contribution, tuple) else self.contribution

    @field_validator("surrender")
    @classmethod
    def _each_once(cls, kinds: tuple[Surrender, ...]) -> tuple[Surrender, ...]:
        if len(set(kinds)) < len(kinds):
            raise ValueError("a surrender type is listed twice; list each once")
        return kinds

    @field_validator("contribution")
    @classmethod
    def _starts_with_a_payment(cls, contribution: float | tuple[float, ...]) -> float | tuple[float, ...]:
        first = contribution[0] if isinstance(contribution, tuple) else contribution
        if first < SMALLEST_CONTRIBUTION:
            raise ValueError(
                f"no fair premium exists with a first contribution of {first:g}, because premiums are "
                f"proportional to contributions; make it at least {SMALLEST_CONTRIBUTION:g}"
            )
        return contribution

    @model_validator(mode="after")
    def _dates_fit_the_term(self) -> Self:
        if isinstance(self.contribution, tuple) and len(self.contribution) > self.term:
            raise ValueError(
                f"contribution lists {len(self.contribution)} years but term is {self.term}; "
                "shorten the list or lengthen the term"
            )
        if self.elapsed > self.term - 2 * SAME_DATE:
            raise ValueError(
                f"elapsed is {self.elapsed:g}, so a term of {self.term} has run out; it must be below the term"
            )
        return self
