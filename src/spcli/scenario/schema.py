"""A whole scenario."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationError, field_validator, model_validator

from spcli.errors import InputError
from spcli.scenario.book import BookSettings
from spcli.scenario.calibrated import Calibrated
from spcli.scenario.calibration import Calibration
from spcli.scenario.contract import ContractTerms
from spcli.scenario.curve import CirCurve, Curve
from spcli.scenario.fields import TomlTable
from spcli.scenario.hedge import HedgeSettings
from spcli.scenario.merging import plain, with_changes
from spcli.scenario.messages import explain, known_keys
from spcli.scenario.model import ModelTerms
from spcli.scenario.mortality import Mortality
from spcli.scenario.numerics import Numerics
from spcli.scenario.stresses import Stress
from spcli.scenario.sweep import checked_sweep
from spcli.scenario.validation import ValidationSettings
from spcli.support.files import anchored

AGES_NEED_A_TABLE = (
    'an age needs a life table; add [mortality] with table = "istat-2025" or a file, or state table = "none"'
)


class Source(str):
    """The name of a scenario's file, which also knows the files that it extends."""

    files: tuple[Path, ...] = ()


class Scenario(TomlTable):
    """Everything a scenario file says, checked. Build one with `spcli.load` or `Scenario.from_dict`."""

    name: str = "scenario"
    contract: ContractTerms
    mortality: Mortality = Field(default_factory=lambda: Mortality(table="none"))
    curve: Curve
    model: ModelTerms
    numerics: Numerics = Field(default_factory=Numerics)
    validation: ValidationSettings = Field(default_factory=ValidationSettings)
    hedge: HedgeSettings = Field(default_factory=HedgeSettings)
    sweep: dict[str, Any] = Field(default_factory=dict)
    stresses: dict[str, Stress] = Field(default_factory=dict)
    book: BookSettings = Field(default_factory=BookSettings)
    calibration: Calibration | None = None
    calibrated: Calibrated | None = None

    _source: str | None = PrivateAttr(default=None)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], source: str | None = None) -> Self:
        """Check nested tables as TOML would give them; an InputError lists every problem."""
        try:
            scenario = cls.model_validate(plain(tables))
        except ValidationError as error:
            raise InputError(*explain(error, cls), source=source) from None
        scenario._source = source
        return scenario

    @property
    def source(self) -> str | None:
        """The file this came from, for error messages."""
        return self._source

    @property
    def states_mortality(self) -> bool:
        return "mortality" in self.model_fields_set

    def require_age(self) -> None:
        """Not checked on loading, since a book or a sweep may bring the ages."""
        if self.mortality.needs_age and self.contract.issue_age is None:
            raise InputError('contract.issue_age is missing; add it, or set mortality.table = "none"')

    def located(self, path: str) -> Path:
        """`load` anchors paths, but a sweep or `updated` can set a relative one afterwards."""
        return anchored(path, Path(self._source or "").parent)

    def to_dict(self) -> dict[str, Any]:
        """Plain nested tables with the defaults filled in, which `from_dict` reads back.

        An unstated `[mortality]` stays out, so that an age set later is not taken to come with no deaths.
        """
        unstated = None if self.states_mortality else {"mortality"}
        return self.model_dump(mode="json", exclude_none=True, by_alias=True, exclude=unstated)

    def to_editable(self) -> dict[str, Any]:
        """As `to_dict`, without the numerics that were never stated: their defaults may follow a key that changes."""
        stated = self.numerics.model_dump(mode="json", exclude_none=True, exclude_unset=True)
        return self.to_dict() | {"numerics": stated}

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with dotted keys changed, such as `{"contract.term": 10}`; None removes a key."""
        return self.from_dict(with_changes(self.to_editable(), changes), self._source)

    @field_validator("sweep", mode="before")
    @classmethod
    def _sweeps_known_keys(cls, table: Any) -> dict[str, Any]:
        return checked_sweep(table, known_keys(cls))

    @field_validator("numerics", mode="wrap")
    @classmethod
    def _filled_in_is_not_stated(cls, table: Any, validate: Callable[[Any], Numerics]) -> Numerics:
        numerics = validate(table)
        if isinstance(table, Mapping):
            numerics.model_fields_set.intersection_update(table)
        return numerics

    @field_validator("name")
    @classmethod
    def _names_one_folder(cls, name: str) -> str:
        if not name.strip(". ") or len(name.encode()) > 200 or any(c in "/\\" or c < " " for c in name):
            raise ValueError(f"{name!r} cannot name an output folder; use a short name without slashes")
        return name

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.contract.issue_age is not None and not self.states_mortality:
            raise ValueError(f"mortality: missing; {AGES_NEED_A_TABLE}")
        curves = [self.curve, *(stress.curve for stress in self.stresses.values())]
        if self.model.rate is None and any(isinstance(curve, CirCurve) for curve in curves):
            raise ValueError('curve.kind = "cir" is the rate factor\'s own curve; add a [model.rate] table')
        return self
