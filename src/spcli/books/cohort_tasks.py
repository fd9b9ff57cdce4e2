"""The exact valuation of one cohort, as tasks that a worker can run. Each returns a line of JSON, then any numbers."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spcli.books.figures import GREEKS
from spcli.contract.variants import Variant
from spcli.engines.base import Sensitivities
from spcli.engines.certifying import certified
from spcli.engines.continuous import NOT_MEASURED, ContinuousTime, has_time_step, large_error_warning
from spcli.engines.lines import line_value
from spcli.engines.selection import build_engine
from spcli.errors import InputError
from spcli.pricing import solve
from spcli.problem import Problem
from spcli.scenario.fields import Surrender
from spcli.support.arrays import Floats

PROBED_FUNDS = 7


class Found(NamedTuple):
    """By fund, or one for all. An error that is not known is NaN."""

    sensitivities: Sensitivities
    error: float = 0.0
    time_step_error: Floats | float = 0.0
    doubts: Sequence[Floats | float] = (0.0,) * len(Sensitivities._fields)
    """The value's `doubt`, and then each Greek's whole error."""
    warnings: tuple[str, ...] = ()


FOUND_ROWS = (*Sensitivities._fields, "error", "time_step_error", "doubt", *(f"{name}_error" for name in GREEKS))


def fair_premium(problem: Problem, surrender: Surrender) -> bytes:
    result = solve(problem, [surrender])
    return json.dumps({"warnings": result.warnings, "premium": result[surrender].premium}).encode() + b"\n"


def value_funds(problem: Problem, variant: Variant, premium: float, funds: Floats, size: float | None) -> bytes:
    """FOUND_ROWS by fund. The funds are all empty, or none is. The tolerance is for each 100 of `size`."""
    probes = np.quantile(funds, np.linspace(0, 1, PROBED_FUNDS), method="nearest")
    contract = replace(problem.contract, fund=float(probes[PROBED_FUNDS // 2]))
    problem = replace(problem, contract=contract, other_funds=tuple(probes))
    own = variant.of(contract)
    if is_line := not variant.has_guarantees and (sold := own.sold(variant.surrender, premium)).is_line:
        line = line_value(problem, sold)
        values = line.slope * funds + line.level - contract.paid_today(premium)
        found = Found(Sensitivities(values, *np.zeros((len(Sensitivities._fields) - 1, len(funds)))))
    else:
        found = _on_engine(replace(problem, contract=own), variant.surrender, premium, funds, size)
    if not np.isfinite(found.sensitivities).all():
        raise InputError("the value overflows; check that the fund and the premium are in the contribution's units")
    notes = {
        "warnings": found.warnings,
        "recursions": int(not is_line),
        "annuity": contract.net_annuity,
        "annuity_rho": problem.rho_of(contract.outline.net_per_price),
    }
    rows = np.stack(np.broadcast_arrays(*found.sensitivities, found.error, found.time_step_error, *found.doubts))
    return json.dumps(notes).encode() + b"\n" + rows.tobytes()


def _on_engine(problem: Problem, surrender: Surrender, premium: float, funds: Floats, size: float | None) -> Found:
    contract = problem.contract
    # Left out, it is the fund and the contributions to come, as a premium's tolerance is in effect.
    slope = max(1.0, contract.annuity + contract.fund / 100) if size is None else size / 100
    is_known = not has_time_step(problem) or not problem.sold(surrender).outline.no_bound
    valuation, warnings = certified(
        problem,
        lambda each: build_engine(each).value(surrender, premium, [0], slope=slope),
        lambda each: each.error / contract.scale * is_known,
    )
    found = valuation.surfaces[0].at(funds, problem.model.variance.start, problem.model.rate.start)
    found = found._replace(value=found.value - contract.paid_today(premium))
    error, warnings = valuation.error if is_known else np.nan, (*valuation.warnings, *warnings)
    if valuation.errors is not None:
        return Found(found, error, 0.0, valuation.errors, warnings)
    if (distances := ContinuousTime(problem).distances(surrender, premium, funds, found, slope)) is None:
        return Found(found, error, np.nan, [np.nan] * len(found), (*warnings, NOT_MEASURED))
    warnings += large_error_warning(problem, float(np.abs(distances.signed.value).max()) / (slope * contract.scale))
    return Found(found, error, distances.signed.value, (distances.doubts.value, *distances.errors[1:]), warnings)
