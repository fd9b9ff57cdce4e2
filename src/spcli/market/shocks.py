"""Curves and life tables under a stress."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spcli.errors import InputError
from spcli.market.curve_loading import extrapolation_notes, load_curve
from spcli.market.curves import CurveRecord, DiscountCurve
from spcli.market.loading import Market
from spcli.market.mortality import Adjusted, LifeTable
from spcli.scenario.curve import FileCurve
from spcli.scenario.schema import Scenario
from spcli.scenario.stresses import CurveShock, Stress
from spcli.support.arrays import Floats

_CURVE_KEY = re.compile(rf"(?<![\w/.-])curve(?=\.({'|'.join(FileCurve.model_fields)})\b)|(?<=\[)curve(?=\])")


@dataclass(frozen=True)
class Shifted:
    curve: DiscountCurve
    shift: float

    def discount(self, maturity: ArrayLike) -> Floats:
        return self.curve.discount(maturity) * np.exp(-self.shift * np.asarray(maturity, dtype=float))


@dataclass(frozen=True)
class Shocked:
    curve: DiscountCurve
    shock: CurveShock

    def discount(self, maturity: ArrayLike) -> Floats:
        years = np.asarray(maturity, dtype=float)
        spot = np.expm1(-np.log(self.curve.discount(years)) / np.where(years > 0, years, 1))
        return np.asarray(np.exp(-years * np.log1p(shocked_rates(self.shock, years, spot))))


def shocked_rates(shock: CurveShock, maturities: Floats, rates: Floats) -> Floats:
    """Annual spot rates after the shock, whose sizes are linear between its maturities and flat outside."""

    def size(values: tuple[float, ...]) -> Any:
        return values[0] if len(values) == 1 else np.interp(maturities, shock.maturities, values)

    shocked = rates * (1 + size(shock.relative)) + size(shock.additive)
    if shock.floor is not None:
        shocked = np.where(rates < size(shock.floor), rates, np.maximum(shocked, size(shock.floor)))
    if shock.least_rise is not None:
        shocked = np.maximum(shocked, rates + size(shock.least_rise))
    return np.asarray(shocked)


@dataclass(frozen=True)
class WithCatastrophe:
    """`added` joins the q of the policy year in progress. What that year has no time left for joins the next."""

    table: LifeTable
    added: float
    elapsed: float

    def death_probabilities(self, issue_age: int | None, term: int) -> Floats:
        year, years = math.floor(self.elapsed), np.arange(term)
        share = (years == year) + (years == year + 1) * (self.elapsed - year)
        return np.minimum(self.table.death_probabilities(issue_age, term) + self.added * share, 1.0)

    def values(self) -> dict[str, Any]:
        return self.table.values()


def stressed_market(market: Market, stress: Stress, scenario: Scenario) -> Market:
    """All but a catastrophe, which depends on the policy's dates."""
    curve = market.curve
    if isinstance(stress.curve, CurveShock):
        curve = Shocked(curve, stress.curve)
    elif not isinstance(stress.curve, float):
        curve = load_curve(scenario.model_copy(update={"curve": stress.curve})).curve
    elif stress.curve:
        curve = Shifted(curve, stress.curve)
    life_table = Adjusted(market.life_table, 1 + stress.mortality, 0) if stress.mortality else market.life_table
    return replace(market, curve=curve, life_table=life_table)


def stress_curves(scenario: Scenario) -> dict[str, CurveRecord]:
    """The curves that stresses put in the scenario's place, by stress. Their messages name the stress's own keys."""
    curves = {}
    for name, stress in scenario.stresses.items():
        if not isinstance(stress.curve, float | CurveShock):
            stressed = scenario.model_copy(update={"curve": stress.curve})
            try:
                record = load_curve(stressed)
            except InputError as error:
                problems = (_under(name, problem) for problem in error.problems)
                raise InputError(*problems, source=error.source or scenario.source) from None
            notes = (*record.notes, *extrapolation_notes(record, stressed))
            curves[name] = replace(record, notes=tuple(_under(name, note) for note in notes))
    return curves


def _under(name: str, text: str) -> str:
    return f"stress {name}: " + _CURVE_KEY.sub(lambda _: f"stresses.{name}.curve", text)
