"""The user's keys that decide how a life table or an improvement scale is read."""

from typing import Any

from spcli.scenario.file_keys import FileKeys, Unit
from spcli.scenario.mortality import AgeBasis, Improvement, Mortality, Sex, Values, YearAxis


class Keys(FileKeys):
    """Holds nothing that varies by policy or stress, so that a file is read once for them all."""

    wants_improvement: bool
    follows_birth: bool
    """Whether the user has asked for a generation's rates by giving its year of birth."""
    unit: Unit | None
    sex: Sex | None
    column: str | None
    first_age: int | None
    year: int | str | None = None
    year_axis: YearAxis | None = None
    values: Values | None = None
    select: bool | None = None
    select_ages: AgeBasis | None = None
    ultimate_ages: AgeBasis | None = None
    compounding: str | None = None
    quoted: str | None = None

    @classmethod
    def of(cls, terms: Mortality, own: Mortality | Improvement) -> "Keys":
        stated: dict[str, Any] = {key: value for key, value in own if key in cls.model_fields}
        stated |= {"sex": terms.sex, "decimal_mark": own.decimal_mark or terms.decimal_mark}
        unit, by_birth = next(filter(None, map(own.units_of, own.RATES)), None), terms.birth_year is not None
        follows_birth = by_birth and not terms.improvement
        return cls.model_construct(wants_improvement=own is not terms, follows_birth=follows_birth, unit=unit, **stated)

    @property
    def section(self) -> str:
        return "mortality.improvement" if self.wants_improvement else "mortality"

    def name(self, key: str) -> str:
        return f"{'mortality' if key == 'sex' else self.section}.{key}"
