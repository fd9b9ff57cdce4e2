"""The tables of a cash-flow projection, and its reconciliation with the value."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from spcli.simulation.estimators import Estimate
from spcli.simulation.projection import COLUMNS, PRESENT_VALUES, Projection
from spcli.storage.result import Result
from spcli.studies.validation import SIGMAS
from spcli.support.tables import Columns, from_rows, to_frame

if TYPE_CHECKING:
    import pandas as pd

# Of the money at stake: the simulation's own time step, and what its tabulated surrender rule gives away.
SIMULATION_BIAS = 5e-5
# A first run's standard errors are themselves uncertain.
EFFORT_MARGIN = 1.4
ROWS_LEFT_OUT = "rows failed, and the cash flows leave them out"


class Projected(NamedTuple):
    """One surrender type of a contract, or a whole book."""

    surrender: str
    flows: Projection
    value: float
    value_error: float
    time_value: Estimate
    at_stake: float
    """The fund plus the premiums to come."""
    basis: Mapping[str, Any]
    """Further columns of the reconciliation: what was projected, and how."""

    @property
    def worst_error(self) -> float:
        """The largest standard error of any year's `pv_net`, as a share of the money at stake."""
        return float(self.flows.column("pv_net")[1][:-1].max()) / self.at_stake


@dataclass(frozen=True)
class CashflowResult(Result, command="cashflows"):
    """`table` has a row for each year, and `reconciliation` the totals beside the value."""

    columns: Columns
    reconciliation_columns: Columns
    warnings: tuple[str, ...]
    failures: Mapping[int, str] = field(default_factory=dict)
    """By row of a book, from 0: why it was left out."""

    @property
    def reconciliation(self) -> "pd.DataFrame":
        return to_frame(self.reconciliation_columns)

    @property
    def reconciled(self) -> bool:
        return all(self.reconciliation_columns["reconciled"])

    def tables(self) -> dict[str, Columns]:
        return {"cashflows": self.columns, "reconciliation": self.reconciliation_columns}


def more_effort(parts: Sequence[Projected], accuracy: float) -> float | None:
    """How many times the work would meet the accuracy, if this has not. Errors fall as the root of the work."""
    worst = max(part.worst_error for part in parts)
    return EFFORT_MARGIN * (worst / accuracy) ** 2 if worst > accuracy else None


def tabulate(parts: Sequence[Projected], accuracy: float, warnings: Sequence[str]) -> CashflowResult:
    totals, warned = [_reconciliation(part) for part in parts], list(warnings)
    for part, row in zip(parts, totals, strict=True):
        if part.worst_error > accuracy:
            warned.append(
                f"{part.surrender}: the accuracy of {accuracy:g} was not reached; the largest standard error of a "
                f"year's pv_net is {part.worst_error:.1g} of the fund and the premiums to come"
            )
        if not row["reconciled"]:
            warned.append(
                f"{part.surrender}: the present values miss the value by {row['difference']:.3g}, and only "
                f"{row['allowance']:.3g} is explained; check this scenario with spcli validate"
            )
    years = from_rows(row for part in parts for row in _years(part))
    return CashflowResult(years, from_rows(totals), tuple(dict.fromkeys(warned)))


def _years(part: Projected) -> Iterator[dict[str, Any]]:
    errors = {f"{name}_standard_error": part.flows.column(name)[1] for name in dict.fromkeys(("pv_net", *COLUMNS))}
    for year, means in enumerate(part.flows.means.T[:-1].tolist()):
        flows = dict(zip(COLUMNS, means, strict=True))
        yield {
            "surrender": part.surrender,
            "year": year,
            **flows,
            **{name: float(each[year]) for name, each in errors.items()},
        }


def _reconciliation(part: Projected) -> dict[str, Any]:
    totals = {}
    for name in PRESENT_VALUES:
        totals[name], totals[f"{name}_standard_error"] = (float(by_year[-1]) for by_year in part.flows.column(name))
    difference = totals["pv_net"] - part.value
    allowance = SIGMAS * totals["pv_net_standard_error"] + part.value_error + SIMULATION_BIAS * part.at_stake
    return {
        "surrender": part.surrender,
        **part.basis,
        "value": part.value,
        "value_error": part.value_error,
        **totals,
        "difference": difference,
        "allowance": allowance,
        "reconciled": abs(difference) <= allowance,
        "certainty_equivalent": part.value - part.time_value.mean,
        "time_value": part.time_value.mean,
        "time_value_standard_error": part.time_value.standard_error,
    }
