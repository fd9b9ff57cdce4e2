"""The user's keys that decide how a file is read, and the advice that names them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

from spcli.reading.names import listed
from spcli.reading.numbers import DecimalMark
from spcli.scenario.mortality import AgeBasis, Mortality, Sex, Units, Values, YearAxis

_MOST_CHOICES = 40


@dataclass(frozen=True)
class Keys:
    """Holds nothing that varies by policy or stress, so that a file is read once for them all."""

    section: str
    sex: Sex | None
    sheet: str | None
    column: str | None
    rows: tuple[tuple[str, str], ...]
    units: Units | None
    first_age: int | None
    decimal_mark: DecimalMark | None
    year: int | str | None = None
    year_axis: YearAxis | None = None
    values: Values | None = None
    select: bool | None = None
    select_ages: AgeBasis | None = None
    ultimate_ages: AgeBasis | None = None
    follows_birth: bool = False
    """Whether the user has asked for a generation's rates by giving its year of birth."""

    @classmethod
    def of_table(cls, terms: Mortality) -> Self:
        stated = {key.name: getattr(terms, key.name) for key in fields(cls) if key.name in Mortality.model_fields}
        stated["rows"] = tuple((terms.rows or {}).items())
        return cls("mortality", follows_birth=terms.birth_year is not None and not terms.improvement, **stated)

    @classmethod
    def of_improvement(cls, terms: Mortality) -> Self:
        scale = terms.improvement
        assert scale is not None
        place = scale.sheet, scale.column, tuple((scale.rows or {}).items())
        return cls("mortality.improvement", terms.sex, *place, scale.units, scale.first_age, terms.decimal_mark)

    @property
    def wants_improvement(self) -> bool:
        return self.section != "mortality"

    def name(self, key: str) -> str:
        return f"mortality.{key}" if key in ("sex", "decimal_mark") else f"{self.section}.{key}"

    def either(self, key: str, choices: Sequence[Any], meanings: Sequence[str] = ()) -> str:
        """Advice to set a key to one of a few values, with a line to paste."""
        if len(choices) == 1:
            return f"set {self.name(key)} = {_explained(choices, meanings)[0]}"
        return f"set {self.name(key)} to {' or '.join(_explained(choices, meanings))}{self._example(key, choices[0])}"

    def one_of(self, key: str, choices: Sequence[Any], meanings: Sequence[str] = (), example: int = 0) -> str:
        if len(choices) == 1:
            return self.either(key, choices, meanings)
        shown = listed(_explained(choices, meanings), _MOST_CHOICES if len(choices) <= _MOST_CHOICES else 8)
        return f"set {self.name(key)} to one of {shown}{self._example(key, choices[example])}"

    def _example(self, key: str, choice: Any) -> str:
        return f", such as {self.name(key)} = {as_toml(choice)}"


def as_toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _explained(choices: Sequence[Any], meanings: Sequence[str]) -> list[str]:
    meanings = meanings or [""] * len(choices)
    return [as_toml(choice) + (f" ({text})" if text else "") for choice, text in zip(choices, meanings, strict=True)]
