"""Life tables."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache
from importlib.resources import files
from typing import Any, Protocol

import numpy as np

from spcli.errors import InputError
from spcli.scenario.contract import SAME_DATE
from spcli.support.arrays import Floats

ISTAT_CREDIT = "ISTAT, life tables of the resident population of Italy, 2025 (CC BY 4.0)"


class LifeTable(Protocol):
    def death_probabilities(self, issue_age: int | None, term: int, lived: int = 0) -> Floats:
        """q for each of the `term` policy years from issue; an InputError if the table does not reach.

        The first `lived` years need no rates, and what is given for them means nothing.
        """

    def values(self) -> dict[str, Any]:
        """The rates that the scenario does not hold itself, for results to record."""


@dataclass(frozen=True)
class LifeRecord:
    """A table, with what results record of its source and what users are told."""

    table: LifeTable
    inputs: dict[str, Any]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class NoDeaths:
    def death_probabilities(self, issue_age: int | None, term: int, lived: int = 0) -> Floats:
        return np.zeros(term)

    def values(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class ByPolicyYear:
    qx: tuple[float, ...]

    def death_probabilities(self, issue_age: int | None, term: int, lived: int = 0) -> Floats:
        if len(self.qx) < term:
            raise InputError(f"mortality.qx: {len(self.qx)} values for a term of {term}; give one for each policy year")
        return np.array(self.qx[:term])

    def values(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class ByAge:
    name: str
    first_age: int
    qx: tuple[float, ...]

    def death_probabilities(self, issue_age: int | None, term: int, lived: int = 0) -> Floats:
        assert issue_age is not None
        last_age = self.first_age + len(self.qx) - 1
        if issue_age + lived < self.first_age or issue_age + term - 1 > last_age:
            raise InputError(
                f"contract.issue_age: {issue_age} with a term of {term} needs ages {issue_age + lived} to "
                f"{issue_age + term - 1}, but {self.name} runs from {self.first_age} to {last_age}; "
                "change the age or the term, or use another table"
            )
        return np.array((0.0,) * lived + self.qx[issue_age + lived - self.first_age :][: term - lived])

    def values(self) -> dict[str, Any]:
        return {"first_age": self.first_age, "last_age": self.first_age + len(self.qx) - 1, "qx": list(self.qx)}


@dataclass(frozen=True)
class SelectAndUltimate:
    """q by age at issue and policy year while selection lasts, then by attained age."""

    name: str
    first_age: int
    select: tuple[tuple[float | None, ...], ...]
    ultimate: ByAge | None

    def death_probabilities(self, issue_age: int | None, term: int, lived: int = 0) -> Floats:
        assert issue_age is not None
        fix = "change the age or the term" + (", or set mortality.select = false" if self.ultimate else "")
        if not self.ultimate and term > len(self.select[0]):
            fix = 'shorten the term, or add the ultimate rates as a last column called "ultimate"'

        if self.ultimate and lived >= len(self.select[0]):
            return self.ultimate.death_probabilities(issue_age, term, lived)
        if not 0 <= issue_age - self.first_age < len(self.select):
            raise InputError(
                f"contract.issue_age: {self.name} has select rates for ages {self.first_age} to "
                f"{self.first_age + len(self.select) - 1} at issue, not {issue_age}; {fix}"
            )
        qx: list[float | None] = list(self.select[issue_age - self.first_age][:term])
        later = dict(enumerate(self.ultimate.qx, self.ultimate.first_age)) if self.ultimate else {}
        qx += [later.get(issue_age + year) for year in range(len(qx), term)]
        qx[:lived] = [0.0] * lived
        if None in qx:
            raise InputError(
                f"contract.issue_age: {self.name} has no rate for policy year {qx.index(None) + 1} "
                f"from age {issue_age} at issue; {fix}"
            )
        return np.array(qx)

    def values(self) -> dict[str, Any]:
        ultimate = self.ultimate.values() if self.ultimate else {}
        return {"first_select_age": self.first_age, "select_qx": list(map(list, self.select)), **ultimate}


@dataclass(frozen=True)
class Adjusted:
    """The rates of a life `age_shift` years older, times `scale`, and at most 1."""

    table: LifeTable
    scale: float
    age_shift: int

    def death_probabilities(self, issue_age: int | None, term: int, lived: int = 0) -> Floats:
        try:
            qx = self.table.death_probabilities(None if issue_age is None else issue_age + self.age_shift, term, lived)
        except InputError as error:
            if not self.age_shift:
                raise
            raise InputError(f"{error} (this age includes mortality.age_shift = {self.age_shift})") from None
        return np.minimum(self.scale * qx, 1.0)

    def values(self) -> dict[str, Any]:
        return self.table.values()


@dataclass(frozen=True)
class Generational(ABC):
    """Rates that depend on when the holder was born. Age x is lived in the calendar year `birth_year` + x."""

    birth_year: int | None = field(default=None, kw_only=True)

    def death_probabilities(self, issue_age: int | None, term: int, lived: int = 0) -> Floats:
        assert issue_age is not None
        if self.birth_year is None:
            raise InputError(
                "mortality.birth_year: missing, and this mortality depends on it; set it to the holder's year of "
                "birth, or set book.valuation_date to have it worked out from the age"
            )
        return self.rates(self.birth_year, issue_age, term, lived)

    @abstractmethod
    def rates(self, birth_year: int, issue_age: int, term: int, lived: int) -> Floats: ...

    @abstractmethod
    def values(self) -> dict[str, Any]: ...


def years_lived(elapsed: Any, term: Any) -> Any:
    """The whole policy years gone by, for numbers or arrays."""
    years = np.minimum(np.floor(elapsed + SAME_DATE), term - 1).astype(np.int64)
    return years if years.ndim else int(years)


def is_generational(table: LifeTable) -> bool:
    return is_generational(table.table) if isinstance(table, Adjusted) else isinstance(table, Generational)


def born_in(table: LifeTable, birth_year: int) -> LifeTable:
    """The table for holders born in that year. A life made older by `age_shift` was born that much earlier."""
    if isinstance(table, Adjusted):
        return replace(table, table=born_in(table.table, birth_year - table.age_shift))
    return replace(table, birth_year=int(birth_year)) if isinstance(table, Generational) else table


def likely_birth_year(valuation_date: date, issue_age: Any, elapsed: Any) -> Any:
    """For numbers or arrays. An age last birthday is on average half a year short of the exact age."""
    today = valuation_date.year + (valuation_date.timetuple().tm_yday - 0.5) / 365.25
    years = np.floor(today - np.asarray(elapsed) - issue_age - 0.5).astype(np.int64)
    return years if years.ndim else int(years)


@cache
def istat_2025(sex: str) -> ByAge:
    header, *rows = (files("spcli.market") / "data/istat-2025-qx.csv").read_text().split()
    column = header.split(",").index(sex)
    return ByAge("istat-2025", 0, tuple(float(row.split(",")[column]) for row in rows))
