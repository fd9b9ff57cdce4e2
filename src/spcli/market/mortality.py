"""Life tables."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Protocol

import numpy as np

from spcli.arrays import Floats
from spcli.errors import InputError

ISTAT_CREDIT = "ISTAT, life tables of the resident population of Italy, 2025 (CC BY 4.0)"


class LifeTable(Protocol):
    def death_probabilities(self, issue_age: int | None, term: int) -> Floats:
        """q for each of the `term` policy years from issue; an InputError if the table does not reach."""


@dataclass(frozen=True)
class NoDeaths:
    def death_probabilities(self, issue_age: int | None, term: int) -> Floats:
        return np.zeros(term)


@dataclass(frozen=True)
class ByPolicyYear:
    qx: tuple[float, ...]

    def death_probabilities(self, issue_age: int | None, term: int) -> Floats:
        if len(self.qx) < term:
            raise InputError(
                f"mortality.qx: {len(self.qx)} values for a term of {term}; give one for each policy year"
            )
        return np.array(self.qx[:term])


@dataclass(frozen=True)
class ByAge:
    name: str
    first_age: int
    qx: tuple[float, ...]

    def death_probabilities(self, issue_age: int | None, term: int) -> Floats:
        assert issue_age is not None
        last_age = self.first_age + len(self.qx) - 1
        if issue_age < self.first_age or issue_age + term - 1 > last_age:
            raise InputError(
                f"contract.issue_age: {issue_age} with a term of {term} needs ages up to "
                f"{issue_age + term - 1}, but {self.name} runs from {self.first_age} to {last_age}; "
                "change the age or the term, or use another table"
            )
        return np.array(self.qx[issue_age - self.first_age :][:term])


@cache
def istat_2025(sex: str) -> ByAge:
    header, *rows = (files("spcli.market") / "data/istat-2025-qx.csv").read_text().split()
    column = header.split(",").index(sex)
    return ByAge("istat-2025", 0, tuple(float(row.split(",")[column]) for row in rows))
