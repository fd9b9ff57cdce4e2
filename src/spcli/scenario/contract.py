"""The `[contract]` table."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from spcli.scenario.fields import (
    SURRENDER_TYPES,
    Fraction,
    Integer,
    Money,
    Number,
    OneOrMore,
    Surrender,
    TomlTable,
    decimal_up_to,
    one_of,
)

MAX_TERM = 100
SMALLEST_CONTRIBUTION = 1e-9
# An hour, in years: an `elapsed` this near a contract date is on it, as a month written 0.0833 is.
SAME_DATE = 1 / (365 * 24)
# Every contract date is a whole number of half months from issue.
FINEST_DATES_PER_YEAR = 24
# A minute. Maturity is the exception: until so near it, a policy is still valued.
LAST_MOMENT = 2e-6

MAX_GUARANTEE_RATE = 0.3
MAX_LEVEL = 5.0
MAX_FEE = 0.2
MAX_LAPSE_POINTS = 50

GuaranteeRate = Annotated[Number, decimal_up_to(MAX_GUARANTEE_RATE)]
Level = Annotated[Number, Field(ge=0), decimal_up_to(MAX_LEVEL)]
Years = Annotated[Integer, Field(ge=1, le=MAX_TERM)]
Unknown = Literal["premium", "fund_fee", "guarantee_rate", "guarantee_level"]
Point = tuple[Annotated[Number, Field(ge=0), decimal_up_to(20)], Annotated[Number, Field(ge=0, le=100)]]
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


class ContractTerms(TomlTable):
    term: Years
    issue_age: Annotated[Integer, Field(ge=0, le=130)] | None = None
    contribution: MoneyByYear
    guarantee_rate: GuaranteeRate
    surrender: Annotated[tuple[Surrender, ...], Field(min_length=1), OneOrMore] = SURRENDER_TYPES
    surrender_guarantee_rate: GuaranteeRate | None = None
    surrender_fraction: FractionByYear = 1.0
    guarantee_level: Level = 1.0
    premium: Money | None = None
    payments_per_year: Frequency = 1
    surrenders_per_year: Frequency = 1
    death_benefit_paid: Literal["year-end", "immediate"] = "year-end"
    lapse_rate: FractionByYear = 0.0
    optimal_share: Fraction = 1.0
    elapsed: Annotated[Number, Field(ge=0)] = 0.0
    fund: Money | None = None
    premium_term: Years | None = None
    benefit_base: Money | None = None
    death_guarantee_level: Level | None = None
    maturity_guarantee_level: Level | None = None
    fund_fee: Annotated[Number, Field(ge=0), decimal_up_to(MAX_FEE)] = 0.0
    solve_for: Unknown = "premium"
    lapse_multiplier: Annotated[tuple[Point, ...], Field(min_length=1, max_length=MAX_LAPSE_POINTS)] | None = None
    expense: Money = 0.0
    expense_inflation: Annotated[Number, decimal_up_to(0.3)] = 0.0
    premium_expense: Annotated[Number, Field(ge=0), decimal_up_to(0.9)] = 0.0
    ratchet_every: Years | None = None
    withdrawal_rate: Fraction = 0.0
    withdrawals_per_year: Frequency = 1
    withdrawals_from: Years = 1

    @property
    def first_contribution(self) -> float:
        return self.contribution[0] if isinstance(self.contribution, tuple) else self.contribution

    @property
    def notes(self) -> tuple[str, ...]:
        """What stands in for data that the user may have, and keys that have no effect."""
        notes = []
        if self.ratchet_every and self.benefit_base is None and self.elapsed + SAME_DATE >= self.ratchet_every:
            notes.append(
                "contract.benefit_base is not given, so past ratchets are taken never to have raised the base; "
                "give today's base"
            )
        lapses = self.lapse_rate if isinstance(self.lapse_rate, tuple) else (self.lapse_rate,)
        if self.lapse_multiplier and not any(lapses):
            notes.append("contract.lapse_multiplier has no effect, since contract.lapse_rate is 0")
        return tuple(notes)

    @model_validator(mode="before")
    @classmethod
    def _an_unknown_rate_need_not_be_given(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and keys.get("solve_for") == "guarantee_rate":
            return {"guarantee_rate": 0.0, **keys}
        return keys

    @field_validator("lapse_multiplier")
    @classmethod
    def _ratios_rise(cls, points: tuple[tuple[float, float], ...] | None) -> tuple[tuple[float, float], ...] | None:
        for (earlier, _), (later, _) in pairwise(points or ()):
            if later <= earlier:
                raise ValueError(
                    f"the ratio {later:g} comes after {earlier:g}; list points [fund / base, factor] by rising ratio"
                )
        return points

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
        for key in ("premium_term", "withdrawals_from"):
            if (getattr(self, key) or 0) > self.term:
                raise ValueError(f"{key} is {getattr(self, key)} but term is {self.term}; it cannot be above the term")
        if self.elapsed > self.term - LAST_MOMENT:
            raise ValueError(
                f"elapsed is {self.elapsed:g}, so a term of {self.term} has run out; it must be below the term"
            )
        return self


class StressedTerms(ContractTerms):
    """With a shock that must wait for `lapse_multiplier`, because its limit is on the rate that results."""

    lapse_change: float
    lapse_limit: float
