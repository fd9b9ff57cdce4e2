"""A scenario's curve and life table, read into memory."""

import math
from dataclasses import dataclass, field
from typing import Any

from spcli.errors import InputError, blaming
from spcli.market.curves import DiscountCurve, Interpolated, Svensson, Unshifted
from spcli.market.model import resolve_model
from spcli.market.mortality import ISTAT_CREDIT, ByPolicyYear, LifeTable, NoDeaths, istat_2025
from spcli.scenario.market import FlatCurve, Mortality, SvenssonCurve, ZeroCurve
from spcli.scenario.schema import Scenario


@dataclass(frozen=True)
class Market:
    """Holds no open file and pickles, so it can go to a worker that has no shared disk."""

    curve: DiscountCurve
    life_table: LifeTable
    inputs: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For "curve" and "mortality": what was read, as JSON values. Results record it."""
    notes: tuple[str, ...] = ()
    """Choices made for the user, such as the date taken from a file. Commands print them."""


def load_market(scenario: Scenario) -> Market:
    with blaming(scenario.source):
        life_table, source = _life_table(scenario.mortality)
        inputs = {"curve": {"source": scenario.curve.kind}, "mortality": {"source": source}}
        return Market(_curve(scenario), life_table, inputs)


def _curve(scenario: Scenario) -> DiscountCurve:
    terms = scenario.curve
    if isinstance(terms, SvenssonCurve):
        return Svensson(terms.beta0, terms.beta1, terms.beta2, terms.beta3, terms.tau1, terms.tau2)
    if isinstance(terms, FlatCurve | ZeroCurve):
        flat = isinstance(terms, FlatCurve)
        maturities, rates = ((1.0,), (terms.rate,)) if flat else (terms.maturities, terms.rates)  # type: ignore[union-attr]
        return Interpolated(
            maturities, tuple(map(math.log1p, rates)) if terms.compounding == "annual" else rates
        )
    return Unshifted(resolve_model(scenario.model).rate)


def _life_table(terms: Mortality) -> tuple[LifeTable, str]:
    if terms.qx is not None:
        return ByPolicyYear(terms.qx), "qx in the scenario"
    if terms.table == "none":
        return NoDeaths(), "none"
    if terms.table == "istat-2025":
        return istat_2025(terms.sex or "all"), ISTAT_CREDIT
    raise InputError(f'mortality.table: {terms.table} is not a built-in table; use "istat-2025" or "none"')
