"""A scenario's curve and life table, read into memory."""

from dataclasses import dataclass, field
from typing import Any

from spcli.errors import InputError, blaming
from spcli.market.curve_loading import extrapolation_notes, load_curve
from spcli.market.curves import DiscountCurve
from spcli.market.life_loading import idle_key_notes, load_life_table
from spcli.market.mortality import (
    Adjusted,
    LifeTable,
)
from spcli.scenario.mortality import Mortality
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
    """Files are parsed once and remembered until they change. The problems of both come in one report."""
    with blaming(scenario.source):
        try:
            curve = load_curve(scenario)
        except InputError as curve_error:
            try:
                load_life_table(scenario)
            except InputError as life_error:
                raise InputError(*_with_source(curve_error), *_with_source(life_error)) from None
            raise
        life = load_life_table(scenario)
    terms, table = scenario.mortality, life.table
    inputs = {"curve": dict(curve.inputs), "mortality": life.inputs | table.values()}
    notes = (
        *scenario.contract.notes,
        *curve.notes,
        *extrapolation_notes(curve, scenario),
        *life.notes,
        *idle_key_notes(life, terms),
    )
    if terms.scale == 1 and terms.age_shift == 0:
        return Market(curve.curve, table, inputs, notes)
    inputs["mortality"] |= {"scale": terms.scale, "age_shift": terms.age_shift}
    return Market(curve.curve, Adjusted(table, terms.scale, terms.age_shift), inputs, notes)


def load_common_market(scenario: Scenario) -> Market:
    """For a book or a sweep, which may bring the keys that the life table needs, and report its faults themselves."""
    try:
        return load_market(scenario)
    except InputError:
        return load_market(scenario.model_copy(update={"mortality": Mortality(table="none")}))


def _with_source(error: InputError) -> list[str]:
    return [f"{error.source}: {problem}" if error.source else problem for problem in error.problems]
