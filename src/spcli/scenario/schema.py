"""A whole scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationError, field_validator, model_validator

from spcli.errors import InputError
from spcli.reading.files import anchored
from spcli.scenario.contract import ContractTerms
from spcli.scenario.curve import Curve
from spcli.scenario.fields import Table
from spcli.scenario.hedge import HedgeSettings
from spcli.scenario.merging import with_changes
from spcli.scenario.messages import explain, known_keys
from spcli.scenario.model import ModelTerms
from spcli.scenario.mortality import Mortality
from spcli.scenario.numerics import Numerics
from spcli.scenario.stresses import Stress
from spcli.scenario.sweep import checked_sweep
from spcli.scenario.validation import ValidationSettings


class Scenario(Table):
    """Everything a scenario file says, checked. Build one with `spcli.load` or `Scenario.from_dict`."""

    name: str = "scenario"
    contract: ContractTerms
    mortality: Mortality
    curve: Curve
    model: ModelTerms
    numerics: Numerics = Field(default_factory=Numerics)
    validation: ValidationSettings = Field(default_factory=ValidationSettings)
    hedge: HedgeSettings = Field(default_factory=HedgeSettings)
    sweep: dict[str, Any] = Field(default_factory=dict)
    stresses: dict[str, Stress] = Field(default_factory=dict)

    _source: str | None = PrivateAttr(default=None)

    @classmethod
    def from_dict(cls, tables: Mapping[str, Any], source: str | None = None) -> Self:
        """Check nested tables as TOML would give them; an InputError lists every problem."""
        try:
            scenario = cls.model_validate(tables)
        except ValidationError as error:
            raise InputError(*explain(error, cls), source=source) from None
        scenario._source = source
        return scenario

    @property
    def source(self) -> str | None:
        """The file this came from, for error messages."""
        return self._source

    def located(self, path: str) -> Path:
        """`load` anchors paths, but a sweep or `updated` can set a relative one afterwards."""
        return anchored(path, Path(self._source or "").parent)

    def to_dict(self) -> dict[str, Any]:
        """Plain nested tables with the defaults filled in, which `from_dict` reads back."""
        return self.model_dump(mode="json", exclude_none=True, by_alias=True)

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with dotted keys changed, such as `{"contract.term": 10}`; None removes a key."""
        return self.from_dict(with_changes(self.to_dict(), changes), self._source)

    @model_validator(mode="before")
    @classmethod
    def _no_age_means_no_mortality(cls, tables: Any) -> Any:
        contract = tables.get("contract") if isinstance(tables, Mapping) else None
        if isinstance(contract, Mapping) and "issue_age" not in contract:
            return {"mortality": {"table": "none"}, **tables}
        return tables

    @field_validator("sweep", mode="before")
    @classmethod
    def _sweeps_known_keys(cls, table: Any) -> dict[str, Any]:
        return checked_sweep(table, known_keys(cls))

    @field_validator("name")
    @classmethod
    def _names_one_folder(cls, name: str) -> str:
        if not name.strip(". ") or len(name.encode()) > 200 or any(c in "/\\" or c < " " for c in name):
            raise ValueError(f"{name!r} cannot name an output folder; use a short name without slashes")
        return name

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        if self.mortality.needs_age and self.contract.issue_age is None:
            raise ValueError('contract.issue_age is missing; add it, or set mortality.table = "none"')
        if self.curve.kind == "cir" and self.model.rate is None:
            raise ValueError('curve.kind = "cir" is the rate factor\'s own curve; add a [model.rate] table')
        return self
