"""Mortality that depends on the year of birth: a table for each year, or a base table that improves."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spcli.errors import InputError
from spcli.market.mortality import ByAge, Generational, LifeTable
from spcli.support.arrays import Floats
from spcli.support.names import listed


@dataclass(frozen=True)
class ByYear(Generational):
    """A table by age for each year of birth, or for each calendar year."""

    name: str
    by_birth: bool
    years: tuple[int, ...]
    tables: tuple[ByAge, ...]

    def rates(self, birth_year: int, issue_age: int, term: int, lived: int) -> Floats:
        tables, qx = dict(zip(self.years, self.tables, strict=True)), [0.0] * lived
        for age in range(issue_age + lived, issue_age + term):
            year = birth_year if self.by_birth else birth_year + age
            if year not in tables:
                needed = "" if self.by_birth else f" is {age} in {year}"
                raise InputError(
                    f"mortality.birth_year: a life born in {birth_year}{needed}, but {self.name} has only the "
                    f"{'years of birth' if self.by_birth else 'years'} {listed(self.years, 4)}; use another table"
                )
            if self.by_birth:
                return tables[year].death_probabilities(issue_age, term, lived)
            qx.append(tables[year].death_probabilities(age, 1)[0])
        return np.array(qx)

    def values(self) -> dict[str, Any]:
        return {
            "year_axis": "birth" if self.by_birth else "calendar",
            "years": list(self.years),
            "first_ages": [table.first_age for table in self.tables],
            "qx_by_year": [list(table.qx) for table in self.tables],
        }


@dataclass(frozen=True)
class Scale:
    """Yearly falls in q by age: one column for all years, or one for each calendar year from `first_year`."""

    name: str
    first_year: int | None
    columns: tuple[ByAge, ...]

    @cached_property
    def by_age(self) -> Floats:
        """By age from 0, and column; NaN where there is none."""
        rates = np.full((max(each.first_age + len(each.qx) for each in self.columns), len(self.columns)), np.nan)
        for place, column in enumerate(self.columns):
            rates[column.first_age :][: len(column.qx), place] = column.qx
        return rates

    def falls(self, age: int, after: int, until: int) -> Floats:
        """Those of the calendar years after one and until another. The last column holds for all later years."""
        years = np.arange(after + 1, until + 1)
        columns = np.zeros_like(years) if self.first_year is None else years - self.first_year
        if (columns < 0).any():
            raise InputError(
                f"mortality.improvement: {self.name} starts in {self.first_year}, but {after + 1} is needed; "
                "check base_year and the year of birth, or use another scale"
            )
        if not len(years):
            return np.empty(0)
        is_held = 0 <= age < len(self.by_age)
        falls = self.by_age[age, np.minimum(columns, len(self.columns) - 1)] if is_held else np.array([np.nan])
        if np.isnan(falls).any():
            raise InputError(
                f"mortality.improvement: {self.name} has no rate at age {age}; add it, or use another scale"
            )
        return falls


@dataclass(frozen=True)
class Improved(Generational):
    """q(x, t) = q(x) times 1 - r(x, y), or exp(-r(x, y)), for each year y after the base year until t."""

    base: LifeTable
    base_year: int
    scale: Scale
    continuous: bool

    def rates(self, birth_year: int, issue_age: int, term: int, lived: int) -> Floats:
        qx = self.base.death_probabilities(issue_age, term, lived)
        factors = [1.0] * lived + [
            self._factor(age, birth_year + age) for age in range(issue_age + lived, issue_age + term)
        ]
        # A table that ends in certain death still does.
        return np.where(qx == 1, 1.0, np.minimum(qx * factors, 1.0))

    def _factor(self, age: int, year: int) -> float:
        falls = self.scale.falls(age, min(year, self.base_year), max(year, self.base_year))
        exponent = (-falls if self.continuous else np.log1p(-falls)).sum()
        return float(np.exp(exponent if year >= self.base_year else -exponent))

    def values(self) -> dict[str, Any]:
        return self.base.values()
