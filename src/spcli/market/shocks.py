"""Curves and life tables under a stress."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spcli.errors import InputError
from spcli.market.curve_loading import extrapolation_notes, load_curve
from spcli.market.curves import DiscountCurve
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
    basic: DiscountCurve | None = None
    """The curve without its volatility adjustment, unless the shock states that."""

    def discount(self, maturity: ArrayLike) -> Floats:
        years = np.asarray(maturity, dtype=float)
        spot, shock = _spot_rates(self.curve, years), self.shock

        def size(values: tuple[float, ...]) -> Any:
            return values[0] if len(values) == 1 else np.interp(years, shock.maturities, values)

        basic = _spot_rates(self.basic, years) if self.basic else spot - size(shock.volatility_adjustment or (0.0,))
        shocked = basic * (1 + size(shock.relative)) + size(shock.additive)
        if shock.floor is not None:
            shocked = np.where(basic < size(shock.floor), basic, np.maximum(shocked, size(shock.floor)))
        if shock.least_rise is not None:
            shocked = np.maximum(shocked, basic + size(shock.least_rise))
        return np.asarray(np.exp(-years * np.log1p(shocked + (spot - basic))))


def _spot_rates(curve: DiscountCurve, years: Floats) -> Floats:
    return np.asarray(np.expm1(-np.log(curve.discount(years)) / np.where(years > 0, years, 1)))


def _on_basic_curve(curve: DiscountCurve, shock: CurveShock, scenario: Scenario) -> tuple[Shocked, str | None]:
    """Solvency II shocks the curve without its volatility adjustment. Also gives what the user should know of that."""
    read = load_curve(scenario).inputs
    if shock.volatility_adjustment is not None or not read.get("volatility_adjustment"):
        return Shocked(curve, shock), None
    other_sheet = scenario.curve.model_copy(update={"volatility_adjustment": False, "sheet": None})
    with suppress(InputError):
        basic = load_curve(scenario.model_copy(update={"curve": other_sheet})).curve
        return Shocked(curve, shock, basic), "shocks act on EIOPA's basic curve, and the adjustment is added back"
    if (stated := read.get("stated_adjustment")) is None:
        raise InputError(
            "curve.volatility_adjustment: missing; a shock acts on the curve without the adjustment, and this file "
            "does not say what that is; give EIOPA's whole workbook, or this key, such as 0.0014 for 14 basis points"
        )
    return Shocked(curve, shock.model_copy(update={"volatility_adjustment": (stated,)})), (
        f"shocks act on the curve less its adjustment of {1e4 * stated:g} basis points, which is then added back; "
        "past the last liquid point the true adjustment fades, and only EIOPA's whole workbook gives it"
    )


@dataclass(frozen=True)
class WithCatastrophe:
    """`added` joins the q of the policy year in progress. What that year has no time left for joins the next."""

    table: LifeTable
    added: float
    elapsed: float

    def death_probabilities(self, issue_age: int | None, term: int, lived: int = 0) -> Floats:
        year, years = math.floor(self.elapsed), np.arange(term)
        share = (years == year) + (years == year + 1) * (self.elapsed - year)
        return np.minimum(self.table.death_probabilities(issue_age, term, lived) + self.added * share, 1.0)

    def values(self) -> dict[str, Any]:
        return self.table.values()


def stressed_market(market: Market, stress: Stress, scenario: Scenario) -> Market:
    """All but a catastrophe, which depends on the policy's dates."""
    curve = market.curve
    if isinstance(stress.curve, CurveShock):
        curve = _on_basic_curve(curve, stress.curve, scenario)[0]
    elif not isinstance(stress.curve, float):
        curve = load_curve(scenario.model_copy(update={"curve": stress.curve})).curve
    elif stress.curve:
        curve = Shifted(curve, stress.curve)
    life_table = Adjusted(market.life_table, 1 + stress.mortality, 0) if stress.mortality else market.life_table
    return replace(market, curve=curve, life_table=life_table)


def stress_curves(scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """What was read of the curves that stresses bring, by stress; and notes. Messages name the stress's own keys."""
    inputs, notes = {}, dict[str, None]()
    for name, stress in scenario.stresses.items():
        try:
            if isinstance(stress.curve, CurveShock):
                if note := _on_basic_curve(load_curve(scenario).curve, stress.curve, scenario)[1]:
                    notes[note] = None
            elif not isinstance(stress.curve, float):
                stressed = scenario.model_copy(update={"curve": stress.curve})
                record = load_curve(stressed)
                inputs[name] = record.inputs
                notes |= {_under(name, note): None for note in (*record.notes, *extrapolation_notes(record, stressed))}
        except InputError as error:
            problems = (_under(name, problem) for problem in error.problems)
            raise InputError(*problems, source=error.source or scenario.source) from None
    return inputs, list(notes)


def _under(name: str, text: str) -> str:
    return f"stress {name}: " + _CURVE_KEY.sub(lambda _: f"stresses.{name}.curve", text)
